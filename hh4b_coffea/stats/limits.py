"""Asymptotic CLs limits with the q̃ statistic (Cowan, Cranmer, Gross and Vitells, arXiv:1007.1727)."""

from dataclasses import dataclass

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri, ndtri_exp

from hh4b_coffea.arrays import FloatArray
from hh4b_coffea.stats.intervals import crossing
from hh4b_coffea.stats.likelihood.binned import Likelihood
from hh4b_coffea.stats.likelihood.expansion import FitError
from hh4b_coffea.stats.minimiser import Minimum, Profile, covariance_with_mu, minimise, variance_of_mu
from hh4b_coffea.stats.model import FitModel
from hh4b_coffea.stats.signals import MU

# A strength is excluded where CLs is below this.
LEVEL = 0.05
# The fluctuations of the background, in standard deviations, for which there is an expected limit.
BANDS = np.arange(-2, 3)
_MEDIAN = 2


@dataclass(frozen=True)
class Limits:
    """Upper limits on the signal strength at 95% CL: ``expected`` at −2σ … +2σ, and ``observed`` unless blind."""

    expected: list[float]
    observed: float | None

    @property
    def median(self) -> float:
        """The median expected limit."""
        return self.expected[_MEDIAN]


def _without_signal(likelihood: Likelihood) -> Minimum:
    return minimise(likelihood, likelihood.data, fixed={MU: 0.0})


def sensitivity(model: FitModel) -> float:
    """The error on the signal strength, to first order, if the data were the nominal background."""
    if not model.signal.nominal.any():
        raise FitError("the signal has no events in the fit's bins")
    null = _without_signal(Likelihood(model.with_data(None)))
    return float(np.sqrt(variance_of_mu(null)))


def strength_per_event(model: FitModel) -> FloatArray:
    """How far one more event in each bin moves the fitted μ, to first order."""
    likelihood = Likelihood(model.with_data(None))
    null = _without_signal(likelihood)
    return covariance_with_mu(null) @ likelihood.jacobian(null.point) / model.expected(0.0)


def signal_noise(model: FitModel, variance: FloatArray) -> float:
    """The relative scatter of the expected limit, to first order, if the signal's bins scatter by this variance."""
    return float(np.sqrt(strength_per_event(model) ** 2 @ variance))


def log_cls_of(statistic: float, separation: float) -> float:
    """The logarithm of CLs, from q̃ of the data and from √q̃ of the background's Asimov data."""
    if statistic <= separation**2:
        sigmas_below = np.sqrt(statistic)
    else:  # The best fit would be negative, and is held at zero.
        sigmas_below = (statistic + separation**2) / (2 * separation)
    return float(log_ndtr(-sigmas_below) - log_ndtr(separation - sigmas_below))


class Exclusion:
    """The test of each signal strength against the model's data.

    ``null`` is the fit to those data with no signal, ``best`` the one with μ ≥ 0, and ``observed`` that at any μ.
    ``asimov`` is the same for the background's Asimov data.
    """

    def __init__(self, model: FitModel) -> None:
        self.likelihood = Likelihood(model)
        self.null = _without_signal(self.likelihood)
        self.best = self._best_fit_from_zero()
        self.observed = Profile(self.likelihood, self.likelihood.data, self.best.point)
        self.asimov = Profile(self.likelihood, self.likelihood.asimov(self.null.point), self.null.point)

    def _best_fit_from_zero(self) -> Minimum:
        if self.null.slope(MU) >= 0:  # Any signal would make the fit worse.
            return self.null
        best = minimise(self.likelihood, self.likelihood.data, start=self.null.point)
        return best if best.mu > 0 else self.null

    def separation(self, mu: float) -> float:
        """How many standard deviations lie between this strength and none: √q̃ of the background's Asimov data."""
        return float(np.sqrt(max(self.asimov(mu).deviance, 0)))

    def _statistic(self, mu: float) -> float:
        """q̃ of the data. An excess above this strength is no evidence against it."""
        if mu > self.best.mu:
            return max(self.observed(mu).deviance - self.best.deviance, 0)
        return 0.0

    def log_cls(self, mu: float) -> float:
        """The logarithm of the observed CLs at this strength."""
        return log_cls_of(self._statistic(mu), self.separation(mu))


def _expected_limits(exclusion: Exclusion, error: float) -> list[float]:
    """The limit for each band. The ``error`` on μ gives the first guess, and each limit the next."""
    expected = []
    strength_per_sigma = error
    for separation in ndtri(1 - LEVEL * ndtr(BANDS)) + BANDS:
        limit = float(crossing(exclusion.separation, separation, guess=strength_per_sigma * separation))
        expected.append(limit)
        strength_per_sigma = limit / separation
    return expected


def _observed_limit(exclusion: Exclusion, median: float) -> float:
    def cls_in_sigmas(mu: float) -> float:
        """CLs falls about like a Gaussian's two tails, so this is nearly straight in the strength."""
        return -ndtri_exp(exclusion.log_cls(mu) - np.log(2))

    return float(crossing(cls_in_sigmas, -ndtri(LEVEL / 2), guess=exclusion.best.mu + median))


def limits(model: FitModel) -> Limits:
    """The model's expected limits, and unless it is blind its observed one."""
    error = sensitivity(model)
    exclusion = Exclusion(model)
    expected = _expected_limits(exclusion, error)
    observed = None if model.blind else _observed_limit(exclusion, expected[_MEDIAN])
    return Limits(expected, observed)
