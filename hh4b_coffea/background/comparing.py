"""The distance between events, their nearest neighbours and their coupling, for events as users give them."""

import math
import operator
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from hh4b_coffea.arrays import FloatArray, IntArray
from hh4b_coffea.background.events import Events
from hh4b_coffea.background.jets import as_jets, require_sound_jets
from hh4b_coffea.background.soundness import require_numbers
from hh4b_coffea.background.spaces import ValueSpace
from hh4b_coffea.background.transport.coupling import SOLVERS, Coupling, find_coupling
from hh4b_coffea.background.transport.energy_movers import EnergyMovers, energyflow_distances
from hh4b_coffea.background.transport.metric import Metric, best_partners, distance_matrix
from hh4b_coffea.background.transport.problem import TransportProblem
from hh4b_coffea.work.tasks import Threads


class _TwoSamples(NamedTuple):
    """Two samples as the points ``x`` and ``y`` of their ``metric``."""

    x: FloatArray
    y: FloatArray
    metric: Metric


def _as_events(given: Events | ArrayLike, name: str) -> Events:
    """The user's argument, checked."""
    events = given if isinstance(given, Events) else Events(as_jets(given, name))
    require_sound_jets(events.jets, name, may_be_empty=True)
    if events.jet_count:
        return Events(events.jets.astype(float))
    for variable, values in events.values.items():
        require_numbers(name, variable, values, may_be_missing=True)
    return events


def _compared(x: Events | ArrayLike, y: Events | ArrayLike, radius: float) -> _TwoSamples:
    if not (math.isfinite(radius) and radius > 0):
        raise ValueError(f"radius must be positive and finite, not {radius}")
    first = _as_events(x, "x")
    second = _as_events(y, "y")
    if first.jet_count and second.jet_count:
        metric: Metric = EnergyMovers(float(radius))
    elif first.jet_count or second.jet_count:
        raise ValueError("only one of x and y has jets")
    elif unshared := first.values.keys() ^ second.values.keys():
        raise ValueError(f'only one of x and y has the value "{min(unshared)}"')
    elif not (len(first) or len(second)):
        raise ValueError("x and y have no events, among which to rank their values")
    else:
        metric = ValueSpace.of([first, second], sorted(first.values)).metric(radius)
    return _TwoSamples(metric.points(first), metric.points(second), metric)


def event_distances(
    x: Events | ArrayLike,
    y: Events | ArrayLike,
    radius: float = 0.4,
    *,
    backend: str = "native",
    workers: int | None = None,
) -> FloatArray:
    """The distance W between each pair of events.

    Between jets it is the energy mover's distance, and any values play no part.
    W̃(g, h) = min_f Σ f_ij ΔR_ij / R + ``|Σ pT(g) − Σ pT(h)|``, over flows f that move all the pT of the lighter event.
    W is the least W̃ of four orientations about the thrust axis (arXiv:2208.02807, appendix C).

    Between events that are plain values, it is the Euclidean distance of their normal scores. A value's score is its
    rank among x and y together, as the quantile of a unit Gaussian. So it has no unit. A missing value ranks lowest.

    Args:
        x: :class:`Events`, or their jets alone: (n, k, 3 or 4) of pT, η, φ and any mass, for k from 1 to 8.
        y: The other m events, likewise.
        radius: R. Values have none.
        backend: ``"native"``, or ``"energyflow"`` for a cross-check by that library. That needs the ``energyflow``
            extra, which holds numpy below 2.
        workers: How many threads to use. By default, all cores.

    Returns:
        The distances, (n, m). Those of jets are in the unit of pT.

    Example:
        >>> event = np.array([[[90, 0.1, 0.0], [80, 1.0, 3.0], [60, -0.5, 1.0], [50, 0.3, -2.0]]])
        >>> rotated = event + [0, 0, 1.5]
        >>> event_distances(event, rotated).round(6)
        array([[0.]])
    """
    first, second, metric = _compared(x, y, radius)
    threads = Threads(workers)
    if backend == "native":
        return distance_matrix(first, second, metric, threads)
    if backend == "energyflow":
        if not isinstance(metric, EnergyMovers):
            raise ValueError('backend="energyflow" needs events with jets')
        return energyflow_distances(first, second, metric.radius, threads.workers)
    raise ValueError(f'backend must be "native" or "energyflow", not {backend!r}')


def nearest_events(
    x: Events | ArrayLike, y: Events | ArrayLike, k: int = 10, radius: float = 2.75, *, workers: int | None = None
) -> tuple[IntArray, FloatArray]:
    """Find each event's k nearest events of another sample, exactly, by the distance of :func:`event_distances`.

    Args:
        x: The n events that seek neighbours: :class:`Events`, or their jets alone.
        y: The events to seek among.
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
    first, second, metric = _compared(x, y, radius)
    if not 1 <= operator.index(k) <= len(second):
        raise ValueError(f"k must be between 1 and the {len(second)} events of y, not {k}")
    partners = best_partners(first, second, metric, k, Threads(workers))
    return partners.column, partners.distance


def _checked_weights(weights: ArrayLike | None, count: int, name: str) -> FloatArray:
    values = np.ones(count) if weights is None else np.ma.filled(np.ma.asarray(weights, float), np.nan)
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
    x: Events | ArrayLike,
    y: Events | ArrayLike,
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
        x: The first sample, of n events: :class:`Events`, or their jets alone.
        y: The second sample, of m events.
        a: Weights of x, (n,), of any scale and not negative. By default they are the events' own, or equal.
        b: Weights of y, (m,).
        radius: R in the distance.
        batches: Above 1, the events are dealt out by Σ pT, or by their mean score, and each batch is solved
            alone, as in the paper.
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
    first, second, metric = _compared(x, y, radius)
    if backend not in SOLVERS:
        raise ValueError(f'backend must be "native" or "pot", not {backend!r}')
    if not 1 <= operator.index(batches) <= min(len(first), len(second)):
        raise ValueError(
            f"batches must be from 1 to the number of events ({len(first)} and {len(second)}), not {batches}"
        )
    supply = _checked_weights(x.weight if a is None and isinstance(x, Events) else a, len(first), "a")
    demand = _checked_weights(y.weight if b is None and isinstance(y, Events) else b, len(second), "b")
    problem = TransportProblem(first, second, supply, demand, metric)
    return find_coupling(problem, int(batches), Threads(workers), start, SOLVERS[backend])
