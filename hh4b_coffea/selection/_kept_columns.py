"""The columns of the kept events, on their way from a chunk into a ``Sample``. Only this folder handles them.

They are most of a run's memory. So the functions here use up what they are given, a column at a time, and memory never
holds the events twice. That is why they take a list, which they empty: the caller must keep no other reference.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from hh4b_coffea.arrays import Array, FloatArray, IntArray
from hh4b_coffea.errors import UserError
from hh4b_coffea.ntuples.layouts import Variation
from hh4b_coffea.selection.higgs_candidates import VARIABLES
from hh4b_coffea.work.records import fields_of

Combine = Callable[[list[Array]], Array]


class CategoryKey(NamedTuple):
    """Names a category's events: as measured, or under a ``variation`` of the jets' pT."""

    category: str
    variation: Variation | None = None


@dataclass(frozen=True)
class KeptColumns:
    """The events that one category keeps of a chunk or a file, before any normalisation.

    The columns are those of a ``Sample``, with these differences:

    Attributes:
        weight: The product of the weight branches.
        others: None where no event has a fifth jet.
        values: Without the ``plugin_variables``.
        varied_weights: The weight under each systematic of weight branches. It is 0 outside the SR and the CR.
            A list has a column for each entry, but in a piece where it does nothing.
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
    plugin_variables: dict[str, FloatArray] = field(default_factory=dict)

    @classmethod
    def empty(cls, jets: int = 4) -> "KeptColumns":
        """The columns of no events, with so many ``jets`` each."""
        return cls(
            entry=np.zeros(0, np.int64),
            region=np.zeros(0, np.int8),
            weight=np.zeros(0),
            jets=np.zeros((0, jets, 4)),
            others=None,
            partner=np.zeros((0, 2), np.int8),
            n_jets=np.zeros(0, np.int16),
            values={name: np.zeros(0) for name in (VARIABLES if jets else ())},
        )

    def other_jets(self) -> FloatArray:
        """``others``, with zeros that take no memory in place of None."""
        return np.broadcast_to(np.float32(0), (len(self.entry), 4, 4)) if self.others is None else self.others


def join_columns(pieces: list[KeptColumns]) -> KeptColumns:
    """The pieces end to end. It empties the list."""
    # A plug-in is not called for a piece without events, which therefore lacks its variables.
    pieces[:] = [piece for piece in pieces if len(piece.entry)] or pieces[:1]
    _require_the_same_variables(pieces)
    _widen_weight_lists(pieces)
    return _use_up(pieces, _end_to_end)


def take_rows(holder: list[KeptColumns], rows: IntArray) -> KeptColumns:
    """These rows, in this order, of the one piece that the list holds. It empties the list."""
    return _use_up(holder, lambda columns: columns[0][rows])


def _require_the_same_variables(pieces: list[KeptColumns]) -> None:
    for piece in pieces:
        unshared = piece.plugin_variables.keys() ^ pieces[0].plugin_variables.keys()
        if unshared:
            raise UserError(f'plugins.variables returned "{min(unshared)}" for some events and not for others')


def _widen_weight_lists(pieces: list[KeptColumns]) -> None:
    """Give each list of weights as many columns in all the pieces."""
    for variation in pieces[0].varied_weights:
        by_piece = [piece.varied_weights[variation] for piece in pieces]
        lengths = sorted({weights.shape[1] for weights in by_piece if weights.ndim == 2})
        if len(lengths) > 1:
            raise UserError(
                f"systematics.{variation.systematic}: its list has {lengths[0]} entries in some of a sample's files, "
                f"and {lengths[1]} in others. Name the entries, or make one list of them with plugins.columns"
            )
        for piece, weights in zip(pieces, by_piece, strict=True):
            if lengths and weights.ndim == 1:
                piece.varied_weights[variation] = np.repeat(weights[:, None], lengths[0], axis=1)


def _end_to_end(columns: list[Array]) -> Array:
    return columns[0] if len(columns) == 1 else np.concatenate(columns)


def _use_up(pieces: list[KeptColumns], combine: Combine) -> KeptColumns:
    """The record whose every column is ``combine`` of that column in all the pieces."""
    if any(piece.others is not None for piece in pieces):
        tables = [fields_of(piece) | {"others": piece.other_jets()} for piece in pieces]
    else:
        tables = [fields_of(piece) for piece in pieces]
    pieces.clear()
    return KeptColumns(**_combined_tables(tables, combine))


def _combined_tables(tables: list[dict[Any, Any]], combine: Combine) -> dict[Any, Any]:
    """A table maps names to columns, to None, or to further tables. Each column leaves its table as it is used."""
    combined: dict[Any, Any] = {}
    for name in list(tables[0]):
        columns = [table.pop(name) for table in tables]
        if columns[0] is None:
            combined[name] = None
        elif isinstance(columns[0], dict):
            combined[name] = _combined_tables(columns, combine)
        else:
            combined[name] = combine(columns)
    return combined
