"""Events laid out as the compiled passes read them: in *vectors* of 16, with one event in each *lane* of a vector."""

from dataclasses import dataclass

import numpy as np

from hh4b_coffea.arrays import Array, FloatArray, IntArray
from hh4b_coffea.background.compiling.lanes import WIDTH
from hh4b_coffea.background.events import Events
from hh4b_coffea.background.networks.event.network import empty_vectors
from hh4b_coffea.background.networks.views import View
from hh4b_coffea.work.tasks import Pool

_BLOCK = 1024 * WIDTH  # The events whose inputs one task computes.
_BLOCKS_AT_ONCE = 16  # Each is a copy of its events.
_EMPTY = -1


def _input_vectors(view: View, events: Events) -> FloatArray:
    """(vectors, inputs, 16)."""
    inputs = view.inputs(events)
    return inputs.reshape(len(inputs), -1, WIDTH).transpose(1, 0, 2)


@dataclass(frozen=True)
class Lanes:
    """The place of each event. ``event`` is (vectors, 16), with −1 in an empty lane. Each vector is of one ``fold``."""

    event: IntArray
    fold: IntArray

    @classmethod
    def of(cls, fold: IntArray, order: IntArray) -> "Lanes":
        """From each event's fold. Within a fold, the events keep the given ``order``."""
        vectors_by_fold = []
        for number in range(fold.max(initial=0) + 1):
            rows = order[fold[order] == number]
            padding = np.full(-len(rows) % WIDTH, _EMPTY)
            vectors_by_fold.append(np.append(rows, padding).reshape(-1, WIDTH))
        sizes = [len(vectors) for vectors in vectors_by_fold]
        return cls(np.concatenate(vectors_by_fold), np.repeat(np.arange(len(sizes)), sizes))

    @classmethod
    def in_a_row(cls, size: int) -> "Lanes":
        """So many events in their own order, all in fold 0."""
        return cls.of(np.zeros(size, np.int8), np.arange(size))

    def followed_by(self, others: "Lanes") -> "Lanes":
        """The places of these events and of further ones, which are numbered after them."""
        count = np.count_nonzero(self.event != _EMPTY)
        renumbered = np.where(others.event == _EMPTY, _EMPTY, others.event + count)
        return Lanes(np.concatenate([self.event, renumbered]), np.concatenate([self.fold, others.fold]))

    def dealt(self, values: Array) -> FloatArray:
        """(vectors, 16): each event's value in its lane, and 0 in an empty one."""
        return np.where(self.event != _EMPTY, values[self.event], 0).astype(np.float32)

    def gathered(self, values: FloatArray, vectors: IntArray | slice = slice(None)) -> FloatArray:
        """The reverse of ``dealt``: the values of all or some ``vectors``, in the order of their events."""
        event = self.event[vectors]
        filled = event != _EMPTY
        by_event = np.empty(self.event.size)
        by_event[event[filled]] = values[filled]
        is_present = np.zeros(self.event.size, bool)
        is_present[event[filled]] = True
        return by_event[is_present]

    def inputs(self, view: View, events: Events, pool: Pool) -> FloatArray:
        """(vectors, inputs, 16). An empty lane repeats the last event."""
        inputs = empty_vectors(self.event.size, view.size)
        rows = self.event.ravel()
        starts = range(0, len(rows), _BLOCK)
        for first in range(0, len(starts), _BLOCKS_AT_ONCE):
            group = starts[first : first + _BLOCKS_AT_ONCE]
            blocks = [events[rows[start : start + _BLOCK]] for start in group]
            for start, vectors in zip(group, pool.map(_input_vectors, view, blocks), strict=True):
                inputs[start // WIDTH : start // WIDTH + len(vectors)] = vectors
        return inputs
