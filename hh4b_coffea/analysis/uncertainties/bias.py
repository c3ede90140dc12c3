"""From noisy evidence to the size of a method's bias in the SR. ``docs/uncertainties.md`` gives the reasoning.

Each trend's bias in each region is drawn from a Gaussian of unknown width. The width is ``USUAL`` times a factor
common to a method's trends, times one of the trend's own. Averaging over both leaves no threshold anywhere.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc, softmax

from hh4b_coffea.analysis.measured import Measured
from hh4b_coffea.analysis.uncertainties.nonclosure import NonClosure, RegionTest
from hh4b_coffea.analysis.uncertainties.trends import TERMS
from hh4b_coffea.arrays import FloatArray
from hh4b_coffea.background.estimators.methods import counterparts

# What a working method gets wrong in yield, slope, tail and tip, before any evidence.
USUAL = np.array([0.02, 0.01, 0.03, 0.04])
_COMMON_SPREAD, _OWN_SPREAD = 0.5, 0.5  # Of the factors' logarithms.
_LOG_FACTORS = np.linspace(-2.0, 3.5, 45)
# (common, own, trend)
_VARIANCES = (np.exp(_LOG_FACTORS[:, None] + _LOG_FACTORS)[..., None] * USUAL) ** 2
PASSING_P, _DISAGREEMENT, _GROWN = 0.0027, 3.0, 2.0


@dataclass(frozen=True)
class Bias:
    """For each trend: the ``shift`` towards the other methods that their difference suggests, and the ``width`` left.

    ``p_value`` is that of the regions' tests if the bias were ``USUAL``; ``disagreement`` is the largest difference
    from the other methods, in standard deviations that include both biases.
    """

    width: FloatArray
    shift: FloatArray
    chi2: float
    ndf: int
    p_value: float
    disagreement: float

    @property
    def verdict(self) -> str:
        return "untested" if not self.ndf else "passed" if self.p_value > PASSING_P else "failed"

    @property
    def warning(self) -> str | None:
        """What to say after the method's name, if anything."""
        growth = np.hypot(self.width, self.shift) / USUAL
        term = 1 + int(growth[1:].argmax())  # The yield floats in the fit.
        if self.verdict == "failed":
            return (
                f"failed validation, with χ² = {self.chi2:.0f} for {self.ndf} tests. Its uncertainty has grown to "
                "match, but do not rely on it."
            )
        if self.disagreement > _DISAGREEMENT:
            return (
                f"differs in the SR from the other kind of method by {self.disagreement:.1f} standard deviations, "
                "biases included. The 4b/3b ratio may bend near the SR, where no validation region can see it."
            )
        if growth[term] > _GROWN:
            return f"shows signs of a bias: the uncertainty of its {TERMS[term]} is {growth[term]:.1f} times the usual."
        return None


def _log_density(value: FloatArray, variance: FloatArray) -> FloatArray:
    return -0.5 * (value**2 / variance + np.log(variance))


def _log_likelihood(tests: list[RegionTest]) -> FloatArray:
    terms = (_log_density(one.excess.value, _VARIANCES / one.lever**2 + one.excess.error**2) for one in tests)
    return sum(terms, np.zeros(_VARIANCES.shape))


def _posterior(log_likelihood: FloatArray) -> FloatArray:
    """For each trend, the probability of each pair of factors."""
    own = log_likelihood - 0.5 * (_LOG_FACTORS[:, None] / _OWN_SPREAD) ** 2
    by_common = np.logaddexp.reduce(own, axis=1).sum(axis=1) - 0.5 * (_LOG_FACTORS / _COMMON_SPREAD) ** 2
    return softmax(by_common)[:, None, None] * softmax(own, axis=1)


def _mean(values: FloatArray, posterior: FloatArray) -> FloatArray:
    return (values * posterior).sum(axis=(0, 1))


def _bias(
    tests: list[RegionTest], own_variance: FloatArray, difference: Measured | None, other_variance: FloatArray
) -> Bias:
    pulls = [one.excess.value / np.hypot(one.excess.error, USUAL / one.lever) for one in tests]
    chi2, ndf = float(np.sum(np.square(pulls))), int(np.count_nonzero(pulls))
    p_value = float(chdtrc(ndf, chi2)) if ndf else 1.0
    if difference is None:
        return Bias(np.sqrt(own_variance), np.zeros(len(USUAL)), chi2, ndf, p_value, 0.0)
    # The difference is this method's bias, the others', and noise. Each gets the share that its variance suggests.
    rest = other_variance + difference.error**2
    posterior = _posterior(_log_likelihood(tests) + _log_density(difference.value, _VARIANCES + rest))
    share = _VARIANCES / (_VARIANCES + rest)
    shift = _mean(share, posterior) * difference.value
    square = _mean(_VARIANCES * (1 - share) + (share * difference.value) ** 2, posterior)
    disagreement = float(np.abs(difference.value / np.sqrt(own_variance + rest)).max())
    return Bias(np.sqrt(square - shift**2), shift, chi2, ndf, p_value, disagreement)


def estimate_biases(evidence: NonClosure) -> dict[str, Bias]:
    variances = {m: _mean(_VARIANCES, _posterior(_log_likelihood(tests))) for m, tests in evidence.tests.items()}
    biases = {}
    for method, tests in evidence.tests.items():
        others = [variances[other] for other in counterparts(method, list(variances))]
        other_variance = np.mean(others, axis=0) if others else np.zeros(len(USUAL))
        biases[method] = _bias(tests, variances[method], evidence.differences.get(method), other_variance)
    return biases
