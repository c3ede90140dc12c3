"""Finding the events of data that occur more than once, and keeping the first of each.

This runs on whole files, in the order in which they are listed, so chunks and workers leave no trace.
"""

from collections import Counter
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hh4b_coffea.arrays import Array, BoolArray, IntArray
from hh4b_coffea.errors import UserError
from hh4b_coffea.ntuples.paths import identity
from hh4b_coffea.selection.events import CategoryKey, Repeats, SelectedFile, Tagged, reordered
from hh4b_coffea.selection.fingerprints import NO_LABEL, mixed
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
    """For each event with four jets in one file, whether it is a copy."""

    def __init__(self, file: SelectedFile) -> None:
        assert file.fingerprints is not None
        self.file, self.prints = file, file.fingerprints
        if len(number := self.prints.number) > _MOST_VERSIONS and not np.ptp(number):  # Never filled in.
            self.prints = self.prints._replace(real=np.zeros(len(number), bool))
        self.identical, self.differing = np.zeros((2, len(self.prints.entry)), bool)

    @property
    def copies(self) -> BoolArray:
        return self.identical | self.differing

    def in_own_category(self) -> BoolArray:
        entry, tags, _ = self.file.tagged
        own = np.isin(tags, list(self.file.source.role.categories.values()))
        return np.isin(self.prints.entry, entry[own], assume_unique=True) & ~self.copies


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


def _mark_all(files: list[_Marks]) -> None:
    by_sample = {
        name: [one for one in files if one.file.source.sample == name] for name in ("data", "four_tag", "three_tag")
    }
    for own in filter(None, by_sample.values()):
        _mark(own, [np.ones(len(one.prints.entry), bool) for one in own])
    # The four-tag copy stays, or the three-tag one would show a blinded event. One tree given as both is as asked.
    trees = {_entries_of(one.file) for one in by_sample["four_tag"]}
    three = [one for one in by_sample["three_tag"] if _entries_of(one.file) not in trees]
    if both := three and by_sample["four_tag"] + three:
        _mark(both, [one.in_own_category() for one in both])


def _without(file: SelectedFile, entries: IntArray, cuts: list[str]) -> SelectedFile:
    dropped, cutflow, events = np.isin(file.tagged.entry, entries), {}, {}
    for category, tags in file.source.role.categories.items():
        own = [file.events.pop(CategoryKey(category))]
        gone = np.isin(own[0].entry, entries)
        passed = file.tagged.passed[dropped & (file.tagged.tags == tags)]
        lost = Counter(four_jets=len(entries), tagged=len(passed))
        lost.update({step: np.sum(passed > k) for k, step in enumerate(["paired", *cuts])})
        lost.update({name: np.sum(own[0].region[gone] == code) for name, code in REGIONS.items()})
        cutflow[category] = {step: count - int(lost[step]) for step, count in file.cutflow[category].items()}
        events[CategoryKey(category)] = reordered(own, np.flatnonzero(~gone))
    return replace(file, events=events, cutflow=cutflow, tagged=Tagged(*(column[~dropped] for column in file.tagged)))


def _tagged(files: list[SelectedFile]) -> Counter[tuple[str, int]]:
    counts = Counter[tuple[str, int]]()
    for file in files:
        counts.update({(category, file.source.year): steps["tagged"] for category, steps in file.cutflow.items()})
    return +counts


def settle_repeats(files: list[SelectedFile], treatment: str, cuts: list[str]) -> list[SelectedFile]:
    """The files with their ``repeats`` counted and, for "drop", taken out. They no longer hold fingerprints."""
    marks = {number: _Marks(file) for number, file in enumerate(files) if file.fingerprints is not None}
    _mark_all(list(marks.values()))
    settled = list(files)
    for number, one in marks.items():
        repeats = Repeats(int(one.copies.sum()), int(one.differing.sum()))
        drops = repeats.copies and treatment == "drop"
        file = _without(one.file, one.prints.entry[one.copies], cuts) if drops else one.file
        settled[number] = replace(file, fingerprints=None, repeats=repeats)
    for category, year in _tagged(files).keys() - _tagged(settled).keys():
        first = next(file.source for file in files if file.source.year == year and category in file.cutflow)
        raise UserError(
            f"{first.sample}: every {category} event, as in {first.path}, repeats one of another sample or "
            "year. Set repeated_events: keep to count them twice"
        )
    return settled
