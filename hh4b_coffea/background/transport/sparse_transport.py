"""The transport problem on a given set of pairs, solved from a warm start.

Cost scaling does the bulk of the work, in phases of falling ε, and the network simplex method finishes exactly.
Masses are integers, so marginals hold without rounding.

Both methods see a graph. Its nodes are the rows, which are *sources*, and after them the columns, which are *sinks*.
Each pair is an *arc*, and a node's *height* is u for a source and −v for a sink. This module builds the arrays that
``kernels/scaling.py`` and ``kernels/simplex.py`` work on.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from hh4b_coffea.arrays import Array, BoolArray, FloatArray, IntArray
from hh4b_coffea.background.transport.kernels import scaling, simplex

_COST_LIMIT = 2**30  # Cost scaling holds its costs in 32-bit integers.
_CROWD = 8  # By so many must a column's violated pairs outnumber a row's, for the column to be the one lowered.


def _as_integers(weights: FloatArray, total: int) -> IntArray:
    """Positive integers in the proportions of the weights. The larger ones share what rounding leaves of the total."""
    mass = np.maximum((weights / weights.sum() * total).astype(np.int64), 1)
    large = np.flatnonzero(weights >= weights.mean() / 2)
    share, rest = divmod(total - int(mass.sum()), len(large))
    mass[large] += share
    mass[large[0]] += rest
    return mass


def integer_masses(a: FloatArray, b: FloatArray) -> tuple[IntArray, IntArray]:
    """Two sets of weights as positive integers with one total, near 2⁶². Equal weights stay exactly equal."""
    divisor = len(a) * len(b)
    total = 2**62 // divisor * divisor
    return _as_integers(a / a.max(), total), _as_integers(b / b.max(), total)


def staircase(supply: IntArray, demand: IntArray) -> tuple[IntArray, IntArray, IntArray]:
    """The north-west corner plan, as rows, columns and flows: each row in turn fills the first columns with room.

    Any set of pairs that holds these admits a feasible plan.
    """
    given = np.cumsum(supply)
    taken = np.cumsum(demand)
    ends = np.union1d(given, taken)
    return np.searchsorted(given, ends), np.searchsorted(taken, ends), np.diff(ends, prepend=0)


@dataclass
class SparseTransport:
    """A transport problem on some pairs, which must admit a feasible plan, and the state of its solution.

    Attributes:
        supply: Each row's mass.
        demand: Each column's, with the same total.
        row: Each pair's row. The pairs are sorted by it.
        column: Each pair's column.
        cost: Each pair's distance.
        flow: The mass that each pair carries.
        u: The rows' potentials.
        v: The columns'.
    """

    supply: IntArray
    demand: IntArray
    row: IntArray
    column: IntArray
    cost: FloatArray
    flow: IntArray
    u: FloatArray
    v: FloatArray

    @property
    def total_mass(self) -> float:
        return float(self.supply.sum())

    def shares(self) -> FloatArray:
        """Each pair's share of the whole mass."""
        return self.flow / self.total_mass

    def reduced_costs(self) -> FloatArray:
        """Each pair's cost less its two potentials. At the optimum none is negative, and it is 0 where mass flows."""
        return self.cost - self.u[self.row] - self.v[self.column]

    def least_reduced_costs(self) -> FloatArray:
        """For each row, the least among its pairs."""
        first_pairs = np.searchsorted(self.row, np.arange(len(self.supply)))
        return np.minimum.reduceat(self.reduced_costs(), first_pairs)

    def restore_feasibility(self) -> None:
        """Lower potentials until u + v ≤ cost, disturbing few: a pair is mended at the end that has more such pairs."""
        reduced = self.reduced_costs()
        violated = np.flatnonzero(reduced < 0)
        row = self.row[violated]
        column = self.column[violated]
        at_column = np.bincount(column)[column] > np.bincount(row)[row] + _CROWD
        change = np.zeros(len(self.v))
        np.minimum.at(change, column[at_column], reduced[violated[at_column]])
        self.v = self.v + change
        self.u = self.u + self.least_reduced_costs()

    def is_feasible(self) -> bool:
        """Whether the flow is a plan: none is negative, and it adds up to each supply and each demand exactly."""
        given = np.zeros_like(self.supply)
        np.add.at(given, self.row, self.flow)
        taken = np.zeros_like(self.demand)
        np.add.at(taken, self.column, self.flow)
        return bool((self.flow >= 0).all() and (given == self.supply).all() and (taken == self.demand).all())

    def add(self, row: IntArray, column: IntArray, cost: FloatArray) -> None:
        """Add pairs, with no flow. One that is already present keeps its flow, and takes the lower cost."""
        row = np.concatenate([self.row, row], dtype=np.int32)
        column = np.concatenate([self.column, column], dtype=np.int32)
        key = row.astype(np.int64) * len(self.demand) + column
        order = np.argsort(key, kind="stable")  # Of a pair's copies, the one already present then comes first.
        starts = np.flatnonzero(np.diff(key[order], prepend=-1))
        self.cost = np.minimum.reduceat(np.concatenate([self.cost, cost])[order], starts)
        first_copies = order[starts]
        self.row = row[first_copies]
        self.column = column[first_copies]
        self.flow = np.concatenate([self.flow, np.zeros(len(cost), np.int64)])[first_copies]

    def refine(self, epsilon: float, reach: float = np.inf) -> None:
        """Find a feasible flow that is optimal to within ε a pair: one phase of cost scaling.

        Only pairs that carry flow, or whose reduced cost is within ``reach``, take part. A finite reach needs a
        flow that is already feasible.
        """
        self.restore_feasibility()
        reduced = self.reduced_costs()
        used = np.flatnonzero((reduced <= reach) | (self.flow > 0))
        unit = epsilon / scaling.STEP
        cost = np.minimum(reduced[used] / unit, _COST_LIMIT).astype(np.int32)
        flow = np.where(cost <= scaling.STEP, self.flow[used], 0)  # A pair that is over ε from tight gives up its flow.
        rows = len(self.supply)
        graph = self._scaling_graph(used, cost, flow)
        graph.push_excess(sources=rows)
        self.flow[used] = graph.listings["flow"][: len(used)]
        height = graph.nodes["height"]
        height -= int(np.median(height))  # Only differences count, and this keeps the potentials from drifting.
        self.u = self.u + unit * height[:rows]
        self.v = self.v - unit * height[rows:]

    def _scaling_graph(self, used: IntArray, cost: IntArray, flow: IntArray) -> "_ScalingGraph":
        """The ``used`` pairs, with these costs and flows."""
        rows = len(self.supply)
        columns = len(self.demand)
        row = self.row[used]
        column = self.column[used]
        nodes = np.zeros(rows + columns, scaling.NODE)
        nodes["excess"] = np.concatenate([self.supply, -self.demand])
        degree = np.concatenate([np.bincount(row, minlength=rows), np.bincount(column, minlength=columns)])
        nodes["first"] = nodes["end"] = degree.cumsum() - degree
        listings = np.empty(2 * len(used), scaling.LISTING)
        twin = np.empty(2 * len(used), np.int32)
        scaling.list_arcs(row, rows + column, cost, flow, nodes, listings, twin)
        return _ScalingGraph(nodes, listings, twin)

    def finish(self, tolerance: float, reach: float = np.inf) -> None:
        """Go from a feasible flow to an optimal vertex: no pair's reduced cost stays below −tolerance.

        Pairs with a reduced cost within ``reach`` are tried first.
        """
        active = (self.reduced_costs() <= reach) | (self.flow > 0)
        while True:
            self._simplex(np.flatnonzero(active), tolerance)
            reduced = self.reduced_costs()
            if not (reduced[~active] < -tolerance).any():
                return
            active |= reduced <= reach

    def _simplex(self, used: IntArray, tolerance: float) -> None:
        """Find the optimal flow and potentials on the ``used`` pairs."""
        rows = len(self.supply)
        arcs = _Arcs(self.row[used], rows + self.column[used], self.cost[used], self.flow[used])
        tree = _spanning_tree(arcs, sources=rows, sinks=len(self.demand))
        # Along the tree, each arc's reduced cost is 0: a node lies one step above its parent.
        step = np.where(tree.is_source, arcs.cost[tree.arc], -arcs.cost[tree.arc])
        height = np.concatenate([self.u, -self.v, [0.0]])
        hanging = tree.hanging_nodes()
        simplex.tighten(hanging, tree.parent, step, height)

        is_in_core = _pivot_in_the_core(tree, arcs, height, tolerance)
        simplex.tighten(hanging[~is_in_core[hanging]], tree.parent, step, height)
        height -= np.median(height[rows : tree.root] + self.v)
        self.flow[used] = arcs.flow
        self.u = height[:rows]
        self.v = -height[rows : tree.root]


class _ScalingGraph(NamedTuple):
    """A graph as ``kernels/scaling.py`` describes it."""

    nodes: Array
    listings: Array
    twin: IntArray

    def push_excess(self, sources: int) -> None:
        """Move all excess into deficits, which changes the listings' flows and the nodes' heights."""
        queues = np.empty((3, len(self.nodes) + 1), np.int32)
        bucket = np.full(len(self.nodes) + 4096, -1, np.int32)
        entries = np.empty((len(self.listings), 2), np.int32)
        scaling.refine(sources, self.nodes, self.listings, self.twin, queues, bucket, entries)


class _Arcs(NamedTuple):
    """Each arc's two nodes, its cost and its flow."""

    source: IntArray
    sink: IntArray
    cost: FloatArray
    flow: IntArray


class _SpanningTree(NamedTuple):
    """A tree over all the nodes and an artificial root, which is the last node.

    Attributes:
        order: The nodes, parents first.
        parent: Each node's.
        arc: Each node's arc to its parent. It is −1 for the root, and for those that hang from it.
        is_source: For each node.
    """

    order: IntArray
    parent: IntArray
    arc: IntArray
    is_source: BoolArray

    @property
    def root(self) -> int:
        return len(self.parent) - 1

    def hanging_nodes(self) -> IntArray:
        """Those that hang by a real arc, parents first."""
        return self.order[self.arc[self.order] >= 0]


def _spanning_tree(arcs: _Arcs, sources: int, sinks: int) -> _SpanningTree:
    """The tree of the largest flows."""
    root = sources + sinks
    carrying = np.flatnonzero(arcs.flow)
    carrying = carrying[np.argsort(-arcs.flow[carrying], kind="stable")]
    # An edge's length is its rank. Every node is joined to the root by an edge longer than any arc, so each connected
    # part takes just one of those.
    tails = np.concatenate([arcs.source[carrying], np.arange(root)])
    heads = np.concatenate([arcs.sink[carrying], np.full(root, root)])
    ranks = sparse.csr_matrix((np.arange(1.0, len(tails) + 1), (tails, heads)), shape=(root + 1, root + 1))
    edges = csgraph.minimum_spanning_tree(ranks)
    order, parent = csgraph.breadth_first_order(edges, root, directed=False)
    parent[root] = root

    is_chosen = np.zeros(len(tails), bool)
    is_chosen[edges.data.astype(np.int64) - 1] = True
    chosen = carrying[is_chosen[: len(carrying)]]
    source = arcs.source[chosen]
    sink = arcs.sink[chosen]
    child = np.where(parent[source] == sink, source, sink)
    arc = np.full(root + 1, -1, np.int64)
    arc[child] = chosen
    return _SpanningTree(order, parent, arc, is_source=np.arange(root + 1) < sources)


def _pivot_in_the_core(tree: _SpanningTree, arcs: _Arcs, height: FloatArray, tolerance: float) -> BoolArray:
    """Pivot to the optimum, which changes the arcs' flows and the core's heights. Returns which nodes are the core.

    The *core* is the nodes between the root and some arc outside the tree. No other can lie on a cycle.
    """
    is_outside = np.ones(len(arcs.cost), bool)
    is_outside[tree.arc[tree.arc >= 0]] = False
    is_in_core = np.zeros(len(height), bool)
    is_in_core[arcs.source[is_outside]] = True
    is_in_core[arcs.sink[is_outside]] = True
    is_in_core[tree.root] = True
    simplex.mark_ancestors(tree.order, tree.parent, is_in_core)
    core_nodes = tree.order[is_in_core[tree.order]]
    core_arcs = np.flatnonzero(is_in_core[arcs.source] & is_in_core[arcs.sink])

    # The kernel takes the core alone, with its nodes numbered afresh.
    size = np.ones(len(height), np.int32)
    number = np.empty(len(height), np.int32)
    simplex.number_nodes(core_nodes, tree.parent, size, number)
    places = number[core_nodes]
    arc = tree.arc[core_nodes]
    core_tree = np.full((len(core_nodes), 7), -1, np.int32)
    core_tree[places, simplex.PARENT] = number[tree.parent[core_nodes]]
    core_tree[places, simplex.ARC] = np.where(arc < 0, -1, np.searchsorted(core_arcs, arc))
    core_tree[places, simplex.SIZE] = size[core_nodes]
    core_tree[places, simplex.IS_SOURCE] = tree.is_source[core_nodes]
    simplex.plant(core_tree)
    core_height = np.empty(len(core_nodes))
    core_height[places] = height[core_nodes]
    flow = arcs.flow[core_arcs]
    renumbered = (number[arcs.source[core_arcs]], number[arcs.sink[core_arcs]], arcs.cost[core_arcs], flow)
    loose = np.flatnonzero(is_outside[core_arcs] & (flow > 0))
    stack = np.empty(len(core_nodes), np.int32)
    simplex.optimise(core_tree, renumbered, loose, core_height, tolerance, stack)

    arcs.flow[core_arcs] = flow
    height[core_nodes] = core_height[places]
    return is_in_core
