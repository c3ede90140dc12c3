"""The two classes of events that a classifier learns to tell apart."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hh4b_coffea.arrays import BoolArray, FloatArray, IntArray
from hh4b_coffea.background.events import Events

# Each event's inputs take half a kilobyte. A larger class is thinned, and the rest of it made heavier.
MOST_IN_CLASS = 1_000_000


class Classes(NamedTuple):
    """The events of two classes. Those that are to score high come last, and have a true ``label``."""

    events: Events
    label: BoolArray

    @classmethod
    def of(cls, low: Sequence[Events], high: Sequence[Events]) -> "Classes":
        """From the parts of the class that is to score ``low``, and of the other. A very large class is thinned."""
        low = _thinned(low)
        events = Events.joined([*low, *_thinned(high)])
        return cls(events, np.arange(len(events)) >= sum(map(len, low)))

    @classmethod
    def balanced(cls, low: Events, high: Events) -> "Classes":
        """Two classes that each have a total weight of 1."""
        return cls.of([low.times(1 / low.total)], [high.times(1 / high.total)])


def class_weights(low: Sequence[Events], high: Sequence[Events]) -> FloatArray:
    """The weights that ``Classes.of`` would give, without a copy of the jets."""
    parts = [*low, *high]
    kept = [*_kept_rows(low), *_kept_rows(high)]
    return np.concatenate([_heavier(part.weight, rows) for part, rows in zip(parts, kept, strict=True)])


def is_thinned(parts: Sequence[Events]) -> bool:
    """Whether a class of these parts is too large to be trained on whole."""
    return sum(map(len, parts)) > MOST_IN_CLASS


def _kept_rows(parts: Sequence[Events]) -> list[IntArray | slice]:
    """The rows of each part of a class that are trained on.

    They are evenly spaced, since a part may be several samples or regions in a row, each in the order of a hash.
    """
    if not is_thinned(parts):
        return [slice(None)] * len(parts)
    share = MOST_IN_CLASS / sum(map(len, parts))
    sizes = [math.ceil(share * len(part)) for part in parts]
    return [np.arange(size) * len(part) // max(size, 1) for size, part in zip(sizes, parts, strict=True)]


def _heavier(weight: FloatArray, rows: IntArray | slice) -> FloatArray:
    """The weights of these rows, scaled up to stand for all."""
    kept = weight[rows]
    return kept * (len(weight) / max(len(kept), 1))


def _thinned(parts: Sequence[Events]) -> list[Events]:
    kept = zip(parts, _kept_rows(parts), strict=True)
    return [replace(part[rows], weight=_heavier(part.weight, rows)) for part, rows in kept]
