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
from hh4b_coffea.background.transport.dense import solve_dense
from hh4b_coffea.background.transport.distance import align, checked_jets, checked_radius
from hh4b_coffea.background.transport.kernels.emd import TOTAL
from hh4b_coffea.work.tasks import SERIAL, Pool, Threads

Progress = Callable[[int, Round], None]


@dataclass(frozen=True)
class Coupling:
    """An optimal transport plan between n and m events, as :func:`couple` returns it.

    Attributes:
        plan: A sparse matrix q, (n, m), that sums to 1.
        cost: Σ q_ij W_ij, in the unit of pT.
        u: The first sample's dual potentials, (n,).
        v: The second's, (m,). To rounding, u_i + v_j ≤ W_ij for every pair within a batch.
        gap: The relative duality gap, the largest of any batch.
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


def _solve_batch_by_pot(shared: tuple[float, Pool, Progress | None], batch: tuple) -> Solution:
    radius, pool, _ = shared
    _, x, y, a, b, _ = batch
    return solve_dense(x, y, a, b, radius, pool)


_SOLVERS = {"native": _solve_batch, "pot": _solve_batch_by_pot}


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
    backend: str = "native",
) -> Coupling:
    if backend not in _SOLVERS:
        raise ValueError(f'backend must be "native" or "pot", not {backend!r}')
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
    for k, ((rows, columns), solution) in enumerate(zip(parts, outer.map(_SOLVERS[backend], inner, work), strict=True)):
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
    backend: str = "native",
    workers: int | None = None,
) -> Coupling:
    """Solve the optimal transport problem between two samples of events, exactly.

    It minimises Σ q_ij W(x_i, y_j) over plans q ≥ 0 whose row sums are ∝ a and whose column sums are ∝ b. W is the
    distance of :func:`event_distances`.

    Args:
        x: The first sample, (n, 4, 3): pT, η and φ of four jets an event.
        y: The second sample, (m, 4, 3).
        a: Weights of x, (n,), of any scale and not negative. By default they are equal.
        b: Weights of y, (m,).
        radius: R in the distance.
        batches: Above 1, the events are dealt out by Σ pT and each batch is solved alone, as in the paper.
        start: A coupling of the same events under other weights, which makes the native solve cheaper.
        backend: ``"native"`` makes no dense matrix. ``"pot"`` is a cross-check by POT on the dense matrix, for up to
            10⁸ pairs a batch.
        workers: How many threads to use. By default, all cores.

    Returns:
        The plan, its cost, and the potentials that prove it optimal.

    Raises:
        ValueError: For a wrong shape, a NaN or a negative weight.
        RuntimeError: If the result cannot be proven optimal.

    Example:
        >>> events = np.random.default_rng(0).uniform([40, -2, -3], [200, 2, 3], size=(50, 4, 3))
        >>> coupling = couple(events[:20], events[20:])
        >>> coupling.plan.shape
        (20, 30)
        >>> by_pot = couple(events[:20], events[20:], backend="pot")
        >>> abs(by_pot.cost - coupling.cost) < 1e-6
        True
    """
    first, second = align(checked_jets(x, "x")), align(checked_jets(y, "y"))
    return couple_aligned(
        first, second, a, b, checked_radius(radius), batches, Threads(workers), start, backend=backend
    )
