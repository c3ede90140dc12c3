"""The selection on a few events of every input, for ``hh4b check``."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from hh4b_coffea.config.events import SampleSettings
from hh4b_coffea.config.years import titled
from hh4b_coffea.errors import UserError
from hh4b_coffea.ntuples.inputs import BadFile, InputFile, Inputs, require_files_left, skippable
from hh4b_coffea.ntuples.opening import opened_branches
from hh4b_coffea.selection.chunks import select_entries
from hh4b_coffea.selection.events import SelectedFile, join_chunks, unread
from hh4b_coffea.selection.repeats import settle_repeats
from hh4b_coffea.selection.sample import Sample
from hh4b_coffea.selection.samples import gather_samples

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


def _sampled(group: list[InputFile]) -> list[InputFile]:
    """Some of the files, with steps for some of their entries."""
    if sum(file.entries_read for file in group) <= WHOLE:
        return group
    files = [group[k] for k in _spread(len(group), _FILES)]
    pieces = -(-_PIECES // len(files))
    chunks = [file.chunks(ENTRIES // (len(files) * pieces)) for file in files]
    return [
        replace(file, steps=tuple(own[k] for k in _spread(len(own), pieces)))
        for file, own in zip(files, chunks, strict=True)
    ]


def _selected(file: InputFile, inputs: Inputs, config: SampleSettings) -> SelectedFile:
    golden_json = inputs.golden_jsons[file.year]
    with opened_branches(file) as branches:
        return join_chunks([select_entries(file, branches, span, config, golden_json) for span in file.ranges]).of(file)


def _read(inputs: Inputs, config: SampleSettings) -> tuple[list[SelectedFile], list[BadFile]]:
    """Every file is there, read or not, since each has a part in its sample's normalisation."""
    chosen = {(one.sample, one.path): one for group in _groups(inputs.files) for one in _sampled(group)}
    files, skipped = [], []
    for file in inputs.files:
        try:
            part = chosen.get((file.sample, file.path))
            files.append(replace(_selected(part, inputs, config), source=file) if part else unread(file))
        except UserError as error:
            skipped.append(skippable(file, inputs.years[file.year], error, config))
    require_files_left(config.periods, [file.source for file in files], skipped)
    return settle_repeats(files, config.repeated_events, list(config.selection.cuts)), skipped


def _cutflow_lines(files: list[SelectedFile], years: list[str]) -> Iterator[str]:
    groups = defaultdict(list)
    for file in files:
        if file.cutflow and (layout := file.source.layout):
            groups[f"{titled(file.source.sample, years[file.source.year], file.source.part)}, {layout.format}"].append(
                file
            )
    for title, group in groups.items():
        yield f"Trial of {title}:"
        for category, steps in group[0].cutflow.items():
            shown = [
                step for step in steps if step != "unusable" and all(step in one.cutflow[category] for one in group)
            ]
            counts = (f"{step} {sum(one.cutflow[category][step] for one in group):,}" for step in shown)
            yield f"  {category}: {', '.join(counts)}" + ("" if "SR" in steps else "; the SR is blind")


def _shares(category: str, files: list[SelectedFile], inputs: Inputs) -> tuple[Shares, int]:
    """Each layout counts by its size, not by how much of it was tried."""
    tried = {(file.source.sample, file.source.path): file for file in files if category in file.cutflow}
    expected, entries = np.zeros(3), 0
    for group in _groups(inputs.files):
        if own := [tried[key] for file in group if (key := (file.sample, file.path)) in tried]:
            steps, size = [file.cutflow[category] for file in own], sum(file.entries_read for file in group)
            kept = sum(
                len(events.entry) for file in own for part, events in file.events.items() if part == (category, None)
            )
            counts = [sum(one.get("SR", 0) for one in steps), sum(one["CR"] for one in steps), kept]
            expected, entries = expected + np.array(counts) * size / sum(one["read"] for one in steps), entries + size
    sr, cr, plane = (expected / max(entries, 1)).tolist()
    return Shares(sr if all("SR" in file.cutflow[category] for file in tried.values()) else None, cr, plane), entries


def try_selection(inputs: Inputs, config: SampleSettings) -> Trial:
    """Raises the ``UserError`` that a run would raise for these events."""
    files, skipped = _read(inputs, config)
    categories = [category for role in config.roles.values() for category in role.categories]
    found = {category: _shares(category, files, inputs) for category in categories}
    lines = [*(f"skipping {bad}" for bad in skipped), *_cutflow_lines(files, inputs.years)]
    complete = all(sum(file.entries_read for file in group) <= WHOLE for group in _groups(inputs.files))
    shares, entries = ({name: one[k] for name, one in found.items()} for k in (0, 1))
    return Trial(lines, shares, entries, files, gather_samples(files, config), complete)  # type: ignore[arg-type]
