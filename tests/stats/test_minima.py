"""Every fit ends in the lowest minimum, whatever the two sides of its systematics do."""

from contextlib import suppress
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pyhf
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from scipy import optimize

from hh4b_coffea.analysis.fit.couplings.planes import PlaneRequest
from hh4b_coffea.stats.likelihood.binned import Likelihood
from hh4b_coffea.stats.likelihood.expansion import FitError
from hh4b_coffea.stats.limits import limits
from hh4b_coffea.stats.minimiser import descend, minimise
from hh4b_coffea.stats.processes import Effect
from hh4b_coffea.stats.signals import MU
from tests.support.fit_cases import in_pyhf, two_years


def with_effects(model, **effects):
    return model.with_signal(replace(model.signal, effects=effects))


def rate(up, down):
    return Effect(np.full(8, up), np.full(8, down))


def lopsided(rng):
    """Four systematics of any size and shape, on any processes. Their sides are equal, nearly so, or unrelated."""
    model = two_years(floats=rng.random() < 0.5)
    processes = [model.signal, *model.backgrounds.values()]
    effects = [dict(one.effects) for one in processes]
    for name in "abcd":
        likeness = rng.choice([1, 1, 0.9, 0.5, 0, -0.5])
        for k in rng.choice(3, rng.integers(1, 3), replace=False):
            size = rng.choice([0.03, 0.1, 0.4]) / (3 if k == 1 else 1)
            up, other = size * (rng.normal(size=(2, 1)) + rng.choice([0, 1]) * rng.normal(size=(2, 8)))
            effects[k][name] = Effect.of(np.exp(up), np.exp(likeness * up + (1 - abs(likeness)) * other))
    signal, *backgrounds = (replace(one, effects=own) for one, own in zip(processes, effects, strict=True))
    return replace(model.with_signal(signal), backgrounds=dict(zip(model.backgrounds, backgrounds, strict=True)))


def shortfall(seed, starts=15):
    """How much lower than our minimum any of many starts leads."""
    rng = np.random.default_rng(seed)
    model = lopsided(rng)
    likelihood = Likelihood(model)
    truth = likelihood.parameters.nominal(rng.choice([0, 5]))
    truth[likelihood.parameters.thetas] = rng.normal(size=len(model.nuisances))
    data = likelihood.data._replace(counts=rng.poisson(likelihood.expected(truth)) + 0.0)
    fixed = {MU: rng.uniform(0, 15)} if rng.random() < 0.7 else {}
    start = likelihood.parameters.nominal()
    ours, lowest = minimise(likelihood, data, start, fixed).deviance, np.inf
    for _ in range(starts):
        start[likelihood.parameters.thetas] = rng.normal(0, 1.5, len(model.nuisances))
        with suppress(FitError):  # A wild start may be too far from any minimum.
            lowest = min(lowest, descend(likelihood, data, start, fixed).deviance)
    assert np.isfinite(lowest)
    return ours - lowest


@pytest.mark.slow
@example(262)
@example(394)
@example(1909)
@given(st.integers(0, 2**32 - 1))
def test_no_start_leads_lower(seed):
    assert shortfall(seed) < 1e-3


def test_equal_sides_give_the_limit_of_a_one_sided_systematic():
    equal, nearly, none = (
        limits(with_effects(two_years(), a=rate(*sides))) for sides in ((0.8, 0.8), (0.8, 0.8001), (1, 1))
    )
    np.testing.assert_allclose(equal.expected, nearly.expected, rtol=1e-3)
    assert equal.expected[2] > 1.05 * none.expected[2]


@pytest.mark.slow
def test_the_minimum_beside_a_saddle_is_that_of_a_global_search_in_pyhf():
    model = with_effects(two_years(), a=rate(0.8, 0.8))
    pdf, data = in_pyhf(model)
    likelihood, mu = Likelihood(model), 8.0
    place = pdf.config.par_slice("a").start

    def twice_nll(theta):
        start, fixed = pdf.config.suggested_init(), pdf.config.suggested_fixed()
        start[place], fixed[place] = theta, True
        return pyhf.infer.mle.fixed_poi_fit(mu, data, pdf, start, fixed_params=fixed, return_fitted_val=True)[1]

    scanned = optimize.minimize_scalar(twice_nll, bounds=(0, 3), options={"xatol": 0.02})
    ours = minimise(likelihood, likelihood.data, fixed={MU: mu})
    on_the_saddle = descend(likelihood, likelihood.data, fixed={MU: mu})
    assert on_the_saddle.deviance - ours.deviance == pytest.approx(twice_nll(0) - scanned.fun, abs=0.01)
    assert on_the_saddle.deviance - ours.deviance > 0.2
    by_default = pyhf.infer.mle.fixed_poi_fit(mu, data, pdf, return_fitted_val=True)[1]
    assert by_default == pytest.approx(scanned.fun, abs=0.01)


def test_a_plane_is_fitted_where_the_signal_would_empty_a_bin_that_saw_nothing():
    model = two_years()
    signal = replace(model.signal, nominal=np.where(np.arange(8) == 3, -0.99 * model.background, 40.0))
    counts = np.where(np.arange(8) == 3, 0, np.rint(model.background))
    at_any_couplings = SimpleNamespace(at=lambda couplings: model.with_signal(signal), datasets={"observed": counts})
    (deviance,) = PlaneRequest(at_any_couplings, ("kappa_v", "kappa_2v")).deviances((2, 2))
    likelihood = Likelihood(model.with_signal(signal).with_data(counts))
    assert 0 < deviance < likelihood.deviance(likelihood.parameters.nominal(1), likelihood.data)
