"""Events picked from one sample or several, under weights of one's choice."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from hh4b_coffea.arrays import Array, BoolArray, FloatArray, IntArray
from hh4b_coffea.background.events import Events
from hh4b_coffea.selection.sample import Sample


class Subset(NamedTuple):
    """Some of a sample's events, and a factor for their weights."""

    sample: Sample
    rows: BoolArray
    factor: float = 1.0


def events_of(sample: Sample, rows: BoolArray | IntArray | slice = slice(None), every_value: bool = False) -> Events:
    """With only the values that a network sees, so that no other can make a stored stage stale; or ``every_value``."""
    values = {name: one for name, one in sample.values.items() if every_value or name in sample.network_variables}
    return Events(sample.jets, sample.weight, sample.others, sample.year, values)[rows]


def weighted_quantiles(values: FloatArray, weight: FloatArray, shares: FloatArray | float) -> FloatArray:
    order = np.argsort(values, kind="stable")
    cumulative = np.maximum.accumulate(np.cumsum(weight[order]))
    return values[order][np.minimum(np.searchsorted(cumulative, shares * cumulative[-1]), len(values) - 1)]


@dataclass(frozen=True)
class Population:
    events: Events
    values: dict[str, Array]

    @classmethod
    def of(cls, sample: Sample, rows: BoolArray | IntArray, weight: FloatArray | None = None) -> "Population":
        """``weight`` is of all the sample's events, in place of their own."""
        events = events_of(sample if weight is None else replace(sample, weight=weight), rows)
        return cls(events, {name: values[rows] for name, values in sample.values.items()})

    @classmethod
    def joined(cls, parts: Sequence["Population"]) -> "Population":
        values = {name: np.concatenate([part.values[name] for part in parts]) for name in parts[0].values}
        return cls(Events.joined([part.events for part in parts]), values)

    @property
    def weight(self) -> FloatArray:
        return self.events.weight
