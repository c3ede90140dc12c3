"""Counting the events of data that occur more than once, and keeping the first of each.

This runs on whole files, in the order in which they are listed, so chunks and workers leave no trace.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from hh4b_coffea.arrays import IntArray
from hh4b_coffea.config.sample_settings import SampleSettings
from hh4b_coffea.errors import UserError
from hh4b_coffea.ntuples.opening import InputFile
from hh4b_coffea.selection._kept_columns import CategoryKey, take_rows
from hh4b_coffea.selection.blinding import concealed_cutflow, is_blinded
from hh4b_coffea.selection.copies import CopySearch, find_copies
from hh4b_coffea.selection.fingerprints import Fingerprints
from hh4b_coffea.selection.regions import REGIONS
from hh4b_coffea.selection.sample import Cutflow
from hh4b_coffea.selection.selected_file import Repeats, SelectedFile


def settle_repeats(
    files: list[SelectedFile],
    config: SampleSettings,
    read_again: Callable[[list[InputFile]], list[Fingerprints]],
) -> list[SelectedFile]:
    """The files without their fingerprints, and with their ``repeats`` counted and, for "drop", taken out.

    A blinded file has no fingerprints of its hidden events, and a plain copy of one is hidden anyway. But where the
    other events have unlike copies, so may those: ``read_again`` then gives all the fingerprints of the blinded files.
    """
    sources = [file.source for file in files]
    fingerprints = {number: file.fingerprints for number, file in enumerate(files) if file.fingerprints is not None}
    blinded = [number for number in fingerprints if is_blinded(config, sources[number].role, sources[number].layout)]
    search = find_copies(sources, fingerprints)
    repeats = _count_repeats(files, search, blinded)

    drops = config.repeated_events == "drop"
    may_copy_hidden = drops and search.has_unlike and bool(blinded)
    if may_copy_hidden:
        with_hidden = read_again([sources[number] for number in blinded])
        search = find_copies(sources, fingerprints | dict(zip(blinded, with_hidden, strict=True)))

    settled = list(files)
    for number, marked in search.files.items():
        file = files[number]
        if drops and marked.is_copy.any():
            file = _without(file, marked.fingerprints.entry[marked.is_copy], list(config.selection.cuts))
        if may_copy_hidden:  # What a filter passes would include those copies, in a file without tags too.
            file = _with_concealed_cutflow(file)
        settled[number] = replace(file, fingerprints=None, repeats=repeats[number])
    _require_events_left(files, settled)
    return settled


def _count_repeats(files: list[SelectedFile], search: CopySearch, blinded: list[int]) -> dict[int, Repeats]:
    """Each file's repeats, counted as if the ``blinded`` files held their shown events alone."""
    has_copies = any(marked.is_copy.any() for marked in search.files.values())
    among_shown = _search_among_shown(files, search, blinded) if blinded and has_copies else search
    repeats = {}
    for number, marked in among_shown.files.items():
        copies = int(marked.is_copy.sum())
        more = bool(search.files[number].is_copy.sum() > copies)
        repeats[number] = Repeats(copies, int(marked.differing.sum()), more)
    return repeats


def _search_among_shown(files: list[SelectedFile], search: CopySearch, blinded: list[int]) -> CopySearch:
    fingerprints = {number: marked.fingerprints for number, marked in search.files.items()}
    for number in blinded:
        is_shown = np.isin(fingerprints[number].entry, files[number].tagged.entry)
        fingerprints[number] = fingerprints[number].take(is_shown)
    return find_copies([file.source for file in files], fingerprints)


def _without(file: SelectedFile, entries: IntArray, cuts: list[str]) -> SelectedFile:
    """The file without these entries, in its events and in its counts. It takes the events out of the one given."""
    is_dropped = np.isin(file.tagged.entry, entries)
    dropped = file.tagged.take(is_dropped)
    events = {}
    cutflow = {}
    for category, tags in file.source.role.categories.items():
        key = CategoryKey(category)
        goes = np.isin(file.events[key].entry, entries)
        steps_passed = dropped.steps_passed[dropped.tags == tags]
        lost = _lost_counts(len(entries), steps_passed, file.events[key].region[goes], cuts)
        cutflow[category] = _reduced(file.cutflow[category], lost)
        events[key] = take_rows([file.events.pop(key)], np.flatnonzero(~goes))
    return replace(file, events=events, cutflow=cutflow, tagged=file.tagged.take(~is_dropped))


def _lost_counts(with_four_jets: int, steps_passed: IntArray, region: IntArray, cuts: list[str]) -> dict[str, int]:
    """The cutflow of some dropped events, from the ``steps_passed`` of the tagged and the ``region`` of the kept."""
    lost = {"four_jets": with_four_jets, "tagged": len(steps_passed)}
    for number, step in enumerate(["paired", *cuts]):
        lost[step] = int((steps_passed > number).sum())
    for name, code in REGIONS.items():
        lost[name] = int((region == code).sum())
    return lost


def _reduced(cutflow: Cutflow, lost: dict[str, int]) -> Cutflow:
    """The cutflow less what was lost. A count that is concealed or 0 stays so."""
    return {step: count - lost.get(step, 0) if count else count for step, count in cutflow.items()}


def _with_concealed_cutflow(file: SelectedFile) -> SelectedFile:
    cutflow = {category: concealed_cutflow(counts, category) for category, counts in file.cutflow.items()}
    return replace(file, cutflow=cutflow)


def _require_events_left(before: list[SelectedFile], after: list[SelectedFile]) -> None:
    emptied = _filled(before) - _filled(after)
    if emptied:
        category, year = min(emptied)
        first = next(file.source for file in before if file.source.year == year and category in file.cutflow)
        raise UserError(
            f"{first.sample}: every {category} event, as in {first.path}, repeats one of another sample or "
            "year. Set repeated_events: keep to count them twice"
        )


def _filled(files: list[SelectedFile]) -> set[tuple[str, int]]:
    """The categories and years that have a tagged event."""
    filled = set()
    for file in files:
        for category, tags in file.source.role.categories.items():
            if (file.tagged.tags == tags).any():
                filled.add((category, file.source.year))
    return filled
