"""Pseudo-experiments, and several signals in one fit."""

from dataclasses import replace

import numpy as np
import pyhf
import pytest
from scipy.stats import poisson

from hh4b_coffea.outputs.cards.datacard import write_for_combine
from hh4b_coffea.stats.best_fit import best_fit, null_fit
from hh4b_coffea.stats.likelihood.binned import Data, Likelihood
from hh4b_coffea.stats.limits import limits
from hh4b_coffea.stats.minimiser import minimise
from hh4b_coffea.stats.model import Channel, FitModel
from hh4b_coffea.stats.processes import Effect, Process
from hh4b_coffea.stats.signals import MU, SignalComponent
from hh4b_coffea.stats.toys.cls import ToySettings, ToyTests, draw_toys, from_toys
from hh4b_coffea.stats.toys.ensembles import Ensemble
from hh4b_coffea.stats.toys.look_elsewhere import BinnedBackground, GlobalTest, discoveries
from hh4b_coffea.work.tasks import SERIAL
from tests.support.fit_cases import in_pyhf, two_years, unblinded


def counting(background, signal, observed=None, error=0.0):
    background, signal = np.atleast_1d(np.float64(background)), np.atleast_1d(np.float64(signal))
    effects = {"scale": Effect.relative(error + 0 * background)} if error else {}
    processes = (
        (SignalComponent(Process(signal, 0 * signal)),),
        {"background": Process(background, 0 * background, effects)},
    )
    return FitModel((Channel("SR", np.arange(len(signal) + 1.0)),), *processes).with_data(observed)


def with_a_second_signal(model):
    bump = np.tile([-0.5, 30.0, 8.0, 0.3], 2)
    second = SignalComponent(Process(bump, 0 * bump, {"lumi": model.signal.effects["lumi"]}), "mu_zz")
    return replace(model, components=(second, *model.components))


@pytest.mark.parametrize("model", [two_years(), with_a_second_signal(two_years())], ids=["one", "two"])
def test_many_fits_at_once_agree_with_single_ones(model):
    likelihood = Likelihood(model)
    toys = draw_toys(likelihood, likelihood.parameters.nominal(1.0), 12, np.random.default_rng(0))
    best = Ensemble(likelihood).fit_free(toys, likelihood.parameters.nominal(3.0))
    held = Ensemble(likelihood).fit_held(toys, likelihood.parameters.nominal(3.0))
    assert (best.mu == 0).any()
    for k, data in enumerate(map(Data, *toys)):
        exact = minimise(likelihood, data)
        exact = exact if exact.mu > 0 else minimise(likelihood, data, fixed={MU: 0.0})
        assert (best.mu[k], best.deviance[k]) == pytest.approx((exact.mu, exact.deviance), abs=0.03)
        assert held.deviance[k] == pytest.approx(minimise(likelihood, data, fixed={MU: 3.0}).deviance, abs=0.03)


@pytest.mark.parametrize(("background", "observed"), [(0.3, 0), (1.5, 1), (2.0, 7), (1.0, 25)])
def test_a_counting_experiment_against_poissons_formula(background, observed):
    model = counting(background, 1.0, [observed])
    found, strengths = from_toys(model, limits(model), ToySettings(4000, 0)), np.linspace(0.1, 50, 20_000)

    def exact(count):
        return strengths[np.argmax(poisson.cdf(count, background + strengths) / poisson.cdf(count, background) < 0.05)]

    assert found.limits.observed == pytest.approx(exact(observed), rel=0.03)
    assert found.limits.expected[2] == pytest.approx(exact(poisson.median(background)), rel=0.03)
    expected_p = poisson.sf(observed - 1, background) if observed > background else 0.5
    assert found.p_value == pytest.approx(expected_p, rel=0.15)


@pytest.mark.slow
def test_against_pyhfs_toys():
    model = counting([3.0, 0.8], [1.0, 1.5], [2, 1], error=0.2)
    pdf, data = in_pyhf(model)
    np.random.seed(0)  # noqa: NPY002
    calculator = pyhf.infer.calculators.ToyCalculator(data, pdf, ntoys=300, track_progress=False)
    *_, theirs = calculator.pvalues(calculator.teststatistic(2.0), *calculator.distributions(2.0))
    assert ToyTests(model, ToySettings(4000, 0)).cls(2.0).observed == pytest.approx(float(theirs), abs=0.05)


@pytest.mark.slow
def test_with_many_events_toys_give_the_asymptotic_results():
    model = two_years(scale=10)
    larger = {name: replace(one, nominal=30 * one.nominal) for name, one in model.backgrounds.items()}
    model = unblinded(replace(model, backgrounds=larger), 0.0)
    asymptotic = limits(model)
    found = from_toys(model, asymptotic, ToySettings(1500, 0))
    assert [*found.limits.expected, found.limits.observed] == pytest.approx(
        [*asymptotic.expected, asymptotic.observed], rel=0.1
    )
    assert found == from_toys(model, asymptotic, ToySettings(1500, 0))


def test_the_toys_of_a_scan_are_drawn_about_the_fit_with_no_signal():
    """The data are five times the model, and thin. Toys of one hypothesis alone are the reference."""
    weight = np.full(400, 0.01)
    bins = np.searchsorted([300, 390], np.arange(400), side="right")
    plain = counting([3.0, 0.9, 0.1], [0.0, 0.1, 1.0], [15, 4, 1])
    model = replace(plain, channels=(replace(plain.channels[0], floats=True),))
    q0 = discoveries([model], BinnedBackground(weight, [bins]), ToySettings(4000, 0), SERIAL)[0]

    likelihood = Likelihood(model)
    null = null_fit(likelihood).point
    alone = Ensemble(likelihood).discovery(draw_toys(likelihood, null, 4000, np.random.default_rng(1)), null)
    for least in (0.1, 1, 3):
        assert (q0[1:] > least).mean() == pytest.approx((alone > least).mean(), abs=0.025)


def test_toys_are_common_to_all_hypotheses():
    """Two hypotheses of the same bins are one trial, and two of other events are two."""
    weight, event = np.full(4000, 0.25), np.arange(4000)
    bins = [np.where(event // 200 == k, 1, 0) for k in (0, 0, 1)]
    plain = counting([950.0, 50.0], [0.0, 5.0], [950, 64])
    model = replace(plain, backgrounds={"background": Process(plain.background, 0.25 * plain.background)})
    q0 = discoveries([model] * 3, BinnedBackground(weight, bins), ToySettings(3000, 0), SERIAL)
    assert np.sqrt(q0[0, 0]) == pytest.approx(best_fit(model).significance, rel=1e-3)
    np.testing.assert_array_equal(q0[0], q0[1])
    assert (q0[0, 1:] > 1).mean() == pytest.approx(0.159, abs=0.02)
    assert (q0[:, 1:].max(axis=0) > 1).mean() == pytest.approx(1 - 0.841**2, abs=0.03)
    assert GlobalTest(999, 0, 20).p_value(1e-9) == pytest.approx(2e-8)
    assert GlobalTest(999, 99, 20).p_value(0.02) == 0.1
    assert GlobalTest(999, 99, 2).p_value(0.02) == 0.1  # Toys that reach so far know better than twice the local one.


@pytest.mark.slow
def test_several_strengths_against_pyhf(tmp_path):
    model = with_a_second_signal(two_years())
    model = model.with_data(
        np.random.default_rng(0).poisson(model.expected(2.0) + 1.5 * model.further["mu_zz"].nominal)
    )
    pdf, data = in_pyhf(model)
    found, theirs = best_fit(model), pyhf.infer.mle.fit(data, pdf)
    assert [found.mu, found.pulls["mu_zz"][0]] == pytest.approx(
        [theirs[pdf.config.par_slice(name)][0] for name in ("mu", "mu_zz")], abs=0.03
    )
    assert float(pyhf.infer.hypotest(limits(model).observed, data, pdf)) == pytest.approx(0.05, abs=0.002)
    assert limits(model.with_data(None)).expected[2] > limits(two_years()).expected[2]
    write_for_combine(model, "svb", tmp_path)
    card = (tmp_path / "datacard.txt").read_text()
    assert all(f"mu_zz rateParam SR_2018 {name} 1 [" in card for name in ("other_zz", "other_zz_deficit"))
    assert "deficit_sign rateParam SR_2018 other_zz_deficit -1" in card
