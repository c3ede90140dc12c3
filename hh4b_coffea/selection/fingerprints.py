"""What tells one event from another, as 64-bit hashes."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hh4b_coffea.arrays import Array, BoolArray, FloatArray, IntArray
from hh4b_coffea.background.networks.identity import mixed_with
from hh4b_coffea.ntuples.layouts import TableBranches
from hh4b_coffea.ntuples.reader import Chunk, Jets
from hh4b_coffea.selection.tagging import CountedJets

NO_LABEL = 0
_NO_NUMBER = -1
_SPLITMIX_STEP = np.uint64(0x9E3779B97F4A7C15)
_FINE_NUMBERS_TO_TELL = 3  # A row with so many numbers of over two decimals is equal to no other by chance.


class Fingerprints(NamedTuple):
    """Hashes of each event with four jets, by which its repeats are found.

    Attributes:
        label: A hash of its run, block and event number. It is ``NO_LABEL`` if the file has none to go by.
        content: A hash of all its jets, their scores and its weight. In a table, of its row.
        real: Whether the label looks like a detector's, which no other event has.
        number: A short hash of the event number alone.
        tags: 3, 4 or 0.
    """

    entry: IntArray
    label: Array
    content: Array
    real: BoolArray
    number: Array
    tags: IntArray

    @classmethod
    def of(cls, chunk: Chunk, all_jets: Jets, weight: FloatArray, counted: CountedJets) -> "Fingerprints":
        """The fingerprints of a chunk. ``all_jets`` are those before any cut."""
        rows = np.flatnonzero(counted.has_four_jets)
        labels = _labels(chunk, rows)
        table = chunk.layout.table
        content = (
            _row_contents(chunk, table, weight, rows) if table else _contents(all_jets, weight, counted.has_four_jets)
        )
        return cls(chunk.first + rows, labels.label, content, labels.real, labels.number, counted.tags[rows])

    @classmethod
    def joined(cls, parts: Sequence["Fingerprints"]) -> "Fingerprints":
        """The parts end to end."""
        return cls._make(np.concatenate(columns) for columns in zip(*parts, strict=True))

    def take(self, which: BoolArray) -> "Fingerprints":
        """The events of a mask."""
        return Fingerprints._make(column[which] for column in self)


def mixed(state: Array, word: Array) -> Array:
    """A hash of a hash and a further whole number."""
    return mixed_with(state + _SPLITMIX_STEP, [word.astype(np.uint64)])


def jet_directions(eta: Array, phi: Array) -> Array:
    """A hash of each jet's η and φ, in their shape."""
    return _hashed(_bits(eta.ravel(), phi.ravel())).reshape(eta.shape)


def _hashed(word: Array) -> Array:
    return mixed(np.zeros(1, np.uint64), word)


def _bits(first: Array, second: Array) -> Array:
    """Two numbers as one 64-bit word. They are in single precision, which a copy keeps whichever way it was stored."""
    with np.errstate(over="ignore"):
        return np.column_stack([first, second]).astype(np.float32, copy=False).view(np.uint64)[:, 0]


def _contents(all_jets: Jets, weight: FloatArray, wanted: BoolArray) -> Array:
    """The ``content`` of each wanted event. It is a sum over the jets, so their order does not matter."""
    jets = all_jets.take(wanted[all_jets.event] & (all_jets.pt > 0))
    score = np.zeros(len(jets.pt), np.float32) if jets.btag is None else jets.btag
    of_jets = mixed(_hashed(_bits(jets.pt, jets.eta)), _bits(jets.phi, score))
    rows = np.flatnonzero(wanted)
    of_events = np.add.reduceat(of_jets, np.searchsorted(jets.event, rows)) if len(rows) else of_jets
    return mixed(of_events, _bits(weight[rows], weight[rows]))


def _row_contents(chunk: Chunk, table: TableBranches, weight: FloatArray, rows: IntArray) -> Array:
    """The ``content`` of some events of a table.

    Rows of counts and rounded numbers may well be equal by chance. Such a row copies only one at its own entry.
    """
    content = _hashed(_bits(weight[rows], weight[rows]))
    fine_numbers = np.zeros(len(rows), int)
    for branch in sorted({*table.masses, *table.features, *table.loose, *table.tight}):
        values = _finite(chunk.flat(branch)[rows].astype(np.float64))
        content = mixed(content, _bits(values, values))
        fine_numbers += ~np.isclose(values, values.round(2), rtol=2e-7, atol=0)
    return np.where(fine_numbers >= _FINE_NUMBERS_TO_TELL, content, mixed(content, chunk.first + rows))


class _EventLabels(NamedTuple):
    """The columns of ``Fingerprints`` that follow from the run, the block and the event number."""

    label: Array
    real: BoolArray
    number: Array


def _labels(chunk: Chunk, rows: IntArray) -> _EventLabels:
    label = np.full(len(rows), NO_LABEL, np.uint64)
    columns = [chunk.flat(name)[rows] for name in chunk.layout.event_id]
    # Single precision rounds the numbers of neighbouring events to one.
    is_rounded = any(column.dtype.kind == "f" and column.dtype.itemsize != 8 for column in columns)
    if not columns or is_rounded:
        return _EventLabels(label, real=np.zeros(len(rows), bool), number=np.zeros(len(rows), np.uint8))
    run, block, event = map(_finite, columns)
    for column in (run, block, event):
        label = mixed(label, column.astype(np.int64))
    real = (run > 1) & (event != _NO_NUMBER) & (not chunk.layout.simulated)
    return _EventLabels(label, real, number=_hashed(event.astype(np.int64)).astype(np.uint8))


def _finite(numbers: Array) -> Array:
    return np.nan_to_num(numbers, nan=_NO_NUMBER, posinf=_NO_NUMBER, neginf=_NO_NUMBER)
