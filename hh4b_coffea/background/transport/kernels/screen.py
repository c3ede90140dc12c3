"""Each row event's best partners among all column events.

A pair meets four tests in turn: |ΔΣpT| for its whole tile of columns, the table bound, the dual bound, and the exact
distance. Thresholds here are in units of R·W, and the caller widens them by more than float32 can round.
A *record* is an event's 13 numbers in float32, padded to 16.
"""

from typing import Any, NamedTuple

import numpy as np

from hh4b_coffea.arrays import Array, FloatArray, IntArray
from hh4b_coffea.background.compiling.compiler import kernel
from hh4b_coffea.background.compiling.lanes import (
    WIDTH,
    least,
    load,
    lowest_bit,
    not_above,
    prefetch,
    scratch,
    splat,
    splat_pair,
    store,
    to_words,
    zip_high,
    zip_low,
)
from hh4b_coffea.background.transport.kernels.bounds import TILE, dual_bound, fill_table, table_bound
from hh4b_coffea.background.transport.kernels.emd import PHI, TOTAL, oriented_distance, turned

BLOCK = 2 * WIDTH  # The rows that are tested together.
ALLOWANCE = 13  # The slot of a record that holds the event's share of the threshold.
# Rounding Σ pT and the limit to integers, and the surplus's product down, each cost a pair at most one unit.
_INTEGER_SLACK = 6.0


class ColumnEvents(NamedTuple):
    """The column events in order of Σ pT, in the forms that the tests need.

    A column's *allowance* is its share of a pair's threshold: R v, and a margin for rounding.

    Attributes:
        events: (columns, 13), for the exact distance.
        v: Their potentials.
        labels: Their numbers in the caller's order.
        records: For the dual bound, each with its allowance.
        briefs: For the table bound: see ``bounds.BRIEF``.
        reach: For each tile, the largest allowance + R Σ pT, the largest allowance − R Σ pT, and the largest Σ pT.
        radius: R.
        eta_low: Where the table's grid begins in η.
        eta_step: The height of its cells in η.
        pt_scale: Turns a pT into a 16-bit integer.
        distance_scale: Turns a ΔR into one.
        top_allowance: A column's handicap is how far its allowance falls short of this.
    """

    events: FloatArray
    v: FloatArray
    labels: IntArray
    records: Array
    briefs: Array
    reach: FloatArray
    radius: float
    eta_low: float
    eta_step: float
    pt_scale: float
    distance_scale: float
    top_allowance: float


@kernel
def _transpose(square: Any) -> None:
    """Transpose 16 × 16 values in place, which turns 16 records into lanes. Four perfect shuffles do that."""
    other = scratch(256, np.float32)
    for _ in range(2):
        for k in range(8):
            a, b = load(square, k), load(square, k + 8)
            store(other, 2 * k, zip_low(a, b))
            store(other, 2 * k + 1, zip_high(a, b))
        for k in range(8):
            a, b = load(other, k), load(other, k + 8)
            store(square, 2 * k, zip_low(a, b))
            store(square, 2 * k + 1, zip_high(a, b))


@kernel
def _prepare_block(x: FloatArray, first: int, oriented: Any, rows: Any, spare: Any) -> None:
    """Fill ``oriented`` with the records of a block of rows in each orientation, and ``rows`` with them by lanes.

    The last row of x fills any lanes that are left.
    """
    for lane in range(BLOCK):
        event = x[min(first + lane, len(x) - 1)]
        for orientation in range(4):
            start = WIDTH * (BLOCK * orientation + lane)
            for k in range(WIDTH):
                oriented[start + k] = event[k] if k <= TOTAL else 0.0
            for k in range(PHI, TOTAL):
                oriented[start + k] = turned(event[k], orientation)
    for half in range(2):
        for k in range(WIDTH):
            store(spare, k, load(oriented, WIDTH * half + k))
        _transpose(spare)
        for k in range(WIDTH):
            store(rows, WIDTH * half + k, load(spare, k))


@kernel
def _keep(index: IntArray, distance: FloatArray, score: FloatArray, label: int, w: float, value: float) -> None:
    """Put a partner in a row's sorted list if it belongs there. Ties go to the lower label."""
    slot = len(index) - 1
    for k in range(len(index)):
        if index[k] == label:  # The same pair, in another orientation.
            slot = k
    if value > score[slot] or (value == score[slot] and label >= index[slot]):
        return
    while slot > 0 and (value < score[slot - 1] or (value == score[slot - 1] and label < index[slot - 1])):
        index[slot] = index[slot - 1]
        distance[slot] = distance[slot - 1]
        score[slot] = score[slot - 1]
        slot -= 1
    index[slot] = label
    distance[slot] = w
    score[slot] = value


@kernel
def _sieve_tile(
    columns: ColumnEvents, tile: int, ahead: int, rows: Any, allowance: Any, table: Array, queue: Any, queued: int
) -> int:
    """Queue the pairs of a tile that pass the first two tests, and return the queue's new length.

    Each pair is queued as column × 128 + orientation × 32 + lane. The tile that comes next lies ``ahead`` columns on.
    """
    reachable = 0
    for half in range(2):
        allowed = load(allowance, half)
        lever = load(rows, WIDTH * half + TOTAL) * splat(columns.radius)
        slack = least(allowed - lever + splat(columns.reach[tile, 0]), allowed + lever + splat(columns.reach[tile, 1]))
        reachable |= not_above(splat(0.0), slack)
    if reachable == 0:
        return queued
    scale = splat(columns.pt_scale * columns.distance_scale / 65536)
    top = splat(columns.top_allowance)
    slack = splat(_INTEGER_SLACK)
    per_gev = splat(columns.pt_scale)
    limit = to_words((load(allowance, 0) + top) * scale + slack, (load(allowance, 1) + top) * scale + slack)
    total = to_words(load(rows, TOTAL) * per_gev, load(rows, WIDTH + TOTAL) * per_gev)
    radius = splat_pair(np.uint32(int(columns.radius * columns.distance_scale) * 65537))
    hits = scratch(128, np.int64)
    first = tile * TILE
    if columns.reach[tile, 2] >= rows[WIDTH * TOTAL]:  # Two calls, so that each compiles without the other's branch.
        busy = table_bound(table, columns.briefs, first, ahead, total, limit, radius, True, hits)
    else:
        busy = table_bound(table, columns.briefs, first, ahead, total, limit, radius, False, hits)
    while busy != 0:
        k = lowest_bit(busy)
        busy &= busy - 1
        prefetch(columns.records, first + k)
        for half in range(2):
            bits = hits[2 * k + half]
            while bits != 0:
                queue[queued] = (first + k) << 7 | half << 6 | lowest_bit(bits)
                queued += 1
                bits &= bits - 1
    return queued


@kernel
def best_partners(
    x: FloatArray,
    margin: FloatArray,
    starts: IntArray,
    columns: ColumnEvents,
    table: Array,
    found: tuple[IntArray, FloatArray, FloatArray],
    shortlist: bool,
) -> None:
    """Fill each row's list with its smallest W − v_j. Rows are in order of Σ pT.

    ``score`` comes in holding each row's threshold, and ``index`` holding −1. A block of rows works outwards from
    the column ``starts`` gives it, so that good partners come early and tighten the threshold.

    A ``shortlist`` solves no transport. It lists column × 4 + orientation, scored by the dual bound on W − v_j.
    """
    index, distance, score = found
    last = index.shape[1] - 1
    radius = columns.radius
    oriented = scratch(2048, np.float32)
    rows = scratch(512, np.float32)
    allowance = scratch(32, np.float32)  # Each row's share of a pair's threshold.
    g = scratch(256, np.float32)  # The rows of 16 queued pairs.
    h = scratch(256, np.float32)  # Their columns.
    queue = scratch(8256, np.int64)  # Room for every pair of a tile, and for those left from the last.
    tiles = len(columns.reach)
    floors = scratch(16, np.float32)
    for first in range(0, len(x), BLOCK):
        _prepare_block(x, first, oriented, rows, g)
        fill_table(rows, columns.eta_low, columns.eta_step, columns.distance_scale, table)
        lanes = min(BLOCK, len(x) - first)
        for lane in range(BLOCK):
            allowance[lane] = radius * score[first + lane, last] + margin[first + lane] if lane < lanes else -np.inf
        centre = min(starts[first] // TILE, tiles - 1)
        queued = 0
        for step in range(2 * tiles + 1):
            tile, ahead = (centre + (step >> 1), TILE) if step & 1 == 0 else (centre - 1 - (step >> 1), -TILE)
            if 0 <= tile < tiles:
                queued = _sieve_tile(columns, tile, ahead, rows, allowance, table, queue, queued)
            # The third test takes the queued pairs 16 at a time. The last step empties the queue.
            while queued >= 2 * WIDTH or (queued > 0 and step == 2 * tiles):
                size = min(queued, WIDTH)
                queued -= size
                for k in range(WIDTH):
                    pair = queue[queued + min(k, size - 1)]
                    store(g, k, load(oriented, pair & 127))
                    store(h, k, load(columns.records, pair >> 7))
                _transpose(g)
                _transpose(h)
                for k in range(WIDTH):
                    g[WIDTH * ALLOWANCE + k] = allowance[queue[queued + min(k, size - 1)] & 31]
                bound = dual_bound(g, h, radius)
                store(floors, 0, bound - load(h, ALLOWANCE))
                bits = not_above(bound, load(g, ALLOWANCE) + load(h, ALLOWANCE)) & (1 << size) - 1
                # The fourth takes those that are left one by one.
                while bits != 0:
                    k = lowest_bit(bits)
                    pair = queue[queued + k]
                    bits &= bits - 1
                    lane = pair & 31
                    j = pair >> 7
                    if lane < lanes:
                        row = first + lane
                        if shortlist:
                            label = pair >> 5
                            w = 0.0
                            value = (floors[k] - margin[row]) / radius
                        else:
                            w = oriented_distance(x[row], columns.events[j], pair >> 5 & 3, radius, np.inf)
                            label = columns.labels[j]
                            value = w - columns.v[j]
                        _keep(index[row], distance[row], score[row], label, w, value)
                        allowance[lane] = radius * score[row, last] + margin[row]


@kernel
def best_of_shortlist(
    x: FloatArray,
    columns: ColumnEvents,
    listed: IntArray,
    bound: FloatArray,
    found: tuple[IntArray, FloatArray, FloatArray],
) -> None:
    """Fill each row's list from its shortlist, whose pairs are solved in order for as long as a bound leaves hope."""
    index, distance, score = found
    for row in range(len(x)):
        for k in range(listed.shape[1]):
            if listed[row, k] < 0 or bound[row, k] > score[row, -1]:
                break
            j = listed[row, k] >> 2
            w = oriented_distance(x[row], columns.events[j], listed[row, k] & 3, columns.radius, np.inf)
            _keep(index[row], distance[row], score[row], columns.labels[j], w, w - columns.v[j])
