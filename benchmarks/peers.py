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
from typing import Any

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
# From the first value of each, one setting is changed at a time, and a change is kept if it lowers the loss.
CHOICES: dict[str, tuple[Callable[..., Any], dict[str, list[Any]]]] = {
    "trees": (trees, {"depth": [3, 2, 4], "leaf": [300, 1000], "size": [60, 30, 120], "sideband": [False, True]}),
    "networks": (
        networks,
        {"width": [32, 16, 64], "epochs": [10, 5, 20], "decay": [0.1, 1.0], "sideband": [False, True]},
    ),
}


def ours(method: str, problem: Problem) -> tuple[np.ndarray, np.ndarray]:
    found = estimate(*problem[:3], methods=[method], sideband=problem.sideband, workers=1)[method]
    return found.control, found.target


def whole_problem() -> Problem:
    """With tt̄ left in, which makes no difference to the tuning."""
    plane = multijet_plane(
        selected(showered_config(DATA, "data")), [], Selection(), ["2017", "2018"], None, Resources()
    )
    found = signal_split(plane).extrapolation()
    return Problem(found.control, found.four_tag, found.target, found.sideband, 0)


def held_out_gain(method: Callable[..., Any], problem: Problem) -> float:
    """How far the cross-entropy on a third of the CR is below a constant's."""
    three_tag, four_tag = (np.arange(len(one)) % 3 == 0 for one in problem[:2])
    held = Events.joined([problem.control[three_tag], problem.four_tag[four_tag]])
    _, weight = method(
        problem._replace(control=problem.control[~three_tag], four_tag=problem.four_tag[~four_tag], target=held)
    )
    is_four_tag, odds = np.arange(len(held)) >= three_tag.sum(), weight / held.weight

    def loss(odds: Any) -> float:
        return float(np.average(np.log1p(np.where(is_four_tag, 1 / odds, odds)), weights=held.weight))

    return loss(problem.four_tag.total / problem.control.total) - loss(odds)


def tuned(name: str, problem: Problem) -> dict[str, Any]:
    method, choices = CHOICES[name]
    best = {key: values[0] for key, values in choices.items()}
    gain = held_out_gain(partial(method, **best), problem)
    for key, value in ((key, value) for key, values in choices.items() for value in values[1:]):
        trial = held_out_gain(partial(method, **best | {key: value}), problem)
        print(f"{name}, {key} = {value}: {trial:.5f}, against {gain:.5f}", file=sys.stderr)
        if trial > gain:
            best, gain = best | {key: value}, trial
    return {"settings": best, "gain": gain}


def cpu_seconds(method: Callable[..., Any], problem: Problem) -> float:
    start = time.process_time()
    method(problem)
    return time.process_time() - start


def measured(name: str, problem: Problem) -> dict[str, Any]:
    if name in CHOICES:
        found = tuned(name, problem)
        return found | {"cpu": cpu_seconds(partial(CHOICES[name][0], **found["settings"]), problem)}
    gain = (
        held_out_gain(partial(ours, name), problem) if name == "fvt" else None
    )  # The others transport held-out events.
    return {"settings": {}, "gain": gain, "cpu": cpu_seconds(partial(ours, name), problem)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--work", type=Path, default=OUT / "peers", help="finished parts are kept here")
    parser.add_argument("--replicas", type=int, default=12)
    options, found = parser.parse_args(), {}
    options.work.mkdir(parents=True, exist_ok=True)
    problem = whole_problem()
    torch.set_num_threads(1)
    for name in ("fvt", "ot_fvt", "ot_knn", *CHOICES):
        if not (kept := options.work / f"{name}.json").exists():
            with threadpool_limits(1):
                kept.write_text(json.dumps(measured(name, problem)))
        found[name] = json.loads(kept.read_text())
    plugins = {"methods": {name: partial(method, **found[name]["settings"]) for name, (method, _) in CHOICES.items()}}
    config = showered_config(
        DATA, "data", "ttbar", "signal", "truth", plugins=plugins, uncertainty={"replicas": options.replicas}
    )
    summary = hh4b_coffea.run(config, options.work / "run").summary
    showered_judge.METHODS = list(found)
    rows = [
        [
            name,
            f"{one['gain']:.5f}" if one["gain"] else "",
            f"{judged['auc']:.4f}",
            f"{judged['yield']:.3f}",
            summary["validation"]["methods"][name]["verdict"],
            f"{judged['error']:.2f}",
            f"{judged['spurious']:+.2f}",
            f"{summary['signal_leak'][name]:.0%}",
            f"{one['cpu']:.0f}",
        ]
        for name, judged in showered_judge.judge(options.work / "run", 1 / 6).items()
        for one in [found[name]]
    ]
    print(
        table(
            [
                "method",
                "held-out gain",
                "AUC",
                "yield / truth",
                "validation",
                "error on μ",
                "spurious signal [σ]",
                "signal absorbed",
                "CPU [s]",
            ],
            rows,
        )
    )
    print(*(f"{name}: {found[name]['settings']}" for name in CHOICES), sep="\n")


if __name__ == "__main__":
    main()
