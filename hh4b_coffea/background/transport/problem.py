"""A transport problem, and what a solver returns for it."""

from typing import NamedTuple

from hh4b_coffea.arrays import FloatArray, IntArray
from hh4b_coffea.background.transport.metric import Metric

GAP_LIMIT = 1e-6  # The largest relative duality gap at which a plan counts as optimal.


class TransportProblem(NamedTuple):
    """Move the weights ``a`` of the points ``x`` onto the weights ``b`` of the points ``y``, at the least cost.

    x gives the rows of a plan, and y its columns. The two totals need not be equal: only the shares count.
    """

    x: FloatArray
    y: FloatArray
    a: FloatArray
    b: FloatArray
    metric: Metric

    def part(self, rows: IntArray, columns: IntArray) -> "TransportProblem":
        """The problem between these points alone."""
        return TransportProblem(self.x[rows], self.y[columns], self.a[rows], self.b[columns], self.metric)


class Pairs(NamedTuple):
    """Some pairs of a row and a column, with the distance of each."""

    row: IntArray
    column: IntArray
    cost: FloatArray


class WarmStart(NamedTuple):
    """The pairs and the potentials of a solution for other weights."""

    pairs: Pairs
    u: FloatArray
    v: FloatArray


class Round(NamedTuple):
    """One scan: the plan's cost, the proven relative gap, the pairs in play, and the rows that could improve."""

    cost: float
    gap: float
    pairs: int
    violations: int


class Solution(NamedTuple):
    """An optimal plan, and its proof.

    Attributes:
        pairs: Those in the plan, or close to it.
        share: Each one's share of the plan, which may be 0.
        u: The rows' potentials.
        v: The columns'. For every pair, u + v is no more than its distance.
        tolerance: How far a pair of the plan may be from having u + v equal to its distance.
        rounds: The solver's progress. The last has the plan's cost and its gap.
    """

    pairs: Pairs
    share: FloatArray
    u: FloatArray
    v: FloatArray
    tolerance: float
    rounds: list[Round]
