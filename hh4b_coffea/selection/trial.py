"""The selection on a few events of every input, for ``hh4b check``.

Files of one sample, part, year and layout make a *group*. A small group is read in full. Of a large one, some entries
of some files are tried.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeVar

import numpy as np

from hh4b_coffea.arrays import FloatArray
from hh4b_coffea.config.sample_settings import SampleSettings
from hh4b_coffea.config.years import titled
from hh4b_coffea.errors import UserError
from hh4b_coffea.ntuples.inputs import BadFile, Inputs, require_files_left, skippable
from hh4b_coffea.ntuples.opening import InputFile, opened_branches
from hh4b_coffea.selection._kept_columns import CategoryKey
from hh4b_coffea.selection.blinding import is_blinded
from hh4b_coffea.selection.chunks import select_entries
from hh4b_coffea.selection.fingerprints import Fingerprints
from hh4b_coffea.selection.gathering import gather_samples
from hh4b_coffea.selection.repeats import settle_repeats
from hh4b_coffea.selection.sample import Cutflow, Sample, added_counts
from hh4b_coffea.selection.selected_file import SelectedEntries, SelectedFile
from hh4b_coffea.selection.surveys import both_ends, every_fingerprint
from hh4b_coffea.work.tasks import SERIAL

WHOLE = 60_000  # A group of up to so many entries is small.
ENTRIES = 20_000  # So many are tried of a large one,
_MOST_FILES = 8  # from at most so many of its files,
_FEWEST_PIECES = 4  # in at least so many ranges.

_STEPS_OF_A_TABLE = {"four_jets": "filtered", "tagged": "of this kind", "paired": "with masses"}

Group = list[InputFile]
FileName = tuple[str, str]  # The sample and the path: one file may serve two samples.
Item = TypeVar("Item")


class Shares(NamedTuple):
    """The shares of a category's entries that are kept: in the SR, in the CR, and in the whole mass plane.

    ``sr`` is None while it is blinded, and ``plane`` then leaves it out.
    """

    sr: float | None
    cr: float
    plane: float


@dataclass(frozen=True)
class Trial:
    """What the selection finds in the entries that were tried.

    Attributes:
        lines: What to print of it.
        shares: By category.
        entries: By category, how many a run would read.
        files: All that were not skipped, whether tried or not.
        samples: By category, the kept events.
        whole_over_tried: For each of the ``files``, the entries of its group over those that were tried of that.
        complete: Whether every entry was tried, so that the ``samples`` are those of the run.
    """

    lines: list[str]
    shares: dict[str, Shares]
    entries: dict[str, int]
    files: list[SelectedFile]
    samples: dict[str, Sample]
    whole_over_tried: FloatArray
    complete: bool


def try_selection(inputs: Inputs, config: SampleSettings) -> Trial:
    """Select a few events of every group. It raises the ``UserError`` that a run would raise for these events."""
    groups = _groups(inputs.files)
    files, skipped = _read(groups, inputs, config)
    shares = {}
    entries = {}
    for role in config.roles.values():
        for category in role.categories:
            tried = _tried_groups(category, files, groups)
            shares[category] = _shares(category, tried)
            entries[category] = sum(group.entries for group in tried)
    lines = [f"skipping {bad}" for bad in skipped]
    lines += _cutflow_lines(files, groups, inputs.years)
    complete = all(_is_small(group) for group in groups)
    return Trial(
        lines, shares, entries, files, gather_samples(files, config), _whole_over_tried(files, groups), complete
    )


def _whole_over_tried(files: list[SelectedFile], groups: list[Group]) -> FloatArray:
    factors = np.zeros(len(files))
    for group in groups:
        names = {_name(file) for file in group}
        tried = [place for place, file in enumerate(files) if file.cutflow and _name(file.source) in names]
        entries = sum(next(iter(files[place].cutflow.values()))["read"] or 0 for place in tried)
        factors[tried] = _entries(group) / max(entries, 1)
    return factors


def _name(file: InputFile) -> FileName:
    return file.sample, file.path


def _groups(files: list[InputFile]) -> list[Group]:
    groups = defaultdict(list)
    for file in files:
        if file.entries_read:
            groups[file.sample, file.part, file.year, file.tree, repr(file.layout)].append(file)
    return list(groups.values())


def _entries(group: Group) -> int:
    return sum(file.entries_read for file in group)


def _is_small(group: Group) -> bool:
    return _entries(group) <= WHOLE


def _evenly_spread(items: list[Item], most: int) -> list[Item]:
    """At most so many of the items, from the first to the last."""
    places = np.linspace(0, len(items) - 1, min(len(items), most)).round().astype(int)
    return [items[place] for place in np.unique(places)]


def _read(groups: list[Group], inputs: Inputs, config: SampleSettings) -> tuple[list[SelectedFile], list[BadFile]]:
    """The files with their repeats settled, and those skipped.

    Even a file that is not tried is among the first, since it has a part in its sample's normalisation.
    """
    in_full = set()
    in_part: dict[FileName, int] = {}  # With the number of files that are tried in its group.
    for group in groups:
        if _is_small(group):
            in_full |= {_name(file) for file in group}
        else:
            chosen = _evenly_spread(group, _MOST_FILES)
            in_part |= {_name(file): len(chosen) for file in chosen}

    files = []
    skipped = []
    tried: dict[FileName, InputFile] = {}  # Each with the entries that are tried as its steps.
    for file in inputs.files:
        name = _name(file)
        if name not in in_full and name not in in_part:
            files.append(SelectedFile.unread(file))
            continue
        try:
            tried[name] = file if name in in_full else _part_to_try(file, in_part[name], inputs, config)
            files.append(_select(tried[name], inputs, config).as_file(file))
        except UserError as error:
            skipped.append(skippable(file, inputs.years[file.year], error, config))
    require_files_left(config.periods, [file.source for file in files], skipped)

    def read_again(sources: list[InputFile]) -> list[Fingerprints]:
        return every_fingerprint(config, inputs.golden_jsons, SERIAL, [tried[_name(source)] for source in sources])

    return settle_repeats(files, config, read_again), skipped


def _part_to_try(file: InputFile, n_files: int, inputs: Inputs, config: SampleSettings) -> InputFile:
    """The file with steps for the entries to try, as one of ``n_files`` that stand for a large group."""
    if is_blinded(config, file.role, file.layout):
        at_each_end = ENTRIES // (2 * n_files)
        return replace(file, steps=both_ends(file, at_each_end, config, inputs.golden_jsons[file.year]))
    pieces = math.ceil(_FEWEST_PIECES / n_files)
    chunks = file.chunks(ENTRIES // (n_files * pieces))
    return replace(file, steps=tuple(_evenly_spread(chunks, pieces)))


def _select(file: InputFile, inputs: Inputs, config: SampleSettings) -> SelectedEntries:
    golden_json = inputs.golden_jsons[file.year]
    with opened_branches(file) as stored:
        chunks = [select_entries(file, stored, span, config, golden_json) for span in file.ranges]
        return SelectedEntries.joined(chunks)


class _TriedGroup(NamedTuple):
    """The ``files`` that were tried of a group, and the ``entries`` of the whole group."""

    files: list[SelectedFile]
    entries: int


def _tried_groups(category: str, files: list[SelectedFile], groups: list[Group]) -> list[_TriedGroup]:
    """The groups that feed a category."""
    by_name = {_name(file.source): file for file in files if category in file.cutflow}
    tried = []
    for group in groups:
        of_group = [by_name[_name(file)] for file in group if _name(file) in by_name]
        if of_group:
            tried.append(_TriedGroup(of_group, _entries(group)))
    return tried


def _shares(category: str, groups: list[_TriedGroup]) -> Shares:
    """A category's shares. Each group counts by its size, not by how much of it was tried."""
    expected = np.zeros(3)
    is_blind = False
    for files, entries in groups:
        cutflow = added_counts([file.cutflow[category] for file in files])
        in_the_plane = sum(len(file.events[CategoryKey(category)].entry) for file in files)
        expected += np.array([cutflow["SR"] or 0, cutflow["CR"], in_the_plane]) * entries / cutflow["read"]
        is_blind |= cutflow["SR"] is None
    all_entries = sum(group.entries for group in groups)
    sr, cr, plane = (expected / max(all_entries, 1)).tolist()
    return Shares(None if is_blind else sr, cr, plane)


def _cutflow_lines(files: list[SelectedFile], groups: list[Group], years: list[str]) -> Iterator[str]:
    """The cutflows of the tried files, for each sample, part, year and format."""
    in_large_groups = {_name(file) for group in groups if not _is_small(group) for file in group}
    by_title = defaultdict(list)
    for file in files:
        source = file.source
        if file.cutflow and source.layout:
            title = titled(source.sample, years[source.year], source.part)
            by_title[f"{title}, {source.layout.format}"].append(file)
    for title, of_title in by_title.items():
        yield f"Trial of {title}:"
        is_partial = any(_name(file.source) in in_large_groups for file in of_title)
        for category in of_title[0].cutflow:
            cutflows = [file.cutflow[category] for file in of_title]
            total = added_counts(cutflows)
            if is_partial and None in total.values():
                total["read"] = None  # The number of entries tried would count the hidden ones among them.
            layout = of_title[0].source.layout
            titles = _STEPS_OF_A_TABLE if layout and layout.table else {}
            steps = [step for step in _common_steps(cutflows) if total[step] is not None]
            counts = ", ".join(f"{titles.get(step, step)} {total[step]:,}" for step in steps)
            remark = "; the SR is blind" if total["SR"] is None else ""
            yield f"  {category}: {counts}{remark}"


def _common_steps(cutflows: list[Cutflow]) -> list[str]:
    """The steps that all these cutflows have. The count of unusable events is no step."""
    return [step for step in cutflows[0] if step != "unusable" and all(step in cutflow for cutflow in cutflows)]
