"""The content of summary.json."""

from typing import Any

import numpy as np

from hh4b_coffea.analysis.histograms import Binning, Variable
from hh4b_coffea.analysis.regions import weighted_quantiles
from hh4b_coffea.analysis.uncertainties import SOURCES, ring_nonclosure
from hh4b_coffea.background.estimators.formulas import effective_events
from hh4b_coffea.background.transport.coupling import certificate
from hh4b_coffea.outputs.fit_summary import fit_summary
from hh4b_coffea.outputs.input_summary import input_summary
from hh4b_coffea.outputs.warnings import find_warnings
from hh4b_coffea.study import Study
from hh4b_coffea.work.versions import FORMAT_VERSION, versions


def _uncertainties(study: Study) -> dict[str, Any]:
    """Relative sizes: on the SR yield, and on the shape in the fit's most signal-like bin."""
    whole, sizes = Binning("m_hh", np.where(study.samples["three_tag"].in_sr, 0, -1), 1), {}
    for method in study.config.methods:
        total = study.templates.extrapolated(method, whole)
        sizes[method] = {source: {"yield": total.yield_error(source)} for source in SOURCES}
        if study.search:
            for source in SOURCES:
                sizes[method][source]["signal_bin"] = study.search.best_bin_error(method, source)
    return sizes


def _agreement(study: Study) -> dict[str, Any]:
    """Each OT method against FvT: in yield, and in shape over five bins of equal background."""
    three_tag, name = study.samples["three_tag"], "svb" if "svb" in study.variables else "m_hh"
    weights = {method: study.models.weights[method][three_tag.in_sr] for method in study.config.methods}
    if "fvt" not in weights:
        return {}
    values = three_tag.values[name][three_tag.in_sr]
    fifths = Variable(name, "", weighted_quantiles(values, weights["fvt"], np.linspace(0, 1, 6)))
    reference, found = fifths.sums(values, weights.pop("fvt")), {}
    for method, weight in weights.items():
        ratio = weight.sum() / reference.sum()
        shape = fifths.sums(values, weight)[reference > 0] / reference[reference > 0] / ratio
        found[method] = {"variable": name, "yield_difference": ratio - 1, "shape_difference": np.abs(shape - 1).max()}
    return found


def _ring(study: Study) -> dict[str, Any]:
    ring = study.models.ring
    if ring is None:
        return {}
    name = study.config.fit.variable if study.config.fit.variable in study.variables else "m_hh"
    tests = {}
    for method in ring.weights:
        shifts, errors = ring_nonclosure(ring, method, name, study.samples)
        tests[method] = dict(
            zip(("yield", "slope", "curvature"), np.column_stack([shifts, errors]).tolist(), strict=True)
        )
    return {"ring": {"variable": name, "lever": ring.lever, "nonclosure": tests}}


def summarise(study: Study) -> dict[str, Any]:
    in_sr, models = study.samples["three_tag"].in_sr, study.models
    summary = {"format_version": FORMAT_VERSION} | input_summary(study)
    summary["yields"] = {method: float(weight[in_sr].sum()) for method, weight in models.weights.items()}
    summary["effective_events"] = {method: effective_events(weight[in_sr]) for method, weight in models.weights.items()}
    summary["agreement"] = _agreement(study)
    summary["warnings"] = find_warnings(study)
    if models.coupling:
        proof = certificate(models.coupling)
        summary["transport"] = {"batches": study.config.transport.batches} | proof
    summary["training"] = {
        name: {"held_out_loss": float(model.curves[:, -1, 1].mean()), "constant_loss": model.baseline}
        for name, model in study.classifiers.items()
    }
    summary |= study.closure | {"uncertainties": _uncertainties(study)} | _ring(study) | fit_summary(study)
    summary["sources"] = [*study.samples, *models.weights]
    summary["variables"] = {name: {"label": v.label, "edges": v.edges.tolist()} for name, v in study.variables.items()}
    return summary | {"config": study.config.model_dump(mode="json"), "versions": versions()}
