"""``Sample``: the selected and normalised events of one category, as every later stage takes them."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from hh4b_coffea.arrays import Array, BoolArray, FloatArray, IntArray
from hh4b_coffea.background.events import Events
from hh4b_coffea.config.histograms import DIJET_MASSES
from hh4b_coffea.selection.regions import CR, SR

Cutflow = dict[str, int | None]  # The events left after each step. None is a count that a blind run conceals.
_COLUMNS = ("file", "entry", "region", "weight", "jets", "year", "others", "partner", "n_jets")
# What an event has in a column that was not given.
_DEFAULT_ROW: dict[str, Any] = {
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
    """``column[which]``, of ``size`` rows. A column that repeats one row stays a broadcast, which takes no memory."""
    if len(column) and column.strides[0] == 0:
        return np.broadcast_to(column[0], (size, *column.shape[1:]))
    return column[which]


@dataclass(frozen=True)
class Sample:
    """The events of one category in the SR or the CR, in an order that does not depend on their files.

    Attributes:
        file: Each event's file, as a place among the run's files.
        entry: Its entry in that file.
        region: ``SR`` or ``CR``; in a ``plane``, also ``NO_REGION``.
        weight: Its normalised weight.
        jets: (n, 4, 4): pT, η, φ and mass of the four candidates, in falling pT. A table has (n, 0, 4).
        values: Its variables, by name. Their ``n_jets`` is the column below, unless the config gives that name to a
            branch.
        cutflow: The counts of all years together. ``year_cutflows`` has each year's.
        negative_weights: How many events in the SR and the CR had a negative weight, and were given none.
        year: A place among the run's years.
        others: (n, 4, 4): up to four more jets, like ``jets`` but padded with zeros.
        partner: (n, 2): the places in ``jets`` of the leading dijet.
        n_jets: The number of all its selected jets.
        plane: All paired events, these first. The two samples share their arrays.
        unusable: How many events outside the SR and the CR were given no weight.
        varied: The sample under each systematic that is no rate.
        plugin_variables: The names of the ``values`` that a plug-in has made.
        network_variables: The names of those that some network sees.
        unthinned: Where ``plane`` has been thinned, all of its events, with their masses but no jets.
        mass_names: The names of the ``values`` in whose space the regions lie.
        feature_names: For a table, those of the other values that the methods see.
        marks: For a table, a hash of each event's masses and features.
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
    plugin_variables: tuple[str, ...] = ()
    network_variables: tuple[str, ...] = ()
    unthinned: "Sample | None" = None
    mass_names: tuple[str, ...] = DIJET_MASSES
    feature_names: tuple[str, ...] = ()
    marks: Array | None = None

    def __post_init__(self) -> None:
        for name, row in _DEFAULT_ROW.items():
            if getattr(self, name) is _NOT_GIVEN:
                object.__setattr__(self, name, np.broadcast_to(row, (len(self.weight), *row.shape)))

    @classmethod
    def joined(cls, parts: Sequence["Sample"]) -> "Sample":
        """One part after another, with the first one's ``values``, and without ``plane`` and ``varied``."""
        columns: dict[str, Any] = {name: np.concatenate([getattr(part, name) for part in parts]) for name in _COLUMNS}
        values = {name: np.concatenate([part.values[name] for part in parts]) for name in parts[0].values}
        marks = [part.marks for part in parts if part.marks is not None]
        columns["marks"] = np.concatenate(marks) if marks else None
        return replace(parts[0], values=values, plane=None, unthinned=None, varied={}, **columns)

    @property
    def is_table(self) -> bool:
        """Whether its events have no jets."""
        return not self.jets.shape[1]

    @property
    def masses(self) -> FloatArray:
        """(masses, events): each event's place in the mass plane."""
        return np.array([self.values[name] for name in self.mass_names])

    @property
    def features(self) -> dict[str, Array]:
        """A table's features by name; or if it has none beside its masses, those."""
        return {name: self.values[name] for name in self.feature_names or self.mass_names}

    @property
    def in_sr(self) -> BoolArray:
        return self.region == SR

    @property
    def in_cr(self) -> BoolArray:
        return self.region == CR

    @property
    def in_the_plane(self) -> "Sample":
        """The sample with the paired events outside the SR and the CR too, if those were kept."""
        return self.plane or self

    @property
    def identity(self) -> IntArray:
        """A number for each event, from its file and its entry."""
        return (self.file.astype(np.int64) << 40) | self.entry.astype(np.int64)

    @property
    def every_mass(self) -> "Sample":
        """Every paired event, with at least its place in the mass plane."""
        return self.unthinned or self.in_the_plane

    def has_events_of(self, other: "Sample") -> bool:
        """Whether the two differ in their weights alone."""
        shared = self.values.keys() & other.values.keys()
        columns = [(self.jets, other.jets), *((self.values[name], other.values[name]) for name in shared)]
        return all(ours is theirs or np.array_equal(ours, theirs) for ours, theirs in columns)

    def map_varied(self, change: Callable[["Sample", str], "Sample"]) -> dict[str, "Varied"]:
        """Its ``varied``, with each variation changed. The function is also given a name that no other has."""
        return {
            key: tuple(change(variation, f"{key}-{number}") for number, variation in enumerate(variations))
            for key, variations in self.varied.items()
        }

    def events(self, rows: Array | slice = slice(None), variables: Iterable[str] | None = None) -> Events:
        """Some of its events, as the library takes them. They have all its values, or only these ``variables``."""
        values = self.values if variables is None else {name: self.values[name] for name in variables}
        return Events(self.jets, self.weight, self.others, self.year, values, _marks=self.marks)[rows]

    def times(self, factor: FloatArray | float) -> "Sample":
        """The same events, with their weights multiplied."""
        return replace(self, weight=self.weight * factor)

    def with_values(self, **values: FloatArray) -> "Sample":
        """The same events, with further variables."""
        return replace(self, values=self.values | values)

    def take(self, which: Array | slice) -> "Sample":
        """The events of a mask, an index or a slice, without ``plane`` and ``varied``. The cutflows stay."""
        size = len(self.region[which])
        columns: dict[str, Any] = {name: _rows(getattr(self, name), which, size) for name in _COLUMNS}
        columns["marks"] = None if self.marks is None else self.marks[which]
        values = {name: value[which] for name, value in self.values.items()}
        return replace(self, values=values, plane=None, unthinned=None, varied={}, **columns)


# A sample under each variation of a systematic, normalised like the sample itself: up and down, or each entry of a
# list, or another simulation. Varied weights leave it the same events in the same order, and the others do not.
Varied = tuple[Sample, ...]
