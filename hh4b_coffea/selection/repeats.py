"""Finding the events of data that occur more than once, and keeping the first of each.

This runs on whole files, in the order in which they are listed, so chunks and workers leave no trace.
"""

from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hh4b_coffea.arrays import Array, BoolArray, IntArray
from hh4b_coffea.config.events import SampleSettings
from hh4b_coffea.errors import UserError
from hh4b_coffea.ntuples.opening import InputFile
from hh4b_coffea.ntuples.paths import identity
from hh4b_coffea.selection.blinding import concealed_cutflow, is_blinded
from hh4b_coffea.selection.events import CategoryKey, Repeats, SelectedFile, Tagged, reordered
from hh4b_coffea.selection.fingerprints import NO_LABEL, Fingerprints, mixed
from hh4b_coffea.selection.regions import REGIONS

# An event may have been reconstructed a few times. A label that more contents share is a filler, and where more than
# this share of a file's events have such labels, none of its labels is believed.
_MOST_VERSIONS, _MOST_FILLERS = 3, 0.01


class _Seen(NamedTuple):
    """The fingerprints of several files end to end."""

    file: IntArray
    year: IntArray
    label: Array
    content: Array
    real: BoolArray


def _follows(keys: Array, among: BoolArray, earlier: BoolArray | None = None) -> BoolArray:
    """Which events ``among`` some have the key of one before them, which must be one of the ``earlier`` if given."""
    follows, keys, places = np.zeros(len(keys), bool), keys[among], np.flatnonzero(among)
    rising = np.sort(keys)
    if not (rising[1:] == rising[:-1]).any():  # The usual case, for a fraction of the cost.
        return follows
    _, group = np.unique(keys, return_inverse=True)
    first = np.full(len(keys), len(follows))
    leads = slice(None) if earlier is None else earlier[places]
    np.minimum.at(first, group[leads], places[leads])
    follows[places] = first[group] < places
    return follows


def _same_label(seen: _Seen, identical: BoolArray) -> BoolArray:
    key = mixed(seen.label, seen.year)
    further = _follows(key, seen.real & ~identical)
    if not further.any():
        return further
    labels, versions = np.unique(key[further], return_counts=True)
    filler = np.isin(key, labels[versions >= _MOST_VERSIONS])
    doubtful = np.bincount(seen.file, filler) > _MOST_FILLERS * np.bincount(seen.file)
    return _follows(key, seen.real & ~identical & ~filler & ~doubtful[seen.file])


def _copies(seen: _Seen) -> tuple[BoolArray, BoolArray]:
    """The later copies that equal an earlier one, and those that share only its label."""
    every, unlabelled = np.ones(len(seen.label), bool), seen.label == NO_LABEL
    identical = _follows(mixed(seen.label, seen.content), every)
    if unlabelled.any() and not unlabelled.all():
        identical |= _follows(seen.content, every, unlabelled) | (_follows(seen.content, every) & unlabelled)
    return identical, _same_label(seen, identical)


class _Marks:
    """For each of some events of one file, whether it is a copy."""

    def __init__(self, file: SelectedFile, prints: Fingerprints) -> None:
        self.file = file
        self.prints = prints
        if len(number := self.prints.number) > _MOST_VERSIONS and not np.ptp(number):  # Never filled in.
            self.prints = self.prints._replace(real=np.zeros(len(number), bool))
        self.identical, self.differing = np.zeros((2, len(self.prints.entry)), bool)

    @property
    def copies(self) -> BoolArray:
        return self.identical | self.differing

    def in_own_category(self) -> BoolArray:
        return np.isin(self.prints.tags, list(self.file.source.role.categories.values())) & ~self.copies


def _mark(files: list[_Marks], chosen: list[BoolArray]) -> None:
    sizes = [np.count_nonzero(some) for some in chosen]
    label, content, real = (
        np.concatenate([getattr(one.prints, name)[some] for one, some in zip(files, chosen, strict=True)])
        for name in ("label", "content", "real")
    )
    number, year = np.arange(len(files), dtype=np.int32), np.array([one.file.source.year for one in files], np.int16)
    found = _copies(_Seen(np.repeat(number, sizes), np.repeat(year, sizes), label, content, real))
    identical, differing = (np.split(marks, np.cumsum(sizes)[:-1]) for marks in found)
    for k, (one, some) in enumerate(zip(files, chosen, strict=True)):
        one.identical[some], one.differing[some] = identical[k], differing[k]


def _entries_of(file: SelectedFile) -> object:
    return identity(file.source.path), file.source.tree, file.source.steps


class _Search(NamedTuple):
    """The ``marks`` by the files' numbers. ``unlike`` says that some copy is not just its original again: its content
    differs, or it is in the other sample.
    """

    marks: dict[int, _Marks]
    unlike: bool


def _search(files: list[SelectedFile], prints: dict[int, Fingerprints]) -> _Search:
    """Finds the copies among the events that have ``prints``, which are by the files' numbers."""
    marks = {number: _Marks(files[number], of_file) for number, of_file in prints.items()}
    by_sample = {
        name: [marked for marked in marks.values() if marked.file.source.sample == name]
        for name in ("data", "four_tag", "three_tag")
    }
    for of_sample in filter(None, by_sample.values()):
        _mark(of_sample, [np.ones(len(marked.prints.entry), bool) for marked in of_sample])
    plain_copies = sum(marked.identical.sum() for marked in marks.values())
    # The four-tag copy stays, or the three-tag one would show a blinded event. One tree given as both is as asked.
    trees = {_entries_of(marked.file) for marked in by_sample["four_tag"]}
    three = [marked for marked in by_sample["three_tag"] if _entries_of(marked.file) not in trees]
    if both := three and by_sample["four_tag"] + three:
        _mark(both, [marked.in_own_category() for marked in both])
    return _Search(marks, unlike=sum(marked.copies.sum() for marked in marks.values()) > plain_copies)


def _without(file: SelectedFile, entries: IntArray, cuts: list[str]) -> SelectedFile:
    dropped, cutflow, events = np.isin(file.tagged.entry, entries), {}, {}
    for category, tags in file.source.role.categories.items():
        own = [file.events.pop(CategoryKey(category))]
        gone = np.isin(own[0].entry, entries)
        passed = file.tagged.passed[dropped & (file.tagged.tags == tags)]
        lost = Counter(four_jets=len(entries), tagged=len(passed))
        lost.update({step: np.sum(passed > k) for k, step in enumerate(["paired", *cuts])})
        lost.update({name: np.sum(own[0].region[gone] == code) for name, code in REGIONS.items()})
        cutflow[category] = {step: count and count - int(lost[step]) for step, count in file.cutflow[category].items()}
        events[CategoryKey(category)] = reordered(own, np.flatnonzero(~gone))
    return replace(file, events=events, cutflow=cutflow, tagged=Tagged(*(column[~dropped] for column in file.tagged)))


def _filled(files: list[SelectedFile]) -> set[tuple[str, int]]:
    """The categories and years that have a tagged event."""
    return {
        (category, file.source.year)
        for file in files
        for category, tags in file.source.role.categories.items()
        if (file.tagged.tags == tags).any()
    }


def _counted(files: list[SelectedFile], found: _Search, config: SampleSettings) -> dict[int, Repeats]:
    """Each file's repeats. While blind they are counted as if the data held the shown events alone."""
    counted = found
    if config.blind and any(marked.copies.any() for marked in found.marks.values()):
        shown = {}
        for number, marked in found.marks.items():
            file = files[number]
            blinded = is_blinded(config, file.source.role, file.source.layout)
            is_shown = np.isin(marked.prints.entry, file.tagged.entry)
            shown[number] = marked.prints.take(is_shown) if blinded else marked.prints
        counted = _search(files, shown)
    repeats = {}
    for number, marked in counted.marks.items():
        copies = int(marked.copies.sum())
        more = bool(found.marks[number].copies.sum() > copies)
        repeats[number] = Repeats(copies, int(marked.differing.sum()), more)
    return repeats


def _with_concealed_cutflow(file: SelectedFile) -> SelectedFile:
    return replace(file, cutflow={name: concealed_cutflow(cutflow, name) for name, cutflow in file.cutflow.items()})


def settle_repeats(
    files: list[SelectedFile],
    config: SampleSettings,
    read_again: Callable[[list[InputFile]], list[Fingerprints]],
) -> list[SelectedFile]:
    """The files with their ``repeats`` counted and, for "drop", taken out. They no longer hold fingerprints.

    A blinded file has no fingerprints of its hidden events, and a plain copy of one is hidden anyway. But where the
    other events have unlike copies, so may those: ``read_again`` then gives all the fingerprints of the blinded files.
    """
    prints = {number: file.fingerprints for number, file in enumerate(files) if file.fingerprints is not None}
    found = _search(files, prints)
    repeats = _counted(files, found, config)
    drops = config.repeated_events == "drop"
    blinded = [
        number for number in prints if is_blinded(config, files[number].source.role, files[number].source.layout)
    ]
    may_copy_hidden = bool(drops and found.unlike and blinded)
    if may_copy_hidden:
        whole = read_again([files[number].source for number in blinded])
        found = _search(files, prints | dict(zip(blinded, whole, strict=True)))
    settled = list(files)
    for number, marked in found.marks.items():
        file = files[number]
        if drops and marked.copies.any():
            file = _without(file, marked.prints.entry[marked.copies], list(config.selection.cuts))
        if may_copy_hidden:  # What a filter passes would include those copies, in a file without tags too.
            file = _with_concealed_cutflow(file)
        settled[number] = replace(file, fingerprints=None, repeats=repeats[number])
    for category, year in _filled(files) - _filled(settled):
        first = next(file.source for file in files if file.source.year == year and category in file.cutflow)
        raise UserError(
            f"{first.sample}: every {category} event, as in {first.path}, repeats one of another sample or "
            "year. Set repeated_events: keep to count them twice"
        )
    return settled
