"""Where a command's work runs: in this process, in local processes, or on a dask cluster."""

from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from types import ModuleType
from typing import Any

from threadpoolctl import threadpool_limits

from hh4b_coffea.errors import UserError
from hh4b_coffea.work.machine import available_cores
from hh4b_coffea.work.processes import ONE_THREAD, Processes, ShortTaskPool
from hh4b_coffea.work.tasks import SERIAL, Pool, Threads

EXECUTORS = ("iterative", "futures", "dask")


@dataclass(frozen=True)
class Compute:
    """The pools of one command, for each kind of work.

    Attributes:
        kernel_pool: For compiled kernels, which threads can share.
        python_pool: For Python.
        short_task_pool: For Python of under a second a task. A few of those are not worth starting processes for.
        coffea_executor: Makes coffea's executor for the selection, given the number of chunks.
        workers: How many tasks can run at once.
        release: Ends any local processes until they are next needed, to free their memory.
    """

    kernel_pool: Pool
    python_pool: Pool
    short_task_pool: Pool
    coffea_executor: Callable[[int], Any]
    workers: int
    release: Callable[[], None] = lambda: None


def check_options(executor: str | None, workers: int | None, scheduler: str | None) -> str:
    """The name of the executor that these options ask for. Raises ``UserError`` if they make no sense."""
    executor = executor or ("dask" if scheduler else "futures")
    if executor not in EXECUTORS:
        raise UserError(f'executor is "{executor}", but must be one of {", ".join(EXECUTORS)}')
    if workers is not None and workers < 1:
        raise UserError(f"workers must be at least 1, not {workers}")
    if scheduler and executor != "dask":
        raise UserError(f"a scheduler needs the dask executor, not {executor}")
    return executor


def _coffea_executors() -> ModuleType:
    """That module, imported late: coffea takes seconds, and a run whose selection is stored does without it."""
    from hh4b_coffea.work import coffea_executors

    return coffea_executors


def _in_this_process(threads: int) -> Compute:
    return Compute(
        kernel_pool=Threads(threads),
        python_pool=SERIAL,
        short_task_pool=SERIAL,
        coffea_executor=lambda chunks: _coffea_executors().in_this_process(),
        workers=1,
    )


@contextmanager
def _in_local_processes(workers: int) -> Iterator[Compute]:
    with closing(Processes(workers)) as processes:

        def coffea_executor(chunks: int) -> Any:
            if processes.are_worth_using(chunks):
                return _coffea_executors().in_processes(processes.executor())
            return _coffea_executors().in_this_process()

        yield Compute(
            kernel_pool=Threads(workers),
            python_pool=processes,
            short_task_pool=ShortTaskPool(processes),
            coffea_executor=coffea_executor,
            workers=workers,
            release=processes.close,
        )


@contextmanager
def _on_a_cluster(workers: int, scheduler: str | None) -> Iterator[Compute]:
    from hh4b_coffea.work import cluster, connection  # dask is slow to import.

    with connection.join(scheduler) if scheduler else connection.start(workers, ONE_THREAD) as client:
        pool = cluster.Cluster(client)
        yield Compute(
            kernel_pool=pool,
            python_pool=pool,
            short_task_pool=pool,
            coffea_executor=lambda chunks: _coffea_executors().on_cluster(client),
            workers=max(workers, pool.workers),
        )


@contextmanager
def open_compute(executor: str | None, workers: int | None, scheduler: str | None) -> Iterator[Compute]:
    """The pools that a user's options ask for. Within the context, numpy's own libraries keep to one thread."""
    executor = check_options(executor, workers, scheduler)
    workers = workers or available_cores()
    with threadpool_limits(1):
        if executor == "dask":
            with _on_a_cluster(workers, scheduler) as compute:
                yield compute
        elif executor == "futures" and workers > 1:
            with _in_local_processes(workers) as compute:
                yield compute
        else:
            yield _in_this_process(threads=workers)
