"""Lower bounds on R·W̃, for many pairs at once.

The *table bound* is the first sieve. For a block of 32 row events, a table holds the distance from each cell of an
(η, φ) grid to each event's nearest jet, so one load serves a column's jet against all 32. It works in 16-bit
integers, always rounded in the pair's favour. The *dual bound* is far tighter, and takes the survivors in float32.
"""

import math
from typing import Any

import numpy as np

from hh4b_coffea.arrays import Array
from hh4b_coffea.background.compiling.compiler import kernel
from hh4b_coffea.background.compiling.lanes import (
    absolute,
    if_less,
    least,
    load,
    most,
    not_above,
    prefetch,
    scratch,
    splat,
    splat_pair,
    sqrt,
    store,
    to_words,
)
from hh4b_coffea.background.transport.kernels.emd import ETA, PHI, PT, TOTAL, turned

# A cell's code is (η cell × PHI_CELLS + φ cell) × 4 + quadrant, so an orientation acts on it by exclusive or.
ETA_CELLS = 64
PHI_CELLS = 16  # In each quadrant.
TABLE_ROWS = ETA_CELLS * PHI_CELLS * 4
PHI_STEP = math.pi / 2 / PHI_CELLS
TILE = 64  # The columns that are tested together.
# All that the table bound needs of a column, in half a cache line. Each uint32 holds a 16-bit value twice.
BRIEF = np.dtype(
    [(name, np.uint32) for name in ("pt0", "pt1", "pt2", "pt3", "total", "handicap")]
    + [(f"cell{jet}", np.uint16) for jet in range(4)]
)


@kernel
def _around(a: Any, b: Any) -> Any:
    """|Δφ|, the shorter way around."""
    gap = absolute(a - b)
    return least(gap, splat(2 * math.pi) - gap)


@kernel
def fill_table(rows: Any, eta_low: float, eta_step: float, scale: float, table: Array) -> None:
    """Fill the table with the distance from the nearest point of each cell to the nearest jet of each of 32 events.

    ``rows`` holds those events by lanes, in two halves of 16. Below, k counts the four jets of each half.
    """
    across = scratch(8192, np.float32)  # Δφ², for each of the 64 cells around the beam.
    along = scratch(128, np.float32)  # Δη², for the band at hand.
    zero = splat(0.0)
    for cell in range(4 * PHI_CELLS):
        centre = splat(turned(((cell >> 2) + 0.5) * PHI_STEP, cell & 3))
        for k in range(8):
            gap = most(_around(load(rows, 16 * (k >> 2) + PHI + (k & 3)), centre) - splat(PHI_STEP / 2), zero)
            store(across, 8 * cell + k, gap * gap)
    for band in range(ETA_CELLS):
        centre = splat(eta_low + (band + 0.5) * eta_step)
        for k in range(8):
            gap = most(absolute(load(rows, 16 * (k >> 2) + ETA + (k & 3)) - centre) - splat(eta_step / 2), zero)
            store(along, k, gap * gap)
        for cell in range(4 * PHI_CELLS):
            low = high = splat(np.inf)
            for jet in range(4):
                low = least(low, load(along, jet) + load(across, 8 * cell + jet))
                high = least(high, load(along, 4 + jet) + load(across, 8 * cell + 4 + jet))
            store(table, band * 4 * PHI_CELLS + cell, to_words(sqrt(low) * splat(scale), sqrt(high) * splat(scale)))


@kernel
def table_bound(
    table: Array, briefs: Array, first: int, ahead: int, total: Any, limit: Any, radius: Any, heavier: bool, hits: Any
) -> int:
    """Mark, in ``hits[2k]`` and ``hits[2k + 1]``, the orientations and rows that column first + k may suit.

    Every jet of the column travels at least to its nearest row jet, but for the column's surplus of pT, which at
    best is the farthest. ``heavier`` says whether any column of the tile has a surplus. Returns a bit for each k
    with a mark. No branch or store address here depends on the data: either would stall the loop.
    """
    busy = 0
    for k in range(min(TILE, len(briefs) - first)):
        prefetch(briefs, first + ahead + k)
        column = briefs[np.uint64(first + k)]
        surplus = splat_pair(column.total) - total
        fixed = (surplus + (total - splat_pair(column.total))) * radius + splat_pair(column.handicap)
        front = 0  # The marks of orientations 0 and 1.
        back = 0  # Those of 2 and 3.
        for orientation in range(4):
            d0, d1 = load(table, column.cell0 ^ orientation), load(table, column.cell1 ^ orientation)
            d2, d3 = load(table, column.cell2 ^ orientation), load(table, column.cell3 ^ orientation)
            work = d0 * splat_pair(column.pt0) + d1 * splat_pair(column.pt1)
            work = work + (d2 * splat_pair(column.pt2) + d3 * splat_pair(column.pt3))
            if heavier:
                work = work - surplus * most(most(d0, d1), most(d2, d3))
            bits = not_above(work + fixed, limit) << 32 * (orientation & 1)
            front, back = (front | bits, back) if orientation < 2 else (front, back | bits)
        hits[2 * k] = front
        hits[2 * k + 1] = back
        busy |= (front | back != 0) << k
    return busy


@kernel
def dual_bound(g: Any, h: Any, radius: float) -> Any:
    """A bound for sixteen pairs: Σ_i a_i min_j (ΔR_ij + β_j) − Σ_j b_j β_j holds for any prices β.

    a is the lighter event with a fifth jet, at no distance from any other, that makes up the difference.
    With the other prices fixed, the best β_j is a weighted quantile of what each jet would pay for j.
    """
    # Each size is 16 lanes times the number of values.
    light = scratch(192, np.float32)
    heavy = scratch(192, np.float32)
    cost = scratch(320, np.float32)  # ΔR_ij, 5 × 4.
    mass = scratch(80, np.float32)  # a.
    offer = scratch(80, np.float32)  # The highest β_j at which each jet of a still prefers j.
    price = scratch(64, np.float32)  # β.
    zero = splat(0.0)
    g_total = load(g, TOTAL)
    h_total = load(h, TOTAL)
    for k in range(12):
        store(light, k, if_less(g_total, h_total, load(g, k), load(h, k)))
        store(heavy, k, if_less(g_total, h_total, load(h, k), load(g, k)))
    store(mass, 4, absolute(g_total - h_total))
    for i in range(4):
        store(mass, i, load(light, PT + i))
        store(price, i, zero)
        store(cost, 16 + i, zero)
        for j in range(4):
            d_eta = load(light, ETA + i) - load(heavy, ETA + j)
            d_phi = _around(load(light, PHI + i), load(heavy, PHI + j))
            store(cost, 4 * i + j, sqrt(d_eta * d_eta + d_phi * d_phi))
    # Set each price once. j ^ 1, j ^ 2 and j ^ 3 are the three other jets.
    for j in range(4):
        best = splat(np.inf)
        for i in range(5):
            elsewhere = load(cost, 4 * i + (j ^ 1)) + load(price, j ^ 1)
            for k in range(2, 4):
                elsewhere = least(elsewhere, load(cost, 4 * i + (j ^ k)) + load(price, j ^ k))
            store(offer, i, elsewhere - load(cost, 4 * i + j))
            best = least(best, load(offer, i))
        for i in range(5):
            demand = zero
            for k in range(5):
                demand = if_less(load(offer, k), load(offer, i), demand, demand + load(mass, k))
            best = if_less(demand, load(heavy, PT + j), best, most(best, load(offer, i)))
        store(price, j, best)
    bound = load(mass, 4) * splat(radius)
    for i in range(5):
        cheapest = load(cost, 4 * i) + load(price, 0)
        for j in range(1, 4):
            cheapest = least(cheapest, load(cost, 4 * i + j) + load(price, j))
        bound = bound + load(mass, i) * cheapest
    for j in range(4):
        bound = bound - load(heavy, PT + j) * load(price, j)
    return bound
