"""Choosing two dijets from four jets.

Four jets make six dijets, which are numbered as in ``MEMBERS``. Dijets k and 5 − k share no jet, so there are three
pairings. A choice of pairing is given as the number of its leading dijet.
"""

from typing import Any, NamedTuple

import numpy as np
import vector

from hh4b_coffea.arrays import Array, BoolArray, FloatArray, IntArray
from hh4b_coffea.config.selection import Pairing, Selection
from hh4b_coffea.selection.fingerprints import jet_directions, mixed
from hh4b_coffea.selection.regions import Box

MEMBERS = np.array([[0, 1], [0, 2], [0, 3], [1, 2], [1, 3], [2, 3]], np.int8)
# The two dijets of each of the three pairings.
_FIRST = [0, 1, 2]
_SECOND = [5, 4, 3]
_SCORE_OF_THE_BOX = 10


def other_dijet(dijet: IntArray) -> IntArray:
    """The dijet of the other two jets."""
    return 5 - dijet


class Dijets(NamedTuple):
    """The six dijets of each event. Every field is (n, 6), and ``momenta`` is an array of the vector library."""

    momenta: Any
    mass: FloatArray
    scalar_pt: FloatArray
    delta_r: FloatArray

    @classmethod
    def of(cls, jets: FloatArray) -> "Dijets":
        """The dijets of jets that are (n, 4, 4) of pT, η, φ and energy."""
        pt, eta, phi, energy = np.moveaxis(jets, -1, 0)
        momenta: Any = vector.array({"pt": pt, "eta": eta, "phi": phi, "energy": energy})
        first = momenta[:, MEMBERS[:, 0]]
        second = momenta[:, MEMBERS[:, 1]]
        sums = first.to_xyzt() + second.to_xyzt()  # In these coordinates a dijet may have no pT.
        return cls(sums, sums.mass, first.pt + second.pt, first.deltaR(second))

    @property
    def four_jets(self) -> Any:
        """(n, 1): the momentum of all four jets."""
        return self.momenta[:, :1] + self.momenta[:, 5:]


class PairingChoice(NamedTuple):
    """For each event, whether any pairing passes, and the leading dijet of the best."""

    paired: BoolArray
    lead: IntArray

    @classmethod
    def always(cls, lead: IntArray) -> "PairingChoice":
        """A choice that no event fails."""
        return cls(np.ones(len(lead), bool), lead)


def by_rule(jets: FloatArray, dijets: Dijets, selection: Selection) -> PairingChoice:
    """The pairing that the config's ``pairing.rule`` chooses."""
    if selection.pairing.rule == "nearest_higgs":
        return _by_nearest_higgs(dijets, selection.higgs_mass)
    if selection.pairing.rule == "ranked":
        return _by_rank(jets, dijets, selection)
    return _best_within_windows(dijets, selection.pairing)


def by_masses(dijets: Dijets, masses: FloatArray) -> PairingChoice:
    """The pairing, either way round, that is nearest to (n, 2) given masses."""
    distance = np.hypot(dijets.mass - masses[:, :1], dijets.mass[:, ::-1] - masses[:, 1:])
    return PairingChoice.always(distance.argmin(axis=1))


def by_places(partner: IntArray) -> PairingChoice:
    """The pairing whose leading dijet has these (n, 2) of the four jets."""
    is_that_dijet = (np.sort(partner, axis=1)[:, None] == MEMBERS).all(axis=2)
    return PairingChoice.always(is_that_dijet.argmax(axis=1))


def _pick(of_dijets: Any, dijet: IntArray) -> Any:
    """From a quantity of all six dijets, that of some (n, k) in each event."""
    return of_dijets[np.arange(len(dijet))[:, None], dijet]


def _leading(dijets: Dijets, cuts: Pairing) -> IntArray:
    """(n, 3): the leading dijet of each pairing."""
    pt = dijets.scalar_pt if cuts.leading == "scalar_pt" else dijets.momenta.pt
    return np.where(pt[:, _FIRST] >= pt[:, _SECOND], _FIRST, _SECOND)


def _sliding_limit(coefficients: tuple[float, float], four_jet_mass: FloatArray) -> FloatArray:
    """A limit a / m + b on a dijet's ΔR."""
    a, b = coefficients
    return a / four_jet_mass + b


def _between(low: Array, value: Array, high: Array) -> BoolArray:
    return (low < value) & (value < high)


def _best_within_windows(dijets: Dijets, cuts: Pairing) -> PairingChoice:
    """Of the pairings that pass the ΔR windows, the one that the rule likes best."""
    lead = _leading(dijets, cuts)
    passes = _within_windows(dijets, lead, cuts) if cuts.windows else np.ones(lead.shape, bool)
    if cuts.rule == "diagonal":
        best = _nearest_diagonal(dijets, lead, passes, cuts)
    elif cuts.rule == "least_delta_r":
        best = np.where(passes, _pick(dijets.delta_r, lead), np.inf).argmin(axis=1)
    else:
        mass_difference = np.abs(dijets.mass[:, _FIRST] - dijets.mass[:, _SECOND])
        best = np.where(passes, mass_difference, np.inf).argmin(axis=1)
    return PairingChoice(np.asarray(passes.any(axis=1)), lead[np.arange(len(lead)), best])


def _within_windows(dijets: Dijets, lead: IntArray, cuts: Pairing) -> BoolArray:
    """(n, 3): whether both dijets of a pairing have a ΔR in their window, which slides with the four-jet mass."""
    mass = dijets.four_jets.mass
    lead_delta_r = _pick(dijets.delta_r, lead)
    subl_delta_r = _pick(dijets.delta_r, other_dijet(lead))
    lead_passes = _between(_sliding_limit(cuts.lead_min, mass), lead_delta_r, _sliding_limit(cuts.lead_max, mass))
    subl_passes = _between(_sliding_limit(cuts.subl_min, mass), subl_delta_r, _sliding_limit(cuts.subl_max, mass))
    passes_at_high_mass = (lead_delta_r < cuts.high_mass_max) & (subl_delta_r < cuts.high_mass_max)
    return np.where(mass < cuts.high_mass, lead_passes & subl_passes, passes_at_high_mass)


def _nearest_diagonal(dijets: Dijets, lead: IntArray, passes: BoolArray, cuts: Pairing) -> IntArray:
    """The pairing nearest to the line m_lead = slope × m_subl.

    If the next is less than ``tie`` further, the one wins whose dijets have more pT in the four jets' rest frame.
    """
    m_lead = _pick(dijets.mass, lead)
    m_subl = _pick(dijets.mass, other_dijet(lead))
    distance = np.abs(m_lead - cuts.slope * m_subl) / np.hypot(1, cuts.slope)
    distance = np.where(passes, distance, np.inf)
    order = np.argsort(distance, axis=1, kind="stable")
    nearest = order[:, :1]
    runner_up = order[:, 1:2]
    four_jets = dijets.four_jets

    def pt_at_rest(pairing: IntArray) -> FloatArray:
        return _pick(dijets.momenta, _pick(lead, pairing)).boostCM_of_p4(four_jets).pt

    tied = _pick(distance, runner_up) - _pick(distance, nearest) < cuts.tie
    return np.where(tied & (pt_at_rest(runner_up) > pt_at_rest(nearest)), runner_up, nearest)[:, 0]


def _by_rank(jets: FloatArray, dijets: Dijets, selection: Selection) -> PairingChoice:
    """The pairing of the highest score: 10 if its masses are in the CR's box, and 1 for each dijet in its ΔR window.

    Ties are drawn by lot, and no event fails.
    """
    cuts = selection.pairing
    lead = _leading(dijets, cuts)
    subl = other_dijet(lead)
    mass = dijets.four_jets.mass

    def in_window(dijet: IntArray, low: tuple[float, float], high: tuple[float, float]) -> BoolArray:
        upper_limit = np.maximum(_sliding_limit(high, mass), cuts.high_mass_max)
        return _between(_sliding_limit(low, mass), _pick(dijets.delta_r, dijet), upper_limit)

    in_box = Box(selection.cr_box).holds(_pick(dijets.mass, lead), _pick(dijets.mass, subl))
    score = _SCORE_OF_THE_BOX * in_box
    if cuts.windows:
        score = score + in_window(lead, cuts.lead_min, cuts.lead_max) + in_window(subl, cuts.subl_min, cuts.subl_max)
    best = (score + _lots(jets) / 3).argmax(axis=1)
    return PairingChoice.always(lead[np.arange(len(lead)), best])


def _lots(jets: FloatArray) -> IntArray:
    """(n, 3): 0, 1 and 2 in a random order. It is drawn from the jets' directions, so no change of pT redraws it."""
    of_jets = jet_directions(jets[..., 1], jets[..., 2])
    of_dijets = mixed(of_jets[:, MEMBERS[:, 0]], of_jets[:, MEMBERS[:, 1]])
    of_pairings = mixed(of_dijets[:, _FIRST], of_dijets[:, _SECOND])
    return np.argsort(np.argsort(of_pairings, axis=1), axis=1)


def _by_nearest_higgs(dijets: Dijets, higgs_mass: float) -> PairingChoice:
    """For unequal masses: of all six dijets, the one nearest to the Higgs boson's mass leads. No event fails."""
    return PairingChoice.always(np.abs(dijets.mass - higgs_mass).argmin(axis=1))
