"""How a nuisance parameter θ scales a bin: as pyhf's ``normsys`` does by default (HistFactory's code 4).

The factor is up^θ above 1 and down^−θ below −1. Between them lies the polynomial of degree six that is 1 at zero and
meets both with two continuous derivatives.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from hh4b_coffea.arrays import FloatArray, IntArray

# Derivative d of θ to the power n is _PREFACTORS[n − 1, d] × θ to the power _EXPONENTS[n − 1, d].
_POWERS = np.arange(1, 7)
_PREFACTORS = np.stack([np.ones(6), _POWERS, _POWERS * (_POWERS - 1)], axis=1)
_EXPONENTS = np.maximum(_POWERS[:, None] - np.arange(3), 0)


def _monomials(theta: FloatArray) -> FloatArray:
    """θ to θ⁶, each with its first two derivatives: (parameters, 6, 3)."""
    return _PREFACTORS * np.vander(theta, 7, increasing=True)[:, _EXPONENTS]


# From a polynomial's value and two derivatives at +1 and at −1, to its six coefficients.
_ENDS_TO_COEFFICIENTS = np.linalg.inv(np.concatenate(_monomials(np.array([1.0, -1.0])), axis=1))


class LogFactors(NamedTuple):
    """The logarithm of each factor, and its first two derivatives in θ."""

    value: FloatArray
    slope: FloatArray
    curvature: FloatArray


class Interpolation:
    """Many factors at any θ, from those at +1 (``up``) and at −1 (``down``).

    ``owners`` says for each factor which θ moves it. Most θ leave most bins alone, and those factors need not be here.
    """

    def __init__(self, up: FloatArray, down: FloatArray, owners: IntArray, thetas: int) -> None:
        log_slope_above = np.log(up)
        log_slope_below = -np.log(down)
        at_plus_one = [up - 1, up * log_slope_above, up * log_slope_above**2]
        at_minus_one = [down - 1, down * log_slope_below, down * log_slope_below**2]
        coefficients = np.stack(at_plus_one + at_minus_one, axis=-1) @ _ENDS_TO_COEFFICIENTS
        # A row for each factor, with its six coefficients in the columns of its own θ's six powers.
        columns = 6 * owners[:, None] + np.arange(6)
        row_starts = 6 * np.arange(len(up) + 1)
        self._coefficients = csr_array((coefficients.ravel(), columns.ravel(), row_starts), (len(up), 6 * thetas))
        self._owners = owners

    def __call__(self, theta: FloatArray) -> LogFactors:
        inside = np.clip(theta, -1, 1)
        change, first_derivative, second_derivative = (self._coefficients @ _monomials(inside).reshape(-1, 3)).T
        factor = 1 + change
        slope = first_derivative / factor
        curvature = second_derivative / factor - slope**2
        # At ±1 the logarithm has no curvature left, so it carries on in a straight line.
        value = np.log1p(change) + (theta - inside)[self._owners] * slope
        return LogFactors(value, slope, curvature)
