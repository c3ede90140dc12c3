"""``hh4b tune``: choosing R and k from the data alone, by predicting the inner half of the CR from the outer.

R is the radius in the distance between two events, and k the number of neighbours that share a four-tag event.
"""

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
from hh4b_coffea.background.methods.extrapolation import Extrapolation
from hh4b_coffea.background.methods.neighbours import find_control_neighbours, find_neighbours
from hh4b_coffea.background.methods.odds import find_odds
from hh4b_coffea.background.methods.settings import MethodSettings
from hh4b_coffea.background.networks.classifier import Classifier
from hh4b_coffea.errors import UserError
from hh4b_coffea.stats.weighted import effective_events, weighted_quantiles
from hh4b_coffea.work.resources import Resources

_BINS = 8  # Of each quantity that is compared.
_FEWEST_IN_BIN = 10
LEAST_EFFECTIVE_SHARE = 0.375  # In the inner CR; the same setting keeps about 40% in the SR.


class TunedSetting(NamedTuple):
    """One setting of a method, and how well it predicts the inner CR. What the method does not have is None.

    Attributes:
        transport_radius: R in the coupling.
        knn_radius: R in the search for neighbours.
        k: The number of neighbours.
        mismatch: The χ² against the data, for each degree of freedom.
        effective_share: The prediction's effective events, over its events.
        debias: Whether OT-kNN is debiased.
        reweighted: Whether OT-kNN's events are reweighted before they are coupled.
    """

    method: str
    transport_radius: float | None
    knn_radius: float | None
    k: int | None
    mismatch: float
    effective_share: float
    debias: bool = False
    reweighted: bool = False


class SettingsGrid(NamedTuple):
    """The values to try: of R in the coupling, of R in the search for neighbours, and of k."""

    radii: Sequence[float]
    knn_radii: Sequence[float]
    ks: Sequence[int]


class _Quality(NamedTuple):
    """The two figures of a ``TunedSetting``."""

    mismatch: float
    effective_share: float


def _quantities(events: Events, fvt: Classifier) -> list[FloatArray]:
    """Those that are compared. The held-out FvT score shows best whether a model has gone all the way to 4b."""
    if not events.jet_count:
        return [*(events.values[name] for name in fvt.variables), fvt.logit(events, True)]
    built_in = [events.values[name] for name in ("m_hh", "delta_r_close", "delta_r_other")]
    sum_pt = events.jets[..., 0].sum(axis=1)
    mean_eta = np.abs(events.jets[..., 1]).mean(axis=1)
    return [*built_in, sum_pt, mean_eta, fvt.logit(events, True)]


class _Judge:
    """Compares predictions for the target of an extrapolation with the four-tag ``data`` there."""

    def __init__(self, extrapolation: Extrapolation, data: Events, fvt: Classifier) -> None:
        self._extrapolation = extrapolation
        self._data_weight = data.weight
        self._target_quantities = _quantities(extrapolation.target, fvt)
        self._data_quantities = _quantities(data, fvt)

    def _mismatch(self, weight: FloatArray) -> float:
        """The χ² of the shapes, per degree of freedom. Only the data's errors count, so noise gains a model nothing."""
        data_weight = self._data_weight
        normalised = weight * data_weight.sum() / weight.sum()
        chi2 = 0.0
        for target_values, data_values in zip(self._target_quantities, self._data_quantities, strict=True):
            bins = Variable("", "", weighted_quantiles(data_values, data_weight, np.linspace(0, 1, _BINS + 1)))
            excess = bins.sums(target_values, normalised) - bins.sums(data_values, data_weight)
            variance = bins.sums(data_values, data_weight**2)
            filled = variance > 0
            chi2 += (excess[filled] ** 2 / variance[filled]).sum()
        return float(chi2) / (len(self._data_quantities) * (_BINS - 1))

    def quality(self, method: str, learnt: LearntParts, k: int = 1, debias: bool = False) -> _Quality:
        weight = predict([method], self._extrapolation, learnt, Sharing(k, debias))[method].target
        return _Quality(self._mismatch(weight), effective_events(weight) / len(weight))


def _checked_inner_cr_split(plane: MassPlane, settings: MethodSettings) -> Split:
    """The split that predicts the inner CR. Raises ``UserError`` if there are too few events to choose by."""
    split = inner_cr_split(plane)
    reason = signal_split(plane).shortage(settings) or split.shortage(settings, "outer CR", "inner CR")
    if reason:
        raise UserError(reason)
    count = np.count_nonzero(split.four_tag.target)
    if count < _FEWEST_IN_BIN * _BINS:
        raise UserError(f"four_tag has {count} events in the inner CR, too few to choose by")
    return split


def _learnt_odds(extrapolation: Extrapolation, settings: MethodSettings, resources: Resources) -> LearntParts:
    """What depends on neither R nor k: the odds of FvT, and those of the reweighting if there is one."""
    odds = find_odds(extrapolation, settings.fvt, resources, "inner_cr_fvt").values
    if not settings.reweighting:
        return LearntParts(odds)
    return LearntParts(odds, find_odds(extrapolation, settings.reweighting, resources, "inner_cr_reweighting").values)


def _with_neighbours(
    learnt: LearntParts, radius: float, extrapolation: Extrapolation, settings: MethodSettings, resources: Resources
) -> LearntParts:
    at_radius = replace(settings, knn_metric=settings.space.metric(radius))
    neighbours = find_neighbours(extrapolation, at_radius, resources, f"inner_cr_knn_{radius}")
    of_control = find_control_neighbours(extrapolation, at_radius, resources, f"inner_cr_knn_own_{radius}")
    return replace(learnt, neighbours=neighbours, control_neighbours=of_control)


def try_settings(
    plane: MassPlane, given: MethodSettings, choices: SettingsGrid, resources: Resources
) -> list[TunedSetting]:
    """How well each setting of the grid predicts the inner half of the CR from the outer half.

    The scaled three-tag data and FvT come first, for comparison.
    """
    settings = replace(given, methods=("fvt", "ot_knn"), sharing=given.sharing._replace(k=max(choices.ks)))
    if plane.three_tag.data.is_table:  # The distance between values has no radius.
        choices = choices._replace(radii=choices.radii[:1], knn_radii=choices.knn_radii[:1])
    split = _checked_inner_cr_split(plane, settings)
    extrapolation = split.extrapolation()
    with resources.stages.reporter.stage("fvt"):
        fvt_of_the_run = find_odds(signal_split(plane).extrapolation(), settings.fvt, resources, "fvt").classifier
        learnt = _learnt_odds(extrapolation, settings, resources)
    judge = _Judge(extrapolation, plane.four_tag.multijet.events(split.four_tag.target), fvt_of_the_run)
    by_knn_radius = {
        radius: _with_neighbours(learnt, radius, extrapolation, settings, resources) for radius in choices.knn_radii
    }

    trials = []
    for method in ("scaled", "fvt"):
        trials.append(TunedSetting(method, None, None, None, *judge.quality(method, LearntParts(learnt.odds))))
    coupled = extrapolation.reweighted(learnt.coarse_odds) if learnt.coarse_odds else extrapolation
    for radius in choices.radii:
        at_radius = replace(settings, transport_metric=settings.space.metric(radius))
        couplings = find_couplings(coupled, at_radius, resources, f"inner_cr_coupling_{radius}")
        plans = {year: coupling.plan for year, coupling in couplings.items()}
        quality = judge.quality("ot_fvt", replace(learnt, plans=plans))
        trials.append(TunedSetting("ot_fvt", radius, None, None, *quality))
        for knn_radius, k, debias in product(choices.knn_radii, choices.ks, (False, True)):
            quality = judge.quality("ot_knn", replace(by_knn_radius[knn_radius], plans=plans), k, debias)
            trials.append(TunedSetting("ot_knn", radius, knn_radius, k, *quality, debias, bool(learnt.coarse_odds)))
    return trials


def best_setting(trials: list[TunedSetting]) -> TunedSetting:
    """The OT-kNN setting, among those that keep enough events, for which both OT methods together do best.

    If none keeps enough, it is the one that keeps most.
    """
    ot_fvt_mismatch = {trial.transport_radius: trial.mismatch for trial in trials if trial.k is None}

    def badness(trial: TunedSetting) -> tuple[float, float]:
        lacking_share = max(LEAST_EFFECTIVE_SHARE - trial.effective_share, 0)
        return lacking_share, trial.mismatch + ot_fvt_mismatch[trial.transport_radius]

    return min((trial for trial in trials if trial.k is not None), key=badness)
