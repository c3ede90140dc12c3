"""Choosing R and k from the data alone, by predicting the inner half of the CR from the outer."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np

from hh4b_coffea.analysis.histograms import Variable
from hh4b_coffea.analysis.multijet.splits import inner_cr_split, signal_split
from hh4b_coffea.analysis.populations import Population, weighted_quantiles
from hh4b_coffea.analysis.subtraction.plane import MassPlane
from hh4b_coffea.arrays import FloatArray
from hh4b_coffea.background.events import effective_events
from hh4b_coffea.background.methods.catalogue import Ingredients, Sharing, predict
from hh4b_coffea.background.methods.runner import MethodRunner
from hh4b_coffea.background.networks.learning import AnyClassifier
from hh4b_coffea.errors import UserError

BINS = 8
LEAST_EFFECTIVE_SHARE = 0.375  # In the inner CR; the same setting keeps about 40% in the SR.


class TunedSetting(NamedTuple):
    """``mismatch`` is a χ² for each degree of freedom. ``effective_share`` is effective events over events."""

    method: str
    transport_radius: float | None
    knn_radius: float | None
    k: int | None
    mismatch: float
    effective_share: float
    debias: bool = False
    reweighted: bool = False


class SettingsGrid(NamedTuple):
    radii: Sequence[float]
    knn_radii: Sequence[float]
    ks: Sequence[int]


def _views(part: Population, classifier: AnyClassifier) -> list[FloatArray]:
    """The held-out FvT score shows best whether a model has gone all the way from 3b to 4b."""
    own, jets = [part.values[name] for name in ("m_hh", "delta_r_close", "delta_r_other")], part.events.jets
    return [*own, jets[..., 0].sum(axis=1), np.abs(jets[..., 1]).mean(axis=1), classifier.logit(part.events, True)]


def _mismatch(weight: FloatArray, views: list[FloatArray], data: FloatArray, data_views: list[FloatArray]) -> float:
    """Only the data's errors divide, so a model gains nothing by being noisy."""
    chi2 = 0.0
    for ours, theirs in zip(views, data_views, strict=True):
        bins = Variable("", "", weighted_quantiles(theirs, data, np.linspace(0, 1, BINS + 1)))
        excess = bins.sums(ours, weight * data.sum() / weight.sum()) - bins.sums(theirs, data)
        variance = bins.sums(theirs, data**2)
        chi2 += (excess[variance > 0] ** 2 / variance[variance > 0]).sum()
    return float(chi2) / (len(views) * (BINS - 1))


def try_settings(runner: MethodRunner, plane: MassPlane, choices: SettingsGrid) -> list[TunedSetting]:
    settings, recipes, largest = runner.settings, runner.recipes, max(choices.ks)
    strictest = settings.model_copy(
        update={"methods": ["fvt", "ot_knn"], "knn": settings.knn.model_copy(update={"k": largest})}
    )
    if shortage := signal_split(plane).shortage(strictest):
        raise UserError(shortage)
    split = inner_cr_split(plane)
    if shortage := split.shortage(strictest, "outer CR", "inner CR"):
        raise UserError(shortage)
    data = Population.of(plane.four_tag.multijet, split.four_tag.target)
    if len(data.weight) < 10 * BINS:
        raise UserError(f"four_tag has {len(data.weight)} events in the inner CR, too few to choose by")
    classifier = runner.odds(signal_split(plane).problem(), recipes.fvt, "fvt").classifier
    views = _views(Population.of(plane.three_tag.data, split.three_tag.target), classifier)
    data_views, problem, runner = _views(data, classifier), split.problem(), replace(runner, prefix="inner_cr_")

    def judged(method: str, ingredients: Ingredients, k: int = 1, debias: bool = False) -> tuple[float, float]:
        weight = predict([method], problem, ingredients, Sharing(k, debias))[method].target
        return _mismatch(weight, views, data.weight, data_views), effective_events(weight) / len(weight)

    coarse = runner.odds(problem, recipes.coarse, "reweighting").values if strictest.reweights else None
    learnt = Ingredients(runner.odds(problem, recipes.fvt, "fvt").values, coarse)
    trials = [TunedSetting(method, None, None, None, *judged(method, learnt)) for method in ("scaled", "fvt")]
    neighbours = {r: runner.neighbours(problem, r, largest, f"knn_{r}") for r in choices.knn_radii}
    own = {r: runner.own_neighbours(problem, r, largest, f"knn_own_{r}") for r in choices.knn_radii}
    for radius in choices.radii:
        transport = settings.transport.model_copy(update={"radius": radius})
        couplings = runner.couplings(problem.reweighted(coarse) if coarse else problem, transport, f"coupling_{radius}")
        coupled = replace(learnt, plans={year: one.plan for year, one in couplings.items()})
        trials.append(TunedSetting("ot_fvt", radius, None, None, *judged("ot_fvt", coupled)))
        for knn_radius, k, debias in product(choices.knn_radii, choices.ks, (False, True)):
            shared = replace(coupled, neighbours=neighbours[knn_radius], own_neighbours=own[knn_radius])
            trials.append(
                TunedSetting(
                    "ot_knn", radius, knn_radius, k, *judged("ot_knn", shared, k, debias), debias, bool(coarse)
                )
            )
    return trials


def best_setting(trials: list[TunedSetting]) -> TunedSetting:
    """The OT-kNN setting, among those that keep enough events, for which both OT methods together do best."""
    with_fvt = {trial.transport_radius: trial.mismatch for trial in trials if trial.k is None}
    candidates = [trial for trial in trials if trial.k is not None]
    return min(
        candidates,
        key=lambda t: (max(LEAST_EFFECTIVE_SHARE - t.effective_share, 0), t.mismatch + with_fvt[t.transport_radius]),
    )
