"""Every figure that an output folder can give."""

from collections.abc import Iterator
from fnmatch import fnmatchcase

import numpy as np

from hh4b_coffea.plots import charts
from hh4b_coffea.plots.couplings import coupling_plots
from hh4b_coffea.plots.distributions import category_spectra, open_spectra, spectra, validation_spectra
from hh4b_coffea.plots.fits import fit_plots
from hh4b_coffea.plots.inputs import FigureInputs
from hh4b_coffea.plots.looks import LOOKS, Look
from hh4b_coffea.plots.mass_plane import mass_plane_plots
from hh4b_coffea.plots.resonances import resonance_plots
from hh4b_coffea.plots.style import LANDSCAPE, Plot
from hh4b_coffea.summary.models import ClosureEntry
from hh4b_coffea.summary.titles import classifier_title
from hh4b_coffea.summary.validation import RegionEntry, StepsEntry


def _auc_row(title: str, test: ClosureEntry, look: Look) -> charts.Interval:
    return charts.Interval(title, test.auc, test.low, test.high, look)


def _closure(inputs: FigureInputs) -> Iterator[Plot]:
    summary = inputs.summary
    null = summary.closure_null
    if null is None:
        return
    rows = [
        _auc_row(inputs.titles[method], test, inputs.looks[method])
        for method, test in summary.meaningful_closure.items()
    ]
    rows += [_auc_row(f"OT-{k}NN, not debiased", test, LOOKS["scaled"]) for k, test in summary.closure_by_k.items()]
    rows.append(_auc_row("Null test", null, LOOKS["data"]))
    reference = "the truth, in the SR" if null.region == "SR" else "the data, in the CR"
    content = {"rows": rows, "label": f"AUC against {reference}", "ideal": 0.5}
    caption = "The classifier two-sample test of each model, with its 95% interval"
    yield Plot("closure", "Methods compared", caption, charts.intervals, content, LANDSCAPE)


def _pulls_by_trend(region: RegionEntry, method: str) -> list[float]:
    values, errors = np.transpose(list(region.excess[method].values()))
    return list(values / errors)


def _validation_pulls(inputs: FigureInputs) -> Iterator[Plot]:
    validation = inputs.summary.validation
    if not (validation and validation.regions):
        return
    regions = validation.regions
    content = {
        "regions": [region.title for region in regions],
        "pulls": {
            method: np.array([_pulls_by_trend(region, method) for region in regions]) for method in validation.methods
        },
        "titles": inputs.titles,
    }
    caption = "The non-closure of each method in each validation region"
    yield Plot("validation_pulls", "Validation", caption, charts.validation_pulls, content)


def _steps(inputs: FigureInputs) -> Iterator[Plot]:
    summary = inputs.summary
    prior_width = 100 * summary.settings.uncertainty.near_sr_prior.step

    def plot(name: str, section: str, where: str, steps: StepsEntry) -> Plot:
        rows = [charts.Interval.around(cut.title, 100 * cut.step.value, 100 * cut.step.error) for cut in steps.cuts]
        content = {"rows": rows, "label": "Excess above the cut − excess below [%]", "ideal": 0.0, "width": prior_width}
        caption = f"The non-closure {where}, with statistical errors. The band is the prior width"
        return Plot(name, section, caption, charts.intervals, content, (7.5, max(7.5, 0.25 * len(rows))))

    if summary.validation and summary.validation.bend:
        yield plot("validation_steps", "Near the SR", "next to the SR", summary.validation.bend)
    if summary.misfit:
        yield plot("steps_in_SR", "Near the SR", "in the SR", summary.misfit)
    if summary.open_bins and summary.open_bins.steps:
        yield plot("steps_in_open_bins", "Open bins", "in the open bins of the SR", summary.open_bins.steps)


def _side_by_side(panels: int) -> tuple[float, float]:
    """The size of a figure with a row of so many panels."""
    return 7.0 * panels, 5.5


def _weights(inputs: FigureInputs) -> Iterator[Plot]:
    counts = {inputs.titles[method]: histogram for method, histogram in inputs.under("weights").items()}
    if counts:
        caption = "The OT weights against the FvT weights, in the SR"
        size = _side_by_side(len(counts))
        yield Plot(
            "weights", "Methods compared", caption, charts.weight_comparison, {"counts": counts}, size, main=False
        )


def _training(inputs: FigureInputs) -> Iterator[Plot]:
    losses = {
        classifier_title(score): np.array(training.epochs)
        for score, training in inputs.summary.training.items()
        if training.epochs
    }
    if losses:
        caption = "The loss, averaged over folds"
        size = _side_by_side(len(losses))
        yield Plot("training", "Training", caption, charts.training, {"losses": losses}, size, main=False)


def catalogue(inputs: FigureInputs) -> dict[str, Plot]:
    """All the figures by name, in the order in which the report shows those of one section."""
    subjects = (
        spectra,
        _closure,
        fit_plots,
        coupling_plots,
        category_spectra,
        open_spectra,
        resonance_plots,
        _validation_pulls,
        _steps,
        validation_spectra,
        mass_plane_plots,
        _weights,
        _training,
    )
    return {plot.name: plot for plots_of in subjects for plot in plots_of(inputs)}


def to_draw(plots: dict[str, Plot], patterns: list[str]) -> list[Plot]:
    """The main figures, and those whose names match one of the ``patterns``."""
    return [plot for plot in plots.values() if plot.main or any(fnmatchcase(plot.name, name) for name in patterns)]
