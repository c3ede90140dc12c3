"""The page of the pseudo-experiments, and the words that sum them up."""

from pathlib import Path
from typing import Any

from hh4b_coffea.config.plots import Style
from hh4b_coffea.coverage import judgement
from hh4b_coffea.coverage.experiment import BEST_BINS
from hh4b_coffea.outputs.writing import REPORT, write_pictures
from hh4b_coffea.plots.coverage import coverage_plots
from hh4b_coffea.plots.labels import Heading
from hh4b_coffea.plots.style import render
from hh4b_coffea.report.formats import fixed
from hh4b_coffea.report.page import config_text, templates

FIGURE_TITLES = ["Mean pull", "Pull width", "Limit covers", "Signal found"]
_NEVER_SHOWN = 3.0  # A height beyond this says only that the test cannot see the bump.


def figure_cells(tally: dict[str, Any]) -> list[str]:
    """The four main figures of a tally in coverage.json, with their errors."""

    def cell(key: str, scale: float, digits: int, sign: str = "") -> str:
        value, error = tally[key], tally[f"{key}_error"]
        if value is None:
            return "–"
        words = fixed(scale * value, digits, sign) + ("" if error is None else f" ± {fixed(scale * error, digits)}")
        return words if scale == 1 else f"{words}%" if error is None else f"({words})%"

    pulls = cell("pull_mean", 1, 2, "+"), cell("pull_width", 1, 2)
    return [*pulls, cell("limit_coverage", 100, 1), cell("signal_found", 100, 1)]


def bump_cells(bump: dict[str, Any], error: float) -> list[str]:
    """What a height of 10% does to μ; and for each test, the height that it shows and what that does."""
    cells = [fixed(0.1 * bump["shift"] / error, 2, "+") + "σ"]
    for height in bump["height_blind"], bump["height_in_open_bins"]:
        shown = height is not None and height < _NEVER_SHOWN
        cells += [f"{height:.0%}", fixed(height * bump["shift"] / error, 1, "+") + "σ"] if shown else ["never", "–"]
    return cells


def write_page(folder: Path, summary: dict[str, Any]) -> None:
    config, plots = summary["config"], {plot.name: plot for plot in coverage_plots(summary)}
    heading = Heading(Style(**config["style"]), config["label"])
    page = templates(summary).get_template("coverage.html")
    text = page.render(
        s=summary,
        gallery=write_pictures(folder, plots, {name: render(heading, plot) for name, plot in plots.items()}),
        figure_titles=FIGURE_TITLES,
        figure_cells=figure_cells,
        bump_cells=bump_cells,
        limits=judgement,
        best_bins=BEST_BINS,
        config=config_text(summary),
    )
    (folder / REPORT).write_text(text, encoding="utf-8", errors="replace")
