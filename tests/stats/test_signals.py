"""Signals as components, and parameters by name."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import null_space

from hh4b_coffea.stats.best_fit import fit, free_fit
from hh4b_coffea.stats.likelihood.binned import Likelihood
from hh4b_coffea.stats.morphing import can_reach, morphing_matrix, term_values
from hh4b_coffea.stats.processes import Process
from hh4b_coffea.stats.signals import MU, SignalComponent
from tests.support.fit_cases import two_years, unblinded

RANK = np.tile(np.linspace(0, 1, 4), 2)


def two_diagrams(a, b):
    return (b**2 - a * b * RANK) ** 2


TERMS = [{"b": 4}, {"a": 1, "b": 3}, {"a": 2, "b": 2}]
POINTS = [{"a": a, "b": b} for a, b in [(0, 1), (1, 1), (5, 1), (2, 0.5)]]


@given(st.floats(-9, 9), st.floats(-3, 3), st.lists(st.floats(0.01, 100), min_size=4, max_size=4))
def test_any_terms_morph_exactly_whatever_the_samples_errors(a, b, errors):
    weights = term_values(TERMS, {"a": a, "b": b}) @ morphing_matrix(TERMS, POINTS, np.array(errors))
    np.testing.assert_allclose(weights @ [two_diagrams(**point) for point in POINTS], two_diagrams(a, b), atol=1e-6)


def test_no_other_right_sum_of_the_samples_has_less_noise():
    errors = np.array([1, 0.2, 9, 0.5])
    weights = term_values(TERMS, {"a": 3, "b": 1}) @ morphing_matrix(TERMS, POINTS, errors)
    (changes_nothing,) = null_space(np.transpose([term_values(TERMS, point) for point in POINTS])).T
    for step in (-0.01, 0.01):
        assert (weights + step * changes_nothing) ** 2 @ errors**2 > weights**2 @ errors**2


def test_two_samples_reach_only_their_own_ratios():
    assert can_reach(TERMS, POINTS[:2], {"a": 2, "b": 2})
    assert not can_reach(TERMS, POINTS[:2], {"a": 2, "b": 1})


def test_a_component_with_a_strength_of_its_own_is_fitted_under_that_name():
    plain = two_years(scale=10)
    other = 25 * (2 - RANK)
    model = replace(plain, components=(*plain.components, SignalComponent(Process(other, 0 * RANK), "other")))
    best = free_fit(Likelihood(model.with_data(model.expected(2.0) + 0.5 * other)))
    assert (best.values[MU], best.values["other"]) == pytest.approx((2, 1.5), abs=0.01)


def test_a_parameter_is_held_by_its_name():
    likelihood = Likelihood(unblinded(two_years(), 1))
    held = fit(likelihood, fixed={"jes": 1.5, MU: 2.0})
    assert (held.values["jes"], held.mu) == (1.5, 2.0)
    assert held.slope("lumi") == pytest.approx(0, abs=1e-3)
    assert abs(held.slope("jes")) > 0.5
    with pytest.raises(KeyError, match="jer"):
        fit(likelihood, fixed={"jer": 0.0})
