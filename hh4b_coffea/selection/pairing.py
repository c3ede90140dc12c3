"""Choosing two dijets from four jets."""

from typing import Any, NamedTuple

import numpy as np

from hh4b_coffea.arrays import BoolArray, FloatArray, IntArray
from hh4b_coffea.config.selection import Pairing, Selection
from hh4b_coffea.selection.fingerprints import jet_directions, mixed
from hh4b_coffea.selection.regions import Box

# The jets of the six dijets. Dijets k and 5 − k make a pairing.
MEMBERS = np.array([[0, 1], [0, 2], [0, 3], [1, 2], [1, 3], [2, 3]], np.int8)


class Dijets(NamedTuple):
    """Each (n, 6). ``momenta`` is an array of the vector library."""

    momenta: Any
    mass: FloatArray
    scalar_pt: FloatArray
    delta_r: FloatArray

    @property
    def four_jets(self) -> Any:
        """(n, 1): the momentum of all four."""
        return self.momenta[:, :1] + self.momenta[:, 5:]


class Choice(NamedTuple):
    """Whether any pairing passes, and the leading dijet of the best."""

    paired: BoolArray
    lead: IntArray


def _within_windows(lead: FloatArray, subl: FloatArray, mass: FloatArray, cuts: Pairing) -> Any:
    def within(delta_r: FloatArray, low: tuple[float, float], high: tuple[float, float]) -> Any:
        return (low[0] / mass + low[1] < delta_r) & (delta_r < high[0] / mass + high[1])

    sliding = within(lead, cuts.lead_min, cuts.lead_max) & within(subl, cuts.subl_min, cuts.subl_max)
    return np.where(mass < cuts.high_mass, sliding, (lead < cuts.high_mass_max) & (subl < cuts.high_mass_max))


def _nearest_diagonal(dijets: Dijets, lead: IntArray, passes: BoolArray, cuts: Pairing) -> IntArray:
    rows = np.arange(len(lead))[:, None]
    off = np.abs(dijets.mass[rows, lead] - cuts.slope * dijets.mass[rows, 5 - lead]) / np.hypot(1, cuts.slope)
    off = np.where(passes, off, np.inf)
    two = np.argsort(off, axis=1, kind="stable")[:, :2]
    whole = dijets.four_jets
    at_rest = np.hstack([dijets.momenta[rows, lead[rows, two[:, [k]]]].boostCM_of_p4(whole).pt for k in (0, 1)])
    tied = np.diff(off[rows, two], axis=1)[:, 0] < cuts.tie
    return np.where(tied & (at_rest[:, 1] > at_rest[:, 0]), two[:, 1], two[:, 0])


def _leading(dijets: Dijets, cuts: Pairing) -> IntArray:
    """(n, 3): the leading dijet of each pairing."""
    pt = dijets.scalar_pt if cuts.leading == "scalar_pt" else dijets.momenta.pt
    return np.where(pt[:, :3] >= pt[:, :2:-1], [0, 1, 2], [5, 4, 3])


def by_rule(dijets: Dijets, cuts: Pairing) -> Choice:
    event = np.arange(len(dijets.mass))
    rows, lead = event[:, None], _leading(dijets, cuts)
    passes = np.ones(lead.shape, bool)
    if cuts.windows:
        four_jet_mass = dijets.four_jets.mass
        passes = _within_windows(dijets.delta_r[rows, lead], dijets.delta_r[rows, 5 - lead], four_jet_mass, cuts)
    if cuts.rule == "diagonal":
        best = _nearest_diagonal(dijets, lead, passes, cuts)
    elif cuts.rule == "least_delta_r":
        best = np.where(passes, dijets.delta_r[rows, lead], np.inf).argmin(axis=1)
    else:
        best = np.where(passes, np.abs(dijets.mass[:, :3] - dijets.mass[:, :2:-1]), np.inf).argmin(axis=1)
    return Choice(np.asarray(passes.any(axis=1)), lead[event, best])


def _lots(jets: FloatArray) -> IntArray:
    """(n, 3): the pairings in a random order. It is drawn from the jets' directions, so no change of pT redraws it."""
    own = jet_directions(jets[..., 1], jets[..., 2])
    of_dijets = mixed(own[:, MEMBERS[:, 0]], own[:, MEMBERS[:, 1]])
    return np.argsort(np.argsort(mixed(of_dijets[:, :3], of_dijets[:, :2:-1]), axis=1), axis=1)


def by_rank(jets: FloatArray, dijets: Dijets, selection: Selection) -> Choice:
    """A pairing scores 10 if its masses are in the CR's box, and 1 for each dijet in its ΔR window. None fails."""
    cuts, event = selection.pairing, np.arange(len(jets))
    rows, lead = event[:, None], _leading(dijets, cuts)
    mass = dijets.four_jets.mass

    def within(dijet: IntArray, low: tuple[float, float], high: tuple[float, float]) -> Any:
        delta_r = dijets.delta_r[rows, dijet]
        return (low[0] / mass + low[1] < delta_r) & (delta_r < np.maximum(high[0] / mass + high[1], cuts.high_mass_max))

    score = 10 * Box(*selection.cr_box).holds(dijets.mass[rows, lead], dijets.mass[rows, 5 - lead])
    if cuts.windows:
        score = score + within(lead, cuts.lead_min, cuts.lead_max) + within(5 - lead, cuts.subl_min, cuts.subl_max)
    best = (score + _lots(jets) / 3).argmax(axis=1)
    return Choice(np.ones(len(jets), bool), lead[event, best])


def by_nearest_higgs(dijets: Dijets, higgs_mass: float) -> Choice:
    """For unequal masses: of all six dijets, the one nearest the Higgs boson's mass leads. None fails."""
    return Choice(np.ones(len(dijets.mass), bool), np.abs(dijets.mass - higgs_mass).argmin(axis=1))


def by_masses(dijets: Dijets, masses: FloatArray) -> Choice:
    """The pairing, either way round, that is nearest to (n, 2) given masses."""
    miss = np.hypot(dijets.mass - masses[:, :1], dijets.mass[:, ::-1] - masses[:, 1:])
    return Choice(np.ones(len(masses), bool), miss.argmin(axis=1))


def by_places(partner: IntArray) -> Choice:
    """From (n, 2) places of the leading dijet's jets."""
    lead = (np.sort(partner, axis=1)[:, None] == MEMBERS).all(axis=2).argmax(axis=1)
    return Choice(np.ones(len(partner), bool), lead)
