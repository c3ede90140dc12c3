"""Which figures a run draws, and from what."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from hh4b_coffea.analysis.histograms import Binning, Variable
from hh4b_coffea.arrays import BoolArray, FloatArray
from hh4b_coffea.plots import charts
from hh4b_coffea.plots.fits import fit_plots
from hh4b_coffea.plots.spectra import Curve, spectrum
from hh4b_coffea.plots.style import LOOKS, OTHER_K, Look, Plot
from hh4b_coffea.selection.kinematics import REGIONS
from hh4b_coffea.selection.samples import Sample
from hh4b_coffea.study import NAMES, Study

_LOGARITHMIC = ("m_hh", "svb", "fvt")
_REGION_NAMES = {"SR": "Signal region", "CR": "Control region"}
_SMALL = (6.8, 4.2)


def _sums(variable: Variable, sample: Sample, inside: BoolArray, weight: FloatArray) -> tuple[FloatArray, FloatArray]:
    values = sample.values[variable.name][inside]
    return variable.sums(values, weight[inside]), np.sqrt(variable.sums(values, weight[inside] ** 2))


def _points(study: Study, variable: Variable, region: str) -> list[Curve]:
    """The reference comes first: the truth in the SR, the data in the CR."""
    names = ["four_tag"] if region == "CR" else ["truth"] if study.config.blind else ["truth", "four_tag"]
    samples = {name: study.samples[name] for name in names if name in study.samples}
    looks = [LOOKS["reference"], Look("#6B4C9A", "-", "x")]
    return [
        Curve(NAMES[name], look, *_sums(variable, sample, sample.region == REGIONS[region], sample.weight))
        for (name, sample), look in zip(samples.items(), looks, strict=False)
    ]


def _content(variable: Variable, title: str, models: list[Curve], points: list[Curve], base: Curve) -> dict[str, Any]:
    content = {"edges": variable.edges, "label": variable.label, "log": variable.name in _LOGARITHMIC}
    return content | {"title": title, "models": models, "points": points, "base": points[0] if points else base}


def _spectra(study: Study) -> Iterator[Plot]:
    banded = (study.config.methods or ["scaled"])[0]
    three_tag = study.samples["three_tag"]
    for region, title in _REGION_NAMES.items():
        make = study.templates.extrapolated if region == "SR" else study.templates.statistical
        for variable in sorted(
            study.variables.values(), key=lambda v: (v.name != "svb", v.name in ("m_lead", "m_subl"))
        ):
            curves = {}
            for method in study.models.weights:
                one = make(method, Binning.of(variable, three_tag, three_tag.region == REGIONS[region]))
                curves[method] = Curve(
                    NAMES[method], LOOKS[method], one.nominal, one.error() if method == banded else None
                )
            content = _content(variable, title, list(curves.values()), _points(study, variable, region), curves[banded])
            if region == "SR" and (signal := study.samples.get("signal")):
                content["signal"] = _sums(variable, signal, signal.in_sr, signal.weight)[0]
            yield Plot(f"{variable.name}_{region}", title, f"{variable.label} in the {region}", spectrum, content)


def _k_looks(study: Study) -> dict[int, Look]:
    others = iter(OTHER_K)
    return {row.k: LOOKS["ot_knn"] if row.is_own else next(others) for row in study.models.by_k}


def _debiased_name(study: Study) -> str:
    return f"OT-{study.config.knn.k}NN, debiased"


def _neighbour_counts(study: Study) -> Iterator[Plot]:
    three_tag, looks, knn = study.samples["three_tag"], _k_looks(study), study.config.knn
    for name in ("svb", "m_hh"):
        if looks and (variable := study.variables.get(name)):
            curves = {
                row.k: Curve(f"OT-{row.k}NN", looks[row.k], _sums(variable, three_tag, three_tag.in_sr, row.weight)[0])
                for row in study.models.by_k
            }
            shown = list(curves.values())
            if knn.debias:
                sums = _sums(variable, three_tag, three_tag.in_sr, study.models.weights["ot_knn"])[0]
                own = Curve(_debiased_name(study), LOOKS["ot_knn"], sums)
                shown.append(own)
            else:
                own = curves[knn.k]
            content = _content(variable, "Signal region", shown, _points(study, variable, "SR"), own)
            yield Plot(
                f"{name}_SR_by_k", "Methods compared", f"{variable.label} in the SR, for several k", spectrum, content
            )


def _mass_planes(study: Study) -> Iterator[Plot]:
    selection = study.config.selection
    edges = selection.cr_centre + 1.3 * selection.cr_radius * np.linspace(-1, 1, 53)
    for name in ("three_tag", "four_tag"):
        sample = study.samples[name]
        counts = np.histogram2d(
            sample.values["m_lead"], sample.values["m_subl"], (edges, edges), weights=sample.weight
        )[0]
        title = NAMES[name] + (", SR blinded" if name == "four_tag" and study.config.blind else "")
        content = {"counts": counts, "edges": edges, "selection": selection, "title": title}
        yield Plot(f"mass_plane_{name}", "Regions", f"The dijet masses of the {title}", charts.mass_plane, content)


def _weight_comparison(study: Study) -> Iterator[Plot]:
    weights = {method: weight[study.samples["three_tag"].in_sr] for method, weight in study.models.weights.items()}
    others = [method for method in ("ot_fvt", "ot_knn") if method in weights]
    if others and "fvt" in weights:
        edges = np.linspace(0, 1.3 * np.quantile(weights["fvt"], 0.999), 61)
        counts = {
            NAMES[method]: np.histogram2d(weights["fvt"], weights[method], (edges, edges))[0] for method in others
        }
        caption, size = "The OT weights against the FvT weights, in the SR", (5.2 * len(others), 4.2)
        yield Plot(
            "weights", "Methods compared", caption, charts.weight_comparison, {"counts": counts, "edges": edges}, size
        )


def _closure(study: Study) -> Iterator[Plot]:
    if not study.closure:
        return
    results = {NAMES[method]: (LOOKS[method], result) for method, result in study.closure["closure"].items()}
    if study.closure["closure_by_k"]:
        own = results.pop(NAMES["ot_knn"])
        if study.config.knn.debias:
            results[_debiased_name(study)] = own
        results |= {f"OT-{k}NN": (look, study.closure["closure_by_k"][str(k)]) for k, look in _k_looks(study).items()}
    null = study.closure["closure_null"]
    results["Null test"] = LOOKS["reference"], null
    rows = {name: (look, result["auc"], result["low"], result["high"]) for name, (look, result) in results.items()}
    title = "Against the truth, in the SR" if null["region"] == "SR" else "Against the 4b data, in the CR"
    content = {"rows": rows, "label": "Closure AUC, with its 95% interval", "ideal": 0.5, "title": title}
    yield Plot(
        "closure", "Methods compared", "How well a classifier tells each model apart", charts.intervals, content, _SMALL
    )


def _training(study: Study) -> Iterator[Plot]:
    names = {"fvt": "FvT", "svb": "SvB"}
    curves = {names[name]: (model.curves, model.baseline) for name, model in study.classifiers.items()}
    if curves:
        size = (5.2 * len(curves), 4.2)
        yield Plot("training", "Training", "The loss, averaged over folds", charts.training, {"curves": curves}, size)


def catalogue(study: Study) -> list[Plot]:
    makers = (_spectra, _closure, _weight_comparison, _neighbour_counts, fit_plots, _mass_planes, _training)
    return [plot for make in makers for plot in make(study)]
