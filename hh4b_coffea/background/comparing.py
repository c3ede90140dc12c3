"""The distance between events, their nearest neighbours and their coupling, for jets as users give them."""

import math
import operator

import numpy as np
from numpy.typing import ArrayLike

from hh4b_coffea.arrays import FloatArray, IntArray
from hh4b_coffea.background.jets import require_sound_jets
from hh4b_coffea.background.transport.coupling import SOLVERS, Coupling, find_coupling
from hh4b_coffea.background.transport.energy_movers import EnergyMovers, align, energyflow_distances
from hh4b_coffea.background.transport.metric import best_partners, distance_matrix
from hh4b_coffea.background.transport.problem import TransportProblem
from hh4b_coffea.work.tasks import Threads


def _aligned(events: ArrayLike, name: str) -> FloatArray:
    """The user's jets, checked and in the frame where the distance compares them."""
    jets = np.asarray(events, dtype=np.float64)
    if jets.ndim != 3 or jets.shape[1:] != (4, 3):
        raise ValueError(f"{name} must have shape (events, 4, 3), of pT, η and φ, not {jets.shape}")
    require_sound_jets(jets, name, may_be_empty=True)
    return align(jets)


def _metric(radius: float) -> EnergyMovers:
    if not (math.isfinite(radius) and radius > 0):
        raise ValueError(f"radius must be positive and finite, not {radius}")
    return EnergyMovers(float(radius))


def event_distances(
    x: ArrayLike, y: ArrayLike, radius: float = 0.4, *, backend: str = "native", workers: int | None = None
) -> FloatArray:
    """The energy mover's distance W between each pair of four-jet events.

    W̃(g, h) = min_f Σ f_ij ΔR_ij / R + ``|Σ pT(g) − Σ pT(h)|``, over flows f that move all the pT of the lighter event.
    W is the least W̃ of four orientations about the thrust axis (arXiv:2208.02807, appendix C).

    Args:
        x: Events, (n, 4, 3): pT, η and φ of each jet.
        y: Events, (m, 4, 3).
        radius: R.
        backend: ``"native"``, or ``"energyflow"`` for a cross-check by that library. That needs the ``energyflow``
            extra, which holds numpy below 2.
        workers: How many threads to use. By default, all cores.

    Returns:
        The distances, (n, m), in the unit of pT.

    Example:
        >>> event = np.array([[[90, 0.1, 0.0], [80, 1.0, 3.0], [60, -0.5, 1.0], [50, 0.3, -2.0]]])
        >>> rotated = event + [0, 0, 1.5]
        >>> event_distances(event, rotated).round(6)
        array([[0.]])
    """
    first = _aligned(x, "x")
    second = _aligned(y, "y")
    metric = _metric(radius)
    threads = Threads(workers)
    if backend == "native":
        return distance_matrix(first, second, metric, threads)
    if backend == "energyflow":
        return energyflow_distances(first, second, metric.radius, threads.workers)
    raise ValueError(f'backend must be "native" or "energyflow", not {backend!r}')


def nearest_events(
    x: ArrayLike, y: ArrayLike, k: int = 10, radius: float = 2.75, *, workers: int | None = None
) -> tuple[IntArray, FloatArray]:
    """Find each event's k nearest events of another sample, exactly, by the distance of :func:`event_distances`.

    Args:
        x: The events that seek neighbours, (n, 4, 3): pT, η and φ of each jet.
        y: The events to seek among, (m, 4, 3).
        k: How many neighbours to find.
        radius: R in the distance.
        workers: How many threads to use. By default, all cores.

    Returns:
        The neighbours' indices in y, and their distances. Both are (n, k), nearest first. Ties go to the lower index.

    Example:
        >>> events = np.random.default_rng(0).uniform([40, -2, -3], [200, 2, 3], size=(50, 4, 3))
        >>> index, distance = nearest_events(events[:3], events, k=5)
        >>> index[:, 0]  # Each event is nearest to itself.
        array([0, 1, 2])
    """
    first = _aligned(x, "x")
    second = _aligned(y, "y")
    if not 1 <= operator.index(k) <= len(second):
        raise ValueError(f"k must be between 1 and the {len(second)} events of y, not {k}")
    partners = best_partners(first, second, _metric(radius), k, Threads(workers))
    return partners.column, partners.distance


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
    return values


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
    first = _aligned(x, "x")
    second = _aligned(y, "y")
    if backend not in SOLVERS:
        raise ValueError(f'backend must be "native" or "pot", not {backend!r}')
    if not 1 <= operator.index(batches) <= min(len(first), len(second)):
        raise ValueError(
            f"batches must be from 1 to the number of events ({len(first)} and {len(second)}), not {batches}"
        )
    supply = _checked_weights(a, len(first), "a")
    demand = _checked_weights(b, len(second), "b")
    problem = TransportProblem(first, second, supply, demand, _metric(radius))
    return find_coupling(problem, int(batches), Threads(workers), start, SOLVERS[backend])
