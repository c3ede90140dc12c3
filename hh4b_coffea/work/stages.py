"""Finished stages, kept on disk under a digest of everything that they were computed from."""

import dataclasses
import zipfile
from collections.abc import Callable, Iterable, Mapping
from functools import partial, update_wrapper
from pathlib import Path
from typing import Any, TypeVar

import hist
import numpy as np
import xxhash
from pydantic import BaseModel
from scipy import sparse

from hh4b_coffea.plugins.plugin import Plugin
from hh4b_coffea.work.folder import whole_file
from hh4b_coffea.work.machine import return_freed_memory
from hh4b_coffea.work.progress import Reporter
from hh4b_coffea.work.records import fields_of, from_arrays, to_arrays
from hh4b_coffea.work.tasks import Order, Pool, in_order
from hh4b_coffea.work.versions import code_digest

Record = TypeVar("Record")
Label = TypeVar("Label")


def digest(*values: Any) -> str:
    state = xxhash.xxh3_128(code_digest().encode())

    def feed(value: Any) -> None:
        if isinstance(value, np.ndarray):
            state.update(f"{value.dtype}{value.shape}".encode())
            state.update(np.ascontiguousarray(value).reshape(-1).view(np.uint8).data)
        elif isinstance(value, bytes):
            feed(np.frombuffer(value, np.uint8))
        elif isinstance(value, Plugin):
            feed(value.fingerprint)
        elif isinstance(value, np.generic):
            feed(value.item())
        elif isinstance(value, sparse.csr_matrix):
            feed((value.data, value.indices, value.indptr))
        elif isinstance(value, hist.Hist):
            feed(value.to_numpy())
        elif isinstance(value, BaseModel):
            feed(value.model_dump())
        elif dataclasses.is_dataclass(value):
            feed(fields_of(value))
        elif isinstance(value, Mapping):
            feed(sorted(value.items(), key=lambda item: item[0]))
        elif isinstance(value, list | tuple):
            state.update(f"[{len(value)}".encode())
            for item in value:
                feed(item)
        elif value is None or isinstance(value, str | int | float):
            state.update(f"{value!r},".encode())
        elif callable(value):
            feed(value.__qualname__)
        else:
            raise TypeError(f"cannot digest a {type(value).__name__}")

    feed(values)
    return state.hexdigest()[:24]


def _with_label(function: Callable[[Any, Any], Record], job: Any, item: tuple[Label, Any]) -> tuple[Label, Record]:
    return item[0], function(job, item[1])


class Stages:
    """Keeps the latest record under each name. Without a folder it keeps nothing."""

    def __init__(self, folder: Path | None, reporter: Reporter) -> None:
        self.folder, self.reporter = folder, reporter
        self.reused: list[str] = []
        self.computed: list[str] = []

    def load(self, name: str, key: str) -> Any:
        """The stored record, or None."""
        if self.folder is None:
            return None
        try:
            with np.load(self.folder / f"{name}.npz", allow_pickle=False) as stored:
                record = from_arrays(stored) if stored["key"] == key else None
        except (OSError, EOFError, KeyError, ValueError, zipfile.BadZipFile):  # Absent or damaged: compute it again.
            return None
        if record is not None:
            self.reused.append(name)
        return record

    def save(self, name: str, key: str, record: Record) -> Record:
        self.computed.append(name)
        if self.folder is not None:
            with whole_file(self.folder / f"{name}.npz") as path, path.open("wb") as file:
                np.savez(file, key=key, **to_arrays(record))  # type: ignore[arg-type]
        return record

    def run(self, name: str, inputs: Any, compute: Callable[[], Record]) -> Record:
        if self.folder is None:
            return compute()
        key = digest(inputs)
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
        """``function(prepare(job), item)`` for each item, each kept as it finishes."""
        common = digest(job) if self.folder else ""
        keys = {label: digest(common, item) if self.folder else "" for label, item in items.items()}
        results = {label: self.load(f"{name}/{label}", key) for label, key in keys.items()}
        missing = [label for label, result in results.items() if result is None]
        update = self.reporter.counter(name, len(missing))
        return_freed_memory()
        task, labelled = update_wrapper(partial(_with_label, function), function), [(k, items[k]) for k in missing]
        for done, (label, record) in enumerate(pool.map(task, prepare(job), labelled, order) if missing else (), 1):
            results[label] = self.save(f"{name}/{label}", keys[label], record)
            update(done)
        return results

    def discard(self, keep: Callable[[str], bool]) -> None:
        paths: Iterable[Path] = self.folder.rglob("*") if self.folder else ()
        for path in list(paths):
            if (
                self.folder
                and path.is_file()
                and not keep(path.relative_to(self.folder).as_posix().removesuffix(".npz"))
            ):
                path.unlink()
