"""A variable as its *normal score*: its rank among some events, as the quantile of a unit Gaussian.

That has no unit and no long tail, whatever the variable. Equal values share their middle rank, so counts and flags need
no care. A missing value is the lowest of all, just as a filler such as −999 is.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from hh4b_coffea.arrays import Array, FloatArray

MISSING = -np.inf  # What stands for NaN within the package, since it can be sorted and compared.
# The shares of the events below the values whose scores are kept. Between those, the score is a straight line.
_SHARES = np.concatenate([[0], ndtr(np.linspace(-3.5, 3.5, 29)), [1]])


def with_missing_lowest(values: Array) -> FloatArray:
    """The values as floats, with ``MISSING`` for NaN."""
    return np.where(np.isnan(values), MISSING, values.astype(float))


def _knots(ordered: FloatArray) -> FloatArray:
    """The values at the usual shares, each with its two neighbours, so that no line bridges the gap beside a filler."""
    at_shares = ordered[np.round(_SHARES * (len(ordered) - 1)).astype(int)]
    distinct = np.unique(ordered)
    places = np.searchsorted(distinct, at_shares)
    with_neighbours = np.concatenate([places - 1, places, places + 1])
    return distinct[np.unique(np.clip(with_neighbours, 0, len(distinct) - 1))]


class NormalScore(NamedTuple):
    """The score of the variable of this ``name``.

    Attributes:
        knots: Some of its values, in rising order. The first may be ``MISSING``.
        scores: The score of each.
    """

    name: str
    knots: FloatArray
    scores: FloatArray

    @classmethod
    def of(cls, name: str, values: Array) -> "NormalScore":
        """By the ranks among these values, of which there must be at least one."""
        ordered = np.sort(with_missing_lowest(values))
        knots = _knots(ordered)
        middle_ranks = (np.searchsorted(ordered, knots, "left") + np.searchsorted(ordered, knots, "right")) / 2
        return cls(name, knots, ndtri(middle_ranks / len(ordered)))

    @property
    def lowest_share(self) -> float:
        """The share of the events that have the very lowest value."""
        return float(2 * ndtr(self.scores[0]))

    def __call__(self, values: Array) -> FloatArray:
        """The scores of any values. One beyond the knots has that of the nearest."""
        is_a_number = np.isfinite(self.knots)
        if not is_a_number.any():
            return np.zeros(len(values))
        between_knots = np.interp(values, self.knots[is_a_number], self.scores[is_a_number])
        return np.where(values > MISSING, between_knots, self.scores[0])
