"""Exact transport between two sets of points, without the matrix of their distances. ``docs/coupling.md`` explains it.

An optimal plan uses no more than one pair for each point. So the problem is solved on a few *kept* pairs, which gives
each row a potential u and each column a potential v. A pair's *reduced cost* is W − u − v. A *scan* then looks among
all pairs for those whose reduced cost is negative, and keeps them too. When it finds none, the plan is optimal.

Start at ``solve``. Nothing but the last scan decides whether a plan is right: all the rest is there for speed.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hh4b_coffea.arrays import FloatArray, IntArray
from hh4b_coffea.background.transport.equal_points import MergedProblem
from hh4b_coffea.background.transport.metric import Partners, PartnerSearch
from hh4b_coffea.background.transport.problem import GAP_LIMIT, Pairs, Round, Solution, TransportProblem, WarmStart
from hh4b_coffea.background.transport.sparse_transport import SparseTransport, integer_masses, staircase
from hh4b_coffea.errors import CertificateError
from hh4b_coffea.work.tasks import Pool

# How many pairs a scan adds for each row, and for each column.
_PER_ROW = 12
_PER_COLUMN = 6
# The first guess comes from one point in _THINNING, unless a side has no more than _TOO_FEW_TO_THIN.
_THINNING = 8
_TOO_FEW_TO_THIN = 400

# Among points of so few numbers, very many pairs are about as good as the best, and all rows favour the same few
# columns. So each row also draws some columns by lot, and keeps the best of those.
_FEW_NUMBERS = 4
_DRAWN = 128
_KEPT_OF_THE_DRAWN = 4
_ROWS_DRAWING_AT_ONCE = 8192

# These are in units of the solver's ``scale``. Cost scaling finds a plan that is optimal to within ε a pair.
_FIRST_EPSILON = 2.0**-5
_ROUGH_EPSILON = 2.0**-11
_LAST_EPSILON = 2.0**-23
_NEAR_MISS = 2.0**-5  # A pair with a lower reduced cost than this is worth keeping.
_DETOUR = 2.0**-3  # One with a higher reduced cost than this is far.
_TOLERANCE = 1e-10

_EPSILON_RATIO = 8  # From one phase of cost scaling to the next.
# Relative gaps, which decide how coarsely the next round starts.
_WIDE_GAP = 0.05
_NARROW_GAP = 0.005
_PROBES = 16  # The rows that tell whether the points lie on a line.
_ATTEMPTS = 6  # How often a quick remedy is tried before a surer one.


def _pairs(partners: Partners, rows: IntArray) -> Pairs:
    """The partners that these rows have found, without the empty places."""
    row, place = np.nonzero(partners.column >= 0)
    return Pairs(rows[row], partners.column[row, place], partners.distance[row, place])


def _thinned(problem: TransportProblem) -> TransportProblem:
    """A few of the points, evenly spaced. Each has some weight, so that neither side can be left with none."""
    some = slice(_THINNING // 2, None, _THINNING)
    x, y, a, b, metric = problem
    return TransportProblem(
        x=np.ascontiguousarray(x[some]),
        y=np.ascontiguousarray(y[some]),
        a=a[some] + 1e-9 * a.max(),
        b=b[some] + 1e-9 * b.max(),
        metric=metric,
    )


class _Floor(NamedTuple):
    """What a scan of every row has proven: W_ij ≥ u_i + v_j, for each pair that it did not keep."""

    u: FloatArray
    v: FloatArray


class _InDoubt(NamedTuple):
    """Rows and columns that between them hold every pair whose reduced cost may be negative."""

    rows: IntArray
    columns: IntArray


@dataclass
class _Solver:
    """The state of one solve.

    Attributes:
        given: The problem, with its points in order of their size.
        pool: For the scans.
        kept: The pairs that are kept so far, the plan on them, and the potentials.
        scale: The distance between two unrelated points.
        floor: That of the last scan of every row, if there has been one.
    """

    given: TransportProblem
    pool: Pool
    kept: SparseTransport
    scale: float
    floor: _Floor | None = None

    @classmethod
    def start(cls, given: TransportProblem, pool: Pool) -> "_Solver":
        """A solver with a first feasible plan, which pairs the points in their order."""
        x, y, a, b, metric = given
        supply, demand = integer_masses(a, b)
        row, column, flow = staircase(supply, demand)
        cost = metric.paired(x, y, row, column)
        kept = SparseTransport(supply, demand, row, column, cost, flow, u=np.zeros(len(x)), v=np.zeros(len(y)))
        some = slice(None, None, 1 + len(row) // 1000)
        unrelated = metric.paired(x, y, row[some], column[some] - 1)
        return cls(given, pool, kept, scale=max(unrelated.mean(), metric.least_scale(x, y), 1e-100))

    @property
    def row_count(self) -> int:
        return len(self.given.x)

    @property
    def column_count(self) -> int:
        return len(self.given.y)

    @property
    def tolerance(self) -> float:
        """How far below zero the simplex method may leave a reduced cost. A scan allows twice that."""
        return _TOLERANCE * self.scale

    @cached_property
    def by_row(self) -> PartnerSearch:
        return self.given.metric.search(self.given.x, self.given.y)

    @cached_property
    def by_column(self) -> PartnerSearch:
        return self.given.metric.search(self.given.y, self.given.x)

    def add_for_rows(self, rows: IntArray, count: int, below: float, hasty: bool = False) -> Partners:
        """Keep each row's ``count`` best pairs, among those whose reduced cost is ``below`` a limit."""
        kept = self.kept
        partners = self.by_row.best(rows, count, self.pool, kept.v, kept.u[rows] + below, hasty)
        kept.add(*_pairs(partners, rows))
        return partners

    def add_for_columns(self, columns: IntArray, count: int, below: float, hasty: bool = False) -> None:
        """The same for columns."""
        kept = self.kept
        partners = self.by_column.best(columns, count, self.pool, kept.u, kept.v[columns] + below, hasty)
        column, row, cost = _pairs(partners, columns)
        kept.add(row, column, cost)

    def add_by_lot(self) -> None:
        """Among points of few numbers, keep each row's best pairs of some that are drawn at random."""
        x, y, _, _, metric = self.given
        if x.shape[1] > _FEW_NUMBERS:
            return
        rng = np.random.default_rng(len(self.kept.cost))
        for rows in np.array_split(np.arange(len(x)), 1 + len(x) // _ROWS_DRAWING_AT_ONCE):
            columns = rng.integers(len(y), size=(len(rows), _DRAWN))
            cost = metric.paired(x, y, np.repeat(rows, _DRAWN), columns.ravel()).reshape(columns.shape)
            best = np.argpartition(cost - self.kept.v[columns], _KEPT_OF_THE_DRAWN)[:, :_KEPT_OF_THE_DRAWN]
            chosen = np.arange(len(rows))[:, None], best
            self.kept.add(np.repeat(rows, _KEPT_OF_THE_DRAWN), columns[chosen].ravel(), cost[chosen].ravel())

    def lies_on_a_line(self) -> bool:
        """Whether the first plan seems optimal, as for points on one line. If so, it takes that plan's potentials.

        Call it before any pair is added. Cost scaling would be slow on a line. The next scan is the proof.
        """
        kept = self.kept
        # Where the plan moves on to a new row and a new column at once, a pair with no flow bridges the two.
        gaps = np.flatnonzero((np.diff(kept.row) > 0) & (np.diff(kept.column) > 0))
        bridge_costs = self.given.metric.paired(self.given.x, self.given.y, kept.row[gaps + 1], kept.column[gaps])
        row = np.insert(kept.row, gaps + 1, kept.row[gaps + 1])
        column = np.insert(kept.column, gaps + 1, kept.column[gaps])
        cost = np.insert(kept.cost, gaps + 1, bridge_costs)

        # Each step along the plan changes the potential of whichever end is new, so that u + v stays the cost.
        u = np.empty(self.row_count)
        v = np.empty(self.column_count)
        u[row] = np.cumsum(np.diff(cost, prepend=0) * np.diff(row, prepend=0))
        v[column] = cost - u[row]
        probes = np.arange(0, self.row_count, 1 + self.row_count // _PROBES)
        violated = self.by_row.best(probes, 1, self.pool, v, u[probes] - self.tolerance, hasty=False).column >= 0
        if violated.any():
            return False
        kept.u = u
        kept.v = v
        return True

    def guess(self) -> None:
        """Take first potentials, and keep the pairs that they favour."""
        if min(self.row_count, self.column_count) > _TOO_FEW_TO_THIN:
            self.kept.v = self._v_from_fewer_points()
        every_row = np.arange(self.row_count)
        partners = self.add_for_rows(every_row, min(_PER_ROW, self.column_count), np.inf, hasty=True)
        self.kept.u = partners.score[:, :3].mean(axis=1)
        times_chosen = np.bincount(partners.column.ravel(), minlength=self.column_count)
        neglected = np.flatnonzero(times_chosen < _PER_COLUMN // 2)
        self.add_for_columns(neglected, _PER_COLUMN, np.inf, hasty=True)
        self.add_by_lot()

    def _v_from_fewer_points(self) -> FloatArray:
        """Solve a thinned problem roughly, and give every column the potential that its best rows there suggest."""
        coarse = _Solver.start(_thinned(self.given), self.pool)
        coarse.guess()
        coarse.settle()
        coarse.scan()
        coarse.settle()
        search = self.given.metric.search(self.given.y, coarse.given.x)
        every_column = np.arange(self.column_count)
        no_threshold = np.full(self.column_count, np.inf)
        partners = search.best(every_column, 3, self.pool, coarse.kept.u, no_threshold, hasty=True)
        return partners.score.mean(axis=1)

    def settle(self) -> None:
        """Find rough potentials, and more partners for points that have too few for their weight."""
        epsilon = _FIRST_EPSILON / 2
        forced_before = np.inf
        for attempt in range(1, _ATTEMPTS + 1):
            forced = self.descend_with_detours(epsilon, epsilon, _PER_ROW * 2**attempt, ignored=_DETOUR)
            few_are_left = forced <= self.row_count // 50
            if few_are_left or forced > forced_before / 2:
                break
            forced_before = forced
        self.descend_with_detours(_FIRST_EPSILON / _EPSILON_RATIO, _ROUGH_EPSILON, 4 * _PER_ROW)

    def descend_with_detours(self, first: float, last: float, count: int, ignored: float = 0.0) -> int:
        """Descend with far pairs made cheap, and find ``count`` partners for each point that then takes one.

        A point with too few partners for its weight would otherwise be forced onto a far pair, and drag the
        potentials around it away from the optimum. A discount up to ``ignored`` does not count as a detour.
        Returns how many rows took one.
        """
        kept = self.kept
        kept.restore_feasibility()
        true_cost = kept.cost
        discount = np.maximum(kept.reduced_costs() - _DETOUR * self.scale, 0)
        kept.cost = true_cost - discount
        self.descend(first, last)
        kept.cost = true_cost
        forced = (discount > ignored * self.scale) & (kept.flow > 0)
        rows = np.unique(kept.row[forced])
        columns = np.unique(kept.column[forced])
        if len(rows):
            affordable = _PER_ROW * (self.row_count + self.column_count) // max(len(rows), len(columns))
            count = min(count, affordable)
            self.add_for_rows(rows, count, _NEAR_MISS * self.scale)
            self.add_for_columns(columns, count, _NEAR_MISS * self.scale)
        return len(rows)

    def descend(self, first: float, last: float) -> None:
        """Scale costs from ε = ``first`` down to ``last``. Pairs far from tight sit out the later phases."""
        epsilon = first
        reach = np.inf
        while epsilon >= last:
            self.kept.refine(epsilon * self.scale, reach * self.scale)
            reach = 8 * epsilon
            epsilon /= _EPSILON_RATIO

    def _in_doubt(self) -> _InDoubt:
        """What a scan must cover, since the potentials have risen above the floor there."""
        every_row = _InDoubt(np.arange(self.row_count), np.arange(0))
        if self.floor is None:
            return every_row
        row_rise = self.kept.u - self.floor.u
        column_rise = self.kept.v - self.floor.v
        # For any t, a pair with row_rise ≤ −t and column_rise ≤ t is still proven. Take the t that leaves the least.
        choices = np.quantile(column_rise, 1 - np.geomspace(1e-6, 0.5, 30))
        shares_left = [(row_rise > -t).mean() + (column_rise > t).mean() for t in choices]
        if min(shares_left) >= 0.6:  # A whole scan then costs little more, and gives a new floor.
            return every_row
        t = choices[np.argmin(shares_left)]
        return _InDoubt(np.flatnonzero(row_rise > -t), np.flatnonzero(column_rise > t))

    def scan(self) -> FloatArray:
        """Keep violated pairs and near misses. Returns by how much each u_i must fall for u + v ≤ W on all pairs."""
        self.add_by_lot()
        rows, columns = self._in_doubt()
        is_whole = len(rows) == self.row_count
        near_miss = _NEAR_MISS * self.scale
        if not is_whole:
            near_miss /= 4
        partners = self.add_for_rows(rows, _PER_ROW, near_miss)
        if len(columns):
            self.add_for_columns(columns, _PER_COLUMN, near_miss)
        if is_whole:
            self.floor = _Floor(partners.score[:, -1].copy(), self.kept.v.copy())
        return np.maximum(-self.kept.least_reduced_costs(), 0)

    def judge(self, excess: FloatArray) -> Round:
        """The plan's cost and its duality gap, given the ``excess`` that a scan has just returned."""
        kept = self.kept
        cost = float((kept.shares() * kept.cost).sum())
        dual_value = (kept.supply * (kept.u - excess)).sum() + (kept.demand * kept.v).sum()
        lower_bound = float(dual_value) / kept.total_mass
        # A plan that costs next to nothing, as between two copies of a sample, is judged against a least cost.
        gap = max(cost - lower_bound, 0.0) / max(cost, 1e-3 * self.scale)
        return Round(cost, gap, pairs=len(kept.cost), violations=int((excess > 2 * self.tolerance).sum()))

    def improve(self, rounds: list[Round], is_exact: bool) -> bool:
        """Solve again on the kept pairs, as finely as the last round warrants. Returns whether that was exactly.

        ``is_exact`` says the same of the solve before. Pivots are dear on a large tree, so the simplex method waits
        until scans have little left to add.
        """
        last = rounds[-1]
        if last.gap > _WIDE_GAP and len(rounds) < _ATTEMPTS:
            self.settle()
            return False
        if last.gap > _NARROW_GAP and len(rounds) < 2 * _ATTEMPTS:
            self.descend_with_detours(_FIRST_EPSILON / _EPSILON_RATIO, _ROUGH_EPSILON, 8 * _PER_ROW)
            return False
        few_pivots_will_do = is_exact and last.violations <= 10 + self.row_count // 20_000
        if not few_pivots_will_do:
            self.descend(_FIRST_EPSILON if last.gap > _NARROW_GAP else _ROUGH_EPSILON, _LAST_EPSILON)
        self.kept.finish(self.tolerance, reach=_ROUGH_EPSILON / 2 * self.scale)
        return True

    def certified(self, excess: FloatArray, rounds: list[Round]) -> Solution:
        """The solution after the last scan. Raises ``CertificateError`` unless that has proven it optimal."""
        kept = self.kept
        gap = rounds[-1].gap
        if not (kept.is_feasible() and gap < GAP_LIMIT):
            raise CertificateError(f"the coupling could not be certified: gap {gap:.3g}, feasible {kept.is_feasible()}")
        share = kept.shares()
        near = (kept.reduced_costs() < _DETOUR * self.scale) | (share > 0)
        pairs = Pairs(kept.row[near], kept.column[near], kept.cost[near])
        return Solution(pairs, share[near], kept.u - excess, kept.v, 2 * self.tolerance, rounds)


def solve(given: TransportProblem, pool: Pool, start: WarmStart | None = None) -> Solution:
    """The optimal plan between points that are sorted by their size."""
    merged = MergedProblem.of(given)
    solution = _solve_distinct(merged.problem, pool, merged.start_from(start) if start else None)
    return merged.for_the_points(solution)


def _solve_distinct(given: TransportProblem, pool: Pool, start: WarmStart | None) -> Solution:
    solver = _Solver.start(given, pool)
    kept = solver.kept
    is_exact = solver.lies_on_a_line()  # Whether the plan is the very best on the pairs that are kept.
    if not is_exact:
        if start is None:
            solver.guess()
        else:
            kept.add(*start.pairs)
            kept.u = start.u
            kept.v = start.v
        solver.settle()

    rounds = []
    while True:
        costs_before = kept.cost
        excess = solver.scan()
        rounds.append(solver.judge(excess))
        violations = rounds[-1].violations
        if is_exact and not violations:
            return solver.certified(excess, rounds)
        if is_exact and np.array_equal(kept.cost, costs_before):
            raise CertificateError(f"the coupling stalled with {violations} events that could be matched better")
        is_exact = solver.improve(rounds, is_exact)
