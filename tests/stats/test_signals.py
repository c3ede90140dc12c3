"""Signals as components, and parameters by name."""

import numpy as np
import pytest

from hh4b_coffea.stats.best_fit import fit, free_fit
from hh4b_coffea.stats.likelihood.binned import Likelihood
from hh4b_coffea.stats.morphing import morphing_polynomials
from hh4b_coffea.stats.processes import Process
from hh4b_coffea.stats.signals import MU, SignalComponent
from tests.support.fit_cases import two_years, unblinded

RANK = np.tile(np.linspace(0, 1, 4), 2)


def morphed(truth, terms, points, strength=MU):
    polynomials = morphing_polynomials(terms, points)
    return [
        SignalComponent(Process(truth(**point), 0 * RANK), strength, polynomial)
        for point, polynomial in zip(points, polynomials, strict=True)
    ]


def two_diagrams(a, b):
    return (b**2 - a * b * RANK) ** 2


def one_diagram(c):
    return c**2 * (2 - RANK)


def test_any_terms_morph_exactly_and_modes_with_other_terms_add():
    terms = [{"b": 4}, {"a": 1, "b": 3}, {"a": 2, "b": 2}]
    first = morphed(two_diagrams, terms, [{"a": a, "b": b} for a, b in [(0, 1), (1, 1), (5, 1), (2, 0.5)]])
    second = morphed(one_diagram, [{"c": 2}], [{"c": 1}])
    model = two_years().with_components(first + second).at({"a": -3, "b": 1.2, "c": 2})
    np.testing.assert_allclose(model.signal.nominal, two_diagrams(-3, 1.2) + one_diagram(2))
    np.testing.assert_allclose(model.at({"c": 0}).signal.nominal, two_diagrams(-3, 1.2))


def test_a_component_with_a_strength_of_its_own_is_fitted_under_that_name():
    plain = two_years(scale=10)
    model = plain.with_components(morphed(one_diagram, [{"c": 2}], [{"c": 1}], "other")).at({"c": 5})
    assert model.signal is plain.signal
    best = free_fit(Likelihood(model.with_data(model.expected(2.0) + 0.5 * one_diagram(5))))
    assert (best.values[MU], best.values["other"]) == pytest.approx((2, 1.5), abs=0.01)


def test_a_parameter_is_held_by_its_name():
    likelihood = Likelihood(unblinded(two_years(), 1))
    held = fit(likelihood, fixed={"jes": 1.5, MU: 2.0})
    assert (held.values["jes"], held.mu) == (1.5, 2.0)
    assert held.slope("lumi") == pytest.approx(0, abs=1e-3)
    assert abs(held.slope("jes")) > 0.5
    with pytest.raises(KeyError, match="jer"):
        fit(likelihood, fixed={"jer": 0.0})
