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

PT, ETA, PHI, TOTAL = 0, 4, 8, 12  # Where each quantity begins in an event's row.


@kernel
def turned(phi: float, orientation: int) -> float:
    """A jet's φ in one of the four orientations."""
    if orientation & 2:
        phi = math.copysign(math.pi, phi) - phi
    return -phi if orientation & 1 else phi


@kernel
def cheapest_flow(cost: Any, supply: Any, room: Any, flow: Any) -> float:
    """The least cost of sending all of four supplies into four sinks of limited ``room``, which is used up.

    ``cost`` and ``flow`` are 4 × 4 and flat: supply i and sink j are at 4 i + j. Each supply starts in its cheapest
    sink. Overflow then moves along shortest paths between the sinks, whose prices keep every path's steps
    non-negative (successive shortest paths).
    """
    price = scratch(4, np.float64)
    reach = scratch(4, np.float64)  # The length of the shortest path to each sink.
    before = scratch(4, np.int64)  # The sink that precedes it on that path.
    via = scratch(4, np.int64)  # The supply whose flow makes that last step.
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
        # Dijkstra's search, from the sink that overflows most to the nearest one with room.
        for j in range(4):
            reach[j] = np.inf
        reach[start] = 0.0
        here = start
        done = 0  # A bit for each sink that has been visited.
        while room[here] <= 0.0:
            done |= 1 << here
            for i in range(4):
                if flow[4 * i + here] > 0.0:
                    base = reach[here] - cost[4 * i + here] - price[here]
                    for j in range(4):
                        length = base + cost[4 * i + j] + price[j]
                        if length < reach[j] and not done >> j & 1:
                            reach[j] = length
                            before[j] = here
                            via[j] = i
            nearest = np.inf
            for j in range(4):
                if reach[j] < nearest and not done >> j & 1:
                    nearest = reach[j]
                    here = j
            if nearest == np.inf:  # The overflow was a rounding residue in a sink that holds nothing.
                break
        if room[here] <= 0.0:
            room[start] = 0.0
            continue
        for j in range(4):
            price[j] += max(reach[here] - reach[j], 0.0)
        # Move as much along that path as its narrowest step allows.
        amount = min(-room[start], room[here])
        j = here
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
    cost = scratch(16, np.float64)
    flow = scratch(16, np.float64)
    supply = scratch(4, np.float64)
    room = scratch(4, np.float64)
    bound = 0.0
    for i in range(4):
        supply[i] = light[PT + i]
        room[i] = heavy[PT + i]
        phi = turned(light[PHI + i], orientation)
        for j in range(4):
            d_eta = light[ETA + i] - heavy[ETA + j]
            d_phi = abs(phi - heavy[PHI + j])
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
