from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from sklearn.metrics import roc_auc_score

from hh4b_coffea.analysis.closure import Weighted, auc_with_interval, chi_square
from hh4b_coffea.analysis.histograms import Variable
from hh4b_coffea.analysis.models import Ring
from hh4b_coffea.analysis.regions import Split
from hh4b_coffea.analysis.uncertainties import ring_nonclosure, statistical_modes
from hh4b_coffea.selection.samples import Sample


def sample(values, weight=None):
    size = len(values)
    return Sample(
        np.zeros(size),
        np.arange(size),
        np.ones(size),
        np.ones(size) if weight is None else weight,
        np.zeros((size, 4, 4)),
        {"svb": values},
    )


def test_the_templates_own_statistics_count_once():
    rng = np.random.default_rng(0)
    sumw2, common = np.array([400.0, 100, 25, 9]), np.array([60.0, 20, 10, 1])
    replicas = rng.normal(size=(20_000, 4)) * np.sqrt(sumw2) + rng.normal(size=(20_000, 1)) * common
    modes, rest = statistical_modes(replicas, sumw2)
    np.testing.assert_allclose(modes[0], common, rtol=0.05, atol=0.1)
    np.testing.assert_allclose(rest, sumw2, rtol=0.05)
    np.testing.assert_allclose(rest + sum(mode**2 for mode in modes), replicas.var(axis=0, ddof=1))


def test_the_ring_test_measures_a_known_tilt_and_has_honest_errors():
    rng, pulls = np.random.default_rng(0), []
    for _ in range(150):
        three, four = sample(rng.normal(size=6000)), sample(rng.normal(size=2000))
        parts = [[inner, ~inner] for inner in (rng.random(6000) < 0.5, rng.random(2000) < 0.5)]
        split = Split.of(three, four, *parts)
        # A model that has learnt the outer ring's slope, noise and all.
        slope = four.values["svb"][split.source].mean() - three.values["svb"][split.control].mean()
        weight = np.exp(slope * three.values["svb"]) * split.source.sum() / split.control.sum()
        tilted = replace(four, values={"svb": four.values["svb"] + 0.1 * split.check})
        shift, error = ring_nonclosure(
            Ring(split, 1.0, {"fvt": weight}), "fvt", "svb", {"three_tag": three, "four_tag": tilted}
        )
        pulls.append(((shift - [0, 0.1, 0]) / error)[:2])
    np.testing.assert_allclose(np.mean(pulls, axis=0), 0, atol=0.25)
    np.testing.assert_allclose(np.std(pulls, axis=0), 1, atol=0.2)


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
        one = sample(rng.normal(shift, 1, 3000), rng.uniform(0.2, 2, 3000))
        return Weighted(one, one.in_sr, one.weight)

    assert stats.kstest([chi_square(side(), side(), fine)["p"] for _ in range(200)], "uniform").pvalue > 0.01
    assert chi_square(side(0.3), side(), fine)["p"] < 1e-6
