"""Running the selection over all files through coffea's Runner, and keeping each file's result."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from hh4b_coffea.config.events import SampleSettings
from hh4b_coffea.errors import UnreadableError, UserError
from hh4b_coffea.ntuples.access import TIMEOUT, UPROOT_OPTIONS
from hh4b_coffea.ntuples.golden import GoldenJson
from hh4b_coffea.ntuples.inputs import BadFile, Inputs, require_files_left, skippable
from hh4b_coffea.ntuples.opening import InputFile, opened_branches
from hh4b_coffea.ntuples.paths import Origin
from hh4b_coffea.selection.blinding import is_blinded
from hh4b_coffea.selection.chunks import select_entries
from hh4b_coffea.selection.events import Selected, SelectedFile, join_chunks, unread
from hh4b_coffea.selection.repeats import settle_repeats
from hh4b_coffea.selection.surveys import every_fingerprint
from hh4b_coffea.work.executors import Compute
from hh4b_coffea.work.keys import digest
from hh4b_coffea.work.stages import Stages

# Files go to the Runner in groups of about this many chunks a worker, and a killed run loses one group at most.
_CHUNKS_PER_WORKER = 16


@contextmanager
def _quiet_coffea() -> Iterator[None]:
    from coffea.util import coffea_console

    before, coffea_console.quiet = coffea_console.quiet, True
    try:
        yield
    finally:
        coffea_console.quiet = before


def _run_root(
    files: dict[int, InputFile], config: SampleSettings, golden_jsons: list[GoldenJson | None], compute: Compute
) -> dict[int, list]:
    from coffea.nanoevents import BaseSchema
    from coffea.processor.executor import WorkItem

    from hh4b_coffea.selection.processor import BlamingRunner, KeyedSelection

    chunks = [
        WorkItem(file.sample, file.path, file.tree, *span, bytes.fromhex(file.stamp[0]), {"number": k, "source": file})
        for k, file in files.items()
        for span in file.chunks(config.chunk_size)
    ]
    runner = BlamingRunner(compute.coffea(len(chunks)), schema=BaseSchema, metadata_cache={}, xrootdtimeout=TIMEOUT)
    with _quiet_coffea():
        # coffea would describe every branch that it is shown, and cannot describe all that we read.
        output = runner(
            chunks,
            KeyedSelection(config, golden_jsons),
            uproot_options=UPROOT_OPTIONS,
            iteritems_options={"filter_name": frozenset().__contains__},
        )
    results: dict[int, list] = {number: [] for number in files}
    for (number, _), result in sorted(output.items()):
        results[number] += result
    return results


class _ParquetChunk(NamedTuple):
    number: int
    file: InputFile
    span: tuple[int, int]
    golden_json: GoldenJson | None


def _select_parquet(config: SampleSettings, chunk: _ParquetChunk) -> Selected | UserError:
    try:
        with opened_branches(chunk.file) as branches:
            return select_entries(chunk.file, branches, chunk.span, config, chunk.golden_json)
    except UserError as error:
        return error


def _run_group(
    files: dict[int, InputFile], config: SampleSettings, golden_jsons: list[GoldenJson | None], compute: Compute
) -> dict[int, list]:
    """Each file's chunks, or their errors. coffea's Runner cannot open nested Parquet, so that goes as plain tasks."""
    of_root = {number: file for number, file in files.items() if not file.is_parquet}
    results = _run_root(of_root, config, golden_jsons, compute) if of_root else {}
    chunks = [
        _ParquetChunk(number, file, span, golden_jsons[file.year])
        for number, file in files.items()
        for span in (file.chunks(config.chunk_size) if file.is_parquet else ())
    ]
    for chunk, found in zip(chunks, compute.tasks.map(_select_parquet, config, chunks) if chunks else (), strict=True):
        results.setdefault(chunk.number, []).append(found)
    return results


def _groups(files: dict[int, InputFile], chunk_size: int, chunks: int) -> Iterator[dict[int, InputFile]]:
    group, size = {}, 0
    for number, file in files.items():
        group[number] = file
        size += len(file.chunks(chunk_size))
        if size >= chunks:
            yield group
            group, size = {}, 0
    if group:
        yield group


def _key(file: InputFile, config: SampleSettings, golden_json: str) -> str:
    """The layout holds every branch, threshold and filter. Normalisation and the sideband come after this stage."""
    return digest(
        select_files,
        replace(file, year=0, generated=None, part="", origin=Origin()),
        config.selection.model_dump(exclude={"sideband_radius", "sideband_without"}),
        golden_json if file.layout and file.layout.lumi else None,
        is_blinded(config, file.role, file.layout),
        [(plugin, config.year_names[file.year], file.part) for plugin in config.plugins.of_selection],
        list(config.selection.cuts),  # Their order is that of the cutflow.
    )


def _is_damage(error: UserError) -> bool:
    return isinstance(error, UnreadableError)


def select_files(
    inputs: Inputs, config: SampleSettings, compute: Compute, stages: Stages
) -> tuple[list[SelectedFile], list[BadFile]]:
    """Returns every file that could be read, with its repeats settled, and those skipped."""
    goldens = [digest(runs) for runs in inputs.golden_jsons]
    names = [f"selection/{digest(file.sample, file.path)}" for file in inputs.files]
    keys = [_key(file, config, goldens[file.year]) for file in inputs.files]
    # A run that opens bins reads these files again anyway, so it need not leave their events on disk.
    stored = [not (config.opens_in_part and "four_tag" in file.role.categories) for file in inputs.files]
    results = [
        stages.load(names[k], keys[k]) if file.entries_read and stored[k] else None
        for k, file in enumerate(inputs.files)
    ]
    # What an unblinded run stored must not outlive it.
    current = {name for name, result in zip(names, results, strict=True) if result is not None}
    stages.discard(keep=lambda name: name in current or not name.startswith("selection/"))
    missing = {k: file for k, file in enumerate(inputs.files) if file.entries_read and results[k] is None}
    skipped, update, done = list(inputs.skipped), stages.reporter.counter("selection, files", len(missing)), 0
    for group in _groups(missing, config.chunk_size, _CHUNKS_PER_WORKER * compute.workers):
        for number, chunks in _run_group(group, config, inputs.golden_jsons, compute).items():
            file = group[number]
            # Whatever cannot be skipped comes first, so that damage elsewhere in the file does not hide it.
            errors = sorted((one for one in chunks if isinstance(one, UserError)), key=_is_damage)
            if errors:
                skipped.append(skippable(file, inputs.years[file.year], errors[0], config))
            else:
                whole = join_chunks(chunks)
                results[number] = stages.save(names[number], keys[number], whole) if stored[number] else whole
        done += len(group)
        update(done)
    files = [
        unread(file) if found is None else found.of(file)
        for file, found in zip(inputs.files, results, strict=True)
        if found is not None or not file.entries_read
    ]
    require_files_left(config.periods, [file.source for file in files], skipped)
    read_again = partial(every_fingerprint, config, inputs.golden_jsons, compute.tasks)
    return settle_repeats(files, config, read_again), skipped
