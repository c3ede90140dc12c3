"""The content of summary.json."""

from dataclasses import asdict
from typing import Any

import numpy as np

from hh4b_coffea.analysis.histograms import Variable
from hh4b_coffea.analysis.study import Study
from hh4b_coffea.arrays import FloatArray
from hh4b_coffea.background.methods.catalogue import Assumption, assuming
from hh4b_coffea.outputs.fit_summary import fit_summary
from hh4b_coffea.outputs.input_summary import input_summary, systematics_summary
from hh4b_coffea.outputs.validation_summary import validation_summary
from hh4b_coffea.outputs.warnings import find_warnings
from hh4b_coffea.stats.weighted import effective_events, weighted_quantiles
from hh4b_coffea.work.versions import FORMAT_VERSION, versions


def _agreement(study: Study) -> dict[str, Any]:
    """Each OT method against FvT: in yield, and in shape over five bins of equal background."""
    three_tag, name = study.samples["three_tag"], "svb" if "svb" in study.variables else "m_hh"
    weights = {method: study.models.weights[method][three_tag.in_sr] for method in study.config.methods}
    by_ratio = assuming(Assumption.SMOOTH_RATIO, weights)
    if not by_ratio:
        return {}
    first = weights.pop(by_ratio[0])
    values = three_tag.values[name][three_tag.in_sr]
    fifths = Variable(name, "", weighted_quantiles(values, first, np.linspace(0, 1, 6)))
    reference, found = fifths.sums(values, first), {}
    for method, weight in weights.items():
        ratio = weight.sum() / reference.sum()
        shape = fifths.sums(values, weight)[reference > 0] / reference[reference > 0] / ratio
        found[method] = {"variable": name, "yield_difference": ratio - 1, "shape_difference": np.abs(shape - 1).max()}
    return found


def _yields(study: Study, year: int | None = None) -> dict[str, float]:
    def total(name: str, weight: FloatArray) -> float:
        sample = study.samples[name]
        return float(weight[sample.in_sr & (True if year is None else sample.year == year)].sum())

    yields = {method: total("three_tag", weight) for method, weight in study.models.weights.items()}
    return yields | {one.name: total(one.name, one.four_tag.weight) for one in study.backgrounds}


def _transport(study: Study) -> dict[str, Any]:
    """Each year has a coupling of its own. The cost is their mean, and the rest is the worst."""
    couplings = study.models.trained.couplings
    if not couplings:
        return {}
    proofs = {year: one.certificate for year, one in couplings.items()}
    masses = np.array([one.plan.demand.sum() for one in couplings.values()])
    names = study.config.year_names
    return {
        "transport": {
            "batches": max(one.batches for one in couplings.values()),
            "reweighted": study.config.reweights,
            "cost": float(masses / masses.sum() @ [proof.cost for proof in proofs.values()]),
            "gap": max(proof.gap for proof in proofs.values()),
            "tolerance": max(proof.tolerance for proof in proofs.values()),
            "rounds": [
                {"batch": batch, **scan._asdict(), "year": names[year]}
                for year, proof in proofs.items()
                for batch, rounds in enumerate(proof.rounds)
                for scan in rounds
            ],
        }
    }


def _closure(study: Study) -> dict[str, Any]:
    if (closure := study.closure) is None:
        return {}
    own = {row.k for row in study.models.by_k if row.is_the_runs}
    return {
        "closure": {method: asdict(one) for method, one in closure.methods.items()},
        "closure_by_k": {str(k): asdict(one) | {"is_own": k in own} for k, one in closure.by_k.items()},
        "closure_null": asdict(closure.null),
    }


def summarise(study: Study) -> dict[str, Any]:
    in_sr, models = study.samples["three_tag"].in_sr, study.models
    summary: dict[str, Any] = {"format_version": FORMAT_VERSION} | input_summary(study)
    summary["yields"] = _yields(study)
    for number, year in enumerate(summary["years"].values()):
        year |= {"label": study.config.year_labels[number], "yields": _yields(study, number)}
    summary["effective_events"] = {method: effective_events(weight[in_sr]) for method, weight in models.weights.items()}
    for one in study.backgrounds:
        summary["effective_events"][one.name] = effective_events(one.four_tag.weight[one.four_tag.in_sr])
    summary["agreement"] = _agreement(study)
    summary["warnings"] = find_warnings(study)
    summary["training"] = {
        name: {"held_out_loss": float(model.curves[:, -1, 1].mean()), "constant_loss": model.baseline}
        | {"epochs": model.curves.mean(axis=0).tolist()}
        for name, (model, *_) in study.classifiers.items()
    }
    summary |= _transport(study) | _closure(study) | validation_summary(study) | fit_summary(study)
    summary |= systematics_summary(study)
    summary["sources"] = [*study.histogrammed, *models.weights]
    summary["variables"] = {name: {"label": v.label, "edges": v.edges.tolist()} for name, v in study.variables.items()}
    return summary | {"config": study.config.model_dump(mode="json"), "versions": versions()}
