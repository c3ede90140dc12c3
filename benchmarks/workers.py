"""A command on one dask worker, and from its tasks the time to expect on many."""

import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any
from unittest.mock import patch

from bench import OUT, arguments, config_for, table

import hh4b_coffea
from hh4b_coffea.coverage.running import Campaign, run_coverage
from hh4b_coffea.preflight.job import Where
from hh4b_coffea.toy.demo import write_demo
from hh4b_coffea.work.cluster import Cluster

MANY = (20, 100)


def _timed(function: Callable[[Any, Any], Any], shared: Any, item: Any) -> tuple[Any, float]:
    start = time.perf_counter()
    return function(shared, item), time.perf_counter() - start


def timed(command: Callable[[], object]) -> tuple[float, list[list[float]]]:
    """The wall time, and that of each task, in the sets that run side by side."""
    sets, untimed = [], Cluster.map

    def timed_map(
        pool: Cluster, function: Callable[[Any, Any], Any], shared: Any, items: Sequence[Any], *order: Any
    ) -> Iterator:
        sets.append(own := [])
        for result, seconds in untimed(pool, partial(_timed, function), shared, items, *order):
            own.append(seconds)
            yield result

    # The work is cut up as for a large cluster.
    with patch.multiple(Cluster, map=timed_map, workers=max(MANY)):
        start = time.perf_counter()
        command()
        return time.perf_counter() - start, sets


def expected(serial: float, sets: list[list[float]], workers: int) -> float:
    """Each task goes to the worker that is free first."""
    for tasks in sets:
        busy = [0.0] * workers
        for seconds in tasks:
            busy[busy.index(min(busy))] += seconds
        serial += max(busy)
    return serial


def default_run(data: Path, workers: int) -> None:
    with tempfile.TemporaryDirectory() as out:
        config = config_for(data, "three_tag", "four_tag", "signal")
        hh4b_coffea.run(config, out, executor="dask", workers=workers, quiet=True)


def toy_coverage(work: Path, analyses: int) -> None:
    run_coverage(write_demo(work / "toy"), work / "toy_coverage", Campaign(analyses), Where("dask", 1))


if __name__ == "__main__":
    parser = arguments(__doc__)
    parser.add_argument("--coverage", type=int, metavar="ANALYSES", help="time hh4b coverage on the toy, not a run")
    parser.add_argument("--work", type=Path, default=OUT / "workers", help="for --coverage; must hold no earlier one")
    options = parser.parse_args()
    if options.coverage:
        one, sets = timed(partial(toy_coverage, options.work, options.coverage))
        measured = {1: f"{one:.0f}"}
    else:
        (one, sets), (two, _) = (timed(partial(default_run, options.data, workers)) for workers in (1, 2))
        measured = {1: f"{one:.0f}", 2: f"{two:.0f}"}
    serial = one - sum(map(sum, sets))
    print(f"Outside the tasks: {serial:.0f} s, or {serial / one:.1%} of the time on one worker.")
    print(f"The longest task takes {max(map(max, filter(None, sets))):.0f} s.\n")
    rows = [[count, f"{expected(serial, sets, count):.0f}", measured.get(count, "")] for count in (1, 2, *MANY)]
    print(table(["workers", "expected [s]", "measured [s]"], rows))
