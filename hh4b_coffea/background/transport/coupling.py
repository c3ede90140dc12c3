"""The optimal coupling between two samples of events, solved whole or in batches."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from hh4b_coffea.arrays import FloatArray, IntArray
from hh4b_coffea.background.transport.column_generation import solve
from hh4b_coffea.background.transport.dense import solve_dense
from hh4b_coffea.background.transport.problem import Pairs, Round, Solution, TransportProblem, WarmStart
from hh4b_coffea.work.keys import digest
from hh4b_coffea.work.tasks import SERIAL, Pool

Solver = Callable[[TransportProblem, Pool, WarmStart | None], Solution]
SOLVERS: dict[str, Solver] = {"native": solve, "pot": solve_dense}


class Certificate(NamedTuple):
    """The proof that a plan of this ``cost`` is optimal: its duality ``gap``, and each batch's ``rounds``.

    No pair's potentials exceed its distance by more than the ``tolerance``.
    """

    cost: float
    gap: float
    tolerance: float
    rounds: list[list[Round]]


@dataclass(frozen=True)
class Coupling:
    """An optimal transport plan between n and m events, as :func:`couple` returns it.

    Attributes:
        plan: A sparse matrix q, (n, m), that sums to 1.
        cost: Σ q_ij W_ij, in the unit of the distance.
        u: The first sample's dual potentials, (n,).
        v: The second's, (m,). To rounding, u_i + v_j ≤ W_ij for every pair within a batch.
        gap: The relative duality gap, the largest of any batch.
    """

    plan: sparse.csr_matrix
    cost: float
    u: FloatArray
    v: FloatArray
    gap: float
    _certificate: Certificate = field(repr=False)
    _pairs: Pairs = field(repr=False)  # Those in the plan or close to it, for a warm start.
    _points_digest: str = field(repr=False)

    def push(self, mass: ArrayLike) -> FloatArray:
        """Carry weights from the first sample to the second: Σ_i mass_i q_ij / Σ_l q_il.

        Args:
            mass: A number for each event of the first sample, (n,).

        Returns:
            What each event of the second receives, (m,).

        Example:
            >>> events = np.random.default_rng(0).uniform([40, -2, -3], [200, 2, 3], size=(6, 4, 3))
            >>> couple(events[:2], events[2:]).push([1.0, 1.0]).round(6)
            array([0.5, 0.5, 0.5, 0.5])
        """
        return push(self.plan, mass)


def push(plan: sparse.csr_matrix, mass: ArrayLike) -> FloatArray:
    """What each column receives, when each row shares its ``mass`` out as the plan does."""
    row_sums = np.asarray(plan.sum(axis=1)).ravel()
    return plan.T @ np.divide(mass, row_sums, out=np.zeros_like(row_sums), where=row_sums > 0)


def certificate_of(coupling: Coupling) -> Certificate:
    """The proof of a coupling, which is no part of its public interface."""
    return coupling._certificate


class _Batch(NamedTuple):
    """The ``rows`` and ``columns`` of the whole problem that are solved together."""

    rows: IntArray
    columns: IntArray


def _dealt(sizes: FloatArray, batches: int) -> list[IntArray]:
    """The points of each batch, in order of their size. They are dealt like cards, so that all batches are alike."""
    order = np.argsort(sizes, kind="stable")
    return [order[first::batches] for first in range(batches)]


def _warm_start(start: Coupling, batch: _Batch) -> WarmStart:
    """The part of an earlier coupling that lies in this batch, with rows and columns numbered within it."""
    row_place = np.full(len(start.u), -1)
    row_place[batch.rows] = np.arange(len(batch.rows))
    column_place = np.full(len(start.v), -1)
    column_place[batch.columns] = np.arange(len(batch.columns))
    row, column, cost = start._pairs
    inside = row_place[row] >= 0
    pairs = Pairs(row_place[row[inside]], column_place[column[inside]], cost[inside])
    return WarmStart(pairs, start.u[batch.rows], start.v[batch.columns])


def _solve_batch(how: tuple[Solver, Pool], batch: tuple[TransportProblem, WarmStart | None]) -> Solution:
    solver, pool = how
    problem, start = batch
    return solver(problem, pool, start)


def _joined(problem: TransportProblem, solved: list[tuple[_Batch, Solution]], points_digest: str) -> Coupling:
    """One coupling from the batches' solutions. Each batch gets the share of the plan that its columns weigh."""
    u = np.empty(len(problem.x))
    v = np.empty(len(problem.y))
    for batch, solution in solved:
        u[batch.rows] = solution.u
        v[batch.columns] = solution.v
    row = np.concatenate([batch.rows[solution.pairs.row] for batch, solution in solved])
    column = np.concatenate([batch.columns[solution.pairs.column] for batch, solution in solved])
    distance = np.concatenate([solution.pairs.cost for _, solution in solved])
    demand = problem.b
    shares = [solution.share * (demand[batch.columns].sum() / demand.sum()) for batch, solution in solved]
    share = np.concatenate(shares)
    # The solver gives an event of no weight the least mass it can count, 2e-19 of the whole.
    used = (share > 0) & (problem.a[row] > 0) & (demand[column] > 0)
    plan = sparse.csr_matrix((share[used], (row[used], column[used])), shape=(len(u), len(v)))
    certificate = Certificate(
        cost=float((share * distance).sum()),
        gap=max(solution.rounds[-1].gap for _, solution in solved),
        tolerance=max(solution.tolerance for _, solution in solved),
        rounds=[solution.rounds for _, solution in solved],
    )
    pairs = Pairs(row.astype(np.int32), column.astype(np.int32), distance)
    return Coupling(plan, certificate.cost, u, v, certificate.gap, certificate, pairs, points_digest)


def find_coupling(
    problem: TransportProblem,
    batches: int,
    pool: Pool,
    start: Coupling | None = None,
    solver: Solver = solve,
    show_progress: Callable[[int], None] = lambda done: None,
) -> Coupling:
    """The optimal plan within each of so many batches. ``start`` is a coupling of the same points under other weights.

    ``show_progress`` is told how many batches are done.
    """
    points_digest = digest(problem.x, problem.y, problem.metric, batches)
    if start is not None and start._points_digest != points_digest:
        raise ValueError("start must be a coupling of the same events, with the same radius and batches")
    problem = problem._replace(a=problem.a / problem.a.max(), b=problem.b / problem.b.max())
    rows = _dealt(problem.metric.sizes(problem.x), batches)
    columns = _dealt(problem.metric.sizes(problem.y), batches)
    dealt = list(map(_Batch, rows, columns))
    if not all(problem.a[batch.rows].any() and problem.b[batch.columns].any() for batch in dealt):
        raise ValueError(f"one of the {batches} batches has no event of positive weight")

    tasks = [(problem.part(*batch), _warm_start(start, batch) if start else None) for batch in dealt]
    # One batch shares out its scans. Several are shared out whole, which keeps their solvers busy too.
    pool_of_batches, pool_of_scans = (SERIAL, pool) if batches == 1 else (pool, SERIAL)
    solved = []
    for batch, solution in zip(dealt, pool_of_batches.map(_solve_batch, (solver, pool_of_scans), tasks), strict=True):
        solved.append((batch, solution))
        show_progress(len(solved))
    return _joined(problem, solved, points_digest)
