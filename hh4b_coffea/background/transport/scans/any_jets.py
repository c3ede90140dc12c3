"""The energy mover's distance between aligned events of up to eight jets: pair by pair, and in a search.

An event of k jets is a row of 3 k + 1 numbers: their pT, their η, their φ in [−π, π], and Σ pT. The lighter event's
jets *give* all their pT, and the heavier one's *take* it. The least cost of that, Σ f ΔR, is found by shortest paths.
"""

import math
from typing import Any

import numpy as np

from hh4b_coffea.arrays import FloatArray, IntArray
from hh4b_coffea.background.compiling.compiler import kernel, routine
from hh4b_coffea.background.compiling.lanes import (
    WIDTH,
    absolute,
    least,
    load,
    lowest_bit,
    most,
    not_above,
    scratch,
    splat,
    sqrt,
    store,
)
from hh4b_coffea.background.transport.scans.lists import ScannedColumns, offer

_MOST = 8  # Jets. A table of pairs has the place _MOST × giver + taker.
# The sizes of working memory, which must be constants.
_PAIRS = _MOST * _MOST
_PATH = 2 * _MOST
_JETS_IN_LANES = _MOST * WIDTH

_ORIENTATIONS = 4
_EVERY_ORIENTATION = 2**_ORIENTATIONS - 1
_NOBODY = -1


def etas(events: FloatArray) -> FloatArray:
    """(events, jets), from aligned events."""
    jets = events.shape[1] // 3
    return events[:, jets : 2 * jets]


@kernel
def _turned(phi: float, orientation: int) -> float:
    """A jet's φ in an orientation, whose bit 0 sends φ to −φ, and whose bit 1 sends it to π − φ."""
    if orientation & 2:
        phi = math.copysign(math.pi, phi) - phi
    return -phi if orientation & 1 else phi


@kernel
def _shortest_path(first: int, givers: int, takers: int, cost: Any, flow: Any, room: Any, price: Any, path: Any) -> int:
    """Dijkstra's search from the giver ``first`` to a taker with room, which it returns. It raises the others' prices.

    A full taker can make room, if one of its givers turns to another. ``path`` gets two entries for each taker: the
    giver that sends it more, and the taker that this one sends less.
    """
    length = scratch(_MOST, np.float64)
    for taker in range(takers):
        length[taker] = cost[_MOST * first + taker] + price[taker]
        path[2 * taker] = first
        path[2 * taker + 1] = _NOBODY
    passed = 0  # A bit for each taker.
    for _ in range(takers):
        nearest = _NOBODY
        for taker in range(takers):
            if not passed >> taker & 1 and (nearest == _NOBODY or length[taker] < length[nearest]):
                nearest = taker
        if room[nearest] > 0:
            for taker in range(takers):
                if passed >> taker & 1:
                    price[taker] += length[nearest] - length[taker]
            return nearest
        passed |= 1 << nearest
        for giver in range(givers):
            if flow[_MOST * giver + nearest] > 0:
                so_far = length[nearest] - cost[_MOST * giver + nearest] - price[nearest]
                for taker in range(takers):
                    detour = so_far + cost[_MOST * giver + taker] + price[taker]
                    if not passed >> taker & 1 and detour < length[taker]:
                        length[taker] = detour
                        path[2 * taker] = giver
                        path[2 * taker + 1] = nearest
    return _NOBODY  # Only rounding is left to give.


@kernel
def _send(left: float, last: int, flow: Any, room: Any, path: Any) -> float:
    """Send as much of what is ``left`` as the path to the taker ``last`` can carry, and return that amount."""
    amount = min(left, room[last])
    taker = last
    while path[2 * taker + 1] != _NOBODY:
        amount = min(amount, flow[_MOST * path[2 * taker] + path[2 * taker + 1]])
        taker = path[2 * taker + 1]
    room[last] -= amount
    taker = last
    while taker != _NOBODY:
        giver = path[2 * taker]
        flow[_MOST * giver + taker] += amount
        taker = path[2 * taker + 1]
        if taker != _NOBODY:
            flow[_MOST * giver + taker] -= amount
    return amount


@routine
def _least_cost(lighter: FloatArray, heavier: FloatArray, orientation: int) -> float:
    """The least Σ f ΔR in one orientation."""
    givers = len(lighter) // 3
    takers = len(heavier) // 3
    cost = scratch(_PAIRS, np.float64)
    flow = scratch(_PAIRS, np.float64)
    room = scratch(_MOST, np.float64)
    price = scratch(_MOST, np.float64)
    path = scratch(_PATH, np.int64)
    for taker in range(takers):
        room[taker] = heavier[taker]
        price[taker] = 0.0
        phi = _turned(heavier[2 * takers + taker], orientation)
        for giver in range(givers):
            delta_eta = lighter[givers + giver] - heavier[takers + taker]
            turn = abs(lighter[2 * givers + giver] - phi)
            cost[_MOST * giver + taker] = math.sqrt(delta_eta**2 + min(turn, 2 * math.pi - turn) ** 2)
            flow[_MOST * giver + taker] = 0.0

    for giver in range(givers):
        left = lighter[giver]
        while left > 0:
            taker = _shortest_path(giver, givers, takers, cost, flow, room, price, path)
            if taker == _NOBODY:
                break
            left -= _send(left, taker, flow, room, path)

    total = 0.0
    for giver in range(givers):
        for taker in range(takers):
            total += flow[_MOST * giver + taker] * cost[_MOST * giver + taker]
    return total


@routine
def _distance(first: FloatArray, second: FloatArray, radius: float, orientations: int) -> float:
    """W between two events, among the ``orientations`` whose bits are set."""
    lighter, heavier = (first, second) if first[-1] <= second[-1] else (second, first)
    cost = math.inf
    for orientation in range(_ORIENTATIONS):
        if orientations >> orientation & 1:
            cost = min(cost, _least_cost(lighter, heavier, orientation))
    return cost / radius + (heavier[-1] - lighter[-1])


@routine
def paired_distances(
    x: FloatArray, y: FloatArray, rows: IntArray, columns: IntArray, radius: float, out: FloatArray
) -> None:
    """Fill ``out`` with the distances between ``x[rows]`` and ``y[columns]``."""
    for pair in range(len(rows)):
        out[pair] = _distance(x[rows[pair]], y[columns[pair]], radius, _EVERY_ORIENTATION)


@kernel
def _cost_bounds(event: FloatArray, in_lanes: FloatArray, vector: int, orientation: int, excess: Any) -> Any:
    """For 16 columns, a lower bound on Σ f ΔR. The event is heavier than each by this ``excess``, or lighter.

    With u the ΔR from each of its jets to the nearest, and w the least ΔR − u to each of the column's jets, a flow
    costs at least u + w. The heavier event's pT that stays behind can save no more than the largest of its kind.
    """
    jets = len(event) // 3
    numbers = in_lanes.shape[1]
    column_jets = numbers // 3
    start = vector * numbers
    delta_r = scratch(_JETS_IN_LANES, np.float32)
    w = scratch(_JETS_IN_LANES, np.float32)
    zero = splat(0.0)
    bound = largest_u = largest_w = zero
    for other in range(column_jets):
        store(w, other, splat(math.inf))
    for jet in range(jets):
        eta = splat(event[jets + jet])
        phi = splat(_turned(event[2 * jets + jet], orientation))
        u = splat(math.inf)
        for other in range(column_jets):
            delta_eta = load(in_lanes, start + column_jets + other) - eta
            turn = absolute(load(in_lanes, start + 2 * column_jets + other) - phi)
            delta_phi = least(turn, splat(2 * math.pi) - turn)
            store(delta_r, other, sqrt(delta_eta * delta_eta + delta_phi * delta_phi))
            u = least(u, load(delta_r, other))
        for other in range(column_jets):
            store(w, other, least(load(w, other), load(delta_r, other) - u))
        bound = bound + splat(event[jet]) * u
        largest_u = most(largest_u, u)
    for other in range(column_jets):
        bound = bound + load(in_lanes, start + other) * load(w, other)
        largest_w = most(largest_w, load(w, other))
    return bound - most(excess, zero) * largest_u - most(zero - excess, zero) * largest_w


@kernel
def _scan_vector(x: FloatArray, row: int, columns: ScannedColumns, vector: int, partners: Any, radius: float) -> None:
    """Offer a row those of 16 columns that no bound rules out."""
    event = x[row]
    numbers = columns.in_lanes.shape[1]
    excess = splat(event[-1]) - load(columns.in_lanes, (vector + 1) * numbers - 1)
    reach = load(columns.allowance, vector) + splat(partners[2][row, -1])
    affordable = (reach - absolute(excess)) * splat(radius)
    if not not_above(splat(0.0), affordable):
        return

    possible = scratch(_ORIENTATIONS, np.int64)  # For each orientation, a bit for each lane.
    lanes = 0
    for orientation in range(_ORIENTATIONS):
        possible[orientation] = not_above(
            _cost_bounds(event, columns.in_lanes, vector, orientation, excess), affordable
        )
        lanes |= possible[orientation]
    while lanes:
        lane = lowest_bit(lanes)
        lanes &= lanes - 1
        column = WIDTH * vector + lane
        orientations = 0
        for orientation in range(_ORIENTATIONS):
            orientations |= (possible[orientation] >> lane & 1) << orientation
        if column < len(columns.points):
            distance = _distance(event, columns.points[column], radius, orientations)
            offer(partners, row, column, distance, distance - columns.v[column])


@kernel
def best_partners(x: FloatArray, columns: ScannedColumns, partners: Any, radius: float) -> None:
    """Fill in each row's ``partners``, whose scores begin as its threshold."""
    for row in range(len(x)):
        for vector in range(len(columns.in_lanes)):
            _scan_vector(x, row, columns, vector, partners, radius)
