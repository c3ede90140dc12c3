"""What the selection finds in a chunk or a file, before any normalisation."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from hh4b_coffea.arrays import Array, FloatArray, IntArray
from hh4b_coffea.errors import UserError
from hh4b_coffea.ntuples.layouts import Variation
from hh4b_coffea.ntuples.opening import InputFile
from hh4b_coffea.selection.fingerprints import Fingerprints
from hh4b_coffea.selection.kinematics import VARIABLES
from hh4b_coffea.selection.sample import Cutflow, added_counts
from hh4b_coffea.selection.weight_sums import WeightSums
from hh4b_coffea.work.records import fields_of


@dataclass(frozen=True)
class SelectedEvents:
    """The kept events of one category. ``weight`` is the product of the weight branches.

    The columns are those of a ``Sample``, but ``others`` is None where no event has a fifth jet.
    ``varied_weights`` are 0 outside the SR and the CR. ``variables`` are a plug-in's.
    """

    entry: IntArray
    region: IntArray
    weight: FloatArray
    jets: FloatArray
    others: FloatArray | None
    partner: IntArray
    n_jets: IntArray
    values: dict[str, Array]
    varied_weights: dict[Variation, FloatArray] = field(default_factory=dict)
    variables: dict[str, FloatArray] = field(default_factory=dict)

    def other_jets(self) -> FloatArray:
        return np.broadcast_to(np.float32(0), self.jets.shape) if self.others is None else self.others


def no_events() -> SelectedEvents:
    return SelectedEvents(
        entry=np.zeros(0, np.int64),
        region=np.zeros(0, np.int8),
        weight=np.zeros(0),
        jets=np.zeros((0, 4, 4)),
        others=None,
        partner=np.zeros((0, 2), np.int8),
        n_jets=np.zeros(0, np.int16),
        values={name: np.zeros(0) for name in VARIABLES},
    )


class CategoryKey(NamedTuple):
    """A category's events: as measured, or under a ``variation`` of the jets' pT."""

    category: str
    variation: Variation | None = None


class Tagged(NamedTuple):
    """Every three-tag and four-tag event, kept or not. Of a blinded file's four-tag events, only those in the CR.

    ``passed`` counts its further steps: the pairing, and then each of the user's cuts.
    """

    entry: IntArray
    tags: IntArray
    passed: IntArray


class Oddities(NamedTuple):
    """Counts of selected jets with a NaN score, and of each trigger's or flag's values that are neither 0 nor 1.

    A blinded file has None for the latter counts, and may have ``more_nan_scores`` in events that are not counted.
    """

    nan_scores: int = 0
    undecided: Mapping[str, int | None] = {}
    more_nan_scores: bool = False

    @classmethod
    def added(cls, parts: Sequence["Oddities"]) -> "Oddities":
        return cls(
            nan_scores=sum(part.nan_scores for part in parts),
            undecided=added_counts([part.undecided for part in parts]),
            more_nan_scores=any(part.more_nan_scores for part in parts),
        )


class Repeats(NamedTuple):
    """Later copies of events with four jets, and those of them whose content is not that of the first.

    A blind run counts them among the shown events, and says only whether it has found ``more``.
    """

    copies: int = 0
    differing: int = 0
    more: bool = False


@dataclass(frozen=True)
class SelectedFile:
    """``events`` is empty once the samples have been gathered."""

    source: InputFile
    events: dict[CategoryKey, SelectedEvents]
    tagged: Tagged
    cutflow: Mapping[str, Cutflow]
    oddities: Oddities = field(default_factory=Oddities)
    fingerprints: Fingerprints | None = None
    repeats: Repeats = field(default_factory=Repeats)
    weights: WeightSums = field(default_factory=WeightSums)


@dataclass(frozen=True)
class Selected:
    """``cutflow`` is by category. Only data has ``fingerprints``, and only simulation ``weights``."""

    events: dict[CategoryKey, SelectedEvents]
    tagged: Tagged
    cutflow: Mapping[str, Cutflow]
    oddities: Oddities
    fingerprints: Fingerprints | None
    weights: WeightSums

    def of(self, source: InputFile) -> SelectedFile:
        return SelectedFile(source, **fields_of(self))


def unread(source: InputFile) -> SelectedFile:
    return SelectedFile(source, {}, Tagged(np.zeros(0, np.int64), np.zeros(0, np.int8), np.zeros(0, np.int8)), {})


def _consume(pieces: list[SelectedEvents], combine: Callable[[list[Array]], Array]) -> SelectedEvents:
    """Empties the list and works a column at a time, so that memory never holds the events twice."""
    any_others = any(piece.others is not None for piece in pieces)
    parts = [fields_of(piece) | {"others": piece.other_jets() if any_others else None} for piece in pieces]
    pieces.clear()

    def column(name: Any, parts: list[dict[Any, Any]]) -> Any:
        own = [part.pop(name) for part in parts]
        if isinstance(own[0], dict):
            return {key: column(key, own) for key in list(own[0])}
        return None if own[0] is None else combine(own)

    return SelectedEvents(**{name: column(name, parts) for name in list(parts[0])})


def join_events(pieces: list[SelectedEvents]) -> SelectedEvents:
    """Uses the pieces up. One without events has no variables, since a plug-in is not called for it."""
    pieces[:] = [piece for piece in pieces if len(piece.entry)] or pieces[:1]
    for name in {name for piece in pieces for name in piece.variables.keys() ^ pieces[0].variables.keys()}:
        raise UserError(f'plugins.variables returned "{name}" for some events and not for others')
    return _consume(pieces, lambda columns: columns[0] if len(columns) == 1 else np.concatenate(columns))


def reordered(pieces: list[SelectedEvents], order: IntArray) -> SelectedEvents:
    """Uses up the one piece that the list holds."""
    return _consume(pieces, lambda columns: columns[0][order])


def join_chunks(chunks: list[Selected]) -> Selected:
    """Takes the events out of the chunks."""
    cutflow = {category: added_counts([chunk.cutflow[category] for chunk in chunks]) for category in chunks[0].cutflow}
    events = {part: join_events([chunk.events.pop(part) for chunk in chunks]) for part in list(chunks[0].events)}
    tagged = Tagged(*map(np.concatenate, zip(*(chunk.tagged for chunk in chunks), strict=True)))
    oddities = Oddities.added([chunk.oddities for chunk in chunks])
    prints = [chunk.fingerprints for chunk in chunks if chunk.fingerprints is not None]
    fingerprints = Fingerprints.joined(prints) if prints else None
    return Selected(
        events, tagged, cutflow, oddities, fingerprints, WeightSums.added([chunk.weights for chunk in chunks])
    )
