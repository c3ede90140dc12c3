"""The Euclidean distance between points: pair by pair, and in a search for each row's best partners."""

import math
from typing import Any

from hh4b_coffea.arrays import FloatArray, IntArray
from hh4b_coffea.background.compiling.compiler import kernel, routine
from hh4b_coffea.background.compiling.lanes import WIDTH, load, lowest_bit, most, not_above, splat
from hh4b_coffea.background.transport.scans.lists import ScannedColumns, offer

_TILE = 32  # So many vectors of columns stay in the cache while every row passes by.


@kernel
def _distance(x: FloatArray, row: int, y: FloatArray, column: int) -> float:
    square = 0.0
    for number in range(x.shape[1]):
        square += (x[row, number] - y[column, number]) ** 2
    return math.sqrt(square)


@routine
def paired_distances(x: FloatArray, y: FloatArray, rows: IntArray, columns: IntArray, out: FloatArray) -> None:
    """Fill ``out`` with the distances between ``x[rows]`` and ``y[columns]``."""
    for pair in range(len(rows)):
        out[pair] = _distance(x, rows[pair], y, columns[pair])


@kernel
def _within_reach(x: FloatArray, row: int, columns: ScannedColumns, vector: int, worst: float) -> int:
    """A bit for each of 16 columns, which is set if it may beat the row's ``worst`` score."""
    numbers = x.shape[1]
    square = splat(0.0)
    for number in range(numbers):
        difference = load(columns.in_lanes, vector * numbers + number) - splat(x[row, number])
        square = square + difference * difference
    reach = most(load(columns.allowance, vector) + splat(worst), splat(0.0))
    return not_above(square, reach * reach)


@kernel
def _scan_tile(x: FloatArray, row: int, columns: ScannedColumns, first: int, partners: Any) -> None:
    scores = partners[2]
    for vector in range(first, min(first + _TILE, len(columns.in_lanes))):
        lanes = _within_reach(x, row, columns, vector, scores[row, -1])
        while lanes:
            column = WIDTH * vector + lowest_bit(lanes)
            lanes &= lanes - 1
            if column < len(columns.points):
                distance = _distance(x, row, columns.points, column)
                offer(partners, row, column, distance, distance - columns.v[column])


@kernel
def best_partners(x: FloatArray, columns: ScannedColumns, partners: Any) -> None:
    """Fill in each row's ``partners``, whose scores begin as its threshold."""
    for first in range(0, len(columns.in_lanes), _TILE):
        for row in range(len(x)):
            _scan_tile(x, row, columns, first, partners)
