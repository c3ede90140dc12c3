"""Exact searches over all pairs of events, without the matrix."""

import operator
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from hh4b_coffea.arrays import Array, FloatArray, IntArray
from hh4b_coffea.background.transport.distance import align, checked_jets, checked_radius
from hh4b_coffea.background.transport.kernels import bounds, screen
from hh4b_coffea.background.transport.kernels.emd import ETA, PHI, TOTAL
from hh4b_coffea.work.tasks import Pool, Threads

_ROWS_PER_TASK = 2048
# The bounds take a few dozen float32 steps, each good to 6e-8 of Σ pT times the size of the (η, φ) plane.
_ROUNDING = 1e-5
_HASTE = 0.08  # About what the table bound loses, in ΔR, on a close pair.


class Partners(NamedTuple):
    """For each row, columns in rising order of ``score``, W − v. An empty place has index −1 and the threshold."""

    column: IntArray
    distance: FloatArray
    score: FloatArray


def _cache_lines(rows: int, dtype: type) -> Array:
    """Zeros, with each row on one 64-byte cache line."""
    memory = np.zeros((rows + 1) * 64, np.uint8)
    start = -memory.ctypes.data % 64
    return memory[start : start + rows * 64].view(dtype).reshape(rows, -1)


def _cells(y: FloatArray, eta_low: float, eta_step: float) -> IntArray:
    eta, phi = y[:, ETA:PHI], y[:, PHI:TOTAL]
    band = np.minimum(((eta - eta_low) / eta_step).astype(int), bounds.ETA_CELLS - 1)
    backward = np.abs(phi) > np.pi / 2
    folded = np.where(backward, np.pi - np.abs(phi), np.abs(phi))
    sector = np.minimum((folded / bounds.PHI_STEP).astype(int), bounds.PHI_CELLS - 1)
    return (band * bounds.PHI_CELLS + sector) * 4 + 2 * backward + (phi < 0)


def _columns(y: FloatArray, v: FloatArray, radius: float, plane: float, heaviest: float) -> screen.Columns:
    labels = np.argsort(y[:, TOTAL], kind="stable")
    y, v = y[labels], v[labels]
    total = y[:, TOTAL]
    allowance = radius * v + _ROUNDING * plane * total
    records = _cache_lines(len(y), np.float32)
    records[:, : TOTAL + 1], records[:, screen.ALLOWANCE] = y, allowance
    reach = np.column_stack([allowance + radius * total, allowance - radius * total, total * (1 + _ROUNDING)])
    reach = np.maximum.reduceat(reach, np.arange(0, len(y), bounds.TILE))

    grid = float(y[:, ETA:PHI].min()), max(float(np.ptp(y[:, ETA:PHI])), 1e-3) / bounds.ETA_CELLS
    # The table clips distances at 4: that only lowers the bound, and no close pair has jets so far apart.
    pt_scale, distance_scale, top = 65000 / max(heaviest, 1e-20), 65000 / max(4.0, radius), float(allowance.max())
    handicap = np.minimum((top - allowance) * pt_scale * distance_scale / 65536, 65535)
    pairs = np.column_stack([y[:, :ETA] * pt_scale, total * pt_scale, handicap]).astype(np.uint32) * np.uint32(65537)
    briefs = np.asarray(np.rec.fromarrays([*pairs.T, *_cells(y, *grid).T], dtype=bounds.BRIEF))
    return screen.Columns(y, v, labels, records, briefs, reach, radius, *grid, pt_scale, distance_scale, top)


def _scan(shared: tuple[screen.Columns, int], rows: tuple[FloatArray, FloatArray, FloatArray]) -> Partners:
    columns, k = shared
    x, threshold, margin = rows
    found = Partners(np.full((len(x), k), -1), np.full((len(x), k), np.inf), np.repeat(threshold[:, None], k, axis=1))
    starts = np.searchsorted(columns.events[:, TOTAL], x[:, TOTAL])
    screen.best_partners(x, margin, starts, columns, _cache_lines(bounds.TABLE_ROWS, np.uint16), tuple(found))
    return found


def best_partners(
    x: FloatArray,
    y: FloatArray,
    radius: float,
    k: int,
    pool: Pool,
    v: FloatArray | None = None,
    threshold: FloatArray | None = None,
    hasty: bool = False,
) -> Partners:
    """For each aligned event of x, the k events of y with the smallest W − v_j below its threshold.

    Every pair is examined, and is skipped only when a lower bound on W rules it out. A ``hasty`` search, good for
    first guesses only, trusts the table bound beyond what it proves, and so misses a few partners, and the best
    orientation of a few: their distances come out too high.
    """
    v = np.zeros(len(y)) if v is None else v
    threshold = np.full(len(x), np.inf) if threshold is None else threshold
    plane = 2 * max(np.abs(x[:, ETA:PHI]).max(initial=0), np.abs(y[:, ETA:PHI]).max()) + 2 * np.pi + radius
    # A row's threshold moves during the scan, but is always some W less some v.
    margin = _ROUNDING * (plane * x[:, TOTAL] + radius * np.abs(v).max())
    columns = _columns(y, v, radius, plane, float(max(x[:, TOTAL].max(initial=0), y[:, TOTAL].max())))
    if hasty:
        columns = columns._replace(top_allowance=columns.top_allowance - _HASTE * float(np.median(y[:, TOTAL])))
    order = np.argsort(x[:, TOTAL], kind="stable")
    pieces = [order[start : start + _ROWS_PER_TASK] for start in range(0, len(x), _ROWS_PER_TASK)]
    results = pool.map(_scan, (columns, k), [(x[rows], threshold[rows], margin[rows]) for rows in pieces])
    found = Partners(np.empty((len(x), k), np.int64), np.empty((len(x), k)), np.empty((len(x), k)))
    for rows, result in zip(pieces, results, strict=True):
        found.column[rows], found.distance[rows], found.score[rows] = result
    return found


def nearest_events(
    x: ArrayLike, y: ArrayLike, k: int = 10, radius: float = 2.75, *, workers: int | None = None
) -> tuple[IntArray, FloatArray]:
    """Return the index in y (m, 4, 3) and the distance W of the k events nearest to each of x (n, 4, 3).

    Both are (n, k), nearest first, with ties going to the lower index. The search is exact.
    """
    first, second = align(checked_jets(x, "x")), align(checked_jets(y, "y"))
    if not 1 <= operator.index(k) <= len(second):
        raise ValueError(f"k must be between 1 and the {len(second)} events of y, not {k}")
    found = best_partners(first, second, checked_radius(radius), k, Threads(workers))
    return found.column, found.distance
