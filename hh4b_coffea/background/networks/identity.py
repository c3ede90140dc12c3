"""An order and a fold for each event that follow from the event itself.

They rest on the jets' |η| in single precision. That survives any file layout, momentum unit, split among files,
jet order, rotation or reflection, so none of those changes which network sees an event, or when.
"""

import numpy as np

from hh4b_coffea.arrays import Array, FloatArray, IntArray
from hh4b_coffea.background.events import Events


def _fingerprints(jets: FloatArray, seed: int) -> Array:
    """For each event, a 64-bit hash of the seed and its jets' |η|."""
    words = np.sort(np.abs(jets[..., 1]).astype(np.float32), axis=1).view(np.uint32)
    state = np.full(len(jets), np.random.SeedSequence(seed).generate_state(1, np.uint64)[0])
    for word in words.T:  # The SplitMix64 finaliser.
        state = state + word
        state = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
        state = (state ^ (state >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
        state ^= state >> np.uint64(31)
    return state


def canonical_order(jets: FloatArray, weight: FloatArray) -> IntArray:
    """The rows of these events, in an order that does not depend on the one that they came in."""
    prints = _fingerprints(jets, 0)
    order = np.argsort(prints)
    if np.diff(prints[order]).all():  # Ties are rare, and breaking them takes ten times as long.
        return order
    return np.lexsort((weight, jets[..., 0].sum(axis=1), prints))


def assign_folds(events: Events, folds: int, seed: int) -> IntArray:
    """Each event's fold. Copies of an event share one, so that none is scored by a network that learnt another."""
    return (_fingerprints(events.jets, seed) % np.uint64(folds)).astype(np.int64)
