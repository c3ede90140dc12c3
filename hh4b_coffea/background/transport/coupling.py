"""The optimal coupling between two samples of events."""

import hashlib
import operator
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from hh4b_coffea.arrays import FloatArray, IntArray
from hh4b_coffea.background.transport.column_generation import Pairs, Round, Solution, solve
from hh4b_coffea.background.transport.distance import align, checked_jets, checked_radius
from hh4b_coffea.background.transport.kernels.emd import TOTAL
from hh4b_coffea.work.tasks import SERIAL, Pool, Threads

Progress = Callable[[int, Round], None]


@dataclass(frozen=True)
class Coupling:
    """A certified optimal plan.

    ``plan`` is sparse, (n, m), and sums to 1; ``cost`` is Σ plan_ij W_ij. The potentials obey u_i + v_j ≤ W_ij, to
    rounding, for every pair within a batch. ``gap`` is the relative duality gap, the largest of any batch.
    """

    plan: sparse.csr_matrix
    cost: float
    u: FloatArray
    v: FloatArray
    gap: float
    _tolerance: float = field(repr=False)
    _rounds: FloatArray = field(repr=False)  # Rows of the batch and a Round.
    _pairs: Pairs = field(repr=False)
    _problem: str = field(repr=False)

    def push(self, mass: ArrayLike) -> FloatArray:
        """Carry a mass on the first sample to the second: Σ_i mass_i plan_ij / a_i, with a the plan's row sums."""
        return push(self.plan, mass)


def push(plan: sparse.csr_matrix, mass: ArrayLike) -> FloatArray:
    row_sums = np.asarray(plan.sum(axis=1)).ravel()
    return plan.T @ np.divide(mass, row_sums, out=np.zeros_like(row_sums), where=row_sums > 0)


def certificate(coupling: Coupling) -> dict[str, object]:
    """What a run's summary says of its coupling."""
    rounds = [
        {"batch": int(batch), "cost": cost, "gap": gap, "pairs": int(pairs), "violations": int(violations)}
        for batch, cost, gap, pairs, violations in coupling._rounds.tolist()
    ]
    return {"cost": coupling.cost, "gap": coupling.gap, "tolerance": coupling._tolerance, "rounds": rounds}


def _checked_weights(weights: ArrayLike | None, count: int, name: str) -> FloatArray:
    values = np.ones(count) if weights is None else np.asarray(weights, dtype=np.float64)
    if values.shape != (count,):
        raise ValueError(f"{name} must hold one weight for each of {count} events, not shape {values.shape}")
    if not np.isfinite(values).all():
        raise ValueError(f"{name} has a NaN or infinite weight at event {np.argmin(np.isfinite(values))}")
    if (values < 0).any():
        raise ValueError(f"{name} has {(values < 0).sum()} negative weights, which have no meaning for transport")
    if not values.any():
        raise ValueError(f"{name} has no positive weight")
    return values / values.max()


def _deal(events: FloatArray, batches: int) -> list[IntArray]:
    order = np.argsort(events[:, TOTAL], kind="stable")
    return [order[k::batches] for k in range(batches)]


def _within(start: Coupling, rows: IntArray, columns: IntArray) -> tuple[Pairs, FloatArray, FloatArray]:
    row_place, column_place = np.full(len(start.u), -1), np.full(len(start.v), -1)
    row_place[rows], column_place[columns] = np.arange(len(rows)), np.arange(len(columns))
    row, column, cost = start._pairs
    here = row_place[row] >= 0
    return Pairs(row_place[row[here]], column_place[column[here]], cost[here]), start.u[rows], start.v[columns]


def _solve_batch(shared: tuple[float, Pool, Progress | None], batch: tuple) -> Solution:
    radius, pool, progress = shared
    number, x, y, a, b, start = batch
    return solve(x, y, a, b, radius, pool, partial(progress, number) if progress else lambda _: None, start)


def couple_aligned(
    x: FloatArray,
    y: FloatArray,
    a: ArrayLike | None,
    b: ArrayLike | None,
    radius: float,
    batches: int,
    pool: Pool,
    start: Coupling | None = None,
    progress: Progress | None = None,
) -> Coupling:
    if not 1 <= operator.index(batches) <= min(len(x), len(y)):
        raise ValueError(f"batches must be from 1 to the number of events ({len(x)} and {len(y)}), not {batches}")
    supply, demand = _checked_weights(a, len(x), "a"), _checked_weights(b, len(y), "b")
    problem = hashlib.sha256(x.tobytes() + y.tobytes() + repr((len(x), radius, int(batches))).encode()).hexdigest()
    if start is not None and start._problem != problem:
        raise ValueError("start must be a coupling of the same events, with the same radius and batches")
    parts = list(zip(_deal(x, batches), _deal(y, batches), strict=True))
    if not all(supply[rows].any() and demand[columns].any() for rows, columns in parts):
        raise ValueError(f"one of the {batches} batches has no event of positive weight")
    work = [
        (k, x[rows], y[columns], supply[rows], demand[columns], start and _within(start, rows, columns))
        for k, (rows, columns) in enumerate(parts)
    ]
    # One batch shares out its scans. Several are shared out whole, which keeps their solvers busy too.
    outer, inner = (SERIAL, (radius, pool, progress)) if batches == 1 else (pool, (radius, SERIAL, None))
    u, v, pieces, rounds, gap, tolerance = np.empty(len(x)), np.empty(len(y)), [], [], 0.0, 0.0
    for k, ((rows, columns), solution) in enumerate(zip(parts, outer.map(_solve_batch, inner, work), strict=True)):
        u[rows], v[columns] = solution.u, solution.v
        share = solution.share * (demand[columns].sum() / demand.sum())
        pieces.append((rows[solution.pairs.row], columns[solution.pairs.column], solution.pairs.cost, share))
        rounds += [(k, *one) for one in solution.rounds]
        gap, tolerance = max(gap, solution.rounds[-1].gap), max(tolerance, solution.tolerance)
        if progress and batches > 1:
            progress(k, solution.rounds[-1])
    row, column, cost, share = (np.concatenate(piece) for piece in zip(*pieces, strict=True))
    # The solver gives an event of no weight the least mass it can count, 2e-19 of the whole.
    used = (share > 0) & (supply[row] > 0) & (demand[column] > 0)
    plan = sparse.csr_matrix((share[used], (row[used], column[used])), shape=(len(x), len(y)))
    pairs = Pairs(row.astype(np.int32), column.astype(np.int32), cost)
    return Coupling(plan, float((share * cost).sum()), u, v, gap, tolerance, np.array(rounds), pairs, problem)


def couple(
    x: ArrayLike,
    y: ArrayLike,
    a: ArrayLike | None = None,
    b: ArrayLike | None = None,
    radius: float = 0.4,
    batches: int = 1,
    *,
    start: Coupling | None = None,
    workers: int | None = None,
) -> Coupling:
    """Minimise Σ q_ij W(x_i, y_j) over plans q ≥ 0 with row sums ∝ a and column sums ∝ b.

    x (n, 4, 3) and y (m, 4, 3) hold pT, η, φ; the weights may have any scale. No dense matrix is made. With
    ``batches`` above 1, the events are dealt out by Σ pT and each batch is solved alone, as in arXiv:2208.02807,
    appendix D. ``start``, a coupling of the same events under other weights, makes the solve cheaper.
    Raises ``RuntimeError`` if the result cannot be proven optimal.

    >>> events = np.random.default_rng(0).uniform([40, -2, -3], [200, 2, 3], size=(50, 4, 3))
    >>> coupling = couple(events[:20], events[20:])
    >>> coupling.plan.shape, round(float(coupling.plan.sum()), 12), coupling.gap < 1e-6
    ((20, 30), 1.0, True)
    """
    first, second = align(checked_jets(x, "x")), align(checked_jets(y, "y"))
    return couple_aligned(first, second, a, b, checked_radius(radius), batches, Threads(workers), start)
