"""Morphing: a signal at any couplings, as a weighted sum of samples that were simulated at a few.

Every bin's yield is a polynomial in the couplings, whose terms the theory gives. The samples fix its coefficients,
and these are linear in the samples' yields. So the weight of each sample is itself a polynomial with those terms.
"""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from hh4b_coffea.arrays import FloatArray

# The value of each coupling, by its name.
CouplingValues = Mapping[str, float]
# A product of couplings, as the power of each: {"a": 2, "b": 1} is a² b, and {} is 1.
PolynomialTerm = Mapping[str, int]

_ROUNDING = 1e-10  # Relative to the largest singular value.


def term_values(terms: Sequence[PolynomialTerm], couplings: CouplingValues) -> FloatArray:
    """The value of each term at these couplings."""
    return np.array([math.prod(couplings[name] ** power for name, power in term.items()) for term in terms], float)


def _terms_by_sample(terms: Sequence[PolynomialTerm], simulated_at: Sequence[CouplingValues]) -> FloatArray:
    return np.reshape([term_values(terms, couplings) for couplings in simulated_at], (-1, len(terms)))


def morphing_matrix(
    terms: Sequence[PolynomialTerm], simulated_at: Sequence[CouplingValues], errors: FloatArray
) -> FloatArray:
    """(terms, samples). The ``term_values`` at any couplings, times this, are the samples' weights. Some are negative.

    With more samples than terms this is a least-squares fit, in which each counts by the inverse square of its error.
    Of all the sums that are right on average, that has the least noise.
    """
    scaled = _terms_by_sample(terms, simulated_at) / errors[:, None]
    return np.linalg.pinv(scaled, _ROUNDING) / errors


def can_reach(
    terms: Sequence[PolynomialTerm], simulated_at: Sequence[CouplingValues], couplings: CouplingValues
) -> bool:
    """Whether some weighted sum of the samples is the signal at these couplings."""
    wanted = term_values(terms, couplings)
    weights = wanted @ morphing_matrix(terms, simulated_at, np.ones(len(simulated_at)))
    reached = weights @ _terms_by_sample(terms, simulated_at)
    return bool(np.abs(reached - wanted).max() <= 1e-7 * np.abs(wanted).max())
