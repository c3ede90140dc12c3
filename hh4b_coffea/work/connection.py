"""Starting or joining a dask cluster, checking its workers, and putting its failures in plain words."""

import logging
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, CancelledError
from contextlib import contextmanager, suppress
from importlib import import_module
from typing import Any

import dask
from distributed import Client, KilledWorker, LocalCluster

from hh4b_coffea.errors import UserError
from hh4b_coffea.work.code_digests import package_digest

_REFUSAL = "the dask worker"  # How the error of a worker without our version begins.
_LOCAL_SETTINGS: dict[str, Any] = {
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
    # dask's own value hands every freed array back to the system, which can double numpy's time.
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": None,
    # These wake every process a hundred times a second, for a dashboard that is not there.
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "1s",
    "distributed.admin.system-monitor.gil.enabled": False,
}


def checked(module: str, function: str) -> Callable[..., Any]:
    """A task that calls a function of ``hh4b_coffea.work``, once it has seen that its worker has our version.

    It travels by value and takes plain data, so the scheduler needs none of our code, and a worker that lacks it
    gets far enough to say so. Every task checks, because workers join at any time.
    """
    digest = package_digest()

    def fault() -> str | None:
        try:
            import_module("hh4b_coffea")
        except ImportError:
            return "cannot import hh4b_coffea"
        with suppress(ImportError):
            if import_module("hh4b_coffea.work.code_digests").package_digest() == digest:
                return None
        return "has another version of hh4b_coffea"

    def task(*arguments: Any) -> Any:
        problem = fault()
        if problem is None:
            return getattr(import_module(f"hh4b_coffea.work.{module}"), function)(*arguments)
        try:
            address = " " + import_module("distributed").get_worker().address
        except ValueError:  # Outside a task, where the caller knows the address.
            address = ""
        raise ImportError(f"{_REFUSAL}{address} {problem}; install the same one as here on every worker")

    return task


@contextmanager
def plain_failures() -> Iterator[None]:
    """A context that turns dask's errors into those that the command line prints in one line."""
    try:
        yield
    except CancelledError as error:
        raise ConnectionError("the dask scheduler went away, or cancelled our tasks") from error
    except Exception as error:
        # coffea raises an error of its own while it handles dask's.
        if isinstance(error, KilledWorker) or isinstance(error.__context__, KilledWorker):
            raise BrokenExecutor("a task killed every dask worker that tried it, most likely for memory") from error
        if isinstance(error, ImportError) and str(error).startswith(_REFUSAL):
            raise UserError(str(error)) from None
        if "deserialization of the task graph" in str(error):
            cause = f" ({error.__cause__})" if error.__cause__ else ""
            raise UserError(f"the dask scheduler cannot read our tasks{cause}; install hh4b_coffea there too") from None
        raise


@contextmanager
def start(workers: int, environment: dict[str, str]) -> Iterator[Client]:
    """A client of a new cluster on this machine, which no other machine can reach. It ends with the context."""
    with (
        dask.config.set(_LOCAL_SETTINGS),
        LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            host="127.0.0.1",
            # Even with no dashboard the scheduler opens a web port, on every interface unless told otherwise.
            dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
            memory_limit=0,
            silence_logs=logging.CRITICAL,  # dask logs tracebacks for a lost worker, even when the run survives it.
            env=environment,
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


@contextmanager
def join(scheduler: str) -> Iterator[Client]:
    """A client of the cluster at this address. Raises ``UserError`` if a worker there lacks our version."""
    try:
        client = Client(scheduler, timeout=20, set_as_default=False)
    except (OSError, ValueError) as error:
        raise UserError(f"cannot reach the dask scheduler at {scheduler}: {error}") from None
    with client:
        answers = client.run(checked("code_digests", "package_digest"), on_error="return")
        for address, answer in answers.items():
            if isinstance(answer, ImportError):
                _, _, problem = str(answer).partition(_REFUSAL)
                raise UserError(f"{_REFUSAL} {address} {problem.strip()}")
        yield client
