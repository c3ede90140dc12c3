"""How well each model describes events that it should: the truth sample in the SR, or else the data in the CR."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import stats

from hh4b_coffea.analysis.histograms import Variable
from hh4b_coffea.analysis.models import Models
from hh4b_coffea.analysis.regions import weighted_quantiles
from hh4b_coffea.analysis.scores import discriminate
from hh4b_coffea.arrays import BoolArray, FloatArray
from hh4b_coffea.background.estimators.extrapolation import Events
from hh4b_coffea.background.estimators.formulas import effective_events
from hh4b_coffea.background.networks.identity import assign_folds
from hh4b_coffea.config.background import Network
from hh4b_coffea.config.schema import Config
from hh4b_coffea.selection.samples import Sample
from hh4b_coffea.work.stages import Stages
from hh4b_coffea.work.tasks import Pool

BOOTSTRAPS = 1000
_CLOSURE_STREAM = 2
_FEWEST_EVENTS, _FEWEST_IN_BIN = 20, 10
_CAVEATS_IN_CR = {
    "ot_fvt": "In the CR these are the FvT weights: the test says nothing of the transport.",
    "ot_knn": "Not meaningful: OT-kNN has seen these four-tag events.",
}


@dataclass(frozen=True)
class Weighted:
    """Some events of a sample, under some weights."""

    sample: Sample
    inside: BoolArray
    all_weights: FloatArray

    @property
    def weight(self) -> FloatArray:
        return self.all_weights[self.inside]

    @cached_property
    def jets(self) -> FloatArray:
        return self.sample.jets[self.inside]

    def values(self, name: str) -> FloatArray:
        return self.sample.values[name][self.inside]


def auc_with_interval(score: FloatArray, label: BoolArray, weight: FloatArray, rng: np.random.Generator) -> FloatArray:
    """The weighted AUC, and its 95% percentile interval from bootstraps of each class's scores."""
    order = np.argsort(score[~label], kind="stable")
    low_scores, low_weight = score[~label][order], weight[~label][order]
    order = np.argsort(score[label], kind="stable")
    high_weight = weight[label][order]
    below, not_above = (np.searchsorted(low_scores, score[label][order], side=side) for side in ("left", "right"))

    def area(low: FloatArray, high: FloatArray) -> float:
        cumulative = np.concatenate([[0.0], np.cumsum(low)])
        return float((high * (cumulative[below] + cumulative[not_above])).sum() / (2 * cumulative[-1] * high.sum()))

    def redrawn(weights: FloatArray) -> FloatArray:
        return weights * np.bincount(rng.integers(len(weights), size=len(weights)), minlength=len(weights))

    areas = [area(redrawn(low_weight), redrawn(high_weight)) for _ in range(BOOTSTRAPS)]
    return np.array([area(low_weight, high_weight), *np.percentile(areas, [2.5, 97.5])])


@dataclass(frozen=True)
class _Job:
    network: Network
    seed: int


def _auc(job: _Job, pair: list[Events]) -> FloatArray:
    model, reference = pair
    _, score = discriminate(model, reference, job.network, job.seed, _CLOSURE_STREAM)
    label, weight = np.arange(len(score)) >= len(model.weight), np.concatenate([model.weight, reference.weight])
    return auc_with_interval(score, label, weight, np.random.default_rng([job.seed, _CLOSURE_STREAM]))


def chi_square(model: Weighted, reference: Weighted, variable: Variable) -> dict[str, float]:
    """Compare shapes, within both samples' own statistical errors. Thin bins are merged with their neighbours."""
    sides = [(side.values(variable.name), side.weight / side.weight.sum()) for side in (model, reference)]
    sums = np.array([[variable.sums(values, weight**power) for power in (1, 2)] for values, weight in sides])
    merged, pending = [], np.zeros((2, 2))
    for one_bin in sums.transpose(2, 0, 1):
        pending = pending + one_bin
        if (pending[:, 0] ** 2 > _FEWEST_IN_BIN * pending[:, 1]).all():
            merged.append(pending)
            pending = np.zeros((2, 2))
    if len(merged) < 2:
        return {"chi2": 0.0, "ndf": 0, "p": 1.0}
    merged[-1] = merged[-1] + pending
    content, variance = np.array(merged).transpose(2, 1, 0)
    chi2, ndf = float(((content[0] - content[1]) ** 2 / variance.sum(axis=0)).sum()), len(merged) - 1
    return {"chi2": chi2, "ndf": ndf, "p": float(stats.chi2.sf(chi2, ndf))}


def tail_ratio(model: Weighted, reference: Weighted) -> dict[str, float]:
    """Model over reference in the tenth of the reference with the highest SvB, as yields and with equal totals."""
    cut = weighted_quantiles(reference.values("svb"), reference.weight, 0.9)
    tails = [side.weight[side.values("svb") >= cut] for side in (model, reference)]
    ratio = float(tails[0].sum() / tails[1].sum())
    error = ratio * float(np.sqrt(sum(1 / max(effective_events(tail), 1) for tail in tails)))
    return {"ratio": ratio, "error": error, "shape_ratio": ratio * float(reference.weight.sum() / model.weight.sum())}


def closure_study(
    samples: dict[str, Sample],
    models: Models,
    variables: dict[str, Variable],
    config: Config,
    stages: Stages,
    pool: Pool,
) -> dict[str, Any]:
    """The summary's ``closure``, ``closure_by_k`` and ``closure_null``."""
    three_tag, region = samples["three_tag"], "SR" if "truth" in samples else "CR"
    sample = samples["truth" if region == "SR" else "four_tag"]
    reference = Weighted(sample, sample.in_sr if region == "SR" else sample.in_cr, sample.weight)
    inside = three_tag.in_sr if region == "SR" else three_tag.in_cr
    weights: dict[Any, FloatArray] = dict(models.weights)
    if region == "SR":
        weights |= {row.k: row.weight for row in models.by_k if not row.is_own}
    pairs = {name: (Weighted(three_tag, inside & (weight != 0), weight), reference) for name, weight in weights.items()}
    half = assign_folds(sample.jets, 2, config.seed + 1) == 0
    pairs["null"] = tuple(Weighted(sample, reference.inside & side, sample.weight) for side in (half, ~half))  # type: ignore[assignment]
    if any(len(side.weight) < _FEWEST_EVENTS or side.weight.sum() <= 0 for pair in pairs.values() for side in pair):
        return {}
    network = config.network.model_copy(update={"folds": 2})
    classes = {name: [Events(side.jets, side.weight) for side in pair] for name, pair in pairs.items()}
    areas = stages.map("closure", _auc, _Job(network, config.seed), classes, pool)
    results: dict[Any, dict[str, Any]] = {}
    for name, (model, other) in pairs.items():
        results[name] = dict(zip(("auc", "low", "high"), areas[name].tolist(), strict=True)) | {
            "region": region,
            "caveat": _CAVEATS_IN_CR.get(name) if region == "CR" else None,
            "yield_ratio": float(model.weight.sum() / other.weight.sum()),
            "effective_events": effective_events(model.weight),
            "chi2": {key: chi_square(model, other, variable) for key, variable in variables.items()},
            "svb_tail": tail_ratio(model, other) if "svb" in variables else None,
        }
    by_k = (
        {str(row.k): results["ot_knn" if row.is_own else row.k] | {"is_own": row.is_own} for row in models.by_k}
        if region == "SR"
        else {}
    )
    return {
        "closure": {name: results[name] for name in models.weights},
        "closure_by_k": by_k,
        "closure_null": results["null"],
    }
