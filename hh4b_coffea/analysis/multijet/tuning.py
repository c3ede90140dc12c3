"""Choosing R and k from the data alone, by predicting the inner half of the CR from the outer."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np

from hh4b_coffea.analysis.histograms import Variable
from hh4b_coffea.analysis.multijet.splits import Split, inner_cr_split, signal_split
from hh4b_coffea.analysis.subtraction.plane import MassPlane
from hh4b_coffea.arrays import FloatArray
from hh4b_coffea.background.events import Events
from hh4b_coffea.background.methods.catalogue import LearntParts, Sharing, predict
from hh4b_coffea.background.methods.couplings import find_couplings
from hh4b_coffea.background.methods.neighbours import find_control_neighbours, find_neighbours
from hh4b_coffea.background.methods.odds import find_odds
from hh4b_coffea.background.methods.settings import MethodSettings
from hh4b_coffea.background.networks.classifier import Classifier
from hh4b_coffea.background.transport.energy_movers import EnergyMovers
from hh4b_coffea.errors import UserError
from hh4b_coffea.stats.weighted import effective_events, weighted_quantiles
from hh4b_coffea.work.resources import Resources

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


def _views(events: Events, classifier: Classifier) -> list[FloatArray]:
    """The held-out FvT score shows best whether a model has gone all the way from 3b to 4b."""
    built_in = [events.values[name] for name in ("m_hh", "delta_r_close", "delta_r_other")]
    pt, eta = events.jets[..., 0], events.jets[..., 1]
    return [*built_in, pt.sum(axis=1), np.abs(eta).mean(axis=1), classifier.logit(events, True)]


def _mismatch(weight: FloatArray, views: list[FloatArray], data: FloatArray, data_views: list[FloatArray]) -> float:
    """Only the data's errors divide, so a model gains nothing by being noisy."""
    chi2 = 0.0
    for ours, theirs in zip(views, data_views, strict=True):
        bins = Variable("", "", weighted_quantiles(theirs, data, np.linspace(0, 1, BINS + 1)))
        excess = bins.sums(ours, weight * data.sum() / weight.sum()) - bins.sums(theirs, data)
        variance = bins.sums(theirs, data**2)
        chi2 += (excess[variance > 0] ** 2 / variance[variance > 0]).sum()
    return float(chi2) / (len(views) * (BINS - 1))


def _inner_cr(plane: MassPlane, settings: MethodSettings) -> Split:
    """The extrapolation to the inner CR. Raises ``UserError`` if there are too few events to choose by."""
    split = inner_cr_split(plane)
    if reason := signal_split(plane).shortage(settings) or split.shortage(settings, "outer CR", "inner CR"):
        raise UserError(reason)
    if (count := np.count_nonzero(split.four_tag.target)) < 10 * BINS:
        raise UserError(f"four_tag has {count} events in the inner CR, too few to choose by")
    return split


def try_settings(
    plane: MassPlane, given: MethodSettings, choices: SettingsGrid, resources: Resources
) -> list[TunedSetting]:
    """How well each setting of the grid predicts the inner half of the CR from the outer half."""
    settings = replace(given, methods=("fvt", "ot_knn"), sharing=given.sharing._replace(k=max(choices.ks)))
    split = _inner_cr(plane, settings)
    extrapolation = split.extrapolation()
    data = plane.four_tag.multijet.events(split.four_tag.target)
    with resources.stages.reporter.stage("fvt"):
        classifier = find_odds(signal_split(plane).extrapolation(), settings.fvt, resources, "fvt").classifier
        odds = find_odds(extrapolation, settings.fvt, resources, "inner_cr_fvt").values
        coarse = None
        if settings.reweighting:
            coarse = find_odds(extrapolation, settings.reweighting, resources, "inner_cr_reweighting").values
    views = _views(extrapolation.target, classifier)
    data_views = _views(data, classifier)

    def judged(method: str, learnt: LearntParts, k: int = 1, debias: bool = False) -> tuple[float, float]:
        """The mismatch and the effective share."""
        weight = predict([method], extrapolation, learnt, Sharing(k, debias))[method].target
        return _mismatch(weight, views, data.weight, data_views), effective_events(weight) / len(weight)

    with_neighbours = {}
    for radius in choices.knn_radii:
        at_radius = replace(settings, knn_metric=EnergyMovers(radius))
        neighbours = find_neighbours(extrapolation, at_radius, resources, f"inner_cr_knn_{radius}")
        of_control = find_control_neighbours(extrapolation, at_radius, resources, f"inner_cr_knn_own_{radius}")
        with_neighbours[radius] = LearntParts(odds, coarse, neighbours=neighbours, control_neighbours=of_control)

    trials = [
        TunedSetting(method, None, None, None, *judged(method, LearntParts(odds))) for method in ("scaled", "fvt")
    ]
    coupled = extrapolation.reweighted(coarse) if coarse else extrapolation
    for radius in choices.radii:
        at_radius = replace(settings, transport_metric=EnergyMovers(radius))
        couplings = find_couplings(coupled, at_radius, resources, f"inner_cr_coupling_{radius}")
        plans = {year: coupling.plan for year, coupling in couplings.items()}
        trials.append(TunedSetting("ot_fvt", radius, None, None, *judged("ot_fvt", LearntParts(odds, coarse, plans))))
        for knn_radius, k, debias in product(choices.knn_radii, choices.ks, (False, True)):
            result = judged("ot_knn", replace(with_neighbours[knn_radius], plans=plans), k, debias)
            trials.append(TunedSetting("ot_knn", radius, knn_radius, k, *result, debias, reweighted=bool(coarse)))
    return trials


def best_setting(trials: list[TunedSetting]) -> TunedSetting:
    """The OT-kNN setting, among those that keep enough events, for which both OT methods together do best."""
    with_fvt = {trial.transport_radius: trial.mismatch for trial in trials if trial.k is None}
    candidates = [trial for trial in trials if trial.k is not None]
    return min(
        candidates,
        key=lambda t: (max(LEAST_EFFECTIVE_SHARE - t.effective_share, 0), t.mismatch + with_fvt[t.transport_radius]),
    )
