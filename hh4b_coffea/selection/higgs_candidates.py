"""Pairing four jets into two Higgs candidates, and the variables that follow."""

from typing import Any, NamedTuple

import numpy as np

from hh4b_coffea.arrays import BoolArray, FloatArray, IntArray
from hh4b_coffea.config.selection import Selection
from hh4b_coffea.selection.pairing import (
    MEMBERS,
    Dijets,
    PairingChoice,
    by_masses,
    by_places,
    by_rule,
    other_dijet,
)

VARIABLES = ("m_hh", "m_lead", "m_subl", "delta_r_close", "delta_r_other")


class HiggsCandidates(NamedTuple):
    """Each event's best pairing.

    Attributes:
        paired: Whether it passes the cuts on the pairing, and the veto on Δη.
        values: The ``VARIABLES``, by name.
        partner: (n, 2): which two of the four jets make the leading dijet.
    """

    paired: BoolArray
    values: dict[str, FloatArray]
    partner: IntArray


def pair_jets(
    jets: FloatArray, selection: Selection, partner: IntArray | None = None, masses: FloatArray | None = None
) -> HiggsCandidates:
    """Pair the jets, which are (n, 4, 4) of pT, η, φ and energy.

    A skim may have paired them already. It then gives the (n, 2) jets of its leading dijet as ``partner``, or the
    (n, 2) ``masses`` of its dijets, or both. Its masses take the place of ours.
    """
    dijets = Dijets.of(jets)
    event = np.arange(len(jets))
    with np.errstate(divide="ignore", invalid="ignore"):
        paired, lead = _choose(jets, dijets, selection, partner, masses)
        subl = other_dijet(lead)
        lead_momentum = dijets.momenta[event, lead]
        subl_momentum = dijets.momenta[event, subl]
        m_lead = dijets.mass[event, lead]
        m_subl = dijets.mass[event, subl]
        m_hh = _constrained_mass(lead_momentum, m_lead, subl_momentum, m_subl, selection)
        if selection.delta_eta_veto:
            paired &= np.abs(lead_momentum.eta - subl_momentum.eta) <= selection.delta_eta_veto
    if masses is not None:
        paired &= (np.isfinite(masses) & (masses > 0)).all(axis=1) & np.isfinite(m_hh)
        m_lead, m_subl = masses.T
    closest = dijets.delta_r.argmin(axis=1)
    values = {
        "m_hh": m_hh,
        "m_lead": m_lead,
        "m_subl": m_subl,
        "delta_r_close": dijets.delta_r[event, closest],
        "delta_r_other": dijets.delta_r[event, other_dijet(closest)],
    }
    return HiggsCandidates(paired, values, MEMBERS[lead])


def _choose(
    jets: FloatArray, dijets: Dijets, selection: Selection, partner: IntArray | None, masses: FloatArray | None
) -> PairingChoice:
    if partner is not None:
        return by_places(partner)
    if masses is not None:
        return by_masses(dijets, masses)
    return by_rule(jets, dijets, selection)


def _constrained_mass(lead: Any, m_lead: FloatArray, subl: Any, m_subl: FloatArray, selection: Selection) -> FloatArray:
    """The mass of both dijets, each scaled to the Higgs boson's mass. In X → YH the second is Y, and stays as it is."""
    lead = lead.scale(selection.higgs_mass / m_lead)
    if selection.pairing.rule != "nearest_higgs":
        subl = subl.scale(selection.higgs_mass / m_subl)
    return (lead + subl).mass
