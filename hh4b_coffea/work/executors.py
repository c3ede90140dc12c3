"""Where work runs: in this process, in local processes, or on a dask cluster."""

import logging
import os
import threading
import time
import uuid
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any

from threadpoolctl import threadpool_limits

from hh4b_coffea.errors import UserError
from hh4b_coffea.work.tasks import SERIAL, Pool, Result, Threads, available_cores
from hh4b_coffea.work.versions import code_digest

EXECUTORS = ("iterative", "futures", "dask")
_ONE_THREAD = {f"{library}_NUM_THREADS": "1" for library in ("OMP", "MKL", "OPENBLAS", "NUMBA")}


@dataclass(frozen=True)
class Compute:
    """``scans`` runs compiled kernels, ``tasks`` runs Python, and ``coffea`` makes the executor for the selection."""

    scans: Pool
    tasks: Pool
    coffea: Callable[[], Any]
    workers: int


@dataclass(frozen=True)
class _Processes:
    executor: Any

    def map(self, function: Callable[[Any, Any], Result], shared: Any, items: Sequence[Any]) -> Iterator[Result]:
        return self.executor.map(partial(function, shared), items)


class _Sealed:
    """Keeps dask from searching an argument for tasks, which would take long and rebuild its tuples."""

    def __init__(self, value: Any) -> None:
        self.value = value


def _unseal(function: Callable[[Any, Any], Result], shared: _Sealed, item: _Sealed) -> Result:
    return function(shared.value, item.value)


def _hold(shared: _Sealed) -> _Sealed:
    return shared


@dataclass(frozen=True)
class _Cluster:
    client: Any

    def map(self, function: Callable[[Any, Any], Result], shared: Any, items: Sequence[Any]) -> Iterator[Result]:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            # As a task, not scattered: the scheduler can then make it again when the worker that holds it dies.
            held = self.client.submit(_hold, _Sealed(shared), pure=False)
            name = f"{function.__name__.strip('_')}-{uuid.uuid4().hex}"
            futures = [
                self.client.submit(_unseal, function, held, _Sealed(item), key=(name, k), priority=-k)
                for k, item in enumerate(items)
            ]
        while futures:
            yield futures.pop(0).result()


def _check_workers(client: Any) -> None:
    def installed() -> str | None:  # Nested, so that it travels by value to workers that lack the package.
        try:
            from hh4b_coffea.work import versions
        except ImportError:
            return None
        return versions.code_digest()

    # An adaptive cluster has no worker until it is given a task.
    found = client.run(installed) or {"that started first": client.submit(installed, pure=False).result()}
    for worker, digest in found.items():
        if digest != code_digest():
            problem = "cannot import hh4b_coffea" if digest is None else "has another version of hh4b_coffea"
            raise UserError(f"the dask worker {worker} {problem}; install the same one as here on every worker")


def _dask_client(stack: ExitStack, workers: int, scheduler: str | None) -> Any:
    import dask
    from distributed import Client, LocalCluster

    if scheduler is None:
        stack.enter_context(
            dask.config.set({"distributed.scheduler.http.routes": [], "distributed.worker.http.routes": []})
        )
        cluster = LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            host="127.0.0.1",
            # Even with no dashboard the scheduler opens a web port, on every interface unless told otherwise.
            dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
            memory_limit=0,
            silence_logs=logging.ERROR,
            env=_ONE_THREAD,
        )
        return stack.enter_context(Client(stack.enter_context(cluster), set_as_default=False))
    try:
        client = stack.enter_context(Client(scheduler, timeout=20, set_as_default=False))
    except (OSError, ValueError) as error:
        raise UserError(f"cannot reach the dask scheduler at {scheduler}: {error}") from None
    _check_workers(client)
    return client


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


@contextmanager
def open_compute(executor: str | None, workers: int | None, scheduler: str | None) -> Iterator[Compute]:
    executor, workers = check_options(executor, workers, scheduler), workers or available_cores()

    def coffea(kind: str, **options: Any) -> Callable[[], Any]:
        def make() -> Any:  # coffea takes seconds to import, and a run whose selection is stored does without it.
            from coffea import processor

            return getattr(processor, kind)(status=False, retries=0, compression=None, **options)

        return make

    with ExitStack() as stack:
        stack.enter_context(threadpool_limits(1))
        if executor == "dask":
            client = _dask_client(stack, workers, scheduler)
            size = max(workers, sum(client.nthreads().values()))
            yield Compute(_Cluster(client), _Cluster(client), coffea("DaskExecutor", client=client), size)
        elif executor == "futures" and workers > 1:
            import loky  # It starts fresh interpreters, so neither forking nor a script's missing main guard can bite.

            # loky restarts a worker that has grown by 300 MB, as if it leaked. Importing torch is enough.
            environment = _ONE_THREAD | {"LOKY_MAX_MEMORY_LEAK_SIZE": "1e15"}
            pool = loky.ProcessPoolExecutor(workers, env=environment, initializer=_prepare_worker)
            stack.callback(pool.shutdown, kill_workers=True)
            yield Compute(Threads(workers), _Processes(pool), coffea("FuturesExecutor", pool=pool), workers)
        else:
            yield Compute(Threads(workers), SERIAL, coffea("IterativeExecutor"), 1)


def _prepare_worker() -> None:
    def leave_with(parent: int) -> None:  # A killed run must not leave its workers behind.
        while os.getppid() == parent:
            time.sleep(1)
        os._exit(1)

    threading.Thread(target=leave_with, args=(os.getppid(),), daemon=True).start()
