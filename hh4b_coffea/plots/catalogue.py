"""Every figure that an output folder can give."""

from collections.abc import Iterator
from fnmatch import fnmatchcase

import numpy as np

from hh4b_coffea.analysis.multijet.splits import INNER_CR
from hh4b_coffea.analysis.study import classifier_title
from hh4b_coffea.config.background import NearSrPrior
from hh4b_coffea.plots import charts
from hh4b_coffea.plots.distributions import open_spectra, spectra, validation_spectra
from hh4b_coffea.plots.fits import fit_plots
from hh4b_coffea.plots.inputs import FigureInputs
from hh4b_coffea.plots.looks import LOOKS, Look
from hh4b_coffea.plots.resonances import resonance_plots
from hh4b_coffea.plots.style import LANDSCAPE, Plot


def _mass_planes(inputs: FigureInputs) -> Iterator[Plot]:
    planes, config = inputs.under("mass_plane"), inputs.summary["config"]
    regions, validation = planes.pop("regions", None), inputs.summary.get("validation", {}).get("regions", [])
    centres = [one["centre"] for one in validation if one["name"] != INNER_CR]
    for name, counts in planes.items():
        title = inputs.titles[name] + (", blinded" if name == "four_tag" and config["blind"] else "")
        shifts = [np.subtract(centre, config["selection"]["sr_centre"]) for centre in centres]
        content = {"counts": counts, "regions": regions, "shifts": shifts, "title": title}
        caption = f"The dijet masses of the {title}"
        main = name == "four_tag" or bool(config["blind"])  # A blind four-tag plane shows the CR alone.
        yield Plot(f"mass_plane_{name}", "Regions", caption, charts.mass_plane, content, (8.3, 7.0), main)


def _closure(inputs: FigureInputs) -> Iterator[Plot]:
    def row(name: str, test: dict[str, float], look: Look) -> charts.Interval:
        return charts.Interval(name, test["auc"], test["low"], test["high"], look)

    if "closure" in (summary := inputs.summary):
        rows = [row(inputs.titles[method], one, inputs.looks[method]) for method, one in summary["closure"].items()]
        rows += [row(f"OT-{k}NN, not debiased", one, LOOKS["scaled"]) for k, one in summary["closure_by_k"].items()]
        rows.append(row("Null test", summary["closure_null"], LOOKS["data"]))
        against = "the truth, in the SR" if summary["closure_null"]["region"] == "SR" else "the data, in the CR"
        content = {"rows": rows, "label": f"AUC against {against}", "ideal": 0.5}
        caption = "The classifier two-sample test of each model, with its 95% interval"
        yield Plot("closure", "Methods compared", caption, charts.intervals, content, LANDSCAPE)


def _validation(inputs: FigureInputs) -> Iterator[Plot]:
    summary, validation = inputs.summary, inputs.summary.get("validation", {})
    if regions := validation.get("regions"):
        excess = {m: np.array([list(one["excess"][m].values()) for one in regions]) for m in validation["methods"]}
        content: dict[str, object] = {
            "regions": ["Inner CR" if one["name"] == INNER_CR else one["name"] for one in regions],
            "pulls": {method: one[..., 0] / one[..., 1] for method, one in excess.items()},
        }
        caption = "The non-closure of each method in each validation region"
        yield Plot("validation_pulls", "Validation", caption, charts.validation_pulls, content)
    width = 100 * NearSrPrior(**summary["config"]["uncertainty"].get("near_sr_prior", {})).step
    tests = {
        "validation_steps": (validation.get("bend"), "next to", "Near the SR"),
        "steps_in_SR": (summary.get("misfit"), "in", "Near the SR"),
        "steps_in_open_bins": (summary.get("open_bins", {}).get("steps"), "in the open bins of", "Open bins"),
    }
    for name, (test, where, section) in tests.items():
        steps = {cut["title"]: 100 * np.array(cut["step"]) for cut in (test["cuts"] if test else ())}
        if rows := [charts.Interval(cut, x, x - error, x + error) for cut, (x, error) in steps.items()]:
            content = {"rows": rows, "label": "Excess above the cut − excess below [%]", "ideal": 0.0, "width": width}
            caption = f"The non-closure {where} the SR, with statistical errors. The band is the prior width"
            yield Plot(name, section, caption, charts.intervals, content)


def _diagnostics(inputs: FigureInputs) -> Iterator[Plot]:
    if counts := inputs.under("weights"):
        caption, size = "The OT weights against the FvT weights, in the SR", (7.0 * len(counts), 5.5)
        yield Plot("weights", "Methods compared", caption, charts.weight_comparison, {"counts": counts}, size, False)
    training = inputs.summary["training"]
    if losses := {classifier_title(name): np.array(one["epochs"]) for name, one in training.items() if "epochs" in one}:
        caption, size = "The loss, averaged over folds", (7.0 * len(losses), 5.5)
        yield Plot("training", "Training", caption, charts.training, {"losses": losses}, size, False)


def catalogue(inputs: FigureInputs) -> dict[str, Plot]:
    makers = (
        spectra,
        _closure,
        fit_plots,
        open_spectra,
        resonance_plots,
        _validation,
        validation_spectra,
        _mass_planes,
        _diagnostics,
    )
    return {plot.name: plot for make in makers for plot in make(inputs)}


def to_draw(plots: dict[str, Plot], patterns: list[str]) -> list[Plot]:
    """The main figures, and those whose names match one of the ``patterns``."""
    return [plot for name, plot in plots.items() if plot.main or any(fnmatchcase(name, one) for one in patterns)]
