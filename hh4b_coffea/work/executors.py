"""Where work runs: in this process, in local processes, or on a dask cluster."""

import os
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from functools import partial
from importlib import import_module
from typing import Any

from threadpoolctl import threadpool_limits

from hh4b_coffea.errors import UserError
from hh4b_coffea.work.machine import available_cores
from hh4b_coffea.work.tasks import SERIAL, Order, Pool, Result, Threads, in_order

EXECUTORS = ("iterative", "futures", "dask")
_ONE_THREAD = {f"{library}_NUM_THREADS": "1" for library in ("OMP", "MKL", "OPENBLAS", "NUMBA")}
_MANY_CHORES = 16


@dataclass(frozen=True)
class Compute:
    """``scans`` runs compiled kernels, ``tasks`` runs Python, and ``coffea`` makes the executor for the selection.

    ``chores`` is ``tasks`` for work of under a second each, a few of which are not worth starting processes for.
    ``coffea`` takes the number of chunks. ``release`` ends the local processes until they are next needed.
    """

    scans: Pool
    tasks: Pool
    chores: Pool
    coffea: Callable[[int], Any]
    workers: int
    release: Callable[[], None] = lambda: None


IN_ONE_THREAD = Compute(SERIAL, SERIAL, SERIAL, lambda _: _coffea().in_this_process(), 1)


class _Processes:
    """Local processes, which start with the first work that can be shared out."""

    def __init__(self, workers: int) -> None:
        self.workers = workers
        self._executor: Any = None

    def executor(self) -> Any:
        if self._executor is None:
            import loky  # It starts fresh interpreters, so neither forking nor a script's missing main guard can bite.

            # loky restarts a worker that has grown by 300 MB, as if it leaked. Our imports alone can be enough.
            environment = _ONE_THREAD | {"LOKY_MAX_MEMORY_LEAK_SIZE": "1e15"}
            self._executor = loky.ProcessPoolExecutor(self.workers, env=environment, initializer=_prepare_worker)
        return self._executor

    def worth_it(self, tasks: int, fewest: int) -> bool:
        return self._executor is not None or tasks >= fewest

    def coffea(self, chunks: int) -> Any:
        return _coffea().in_processes(self.executor()) if self.worth_it(chunks, 2) else _coffea().in_this_process()

    def map(
        self, function: Callable[[Any, Any], Result], shared: Any, items: Sequence[Any], order: Order = in_order
    ) -> Iterator[Result]:
        if not self.worth_it(len(items), 2):
            return SERIAL.map(function, shared, items)
        return order(self, partial(self.executor().submit, function, shared), items)

    def close(self) -> None:
        if self._executor is not None:
            # loky does not wait for this thread. If Python ends while it frees its semaphores, they are called leaked.
            feeder = getattr(getattr(self._executor, "_call_queue", None), "_thread", None)
            self._executor.shutdown(kill_workers=True)
            if feeder:
                feeder.join(timeout=1)
            self._executor = None


class _Chores:
    def __init__(self, processes: _Processes) -> None:
        self.processes, self.workers = processes, processes.workers

    def map(
        self, function: Callable[[Any, Any], Result], shared: Any, items: Sequence[Any], order: Order = in_order
    ) -> Iterator[Result]:
        pool: Pool = self.processes if self.processes.worth_it(len(items), _MANY_CHORES) else SERIAL
        return pool.map(function, shared, items, order)


def check_options(executor: str | None, workers: int | None, scheduler: str | None) -> str:
    """Returns the executor to use."""
    executor = executor or ("dask" if scheduler else "futures")
    if executor not in EXECUTORS:
        raise UserError(f'executor is "{executor}", but must be one of {", ".join(EXECUTORS)}')
    if workers is not None and workers < 1:
        raise UserError(f"workers must be at least 1, not {workers}")
    if scheduler and executor != "dask":
        raise UserError(f"a scheduler needs the dask executor, not {executor}")
    return executor


def _coffea() -> Any:
    """coffea takes seconds to import, and a run whose selection is stored does without it."""
    return import_module("hh4b_coffea.work.coffea_executors")


@contextmanager
def open_compute(executor: str | None, workers: int | None, scheduler: str | None) -> Iterator[Compute]:
    executor, workers = check_options(executor, workers, scheduler), workers or available_cores()
    with ExitStack() as stack:
        stack.enter_context(threadpool_limits(1))
        if executor == "dask":
            from hh4b_coffea.work import cluster, connection

            client = stack.enter_context(
                connection.join(scheduler) if scheduler else connection.start(workers, _ONE_THREAD)
            )
            pool = cluster.Cluster(client)
            yield Compute(pool, pool, pool, lambda _: _coffea().on_cluster(client), max(workers, pool.workers))
        elif executor == "futures" and workers > 1:
            processes = _Processes(workers)
            stack.callback(processes.close)
            yield Compute(Threads(workers), processes, _Chores(processes), processes.coffea, workers, processes.close)
        else:
            yield replace(IN_ONE_THREAD, scans=Threads(workers))


def _prepare_worker() -> None:
    def leave_with(parent: int) -> None:  # A killed run must not leave its workers behind.
        while os.getppid() == parent:
            time.sleep(1)
        os._exit(1)

    threading.Thread(target=leave_with, args=(os.getppid(),), daemon=True).start()
