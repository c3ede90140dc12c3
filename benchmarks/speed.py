"""The headline timings, beside the paper's own stack: energyflow's emds and dense POT. Needs the energyflow extra."""

import time

import ot
from bench import arguments, extrapolation, measure, resized, solve, table

from hh4b_coffea.background import event_distances, nearest_events
from hh4b_coffea.background.events import Events
from hh4b_coffea.background.methods.extrapolation import Extrapolation

BATCHES = 16  # As in the paper.
PEER_SAMPLE = 800  # The events a side on which energyflow is timed.
LARGE = 500_000


def peer_seconds_per_pair(x: Events, y: Events, radius: float) -> float:
    """energyflow's CPU time for one distance."""
    first = x.jets[:PEER_SAMPLE, :, :3]
    second = y.jets[:PEER_SAMPLE, :, :3]
    event_distances(first[:5], second[:5], radius, backend="energyflow", workers=1)  # Imports it, untimed.
    start = time.process_time()
    event_distances(first, second, radius, backend="energyflow", workers=1)
    return (time.process_time() - start) / PEER_SAMPLE**2


def peer_solve_seconds(problem: Extrapolation) -> float:
    """The CPU time of dense ot.emd on one batch. Our kernel fills its matrix, untimed."""
    x = problem.control[::BATCHES]
    y = problem.target[::BATCHES]
    distances = event_distances(x.jets[..., :3], y.jets[..., :3])
    start = time.process_time()
    ot.emd(x.weight / x.total, y.weight / y.total, distances, numItermax=10**9)
    return time.process_time() - start


def coupling_row(problem: Extrapolation) -> list[str]:
    """Our exact coupling of all the events, beside the peer's in batches."""
    rows = len(problem.control)
    columns = len(problem.target)
    per_pair = peer_seconds_per_pair(problem.control, problem.target, 0.4)
    distances = per_pair * rows * columns / BATCHES
    solves = BATCHES * peer_solve_seconds(problem)
    (value, gap), cost = measure(solve, problem.control, problem.target)
    return [
        f"coupling, {rows:,} × {columns:,}, one batch",
        f"{cost.cpu:.0f} s CPU, {cost.wall:.0f} s, {cost.gigabytes:.1f} GB; cost {value:.6f} GeV, gap {gap:.0e}",
        f"{BATCHES} batches: {distances:,.0f} s CPU for distances ({per_pair * 1e6:.1f} µs each), "
        f"{solves:,.0f} s for ot.emd",
        f"{distances / cost.cpu:.0f} times less CPU than the distances",
    ]


def large_row(problem: Extrapolation) -> list[str]:
    """Our exact coupling at a size that the peer cannot reach."""
    (_, gap), cost = measure(solve, resized(problem.control, LARGE, 0), resized(problem.target, LARGE, 1))
    spent = f"{cost.cpu:.0f} s CPU, {cost.wall:.0f} s, {cost.gigabytes:.1f} GB; gap {gap:.0e}"
    return [f"coupling, {LARGE:,} a side", spent, "", ""]


def knn_row(problem: Extrapolation) -> list[str]:
    """Our neighbour search, beside the peer's distances of all the pairs."""
    x = problem.four_tag
    y = problem.control
    peer = peer_seconds_per_pair(x, y, 2.75) * len(x) * len(y)
    _, cost = measure(nearest_events, x.jets[..., :3], y.jets[..., :3])
    work = f"ten nearest events, {len(x):,} × {len(y):,}"
    return [work, f"{cost.cpu:.1f} s CPU", f"{peer:,.0f} s CPU", f"{peer / cost.cpu:,.0f} times less CPU"]


ROWS = {"coupling": coupling_row, "large": large_row, "knn": knn_row}

if __name__ == "__main__":
    parser = arguments(__doc__)
    parser.add_argument("--rows", nargs="+", choices=list(ROWS), default=list(ROWS))
    options = parser.parse_args()
    problem = extrapolation(options.data)
    print(table(["work", "ours", "peer, extrapolated", "ratio"], []), flush=True)
    for name in options.rows:
        print("|", " | ".join(ROWS[name](problem)), "|", flush=True)
