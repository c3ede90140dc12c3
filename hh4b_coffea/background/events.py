"""Weighted events, as every method and classifier takes them."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from hh4b_coffea.arrays import Array, BoolArray, FloatArray, IntArray
from hh4b_coffea.background.jets import as_jets, as_padded_jets
from hh4b_coffea.stats.weighted import effective_events

_NOT_GIVEN: Any = None  # A default that is filled in at once, so that no attribute need be typed as optional.


def _for_each(values: Any, name: str, size: int, dtype: type | None = None) -> Array:
    """An array with a value for each of ``size`` events, from such values or from one for all."""
    if hasattr(values, "layout"):  # An awkward array. Its missing values become a mask.
        values = values.to_numpy()
    if np.ma.is_masked(values):
        values = values.astype(float).filled(np.nan)
    array = np.asarray(values, dtype)
    if array.shape not in ((), (size,)):
        raise ValueError(f"{name} must have one value for each of the {size} events, but its shape is {array.shape}")
    return array if array.ndim else np.full(size, array)


def _no_jets(values: Mapping[str, Any]) -> FloatArray:
    """The ``jets`` of events that have these values alone."""
    sizes = [len(column) for column in values.values() if not np.isscalar(column)]
    if not sizes:
        raise ValueError("Events needs jets, or values with an array for the events")
    return np.zeros((sizes[0], 0, 4))


@dataclass(frozen=True, eq=False)
class Events:
    """Weighted events, for :func:`estimate` and for a method of your own. Each argument is an attribute too.

    Args:
        jets: The candidates, (n, k, 3 or 4) of pT, η, φ and optionally mass, in GeV, for any k from 1 to 8. Or an
            awkward array of k four-vectors for each event. The attribute is always (n, k, 4). Leave them out for
            events that are their ``values`` alone: k is then 0.
        weight: (n,). By default 1.
        others: The further jets, in either form, and any number for each event. The attribute is the hardest four,
            padded with zeros to (n, 4, 4).
        year: A number or a name for each event, or one for all. Each year is normalised on its own.
        values: Variables by their names, each (n,). Without jets, the methods see them all, and NaN or a mask says that
            one is missing.

    Example:
        >>> events = Events([[[90, 0.1, 0.0], [80, 1.0, 3.0], [60, -0.5, 1.0], [50, 0.3, -2.0]]], values={"ht": [280]})
        >>> events.jets.shape, events.weight, len(events[events.values["ht"] > 300])
        ((1, 4, 4), array([1.]), 0)
        >>> len(Events(values={"pt": [35.2, 61.0], "mt": [80.1, np.nan]}))
        2
    """

    jets: FloatArray = _NOT_GIVEN
    weight: FloatArray = _NOT_GIVEN
    others: FloatArray = _NOT_GIVEN
    year: IntArray = _NOT_GIVEN  # Within the package it counts from 0.
    values: dict[str, Array] = _NOT_GIVEN
    _copies: FloatArray | None = field(default=None, kw_only=True, repr=False)
    _marks: Array | None = field(default=None, kw_only=True, repr=False)

    def __post_init__(self) -> None:
        """Check each argument, and put its plain form in its place."""
        values = self.values or {}
        jets = _no_jets(values) if self.jets is None else as_jets(self.jets, "jets")
        size = len(jets)
        if self.others is None:
            others: FloatArray = np.broadcast_to(np.float32(0), (size, 4, 4))  # These zeros take no memory.
        else:
            others = as_padded_jets(self.others, "others")
        if len(others) != size:
            raise ValueError(f"others has {len(others)} events, and jets {size}")
        weight = 1.0 if self.weight is None else self.weight
        year = np.int8(0) if self.year is None else self.year
        plain = {
            "jets": jets,
            "weight": _for_each(weight, "weight", size, float),
            "others": others,
            "year": _for_each(year, "year", size),
            "values": {name: _for_each(column, name, size) for name, column in values.items()},
        }
        for name, value in plain.items():
            object.__setattr__(self, name, value)  # The class is frozen.

    @classmethod
    def joined(cls, parts: Sequence["Events"]) -> "Events":
        """The events of one part after another, with the values that the first part has."""
        marks = [part._marks for part in parts if part._marks is not None]
        return cls(
            jets=np.concatenate([part.jets for part in parts]),
            weight=np.concatenate([part.weight for part in parts]),
            others=np.concatenate([part.others for part in parts]),
            year=np.concatenate([part.year for part in parts]),
            values={name: np.concatenate([part.values[name] for part in parts]) for name in parts[0].values},
            _marks=np.concatenate(marks) if marks else None,
        )

    def __len__(self) -> int:
        return len(self.weight)

    def __getitem__(self, rows: BoolArray | IntArray | slice) -> "Events":
        copies = None if self._copies is None else self._copies[rows]
        marks = None if self._marks is None else self._marks[rows]
        values = {name: column[rows] for name, column in self.values.items()}
        return Events(
            self.jets[rows], self.weight[rows], self.others[rows], self.year[rows], values, _copies=copies, _marks=marks
        )

    @property
    def marks(self) -> Array | None:
        """A hash that tells the events apart, where their jets' |η| cannot. See ``networks/identity.py``."""
        return self._marks

    @property
    def jet_count(self) -> int:
        """k: the number of candidates that each event has."""
        return self.jets.shape[1]

    @property
    def copies(self) -> FloatArray:
        """How often a bootstrap replica holds each event, which its weight includes. Outside a replica it is 1."""
        return np.ones(len(self)) if self._copies is None else self._copies

    def seen_by_networks(self, variables: Sequence[str]) -> list[Array]:
        """All the arrays that a network's score can depend on, if it sees these ``variables``."""
        return [self.jets, self.others, self.year, *(self.values[name] for name in variables)]

    def with_only(self, variables: Iterable[str]) -> "Events":
        """The same events with these values alone, so that no other can make a stored stage stale."""
        return replace(self, values={name: self.values[name] for name in variables})

    @property
    def total(self) -> float:
        """The sum of the weights."""
        return float(self.weight.sum())

    @property
    def effective(self) -> float:
        """The effective number of events, (Σ w)² / Σ w²."""
        return effective_events(self.weight)

    @property
    def has_other_jets(self) -> bool:
        """Whether any event has a jet beyond its candidates."""
        return bool(self.others[:, 0, 0].any())

    @property
    def share_with_others(self) -> float:
        """The share of the events that have such a jet."""
        return float((self.others[..., 0] > 0).any(axis=1).mean()) if len(self) else 0.0

    def of_year(self, year: int) -> "Events":
        """The events of one year. They are not copied if that is all of them."""
        in_year = self.year == year
        return self if in_year.all() else self[in_year]

    def times(self, factor: FloatArray | float) -> "Events":
        """The same events, with their weights multiplied by one factor, or by one for each."""
        return replace(self, weight=self.weight * factor)

    def represented_by(self, size: int) -> "Events":
        """So many events of equal |weight|, drawn at even steps through the total, which stand for all of them."""
        cumulative = np.cumsum(np.abs(self.weight))
        step = cumulative[-1] / size
        midpoints = step * (np.arange(size) + 0.5)
        drawn = self[np.searchsorted(cumulative, midpoints)]
        return replace(drawn, weight=step * np.sign(drawn.weight))

    def resampled(self, rng: np.random.Generator) -> "Events":
        """A replica by the Bayesian bootstrap, which multiplies each weight by a random factor of mean 1.

        That gives the variance of Poisson counts, with no event lost, and so with no neighbour changed.
        """
        copies = rng.exponential(size=len(self))
        return replace(self, weight=self.weight * copies, _copies=copies)
