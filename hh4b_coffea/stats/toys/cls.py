"""CLs limits and p-values from pseudo-experiments, drawn as the LHC experiments and pyhf draw them.

Each hypothesis's toys come from its own best fit to the data, and have random centres for their constraints too.
The toys of two hypotheses are pooled, each with a weight under either. That measures tails which neither's toys reach.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import expit, ndtr, ndtri, xlogy

from hh4b_coffea.arrays import BoolArray, FloatArray
from hh4b_coffea.stats.likelihood.binned import Data, Likelihood
from hh4b_coffea.stats.likelihood.expansion import FitError
from hh4b_coffea.stats.limits import BANDS, LEVEL, Exclusion, Limits
from hh4b_coffea.stats.model import FitModel
from hh4b_coffea.stats.toys.ensembles import Ensemble, Fitted

_RANDOM_STREAM = 4000
# Until the strengths that were tried enclose every limit, one more is tried this factor beyond them, up to so many.
_WIDENING = 1.5
_MOST_STRENGTHS = 30
# Two values of a statistic this close count as equal, since toys with the same counts differ by their fits' precision.
_SAME_STATISTIC = 1e-3
_LEAST_CLS = 1e-6


class ToySettings(NamedTuple):
    """How many ``toys`` are drawn for each hypothesis, and the run's ``seed``."""

    toys: int
    seed: int


@dataclass(frozen=True)
class ToyResult:
    """The ``limits`` from toys, and the ``p_value`` of no signal, which is None while blind."""

    limits: Limits
    p_value: float | None


def draw_toys(likelihood: Likelihood, point: FloatArray, count: int, rng: np.random.Generator) -> Data:
    """So many pseudo-experiments for which this point is the truth."""
    parameters = likelihood.parameters
    expected = likelihood.expected(point)
    counts = rng.poisson(expected, (count, len(expected))).astype(float)
    widths = np.where(np.isfinite(parameters.widths), parameters.widths, 0)
    centres = parameters.values(point) + widths * rng.standard_normal((count, len(widths)))
    return Data(counts, centres)


def _log_probability(likelihood: Likelihood, point: FloatArray, toys: Data) -> FloatArray:
    """ln L of each toy at this point, up to a term that is the same at every point."""
    expected = likelihood.expected(point)
    poisson = (xlogy(toys.counts, expected) - expected).sum(axis=1)
    pulls = (toys.centres - likelihood.parameters.values(point)) / likelihood.parameters.widths
    return poisson - (pulls**2).sum(axis=1) / 2


class _PooledToys(NamedTuple):
    """The real data, then the toys with no signal, and then those with one.

    Each has its ``best`` fit, and the ``log_ratio`` of its probabilities with and without that signal.
    """

    data: Data
    best: Fitted
    log_ratio: FloatArray


class _StatisticOfToys(NamedTuple):
    """A test statistic's ``observed`` value, and its ``values`` in pooled toys, with their weights under each truth."""

    observed: float
    values: FloatArray
    null_weight: FloatArray
    signal_weight: FloatArray

    def _share_beyond(self, value: float, weight: FloatArray) -> float:
        """The weighted share of toys at or above a value. One beyond them all counts as the largest of them."""
        beyond = self.values >= min(value, self.values.max()) - _SAME_STATISTIC
        return float(weight[beyond].sum() / weight.sum())

    def null_p_value(self, value: float) -> float:
        return self._share_beyond(value, self.null_weight)

    def cls(self, value: float) -> float:
        without_signal = self.null_p_value(value)
        with_signal = self._share_beyond(value, self.signal_weight)
        return with_signal / without_signal if without_signal else 1.0

    def expected(self) -> FloatArray:
        """The values that stand for −2σ … +2σ, with no signal."""
        falling = np.argsort(-self.values)
        share_beyond = np.cumsum(self.null_weight[falling]) / self.null_weight.sum()
        places = np.searchsorted(share_beyond, ndtr(BANDS))
        return self.values[falling][np.minimum(places, len(falling) - 1)]


class ToyCls(NamedTuple):
    """CLs at one strength: ``expected`` at −2σ … +2σ, and ``observed``."""

    expected: list[float]
    observed: float


class ToyTests:
    """The tests of one model's data, by toys. Those with no signal are drawn once, and serve every test.

    The data come first in every set of pseudo-experiments, so that they are fitted alike.
    """

    def __init__(self, model: FitModel, settings: ToySettings) -> None:
        self._exclusion = Exclusion(model)
        self._likelihood = self._exclusion.likelihood
        self._null = self._exclusion.null.point
        self._ensemble = Ensemble(self._likelihood)
        self._count = settings.toys
        self._rng = np.random.default_rng([settings.seed, _RANDOM_STREAM])
        self._data_and_null_toys = self._likelihood.data.followed_by(self._draw(self._null))
        self._their_best_fits = self._ensemble.fit_free(self._data_and_null_toys, self._null)

    def _draw(self, point: FloatArray) -> Data:
        return draw_toys(self._likelihood, point, self._count, self._rng)

    def _pooled_with_toys_at(self, point: FloatArray) -> _PooledToys:
        signal_toys = self._draw(point)
        data = self._data_and_null_toys.followed_by(signal_toys)
        best = Fitted.joined([self._their_best_fits, self._ensemble.fit_free(signal_toys, point)])
        with_signal = _log_probability(self._likelihood, point, data)
        without_signal = _log_probability(self._likelihood, self._null, data)
        return _PooledToys(data, best, with_signal - without_signal)

    def _statistic(self, toys: _PooledToys, tested: FloatArray, speaks_against: BoolArray) -> _StatisticOfToys:
        """The rise of −2 ln L from each best fit to the one with the μ of the ``tested`` point.

        The tests are one-sided, so it is zero unless that best fit ``speaks_against`` this μ.
        """
        rows = np.flatnonzero(speaks_against)
        values = np.zeros(len(speaks_against))
        if len(rows):
            held = self._ensemble.fit_held(toys.data.take(rows), tested)
            values[rows] = np.maximum(held.deviance - toys.best.deviance[rows], 0)
        log_ratio = toys.log_ratio[1:]
        return _StatisticOfToys(float(values[0]), values[1:], expit(-log_ratio), expit(log_ratio))

    def cls(self, mu: float) -> ToyCls:
        """CLs at this strength, from new toys."""
        point = self._exclusion.observed(mu).point
        toys = self._pooled_with_toys_at(point)
        statistic = self._statistic(toys, tested=point, speaks_against=toys.best.mu < mu)
        expected = [statistic.cls(value) for value in statistic.expected()]
        return ToyCls(expected, statistic.cls(statistic.observed))

    def p_value(self) -> float:
        """The p-value of no signal, from new toys. A deficit counts as one half."""
        best = self._exclusion.best
        if best.mu <= 0:
            return 0.5
        toys = self._pooled_with_toys_at(best.point)
        statistic = self._statistic(toys, tested=self._null, speaks_against=toys.best.mu > 0)
        return min(statistic.null_p_value(statistic.observed), 0.5)


def _first_strengths(asymptotic: Limits) -> list[float]:
    """Strengths that should enclose every limit: the asymptotic ones, with the outer two moved outwards."""
    lowest, *inner, highest = asymptotic.expected
    strengths = [0.9 * lowest, *inner, 1.1 * highest]
    observed = asymptotic.observed or asymptotic.median
    if not strengths[0] < observed < strengths[-1]:
        strengths.append(observed)
    return strengths


def _cls_by_strength(tests: ToyTests, asymptotic: Limits) -> dict[float, FloatArray]:
    """At strengths that enclose every limit: the five expected CLs, and unless blind the observed one."""

    def cls_at(mu: float) -> FloatArray:
        expected, observed = tests.cls(mu)
        return np.array(expected if asymptotic.observed is None else [*expected, observed])

    tried = {mu: cls_at(mu) for mu in _first_strengths(asymptotic)}
    while len(tried) <= _MOST_STRENGTHS:
        lowest = min(tried)
        highest = max(tried)
        if (tried[highest] > LEVEL).any():
            further = highest * _WIDENING
        elif (tried[lowest] < LEVEL).any():
            further = lowest / _WIDENING
        else:
            return tried
        tried[further] = cls_at(further)
    raise FitError("the toys do not bound the signal strength")


def _crossings(cls_by_strength: dict[float, FloatArray]) -> list[float]:
    """Where each CLs falls to the level. It is interpolated as a Gaussian quantile, which is nearly straight in μ."""
    strengths = sorted(cls_by_strength)
    cls = np.clip([cls_by_strength[mu] for mu in strengths], _LEAST_CLS, 1)
    sigmas = np.maximum.accumulate(-ndtri(cls / 2))  # The toys' noise must not make a curve turn back.
    return [float(np.interp(-ndtri(LEVEL / 2), curve, strengths)) for curve in sigmas.T]


def from_toys(model: FitModel, asymptotic: Limits, settings: ToySettings) -> ToyResult:
    """The model's limits and p-value from toys. The ``asymptotic`` limits only say which strengths to try first."""
    tests = ToyTests(model, settings)
    crossings = _crossings(_cls_by_strength(tests, asymptotic))
    expected = sorted(crossings[: len(BANDS)])
    if model.blind:
        return ToyResult(Limits(expected, observed=None), p_value=None)
    return ToyResult(Limits(expected, observed=crossings[len(BANDS)]), tests.p_value())
