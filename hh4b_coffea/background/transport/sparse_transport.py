"""The transport problem on a given set of pairs, solved from a warm start.

Cost scaling does the bulk of the work, in phases of falling ε, and the network simplex method finishes exactly.
Masses are integers, so marginals hold without rounding.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from hh4b_coffea.arrays import FloatArray, IntArray
from hh4b_coffea.background.transport.kernels import scaling, simplex

_COST_LIMIT = 2**30
_CROWD = 8


def integer_masses(a: FloatArray, b: FloatArray) -> tuple[IntArray, IntArray]:
    """Two sets of weights as positive integers with one total, near 2⁶². Equal weights stay exactly equal."""
    total = 2**62 // (len(a) * len(b)) * (len(a) * len(b))

    def convert(weights: FloatArray) -> IntArray:
        mass = np.maximum((weights / weights.sum() * total).astype(np.int64), 1)
        large = np.flatnonzero(weights >= weights.mean() / 2)
        share, rest = divmod(total - int(mass.sum()), len(large))
        mass[large] += share
        mass[large[0]] += rest
        return mass

    return convert(a / a.max()), convert(b / b.max())


def staircase(supply: IntArray, demand: IntArray) -> tuple[IntArray, IntArray, IntArray]:
    """The north-west corner plan, as rows, columns and flows. It makes any set of pairs feasible."""
    given, taken = np.cumsum(supply), np.cumsum(demand)
    ends = np.union1d(given, taken)
    return np.searchsorted(given, ends), np.searchsorted(taken, ends), np.diff(ends, prepend=0)


@dataclass
class SparseTransport:
    """Pairs sorted by row, with their costs and flows, and the potentials. The pairs must admit a feasible plan."""

    supply: IntArray
    demand: IntArray
    row: IntArray
    column: IntArray
    cost: FloatArray
    flow: IntArray
    u: FloatArray
    v: FloatArray

    def reduced_costs(self) -> FloatArray:
        return self.cost - self.u[self.row] - self.v[self.column]

    def least_reduced_costs(self) -> FloatArray:
        return np.minimum.reduceat(self.reduced_costs(), np.searchsorted(self.row, np.arange(len(self.supply))))

    def restore_feasibility(self) -> None:
        """Lower potentials until u + v ≤ cost, disturbing few: a pair is mended at the end that has more such pairs."""
        reduced = self.reduced_costs()
        bad = np.flatnonzero(reduced < 0)
        row, column = self.row[bad], self.column[bad]
        at_column = np.bincount(column)[column] > np.bincount(row)[row] + _CROWD
        change = np.zeros(len(self.v))
        np.minimum.at(change, column[at_column], reduced[bad[at_column]])
        self.v = self.v + change
        self.u = self.u + self.least_reduced_costs()

    def is_feasible(self) -> bool:
        given, taken = np.zeros_like(self.supply), np.zeros_like(self.demand)
        np.add.at(given, self.row, self.flow)
        np.add.at(taken, self.column, self.flow)
        return bool((self.flow >= 0).all() and (given == self.supply).all() and (taken == self.demand).all())

    def add(self, row: IntArray, column: IntArray, cost: FloatArray) -> None:
        """Add pairs, with no flow. One that is already present keeps its flow, and takes the lower cost."""
        row, column = (
            np.concatenate([self.row, row], dtype=np.int32),
            np.concatenate([self.column, column], dtype=np.int32),
        )
        key = row.astype(np.int64) * len(self.demand) + column
        order = np.argsort(key, kind="stable")
        firsts = np.flatnonzero(np.diff(key[order], prepend=-1))
        self.cost = np.minimum.reduceat(np.concatenate([self.cost, cost])[order], firsts)
        order = order[firsts]
        self.row, self.column = row[order], column[order]
        self.flow = np.concatenate([self.flow, np.zeros(len(cost), np.int64)])[order]

    def refine(self, epsilon: float, reach: float = np.inf) -> None:
        """Find a feasible flow that is optimal to within ε a pair.

        Only pairs that carry flow, or whose reduced cost is within ``reach``, take part. A finite reach needs a
        flow that is already feasible.
        """
        n, m = len(self.supply), len(self.demand)
        self.restore_feasibility()
        reduced = self.reduced_costs()
        used = np.flatnonzero((reduced <= reach) | (self.flow > 0))
        row, column = self.row[used], self.column[used]
        unit = epsilon / scaling.STEP
        cost = np.minimum(reduced[used] / unit, _COST_LIMIT).astype(np.int32)
        flow = np.where(cost <= scaling.STEP, self.flow[used], 0)
        nodes = np.zeros(n + m, scaling.NODE)
        nodes["excess"] = np.concatenate([self.supply, -self.demand])
        degree = np.concatenate([np.bincount(row, minlength=n), np.bincount(column, minlength=m)])
        nodes["first"] = nodes["end"] = degree.cumsum() - degree
        listings, twin = np.empty(2 * len(used), scaling.LISTING), np.empty(2 * len(used), np.int32)
        scaling.list_arcs(row, n + column, cost, flow, nodes, listings, twin)
        queues, entries = np.empty((3, n + m + 1), np.int32), np.empty((len(listings), 2), np.int32)
        scaling.refine(n, nodes, listings, twin, queues, np.full(n + m + 4096, -1, np.int32), entries)
        self.flow[used] = listings["flow"][: len(used)]
        height = nodes["height"]
        height -= int(np.median(height))
        self.u, self.v = self.u + unit * height[:n], self.v - unit * height[n:]

    def finish(self, tolerance: float, reach: float = np.inf) -> None:
        """Go from a feasible flow to an optimal vertex: no pair's reduced cost stays below −tolerance.

        Pairs with a reduced cost within ``reach`` are tried first.
        """
        reduced = self.reduced_costs()
        active = (reduced <= reach) | (self.flow > 0)
        while True:
            self._simplex(np.flatnonzero(active), tolerance)
            reduced = self.reduced_costs()
            if not (reduced[~active] < -tolerance).any():
                return
            active |= reduced <= reach

    def _simplex(self, used: IntArray, tolerance: float) -> None:
        n, root = len(self.supply), len(self.supply) + len(self.demand)
        source, sink, cost = self.row[used], n + self.column[used], self.cost[used]
        order, parent, link = _spanning_tree(source, sink, self.flow[used], root)
        is_source, hanging = np.arange(root + 1) < n, order[link[order] >= 0]
        step, height = np.where(is_source, cost[link], -cost[link]), np.concatenate([self.u, -self.v, [0.0]])
        simplex.tighten(hanging, parent, step, height)

        # Only nodes between the root and an arc outside the tree can lie on a cycle. The rest follow afterwards.
        outside, core = np.ones(len(used), bool), np.zeros(root + 1, bool)
        outside[link[hanging]] = False
        core[source[outside]] = core[sink[outside]] = core[root] = True
        simplex.mark_ancestors(order, parent, core)
        nodes, arcs = order[core[order]], np.flatnonzero(core[source] & core[sink])
        size, number = np.ones(root + 1, np.int32), np.empty(root + 1, np.int32)
        simplex.number_nodes(nodes, parent, size, number)
        own_arc = np.where(link < 0, -1, np.searchsorted(arcs, link))
        tree, core_height = np.full((len(nodes), 7), -1, np.int32), np.empty(len(nodes))
        tree[number[nodes], :4] = np.column_stack([number[parent], own_arc, size, is_source])[nodes]
        core_height[number[nodes]] = height[nodes]
        simplex.plant(tree)
        flow = self.flow[used[arcs]]
        loose, stack = np.flatnonzero(outside[arcs] & (flow > 0)), np.empty(len(nodes), np.int32)
        listed = (number[source[arcs]], number[sink[arcs]], cost[arcs], flow)
        simplex.optimise(tree, listed, loose, core_height, tolerance, stack)

        self.flow[used[arcs]], height[nodes] = flow, core_height[number[nodes]]
        simplex.tighten(hanging[~core[hanging]], parent, step, height)
        height -= np.median(height[n:root] + self.v)
        self.u, self.v = height[:n], -height[n:root]


def _spanning_tree(source: IntArray, sink: IntArray, flow: IntArray, root: int) -> tuple[IntArray, IntArray, IntArray]:
    """A tree of the largest flows: its nodes with parents first, and each one's parent and arc."""
    carrying = np.flatnonzero(flow)
    carrying = carrying[np.argsort(-flow[carrying], kind="stable")]
    # Every node is joined to the root by an edge dearer than any arc, so each part takes just one of those.
    tails = np.concatenate([source[carrying], np.arange(root)])
    heads = np.concatenate([sink[carrying], np.full(root, root)])
    ranks = sparse.csr_matrix((np.arange(1.0, len(tails) + 1), (tails, heads)), shape=(root + 1, root + 1))
    edges = csgraph.minimum_spanning_tree(ranks)
    order, parent = csgraph.breadth_first_order(edges, root, directed=False)
    chosen = np.zeros(len(tails), bool)
    chosen[edges.data.astype(np.int64) - 1] = True
    arcs = carrying[chosen[: len(carrying)]]
    link = np.full(root + 1, -1, np.int64)
    link[np.where(parent[source[arcs]] == sink[arcs], source[arcs], sink[arcs])] = arcs
    parent[root] = root
    return order, parent, link
