"""Running the selection over all files through coffea's Runner, and keeping each file's result."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from hh4b_coffea.config.events import SampleSettings
from hh4b_coffea.config.samples import role_of
from hh4b_coffea.errors import UserError
from hh4b_coffea.ntuples.golden import GoldenJson
from hh4b_coffea.ntuples.inputs import BadFile, InputFile, Inputs, UnreadableError, require_files_left
from hh4b_coffea.selection.events import Selected, SelectedFile, Tagged, join_chunks
from hh4b_coffea.work.executors import Compute
from hh4b_coffea.work.stages import Stages, digest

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


def _run_group(
    files: dict[int, InputFile], config: SampleSettings, golden_jsons: list[GoldenJson | None], compute: Compute
) -> dict[int, list]:
    from coffea.nanoevents import BaseSchema
    from coffea.processor import Runner
    from coffea.processor.executor import WorkItem

    from hh4b_coffea.selection.processor import KeyedSelection

    size = config.chunk_size
    chunks = [
        WorkItem(
            file.sample,
            file.path,
            file.tree,
            start,
            min(start + size, file.entries),
            bytes.fromhex(file.stamp[0]),
            {"number": number, "source": file},
        )
        for number, file in files.items()
        for start in range(0, file.entries, size)
    ]
    # coffea describes every branch that it is shown, and a NanoAOD has over a thousand.
    branches = frozenset(name for file in files.values() if file.layout for name in file.layout.branches)
    runner = Runner(compute.coffea(), schema=BaseSchema, metadata_cache={})
    with _quiet_coffea():
        output = runner(
            chunks, KeyedSelection(config, golden_jsons), iteritems_options={"filter_name": branches.__contains__}
        )
    results: dict[int, list] = {number: [] for number in files}
    for (number, _), result in sorted(output.items()):
        results[number] += result
    return results


def _merged(chunks: list[Selected], file: InputFile) -> Selected:
    whole = join_chunks(chunks)
    if any(counts["read"] != file.entries for counts in whole.cutflow.values()):
        raise UserError(f"{file.sample}: {file.path} changed while it was being read")
    return whole


def _groups(files: dict[int, InputFile], chunk_size: int, chunks: int) -> Iterator[dict[int, InputFile]]:
    group, size = {}, 0
    for number, file in files.items():
        group[number] = file
        size += -(-file.entries // chunk_size)
        if size >= chunks:
            yield group
            group, size = {}, 0
    if group:
        yield group


def _key(file: InputFile, config: SampleSettings, golden_json: str) -> str:
    """The layout holds every branch, threshold and filter. Normalisation and the sideband come after this stage."""
    return digest(
        replace(file, year=0, generated=None),
        config.selection.model_dump(exclude={"sideband_radius"}),
        golden_json if file.layout and file.layout.lumi else None,
        config.blind and "four_tag" in role_of(file.sample).categories,
    )


def select_files(
    inputs: Inputs, config: SampleSettings, compute: Compute, stages: Stages
) -> tuple[list[SelectedFile], list[BadFile]]:
    """Returns every file that could be read, and those skipped."""
    goldens = [digest(runs) for runs in inputs.golden_jsons]
    names = [f"selection/{digest(file.sample, file.path)}" for file in inputs.files]
    keys = [_key(file, config, goldens[file.year]) for file in inputs.files]
    nothing = Selected({}, Tagged(np.zeros(0, np.int64), np.zeros(0, np.int8)), {})
    results = [
        stages.load(name, key) if file.entries else nothing
        for name, key, file in zip(names, keys, inputs.files, strict=True)
    ]
    # What an unblinded run stored must not outlive it.
    current = {name for name, result in zip(names, results, strict=True) if result is not None}
    stages.discard(keep=lambda name: name in current or not name.startswith("selection/"))
    missing = {number: file for number, file in enumerate(inputs.files) if results[number] is None}
    skipped, update, done = list(inputs.skipped), stages.reporter.counter("selection, files", len(missing)), 0
    for group in _groups(missing, config.chunk_size, _CHUNKS_PER_WORKER * compute.workers):
        for number, chunks in _run_group(group, config, inputs.golden_jsons, compute).items():
            file, error = group[number], next((chunk for chunk in chunks if isinstance(chunk, UserError)), None)
            if error is None:
                results[number] = stages.save(names[number], keys[number], _merged(chunks, file))
            elif config.skip_bad_files and isinstance(error, UnreadableError):
                skipped.append(BadFile(file.sample, file.path, str(error), inputs.years[file.year]))
            else:
                raise UserError(str(BadFile(file.sample, file.path, str(error), inputs.years[file.year])))
        done += len(group)
        update(done)
    files = [
        SelectedFile(file, found.events, found.tagged, found.cutflow)
        for file, found in zip(inputs.files, results, strict=True)
        if found is not None
    ]
    require_files_left(config.periods, [file.source for file in files], skipped)
    return files, skipped
