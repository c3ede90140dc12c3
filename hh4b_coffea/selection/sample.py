"""The selected events of each category."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from hh4b_coffea.arrays import Array, BoolArray, FloatArray, IntArray
from hh4b_coffea.background.events import Events
from hh4b_coffea.selection.regions import CR, SR

Cutflow = dict[str, int | None]
_COLUMNS = ("file", "entry", "region", "weight", "jets", "year", "others", "partner", "n_jets")
# What an event has in a column that was not given.
_PLAIN: dict[str, Any] = {
    "year": np.int16(0),
    "others": np.zeros((4, 4), np.float32),
    "partner": np.array([0, 1], np.int8),
    "n_jets": np.int16(4),
}
_NOT_GIVEN: Any = None


def added_counts(counts: Sequence[Mapping[str, int | None]]) -> dict[str, int | None]:
    """The sum under each name. It is None, for a count that a blind run conceals, if any term is."""
    total: dict[str, int | None] = {}
    for part in counts:
        for name, count in part.items():
            before = total.get(name, 0)
            total[name] = None if before is None or count is None else before + count
    return total


def _rows(column: Array, which: Array | slice, size: int) -> Array:
    """A column that repeats one row stays a broadcast, which takes no memory."""
    if len(column) and column.strides[0] == 0:
        return np.broadcast_to(column[0], (size, *column.shape[1:]))
    return column[which]


@dataclass(frozen=True)
class Sample:
    """Events in the SR or the CR, in an order that does not depend on their files.

    ``file`` numbers the run's files, and ``year`` its years. ``jets`` are the candidates and ``others`` up to four
    more, padded with zeros: each (n, 4, 4) of pT, η, φ and mass, in falling pT. ``partner`` holds the places in
    ``jets`` of the leading dijet. ``n_jets`` counts all selected jets; so does ``values["n_jets"]``, unless the config
    gives that name to a branch.

    ``plane`` has all paired events, these first: the two share their arrays. ``unusable`` counts those outside the SR
    and the CR that were given no weight. ``varied`` holds the sample under each systematic that has branches.

    Of the ``values``, the ``own_variables`` are a plug-in's, and some network sees the ``network_variables``.
    Where ``plane`` has been thinned, ``unthinned`` has the dijet masses of all its events, but no jets.
    """

    file: IntArray
    entry: IntArray
    region: IntArray
    weight: FloatArray
    jets: FloatArray
    values: dict[str, Array]
    cutflow: Cutflow = field(default_factory=dict)
    negative_weights: int = 0
    year: IntArray = _NOT_GIVEN
    others: FloatArray = _NOT_GIVEN
    partner: IntArray = _NOT_GIVEN
    n_jets: IntArray = _NOT_GIVEN
    plane: "Sample | None" = None
    year_cutflows: tuple[Cutflow, ...] = ()
    unusable: int = 0
    varied: dict[str, "Varied"] = field(default_factory=dict)
    own_variables: tuple[str, ...] = ()
    network_variables: tuple[str, ...] = ()
    unthinned: "Sample | None" = None

    def __post_init__(self) -> None:
        for name, row in _PLAIN.items():
            if getattr(self, name) is _NOT_GIVEN:
                object.__setattr__(self, name, np.broadcast_to(row, (len(self.weight), *row.shape)))

    @classmethod
    def joined(cls, parts: Sequence["Sample"]) -> "Sample":
        """One part after another, with the first one's ``values``, and without ``plane`` and ``varied``."""
        columns: dict[str, Any] = {name: np.concatenate([getattr(part, name) for part in parts]) for name in _COLUMNS}
        values = {name: np.concatenate([part.values[name] for part in parts]) for name in parts[0].values}
        return replace(parts[0], values=values, plane=None, unthinned=None, varied={}, **columns)

    @property
    def in_sr(self) -> BoolArray:
        return self.region == SR

    @property
    def in_cr(self) -> BoolArray:
        return self.region == CR

    @property
    def in_the_plane(self) -> "Sample":
        """With the paired events outside the SR and the CR too, if those were kept."""
        return self.plane or self

    @property
    def identity(self) -> IntArray:
        """A number for each event, from its file and its entry."""
        return self.file.astype(np.int64) << 40 | self.entry.astype(np.int64)

    @property
    def every_mass(self) -> "Sample":
        """Every paired event, with at least its place in the mass plane."""
        return self.unthinned or self.in_the_plane

    def has_events_of(self, other: "Sample") -> bool:
        """Whether the two differ in their weights alone."""
        same_values = (
            np.array_equal(one, other.values[name]) for name, one in self.values.items() if name in other.values
        )
        return np.array_equal(self.jets, other.jets) and all(same_values)

    def events(self, rows: Array | slice = slice(None), variables: Iterable[str] | None = None) -> Events:
        """Some of its events, as the library takes them. They have all its values, or only these ``variables``."""
        values = self.values if variables is None else {name: self.values[name] for name in variables}
        return Events(self.jets, self.weight, self.others, self.year, values)[rows]

    def times(self, factor: FloatArray | float) -> "Sample":
        """The same events, with their weights multiplied."""
        return replace(self, weight=self.weight * factor)

    def with_values(self, **values: FloatArray) -> "Sample":
        return replace(self, values=self.values | values)

    def take(self, which: Array | slice) -> "Sample":
        """The events of a mask, an index or a slice, without ``plane`` and ``varied``. The cutflows stay."""
        size = len(self.region[which])
        columns: dict[str, Any] = {name: _rows(getattr(self, name), which, size) for name in _COLUMNS}
        values = {name: value[which] for name, value in self.values.items()}
        return replace(self, values=values, plane=None, unthinned=None, varied={}, **columns)


class Varied(NamedTuple):
    """Normalised like the sample. Weight branches leave it the same events in the same order; jet pT does not."""

    up: Sample
    down: Sample
