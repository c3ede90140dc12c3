"""What tells one event from another, as 64-bit hashes."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hh4b_coffea.arrays import Array, BoolArray, FloatArray, IntArray
from hh4b_coffea.ntuples.reader import Chunk, Jets

NO_LABEL = 0


class Fingerprints(NamedTuple):
    """For each event with four jets. ``label`` hashes its run, block and event number, and ``content`` all its jets,
    their scores and its weight. ``real`` says that the label looks like a detector's, which no other event has.
    ``number`` is a short hash of the event number alone. ``tags`` is 3, 4 or 0.
    """

    entry: IntArray
    label: Array
    content: Array
    real: BoolArray
    number: Array
    tags: IntArray

    def take(self, which: BoolArray) -> "Fingerprints":
        columns: list[Array] = [column[which] for column in self]
        return Fingerprints(*columns)

    @classmethod
    def joined(cls, parts: Sequence["Fingerprints"]) -> "Fingerprints":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))


def mixed(state: Array, word: Array) -> Array:
    """The SplitMix64 finaliser."""
    state = state + word.astype(np.uint64) + np.uint64(0x9E3779B97F4A7C15)
    state = (state ^ state >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    state = (state ^ state >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
    return state ^ state >> np.uint64(31)


def _bits(high: Array, low: Array) -> Array:
    """In single precision, which a copy keeps whichever way it was stored."""
    with np.errstate(over="ignore"):
        return np.column_stack([high, low]).astype(np.float32, copy=False).view(np.uint64)[:, 0]


def jet_directions(eta: Array, phi: Array) -> Array:
    """A hash of each jet's η and φ, in their shape."""
    return mixed(_bits(eta.ravel(), phi.ravel()), np.zeros(1)).reshape(eta.shape)


def _contents(jets: Jets, weight: FloatArray, wanted: BoolArray) -> Array:
    """A sum over jets, so their order does not matter."""
    own = jets.take(wanted[jets.event] & (jets.pt > 0))
    score = np.zeros(len(own.pt), np.float32) if own.btag is None else own.btag
    hashes = mixed(mixed(_bits(own.pt, own.eta), np.zeros(1)), _bits(own.phi, score))
    rows = np.flatnonzero(wanted)
    sums = np.add.reduceat(hashes, np.searchsorted(own.event, rows)) if len(rows) else hashes
    return mixed(sums, _bits(weight[rows], weight[rows]))


def fingerprints(chunk: Chunk, jets: Jets, weight: FloatArray, tags: IntArray, wanted: BoolArray) -> Fingerprints:
    rows = np.flatnonzero(wanted)
    label, real = np.full(len(rows), NO_LABEL, np.uint64), np.zeros(len(rows), bool)
    short = np.zeros(len(rows), np.uint8)
    numbers = [chunk.flat(name)[rows] for name in chunk.layout.event_id]
    # Single precision rounds the numbers of neighbouring events to one.
    if numbers and all(one.dtype.kind != "f" or one.dtype.itemsize == 8 for one in numbers):
        run, block, event = (np.nan_to_num(one, nan=-1, posinf=-1, neginf=-1) for one in numbers)
        for number in (run, block, event):
            label = mixed(label, number.astype(np.int64))
        short = mixed(np.zeros(1, np.uint64), event.astype(np.int64)).astype(np.uint8)
        real = (run > 1) & (event != -1) & (not chunk.layout.simulated)
    return Fingerprints(chunk.first + rows, label, _contents(jets, weight, wanted), real, short, tags[rows])
