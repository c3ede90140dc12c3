"""Ready-made sparse solvers beside ours, each from a cold start on the same pairs. Needs ortools and pylmcf."""

import time
from collections.abc import Callable

import numpy as np
import ot
from bench import arguments, extrapolation, resized, table
from ortools.graph.python.min_cost_flow import SimpleMinCostFlow
from pylmcf import Graph
from scipy import sparse

from hh4b_coffea.background import couple
from hh4b_coffea.background.transport.sparse_transport import SparseTransport

# OR-Tools and LEMON need whole numbers. These keep cost × flow within 64 bits.
MASS, PER_GEV = 10**10, 10**4


def whole(weight: np.ndarray) -> np.ndarray:
    return np.diff(np.round(np.cumsum(weight) / weight.sum() * MASS), prepend=0).astype(np.int64)


def pot(p: SparseTransport) -> float:
    matrix = sparse.coo_matrix((p.cost, (p.row, p.column)))
    return float(ot.emd(p.supply / MASS, p.demand / MASS, matrix, numItermax=10**9, log=True)[1]["cost"])


def or_tools(p: SparseTransport) -> float:
    solver, n = SimpleMinCostFlow(), len(p.supply)
    solver.add_arcs_with_capacity_and_unit_cost(
        p.row, n + p.column, p.supply[p.row], np.round(p.cost * PER_GEV).astype(np.int64)
    )
    solver.set_nodes_supplies(np.arange(n + len(p.demand)), np.concatenate([p.supply, -p.demand]))
    solver.solve()
    return solver.optimal_cost() / MASS / PER_GEV


def lemon(p: SparseTransport) -> float:
    graph = Graph(len(p.supply) + len(p.demand), p.row.astype(np.int64), len(p.supply) + p.column.astype(np.int64))
    graph.set_node_supply(np.concatenate([p.supply, -p.demand]))
    graph.set_edge_capacities(p.supply[p.row])
    graph.set_edge_costs(np.round(p.cost * PER_GEV).astype(np.int64))
    graph.solve()
    return graph.total_cost() / MASS / PER_GEV


def ours(p: SparseTransport) -> float:
    for phase in range(7):
        p.refine(20 / 8**phase, 1280 / 8**phase if phase else np.inf)
    p.finish(1e-8, 0.1)
    return float(p.flow @ p.cost) / MASS


if __name__ == "__main__":
    parser = arguments(__doc__)
    parser.add_argument("--sizes", type=int, nargs="+", default=[10_000, 30_000])
    options = parser.parse_args()
    solvers: dict[str, Callable[[SparseTransport], float]] = {
        "POT": pot,
        "OR-Tools": or_tools,
        "LEMON": lemon,
        "ours": ours,
    }
    problem, rows = extrapolation(options.data), []
    for size in options.sizes:
        x, y = resized(problem.control, size, 0), resized(problem.target, size, 1)
        supply, demand = whole(x.weight), whole(y.weight)
        coupling = couple(x.jets[..., :3], y.jets[..., :3], supply, demand)
        order = np.lexsort(coupling._pairs[1::-1])
        pairs = [column[order] for column in coupling._pairs]
        rows.append([f"{size:,}", f"{len(order):,}"])
        for solver in solvers.values():
            cold = SparseTransport(
                supply, demand, *pairs, np.zeros(len(order), np.int64), np.zeros(size), np.zeros(size)
            )
            start = time.process_time()
            np.testing.assert_allclose(solver(cold), coupling.cost, rtol=1e-6)
            rows[-1].append(f"{time.process_time() - start:.1f} s")
    print(table(["events a side", "pairs", *solvers], rows))
