"""The ``PartnerSearch`` of the energy mover's distance. It skips a pair only where a lower bound rules it out."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hh4b_coffea.arrays import Array, FloatArray, IntArray
from hh4b_coffea.background.transport.kernels import bounds, screen
from hh4b_coffea.background.transport.kernels.emd import ETA, PHI, TOTAL
from hh4b_coffea.background.transport.metric import Partners
from hh4b_coffea.work.tasks import Pool

_ROWS_PER_TASK = 2048
# The bounds take a few dozen float32 steps, each good to 6e-8 of Σ pT times the size of the (η, φ) plane.
_ROUNDING = 1e-5
_SPARE = 3  # A shortlist holds half as many again as are sought, and this many more.
_HASTE = 0.08  # About what the table bound loses, in ΔR, on a close pair.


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


def _pair(values: FloatArray) -> Array:
    """A 16-bit integer in both halves of a word."""
    return values.astype(np.uint32) * np.uint32(65537)


def _columns(y: FloatArray, radius: float, heaviest: float) -> screen.ColumnEvents:
    """All that does not depend on the potentials."""
    labels = np.argsort(y[:, TOTAL], kind="stable")
    y = y[labels]
    grid = float(y[:, ETA:PHI].min()), max(float(np.ptp(y[:, ETA:PHI])), 1e-3) / bounds.ETA_CELLS
    # The table clips distances at 4: that only lowers the bound, and no close pair has jets so far apart.
    scales = 65000 / max(heaviest, 1e-20), 65000 / max(4.0, radius)
    pairs = _pair(np.column_stack([y[:, :ETA], y[:, TOTAL], np.zeros(len(y))]) * scales[0])
    briefs = np.asarray(np.rec.fromarrays([*pairs.T, *_cells(y, *grid).T], dtype=bounds.BRIEF))
    unset = np.empty(0)
    return screen.ColumnEvents(y, unset, labels, unset, briefs, unset, radius, *grid, *scales, 0.0)


@dataclass
class _Scan:
    """One pass over the columns, with their potentials ``v``."""

    search: "BoundedSearch"
    v: FloatArray
    k: int
    hasty: bool

    @cached_property
    def columns(self) -> screen.ColumnEvents:
        """With the potentials written in. It is made where the tasks run, once in each process."""
        bare, radius = self.search.columns, self.search.columns.radius
        v, total = self.v[bare.labels], bare.events[:, TOTAL]
        allowance = radius * v + _ROUNDING * self.search.plane * total
        records = _cache_lines(len(v), np.float32)
        records[:, : TOTAL + 1], records[:, screen.ALLOWANCE] = bare.events, allowance
        reach = np.column_stack([allowance + radius * total, allowance - radius * total, total * (1 + _ROUNDING)])
        reach = np.maximum.reduceat(reach, np.arange(0, len(v), bounds.TILE))
        top, briefs = float(allowance.max()), bare.briefs.copy()
        briefs["handicap"] = _pair(np.minimum((top - allowance) * bare.pt_scale * bare.distance_scale / 65536, 65535))
        if self.hasty:
            top -= _HASTE * float(np.median(total))
        return bare._replace(v=v, records=records, briefs=briefs, reach=reach, top_allowance=top)


class _Rows(NamedTuple):
    number: IntArray
    threshold: FloatArray


def _empty(threshold: FloatArray, k: int) -> Partners:
    shape = len(threshold), k
    return Partners(np.full(shape, -1), np.full(shape, np.inf), np.repeat(threshold[:, None], k, axis=1))


def _sweep(scan: _Scan, x: FloatArray, threshold: FloatArray, k: int, shortlist: bool = False) -> Partners:
    columns, found = scan.columns, _empty(threshold, k)
    # A row's threshold moves during the scan, but is always some W, or a bound on one, less some v.
    margin = _ROUNDING * (scan.search.plane * x[:, TOTAL] + columns.radius * np.abs(scan.v).max())
    starts, table = np.searchsorted(columns.events[:, TOTAL], x[:, TOTAL]), _cache_lines(bounds.TABLE_ROWS, np.uint16)
    screen.best_partners(x, margin, starts, columns, table, tuple(found), shortlist)
    return found


def _scan(scan: _Scan, rows: _Rows) -> Partners:
    x, k = scan.search.x[rows.number], scan.k
    if np.isfinite(rows.threshold).any():
        return _sweep(scan, x, rows.threshold, k)
    # With no threshold, most partners that a sweep keeps are displaced later. Bounds rank them far more cheaply.
    listed = _sweep(scan, x, rows.threshold, k + k // 2 + _SPARE, shortlist=True)
    found = _empty(rows.threshold, k)
    screen.best_of_shortlist(x, scan.columns, listed.column, listed.score, tuple(found))
    # No pair off the list scores below its last bound. Rows that this does not settle are swept again, exactly.
    worst = found.score[:, -1]
    again = np.isinf(worst) if scan.hasty else worst >= listed.score[:, -1]
    if again.any():
        redone = _sweep(scan, x[again], np.nextafter(worst[again], np.inf), k)
        found.column[again], found.distance[again], found.score[again] = redone
    return found


class BoundedSearch:
    """Aligned events x, and the aligned events y among which they seek partners, ready for any number of scans."""

    def __init__(self, x: FloatArray, y: FloatArray, radius: float) -> None:
        self.x = x
        self.plane = 2 * max(np.abs(x[:, ETA:PHI]).max(initial=0), np.abs(y[:, ETA:PHI]).max()) + 2 * np.pi + radius
        self.columns = _columns(y, radius, float(max(x[:, TOTAL].max(initial=0), y[:, TOTAL].max())))

    def best(self, rows: IntArray, k: int, pool: Pool, v: FloatArray, threshold: FloatArray, hasty: bool) -> Partners:
        """See ``PartnerSearch``. A ``hasty`` search trusts the table bound beyond what it proves."""
        order = np.argsort(self.x[rows, TOTAL], kind="stable")
        pieces = [order[start : start + _ROWS_PER_TASK] for start in range(0, len(rows), _ROWS_PER_TASK)]
        results = pool.map(_scan, _Scan(self, v, k, hasty), [_Rows(rows[piece], threshold[piece]) for piece in pieces])
        found = Partners(np.empty((len(rows), k), np.int64), np.empty((len(rows), k)), np.empty((len(rows), k)))
        for piece, result in zip(pieces, results, strict=True):
            found.column[piece], found.distance[piece], found.score[piece] = result
        return found
