"""Which figures a run draws, and from what."""

from collections.abc import Iterator

import numpy as np

from hh4b_coffea.background.estimators.methods import Assumption, assuming
from hh4b_coffea.plots import charts
from hh4b_coffea.plots.distributions import debiased_name, k_looks, neighbour_counts, spectra
from hh4b_coffea.plots.fits import fit_plots
from hh4b_coffea.plots.style import LOOKS, Plot
from hh4b_coffea.plots.validation import validation_plots
from hh4b_coffea.selection.regions import NO_REGION, SR, MassRegions
from hh4b_coffea.study import NAMES, Study, classifier_title

_SMALL = (6.8, 4.2)


def _mass_planes(study: Study) -> Iterator[Plot]:
    selection, three_tag = study.config.selection, study.samples["three_tag"]
    centre = float(np.mean(selection.sr_centre))
    is_wide = three_tag.plane is not None and len(three_tag.plane.weight) > 1.01 * len(three_tag.weight)
    edges = centre * (np.linspace(0.3, 1.9, 81) if is_wide else np.linspace(0.7, 1.36, 53))
    fine = np.linspace(edges[0], edges[-1], 301)
    lead, subl = (grid.ravel() for grid in np.meshgrid(fine, fine))
    region = MassRegions.of(selection).codes(lead, subl).reshape(len(fine), -1)
    areas = {"SR": region == SR, "CR": region != NO_REGION}
    if is_wide:
        areas["Sideband"] = MassRegions.of(selection).in_sideband(lead, subl).reshape(region.shape) | areas["CR"]
    shifts = [np.subtract(one.centre, selection.sr_centre) for one in study.templates.regions if not one.is_ring]
    for name in ("three_tag", "four_tag"):
        sample = study.samples[name].plane or study.samples[name]
        counts = np.histogram2d(
            sample.values["m_lead"], sample.values["m_subl"], (edges, edges), weights=sample.weight
        )[0]
        title = NAMES[name] + (", SR blinded" if name == "four_tag" and study.config.blind else "")
        content = {"counts": counts, "edges": edges, "areas": areas, "shifts": shifts, "title": title}
        yield Plot(f"mass_plane_{name}", "Regions", f"The dijet masses of the {title}", charts.mass_plane, content)


def _weight_comparison(study: Study) -> Iterator[Plot]:
    weights = {method: weight[study.samples["three_tag"].in_sr] for method, weight in study.models.weights.items()}
    by_ratio, others = assuming(Assumption.SMOOTH_RATIO, weights), assuming(Assumption.SAME_TRANSPORT, weights)
    if by_ratio and others:
        first = weights[by_ratio[0]]
        edges = np.linspace(0, 1.3 * np.quantile(first, 0.999), 61)
        counts = {NAMES[method]: np.histogram2d(first, weights[method], (edges, edges))[0] for method in others}
        caption, size = "The OT weights against the FvT weights, in the SR", (5.2 * len(others), 4.2)
        yield Plot(
            "weights", "Methods compared", caption, charts.weight_comparison, {"counts": counts, "edges": edges}, size
        )


def _closure(study: Study) -> Iterator[Plot]:
    if (closure := study.closure) is None:
        return
    results = {NAMES[method]: (LOOKS[method], result) for method, result in closure.methods.items()}
    if closure.by_k:
        own = results.pop(NAMES["ot_knn"])
        results |= {name: own} if (name := debiased_name(study)) else {}
        results |= {f"OT-{k}NN": (look, closure.by_k[k]) for k, look in k_looks(study).items()}
    results["Null test"] = LOOKS["reference"], closure.null
    rows = {name: (look, result.auc, result.low, result.high) for name, (look, result) in results.items()}
    title = "Against the truth, in the SR" if closure.null.region == "SR" else "Against the 4b data, in the CR"
    content = {"rows": rows, "label": "Closure AUC, with its 95% interval", "ideal": 0.5, "title": title}
    caption = "How well a classifier tells each model apart"
    yield Plot("closure", "Methods compared", caption, charts.intervals, content, _SMALL)


def _training(study: Study) -> Iterator[Plot]:
    curves = {classifier_title(name): (model.curves, model.baseline) for name, (model, *_) in study.classifiers.items()}
    if curves:
        size = (5.2 * len(curves), 4.2)
        yield Plot("training", "Training", "The loss, averaged over folds", charts.training, {"curves": curves}, size)


def catalogue(study: Study) -> list[Plot]:
    makers = (
        spectra,
        _closure,
        _weight_comparison,
        neighbour_counts,
        fit_plots,
        validation_plots,
        _mass_planes,
        _training,
    )
    return [plot for make in makers for plot in make(study)]
