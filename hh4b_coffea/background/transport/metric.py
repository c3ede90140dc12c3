"""What the coupling and the neighbour search need to know of a distance, and no more."""

from typing import NamedTuple, Protocol

import numpy as np

from hh4b_coffea.arrays import FloatArray, IntArray
from hh4b_coffea.background.events import Events
from hh4b_coffea.work.tasks import Pool

_PAIRS_PER_TASK = 200_000


class Partners(NamedTuple):
    """For each row, k columns in rising order of ``score``, which is the ``distance`` less the column's potential.

    Each is (rows, k). An empty place has the column −1, an infinite distance, and the row's threshold as its score.
    """

    column: IntArray
    distance: FloatArray
    score: FloatArray

    @classmethod
    def none_below(cls, threshold: FloatArray, k: int) -> "Partners":
        """For each row of this ``threshold``, k empty places."""
        shape = len(threshold), k
        return cls(np.full(shape, -1), np.full(shape, np.inf), np.full(shape, threshold[:, None], float))


class PartnerSearch(Protocol):
    """Points x, and the points y among which they seek partners, ready for any number of searches."""

    def best(self, rows: IntArray, k: int, pool: Pool, v: FloatArray, threshold: FloatArray, hasty: bool) -> Partners:
        """For each of ``x[rows]``, the k points of y with the lowest distance less ``v``, if below its ``threshold``.

        A ``hasty`` search is for first guesses. It may miss a few partners, and give a few distances too high.
        """


class Metric(Protocol):
    """A distance between events. It works on *points*: events as rows of numbers. It must be a dataclass."""

    def points(self, events: Events) -> FloatArray:
        """(events, numbers). Each row follows from its own event alone."""

    def sizes(self, points: FloatArray) -> FloatArray:
        """A positive number for each point, in which near points are alike. Batches are dealt in its order."""

    def paired(self, x: FloatArray, y: FloatArray, rows: IntArray, columns: IntArray) -> FloatArray:
        """The distances between ``x[rows]`` and ``y[columns]``, pair by pair."""

    def search(self, x: FloatArray, y: FloatArray) -> PartnerSearch:
        """The search for partners of x among y."""

    def least_scale(self, x: FloatArray, y: FloatArray) -> float:
        """A distance far above rounding errors, by which the solver sets its tolerances if all points are alike."""


def best_partners(x: FloatArray, y: FloatArray, metric: Metric, k: int, pool: Pool) -> Partners:
    """For each point of x, its k nearest points of y."""
    no_threshold = np.full(len(x), np.inf)
    return metric.search(x, y).best(np.arange(len(x)), k, pool, np.zeros(len(y)), no_threshold, hasty=False)


class _Columns(NamedTuple):
    y: FloatArray
    metric: Metric


def _matrix_rows(columns: _Columns, x: FloatArray) -> FloatArray:
    y, metric = columns
    row, column = np.divmod(np.arange(len(x) * len(y)), len(y))
    return metric.paired(x, y, row, column).reshape(len(x), len(y))


def distance_matrix(x: FloatArray, y: FloatArray, metric: Metric, pool: Pool) -> FloatArray:
    """(x, y): the distance of every pair."""
    matrix = np.empty((len(x), len(y)))
    if matrix.size:
        step = max(1, _PAIRS_PER_TASK // len(y))
        starts = range(0, len(x), step)
        blocks = pool.map(_matrix_rows, _Columns(y, metric), [x[start : start + step] for start in starts])
        for start, block in zip(starts, blocks, strict=True):
            matrix[start : start + step] = block
    return matrix
