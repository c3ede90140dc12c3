"""The first two derivatives of −ln L at a point, and Newton's step from there.

A fit may have a thousand parameters, but it has only about a hundred bins. So the Hessian is kept as the thin matrices
that it is a product of, and a large fit never multiplies them out.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.linalg.lapack import dposv
from scipy.sparse.linalg import LinearOperator, cg

from hh4b_coffea.arrays import FloatArray, IntArray

# With more parameters, iterating is quicker than factorising the Hessian.
_MOST_FOR_A_DIRECT_STEP = 200
_MOST_ITERATIONS = 12
_STEP_TOLERANCE = 1e-3
# In the first guess at a large fit's step, each parameter has at least this share of its curvature to itself.
_LEAST_DIAGONAL = 1e-7


class FitError(ArithmeticError):
    """A fit that has no answer."""


@dataclass(frozen=True)
class Curvature:
    """The symmetric matrix diag(``diagonal``) + J diag(``weights``) Jᵀ. J is ``slopes``: a row for each parameter."""

    diagonal: FloatArray
    slopes: FloatArray
    weights: FloatArray

    def matrix(self) -> FloatArray:
        """All its entries."""
        matrix = (self.slopes * self.weights) @ self.slopes.T
        matrix[np.diag_indices_from(matrix)] += self.diagonal
        return matrix

    def times(self, vector: FloatArray) -> FloatArray:
        """Its product with a vector."""
        return self.diagonal * vector + self.slopes @ (self.weights * (vector @ self.slopes))

    def inverse(self, free: IntArray) -> LinearOperator:
        """Nearly the inverse for the ``free`` parameters, by Woodbury's identity. No weight may be negative."""
        slopes = self.slopes[free] * np.sqrt(self.weights)
        diagonal = np.maximum(self.diagonal[free], _LEAST_DIAGONAL * np.einsum("pb,pb->p", slopes, slopes))
        if not diagonal.min() > 0:
            raise FitError("the data do not determine every parameter")
        scaled = slopes / diagonal[:, None]
        among_the_bins = cho_factor(np.eye(len(self.weights)) + slopes.T @ scaled, check_finite=False)

        def solve(vector: FloatArray) -> FloatArray:
            return vector / diagonal - scaled @ cho_solve(among_the_bins, vector @ scaled, check_finite=False)

        return LinearOperator((len(free), len(free)), solve, dtype=float)


@dataclass(frozen=True)
class Expansion:
    """The ``gradient`` of −ln L, and its Hessian in three parts.

    - ``first_order`` is the Hessian if the counts were linear in the parameters.
    - ``second_order`` is what their curvature adds where the model misses the data.
    - ``mixed`` is the same for each strength and any other parameter: a row for each strength. Those come first.

    The ``information`` stands in for the Hessian far from the minimum, as it is never indefinite.
    """

    gradient: FloatArray
    first_order: Curvature
    second_order: Curvature
    mixed: FloatArray
    information: Curvature

    @cached_property
    def hessian(self) -> FloatArray:
        """All its entries."""
        hessian = self.first_order.matrix() + self.second_order.matrix()
        strengths = len(self.mixed)
        hessian[:strengths] += self.mixed
        hessian[:, :strengths] += self.mixed.T
        return hessian

    def _hessian_times(self, vector: FloatArray) -> FloatArray:
        strengths = len(self.mixed)
        product = self.first_order.times(vector) + self.second_order.times(vector) + vector[:strengths] @ self.mixed
        product[:strengths] += self.mixed @ vector
        return product

    def solve(self, free: IntArray, right_side: FloatArray) -> FloatArray:
        """The inverse Hessian of the ``free`` parameters, times the right side. If need be, the information."""
        _, solution, failed = dposv(self.hessian[free][:, free], right_side)
        if failed:
            _, solution, failed = dposv(self.information.matrix()[free][:, free], right_side)
        if failed:
            raise FitError("the data do not determine every parameter")
        return solution

    def newton_step(self, free: IntArray) -> FloatArray:
        """The step of the ``free`` parameters to the minimum of this expansion."""
        downhill = -self.gradient[free]
        if len(free) <= _MOST_FOR_A_DIRECT_STEP:
            return self.solve(free, downhill)

        def hessian_times(step: FloatArray) -> FloatArray:
            whole = np.zeros(len(self.gradient))
            whole[free] = step
            return self._hessian_times(whole)[free]

        guess = self.information.inverse(free)
        hessian = LinearOperator(guess.shape, hessian_times, dtype=float)
        step, _ = cg(hessian, downhill, rtol=_STEP_TOLERANCE, maxiter=_MOST_ITERATIONS, M=guess)
        # Where the Hessian is indefinite, its step may lead uphill or hardly anywhere.
        by_the_information = guess @ downhill
        return step if step @ downhill > 0.1 * by_the_information @ downhill else by_the_information
