"""A pool of dask workers, to each of which a large array goes once.

dask itself would send an argument with every task, and drops a worker's copy of a result within seconds of its last
use. So each worker's copy is a result of its own here, and the pool says where each task should run. That is only a
wish: everything is a task whose inputs the scheduler knows, so it makes again whatever a lost worker held.
"""

import threading
import uuid
import warnings
import weakref
from collections import Counter, deque
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from hh4b_coffea.arrays import Array
from hh4b_coffea.work import parcels
from hh4b_coffea.work.connection import checked, plain_failures
from hh4b_coffea.work.tasks import AHEAD, Result

# Bytes kept for later tasks: in all, and of arrays that the client has let go of, though it may make them again.
_KEPT, _KEPT_ORPHANED = 2**31, 2**27
_TASKS_PER_THREAD = 2  # One runs while the next one's inputs arrive.
_PATIENCE = 1.0  # Seconds between looks for new workers, while all are busy.
Worker = str | None  # None is any worker: an adaptive cluster has none until it is given a task.


def _submit(client: Any, worker: Worker, name: str, function: Callable[..., Any], *arguments: Any, **more: Any) -> Any:
    where = {"workers": [worker], "allow_other_workers": True} if worker else {}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        return client.submit(function, *arguments, key=f"{name}-{uuid.uuid4().hex}", **where, **more)


class _Copies:
    """One array on the workers that have needed it. The first gets it from the client, and the others from that one."""

    def __init__(self, client: Any, array: Array) -> None:
        self.client, self.size = client, array.nbytes
        self.origin: Any = None  # No task uses this one, since dask may leave it on any worker that has fetched it.
        self.futures: dict[Worker, Any] = {}
        self.follow(array)

    def follow(self, array: Array) -> None:
        self.source = weakref.ref(array.base if isinstance(array.base, np.ndarray) else array)

    def on(self, worker: Worker, array: Array) -> Any:
        if self.origin is None:
            self.origin = self._hold(worker, array)
        if worker not in self.futures:
            self.futures[worker] = self._hold(worker, self.origin)
        return self.futures[worker]

    def _hold(self, worker: Worker, array: Any) -> Any:
        # Aligned and writeable, as at home: numpy may sum any other in another order, and numba compiles anew.
        return _submit(self.client, worker, "array", np.require, array, None, "AW", priority=1)


class _Shelf:
    """The arrays that the cluster holds, by name, with the one last used at the end."""

    def __init__(self, client: Any) -> None:
        self.client, self.lock = client, threading.Lock()
        self.held: dict[str, _Copies] = {}

    def take(self, parcel: parcels.Parcel) -> list[tuple[_Copies, Array]]:
        """What is taken stays on the cluster for as long as the caller keeps it, whatever the limits."""
        with self.lock:
            for name, array in parcel.arrays.items():
                self.held[name] = self.held.pop(name) if name in self.held else _Copies(self.client, array)
                self.held[name].follow(array)
            taken = [(self.held[name], array) for name, array in parcel.arrays.items()]
            self._trim()
        return taken

    def _trim(self) -> None:
        kept = orphaned = 0
        for name, copies in reversed(list(self.held.items())):
            orphan = copies.size if copies.source() is None else 0
            if kept + copies.size > _KEPT or orphaned + orphan > _KEPT_ORPHANED:
                del self.held[name]
            else:
                kept, orphaned = kept + copies.size, orphaned + orphan


class _Started(NamedTuple):
    future: Any
    worker: Worker


def run_task(shared: list[Array], item: list[Array]) -> Any:
    function, value = parcels.unpack_once(*shared)
    return function(value, parcels.unpack(*item))


class Cluster:
    def __init__(self, client: Any) -> None:
        self.client, self._shelf = client, _Shelf(client)

    @property
    def workers(self) -> int:
        return max(1, int(sum(self.client.nthreads().values())))

    def map(self, function: Callable[[Any, Any], Result], shared: Any, items: Sequence[Any]) -> Iterator[Result]:
        name, task = getattr(function, "__name__", "task").strip("_"), checked("cluster", "run_task")
        parcel = parcels.pack((function, shared))
        common = [(_Copies(self.client, parcel.wrapping), parcel.wrapping), *self._shelf.take(parcel)]
        started: deque[_Started] = deque()
        finished = threading.Event()

        def start(item: Any, worker: Worker) -> _Started:
            own = parcels.pack(item)
            first = [copies.on(worker, array) for copies, array in common]
            second = [own.wrapping, *(copies.on(worker, array) for copies, array in self._shelf.take(own))]
            future = _submit(self.client, worker, name, task, first, second)
            future.add_done_callback(lambda _: finished.set())
            return _Started(future, worker)

        with plain_failures():
            try:
                for item in items:
                    while not (free := self._free_workers(started)):
                        if started[0].future.done():
                            yield started.popleft().future.result()
                        else:
                            finished.wait(_PATIENCE)
                            finished.clear()
                    started.append(start(item, free[0]))
                while started:
                    yield started.popleft().future.result()
            finally:
                for one in started:
                    one.future.release()

    def _free_workers(self, started: deque[_Started]) -> list[Worker]:
        """Those with room for a task, the least busy first. None has room while too many results wait."""
        threads: dict[Worker, int] = self.client.nthreads() or {None: 1}
        if len(started) >= AHEAD * sum(threads.values()):
            return []
        busy = Counter(one.worker for one in started if not one.future.done())
        load = {worker: busy[worker] / count for worker, count in threads.items()}
        return sorted((worker for worker in load if load[worker] < _TASKS_PER_THREAD), key=load.__getitem__)
