"""A model's relative error as a few trends along a variable, and how large each is in some events."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, ndtri

from hh4b_coffea.arrays import FloatArray

# By their keys in the summary and in the names of nuisance parameters.
TREND_TITLES = {"yield": "yield", "slope": "slope", "tail": "top 5%", "tip": "top 0.5%"}
TREND_NAMES = tuple(TREND_TITLES)
_STEPS = (1.645, 2.576)  # The z at which the top 5% and the top 0.5% of the background begin.
_STEP_WIDTH = 0.25
_OUTERMOST_SHARE = 1e-3  # So much at each end shares one z, which would otherwise grow without bound.
_LEAST_SQUARE = 1e-7


# From each event's z to (trends, events), before those are made uncorrelated.
RawTrends = Callable[[FloatArray], FloatArray]


def slope_and_steps(z: FloatArray) -> FloatArray:
    """The usual trends: a constant, a slope, and two smooth steps near the top."""
    steps = [expit((z - step) / _STEP_WIDTH) for step in _STEPS]
    return np.array([np.ones(len(z)), z, *steps])


def slope_and_parabola(z: FloatArray) -> FloatArray:
    """A constant, a slope and a curvature, which the summary gives for the inner CR."""
    return np.array([np.ones(len(z)), z, (z**2 - 1) / np.sqrt(2)])


def _gram_schmidt(products: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The matrix that makes functions with these mean ``products`` orthogonal, and their mean squares then."""
    mixing = np.eye(len(products))
    squares = np.ones(len(products))
    for trend in range(len(products)):
        for earlier in range(trend):
            overlap = mixing[trend] @ products @ mixing[earlier]
            mixing[trend] -= overlap / squares[earlier] * mixing[earlier]
        squares[trend] = mixing[trend] @ products @ mixing[trend]
        if squares[trend] < _LEAST_SQUARE:  # A variable of a few values has no room for this trend.
            mixing[trend] = 0.0
            squares[trend] = 1.0
    return mixing, squares


@dataclass(frozen=True)
class Trends:
    """A few functions of a variable, such as a constant and a slope.

    They depend on it only through z, which is an event's percentile in a predicted background, as a Gaussian quantile.
    Each has the earlier ones taken out, so their sizes can be measured one by one.

    Attributes:
        knots: The variable's distinct values in that background, in rising order.
        z: That of each knot.
        mixing: The matrix that takes the earlier trends out of each.
        squares: Each trend's mean square over the background.
        raw: The functions before that.
    """

    knots: FloatArray
    z: FloatArray
    mixing: FloatArray
    squares: FloatArray
    raw: RawTrends

    @classmethod
    def of(cls, values: FloatArray, weight: FloatArray, raw: RawTrends = slope_and_steps) -> "Trends":
        """The trends of a background with these values."""
        knots, knot_of_event = np.unique(values, return_inverse=True)
        share = np.bincount(knot_of_event, weight) / weight.sum()
        share_below = np.cumsum(share) - share / 2
        z = ndtri(np.clip(share_below, _OUTERMOST_SHARE, 1 - _OUTERMOST_SHARE))
        at_knots = raw(z)
        mixing, squares = _gram_schmidt((at_knots * share) @ at_knots.T)
        return cls(knots, z, mixing, squares, raw)

    def __call__(self, values: FloatArray) -> FloatArray:
        """(trends, events): their "shapes", at these values of the variable."""
        order = np.argsort(values)  # In order, the search among the knots is quick.
        z = np.empty(len(values))
        z[order] = np.interp(values[order], self.knots, self.z)
        return self.mixing @ self.raw(z)

    def compare(self, sums: FloatArray, reference: FloatArray) -> FloatArray:
        """Each trend's size in one sample over another, less one. Each sample is given as its Σ w × trend.

        The first size is that of the yield. The others are of the shape, at equal yields.
        """
        yield_excess = sums[0] / reference[0] - 1
        shift_of_means = sums[1:] / sums[0] - reference[1:] / reference[0]
        return np.append(yield_excess, shift_of_means / self.squares[1:])

    def variance_of_count(self, events: float) -> FloatArray:
        """The variance of each size, from so many events of equal weight."""
        return 1 / (max(events, 1.0) * self.squares)

    def variance_of_weighted(self, shapes: FloatArray, weight: FloatArray) -> FloatArray:
        """The variance of each size, from events with these ``shapes`` and weights."""
        return shapes**2 @ weight**2 / (weight.sum() * self.squares) ** 2
