"""The exact coupling of plain values, beside POT's dense solver on the same distances."""

import time

import numpy as np
import ot
from bench import measure, table
from collisions import samples

from hh4b_coffea.background import Events, couple, event_distances

BESIDE_POT = 12_000
LARGE = 100_000


def jittered(events: Events, size: int, seed: int) -> Events:
    """So many copies of real events, in which each value but a count is moved by 10%."""
    rng = np.random.default_rng(seed)
    chosen = events[rng.integers(len(events), size=size)]
    values = {}
    for name, column in chosen.values.items():
        values[name] = column if name == "njets" else column * rng.lognormal(0, 0.1, size)
    return Events(values=values)


def ours(control: Events, target: Events) -> float:
    return couple(control, target, workers=1).cost


def pot(control: Events, target: Events) -> tuple[float, float]:
    """The cost, and the CPU time of ot.emd alone."""
    distances = event_distances(control, target)
    start = time.process_time()
    cost = ot.emd2([], [], distances, numItermax=10**9)
    return cost, time.process_time() - start


def main() -> None:
    control, _, target, _ = samples()
    small = jittered(control, BESIDE_POT, 0), jittered(target, BESIDE_POT, 1)
    cost, spent = measure(ours, *small)
    (peers_cost, peers_cpu), peer = measure(pot, *small)
    large_cost, large = measure(ours, jittered(control, LARGE, 0), jittered(target, LARGE, 1))
    rows = [
        ["ours", f"{BESIDE_POT:,}", f"{cost:.9f}", f"{spent.cpu:.1f}", f"{spent.gigabytes:.1f}"],
        ["POT", f"{BESIDE_POT:,}", f"{peers_cost:.9f}", f"{peers_cpu:.1f}", f"{peer.gigabytes:.1f}"],
        ["ours", f"{LARGE:,}", f"{large_cost:.9f}", f"{large.cpu:.1f}", f"{large.gigabytes:.1f}"],
    ]
    print(table(["solver", "events a side", "cost", "CPU [s]", "peak [GB]"], rows))
    print(f"\nPOT takes {peers_cpu / spent.cpu:.1f} times the CPU")


if __name__ == "__main__":
    main()
