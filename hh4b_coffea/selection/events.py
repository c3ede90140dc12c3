"""What the selection finds in a chunk or a file, before any normalisation."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from hh4b_coffea.arrays import Array, FloatArray, IntArray
from hh4b_coffea.work.records import fields_of


@dataclass(frozen=True)
class Events:
    """The kept events of one category. ``weight`` is the product of the weight branches."""

    entry: IntArray
    region: IntArray
    weight: FloatArray
    jets: FloatArray
    values: dict[str, Array]


class Tagged(NamedTuple):
    """Every three-tag and four-tag event, kept or not."""

    entry: IntArray
    tags: IntArray


@dataclass(frozen=True)
class Selected:
    """``events`` and ``cutflow`` are by category."""

    events: dict[str, Events]
    tagged: Tagged
    cutflow: Mapping[str, Mapping[str, int]]


def join_events(pieces: Iterable[Events]) -> Events:
    """One column at a time, so that pieces which nobody else holds are freed as their copy grows."""
    columns = [fields_of(piece) for piece in pieces]
    return Events(**_joined(columns))


def _joined(parts: list[Any]) -> Any:
    if isinstance(parts[0], dict):
        own = [dict(part) for part in parts]
        parts.clear()
        return {name: _joined([part.pop(name) for part in own]) for name in list(own[0])}
    return np.concatenate(parts)


def join_chunks(chunks: list[Selected]) -> Selected:
    """Takes the events out of the chunks."""
    cutflow = {category: Counter[str]() for category in chunks[0].cutflow}
    for chunk in chunks:
        for category, counts in chunk.cutflow.items():
            cutflow[category].update(counts)
    events = {category: join_events(chunk.events.pop(category) for chunk in chunks) for category in cutflow}
    tagged = Tagged(*map(np.concatenate, zip(*(chunk.tagged for chunk in chunks), strict=True)))
    return Selected(events, tagged, cutflow)
