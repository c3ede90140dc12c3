"""coffea's executors, made to fail as our pools do: with one error, and nothing printed."""

import pickle
from collections.abc import Callable
from concurrent.futures import Executor, Future
from functools import partial
from typing import Any

import cloudpickle
from coffea.processor import DaskExecutor, FuturesExecutor, IterativeExecutor, accumulate

_OPTIONS = {"status": False, "retries": 0, "compression": None}


class _NeverFailing(Executor):
    """Each result is a list of the task's result or error: coffea prints a traceback for a future that fails."""

    def __init__(self, pool: Executor) -> None:
        self.pool = pool

    def submit(self, function: Callable[..., Any], /, *arguments: Any, **options: Any) -> Future[Any]:
        outcome: Future[Any] = Future()
        future = self.pool.submit(function, *arguments, **options)
        future.add_done_callback(lambda done: outcome.set_result([done.exception() or done.result()]))
        return outcome


class _QuietFutures(FuturesExecutor):
    def __call__(self, items: Any, function: Callable[[Any], Any], accumulator: Any) -> tuple[Any, int]:
        outcomes, _ = super().__call__(items, function, None)
        for outcome in outcomes:
            if isinstance(outcome, BaseException):
                raise outcome
        return accumulate(outcomes, accumulator), 0


def run_chunk(function: bytes, item: bytes | tuple[bytes, Any]) -> list[bytes]:
    """Under a Runner, each chunk comes paired with the processor."""
    opened = pickle.loads(item) if isinstance(item, bytes) else (pickle.loads(item[0]), item[1])
    return [cloudpickle.dumps(pickle.loads(function)(opened))]


class _CheckedDask(DaskExecutor):
    """Chunks and results travel as bytes, which only the client and workers that pass the check open."""

    def __call__(self, items: Any, function: Callable[[Any], Any], accumulator: Any) -> tuple[Any, int]:
        from hh4b_coffea.work.connection import checked, plain_failures

        task = checked("coffea_executors", "run_chunk")
        task.__name__ = "selection"
        with plain_failures():
            chunks = [cloudpickle.dumps(item) for item in items]
            results, _ = super().__call__(chunks, partial(task, cloudpickle.dumps(function)), None)
        return accumulate(map(pickle.loads, results), accumulator), 0


def in_this_process() -> IterativeExecutor:
    return IterativeExecutor(**_OPTIONS)


def in_processes(pool: Executor) -> FuturesExecutor:
    return _QuietFutures(pool=_NeverFailing(pool), **_OPTIONS)


def on_cluster(client: Any) -> DaskExecutor:
    return _CheckedDask(client=client, **_OPTIONS)
