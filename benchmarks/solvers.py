"""Ready-made sparse solvers beside ours, each from a cold start on the same pairs. Needs ortools and pylmcf."""

import time

import numpy as np
import ot
from bench import arguments, extrapolation, resized, table
from ortools.graph.python.min_cost_flow import SimpleMinCostFlow
from pylmcf import Graph
from scipy import sparse

from hh4b_coffea.background import couple
from hh4b_coffea.background.events import Events
from hh4b_coffea.background.transport.sparse_transport import SparseTransport

# OR-Tools and LEMON need whole numbers. These keep cost × flow within 64 bits.
MASS = 10**10
PER_GEV = 10**4


def whole_masses(weight: np.ndarray) -> np.ndarray:
    """The weights as whole numbers that add up to ``MASS``."""
    cumulative = np.round(np.cumsum(weight) / weight.sum() * MASS)
    return np.diff(cumulative, prepend=0).astype(np.int64)


def whole_costs(problem: SparseTransport) -> np.ndarray:
    return np.round(problem.cost * PER_GEV).astype(np.int64)


def pot(problem: SparseTransport) -> float:
    matrix = sparse.coo_matrix((problem.cost, (problem.row, problem.column)))
    _, log = ot.emd(problem.supply / MASS, problem.demand / MASS, matrix, numItermax=10**9, log=True)
    return float(log["cost"])


def or_tools(problem: SparseTransport) -> float:
    solver = SimpleMinCostFlow()
    sinks = len(problem.supply) + problem.column
    solver.add_arcs_with_capacity_and_unit_cost(problem.row, sinks, problem.supply[problem.row], whole_costs(problem))
    supplies = np.concatenate([problem.supply, -problem.demand])
    solver.set_nodes_supplies(np.arange(len(supplies)), supplies)
    solver.solve()
    return solver.optimal_cost() / MASS / PER_GEV


def lemon(problem: SparseTransport) -> float:
    supplies = np.concatenate([problem.supply, -problem.demand])
    sinks = len(problem.supply) + problem.column.astype(np.int64)
    graph = Graph(len(supplies), problem.row.astype(np.int64), sinks)
    graph.set_node_supply(supplies)
    graph.set_edge_capacities(problem.supply[problem.row])
    graph.set_edge_costs(whole_costs(problem))
    graph.solve()
    return graph.total_cost() / MASS / PER_GEV


def ours(problem: SparseTransport) -> float:
    for phase in range(7):
        epsilon = 20 / 8**phase
        problem.refine(epsilon, reach=64 * epsilon if phase else np.inf)
    problem.finish(tolerance=1e-8, reach=0.1)
    return float(problem.flow @ problem.cost) / MASS


# Each returns the least cost, in GeV.
SOLVERS = {"POT": pot, "OR-Tools": or_tools, "LEMON": lemon, "ours": ours}


def timings(control: Events, target: Events) -> list[str]:
    """A row of the table: each solver's CPU time, on the pairs that the coupling of these events ends with."""
    supply = whole_masses(control.weight)
    demand = whole_masses(target.weight)
    coupling = couple(control.jets[..., :3], target.jets[..., :3], supply, demand)
    pairs = coupling._pairs
    order = np.lexsort((pairs.column, pairs.row))
    cells = [f"{len(control):,}", f"{len(order):,}"]
    for solver in SOLVERS.values():
        cold = SparseTransport(
            supply,
            demand,
            pairs.row[order],
            pairs.column[order],
            pairs.cost[order],
            flow=np.zeros(len(order), np.int64),
            u=np.zeros(len(supply)),
            v=np.zeros(len(demand)),
        )
        start = time.process_time()
        cost = solver(cold)
        cells.append(f"{time.process_time() - start:.1f} s")
        np.testing.assert_allclose(cost, coupling.cost, rtol=1e-6)
    return cells


if __name__ == "__main__":
    parser = arguments(__doc__)
    parser.add_argument("--sizes", type=int, nargs="+", default=[10_000, 30_000])
    options = parser.parse_args()
    events = extrapolation(options.data)
    rows = [timings(resized(events.control, size, 0), resized(events.target, size, 1)) for size in options.sizes]
    print(table(["events a side", "pairs", *SOLVERS], rows))
