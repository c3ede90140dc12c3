"""The ``PartnerSearch`` of the energy mover's distance. It skips a pair only where a lower bound rules it out.

The events that seek partners are the *rows*, and those that they seek among are the *columns*. ``kernels/screen.py``
does the search. This module puts the columns in the forms that it needs, and shares the rows out among tasks.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hh4b_coffea.arrays import Array, FloatArray, IntArray
from hh4b_coffea.background.transport.kernels import bounds, screen
from hh4b_coffea.background.transport.kernels.emd import ETA, PHI, PT, TOTAL
from hh4b_coffea.background.transport.metric import Partners
from hh4b_coffea.work.tasks import Pool

_ROWS_PER_TASK = 2048
# The bounds take a few dozen float32 steps, each good to 6e-8 of Σ pT times the size of the (η, φ) plane.
_ROUNDING = 1e-5
_SPARE = 3  # A shortlist holds half as many again as are sought, and this many more.
_HASTE = 0.08  # About what the table bound loses, in ΔR, on a close pair.
_CACHE_LINE = 64  # Bytes.
_NEARLY_FULL_WORD = 65000  # The largest pT and ΔR become this, a little under the 65535 that 16 bits can hold.
# The table clips distances here: that only lowers the bound, and no close pair has jets so far apart.
_LARGEST_DELTA_R = 4.0


def _cache_lines(rows: int, dtype: type) -> Array:
    """Zeros, with each row on one cache line."""
    memory = np.zeros((rows + 1) * _CACHE_LINE, np.uint8)
    start = -memory.ctypes.data % _CACHE_LINE
    return memory[start : start + rows * _CACHE_LINE].view(dtype).reshape(rows, -1)


def _cells(y: FloatArray, eta_low: float, eta_step: float) -> IntArray:
    """(events, 4): the code of each jet's cell in the table's grid. See ``kernels/bounds.py``."""
    eta = y[:, ETA:PHI]
    phi = y[:, PHI:TOTAL]
    band = np.minimum(((eta - eta_low) / eta_step).astype(int), bounds.ETA_CELLS - 1)
    is_backward = np.abs(phi) > np.pi / 2
    quadrant = 2 * is_backward + (phi < 0)
    within_quadrant = np.where(is_backward, np.pi - np.abs(phi), np.abs(phi))
    sector = np.minimum((within_quadrant / bounds.PHI_STEP).astype(int), bounds.PHI_CELLS - 1)
    return (band * bounds.PHI_CELLS + sector) * 4 + quadrant


def _twice_in_32_bits(values: FloatArray) -> Array:
    """Each value, rounded down to a 16-bit integer, in both halves of a uint32."""
    return values.astype(np.uint32) * np.uint32(2**16 + 1)


def _columns_without_potentials(y: FloatArray, radius: float, heaviest: float) -> screen.ColumnEvents:
    """All that is the same in every scan. ``heaviest`` is the largest Σ pT of any row or column."""
    labels = np.argsort(y[:, TOTAL], kind="stable")
    y = y[labels]
    eta_low = float(y[:, ETA:PHI].min())
    eta_step = max(float(np.ptp(y[:, ETA:PHI])), 1e-3) / bounds.ETA_CELLS
    pt_scale = _NEARLY_FULL_WORD / max(heaviest, 1e-20)
    cells = _cells(y, eta_low, eta_step)
    briefs = np.zeros(len(y), bounds.BRIEF)
    briefs["total"] = _twice_in_32_bits(y[:, TOTAL] * pt_scale)
    for jet in range(4):
        briefs[f"pt{jet}"] = _twice_in_32_bits(y[:, PT + jet] * pt_scale)
        briefs[f"cell{jet}"] = cells[:, jet]
    unset = np.empty(0)
    return screen.ColumnEvents(
        events=y,
        v=unset,
        labels=labels,
        records=unset,
        briefs=briefs,
        reach=unset,
        radius=radius,
        eta_low=eta_low,
        eta_step=eta_step,
        pt_scale=pt_scale,
        distance_scale=_NEARLY_FULL_WORD / max(_LARGEST_DELTA_R, radius),
        top_allowance=0.0,
    )


def _reach_of_tiles(allowance: FloatArray, sum_pt: FloatArray, radius: float) -> FloatArray:
    """(tiles, 3): see ``screen.ColumnEvents``."""
    by_column = np.column_stack([allowance + radius * sum_pt, allowance - radius * sum_pt, sum_pt * (1 + _ROUNDING)])
    return np.maximum.reduceat(by_column, np.arange(0, len(by_column), bounds.TILE))


@dataclass
class _Scan:
    """What the tasks of one search share: each row seeks its ``k`` best columns, whose potentials are ``v``."""

    search: "BoundedSearch"
    v: FloatArray
    k: int
    hasty: bool

    @cached_property
    def columns(self) -> screen.ColumnEvents:
        """The columns with their potentials written in. They are made where the tasks run, once in each process."""
        bare = self.search.columns
        v = self.v[bare.labels]
        sum_pt = bare.events[:, TOTAL]
        allowance = bare.radius * v + _ROUNDING * self.search.plane_size * sum_pt
        records = _cache_lines(len(v), np.float32)
        records[:, : TOTAL + 1] = bare.events
        records[:, screen.ALLOWANCE] = allowance

        top_allowance = float(allowance.max())
        handicap = (top_allowance - allowance) * bare.pt_scale * bare.distance_scale / 2**16
        briefs = bare.briefs.copy()
        briefs["handicap"] = _twice_in_32_bits(np.minimum(handicap, 2**16 - 1))
        if self.hasty:
            top_allowance -= _HASTE * float(np.median(sum_pt))
        reach = _reach_of_tiles(allowance, sum_pt, bare.radius)
        return bare._replace(v=v, records=records, briefs=briefs, reach=reach, top_allowance=top_allowance)


class _Rows(NamedTuple):
    """The rows of one task: each one's ``number`` in x, and its ``threshold``."""

    number: IntArray
    threshold: FloatArray


def _fill(partners: Partners, rows: Array, with_these: Partners) -> None:
    partners.column[rows] = with_these.column
    partners.distance[rows] = with_these.distance
    partners.score[rows] = with_these.score


def _sweep(scan: _Scan, x: FloatArray, threshold: FloatArray, k: int, shortlist: bool = False) -> Partners:
    """The k best partners of the events x, from one pass of ``screen.best_partners`` over the columns."""
    columns = scan.columns
    partners = Partners.none_below(threshold, k)
    # A row's threshold moves during the scan, but is always some W, or a bound on one, less some v.
    margin = _ROUNDING * (scan.search.plane_size * x[:, TOTAL] + columns.radius * np.abs(scan.v).max())
    starts = np.searchsorted(columns.events[:, TOTAL], x[:, TOTAL])
    table = _cache_lines(bounds.TABLE_ROWS, np.uint16)
    screen.best_partners(x, margin, starts, columns, table, tuple(partners), shortlist)
    return partners


def _by_shortlist(scan: _Scan, x: FloatArray) -> Partners:
    """The best partners of events that have no threshold.

    Most partners that a plain sweep kept for them would be displaced later. Bounds rank them far more cheaply.
    """
    k = scan.k
    no_threshold = np.full(len(x), np.inf)
    shortlist = _sweep(scan, x, no_threshold, k + k // 2 + _SPARE, shortlist=True)
    partners = Partners.none_below(no_threshold, k)
    screen.best_of_shortlist(x, scan.columns, shortlist.column, shortlist.score, tuple(partners))
    # No pair off the list scores below its last bound. Rows that this does not settle are swept again, exactly.
    worst = partners.score[:, -1]
    unsettled = np.isinf(worst) if scan.hasty else worst >= shortlist.score[:, -1]
    if unsettled.any():
        _fill(partners, unsettled, _sweep(scan, x[unsettled], np.nextafter(worst[unsettled], np.inf), k))
    return partners


def _scan(scan: _Scan, rows: _Rows) -> Partners:
    """One task: the best partners of some rows."""
    x = scan.search.x[rows.number]
    if np.isfinite(rows.threshold).any():
        return _sweep(scan, x, rows.threshold, scan.k)
    return _by_shortlist(scan, x)


class BoundedSearch:
    """Aligned events x, and the aligned events y among which they seek partners, ready for any number of scans."""

    def __init__(self, x: FloatArray, y: FloatArray, radius: float) -> None:
        self.x = x
        largest_eta = max(np.abs(x[:, ETA:PHI]).max(initial=0), np.abs(y[:, ETA:PHI]).max())
        self.plane_size = 2 * largest_eta + 2 * np.pi + radius  # It sets the size of rounding errors.
        heaviest = float(max(x[:, TOTAL].max(initial=0), y[:, TOTAL].max()))
        self.columns = _columns_without_potentials(y, radius, heaviest)

    def best(self, rows: IntArray, k: int, pool: Pool, v: FloatArray, threshold: FloatArray, hasty: bool) -> Partners:
        """The rows' best partners: see ``PartnerSearch``. A ``hasty`` search trusts the table bound beyond proof."""
        order = np.argsort(self.x[rows, TOTAL], kind="stable")
        pieces = [order[start : start + _ROWS_PER_TASK] for start in range(0, len(rows), _ROWS_PER_TASK)]
        tasks = [_Rows(rows[piece], threshold[piece]) for piece in pieces]
        partners = Partners.none_below(threshold, k)
        for piece, of_piece in zip(pieces, pool.map(_scan, _Scan(self, v, k, hasty), tasks), strict=True):
            _fill(partners, piece, of_piece)
        return partners
