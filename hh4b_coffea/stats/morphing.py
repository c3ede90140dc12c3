"""Morphing: a signal at any couplings, as a weighted sum of samples that were simulated at a few.

Every bin's yield is a polynomial in the couplings, whose terms the theory gives. The samples fix its coefficients,
and these are linear in the samples' yields. So the weight of each sample is itself a polynomial with those terms.
"""

from collections.abc import Sequence

import numpy as np

from hh4b_coffea.stats.signals import CouplingPolynomial, CouplingValues, PolynomialTerm, term_values


def morphing_polynomials(
    terms: Sequence[PolynomialTerm], simulated_at: Sequence[CouplingValues]
) -> list[CouplingPolynomial]:
    """The weight of each sample, from the couplings that it was ``simulated_at``. Some weights are negative.

    The sum is exact for as many samples as terms, and a least-squares fit for more. The caller sees to it that the
    samples fix every term.
    """
    values_by_sample = np.array([term_values(terms, couplings) for couplings in simulated_at])
    coefficients_by_sample = np.linalg.pinv(values_by_sample).T.tolist()
    return [CouplingPolynomial(tuple(terms), tuple(coefficients)) for coefficients in coefficients_by_sample]
