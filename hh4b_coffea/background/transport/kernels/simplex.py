"""The network simplex method, started from any feasible flow and any potentials.

The basis is a tree under an artificial root, in which a node holds the arc to its parent. A source's height is u, and
a sink's is −v. The top of each part hangs from the root by an empty arc that points to the root.
Nothing leaves the root, so those arcs never carry flow and need no cost. Flows are integers, and the tree stays
strongly feasible (every empty arc points rootward), which rules out cycling on degenerate problems.
"""

from hh4b_coffea.arrays import BoolArray, FloatArray, IntArray
from hh4b_coffea.background.compiling.compiler import kernel
from hh4b_coffea.background.compiling.lanes import prefetch

# The columns of a tree, which has a row for each node: its parent, the arc to that, the nodes in its subtree, its kind,
# its first child, and its next and its previous sibling. −1 means none.
PARENT, ARC, SIZE, IS_SOURCE, CHILD, AFTER, BEFORE = range(7)
ROOT = 0
Arcs = tuple[IntArray, IntArray, FloatArray, IntArray]  # Each arc's source, sink, cost and flow.


@kernel
def _attach(tree: IntArray, node: int, parent: int, arc: int) -> None:
    """Hang a node from a parent, as its first child."""
    first = tree[parent, CHILD]
    tree[node, PARENT] = parent
    tree[node, ARC] = arc
    tree[node, AFTER] = first
    tree[node, BEFORE] = -1
    if first >= 0:
        tree[first, BEFORE] = node
    tree[parent, CHILD] = node


@kernel
def _detach(tree: IntArray, node: int) -> None:
    """Take a node out of its parent's children."""
    before = tree[node, BEFORE]
    after = tree[node, AFTER]
    if before >= 0:
        tree[before, AFTER] = after
    else:
        tree[tree[node, PARENT], CHILD] = after
    if after >= 0:
        tree[after, BEFORE] = before


@kernel
def _resize(tree: IntArray, node: int, apex: int, change: int) -> None:
    """Change the size of a node, and of its ancestors below the apex."""
    while node != apex:
        tree[node, SIZE] += change
        node = tree[node, PARENT]


@kernel
def mark_ancestors(order: IntArray, parent: IntArray, marked: BoolArray) -> None:
    """Mark every node that is above a marked one. ``order`` has parents first."""
    for k in range(len(order) - 1, 0, -1):
        marked[parent[order[k]]] |= marked[order[k]]


@kernel
def tighten(order: IntArray, parent: IntArray, step: FloatArray, height: FloatArray) -> None:
    """Set each node, given parents first, a step above its parent."""
    for node in order:
        height[node] = height[parent[node]] + step[node]


@kernel
def number_nodes(order: IntArray, parent: IntArray, size: IntArray, number: IntArray) -> None:
    """Number a tree's nodes, given parents first, so that each subtree is one range: walks then stream from memory."""
    for k in range(len(order) - 1, 0, -1):
        size[parent[order[k]]] += size[order[k]]
    number[order[0]] = 0
    size[order[0]] = 1
    for node in order[1:]:
        number[node] = number[parent[node]] + size[parent[node]]
        size[parent[node]] += size[node]
        size[node] = 1


@kernel
def plant(tree: IntArray) -> None:
    """Fill in a tree's children and siblings, from each node's parent."""
    for node in range(len(tree) - 1, ROOT, -1):
        _attach(tree, node, tree[node, PARENT], tree[node, ARC])


@kernel
def _shift(tree: IntArray, top: int, skip: int, change: float, height: FloatArray, stack: IntArray) -> None:
    """Change the height of all nodes under ``top`` but those under ``skip``."""
    height[top] += change
    node = tree[top, CHILD]
    depth = 0
    while node >= 0:
        child = tree[node, CHILD] if node != skip else -1
        after = tree[node, AFTER]
        height[node] += change if node != skip else 0.0
        prefetch(tree, node + 16)
        prefetch(height, node + 32)
        if child >= 0:
            if after >= 0:
                stack[depth] = after
                depth += 1
            node = child
        elif after >= 0 or depth == 0:
            node = after
        else:
            depth -= 1
            node = stack[depth]


@kernel
def _pivot(tree: IntArray, arcs: Arcs, arc: int, height: FloatArray, stack: IntArray) -> int:
    """Send mass around the cycle of an arc outside the tree, the cheaper way. Returns how many heights changed."""
    source, sink, cost, flow = arcs
    reduced = cost[arc] - height[source[arc]] + height[sink[arc]]
    forward = reduced < 0
    tail, head = (source[arc], sink[arc]) if forward else (sink[arc], source[arc])
    # Climb from both ends to their apex. Mass will flow down to the tail and up from the head, and on each side the
    # node whose arc has the least room blocks it.
    down, up = tail, head
    down_room = up_room = 2**63 - 1
    down_node = up_node = -1
    while down != up:
        if tree[down, SIZE] < tree[up, SIZE]:
            if tree[down, PARENT] == ROOT or tree[down, IS_SOURCE]:
                room = 0 if tree[down, PARENT] == ROOT else flow[tree[down, ARC]]
                if room < down_room:
                    down_room = room
                    down_node = down
            down = tree[down, PARENT]
        else:
            if tree[up, PARENT] != ROOT and not tree[up, IS_SOURCE] and flow[tree[up, ARC]] <= up_room:
                up_room = flow[tree[up, ARC]]
                up_node = up
            up = tree[up, PARENT]
    apex = down
    arc_room = 2**63 - 1 if forward else flow[arc]
    amount = min(down_room, arc_room, up_room)
    if amount > 0:
        flow[arc] += amount if forward else -amount
        for start, sign in ((tail, -1), (head, 1)):
            node = start
            while node != apex:
                flow[tree[node, ARC]] += sign * amount if tree[node, IS_SOURCE] else -sign * amount
                node = tree[node, PARENT]
    # The arc that leaves is the last to block, going round from the apex.
    if up_room == amount:
        inner, outer, cut = head, tail, up_node
    elif arc_room == amount:
        return 0
    else:
        inner, outer, cut = tail, head, down_node
    # The subtree under the cut is hung from the new arc instead, which reverses the path from ``inner`` up to the cut.
    moved = tree[cut, SIZE]
    _resize(tree, tree[cut, PARENT], apex, -moved)
    _resize(tree, outer, apex, moved)
    node = inner
    parent = outer
    link = arc
    size = moved
    while parent != cut:
        old_parent = tree[node, PARENT]
        old_link = tree[node, ARC]
        old_size = tree[node, SIZE]
        _detach(tree, node)
        _attach(tree, node, parent, link)
        tree[node, SIZE] = size
        parent = node
        node = old_parent
        link = old_link
        size = moved - old_size
    # Make the new arc tight, by moving whichever side of it is smaller.
    lift = reduced if tree[inner, IS_SOURCE] else -reduced
    if 2 * moved < len(tree):
        _shift(tree, inner, -1, lift, height, stack)
    else:
        _shift(tree, ROOT, inner, -lift, height, stack)
    return min(moved, len(tree) - moved)


@kernel
def optimise(
    tree: IntArray, arcs: Arcs, loose: IntArray, height: FloatArray, tolerance: float, stack: IntArray
) -> None:
    """Absorb the ``loose`` arcs, which carry flow outside the tree, then pivot to the optimum."""
    source, sink, cost, _ = arcs
    for arc in loose:
        _pivot(tree, arcs, arc, height, stack)
    first = 0
    clean = 0  # The arcs in a row that have offered no pivot.
    block = 64  # The arcs among which the next pivot is chosen.
    while clean < len(cost):
        best = -1
        lowest = -tolerance
        last = min(first + block, len(cost))
        for arc in range(first, last):
            reduced = cost[arc] - height[source[arc]] + height[sink[arc]]
            if reduced < lowest and tree[source[arc], ARC] != arc and tree[sink[arc], ARC] != arc:
                best = arc
                lowest = reduced
        clean += last - first
        first = last if last < len(cost) else 0
        if best >= 0:
            changed = _pivot(tree, arcs, best, height, stack)
            clean = 0
            # Choosing a pivot may take about as long as making one has lately.
            block = 8 + (7 * block + 2 * changed) // 8
