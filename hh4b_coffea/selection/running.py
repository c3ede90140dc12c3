"""Running the selection over all of a run's files, and keeping each file's result as a stage."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from hh4b_coffea.config.sample_settings import SampleSettings
from hh4b_coffea.errors import UnreadableError, UserError
from hh4b_coffea.ntuples.golden import GoldenJson
from hh4b_coffea.ntuples.inputs import BadFile, Inputs, require_files_left, skippable
from hh4b_coffea.ntuples.opening import InputFile, opened_branches
from hh4b_coffea.ntuples.paths import Origin
from hh4b_coffea.selection.blinding import is_blinded
from hh4b_coffea.selection.chunks import ChunkOutcome, Span, select_entries
from hh4b_coffea.selection.repeats import settle_repeats
from hh4b_coffea.selection.selected_file import SelectedEntries, SelectedFile
from hh4b_coffea.selection.surveys import every_fingerprint
from hh4b_coffea.work.executors import Compute
from hh4b_coffea.work.keys import digest
from hh4b_coffea.work.stages import Stages

# Files go to the workers in groups of about this many chunks a worker, and a killed run loses one group at most.
_CHUNKS_PER_WORKER = 16
_STAGE_FOLDER = "selection/"


def select_files(
    inputs: Inputs, config: SampleSettings, compute: Compute, stages: Stages
) -> tuple[list[SelectedFile], list[BadFile]]:
    """Every file that could be read, with its repeats settled; and the files that were skipped."""
    to_read = {number: file for number, file in enumerate(inputs.files) if file.entries_read}
    file_stages = _file_stages(to_read, inputs.golden_jsons, config)
    selected = _load_and_discard_the_rest(file_stages, stages)

    missing = {number: file for number, file in to_read.items() if number not in selected}
    skipped = list(inputs.skipped)
    show_progress = stages.reporter.counter("selection, files", len(missing))
    done = 0
    for group in _groups(missing, config.chunk_size, _CHUNKS_PER_WORKER * compute.workers):
        for number, outcomes in _select_group(group, config, inputs.golden_jsons, compute).items():
            file = group[number]
            outcome = _of_the_whole_file(outcomes)
            if isinstance(outcome, UserError):
                skipped.append(skippable(file, inputs.years[file.year], outcome, config))
                continue
            selected[number] = outcome
            if number in file_stages:
                stages.save(file_stages[number].name, file_stages[number].key, outcome)
        done += len(group)
        show_progress(done)

    files = []
    for number, file in enumerate(inputs.files):
        if number in selected:
            files.append(selected[number].as_file(file))
        elif number not in to_read:
            files.append(SelectedFile.unread(file))
    require_files_left(config.periods, [file.source for file in files], skipped)
    read_again = partial(every_fingerprint, config, inputs.golden_jsons, compute.python_pool)
    return settle_repeats(files, config, read_again), skipped


class _FileStage(NamedTuple):
    """Under which name and key one file's selection is stored."""

    name: str
    key: str


def _file_stages(
    files: dict[int, InputFile], golden_jsons: list[GoldenJson | None], config: SampleSettings
) -> dict[int, _FileStage]:
    """The stage of each file whose selection is kept on disk."""
    golden_digests = [digest(golden_json) for golden_json in golden_jsons]
    file_stages = {}
    for number, file in files.items():
        # A run that opens bins reads these files again anyway, so it need not leave their events on disk.
        if config.opens_in_part and "four_tag" in file.role.categories:
            continue
        name = _STAGE_FOLDER + digest(file.sample, file.path)
        file_stages[number] = _FileStage(name, _key(file, config, golden_digests[file.year]))
    return file_stages


def _key(file: InputFile, config: SampleSettings, golden_digest: str) -> str:
    """A digest of all that decides one file's selection.

    The file's layout holds every branch, threshold and filter. Normalisation and the sideband come after this stage.
    """
    return digest(
        select_files,
        replace(file, year=0, generated=None, part="", origin=Origin()),
        config.selection.model_dump(exclude={"sideband_radius", "sideband_without"}),
        golden_digest if file.layout and file.layout.lumi else None,
        is_blinded(config, file.role, file.layout),
        [(plugin, config.year_names[file.year], file.part) for plugin in config.plugins.of_selection],
        list(config.selection.cuts),  # Their order is that of the cutflow.
    )


def _load_and_discard_the_rest(file_stages: dict[int, _FileStage], stages: Stages) -> dict[int, SelectedEntries]:
    """The stored selections that still hold. All others are deleted: what an unblinded run stored must not stay."""
    loaded = {}
    for number, (name, key) in file_stages.items():
        stored = stages.load(name, key)
        if stored is not None:
            loaded[number] = stored
    current = {file_stages[number].name for number in loaded}
    stages.discard(keep=lambda name: name in current or not name.startswith(_STAGE_FOLDER))
    return loaded


def _groups(files: dict[int, InputFile], chunk_size: int, least_chunks: int) -> Iterator[dict[int, InputFile]]:
    """The files in their order, in groups that have at least so many chunks, but for the last."""
    group = {}
    chunks = 0
    for number, file in files.items():
        group[number] = file
        chunks += len(file.chunks(chunk_size))
        if chunks >= least_chunks:
            yield group
            group = {}
            chunks = 0
    if group:
        yield group


def _select_group(
    files: dict[int, InputFile], config: SampleSettings, golden_jsons: list[GoldenJson | None], compute: Compute
) -> dict[int, list[ChunkOutcome]]:
    """For each numbered file, the outcomes of its chunks in their order."""
    root_files = {number: file for number, file in files.items() if not file.is_parquet}
    parquet_files = {number: file for number, file in files.items() if file.is_parquet}
    outcomes: dict[int, list[ChunkOutcome]] = {}
    if root_files:
        from hh4b_coffea.selection.coffea_runner import select_root_files  # coffea takes seconds to import.

        outcomes |= select_root_files(root_files, config, golden_jsons, compute)
    if parquet_files:
        outcomes |= _select_parquet_files(parquet_files, config, golden_jsons, compute)
    return outcomes


class _ParquetChunk(NamedTuple):
    number: int
    file: InputFile
    span: Span
    golden_json: GoldenJson | None


def _select_parquet_files(
    files: dict[int, InputFile], config: SampleSettings, golden_jsons: list[GoldenJson | None], compute: Compute
) -> dict[int, list[ChunkOutcome]]:
    """Select them as plain tasks, since coffea's Runner cannot open nested Parquet."""
    chunks = []
    for number, file in files.items():
        chunks += [
            _ParquetChunk(number, file, span, golden_jsons[file.year]) for span in file.chunks(config.chunk_size)
        ]
    outcomes: dict[int, list[ChunkOutcome]] = {number: [] for number in files}
    for chunk, outcome in zip(chunks, compute.python_pool.map(_select_parquet_chunk, config, chunks), strict=True):
        outcomes[chunk.number].append(outcome)
    return outcomes


def _select_parquet_chunk(config: SampleSettings, chunk: _ParquetChunk) -> ChunkOutcome:
    try:
        with opened_branches(chunk.file) as stored:
            return select_entries(chunk.file, stored, chunk.span, config, chunk.golden_json)
    except UserError as error:
        return error


def _of_the_whole_file(outcomes: list[ChunkOutcome]) -> ChunkOutcome:
    """A file's chunks joined, or else the error to report.

    An error that cannot be skipped comes first, so that damage elsewhere in the file does not hide it.
    """
    errors = [outcome for outcome in outcomes if isinstance(outcome, UserError)]
    if errors:
        mistakes = [error for error in errors if not isinstance(error, UnreadableError)]
        return (mistakes or errors)[0]
    return SelectedEntries.joined([outcome for outcome in outcomes if isinstance(outcome, SelectedEntries)])
