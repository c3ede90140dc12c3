"""What the selection finds in a chunk or in a whole file: its kept events, and its counts of all the others."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from hh4b_coffea.arrays import BoolArray, IntArray
from hh4b_coffea.ntuples.opening import InputFile
from hh4b_coffea.selection._kept_columns import CategoryKey, KeptColumns, join_columns
from hh4b_coffea.selection.fingerprints import Fingerprints
from hh4b_coffea.selection.sample import Cutflow, added_counts
from hh4b_coffea.selection.weight_sums import WeightSums
from hh4b_coffea.work.records import fields_of


class Tagged(NamedTuple):
    """Every three-tag and four-tag event, kept or not. Of a blinded file's four-tag events, only those in the CR.

    ``steps_passed`` counts an event's further steps: the pairing, and then each of the user's cuts.
    """

    entry: IntArray
    tags: IntArray
    steps_passed: IntArray

    def take(self, which: BoolArray) -> "Tagged":
        """The events of a mask."""
        return Tagged(self.entry[which], self.tags[which], self.steps_passed[which])

    @classmethod
    def joined(cls, parts: Sequence["Tagged"]) -> "Tagged":
        """The parts end to end."""
        return cls._make(np.concatenate(columns) for columns in zip(*parts, strict=True))


class Oddities(NamedTuple):
    """Counts of values that are out of the ordinary, but stop no run.

    Attributes:
        nan_scores: How many selected jets have a b-tag score of NaN.
        undecided: For each trigger or flag, how many values are neither 0 nor 1. A blinded file has None for "some".
        more_nan_scores: Whether a blinded file has further NaN scores, in events that are not counted.
    """

    nan_scores: int = 0
    undecided: Mapping[str, int | None] = {}
    more_nan_scores: bool = False

    @classmethod
    def added(cls, parts: Sequence["Oddities"]) -> "Oddities":
        """The counts of all the parts together."""
        return cls(
            nan_scores=sum(part.nan_scores for part in parts),
            undecided=added_counts([part.undecided for part in parts]),
            more_nan_scores=any(part.more_nan_scores for part in parts),
        )


class Repeats(NamedTuple):
    """How many events with four jets are later ``copies``, and how many of those are ``differing`` from the first.

    A blind run counts them among the shown events, and says only whether it has found ``more``.
    """

    copies: int = 0
    differing: int = 0
    more: bool = False


@dataclass(frozen=True)
class SelectedFile:
    """An input file, and all that the selection has found in it.

    Attributes:
        events: The kept events. It is empty once the samples have been gathered from it.
        cutflow: By category. It is empty if the file was not read.
        fingerprints: Only data have them, and only until the ``repeats`` are settled.
        weights: Filled for simulation alone.
    """

    source: InputFile
    events: dict[CategoryKey, KeptColumns]
    tagged: Tagged
    cutflow: Mapping[str, Cutflow]
    oddities: Oddities = field(default_factory=Oddities)
    fingerprints: Fingerprints | None = None
    repeats: Repeats = field(default_factory=Repeats)
    weights: WeightSums = field(default_factory=WeightSums)

    @classmethod
    def unread(cls, source: InputFile) -> "SelectedFile":
        """A file of which no entry was read. It still has a part in its sample's normalisation."""
        none_tagged = Tagged(np.zeros(0, np.int64), np.zeros(0, np.int8), np.zeros(0, np.int8))
        return cls(source, events={}, tagged=none_tagged, cutflow={})


@dataclass(frozen=True)
class SelectedEntries:
    """What the selection finds in some entries of a file. A worker returns this, and a stage stores it.

    The fields are those of a ``SelectedFile`` that depend on no other file.
    """

    events: dict[CategoryKey, KeptColumns]
    tagged: Tagged
    cutflow: Mapping[str, Cutflow]
    oddities: Oddities
    fingerprints: Fingerprints | None
    weights: WeightSums

    @classmethod
    def joined(cls, chunks: list["SelectedEntries"]) -> "SelectedEntries":
        """The chunks of one file end to end. It takes the events out of them."""
        events = {}
        for key in list(chunks[0].events):
            events[key] = join_columns([chunk.events.pop(key) for chunk in chunks])
        cutflow = {}
        for category in chunks[0].cutflow:
            cutflow[category] = added_counts([chunk.cutflow[category] for chunk in chunks])
        fingerprints = [chunk.fingerprints for chunk in chunks if chunk.fingerprints is not None]
        return cls(
            events=events,
            tagged=Tagged.joined([chunk.tagged for chunk in chunks]),
            cutflow=cutflow,
            oddities=Oddities.added([chunk.oddities for chunk in chunks]),
            fingerprints=Fingerprints.joined(fingerprints) if fingerprints else None,
            weights=WeightSums.added([chunk.weights for chunk in chunks]),
        )

    def as_file(self, source: InputFile) -> SelectedFile:
        """The same, with the file that it is from."""
        return SelectedFile(source, **fields_of(self))
