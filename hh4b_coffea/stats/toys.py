"""CLs limits and p-values from pseudo-experiments, drawn as the LHC experiments and pyhf draw them.

Each hypothesis's toys come from its own best fit to the data, and have random centres for their constraints too.
The toys of two hypotheses are pooled, each with a weight under either. That measures tails which neither's toys reach.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import expit, ndtr, ndtri, xlogy

from hh4b_coffea.arrays import FloatArray
from hh4b_coffea.stats.ensembles import Ensemble, Fitted
from hh4b_coffea.stats.likelihood import Data, Likelihood
from hh4b_coffea.stats.limits import BANDS, LEVEL, Exclusion, Limits
from hh4b_coffea.stats.minimiser import FitError
from hh4b_coffea.stats.model import FitModel

_STREAM, _WIDENING, _MOST_STRENGTHS, _SAME = 4000, 1.5, 30, 1e-3


class ToySettings(NamedTuple):
    toys: int
    seed: int


@dataclass(frozen=True)
class ToyResult:
    """``p_value`` is that of no signal, and None while blind."""

    limits: Limits
    p_value: float | None


def _draw(likelihood: Likelihood, point: FloatArray, count: int, rng: np.random.Generator) -> Data:
    expected, widths = likelihood.expected(point), np.where(np.isfinite(likelihood.widths), likelihood.widths, 0)
    counts = rng.poisson(expected, (count, len(expected))).astype(float)
    return Data(counts, likelihood.values(point) + widths * rng.standard_normal((count, len(widths))))


def _log_probability(likelihood: Likelihood, point: FloatArray, toys: Data) -> FloatArray:
    expected, pulls = likelihood.expected(point), (toys.centres - likelihood.values(point)) / likelihood.widths
    return (xlogy(toys.counts, expected) - expected).sum(axis=1) - (pulls**2).sum(axis=1) / 2


def _joined(*parts: tuple[FloatArray, ...]) -> list[FloatArray]:
    return [np.concatenate(arrays) for arrays in zip(*parts, strict=True)]


class _Pooled(NamedTuple):
    """A statistic of the data, and of toys with their weights under no signal and under the signal."""

    observed: float
    statistic: FloatArray
    without: FloatArray
    with_signal: FloatArray

    def p_values(self, value: float) -> tuple[float, float]:
        beyond = self.statistic >= value - _SAME
        return float(self.without[beyond].sum() / self.without.sum()), float(
            self.with_signal[beyond].sum() / self.with_signal.sum()
        )

    def cls(self, value: float) -> float:
        without, with_signal = self.p_values(min(value, self.statistic.max()))
        return with_signal / without if without else 1.0

    def expected(self) -> FloatArray:
        """The values that stand for −2σ … +2σ, with no signal."""
        order = np.argsort(-self.statistic)
        beyond = np.cumsum(self.without[order]) / self.without.sum()
        return self.statistic[order][np.minimum(np.searchsorted(beyond, ndtr(BANDS)), len(order) - 1)]


class _ToyTests:
    """The data come first in every set of pseudo-experiments, so that they are fitted alike."""

    def __init__(self, model: FitModel, settings: ToySettings) -> None:
        self._fits, self._count = Exclusion(model), settings.toys
        self._likelihood, self._null = self._fits.likelihood, self._fits.null.point
        self._ensemble, self._rng = Ensemble(self._likelihood), np.random.default_rng([settings.seed, _STREAM])
        data = [part[None] for part in self._likelihood.data]
        self._background = Data(*_joined(tuple(data), _draw(self._likelihood, self._null, self._count, self._rng)))
        self._background_best = self._ensemble.fit(self._background, self._null, is_free=True)

    def _pooled(self, point: FloatArray, held: FloatArray, is_discovery: bool) -> _Pooled:
        """With toys drawn at ``point``. The statistic compares the best fit with that at the μ of ``held``."""
        own = _draw(self._likelihood, point, self._count, self._rng)
        toys = Data(*_joined(self._background, own))
        best = Fitted(*_joined(self._background_best, self._ensemble.fit(own, point, is_free=True)))
        rows, statistic = np.flatnonzero(best.mu > 0 if is_discovery else best.mu < held[0]), np.zeros(len(best.mu))
        if len(rows):
            fitted = self._ensemble.fit(Data(toys.counts[rows], toys.centres[rows]), held, is_free=False)
            statistic[rows] = np.maximum(fitted.deviance - best.deviance[rows], 0)
        log_ratio = _log_probability(self._likelihood, point, toys) - _log_probability(
            self._likelihood, self._null, toys
        )
        return _Pooled(float(statistic[0]), statistic[1:], expit(-log_ratio[1:]), expit(log_ratio[1:]))

    def cls(self, mu: float) -> FloatArray:
        """Expected at −2σ … +2σ, and then observed."""
        point = self._fits.observed(mu).point
        pooled = self._pooled(point, point, is_discovery=False)
        return np.array([pooled.cls(value) for value in (*pooled.expected(), pooled.observed)])

    def p_value(self) -> float:
        """A deficit counts as one half."""
        if self._fits.best.mu <= 0:
            return 0.5
        pooled = self._pooled(self._fits.best.point, self._null, is_discovery=True)
        return min(pooled.p_values(min(pooled.observed, pooled.statistic.max()))[0], 0.5)


def _crossings(tests: _ToyTests, asymptotic: Limits) -> list[float]:
    """Each CLs is interpolated as a Gaussian quantile, which is nearly straight in μ."""
    guesses = [0.9 * asymptotic.expected[0], *asymptotic.expected[1:4], 1.1 * asymptotic.expected[4]]
    observed = asymptotic.observed or guesses[2]
    strengths = guesses if guesses[0] < observed < guesses[-1] else [*guesses, observed]
    found, curves = {mu: tests.cls(mu) for mu in strengths}, slice(5 if asymptotic.observed is None else 6)
    while True:
        if len(found) > _MOST_STRENGTHS:
            raise FitError("the toys do not bound the signal strength")
        lowest, highest = min(found), max(found)
        if (found[highest][curves] > LEVEL).any():
            found[highest * _WIDENING] = tests.cls(highest * _WIDENING)
        elif (found[lowest][curves] < LEVEL).any():
            found[lowest / _WIDENING] = tests.cls(lowest / _WIDENING)
        else:
            break
    strengths = sorted(found)
    quantiles = np.maximum.accumulate(-ndtri(np.clip([found[mu][curves] for mu in strengths], 1e-6, 1) / 2))
    return [float(np.interp(-ndtri(LEVEL / 2), curve, strengths)) for curve in quantiles.T]


def from_toys(model: FitModel, asymptotic: Limits, settings: ToySettings) -> ToyResult:
    """The ``asymptotic`` limits only say which strengths to try first."""
    tests = _ToyTests(model, settings)
    crossings = _crossings(tests, asymptotic)
    limits = Limits(sorted(crossings[:5]), None if model.blind else crossings[5])
    return ToyResult(limits, None if model.blind else tests.p_value())
