import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from sklearn.metrics import roc_auc_score

from hh4b_coffea.analysis.closure.comparison import chi_square
from hh4b_coffea.analysis.closure.two_sample import auc_with_interval
from hh4b_coffea.analysis.histograms import Variable
from hh4b_coffea.analysis.uncertainties import nonclosure
from hh4b_coffea.analysis.uncertainties.bias import estimate_biases
from hh4b_coffea.analysis.uncertainties.nonclosure import NonClosure, region_tests
from hh4b_coffea.analysis.uncertainties.templates import statistical_modes
from hh4b_coffea.analysis.uncertainties.trends import Trends
from hh4b_coffea.analysis.validation.regions import ValidationRegion
from hh4b_coffea.background.events import Events
from hh4b_coffea.config.background import BiasPrior
from hh4b_coffea.stats.measured import Measured

PRIOR = BiasPrior()
USUAL = np.array(PRIOR.widths)
NOISE = np.array([0.025, 0.023, 0.15, 0.4])


def population(values, weight=None):
    return Events(np.zeros((len(values), 4, 4)), weight, values={"svb": values})


def test_modes_and_their_rest_make_up_each_bins_variance():
    rng = np.random.default_rng(0)
    scale, common = np.geomspace(20, 3, 12), np.linspace(200, 20, 12)
    replicas = 0.1 * rng.normal(size=(5000, 12)) * scale + rng.normal(size=(5000, 1)) * common
    modes, rest = statistical_modes(replicas, scale)
    np.testing.assert_allclose(modes[0], common, rtol=0.05)
    np.testing.assert_allclose(rest + sum(mode**2 for mode in modes), replicas.var(axis=0, ddof=1))


@given(st.integers(0, 2**32 - 1), st.sampled_from([1, 2, 3, 50, 10**6]))
def test_trends_are_orthogonal_and_depend_on_ranks_alone(seed, distinct):
    rng = np.random.default_rng(seed)
    values, weight = rng.integers(distinct, size=3000) / distinct, rng.exponential(size=3000)
    trends = Trends.of(values, weight)
    shapes = trends(values)
    products = (shapes * weight) @ shapes.T / weight.sum()
    np.testing.assert_allclose(products, np.diag(trends.squares * shapes.any(axis=1)), atol=1e-6)
    np.testing.assert_allclose(Trends.of(np.exp(5 * values), weight)(np.exp(5 * values)), shapes, atol=1e-9)


def test_a_region_measures_known_trends_and_has_honest_errors():
    rng, true, pulls = np.random.default_rng(0), np.array([0.05, 0.06, 0.1, 0.0]), []
    exact = Trends.of(grid := np.linspace(0, 1, 20_001), np.ones(len(grid)))
    for _ in range(200):
        target, trials = rng.random(rng.poisson(9000)), rng.random(rng.poisson(2 * 3000 * (1 + true[0])))
        data = trials[2 * rng.random(len(trials)) < 1 + true[1:] @ exact(trials)[1:]]
        predicted = rng.uniform(0.5, 1.5, len(target)) / 3
        region = ValidationRegion("", (0, 0), 1.0, population(target), {"fvt": predicted}, population(data), 1.0)
        tests = region_tests(region, "svb", Trends.of(target, predicted), {"fvt": np.zeros(4)})
        value, error = tests["fvt"].excess
        pulls.append((value - true) / error)
    np.testing.assert_allclose(np.mean(pulls, axis=0), 0, atol=0.25)
    np.testing.assert_allclose(np.std(pulls, axis=0), 1, atol=0.15)


def bias_from(excesses, difference=None, noise=NOISE, prior=PRIOR):
    tests = [nonclosure.RegionTest("", 1.0, Measured(one, noise)) for one in excesses]
    differences = {} if difference is None else {"fvt": Measured(difference, NOISE / 5)}
    return estimate_biases(NonClosure(np.zeros(0), {"fvt": tests, "ot_fvt": tests}, differences), prior)["fvt"]


def test_noise_alone_hardly_moves_the_uncertainty():
    biases = [bias_from(one) for one in np.random.default_rng(0).normal(size=(200, 6, 4)) * NOISE]
    widths = np.array([bias.width for bias in biases])
    assert (widths.std(axis=0) < 0.3 * widths.mean(axis=0)).all()
    assert (widths.mean(axis=0) < 1.3 * USUAL).all()
    assert sum(bias.verdict != "passed" for bias in biases) <= 2
    assert bias_from([]).verdict == "untested"


@pytest.mark.parametrize("factor", [0.5, 2, 6])
def test_precise_regions_give_the_true_size_of_a_bias(factor):
    excesses = np.random.default_rng(1).normal(size=(200, 4)) * np.hypot(factor * USUAL, USUAL / 4)
    bias = bias_from(excesses, noise=USUAL / 4)
    np.testing.assert_allclose(bias.width, factor * USUAL, rtol=0.2)
    assert bias.verdict == ("passed" if factor < 1 else "failed")
    assert any(check.doubts for check in bias.checks) == (factor > 1)


def test_the_uncertainty_rises_with_the_evidence_and_has_no_threshold():
    slopes = np.linspace(0, 0.1, 51)[:, None] * [0, 1, 0, 0]
    quiet = np.zeros((6, 4))
    for biases in ([bias_from([one, -one] * 3) for one in slopes], [bias_from(quiet, one) for one in slopes]):
        sizes = np.array([np.hypot(bias.width, bias.shift)[1] for bias in biases])
        assert (np.diff(sizes) > 0).all()
        assert np.diff(np.log(sizes)).max() < 0.15
        assert sizes[-1] > 0.04
        assert any(check.doubts for check in biases[-1].checks)


def test_a_trend_with_too_few_events_is_no_test():
    wild_tip = np.array([0.5, 0.5, 0.5, 10]) * NOISE  # The tip's error is 40%.
    bias = bias_from([wild_tip] * 6)
    assert (bias.ndf, bias.verdict) == (18, "passed")
    assert bias.width[3] > 5 * USUAL[3]


def test_without_a_region_the_width_is_the_priors_rms():
    prior = BiasPrior(widths=(0.1, 0.02, 0.05, 0.2), method_spread=0.3, trend_spread=0.4)
    np.testing.assert_allclose(bias_from([], prior=prior).width, np.exp(0.3**2 + 0.4**2) * np.array(prior.widths), 1e-4)


def test_auc_against_scikit_learn():
    rng = np.random.default_rng(0)
    label, weight = rng.random(3000) < 0.4, rng.uniform(0.5, 1.5, 3000)
    score = (rng.normal(size=3000) + 0.2 * label).round(1)
    auc, low, high = auc_with_interval(score, label, weight, rng)
    assert auc == pytest.approx(roc_auc_score(label, score, sample_weight=weight))
    assert high - low == pytest.approx(2 * 1.96 * np.sqrt((1 / 1200 + 1 / 1800) / 12 * 13 / 12), rel=0.15)


def test_chi_square_is_calibrated():
    rng, fine = np.random.default_rng(0), Variable("svb", "", np.linspace(-5, 5, 30))

    def side(shift=0.0):
        return population(rng.normal(shift, 1, 3000), rng.uniform(0.2, 2, 3000))

    assert stats.kstest([chi_square(side(), side(), fine).p for _ in range(200)], "uniform").pvalue > 0.01
    assert chi_square(side(0.3), side(), fine).p < 1e-6
