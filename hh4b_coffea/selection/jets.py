"""Which jets count, and which four of an event's are its candidates.

The jets of a chunk lie end to end in one ``Jets``. A jet's *place* is its index there.
"""

from typing import Any, NamedTuple

import awkward as ak
import numpy as np
import vector

from hh4b_coffea.arrays import Array, BoolArray, FloatArray, IntArray
from hh4b_coffea.ntuples.layouts import Layout
from hh4b_coffea.ntuples.reader import Jets

_MOST_OTHERS = 4
_SLOT_BITS = 20  # Room for any jet's slot in its event.


class Momenta(NamedTuple):
    """The four-momenta of some jets, in GeV and double precision. All the columns have one shape."""

    pt: FloatArray
    eta: FloatArray
    phi: FloatArray
    energy: FloatArray
    mass: FloatArray

    def with_energy(self) -> FloatArray:
        """One array, whose last axis is pT, η, φ and energy."""
        return np.stack([self.pt, self.eta, self.phi, self.energy], axis=-1)

    def with_mass(self) -> FloatArray:
        """One array, whose last axis is pT, η, φ and mass."""
        return np.stack([self.pt, self.eta, self.phi, self.mass], axis=-1)

    def scaled(self, factor: Array) -> "Momenta":
        """Each four-momentum times its factor."""
        return self._replace(pt=self.pt * factor, energy=self.energy * factor, mass=self.mass * factor)

    def of_events(self, which: BoolArray) -> "Momenta":
        """The rows of a mask."""
        return Momenta._make(column[which] for column in self)

    def in_order(self, order: IntArray) -> "Momenta":
        """With the jets of each row in that row's ``order``."""
        return Momenta._make(np.take_along_axis(column, order, axis=1) for column in self)


def above(values: Array, threshold: Any) -> BoolArray:
    """``values > threshold``, in the branch's own precision, so that a value stored as the threshold is not above."""
    if values.dtype.kind == "f":
        threshold = values.dtype.type(threshold)
    return values > threshold


def good_jets(jets: Jets, layout: Layout, pt_min: float, abs_eta_max: float) -> BoolArray:
    """Which jets pass these cuts on pT and |η|, and the jet ID."""
    good = above(jets.pt, pt_min * layout.units_per_gev)
    good &= above(-np.abs(jets.eta), -abs_eta_max)
    if jets.jet_id is not None:
        good &= jets.jet_id >= layout.jet_id_minimum
    return good


def momenta(jets: Jets, places: IntArray | slice, layout: Layout) -> Momenta:
    """The four-momenta of the jets at these places, in the shape of ``places``."""
    pt = jets.pt[places].astype(np.float64) / layout.units_per_gev
    eta = jets.eta[places].astype(np.float64)
    phi = jets.phi[places].astype(np.float64)
    mass_or_energy = jets.mass_or_energy[places].astype(np.float64) / layout.units_per_gev
    momentum = pt * np.cosh(eta)
    if "energy" in layout.jets:
        energy = mass_or_energy
    else:
        # Rounding makes m² of a massless jet slightly negative. ROOT then stores a negative mass.
        mass_squared = mass_or_energy * np.abs(mass_or_energy)
        energy = np.sqrt(np.maximum(momentum**2 + mass_squared, 0))
    mass = np.sqrt(np.maximum(energy**2 - momentum**2, 0))
    return Momenta(pt, eta, phi, energy, mass)


def four_vectors(of_jets: Momenta, counts: IntArray, btag: Array | None = None) -> Any:
    """The jets as an awkward array of the vector library, ``counts`` to an event, with any b-tag scores."""
    columns = {name: getattr(of_jets, name).ravel() for name in ("pt", "eta", "phi", "mass")}
    if btag is not None:
        columns["btag"] = btag.ravel()
    return ak.unflatten(vector.zip(columns), counts)


def four_vectors_by_event(jets: Jets, rows: IntArray, layout: Layout) -> Any:
    """The ``four_vectors`` of the chunk's events in these rising ``rows``, from jets that are in order of event."""
    jets = jets.take(np.isin(jets.event, rows))
    counts = np.bincount(np.searchsorted(rows, jets.event), minlength=len(rows))
    return four_vectors(momenta(jets, slice(None), layout), counts, jets.btag)


def by_event_and_falling_pt(jets: Jets, places: IntArray) -> IntArray:
    """The same places, sorted by event, and within an event with the hardest jet first."""
    return places[np.lexsort((-jets.pt[places].astype(float), jets.event[places]))]


def other_jets(jets: Jets, candidates: IntArray, layout: Layout) -> FloatArray | None:
    """(n, 4, 4): the four hardest jets besides the (n, 4) places given, padded with zeros. None if no event has any."""
    not_candidates = np.delete(np.arange(len(jets.event)), candidates.ravel())
    if not len(not_candidates):
        return None
    places = by_event_and_falling_pt(jets, not_candidates)
    row = np.searchsorted(jets.event[candidates[:, 0]], jets.event[places])
    rank_in_event = np.arange(len(places)) - np.searchsorted(row, row)
    fits = rank_in_event < _MOST_OTHERS
    others = np.zeros((len(candidates), _MOST_OTHERS, 4), np.float32)
    others[row[fits], rank_in_event[fits]] = momenta(jets, places[fits], layout).with_mass()
    return others


def working_points(jets: Jets, layout: Layout) -> IntArray:
    """For each jet: 2 above the threshold, 1 above the loose one alone, and else 0. Without scores, all are tagged."""
    if jets.btag is None or layout.tagging is None:
        return np.full(len(jets.pt), 2)
    return above(jets.btag, layout.tagging.loose).astype(int) + above(jets.btag, layout.tagging.threshold)


def highest_four(jets: Jets, counts: IntArray, rank: Array | None) -> IntArray:
    """(n, 4): the places of the four jets of highest ``rank``, in events that have ``counts`` jets.

    Ties go to the higher pT, and NaN ranks lowest.
    """
    chosen = np.zeros((len(counts), 4), np.int64)
    starts = np.cumsum(counts) - counts
    sort_keys = [jets.pt] if rank is None else [jets.pt, rank]
    for count in np.unique(counts):  # Events with as many jets make a rectangle, which sorts fastest.
        rows = np.flatnonzero(counts == count)
        places = starts[rows, None] + np.arange(count)
        order = np.lexsort([-key[places].astype(float) for key in sort_keys])
        chosen[rows] = starts[rows, None] + order[:, :4]
    return chosen


class ChosenJets(NamedTuple):
    """The (n, 4) ``places`` of each event's candidates. Where they are not ``valid``, they only fill the row."""

    places: IntArray
    valid: BoolArray


def skims_four(jets: Jets, rows: IntArray, slots: IntArray) -> ChosenJets:
    """The jets that a skim has chosen itself, in its order. They are valid if they are distinct and pass the cuts.

    ``slots`` is (n, 4), for the chunk's events ``rows``: where each lies among its event's stored jets, or −1.
    """
    assert jets.slot is not None
    # An event and a slot as one number, which rises along the jets.
    selected_keys = (jets.event << _SLOT_BITS) | jets.slot
    wanted_keys = (rows[:, None] << _SLOT_BITS) | np.maximum(slots, 0)
    places = np.minimum(np.searchsorted(selected_keys, wanted_keys), len(selected_keys) - 1)
    all_selected = ((selected_keys[places] == wanted_keys) & (slots >= 0)).all(axis=1)
    all_distinct = np.diff(np.sort(slots, axis=1)).all(axis=1)
    valid = all_selected & all_distinct
    first_four = np.searchsorted(jets.event, rows)[:, None] + np.arange(4)
    return ChosenJets(np.where(valid[:, None], places, first_four), valid)
