"""From noisy non-closure to the size of a method's bias in the SR. ``docs/uncertainties.md`` gives the reasoning.

For trend t, a method's bias b is Gaussian about zero, in every region and in the SR, with an unknown width:

    b ~ N(0, σ_t²),    σ_t = w_t exp(c + o_t),    c ~ N(0, method_spread²),    o_t ~ N(0, trend_spread²)

w_t is the prior width, c is common to the method's trends, and o_t is the trend's own. Two things are measured:

    a region's excess                         x ~ N(0, σ_t² / L² + error²),  L being its extrapolation factor
    in the SR, the other methods' difference  d ~ N(0, σ_t² + their variance + error²)

Every result is an average over the posterior of c and o_t, so no term switches on at a threshold. The averages are sums
over a grid: an array "on the grid" is (values of c, values of o, trends).
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import chdtrc, softmax

from hh4b_coffea.analysis.uncertainties.nonclosure import NonClosure, RegionTest
from hh4b_coffea.analysis.validation.verdict import Check, Test, p_of_largest, verdict
from hh4b_coffea.arrays import FloatArray
from hh4b_coffea.background.methods.catalogue import counterparts
from hh4b_coffea.config.background import BiasPrior
from hh4b_coffea.stats.measured import Measured

_LOG_FACTORS = np.linspace(-2.0, 3.5, 45)  # The values of c, and of o.
# A trend with a larger error rests on a handful of events, and is no test.
LARGEST_USEFUL_ERROR = 0.35


@dataclass(frozen=True)
class Bias:
    """What is known of one method's bias in the SR. Each array has an entry for each trend.

    Attributes:
        prior_width: The size that is expected of a working method, before any data.
        width: The uncertainty that is left after the shift.
        shift: The change towards the other kind of method that their difference suggests.
        chi2, ndf: Those of the regions' tests, if the bias had its prior width.
        disagreement: The largest difference from the other kind of method, in standard deviations that include both
            biases. It is 0 if none has run.
    """

    prior_width: FloatArray
    width: FloatArray
    shift: FloatArray
    chi2: float
    ndf: int
    disagreement: float

    @property
    def p_value(self) -> float:
        """That of the regions' χ²."""
        return float(chdtrc(self.ndf, self.chi2)) if self.ndf else 1.0

    @property
    def growth(self) -> FloatArray:
        """How many times its prior width the whole uncertainty is."""
        return np.hypot(self.width, self.shift) / self.prior_width

    @property
    def checks(self) -> list[Check]:
        """The test in the regions, and that against the other kind of method, where each could be made."""
        checks = []
        if self.ndf:
            finding = (
                f"The validation regions give χ² = {self.chi2:.0f} for {self.ndf} tests. The extrapolation uncertainty "
                f"has grown to {self.growth.max():.1f} times its prior width, and may still be too small."
            )
            checks.append(Check(Test.REGIONS, self.p_value, finding))
        if self.disagreement:
            finding = (
                f"It differs in the SR from the other kind of method by {self.disagreement:.1f} standard deviations, "
                "biases included. There may be a non-closure near the SR, where no validation region can see it."
            )
            p = p_of_largest(self.disagreement, len(self.width))
            checks.append(Check(Test.METHODS, p, finding, can_fail=False))  # Either method may be the wrong one.
        return checks

    @property
    def verdict(self) -> str:
        return verdict(self.checks)


def _log_gaussian(value: FloatArray, variance: FloatArray) -> FloatArray:
    """ln N(value; 0, variance), up to a constant."""
    return -0.5 * (value**2 / variance + np.log(variance))


def _variances(prior: BiasPrior) -> FloatArray:
    """σ_t², on the grid."""
    factor = np.exp(_LOG_FACTORS[:, None] + _LOG_FACTORS)
    return (factor[..., None] * np.array(prior.widths)) ** 2


def _log_likelihood(tests: list[RegionTest], prior: BiasPrior) -> FloatArray:
    """That of the regions' excesses, on the grid."""
    variances = _variances(prior)
    log_likelihood = np.zeros(variances.shape)
    for test in tests:
        variance = variances / test.extrapolation_factor**2 + test.excess.error**2
        log_likelihood += _log_gaussian(test.excess.value, variance)
    return log_likelihood


def _posterior(log_likelihood: FloatArray, prior: BiasPrior) -> FloatArray:
    """p(c, o_t) = p(c) p(o_t | c), on the grid. Given c the trends are independent:

    p(o_t | c) ∝ L_t(c, o_t) prior(o_t),    p(c) ∝ prior(c) Π_t Σ_o L_t(c, o) prior(o)
    """
    log_o_given_c = log_likelihood - 0.5 * (_LOG_FACTORS[:, None] / prior.trend_spread) ** 2
    log_summed_over_o = np.logaddexp.reduce(log_o_given_c, axis=1)
    log_c = log_summed_over_o.sum(axis=1) - 0.5 * (_LOG_FACTORS / prior.method_spread) ** 2
    return softmax(log_c)[:, None, None] * softmax(log_o_given_c, axis=1)


def _average(values: FloatArray, posterior: FloatArray) -> FloatArray:
    """For each trend, the mean of some values on the grid."""
    return (values * posterior).sum(axis=(0, 1))


def _variance_from_regions(tests: list[RegionTest], prior: BiasPrior) -> FloatArray:
    """⟨σ_t²⟩, given the regions' tests alone."""
    posterior = _posterior(_log_likelihood(tests, prior), prior)
    return _average(_variances(prior), posterior)


def _bias_given_difference(
    tests: list[RegionTest], difference: FloatArray, rest: FloatArray, prior: BiasPrior
) -> Measured:
    """The mean and the width of a method's bias, given the regions' tests and its difference from other methods.

    The difference d is this method's bias, plus the others' and noise, whose variance is ``rest``. At a given width
    the bias is then N(f d, σ_t² (1 − f)), where f = σ_t² / (σ_t² + rest) is this method's share.
    """
    variances = _variances(prior)
    log_likelihood = _log_likelihood(tests, prior) + _log_gaussian(difference, variances + rest)
    posterior = _posterior(log_likelihood, prior)
    share = variances / (variances + rest)
    mean = _average(share, posterior) * difference
    mean_square = _average(variances * (1 - share) + (share * difference) ** 2, posterior)
    return Measured(mean, np.sqrt(mean_square - mean**2))


def _pulls(test: RegionTest, prior_width: FloatArray) -> FloatArray:
    """The excess over its expected scatter, for each trend that this region has the events to measure."""
    excess, error = test.excess
    is_measured = (error <= LARGEST_USEFUL_ERROR) & (excess != 0)  # A variable of few values lacks some trends.
    scatter = np.hypot(error, prior_width / test.extrapolation_factor)
    return (excess / scatter)[is_measured]


def _bias_from_regions(tests: list[RegionTest], variance: FloatArray, prior: BiasPrior) -> Bias:
    prior_width = np.array(prior.widths)
    pulls = [pull for test in tests for pull in _pulls(test, prior_width)]
    return Bias(
        prior_width=prior_width,
        width=np.sqrt(variance),
        shift=np.zeros(len(prior_width)),
        chi2=float(np.sum(np.square(pulls))),
        ndf=len(pulls),
        disagreement=0.0,
    )


def estimate_biases(nonclosure: NonClosure, prior: BiasPrior) -> dict[str, Bias]:
    """Each method's bias, from its tests in the regions and from any difference from the other kind of method."""
    variances = {method: _variance_from_regions(tests, prior) for method, tests in nonclosure.tests.items()}
    biases = {}
    for method, tests in nonclosure.tests.items():
        bias = _bias_from_regions(tests, variances[method], prior)
        if difference := nonclosure.differences.get(method):
            variance_of_others = np.mean([variances[other] for other in counterparts(method, variances)], axis=0)
            rest = variance_of_others + difference.error**2
            shift, width = _bias_given_difference(tests, difference.value, rest, prior)
            pulls = difference.value / np.sqrt(variances[method] + rest)
            bias = replace(bias, shift=shift, width=width, disagreement=float(np.abs(pulls).max()))
        biases[method] = bias
    return biases
