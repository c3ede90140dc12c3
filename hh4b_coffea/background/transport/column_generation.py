"""Exact transport between two sets of points, without the matrix. ``docs/coupling.md`` explains it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hh4b_coffea.arrays import FloatArray, IntArray
from hh4b_coffea.background.transport.metric import Metric, Partners, PartnerSearch
from hh4b_coffea.background.transport.problem import GAP_LIMIT, Pairs, Round, Solution, TransportProblem, WarmStart
from hh4b_coffea.background.transport.sparse_transport import SparseTransport, integer_masses, staircase
from hh4b_coffea.errors import CertificateError
from hh4b_coffea.work.tasks import Pool

_PER_ROW, _PER_COLUMN = 12, 6
_THINNING, _SMALLEST = 8, 400
# As shares of the distance between two unrelated events: the first, rough and last ε, and the width of a near miss.
_FIRST, _ROUGH, _LAST, _NEAR = 2.0**-5, 2.0**-11, 2.0**-23, 2.0**-5
_FAR_OFF, _CLOSE = 0.05, 0.005  # Gaps that decide how coarsely the next round starts.
_SCALING, _DETOUR, _ATTEMPTS = 8, 2.0**-3, 6


def _pairs(found: Partners, rows: IntArray) -> Pairs:
    row, place = np.nonzero(found.column >= 0)
    return Pairs(rows[row], found.column[row, place], found.distance[row, place])


@dataclass
class _Solver:
    """Points are in order of their size. The last full scan proved a ``floor``: W_ij ≥ U_i + V_j for pairs not kept."""

    x: FloatArray
    y: FloatArray
    metric: Metric
    pool: Pool
    problem: SparseTransport
    scale: float
    floor: tuple[FloatArray, FloatArray] | None = None

    @classmethod
    def start(cls, given: TransportProblem, pool: Pool) -> "_Solver":
        """With a first feasible plan, which pairs the points in their order."""
        x, y, a, b, metric = given
        supply, demand = integer_masses(a, b)
        row, column, flow = staircase(supply, demand)
        cost = metric.paired(x, y, row, column)
        problem = SparseTransport(supply, demand, row, column, cost, flow, np.zeros(len(x)), np.zeros(len(y)))
        some = slice(None, None, 1 + len(row) // 1000)
        unrelated = metric.paired(x, y, row[some], column[some] - 1)
        return cls(x, y, metric, pool, problem, max(unrelated.mean(), metric.least_scale(x, y), 1e-100))

    @cached_property
    def by_row(self) -> PartnerSearch:
        return self.metric.search(self.x, self.y)

    @cached_property
    def by_column(self) -> PartnerSearch:
        return self.metric.search(self.y, self.x)

    def add_for_rows(self, rows: IntArray, count: int, near: float, hasty: bool = False) -> Partners:
        """Add each row's best pairs among those whose reduced cost is below ``near``."""
        problem = self.problem
        found = self.by_row.best(rows, count, self.pool, problem.v, problem.u[rows] + near, hasty)
        problem.add(*_pairs(found, rows))
        return found

    def add_for_columns(self, columns: IntArray, count: int, near: float, hasty: bool = False) -> None:
        problem = self.problem
        found = self.by_column.best(columns, count, self.pool, problem.u, problem.v[columns] + near, hasty)
        column, row, cost = _pairs(found, columns)
        problem.add(row, column, cost)

    def guess(self, a: FloatArray, b: FloatArray) -> None:
        """Take potentials from a thinned-out problem, and the pairs that they favour."""
        problem, thin = self.problem, slice(_THINNING // 2, None, _THINNING)
        if min(len(a), len(b)) > _SMALLEST:
            x, y, a, b = (
                np.ascontiguousarray(z[thin]) for z in (self.x, self.y, a + 1e-9 * a.max(), b + 1e-9 * b.max())
            )
            coarse = _Solver.start(TransportProblem(x, y, a, b, self.metric), self.pool)
            coarse.guess(a, b)
            coarse.settle()
            coarse.scan()
            coarse.settle()
            columns, no_threshold = np.arange(len(self.y)), np.full(len(self.y), np.inf)
            best = self.metric.search(self.y, x).best(columns, 3, self.pool, coarse.problem.u, no_threshold, hasty=True)
            problem.v = best.score.mean(axis=1)
        found = self.add_for_rows(np.arange(len(self.x)), min(_PER_ROW, len(self.y)), np.inf, hasty=True)
        problem.u = found.score[:, :3].mean(axis=1)
        neglected = np.bincount(found.column.ravel(), minlength=len(self.y)) < _PER_COLUMN // 2
        self.add_for_columns(np.flatnonzero(neglected), _PER_COLUMN, np.inf, hasty=True)

    def settle(self) -> None:
        """Find rough potentials, and more partners for events that have too few for their weight."""
        before = np.inf
        for attempt in range(_ATTEMPTS):
            forced = self.with_detours(_FIRST / 2, _FIRST / 2, _PER_ROW << attempt + 1, ignored=_DETOUR)
            if forced <= len(self.x) // 50 or forced > before / 2:
                break
            before = forced
        self.with_detours(_FIRST / _SCALING, _ROUGH, 4 * _PER_ROW)

    def with_detours(self, first: float, last: float, count: int, ignored: float = 0.0) -> int:
        """Descend with far pairs made cheap, and find ``count`` partners for each event that then takes one.

        An event with too few partners for its weight would otherwise be forced onto a far pair, and drag the
        potentials around it away from the optimum. Returns how many rows took a detour.
        """
        problem = self.problem
        problem.restore_feasibility()
        cost, discount = problem.cost, np.maximum(problem.reduced_costs() - _DETOUR * self.scale, 0)
        problem.cost = cost - discount
        self.descend(first, last)
        problem.cost = cost
        forced = (discount > ignored * self.scale) & (problem.flow > 0)
        rows, columns = np.unique(problem.row[forced]), np.unique(problem.column[forced])
        if len(rows):
            count = min(count, _PER_ROW * (len(self.x) + len(self.y)) // max(len(rows), len(columns)))
            self.add_for_rows(rows, count, _NEAR * self.scale)
            self.add_for_columns(columns, count, _NEAR * self.scale)
        return len(rows)

    def descend(self, first: float, last: float) -> None:
        """Scale costs from ε = ``first`` down to ``last``. Pairs far from tight sit out the later phases."""
        epsilon, reach = first, np.inf
        while epsilon >= last:
            self.problem.refine(epsilon * self.scale, reach * self.scale)
            epsilon, reach = epsilon / _SCALING, 8 * epsilon

    def _in_doubt(self) -> tuple[IntArray, IntArray]:
        """Rows and columns that hold every pair for which the floor no longer proves W ≥ u + v."""
        everything = np.arange(len(self.x)), np.arange(0)
        if self.floor is None:
            return everything
        row_rise, column_rise = self.problem.u - self.floor[0], self.problem.v - self.floor[1]
        # If row_rise ≤ −t and column_rise ≤ t, then u + v ≤ U + V ≤ W. Take the t that leaves the least to scan.
        choices = np.quantile(column_rise, 1 - np.geomspace(1e-6, 0.5, 30))
        work = [(row_rise > -t).mean() + (column_rise > t).mean() for t in choices]
        t = choices[np.argmin(work)]
        return (np.flatnonzero(row_rise > -t), np.flatnonzero(column_rise > t)) if min(work) < 0.6 else everything

    def scan(self) -> FloatArray:
        """Add violated pairs and near misses. Returns by how much each u_i must fall for u + v ≤ W on all pairs."""
        problem, (rows, columns) = self.problem, self._in_doubt()
        whole = len(rows) == len(self.x)
        near = _NEAR * self.scale * (1 if whole else 1 / 4)
        found = self.add_for_rows(rows, _PER_ROW, near)
        if len(columns):
            self.add_for_columns(columns, _PER_COLUMN, near)
        if whole:
            self.floor = found.score[:, -1].copy(), problem.v.copy()
        return np.maximum(-problem.least_reduced_costs(), 0)


def solve(given: TransportProblem, pool: Pool, start: WarmStart | None = None) -> Solution:
    """The optimal plan between points that are sorted by their size."""
    solver = _Solver.start(given, pool)
    problem = solver.problem
    tolerance = 1e-10 * solver.scale
    if start is None:
        solver.guess(given.a, given.b)
    else:
        problem.add(*start.pairs)
        problem.u, problem.v = start.u, start.v
    solver.settle()
    total, exact, rounds = float(problem.supply.sum()), False, []
    while True:
        before = problem.cost
        excess = solver.scan()
        share = problem.flow / total
        cost = float((share * problem.cost).sum())
        u = problem.u - excess
        bound = float((problem.supply * u).sum() + (problem.demand * problem.v).sum()) / total
        # A plan that costs next to nothing, as between two copies of a sample, is judged against a floor.
        gap = max(cost - bound, 0.0) / max(cost, 1e-3 * solver.scale)
        violations = int((excess > 2 * tolerance).sum())
        rounds.append(Round(cost, gap, len(share), violations))
        if exact and not violations:
            break
        if exact and np.array_equal(problem.cost, before):
            raise CertificateError(f"the coupling stalled with {violations} events that could be matched better")
        # Pivots are dear on a large tree, so they wait until scans have little left to add.
        if gap > _FAR_OFF and len(rounds) < _ATTEMPTS:
            solver.settle()
            exact = False
        elif gap > _CLOSE and len(rounds) < 2 * _ATTEMPTS:
            solver.with_detours(_FIRST / _SCALING, _ROUGH, 8 * _PER_ROW)
            exact = False
        else:
            if not exact or violations > 10 + len(given.x) // 20_000:
                solver.descend(_FIRST if gap > _CLOSE else _ROUGH, _LAST)
            problem.finish(tolerance, _ROUGH / 2 * solver.scale)
            exact = True
    if not problem.is_feasible() or not gap < GAP_LIMIT:
        raise CertificateError(f"the coupling could not be certified: gap {gap:.3g}, feasible {problem.is_feasible()}")
    near = (problem.reduced_costs() < _DETOUR * solver.scale) | (share > 0)
    pairs = Pairs(problem.row[near], problem.column[near], problem.cost[near])
    return Solution(pairs, share[near], u, problem.v, 2 * tolerance, rounds)
