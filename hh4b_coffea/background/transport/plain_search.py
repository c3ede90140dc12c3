"""A ``PartnerSearch`` that looks at every pair, 16 at a time, with one of the kernels in ``scans/``.

The points that seek partners are the *rows*, and those that they seek among are the *columns*.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from hh4b_coffea.arrays import FloatArray, IntArray
from hh4b_coffea.background.compiling.lanes import WIDTH
from hh4b_coffea.background.transport.metric import Partners
from hh4b_coffea.background.transport.scans import any_jets, values
from hh4b_coffea.background.transport.scans.lists import ScannedColumns
from hh4b_coffea.work.tasks import Pool

_ROWS_PER_TASK = 1024
_ROUNDING = 1e-5  # Of single precision, over a few dozen steps.
_NEVER_A_PARTNER = -1e30  # The potential of the columns that only fill the last vector.

# It fills in the partners of some rows.
Kernel = Callable[[FloatArray, ScannedColumns, tuple[IntArray, FloatArray, FloatArray]], None]


def _in_lanes(points: FloatArray, filler: float) -> FloatArray:
    """(vectors, numbers, 16) in single precision, from (points, numbers)."""
    padded = np.pad(points, ((0, -len(points) % WIDTH), (0, 0)), constant_values=filler)
    return np.ascontiguousarray(padded.reshape(-1, WIDTH, points.shape[1]).transpose(0, 2, 1), np.float32)


class _PlainScan(NamedTuple):
    """What the tasks of one search share: each row seeks its ``k`` best ``columns``."""

    kernel: Kernel
    columns: ScannedColumns
    k: int


class _SeekingRows(NamedTuple):
    """The rows of one task."""

    points: FloatArray
    threshold: FloatArray


def _scan(scan: _PlainScan, rows: _SeekingRows) -> Partners:
    partners = Partners.none_below(rows.threshold, scan.k)
    scan.kernel(rows.points, scan.columns, (partners.column, partners.distance, partners.score))
    return partners


@dataclass(frozen=True)
class PlainSearch:
    """Points x, and the points y among which they seek partners. No distance between them exceeds the ``largest``."""

    x: FloatArray
    y: FloatArray
    kernel: Kernel
    largest: float

    def best(self, rows: IntArray, k: int, pool: Pool, v: FloatArray, threshold: FloatArray, hasty: bool) -> Partners:
        """The rows' best partners: see ``PartnerSearch``. It is exact, even if it may be ``hasty``."""
        margin = _ROUNDING * (self.largest + np.abs(v).max())
        allowance = _in_lanes((v + margin)[:, None], _NEVER_A_PARTNER)
        columns = ScannedColumns(self.y, np.ascontiguousarray(v, float), _in_lanes(self.y, 0.0), allowance)
        pieces = [slice(start, start + _ROWS_PER_TASK) for start in range(0, len(rows), _ROWS_PER_TASK)]
        tasks = [_SeekingRows(self.x[rows[piece]], threshold[piece]) for piece in pieces]
        by_task = [Partners.none_below(threshold[:0], k), *pool.map(_scan, _PlainScan(self.kernel, columns, k), tasks)]
        return Partners._make(np.concatenate(parts) for parts in zip(*by_task, strict=True))


def _scan_values(x: FloatArray, columns: ScannedColumns, partners: tuple[IntArray, FloatArray, FloatArray]) -> None:
    values.best_partners(x, columns, partners)


def search_of_values(x: FloatArray, y: FloatArray) -> PlainSearch:
    """The search by the Euclidean distance."""
    largest = np.linalg.norm(x, axis=1).max(initial=0) + np.linalg.norm(y, axis=1).max()
    return PlainSearch(x, y, _scan_values, largest + 1)


def _scan_jets(
    radius: float, x: FloatArray, columns: ScannedColumns, partners: tuple[IntArray, FloatArray, FloatArray]
) -> None:
    any_jets.best_partners(x, columns, partners, radius)


def search_of_jets(x: FloatArray, y: FloatArray, radius: float) -> PlainSearch:
    """The search by the energy mover's distance, for aligned events with any numbers of jets."""
    heaviest = max(x[:, -1].max(initial=0), y[:, -1].max())
    largest_eta = max(np.abs(any_jets.etas(x)).max(initial=0), np.abs(any_jets.etas(y)).max())
    largest = heaviest * (1 + (2 * largest_eta + 2 * np.pi) / radius)
    return PlainSearch(x, y, partial(_scan_jets, radius), largest)
