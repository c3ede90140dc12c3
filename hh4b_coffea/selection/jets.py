"""Which jets count, how many are tagged, and which four are the candidates."""

from typing import Any, NamedTuple

import numpy as np

from hh4b_coffea.arrays import Array, BoolArray, FloatArray, IntArray
from hh4b_coffea.config.selection import Selection
from hh4b_coffea.ntuples.layouts import Layout
from hh4b_coffea.ntuples.reader import Jets


class Momenta(NamedTuple):
    """In GeV and double precision."""

    pt: FloatArray
    eta: FloatArray
    phi: FloatArray
    energy: FloatArray
    mass: FloatArray

    def with_energy(self) -> FloatArray:
        return np.stack([self.pt, self.eta, self.phi, self.energy], axis=-1)

    def with_mass(self) -> FloatArray:
        return np.stack([self.pt, self.eta, self.phi, self.mass], axis=-1)

    def scaled(self, factor: Array) -> "Momenta":
        return self._replace(pt=self.pt * factor, energy=self.energy * factor, mass=self.mass * factor)


def above(values: Array, threshold: Any) -> BoolArray:
    """Compared in the branch's own precision, so that a value stored as the threshold is not above it."""
    return values > (values.dtype.type(threshold) if values.dtype.kind == "f" else threshold)


def good_jets(jets: Jets, layout: Layout, selection: Selection) -> BoolArray:
    good = above(jets.pt, selection.jet_pt_min * layout.units_per_gev)
    good &= above(-np.abs(jets.eta), -selection.jet_abs_eta_max)
    if jets.jet_id is not None:
        good &= jets.jet_id >= layout.jet_id_minimum
    return good


def momenta(jets: Jets, index: IntArray | slice, layout: Layout) -> Momenta:
    pt, eta, phi, fourth = (x[index].astype(np.float64) for x in (jets.pt, jets.eta, jets.phi, jets.mass_or_energy))
    pt, fourth = pt / layout.units_per_gev, fourth / layout.units_per_gev
    momentum = pt * np.cosh(eta)
    # Rounding makes m² of a massless jet slightly negative. ROOT then stores a negative mass.
    energy = fourth if "energy" in layout.jets else np.sqrt(np.maximum(momentum**2 + fourth * np.abs(fourth), 0))
    return Momenta(pt, eta, phi, energy, np.sqrt(np.maximum(energy**2 - momentum**2, 0)))


def other_jets(jets: Jets, chosen: IntArray, layout: Layout) -> FloatArray | None:
    """(n, 4, 4): the four hardest jets besides the ``chosen``, padded with zeros. None if no event has any."""
    rest = np.delete(np.arange(len(jets.event)), chosen.ravel())
    if not len(rest):
        return None
    rest = rest[np.lexsort((-jets.pt[rest].astype(float), jets.event[rest]))]
    row = np.searchsorted(jets.event[chosen[:, 0]], jets.event[rest])
    rank = np.arange(len(rest)) - np.searchsorted(row, row)
    others, hard = np.zeros((len(chosen), 4, 4), np.float32), rank < 4
    others[row[hard], rank[hard]] = momenta(jets, rest[hard], layout).with_mass()
    return others


def working_points(jets: Jets, layout: Layout) -> IntArray:
    """For each jet: 2 above the threshold, 1 above the loose one alone, and else 0. Without scores, all are tagged."""
    if jets.btag is None or layout.tagging is None:
        return np.full(len(jets.pt), 2)
    return above(jets.btag, layout.tagging.loose).astype(int) + above(jets.btag, layout.tagging.threshold)


def candidates(jets: Jets, counts: IntArray, rank: Array | None) -> IntArray:
    """(n, 4) places of the four jets of highest ``rank``, ties going to the higher pT, with NaN the lowest."""
    chosen, starts = np.zeros((len(counts), 4), np.int64), np.cumsum(counts) - counts
    keys = [key for key in (jets.pt, rank) if key is not None]
    for count in np.unique(counts):  # Events with as many jets make a rectangle, which sorts fastest.
        rows = np.flatnonzero(counts == count)
        index = starts[rows, None] + np.arange(count)
        chosen[rows] = starts[rows, None] + np.lexsort([-key[index].astype(float) for key in keys])[:, :4]
    return chosen


def own_candidates(jets: Jets, rows: IntArray, slots: IntArray) -> tuple[IntArray, BoolArray]:
    """The places of a skim's own (n, 4) jets, in its order, and whether they are distinct and pass the cuts."""
    assert jets.slot is not None
    stored, wanted = jets.event << 20 | jets.slot, rows[:, None] << 20 | np.maximum(slots, 0)
    chosen = np.minimum(np.searchsorted(stored, wanted), len(stored) - 1)
    sound = ((stored[chosen] == wanted) & (slots >= 0)).all(axis=1) & np.diff(np.sort(slots, axis=1)).all(axis=1)
    first_four = np.searchsorted(jets.event, rows)[:, None] + np.arange(4)
    return np.where(sound[:, None], chosen, first_four), sound
