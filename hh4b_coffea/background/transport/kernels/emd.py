"""The exact distance between two aligned events.

An event is a row of 13 numbers: four pT, four η, four φ in [−π, π], and Σ pT.
Bit 0 of an orientation sends φ to −φ, and bit 1 sends it to π − φ.
"""

import math
from typing import Any

import numpy as np

from hh4b_coffea.arrays import FloatArray
from hh4b_coffea.background.compiling.compiler import kernel
from hh4b_coffea.background.compiling.lanes import scratch

PT, ETA, PHI, TOTAL = 0, 4, 8, 12


@kernel
def turned(phi: float, orientation: int) -> float:
    if orientation & 2:
        phi = math.copysign(math.pi, phi) - phi
    return -phi if orientation & 1 else phi


@kernel
def cheapest_flow(cost: Any, supply: Any, room: Any, flow: Any) -> float:
    """Send all of four supplies into four sinks of limited room at the least cost; ``room`` is used up.

    Each supply starts in its cheapest sink. Overflow then moves along shortest paths between the sinks,
    whose prices keep every path's steps non-negative (successive shortest paths).
    """
    price, reach = scratch(4, np.float64), scratch(4, np.float64)
    before, via = scratch(4, np.int64), scratch(4, np.int64)
    for k in range(16):
        flow[k] = 0.0
    for i in range(4):
        price[i] = 0.0
        best = 0
        for j in range(1, 4):
            best = j if cost[4 * i + j] < cost[4 * i + best] else best
        flow[4 * i + best] = supply[i]
        room[best] -= supply[i]
    negligible = 1e-15 * (supply[0] + supply[1] + supply[2] + supply[3])
    while True:
        start = 0
        for j in range(1, 4):
            start = j if room[j] < room[start] else start
        if room[start] >= -negligible or max(room[0], room[1], room[2], room[3]) <= 0.0:
            break
        for j in range(4):
            reach[j] = np.inf
        reach[start] = 0.0
        here, done = start, 0
        while room[here] <= 0.0:
            done |= 1 << here
            for i in range(4):
                if flow[4 * i + here] > 0.0:
                    base = reach[here] - cost[4 * i + here] - price[here]
                    for j in range(4):
                        length = base + cost[4 * i + j] + price[j]
                        if length < reach[j] and not done >> j & 1:
                            reach[j], before[j], via[j] = length, here, i
            nearest = np.inf
            for j in range(4):
                if reach[j] < nearest and not done >> j & 1:
                    nearest, here = reach[j], j
            if nearest == np.inf:  # The overflow was a rounding residue in a sink that holds nothing.
                break
        if room[here] <= 0.0:
            room[start] = 0.0
            continue
        for j in range(4):
            price[j] += max(reach[here] - reach[j], 0.0)
        amount, j = min(-room[start], room[here]), here
        while j != start:
            amount = min(amount, flow[4 * via[j] + before[j]])
            j = before[j]
        room[start] += amount
        room[here] -= amount
        while here != start:
            flow[4 * via[here] + here] += amount
            flow[4 * via[here] + before[here]] -= amount
            here = before[here]
    total = 0.0
    for k in range(16):
        total += flow[k] * cost[k]
    return total


@kernel
def oriented_distance(g: FloatArray, h: FloatArray, orientation: int, radius: float, limit: float) -> float:
    """W̃ in one orientation, or infinity if the nearest-jet bound already exceeds ``limit``."""
    light, heavy = (g, h) if g[TOTAL] <= h[TOTAL] else (h, g)
    cost, flow = scratch(16, np.float64), scratch(16, np.float64)
    supply, room = scratch(4, np.float64), scratch(4, np.float64)
    bound = 0.0
    for i in range(4):
        supply[i], room[i] = light[PT + i], heavy[PT + i]
        phi = turned(light[PHI + i], orientation)
        for j in range(4):
            d_eta, d_phi = light[ETA + i] - heavy[ETA + j], abs(phi - heavy[PHI + j])
            d_phi = min(d_phi, 2 * math.pi - d_phi)
            cost[4 * i + j] = math.sqrt(d_eta * d_eta + d_phi * d_phi)
        bound += supply[i] * min(cost[4 * i], cost[4 * i + 1], cost[4 * i + 2], cost[4 * i + 3])
    imbalance = heavy[TOTAL] - light[TOTAL]
    if bound / radius + imbalance > limit * (1 + 1e-12):
        return np.inf
    return cheapest_flow(cost, supply, room, flow) / radius + imbalance


@kernel
def paired_distances(x: FloatArray, y: FloatArray, rows: Any, columns: Any, radius: float, out: FloatArray) -> None:
    """Fill ``out[k]`` with W between ``x[rows[k]]`` and ``y[columns[k]]``."""
    for k in range(len(out)):
        best = np.inf
        for orientation in range(4):
            best = min(best, oriented_distance(x[rows[k]], y[columns[k]], orientation, radius, best))
        out[k] = best
