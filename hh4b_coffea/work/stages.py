"""Finished stages, kept on disk under a key, so that a later run need not compute them again."""

import zipfile
from collections.abc import Callable, Mapping
from functools import partial, update_wrapper
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from hh4b_coffea.work.folder import whole_file
from hh4b_coffea.work.keys import digest
from hh4b_coffea.work.machine import return_freed_memory
from hh4b_coffea.work.progress import Reporter
from hh4b_coffea.work.records import from_arrays, to_arrays
from hh4b_coffea.work.tasks import Order, Pool, in_order
from hh4b_coffea.work.versions import versions

Record = TypeVar("Record")
Label = TypeVar("Label")


def _with_label(function: Callable[[Any, Any], Record], job: Any, labelled: tuple[Label, Any]) -> tuple[Label, Record]:
    """An item's record, with its label: tasks may finish in any order."""
    label, item = labelled
    return label, function(job, item)


def _with_versions(key: str) -> str:
    """The key as it is stored: other versions of the libraries may give other results."""
    return digest(key, versions())


class Stages:
    """The latest record of each stage, by the stage's name. Without a folder, nothing is kept.

    A record is reused only if its key is the same: a digest of the stage's inputs, and of the code that it can run.
    ``computed`` and ``reused`` list the names of this run's stages.
    """

    def __init__(self, folder: Path | None, reporter: Reporter) -> None:
        self.folder = folder
        self.reporter = reporter
        self.reused: list[str] = []
        self.computed: list[str] = []

    @classmethod
    def unstored(cls) -> "Stages":
        """Stages that keep nothing and print nothing."""
        return cls(None, Reporter(quiet=True))

    def load(self, name: str, key: str) -> Any:
        """The stage's record, if one is stored under this key. Otherwise None."""
        if self.folder is None:
            return None
        try:
            with np.load(self.folder / f"{name}.npz", allow_pickle=False) as stored:
                record = from_arrays(stored) if stored["key"] == _with_versions(key) else None
        except (OSError, EOFError, KeyError, ValueError, zipfile.BadZipFile):  # Absent or damaged: compute it again.
            return None
        if record is not None:
            self.reused.append(name)
        return record

    def save(self, name: str, key: str, record: Record) -> Record:
        """Store a record, and return it."""
        self.computed.append(name)
        if self.folder is not None:
            with whole_file(self.folder / f"{name}.npz") as path, path.open("wb") as file:
                np.savez(file, key=_with_versions(key), **to_arrays(record))  # type: ignore[arg-type]
        return record

    def run(self, name: str, inputs: Any, compute: Callable[[], Record]) -> Record:
        """The stored record, or else that of ``compute()``.

        ``compute`` must depend on no values but the ``inputs``: the key holds its code, but not what it closes over.
        """
        if self.folder is None:
            return compute()
        key = digest(inputs, compute)
        stored = self.load(name, key)
        if stored is not None:
            return stored
        return_freed_memory()
        return self.save(name, key, compute())

    def map(
        self,
        name: str,
        function: Callable[[Any, Any], Record],
        job: Any,
        items: Mapping[Label, Any],
        pool: Pool,
        prepare: Callable[[Any], Any] = lambda job: job,
        order: Order = in_order,
    ) -> dict[Label, Record]:
        """``function(prepare(job), item)`` for each item. Each is a stage of its own, and is kept as it finishes.

        ``prepare`` is for costly work that all the items share. It is called only if some item is not stored.
        """
        keys = dict.fromkeys(items, "")
        if self.folder is not None:
            common = digest(job, function, prepare)
            keys = {label: digest(common, item) for label, item in items.items()}
        results = {label: self.load(f"{name}/{label}", key) for label, key in keys.items()}
        missing = [(label, items[label]) for label, result in results.items() if result is None]
        show_progress = self.reporter.counter(name, len(missing))
        return_freed_memory()
        if missing:
            task = update_wrapper(partial(_with_label, function), function)  # dask shows a task by this name.
            finished = pool.map(task, prepare(job), missing, order)
            for done, (label, record) in enumerate(finished, start=1):
                results[label] = self.save(f"{name}/{label}", keys[label], record)
                show_progress(done)
        return results

    def discard(self, keep: Callable[[str], bool]) -> None:
        """Delete each stored stage for whose name ``keep`` is false."""
        if self.folder is None:
            return
        for path in list(self.folder.rglob("*")):
            name = path.relative_to(self.folder).as_posix().removesuffix(".npz")
            if path.is_file() and not keep(name):
                path.unlink()
