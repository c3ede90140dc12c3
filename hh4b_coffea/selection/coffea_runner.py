"""A run's ROOT files through coffea's ``Runner``, with each chunk's result or error kept apart."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import uproot
from coffea import processor
from coffea.nanoevents import BaseSchema
from coffea.processor.executor import WorkItem
from coffea.util import coffea_console

from hh4b_coffea.config.sample_settings import SampleSettings
from hh4b_coffea.errors import UserError
from hh4b_coffea.ntuples.access import TIMEOUT, UPROOT_OPTIONS, reading
from hh4b_coffea.ntuples.branches import Catalogue
from hh4b_coffea.ntuples.golden import GoldenJson
from hh4b_coffea.ntuples.opening import InputFile
from hh4b_coffea.selection.chunks import ChunkOutcome, select_entries
from hh4b_coffea.work.executors import Compute

_COLLECT_EVERY = 1_000_000
_entries_since_collection = 0


def select_root_files(
    files: dict[int, InputFile], config: SampleSettings, golden_jsons: list[GoldenJson | None], compute: Compute
) -> dict[int, list[ChunkOutcome]]:
    """For each numbered file, the outcomes of its chunks in their order. ``golden_jsons`` are by year."""
    chunks = []
    for number, file in files.items():
        uuid = bytes.fromhex(file.stamp[0])
        for start, stop in file.chunks(config.chunk_size):
            metadata = {"number": number, "source": file}
            chunks.append(WorkItem(file.sample, file.path, file.tree, start, stop, uuid, metadata))
    runner = BlamingRunner(
        compute.coffea_executor(len(chunks)), schema=BaseSchema, metadata_cache={}, xrootdtimeout=TIMEOUT
    )
    # coffea would describe every branch that it is shown, and cannot describe all that we read.
    no_branches = {"filter_name": frozenset().__contains__}
    with _quiet_coffea():
        output = runner(
            chunks, KeyedSelection(config, golden_jsons), uproot_options=UPROOT_OPTIONS, iteritems_options=no_branches
        )
    outcomes: dict[int, list[ChunkOutcome]] = {number: [] for number in files}
    for number, start in sorted(output):
        outcomes[number] += output[number, start]
    return outcomes


class KeyedSelection(processor.ProcessorABC):
    """The selection, with each chunk's result under its file's number and first entry: chunks merge in any order.

    It reads the tree itself, which coffea has opened.
    """

    def __init__(self, config: SampleSettings, golden_jsons: list[GoldenJson | None]) -> None:
        self._config = config
        self._golden_jsons = golden_jsons

    def process(self, events: Any) -> dict[tuple[int, int], list[ChunkOutcome]]:
        file = events.metadata["source"]
        start = events.metadata["entrystart"]
        stop = events.metadata["entrystop"]
        free_finished_chunks(stop - start)
        stored = Catalogue(tree_of(events))
        selected = select_entries(file, stored, (start, stop), self._config, self._golden_jsons[file.year])
        return {(events.metadata["number"], start): [selected]}

    def postprocess(self, accumulator: Any) -> Any:
        return accumulator


class BlamingRunner(processor.Runner):
    """A Runner that returns a chunk's error as its result, for the client to name or skip the file.

    That holds even if the chunk fails as coffea opens its file.
    """

    @staticmethod
    def automatic_retries(retries: int, skipbadfiles: Any, function: Any, task: Any, **_: Any) -> Any:
        item = task[0] if isinstance(task, tuple) else task  # On dask, each comes paired with the processor.
        try:
            with reading():
                return function(task)
        except UserError as error:
            without_traceback = type(error)(str(error))
            return {"out": {(item.usermeta["number"], item.entrystart): [without_traceback]}, "processed": {item}}


def tree_of(events: Any) -> Any:
    """The tree behind coffea's events. None unless it made them from a ROOT file that is still at hand."""
    file = getattr(events.attrs.get("@events_factory"), "file_handle", None)
    name = events.metadata.get("treename")
    if name and isinstance(file, uproot.ReadOnlyDirectory):
        return file[name]
    return None


def free_finished_chunks(entries: int) -> None:
    """Collect garbage once in every million entries. Call it before each chunk, with the chunk's size.

    Reference cycles keep a chunk's arrays until a full collection, which Python alone puts off for dozens of chunks.
    """
    global _entries_since_collection
    if _entries_since_collection >= _COLLECT_EVERY:
        gc.collect()
        _entries_since_collection = 0
    _entries_since_collection += entries


@contextmanager
def _quiet_coffea() -> Iterator[None]:
    was_quiet = coffea_console.quiet
    coffea_console.quiet = True
    try:
        yield
    finally:
        coffea_console.quiet = was_quiet
