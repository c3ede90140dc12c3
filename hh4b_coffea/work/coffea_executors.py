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
    """An executor whose futures never fail, since coffea prints a traceback for one that does.

    Each holds a list of one item instead: the task's result, or its error. coffea joins those lists.
    """

    def __init__(self, pool: Executor) -> None:
        self.pool = pool

    def submit(self, function: Callable[..., Any], /, *arguments: Any, **options: Any) -> Future[Any]:
        outcome: Future[Any] = Future()
        future = self.pool.submit(function, *arguments, **options)
        future.add_done_callback(lambda done: outcome.set_result([done.exception() or done.result()]))
        return outcome


class _QuietFutures(FuturesExecutor):
    """coffea's executor for a ``_NeverFailing`` pool. It raises the first error once all the chunks are done."""

    def __call__(self, items: Any, function: Callable[[Any], Any], accumulator: Any) -> tuple[Any, int]:
        outcomes, _ = super().__call__(items, function, None)
        for outcome in outcomes:
            if isinstance(outcome, BaseException):
                raise outcome
        return accumulate(outcomes, accumulator), 0


def run_chunk(function: bytes, item: bytes | tuple[bytes, Any]) -> list[bytes]:
    """On a dask worker: the pickled result of one chunk, in a list that coffea can join with the others."""
    if isinstance(item, bytes):
        argument = pickle.loads(item)
    else:  # Under a Runner, each chunk comes paired with the processor.
        chunk, processor = item
        argument = pickle.loads(chunk), processor
    result = pickle.loads(function)(argument)
    return [cloudpickle.dumps(result)]


class _CheckedDask(DaskExecutor):
    """coffea's executor for dask, on workers that have our version.

    Chunks and results travel as bytes, which only the client and the workers that pass the check open.
    """

    def __call__(self, items: Any, function: Callable[[Any], Any], accumulator: Any) -> tuple[Any, int]:
        from hh4b_coffea.work.connection import checked, plain_failures

        task = checked("coffea_executors", "run_chunk")
        task.__name__ = "selection"  # dask shows a task by this name.
        with plain_failures():
            chunks = [cloudpickle.dumps(item) for item in items]
            results, _ = super().__call__(chunks, partial(task, cloudpickle.dumps(function)), None)
        return accumulate(map(pickle.loads, results), accumulator), 0


def in_this_process() -> IterativeExecutor:
    """The executor that takes one chunk after another."""
    return IterativeExecutor(**_OPTIONS)


def in_processes(pool: Executor) -> FuturesExecutor:
    """The executor that shares the chunks among these local processes."""
    return _QuietFutures(pool=_NeverFailing(pool), **_OPTIONS)


def on_cluster(client: Any) -> DaskExecutor:
    """The executor that shares them among the workers of a dask client."""
    return _CheckedDask(client=client, **_OPTIONS)
