"""One phase of cost scaling (Goldberg and Tarjan's push-relabel method) on a sparse transport problem.

Nodes below n are sources and the rest are sinks. Every arc is listed twice, once under each end. A listing has the
far end ``other``, the arc's ``flow``, and the ``cost`` of moving mass that way, in units of ε / STEP. A source can
always send more, and a sink can send back its flow. Mass moves where cost + height(other) < height(node), and no
open listing is ever steeper than STEP.

The time goes to waiting for memory, so what is used together is stored together, and fetched ahead of need.
"""

import numpy as np

from hh4b_coffea.arrays import Array, IntArray
from hh4b_coffea.background.compiling.compiler import kernel
from hh4b_coffea.background.compiling.lanes import prefetch

STEP = 16
# A node's listings run from ``first`` to ``end``. Its ``level`` is its distance from a deficit, in ``_raise_all``.
NODE = np.dtype(
    [("excess", np.int64), ("height", np.int64), ("first", np.int32), ("end", np.int32), ("level", np.int64)]
)
LISTING = np.dtype([("flow", np.int64), ("other", np.int32), ("cost", np.int32)])
_FAR = 2**62


@kernel
def list_arcs(
    source: IntArray, sink: IntArray, cost: IntArray, flow: IntArray, nodes: Array, listings: Array, twin: IntArray
) -> None:
    """Fill ``listings`` from arcs that are sorted by source, and ``twin`` with the place of each one's reverse.

    Nodes come in with no listings, and with their supply as excess.
    """
    for arc in range(len(source)):
        back = nodes[sink[arc]].end
        for node, other, k, sign in ((source[arc], sink[arc], arc, 1), (sink[arc], source[arc], np.int64(back), -1)):
            nodes[node].end += 1
            nodes[node].excess -= sign * flow[arc]
            listings[k].flow = flow[arc]
            listings[k].other = other
            listings[k].cost = sign * cost[arc]
        twin[arc] = back
        twin[back] = arc


@kernel
def _fetch_ahead(nodes: Array, listings: Array, queue: IntArray, head: int, end: int) -> None:
    """Load, in three stages, what the coming nodes of a queue will need."""
    if head + 12 < end:
        prefetch(nodes, queue[head + 12])
    if head + 8 < end:
        node = nodes[queue[head + 8]]
        for k in range(node.first, node.end + 3, 4):
            prefetch(listings, k)
    if head + 3 < end:
        node = nodes[queue[head + 3]]
        for k in range(node.first, node.end):
            prefetch(nodes, listings[k].other)


@kernel
def _raise_all(n: int, nodes: Array, listings: Array, queue: IntArray, bucket: IntArray, entries: IntArray) -> None:
    """Lift every node by its distance from a deficit, so that all excess has a way down (Dial's algorithm).

    ``queue`` holds the nodes of the level at hand. Each later level is a linked list: ``bucket`` has its first entry,
    and a row of ``entries`` has a node and the next entry.
    """
    waiting = 0  # Nodes with an excess that have not been reached.
    end = 0
    for k in range(len(nodes)):
        waiting += nodes[k].excess > 0
        nodes[k].level = 0 if nodes[k].excess < 0 else _FAR
        queue[end] = k
        end += nodes[k].excess < 0
    now = 0  # The level at hand.
    top = 0  # The highest bucket in use.
    used = 0  # Of the entries.
    head = 0
    while waiting > 0:
        if head == end:
            now += 1
            if now == len(bucket):
                break
            head = 0
            end = 0
            entry = bucket[now]
            while entry >= 0:
                queue[end] = entries[entry, 0]
                prefetch(nodes, queue[end])
                end += 1
                entry = entries[entry, 1]
            continue
        _fetch_ahead(nodes, listings, queue, head, end)
        node = nodes[queue[head]]
        is_sink = queue[head] >= n
        head += 1
        if node.level != now:
            continue
        waiting -= node.excess > 0
        for k in range(node.first, node.end):
            listing = listings[k]
            if is_sink or listing.flow > 0:
                tail = nodes[listing.other]
                level = now + (node.height - listing.cost - tail.height + STEP) // STEP
                if level < min(tail.level, len(bucket)):
                    tail.level = level
                    if level == now:
                        queue[end] = listing.other
                        prefetch(listings, tail.first)
                        end += 1
                    else:
                        entries[used, 0] = listing.other
                        entries[used, 1] = bucket[level]
                        bucket[level] = used
                        used += 1
                        top = max(top, level)
    for k in range(top + 1):
        bucket[k] = -1
    for k in range(len(nodes)):
        nodes[k].height += STEP * min(nodes[k].level, now)


@kernel
def refine(
    n: int, nodes: Array, listings: Array, twin: IntArray, queues: IntArray, bucket: IntArray, entries: IntArray
) -> None:
    """Move all excess into deficits. ``queues``, ``bucket`` and ``entries`` are room to work in.

    Each node with an excess pushes it along its cheapest open listing, and first rises if that leads no lower.
    """
    queue = queues[0]  # The nodes with an excess in this sweep.
    later = queues[1]  # Those for the next.
    size = 0
    for k in range(len(nodes)):
        queue[size] = k
        size += nodes[k].excess > 0
    effort = 0  # The pushes that are left until all heights are set afresh.
    while size > 0:
        coming = 0
        for head in range(size):
            if effort <= 0:
                _raise_all(n, nodes, listings, queues[2], bucket, entries)
                effort = len(nodes)
            _fetch_ahead(nodes, listings, queue, head, size)
            if head + 3 < size:
                prefetch(twin, nodes[queue[head + 3]].first)
            node = nodes[queue[head]]
            is_source = queue[head] < n
            while node.excess > 0:
                best = -1
                lowest = _FAR
                for k in range(node.first, node.end):
                    value = listings[k].cost + nodes[listings[k].other].height
                    value = value if is_source | (listings[k].flow > 0) else _FAR
                    best, lowest = (k, value) if value < lowest else (best, lowest)
                if lowest >= node.height:
                    node.height = lowest + STEP
                effort -= 1
                listing = listings[best]
                amount = node.excess if is_source else min(node.excess, listing.flow)
                listing.flow += amount if is_source else -amount
                listings[twin[best]].flow = listing.flow
                node.excess -= amount
                target = nodes[listing.other]
                later[coming] = listing.other
                coming += (target.excess <= 0) & (target.excess + amount > 0)
                target.excess += amount
        queue, later = later, queue
        size = coming
