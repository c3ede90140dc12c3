"""Which events are later copies of others, by their fingerprints. ``repeats`` counts and drops them."""

from typing import NamedTuple

import numpy as np

from hh4b_coffea.arrays import Array, BoolArray, IntArray
from hh4b_coffea.ntuples.opening import InputFile
from hh4b_coffea.ntuples.paths import identity
from hh4b_coffea.selection.fingerprints import NO_LABEL, Fingerprints, mixed

# An event may have been reconstructed a few times. A label that more contents share is a filler.
_MOST_VERSIONS = 3
# Where more than this share of a file's events have such labels, none of its labels is believed.
_MOST_FILLERS = 0.01


class MarkedFile:
    """Some events of one file, each marked if it is a copy.

    Attributes:
        identical: The event equals an earlier one.
        differing: It shares only its label with an earlier one.
    """

    def __init__(self, source: InputFile, fingerprints: Fingerprints) -> None:
        size = len(fingerprints.entry)
        numbers_never_filled_in = size > _MOST_VERSIONS and not np.ptp(fingerprints.number)
        if numbers_never_filled_in:
            fingerprints = fingerprints._replace(real=np.zeros(size, bool))
        self.source = source
        self.fingerprints = fingerprints
        self.identical = np.zeros(size, bool)
        self.differing = np.zeros(size, bool)

    @property
    def is_copy(self) -> BoolArray:
        """For each event, whether it is a copy of either kind."""
        return self.identical | self.differing

    def originals_in_its_categories(self) -> BoolArray:
        """The events that are no copies so far, and have a tag count that the file's sample takes."""
        return np.isin(self.fingerprints.tags, list(self.source.role.categories.values())) & ~self.is_copy


class CopySearch(NamedTuple):
    """The result of ``find_copies``.

    Attributes:
        files: By their numbers.
        has_unlike: Whether some copy is not just its original again: its content differs, or it is in the other sample.
    """

    files: dict[int, MarkedFile]
    has_unlike: bool


def find_copies(sources: list[InputFile], fingerprints: dict[int, Fingerprints]) -> CopySearch:
    """Mark the copies within each sample of data, and then the three-tag events that copy a four-tag one.

    The ``fingerprints`` are by the files' places among the ``sources``. Events without any are not searched.
    """
    files = {number: MarkedFile(sources[number], of_file) for number, of_file in fingerprints.items()}
    by_sample: dict[str, list[MarkedFile]] = {"data": [], "four_tag": [], "three_tag": []}
    for file in files.values():
        by_sample[file.source.sample].append(file)
    for of_sample in by_sample.values():
        if of_sample:
            _mark(of_sample, [np.ones(len(file.identical), bool) for file in of_sample])
    plain_copies = sum(file.identical.sum() for file in files.values())
    _mark_across_samples(by_sample["four_tag"], by_sample["three_tag"])
    all_copies = sum(file.is_copy.sum() for file in files.values())
    return CopySearch(files, has_unlike=all_copies > plain_copies)


def _mark_across_samples(four_tag: list[MarkedFile], three_tag: list[MarkedFile]) -> None:
    # One tree that is given as both samples is as the user asked.
    four_tag_trees = {entries_of(file.source) for file in four_tag}
    three_tag = [file for file in three_tag if entries_of(file.source) not in four_tag_trees]
    if three_tag:
        files = four_tag + three_tag  # The four-tag copy stays, or the three-tag one would show a blinded event.
        _mark(files, [file.originals_in_its_categories() for file in files])


def entries_of(source: InputFile) -> object:
    """A value that is equal for inputs that read the same entries of one tree."""
    return identity(source.path), source.tree, source.steps


class _Compared(NamedTuple):
    """The events of several files end to end: each one's file and year, and the columns of its fingerprint."""

    file: IntArray
    year: IntArray
    label: Array
    content: Array
    real: BoolArray


def _mark(files: list[MarkedFile], chosen: list[BoolArray]) -> None:
    """Compare the ``chosen`` events of these files with one another, and set their marks."""

    def end_to_end(column: str) -> Array:
        parts = [getattr(file.fingerprints, column)[mask] for file, mask in zip(files, chosen, strict=True)]
        return np.concatenate(parts)

    sizes = [int(mask.sum()) for mask in chosen]
    events = _Compared(
        file=np.repeat(np.arange(len(files), dtype=np.int32), sizes),
        year=np.repeat(np.array([file.source.year for file in files], np.int16), sizes),
        label=end_to_end("label"),
        content=end_to_end("content"),
        real=end_to_end("real"),
    )
    identical = _identical_copies(events)
    differing = _copies_by_label(events, identical)
    start = 0
    for file, mask, size in zip(files, chosen, sizes, strict=True):
        file.identical[mask] = identical[start : start + size]
        file.differing[mask] = differing[start : start + size]
        start += size


def _identical_copies(events: _Compared) -> BoolArray:
    """The events with the label and the content of an earlier one. If either has no label, the content is enough."""
    every = np.ones(len(events.label), bool)
    identical = _has_an_earlier_key(mixed(events.label, events.content), every)
    unlabelled = events.label == NO_LABEL
    if unlabelled.any() and not unlabelled.all():
        identical |= _has_an_earlier_key(events.content, every, originals=unlabelled)
        identical |= _has_an_earlier_key(events.content, every) & unlabelled
    return identical


def _copies_by_label(events: _Compared, identical: BoolArray) -> BoolArray:
    """The events that share only their label with an earlier one of their year, where that label can be believed."""
    key = mixed(events.label, events.year)
    compared = events.real & ~identical
    later_versions = _has_an_earlier_key(key, compared)
    if not later_versions.any():
        return later_versions
    keys, n_later = np.unique(key[later_versions], return_counts=True)
    is_filler = np.isin(key, keys[n_later >= _MOST_VERSIONS])
    file_is_doubtful = np.bincount(events.file, is_filler) > _MOST_FILLERS * np.bincount(events.file)
    return _has_an_earlier_key(key, compared & ~is_filler & ~file_is_doubtful[events.file])


def _has_an_earlier_key(keys: Array, among: BoolArray, originals: BoolArray | None = None) -> BoolArray:
    """Which events ``among`` some have the key of one before them, which must be one of the ``originals`` if given."""
    size = len(keys)
    is_later = np.zeros(size, bool)
    places = np.flatnonzero(among)
    keys = keys[among]
    rising = np.sort(keys)
    if not (rising[1:] == rising[:-1]).any():  # The usual case, for a fraction of the cost.
        return is_later
    _, group = np.unique(keys, return_inverse=True)
    may_lead = slice(None) if originals is None else originals[places]
    first_of_group = np.full(len(keys), size)
    np.minimum.at(first_of_group, group[may_lead], places[may_lead])
    is_later[places] = first_of_group[group] < places
    return is_later
