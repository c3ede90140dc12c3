"""A pool of dask workers.

What the tasks share is sent once, as the result of a task. ``Client.scatter`` would do as well, but it fails while a
batch system has yet to start a worker, and the scheduler cannot make scattered data again when a worker is lost.
"""

import pickle
import uuid
import warnings
from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache
from typing import Any

import cloudpickle

from hh4b_coffea.work.connection import checked, plain_failures
from hh4b_coffea.work.tasks import Order, Result, in_order

_unpickle_once = lru_cache(maxsize=2)(pickle.loads)  # So that a worker's tasks share whatever the value caches.


def run_task(shared: bytes, item: bytes) -> Any:
    """One task, on a worker. Its arguments are pickles, which the scheduler passes on without needing our code."""
    function, value = _unpickle_once(shared)
    return function(value, pickle.loads(item))


class Cluster:
    """The ``Pool`` of a dask client's workers."""

    def __init__(self, client: Any) -> None:
        self.client = client

    @property
    def workers(self) -> int:
        return max(1, int(sum(self.client.nthreads().values())))

    def _submit(self, name: str, function: Callable[..., Any], *arguments: Any) -> Any:
        """Start a task, which dask shows under this name."""
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            return self.client.submit(function, *arguments, key=f"{name}-{uuid.uuid4().hex}")

    def map(
        self, function: Callable[[Any, Any], Result], shared: Any, items: Sequence[Any], order: Order = in_order
    ) -> Iterator[Result]:
        name = getattr(function, "__name__", "task").strip("_")
        task = checked("cluster", "run_task")
        with plain_failures():
            sent_once = self._submit("shared", bytes, cloudpickle.dumps((function, shared)))
            yield from order(self, lambda item: self._submit(name, task, sent_once, cloudpickle.dumps(item)), items)
