"""A pool of local processes, for Python code that threads cannot share."""

import os
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

from hh4b_coffea.work.tasks import SERIAL, Order, Pool, Result, in_order

# The environment in which a worker's libraries start no threads of their own.
ONE_THREAD = {f"{library}_NUM_THREADS": "1" for library in ("OMP", "MKL", "OPENBLAS", "NUMBA")}
_MANY_SHORT_TASKS = 16


def _end_with_the_parent() -> None:
    """Make a worker end when its parent does: a killed run must not leave its workers behind."""
    parent = os.getppid()

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(1)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


class Processes:
    """A ``Pool`` of local processes. They take seconds to start, and so wait for work that can be shared out."""

    def __init__(self, workers: int) -> None:
        self.workers = workers
        self._executor: Any = None

    def executor(self) -> Any:
        """The processes as an ``Executor``. This starts them, if they are not running."""
        if self._executor is None:
            import loky  # It starts fresh interpreters, so neither forking nor a script's missing main guard can bite.

            # loky restarts a worker that has grown by 300 MB, as if it leaked. Our imports alone can be enough.
            environment = ONE_THREAD | {"LOKY_MAX_MEMORY_LEAK_SIZE": "1e15"}
            self._executor = loky.ProcessPoolExecutor(self.workers, env=environment, initializer=_end_with_the_parent)
        return self._executor

    def are_worth_using(self, tasks: int, fewest: int = 2) -> bool:
        """Whether to give them so many tasks: always if they are running, and else from the ``fewest`` on."""
        return self._executor is not None or tasks >= fewest

    def map(
        self, function: Callable[[Any, Any], Result], shared: Any, items: Sequence[Any], order: Order = in_order
    ) -> Iterator[Result]:
        if not self.are_worth_using(len(items)):
            return SERIAL.map(function, shared, items)
        submit = partial(self.executor().submit, function, shared)
        return order(self, submit, items)

    def close(self) -> None:
        """End the processes. Further work starts new ones."""
        if self._executor is None:
            return
        # loky does not wait for this thread. If Python ends while it frees its semaphores, they are called leaked.
        queue = getattr(self._executor, "_call_queue", None)
        feeder = getattr(queue, "_thread", None)
        self._executor.shutdown(kill_workers=True)
        if feeder:
            feeder.join(timeout=1)
        self._executor = None


class ShortTaskPool:
    """A ``Pool`` for tasks of under a second each. It starts the processes only for many, and runs a few here."""

    def __init__(self, processes: Processes) -> None:
        self.processes = processes
        self.workers = processes.workers

    def map(
        self, function: Callable[[Any, Any], Result], shared: Any, items: Sequence[Any], order: Order = in_order
    ) -> Iterator[Result]:
        pool: Pool = self.processes if self.processes.are_worth_using(len(items), _MANY_SHORT_TASKS) else SERIAL
        return pool.map(function, shared, items, order)
