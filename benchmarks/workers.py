"""A default run on one dask worker and on two, and from the first one's tasks the time to expect on many."""

import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any
from unittest.mock import patch

from bench import arguments, config_for, table

import hh4b_coffea
from hh4b_coffea.work.cluster import Cluster

MANY = (20, 100)


def _timed(function: Callable[[Any, Any], Any], shared: Any, item: Any) -> tuple[Any, float]:
    start = time.perf_counter()
    return function(shared, item), time.perf_counter() - start


def run(config: dict[str, Any], workers: int) -> tuple[float, list[list[float]]]:
    """The wall time, and that of each task, in the sets that run side by side."""
    sets, untimed = [], Cluster.map

    def timed_map(pool: Cluster, function: Callable[[Any, Any], Any], shared: Any, items: Sequence[Any]) -> Iterator:
        sets.append(own := [])
        for result, seconds in untimed(pool, partial(_timed, function), shared, items):
            own.append(seconds)
            yield result

    # The work is cut up as for a large cluster.
    with tempfile.TemporaryDirectory() as out, patch.multiple(Cluster, map=timed_map, workers=max(MANY)):
        start = time.perf_counter()
        hh4b_coffea.run(config, out, executor="dask", workers=workers, quiet=True)
        return time.perf_counter() - start, sets


def expected(serial: float, sets: list[list[float]], workers: int) -> float:
    """Each task goes to the worker that is free first."""
    for tasks in sets:
        busy = [0.0] * workers
        for seconds in tasks:
            busy[busy.index(min(busy))] += seconds
        serial += max(busy)
    return serial


if __name__ == "__main__":
    config = config_for(arguments(__doc__).parse_args().data, "three_tag", "four_tag", "signal")
    (one, sets), (two, _) = run(config, 1), run(config, 2)
    serial = one - sum(map(sum, sets))
    print(f"Outside the tasks: {serial:.0f} s, or {serial / one:.0%} of the time on one worker.\n")
    rows = [[count, f"{expected(serial, sets, count):.0f}", ""] for count in (1, 2, *MANY)]
    rows[0][-1], rows[1][-1] = f"{one:.0f}", f"{two:.0f}"
    print(table(["workers", "expected [s]", "measured [s]"], rows))
