"""A command on one dask worker, and from its tasks the time to expect on many."""

import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple
from unittest.mock import patch

from bench import OUT, arguments, config_for, table

import hh4b_coffea
from hh4b_coffea.coverage.running import Campaign, run_coverage
from hh4b_coffea.preflight.job import Where
from hh4b_coffea.toy.demo import write_demo
from hh4b_coffea.work.cluster import Cluster

MANY_WORKERS = (20, 100)


class Timing(NamedTuple):
    """A command's ``wall`` time, and that of each of its tasks, in the ``task_sets`` that can run side by side."""

    wall: float
    task_sets: list[list[float]]

    @property
    def outside_tasks(self) -> float:
        """The time that no further worker shortens. It holds for a command that had one worker."""
        return self.wall - sum(sum(tasks) for tasks in self.task_sets)

    @property
    def longest_task(self) -> float:
        return max(seconds for tasks in self.task_sets for seconds in tasks)

    def expected_on(self, workers: int) -> float:
        """The wall time on so many workers, if each task goes to the one that is free first."""
        wall = self.outside_tasks
        for tasks in self.task_sets:
            busy = [0.0] * workers
            for seconds in tasks:
                busy[busy.index(min(busy))] += seconds
            wall += max(busy)
        return wall


def _with_its_time(function: Callable[[Any, Any], Any], shared: Any, item: Any) -> tuple[Any, float]:
    start = time.perf_counter()
    result = function(shared, item)
    return result, time.perf_counter() - start


def timed(command: Callable[[], object]) -> Timing:
    """Run a command, and time every task that it sends to a cluster."""
    task_sets = []
    untimed_map = Cluster.map

    def timed_map(
        pool: Cluster, function: Callable[[Any, Any], Any], shared: Any, items: Sequence[Any], *order: Any
    ) -> Iterator:
        tasks = []
        task_sets.append(tasks)
        for result, seconds in untimed_map(pool, partial(_with_its_time, function), shared, items, *order):
            tasks.append(seconds)
            yield result

    # The work is cut up as for a large cluster.
    with patch.multiple(Cluster, map=timed_map, workers=max(MANY_WORKERS)):
        start = time.perf_counter()
        command()
        return Timing(time.perf_counter() - start, task_sets)


def default_run(data: Path, workers: int) -> None:
    with tempfile.TemporaryDirectory() as out:
        config = config_for(data, "three_tag", "four_tag", "signal")
        hh4b_coffea.run(config, out, executor="dask", workers=workers, quiet=True)


def toy_coverage(work: Path, analyses: int) -> None:
    run_coverage(write_demo(work / "toy"), work / "toy_coverage", Campaign(analyses), Where("dask", 1))


def main() -> None:
    parser = arguments(__doc__)
    parser.add_argument("--coverage", type=int, metavar="ANALYSES", help="time hh4b coverage on the toy, not a run")
    parser.add_argument("--work", type=Path, default=OUT / "workers", help="for --coverage; must hold no earlier one")
    options = parser.parse_args()
    if options.coverage:
        by_workers = {1: timed(partial(toy_coverage, options.work, options.coverage))}
    else:
        by_workers = {workers: timed(partial(default_run, options.data, workers)) for workers in (1, 2)}

    single = by_workers[1]
    share = single.outside_tasks / single.wall
    print(f"Outside the tasks: {single.outside_tasks:.0f} s, or {share:.1%} of the time on one worker.")
    print(f"The longest task takes {single.longest_task:.0f} s.\n")
    rows = []
    for workers in (1, 2, *MANY_WORKERS):
        measured = f"{by_workers[workers].wall:.0f}" if workers in by_workers else ""
        rows.append([workers, f"{single.expected_on(workers):.0f}", measured])
    print(table(["workers", "expected [s]", "measured [s]"], rows))


if __name__ == "__main__":
    main()
