"""The selection on a few events of every input, for ``hh4b check``."""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from hh4b_coffea.config.events import SampleSettings
from hh4b_coffea.config.years import titled
from hh4b_coffea.errors import UserError
from hh4b_coffea.ntuples.inputs import BadFile, Inputs, require_files_left, skippable
from hh4b_coffea.ntuples.opening import InputFile, opened_branches
from hh4b_coffea.selection.blinding import is_blinded
from hh4b_coffea.selection.chunks import select_entries
from hh4b_coffea.selection.events import CategoryKey, SelectedFile, join_chunks, unread
from hh4b_coffea.selection.fingerprints import Fingerprints
from hh4b_coffea.selection.repeats import settle_repeats
from hh4b_coffea.selection.sample import Cutflow, Sample, added_counts
from hh4b_coffea.selection.samples import gather_samples
from hh4b_coffea.selection.surveys import both_ends, every_fingerprint
from hh4b_coffea.work.tasks import SERIAL

# For each sample, part, year and layout. Up to WHOLE entries are read in full.
ENTRIES, WHOLE, _FILES, _PIECES = 20_000, 60_000, 8, 4


class Shares(NamedTuple):
    """Of a category's entries. ``sr`` is None while it is blinded, and ``plane`` then leaves it out."""

    sr: float | None
    cr: float
    plane: float


@dataclass(frozen=True)
class Trial:
    """``entries`` is what a run reads for each category. With ``complete``, ``samples`` are those of the run."""

    lines: list[str]
    shares: dict[str, Shares]
    entries: dict[str, int]
    files: list[SelectedFile]
    samples: dict[str, Sample]
    complete: bool


def _spread(size: int, most: int) -> list[int]:
    return sorted(set(np.linspace(0, size - 1, min(size, most)).round().astype(int).tolist()))


def _groups(files: list[InputFile]) -> list[list[InputFile]]:
    groups = defaultdict(list)
    for file in files:
        if file.entries_read:
            groups[file.sample, file.part, file.year, file.tree, repr(file.layout)].append(file)
    return list(groups.values())


def _is_small(group: list[InputFile]) -> bool:
    return sum(file.entries_read for file in group) <= WHOLE


def _part_of(file: InputFile, files: int, inputs: Inputs, config: SampleSettings) -> InputFile:
    """The file with steps for the entries to try, as one of so many ``files`` of a large group."""
    if is_blinded(config, file.role, file.layout):
        at_each_end = ENTRIES // (2 * files)
        return replace(file, steps=both_ends(file, at_each_end, config, inputs.golden_jsons[file.year]))
    pieces = math.ceil(_PIECES / files)
    chunks = file.chunks(ENTRIES // (files * pieces))
    return replace(file, steps=tuple(chunks[k] for k in _spread(len(chunks), pieces)))


def _selected(file: InputFile, inputs: Inputs, config: SampleSettings) -> SelectedFile:
    golden_json = inputs.golden_jsons[file.year]
    with opened_branches(file) as branches:
        return join_chunks([select_entries(file, branches, span, config, golden_json) for span in file.ranges]).of(file)


def _read(inputs: Inputs, config: SampleSettings) -> tuple[list[SelectedFile], list[BadFile]]:
    """Every file is there, read or not, since each has a part in its sample's normalisation."""
    whole = set()
    sampled: dict[tuple[str, str], int] = {}  # With the number of files that are tried in its group.
    for group in _groups(inputs.files):
        if _is_small(group):
            whole |= {(file.sample, file.path) for file in group}
        else:
            chosen = [group[k] for k in _spread(len(group), _FILES)]
            sampled |= {(file.sample, file.path): len(chosen) for file in chosen}
    files = []
    skipped = []
    parts: dict[tuple[str, str], InputFile] = {}
    for file in inputs.files:
        name = file.sample, file.path
        if name not in whole and name not in sampled:
            files.append(unread(file))
            continue
        try:
            parts[name] = file if name in whole else _part_of(file, sampled[name], inputs, config)
            files.append(replace(_selected(parts[name], inputs, config), source=file))
        except UserError as error:
            skipped.append(skippable(file, inputs.years[file.year], error, config))
    require_files_left(config.periods, [file.source for file in files], skipped)

    def read_again(sources: list[InputFile]) -> list[Fingerprints]:
        tried = [parts[source.sample, source.path] for source in sources]
        return every_fingerprint(config, inputs.golden_jsons, SERIAL, tried)

    return settle_repeats(files, config, read_again), skipped


def _printed_cutflow(files: list[SelectedFile], category: str, in_full: bool) -> Cutflow:
    """The steps that all these files have. The number of entries tried would count the hidden ones among them."""
    cutflows = [file.cutflow[category] for file in files]
    total = added_counts(cutflows)
    if None in total.values() and not in_full:
        total["read"] = None
    return {
        step: count
        for step, count in total.items()
        if step != "unusable" and all(step in cutflow for cutflow in cutflows)
    }


def _cutflow_lines(files: list[SelectedFile], inputs: Inputs) -> Iterator[str]:
    large = {(file.sample, file.path) for group in _groups(inputs.files) if not _is_small(group) for file in group}
    groups = defaultdict(list)
    for file in files:
        source = file.source
        if file.cutflow and source.layout:
            title = titled(source.sample, inputs.years[source.year], source.part)
            groups[f"{title}, {source.layout.format}"].append(file)
    for title, group in groups.items():
        yield f"Trial of {title}:"
        in_full = not any((file.source.sample, file.source.path) in large for file in group)
        for category in group[0].cutflow:
            cutflow = _printed_cutflow(group, category, in_full)
            counts = ", ".join(f"{step} {count:,}" for step, count in cutflow.items() if count is not None)
            yield f"  {category}: {counts}" + ("; the SR is blind" if cutflow["SR"] is None else "")


def _shares(category: str, files: list[SelectedFile], inputs: Inputs) -> tuple[Shares, int]:
    """Each layout counts by its size, not by how much of it was tried."""
    tried = {(file.source.sample, file.source.path): file for file in files if category in file.cutflow}
    expected, entries = np.zeros(3), 0
    for group in _groups(inputs.files):
        if of_group := [tried[key] for file in group if (key := (file.sample, file.path)) in tried]:
            cutflow = added_counts([file.cutflow[category] for file in of_group])
            kept = sum(len(file.events[CategoryKey(category)].entry) for file in of_group)
            size = sum(file.entries_read for file in group)
            expected += np.array([cutflow["SR"] or 0, cutflow["CR"], kept]) * size / cutflow["read"]
            entries += size
    sr, cr, plane = (expected / max(entries, 1)).tolist()
    is_blind = any(file.cutflow[category]["SR"] is None for file in tried.values())
    return Shares(None if is_blind else sr, cr, plane), entries


def try_selection(inputs: Inputs, config: SampleSettings) -> Trial:
    """Raises the ``UserError`` that a run would raise for these events."""
    files, skipped = _read(inputs, config)
    categories = [category for role in config.roles.values() for category in role.categories]
    found = {category: _shares(category, files, inputs) for category in categories}
    lines = [*(f"skipping {bad}" for bad in skipped), *_cutflow_lines(files, inputs)]
    complete = all(_is_small(group) for group in _groups(inputs.files))
    shares, entries = ({name: one[k] for name, one in found.items()} for k in (0, 1))
    return Trial(lines, shares, entries, files, gather_samples(files, config), complete)  # type: ignore[arg-type]
