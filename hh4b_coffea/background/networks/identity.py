"""An order and a fold for each event that follow from the event itself.

They rest on the jets' |η| in single precision. That survives any file layout, momentum unit, split among files,
jet order, rotation or reflection, so none of those changes which network sees an event, or when.

Where that does not tell events apart, as when they have no jets, each also has a *mark*: a hash of what else it has.
"""

from collections.abc import Iterable, Sequence

import numpy as np

from hh4b_coffea.arrays import Array, FloatArray, IntArray
from hh4b_coffea.background.events import Events

# More equal events than this are no copies of one. They merely have the same counts and flags.
_MOST_COPIES = 8


def mixed_with(state: Array, words: Iterable[Array]) -> Array:
    """A 64-bit hash of a hash and some further whole numbers, by the SplitMix64 finaliser."""
    for word in words:
        state = state + word
        state = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
        state = (state ^ (state >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
        state ^= state >> np.uint64(31)
    return state


def hash_of(columns: Sequence[Array]) -> Array:
    """For each event, a 64-bit hash of its numbers in these columns, in single precision."""
    with np.errstate(over="ignore"):
        words = [(column.astype(np.float32) + np.float32(0)).view(np.uint32) for column in columns]  # −0 is then 0.
    return mixed_with(np.ones(len(columns[0]), np.uint64), words)


def places_among_equals(hashes: Array, weight: FloatArray) -> IntArray:
    """For each event, how many of those with its hash come before it, in the order of their weights."""
    order = np.lexsort((weight, hashes))
    places = np.empty(len(order), np.int64)
    places[order] = np.arange(len(order)) - np.searchsorted(hashes[order], hashes[order])
    return places


def marks_of(events: Events, variables: Iterable[str]) -> Array:
    """Each event's mark, from its jets' pT and these ``variables``.

    Many equal events get unlike marks. In one fold, they would be scored by a network that had seen none like them.
    """
    sorted_pt = np.sort(events.jets[..., 0], axis=1)
    hashes = hash_of([*sorted_pt.T, *(events.values[name] for name in sorted(variables))])
    _, group, sizes = np.unique(hashes, return_inverse=True, return_counts=True)
    places = places_among_equals(hashes, events.weight) * (sizes[group] > _MOST_COPIES)
    return mixed_with(hashes, [places.astype(np.uint64)])


def fingerprints(jets: FloatArray, marks: Array | None, seed: int) -> Array:
    """For each event, a 64-bit hash of the seed, its jets' |η| and any mark."""
    words = list(np.sort(np.abs(jets[..., 1]).astype(np.float32), axis=1).view(np.uint32).T)
    if marks is not None:
        words.append(marks)
    start = np.random.SeedSequence(seed).generate_state(1, np.uint64)[0]
    return mixed_with(np.full(len(jets), start), words)


def canonical_order(jets: FloatArray, weight: FloatArray, marks: Array | None = None) -> IntArray:
    """The rows of these events, in an order that does not depend on the one that they came in."""
    prints = fingerprints(jets, marks, 0)
    order = np.argsort(prints)
    if np.diff(prints[order]).all():  # Ties are rare, and breaking them takes ten times as long.
        return order
    return np.lexsort((weight, jets[..., 0].sum(axis=1), prints))


def assign_folds(events: Events, folds: int, seed: int) -> IntArray:
    """Each event's fold. Copies of an event share one, so that none is scored by a network that learnt another."""
    return (fingerprints(events.jets, events.marks, seed) % np.uint64(folds)).astype(np.int64)
