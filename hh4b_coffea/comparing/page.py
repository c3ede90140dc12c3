"""Writing a comparison: its page, its figures and comparison.json."""

import json
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from hh4b_coffea.comparing.differences import compare
from hh4b_coffea.outputs.stored import figure_inputs, load
from hh4b_coffea.outputs.writing import write_pictures, write_report
from hh4b_coffea.plots.distributions import RegionSpectrum, variable_bins
from hh4b_coffea.plots.inputs import FigureInputs
from hh4b_coffea.plots.labels import Heading
from hh4b_coffea.plots.looks import LOOKS
from hh4b_coffea.plots.spectra import spectrum
from hh4b_coffea.plots.style import Plot, render
from hh4b_coffea.report.page import templates
from hh4b_coffea.summary.comparison import ComparisonSummary
from hh4b_coffea.work.folder import COMPARISON, claim


def _plots(comparison: ComparisonSummary, a: FigureInputs, b: FigureInputs) -> Iterator[Plot]:
    """Both backgrounds in the SR, for the main mass and for each shape that differs. B is scaled to A's yield."""
    for shape in comparison.shapes:
        if not (shape.beyond_noise or shape.name == a.summary.settings.main_variable):
            continue
        first, second = (RegionSpectrum(inputs, shape.name, "SR", None).model("A's") for inputs in (a, b))
        scaled = second.values * np.sum(first.values) / np.sum(second.values)
        lines = [
            first._replace(label="A", look=LOOKS["fvt"]),
            second._replace(label="B, scaled to A", values=scaled, look=LOOKS["ot_fvt"]),
        ]
        bins = variable_bins(a.summary, shape.name)
        content = {"bins": bins, "model": first, "ratio_label": "Ratio to A", "lines": lines}
        yield Plot(shape.name, "Shapes", f"The background's {bins.label}", spectrum, content, note="Signal region")


def write_comparison(first: Path, second: Path, out: Path) -> ComparisonSummary:
    """Compare the runs in two output folders, and write the result into a third."""
    results = load(first), load(second)
    a, b = map(figure_inputs, results)
    comparison = compare(a, b, runs={"a": str(results[0].path), "b": str(results[1].path)})
    plots = {plot.name: plot for plot in _plots(comparison, a, b)}
    with claim(out, COMPARISON) as output, output.publishing() as draft:
        heading = Heading(a.summary.settings.style.model_copy(update={"energy": None}), luminosities={"": None})
        gallery = write_pictures(draft, plots, {name: render(heading, plot) for name, plot in plots.items()})
        page = templates(a.titles).get_template("comparison.html")
        labels = [inputs.summary.settings.label for inputs in (a, b)]
        write_report(draft, page.render(comparison=comparison, labels=labels, settings={"label": ""}, gallery=gallery))
        (draft / COMPARISON).write_text(json.dumps(comparison.to_json(), indent=1, allow_nan=False))
    return comparison
