"""Independent pieces of work, and where they run.

Work is cut into pieces by its size alone, never by the number of workers, and results keep their order.
That is why every pool gives the same answer.
"""

import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, Protocol, TypeVar

from hh4b_coffea.work.machine import available_cores

Result = TypeVar("Result")
# Tasks that may be started but not yet consumed, for each worker. Fewer leave workers idle behind a slow task.
AHEAD = 4


def in_order(pool: "Pool", submit: Callable[[Any], Future[Result]], items: Sequence[Any]) -> Iterator[Result]:
    """The ``Order`` that yields results in that of their items, and keeps only a few tasks ahead of its consumer.

    ``Executor.map`` would start every task at once, and so keep all the results that the consumer is not ready for.
    """
    started: deque[Future[Result]] = deque()
    try:
        for item in items:
            if len(started) >= AHEAD * pool.workers:
                yield started.popleft().result()
            started.append(submit(item))
        while started:
            yield started.popleft().result()
    finally:
        for future in started:
            future.cancel()


def as_finished(pool: "Pool", submit: Callable[[Any], Future[Result]], items: Sequence[Any]) -> Iterator[Result]:
    """The ``Order`` that yields each result when it is ready, so that a slow task holds up no other.

    It starts every task at once, and so is for long tasks with small results.
    """
    started = [submit(item) for item in items]
    try:
        while started:
            finished = [future for future in started if future.done()]
            for future in finished:
                started.remove(future)
                yield future.result()
            time.sleep(0.1)  # dask's futures cannot be waited for as Python's are.
    finally:
        for future in started:
            future.cancel()


# When a pool starts its tasks and yields their results, given a function that starts the task of one item.
Order = Callable[["Pool", Callable[[Any], Future[Any]], Sequence[Any]], Iterator[Any]]


class Pool(Protocol):
    """Somewhere to run tasks: threads, local processes or a dask cluster."""

    @property
    def workers(self) -> int:
        """How many tasks can run at once. On a cluster that may change."""

    def map(
        self, function: Callable[[Any, Any], Result], shared: Any, items: Sequence[Any], order: Order = in_order
    ) -> Iterator[Result]:
        """Yield ``function(shared, item)`` for each item. The function must change neither argument."""


class Threads:
    """A pool for compiled kernels, which release the interpreter's lock. With one worker it starts no thread."""

    def __init__(self, workers: int | None = None) -> None:
        if workers is not None and workers < 1:
            raise ValueError(f"workers must be at least 1, not {workers}")
        self.workers = workers or available_cores()

    def map(
        self, function: Callable[[Any, Any], Result], shared: Any, items: Sequence[Any], order: Order = in_order
    ) -> Iterator[Result]:
        if self.workers == 1 or len(items) < 2:
            yield from (function(shared, item) for item in items)
            return
        with ThreadPoolExecutor(self.workers) as threads:
            yield from order(self, lambda item: threads.submit(function, shared, item), items)


SERIAL = Threads(1)  # Runs each task here, one after another.
