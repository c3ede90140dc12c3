"""How a nuisance parameter θ scales a bin: as pyhf's ``normsys`` does by default (HistFactory's code 4).

The factor is up^θ above 1 and down^−θ below −1. Between them lies the polynomial of degree six that is 1 at zero and
meets both with two continuous derivatives.
"""

from typing import NamedTuple

import numpy as np

from hh4b_coffea.arrays import FloatArray

_POWERS = np.arange(1, 7)
_FACTORS = np.stack([np.ones(6), _POWERS, _POWERS * (_POWERS - 1)], axis=1)
_EXPONENTS = np.maximum(_POWERS[:, None] - np.arange(3), 0)


def _monomials(theta: FloatArray) -> FloatArray:
    """θ to θ⁶ with their first two derivatives: (parameters, 6, 3)."""
    return _FACTORS * theta[:, None, None] ** _EXPONENTS


_FROM_ENDS = np.linalg.inv(np.concatenate(_monomials(np.array([1.0, -1.0])), axis=1))


class LogFactors(NamedTuple):
    """The logarithm of each factor, and its first two derivatives in θ. Each is (parameters, bins)."""

    value: FloatArray
    slope: FloatArray
    curvature: FloatArray


class Interpolation:
    def __init__(self, up: FloatArray, down: FloatArray) -> None:
        """Each is (parameters, bins)."""
        above, below = np.log(up), -np.log(down)
        ends = [up - 1, up * above, up * above**2, down - 1, down * below, down * below**2]
        self.coefficients = np.stack(ends, axis=-1) @ _FROM_ENDS

    def __call__(self, theta: FloatArray) -> LogFactors:
        inside = np.clip(theta, -1, 1)
        change, first, second = (self.coefficients @ _monomials(inside)).transpose(2, 0, 1)
        slope = first / (1 + change)
        # At ±1 the logarithm has no curvature left, so it carries on in a straight line.
        value = np.log1p(change) + (theta - inside)[:, None] * slope
        return LogFactors(value, slope, second / (1 + change) - slope**2)
