"""The page of the pseudo-experiments, and the words that sum them up."""

from pathlib import Path

from hh4b_coffea.coverage import judgement
from hh4b_coffea.coverage.experiment import BEST_BINS
from hh4b_coffea.outputs.writing import write_pictures, write_report
from hh4b_coffea.plots.coverage import coverage_plots
from hh4b_coffea.plots.labels import Heading
from hh4b_coffea.plots.style import render
from hh4b_coffea.report.formats import fixed
from hh4b_coffea.report.page import config_text, templates
from hh4b_coffea.summary.coverage import BumpEntry, CoverageSummary, TallyEntry

FIGURE_TITLES = ["Mean pull", "Pull width", "Limit covers", "Signal found"]
_NEVER_SHOWN = 3.0  # A height beyond this says only that the test cannot see the bump.


def _with_error(value: float | None, error: float | None, sign: str = "") -> str:
    if value is None:
        return "–"
    if error is None:
        return fixed(value, 2, sign)
    return f"{fixed(value, 2, sign)} ± {fixed(error, 2)}"


def _percent_with_error(share: float | None, error: float | None) -> str:
    if share is None:
        return "–"
    if error is None:
        return f"{fixed(100 * share, 1)}%"
    return f"({fixed(100 * share, 1)} ± {fixed(100 * error, 1)})%"


def figure_cells(tally: TallyEntry) -> list[str]:
    """The four main figures of a tally with their errors, for a table with the ``FIGURE_TITLES``."""
    return [
        _with_error(tally.pull_mean, tally.pull_mean_error, sign="+"),
        _with_error(tally.pull_width, tally.pull_width_error),
        _percent_with_error(tally.limit_coverage, tally.limit_coverage_error),
        _percent_with_error(tally.signal_found, tally.signal_found_error),
    ]


def bump_cells(bump: BumpEntry, error: float) -> list[str]:
    """A bump's row: what a height of 10% does to μ, and for each test the height that it shows and what that does.

    The shifts are in units of this ``error`` on μ.
    """
    cells = [fixed(0.1 * bump.shift / error, 2, "+") + "σ"]
    for height in bump.height_blind, bump.height_in_open_bins:
        if height is not None and height < _NEVER_SHOWN:
            cells += [f"{height:.0%}", fixed(height * bump.shift / error, 1, "+") + "σ"]
        else:
            cells += ["never", "–"]
    return cells


def write_page(folder: Path, summary: CoverageSummary) -> None:
    """Write report.html and its figures."""
    settings = summary.settings
    heading = Heading(settings.style, settings.label)
    plots = {plot.name: plot for plot in coverage_plots(summary)}
    gallery = write_pictures(folder, plots, {name: render(heading, plot) for name, plot in plots.items()})
    template = templates(settings.titles).get_template("coverage.html")
    page = template.render(
        summary=summary,
        settings=settings,
        gallery=gallery,
        figure_titles=FIGURE_TITLES,
        figure_cells=figure_cells,
        bump_cells=bump_cells,
        judgement=judgement,
        best_bins=BEST_BINS,
        config_text=config_text(summary.config),
    )
    write_report(folder, page)
