"""How much of a weighted sample lies above any cut on one variable."""

import copy
from typing import NamedTuple

import numpy as np

from hh4b_coffea.arrays import FloatArray


class SumsAbove(NamedTuple):
    """For each cut: Σ w and Σ w² of the events at or above it."""

    weights: FloatArray
    squares: FloatArray


class BinContent(NamedTuple):
    """Σ w and Σ w² of the events in one bin."""

    total: float
    variance: float


def _sums_from_the_top(weight: FloatArray) -> FloatArray:
    """For each place, the sum from there to the end. A last entry of zero serves cuts above every event."""
    return np.append(np.cumsum(weight[::-1])[::-1], 0.0)


class Spectrum:
    """Weighted values, as the sums of those at or above any cut. Only ranks matter, so crowded scores do no harm.

    ``values`` are in rising order, and ``total`` is the sum of all their weights.
    """

    def __init__(self, values: FloatArray, weight: FloatArray) -> None:
        order = np.argsort(values, kind="stable")
        sorted_weight = np.asarray(weight, float)[order]
        self.values = np.asarray(values, float)[order]
        self._sums = _sums_from_the_top(sorted_weight)
        self._squares = _sums_from_the_top(sorted_weight**2)

    @property
    def total(self) -> float:
        return float(self._sums[0])

    @property
    def effective_events(self) -> float:
        """How many events of equal weight would have the same statistical power."""
        return self.total**2 / self._squares[0] if self._squares[0] else 0.0

    def without_deficit(self) -> "Spectrum":
        """A copy in which a lower cut never keeps less. It is for a net signal, whose low end may be negative.

        Below the cut that keeps the most, nothing more is added, or taken away.
        """
        rising = copy.copy(self)
        rising._sums = np.maximum.accumulate(self._sums[::-1])[::-1]
        return rising

    def above(self, cuts: FloatArray) -> SumsAbove:
        """What each of these cuts keeps."""
        first_kept = np.searchsorted(self.values, cuts)
        return SumsAbove(self._sums[first_kept], self._squares[first_kept])

    def between(self, low: float, high: float) -> BinContent:
        """What lies from ``low`` up to, but not including, ``high``."""
        weights, squares = self.above(np.array([low, high]))
        return BinContent(weights[0] - weights[1], squares[0] - squares[1])

    def cuts_keeping(self, sums: FloatArray) -> FloatArray:
        """The highest cuts that keep at least these sums of weights."""
        # Negative weights can make the sum fall as the cut is lowered, and a search needs it to rise.
        kept_from_the_top = np.maximum.accumulate(self._sums[-2::-1])
        places = np.searchsorted(kept_from_the_top, sums)
        return self.values[::-1][np.minimum(places, len(self.values) - 1)]
