"""The headline timings, beside the paper's own stack: energyflow's emds and dense POT. Needs the energyflow extra."""

import time

import ot
from bench import arguments, extrapolation, measure, resized, solve, table

from hh4b_coffea.background import event_distances, nearest_events
from hh4b_coffea.background.events import Events
from hh4b_coffea.background.methods.extrapolation import Extrapolation

BATCHES, PEER_SAMPLE = 16, 800
ROWS = ("coupling", "large", "knn")


def peer_seconds_per_pair(x: Events, y: Events, radius: float) -> float:
    first, second = x.jets[:PEER_SAMPLE, :, :3], y.jets[:PEER_SAMPLE, :, :3]
    event_distances(first[:5], second[:5], radius, backend="energyflow", workers=1)
    start = time.process_time()
    event_distances(first, second, radius, backend="energyflow", workers=1)
    return (time.process_time() - start) / PEER_SAMPLE**2


def peer_solve_seconds(problem: Extrapolation) -> float:
    """Dense ot.emd on one batch. Our kernel fills its matrix, untimed."""
    x, y = problem.control[::BATCHES], problem.target[::BATCHES]
    cost, start = event_distances(x.jets[..., :3], y.jets[..., :3]), time.process_time()
    ot.emd(x.weight / x.total, y.weight / y.total, cost, numItermax=10**9)
    return time.process_time() - start


def coupling_row(problem: Extrapolation) -> list[str]:
    n, m = len(problem.control.weight), len(problem.target.weight)
    each = peer_seconds_per_pair(problem.control, problem.target, 0.4)
    peer, solves = each * n * m / BATCHES, BATCHES * peer_solve_seconds(problem)
    (value, gap), cost = measure(solve, problem.control, problem.target)
    return [
        f"coupling, {n:,} × {m:,}, one batch",
        f"{cost.cpu:.0f} s CPU, {cost.wall:.0f} s, {cost.gigabytes:.1f} GB; cost {value:.6f} GeV, gap {gap:.0e}",
        f"16 batches: {peer:,.0f} s CPU for distances ({each * 1e6:.1f} µs each), {solves:,.0f} s for ot.emd",
        f"{peer / cost.cpu:.0f} times less CPU than the distances",
    ]


def large_row(problem: Extrapolation) -> list[str]:
    (_, gap), cost = measure(solve, resized(problem.control, 500_000, 0), resized(problem.target, 500_000, 1))
    return [
        "coupling, 500,000 a side",
        f"{cost.cpu:.0f} s CPU, {cost.wall:.0f} s, {cost.gigabytes:.1f} GB; gap {gap:.0e}",
        "",
        "",
    ]


def knn_row(problem: Extrapolation) -> list[str]:
    x, y = problem.four_tag, problem.control
    peer = peer_seconds_per_pair(x, y, 2.75) * len(x.weight) * len(y.weight)
    _, cost = measure(nearest_events, x.jets[..., :3], y.jets[..., :3])
    work = f"ten nearest events, {len(x.weight):,} × {len(y.weight):,}"
    return [work, f"{cost.cpu:.1f} s CPU", f"{peer:,.0f} s CPU", f"{peer / cost.cpu:,.0f} times less CPU"]


if __name__ == "__main__":
    parser = arguments(__doc__)
    parser.add_argument("--rows", nargs="+", choices=ROWS, default=ROWS)
    options = parser.parse_args()
    problem = extrapolation(options.data)
    makers = {"coupling": coupling_row, "large": large_row, "knn": knn_row}
    print(table(["work", "ours", "peer, extrapolated", "ratio"], []), flush=True)
    for name in options.rows:
        print("|", " | ".join(makers[name](problem)), "|", flush=True)
