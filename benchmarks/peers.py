"""Our methods beside those that users would pick instead: boosted reweighting, and an ensemble of plain networks.

The peers are tuned by their loss on held-out events of the CR, and then run as plug-ins in one whole analysis.
"""

import argparse
import json
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from bench import OUT, ROOT, SHARED, selected, showered_config, table
from threadpoolctl import threadpool_limits

import hh4b_coffea
from hh4b_coffea.analysis.multijet.splits import signal_split
from hh4b_coffea.analysis.subtraction.plane import multijet_plane
from hh4b_coffea.background import Events, estimate
from hh4b_coffea.config.plugin_methods import Problem
from hh4b_coffea.config.selection import Selection
from hh4b_coffea.work.resources import Resources

sys.path[:0] = [str(ROOT / "processors"), str(SHARED / "tools")]
import showered_judge
import torch
from boosted_reweighting import trees
from network_ensemble import networks

DATA = SHARED / "data" / "showered"
TITLES = [
    "method",
    "held-out gain",
    "AUC",
    "yield / truth",
    "validation",
    "error on μ",
    "spurious signal [σ]",
    "signal absorbed",
    "CPU [s]",
]

# A method, as a plug-in is: from a problem to the weights of its control and its target events.
Method = Callable[..., tuple[np.ndarray, np.ndarray]]


class Peer(NamedTuple):
    """A ``method``, and the ``choices`` for each of its settings. The tuning starts from the first of each."""

    method: Method
    choices: dict[str, list[Any]]


class Measurement(NamedTuple):
    """A method's best ``settings``, its held-out ``gain`` if it has one, and the ``cpu`` seconds of one estimate."""

    settings: dict[str, Any]
    gain: float | None
    cpu: float


PEERS = {
    "trees": Peer(trees, {"depth": [3, 2, 4], "leaf": [300, 1000], "size": [60, 30, 120], "sideband": [False, True]}),
    "networks": Peer(
        networks, {"width": [32, 16, 64], "epochs": [10, 5, 20], "decay": [0.1, 1.0], "sideband": [False, True]}
    ),
}


def ours(method: str, problem: Problem) -> tuple[np.ndarray, np.ndarray]:
    """One of our methods, in the form of a plug-in."""
    estimates = estimate(problem.control, problem.four_tag, problem.target, method, problem.sideband, workers=1)
    return estimates[method].control, estimates[method].target


def whole_problem() -> Problem:
    """That of the showered data. tt̄ is left in, which makes no difference to the tuning."""
    samples = selected(showered_config(DATA, "data"))
    plane = multijet_plane(samples, [], Selection(), ["2017", "2018"], None, Resources())
    events = signal_split(plane).extrapolation()
    return Problem(events.control, events.four_tag, events.target, events.sideband, seed=0)


def held_out_gain(method: Method, problem: Problem) -> float:
    """How far the cross-entropy on a third of the CR is below a constant's."""
    held_three_tag = np.arange(len(problem.control)) % 3 == 0
    held_four_tag = np.arange(len(problem.four_tag)) % 3 == 0
    held = Events.joined([problem.control[held_three_tag], problem.four_tag[held_four_tag]])
    is_four_tag = np.arange(len(held)) >= held_three_tag.sum()

    def loss(odds: Any) -> float:
        return float(np.average(np.log1p(np.where(is_four_tag, 1 / odds, odds)), weights=held.weight))

    without_them = problem._replace(control=problem.control[~held_three_tag], four_tag=problem.four_tag[~held_four_tag])
    _, weight = method(without_them._replace(target=held))
    return loss(problem.four_tag.total / problem.control.total) - loss(weight / held.weight)


def cpu_seconds(method: Method, problem: Problem) -> float:
    start = time.process_time()
    method(problem)
    return time.process_time() - start


def measure_peer(name: str, problem: Problem) -> Measurement:
    """Change one setting at a time, and keep each change that raises the gain."""
    method, choices = PEERS[name]
    best = {key: values[0] for key, values in choices.items()}
    best_gain = held_out_gain(partial(method, **best), problem)
    for key, values in choices.items():
        for value in values[1:]:
            settings = best | {key: value}
            gain = held_out_gain(partial(method, **settings), problem)
            print(f"{name}, {key} = {value}: {gain:.5f}, against {best_gain:.5f}", file=sys.stderr)
            if gain > best_gain:
                best = settings
                best_gain = gain
    return Measurement(best, best_gain, cpu_seconds(partial(method, **best), problem))


def measure_ours(name: str, problem: Problem) -> Measurement:
    """Only FvT has a gain, since the others would transport the held-out events."""
    method = partial(ours, name)
    gain = held_out_gain(method, problem) if name == "fvt" else None
    return Measurement({}, gain, cpu_seconds(method, problem))


def kept_measurement(name: str, problem: Problem, work: Path) -> Measurement:
    """That in the folder ``work``, which is made first if there is none."""
    path = work / f"{name}.json"
    if not path.exists():
        measure = measure_peer if name in PEERS else measure_ours
        with threadpool_limits(1):
            path.write_text(json.dumps(measure(name, problem)._asdict()))
    return Measurement(**json.loads(path.read_text()))


def row(name: str, measurement: Measurement, judged: dict[str, float], summary: dict[str, Any]) -> list[str]:
    return [
        name,
        f"{measurement.gain:.5f}" if measurement.gain else "",
        f"{judged['auc']:.4f}",
        f"{judged['yield']:.3f}",
        summary["validation"]["methods"][name]["verdict"],
        f"{judged['error']:.2f}",
        f"{judged['spurious']:+.2f}",
        f"{summary['signal_leak'][name]:.0%}",
        f"{measurement.cpu:.0f}",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--work", type=Path, default=OUT / "peers", help="finished parts are kept here")
    parser.add_argument("--replicas", type=int, default=12)
    options = parser.parse_args()
    options.work.mkdir(parents=True, exist_ok=True)
    problem = whole_problem()
    torch.set_num_threads(1)
    names = ["fvt", "ot_fvt", "ot_knn", *PEERS]
    measurements = {name: kept_measurement(name, problem, options.work) for name in names}

    tuned = {name: partial(peer.method, **measurements[name].settings) for name, peer in PEERS.items()}
    keys = {"plugins": {"methods": tuned}, "uncertainty": {"replicas": options.replicas}}
    config = showered_config(DATA, "data", "ttbar", "signal", "truth", **keys)
    summary = hh4b_coffea.run(config, options.work / "run").summary
    showered_judge.METHODS = names
    judged = showered_judge.judge(options.work / "run", 1 / 6)
    print(table(TITLES, [row(name, measurements[name], judged[name], summary) for name in judged]))
    for name in PEERS:
        print(f"{name}: {measurements[name].settings}")


if __name__ == "__main__":
    main()
