"""The three-tag events of one region that a model has weighted, and the search for a further event among them."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hh4b_coffea.arrays import Array, BoolArray, FloatArray, IntArray
from hh4b_coffea.background.events import Events
from hh4b_coffea.background.model.subtraction import Subtraction
from hh4b_coffea.background.networks.identity import hash_of, mixed_with, places_among_equals
from hh4b_coffea.background.transport.metric import Metric, best_partners
from hh4b_coffea.work.tasks import Pool

_SAME_MASS = 0.5  # GeV. One that is worked out from an energy in single precision can be this far off.


def in_single_precision(events: Events) -> Events:
    """The events as a model keeps them."""
    return replace(events, jets=events.jets.astype(np.float32))


def _hashes(events: Events) -> Array:
    """A hash of each event's directions, pT, values and year."""
    momenta = events.jets[..., :3].reshape(len(events), 3 * events.jet_count)
    return hash_of([*momenta.T, *(events.values[name] for name in sorted(events.values)), events.year])


class KnownWeights(NamedTuple):
    """One method's ``nominal`` weights for the known events, (events,), and its ``replicas``, (replicas, events)."""

    nominal: FloatArray
    replicas: FloatArray

    def at(self, rows: IntArray) -> FloatArray:
        """(1 + replicas, rows)."""
        return np.vstack([self.nominal[rows], self.replicas[:, rows]])


class Matches(NamedTuple):
    """For each of some events, what is known of it.

    Attributes:
        row: That of an equal known event, or −1.
        is_itself: Whether it is that very event, and not one more of its kind.
        label: A hash that no other of the events has.
    """

    row: IntArray
    is_itself: BoolArray
    label: Array


class NearestKnown(NamedTuple):
    """For each of some events, the ``row`` of a known event, and the ``distance`` to it over the event's own size."""

    row: IntArray
    distance: FloatArray


@dataclass(frozen=True)
class KnownEvents:
    """The three-tag data of one region.

    Attributes:
        events: With their weights before any subtraction.
        weights: By method, for those that are no smooth function of the event.
        subtractions: What is taken out of this region.
    """

    events: Events
    weights: dict[str, KnownWeights]
    subtractions: tuple[Subtraction, ...] = ()

    @cached_property
    def _by_hash(self) -> tuple[IntArray, Array]:
        """The rows in the order of their hashes and weights, and those hashes."""
        hashes = _hashes(self.events)
        order = np.lexsort((self.events.weight, hashes))
        return order, hashes[order]

    def matches(self, events: Events) -> Matches:
        """Look each event up. Equal events take their equals among the known ones in turn."""
        order, known_hashes = self._by_hash
        hashes = _hashes(events)
        first = np.searchsorted(known_hashes, hashes, "left")
        equals = np.searchsorted(known_hashes, hashes, "right") - first
        turn = places_among_equals(hashes, events.weight)
        row = order[np.minimum(first + turn % np.maximum(equals, 1), len(order) - 1)]

        same_masses = (np.abs(events.jets[..., 3] - self.events.jets[row, :, 3]) < _SAME_MASS).all(axis=1)
        same_others = np.isclose(events.others[..., :3], self.events.others[row, :, :3]).all(axis=(1, 2))
        is_known = (equals > 0) & same_masses & same_others
        label = mixed_with(hashes, [turn.astype(np.uint64)])
        return Matches(np.where(is_known, row, -1), is_known & (turn < equals), label)

    def nearest(self, events: Events, metric: Metric, pool: Pool, rank: int = 0) -> NearestKnown:
        """Each event's nearest known event of its year; or with a ``rank`` of 1, its second nearest."""
        nearest = NearestKnown(np.empty(len(events), np.int64), np.empty(len(events)))
        for year in np.unique(events.year):
            searched = np.flatnonzero(self.events.year == year)
            known = self.events[searched]
            x = metric.points(events.of_year(year))
            y = metric.points(replace(known, jets=known.jets.astype(float)))
            partners = best_partners(x, y, metric, min(rank + 1, len(y)), pool)
            nearest.row[events.year == year] = searched[partners.column[:, -1]]
            nearest.distance[events.year == year] = partners.distance[:, -1] / metric.sizes(x)
        return nearest
