"""Asymptotic CLs limits with the q̃ statistic (Cowan, Cranmer, Gross and Vitells, arXiv:1007.1727)."""

from dataclasses import dataclass

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri, ndtri_exp

from hh4b_coffea.arrays import FloatArray
from hh4b_coffea.stats.likelihood import Likelihood
from hh4b_coffea.stats.minimiser import FitError, Minimum, Profile, covariance, crossing, minimise
from hh4b_coffea.stats.model import FitModel

LEVEL = 0.05
BANDS = np.arange(-2, 3)


@dataclass(frozen=True)
class Limits:
    """On the signal strength, at 95% CL: expected at −2σ … +2σ, and observed unless blind."""

    expected: list[float]
    observed: float | None


def sensitivity(model: FitModel) -> float:
    """The error on the signal strength, to first order, if the data were the nominal background."""
    if not model.signal.nominal.any():
        raise FitError("the signal has no events in the fit's bins")
    likelihood = Likelihood(model.with_data(None))
    return float(np.sqrt(covariance(minimise(likelihood, likelihood.data, likelihood.start(), fixed=[0]))[0, 0]))


def strength_per_event(model: FitModel) -> FloatArray:
    """How far one more event in each bin moves the fitted μ, to first order."""
    likelihood = Likelihood(model.with_data(None))
    null = minimise(likelihood, likelihood.data, likelihood.start(), fixed=[0])
    return covariance(null)[0] @ likelihood.jacobian(null.point) / model.expected(0.0)


def signal_noise(model: FitModel, variance: FloatArray) -> float:
    """The relative scatter of the expected limit, to first order, if the signal's bins scatter by this variance."""
    return float(np.sqrt(strength_per_event(model) ** 2 @ variance))


class Exclusion:
    """The test of each signal strength against the model's data."""

    def __init__(self, model: FitModel) -> None:
        self.likelihood = likelihood = Likelihood(model)
        self.null = minimise(likelihood, likelihood.data, likelihood.start(), fixed=[0])
        self.best = self._bounded_best_fit()
        self.observed = Profile(likelihood, likelihood.data, self.best.point)
        self._asimov = Profile(likelihood, likelihood.asimov(self.null.point), self.null.point)

    def _bounded_best_fit(self) -> Minimum:
        """With μ ≥ 0."""
        if self.null.expansion.gradient[0] >= 0:
            return self.null
        best = minimise(self.likelihood, self.likelihood.data, self.null.point)
        return best if best.mu > 0 else self.null

    def separation(self, mu: float) -> float:
        """√q̃ of the background's Asimov data."""
        return float(np.sqrt(max(self._asimov(mu).deviance, 0)))

    def log_cls(self, mu: float) -> float:
        q = max(self.observed(mu).deviance - self.best.deviance, 0) if mu > self.best.mu else 0.0
        apart = self.separation(mu)
        distance = np.sqrt(q) if q <= apart**2 else (q + apart**2) / (2 * apart)
        return float(log_ndtr(-distance) - log_ndtr(apart - distance))


def limits(model: FitModel) -> Limits:
    slope, test, expected = sensitivity(model), Exclusion(model), []
    for level in ndtri(1 - LEVEL * ndtr(BANDS)) + BANDS:
        expected.append(float(crossing(test.separation, level, slope * level)))
        slope = expected[-1] / level
    if model.blind:
        return Limits(expected, None)
    # CLs falls about like a Gaussian tail, so its quantile is nearly straight in the strength.
    observed = crossing(
        lambda mu: -ndtri_exp(test.log_cls(mu) - np.log(2)), -ndtri(LEVEL / 2), test.best.mu + expected[2]
    )
    return Limits(expected, float(observed))
