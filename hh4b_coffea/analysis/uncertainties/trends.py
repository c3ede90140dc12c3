"""A model's relative error as a few trends along a variable, and how large each is in some events."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, ndtri

from hh4b_coffea.arrays import FloatArray

# By their keys in the summary and in the names of nuisance parameters.
TREND_TITLES = {"yield": "yield", "slope": "slope", "tail": "top 5%", "tip": "top 0.5%"}
TERMS = tuple(TREND_TITLES)
# Where the top 5% and the top 0.5% of the background begin, as normal scores.
_STEPS, _STEP_WIDTH = (1.645, 2.576), 0.25


def _raw(z: FloatArray, curved: bool) -> FloatArray:
    further = [(z**2 - 1) / np.sqrt(2)] if curved else [expit((z - step) / _STEP_WIDTH) for step in _STEPS]
    return np.array([np.ones(len(z)), z, *further])


@dataclass(frozen=True)
class Trends:
    """Functions of an event's rank in a predicted background: a constant, a slope, and two bounded steps.

    Each has the earlier ones taken out, so their sizes can be measured one by one. ``squares`` are their mean squares.
    """

    knots: FloatArray
    scores: FloatArray
    mixing: FloatArray
    squares: FloatArray
    curved: bool

    @classmethod
    def of(cls, values: FloatArray, weight: FloatArray, curved: bool = False) -> "Trends":
        """With ``curved`` a parabola stands in place of the steps."""
        knots, which = np.unique(values, return_inverse=True)
        share = np.bincount(which, weight) / weight.sum()
        scores = ndtri(np.clip(np.cumsum(share) - share / 2, 1e-3, 1 - 1e-3))
        raw = _raw(scores, curved)
        products, mixing = (raw * share) @ raw.T, np.eye(len(raw))
        squares = np.ones(len(raw))
        for k in range(len(raw)):
            for earlier in range(k):
                mixing[k] -= (mixing[k] @ products @ mixing[earlier]) / squares[earlier] * mixing[earlier]
            squares[k] = mixing[k] @ products @ mixing[k]
            if squares[k] < 1e-7:  # A variable of a few values has no room for this trend.
                mixing[k], squares[k] = 0.0, 1.0
        return cls(knots, scores, mixing, squares, curved)

    def __call__(self, values: FloatArray) -> FloatArray:
        """(trends, events)."""
        order, scores = np.argsort(values), np.empty(len(values))  # In order, the search among the knots is quick.
        scores[order] = np.interp(values[order], self.knots, self.scores)
        return self.mixing @ _raw(scores, self.curved)

    def sizes(self, shapes: FloatArray, weight: FloatArray, reference: FloatArray) -> FloatArray:
        """Weights over ``reference``, less one, on the same events: in yield, and then in shape at equal yields."""
        return self.compare(shapes @ weight, shapes @ reference)

    def compare(self, sums: FloatArray, reference: FloatArray) -> FloatArray:
        """The same from Σ w × trend, whose first element is the yield."""
        shape = (sums[1:] / sums[0] - reference[1:] / reference[0]) / self.squares[1:]
        return np.append(sums[0] / reference[0] - 1, shape)

    def noise(self, events: float) -> FloatArray:
        """The variance of each size, from so many events of equal weight."""
        return 1 / (max(events, 1.0) * self.squares)

    def own_noise(self, shapes: FloatArray, weight: FloatArray) -> FloatArray:
        """The same from weighted events."""
        return shapes**2 @ weight**2 / (weight.sum() * self.squares) ** 2
