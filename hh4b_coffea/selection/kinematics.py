"""Pairing four jets into two Higgs candidates, and the variables that follow."""

from typing import Any, NamedTuple

import numpy as np
import vector

from hh4b_coffea.arrays import BoolArray, FloatArray, IntArray
from hh4b_coffea.config.selection import Selection
from hh4b_coffea.selection.pairing import MEMBERS, Dijets, by_masses, by_nearest_higgs, by_places, by_rank, by_rule

VARIABLES = ("m_hh", "m_lead", "m_subl", "delta_r_close", "delta_r_other")


class HiggsCandidates(NamedTuple):
    """Whether a pairing passes, Δη too; and of the best, the ``VARIABLES`` and the leading dijet's places."""

    paired: BoolArray
    values: dict[str, FloatArray]
    partner: IntArray


def _dijets(jets: FloatArray) -> Dijets:
    momenta: Any = vector.array(dict(zip(("pt", "eta", "phi", "energy"), np.moveaxis(jets, -1, 0), strict=True)))
    first, second = momenta[:, MEMBERS[:, 0]], momenta[:, MEMBERS[:, 1]]
    sums = first.to_xyzt() + second.to_xyzt()  # In these coordinates a dijet may have no pT.
    return Dijets(sums, sums.mass, first.pt + second.pt, first.deltaR(second))


def pair_jets(
    jets: FloatArray, selection: Selection, partner: IntArray | None = None, masses: FloatArray | None = None
) -> HiggsCandidates:
    """From (n, 4, 4) of pT, η, φ and energy. A skim may bring (n, 2) places of the leading dijet, or two masses."""
    dijets, event = _dijets(jets), np.arange(len(jets))
    with np.errstate(divide="ignore", invalid="ignore"):
        if partner is not None:
            paired, best = by_places(partner)
        elif masses is not None:
            paired, best = by_masses(dijets, masses)
        elif selection.pairing.rule == "nearest_higgs":
            paired, best = by_nearest_higgs(dijets, selection.higgs_mass)
        elif selection.pairing.rule == "ranked":
            paired, best = by_rank(jets, dijets, selection)
        else:
            paired, best = by_rule(dijets, selection.pairing)
        lead, subl = dijets.momenta[event, best], dijets.momenta[event, 5 - best]
        m_lead, m_subl = dijets.mass[event, best], dijets.mass[event, 5 - best]
        other = subl if selection.pairing.rule == "nearest_higgs" else subl.scale(selection.higgs_mass / m_subl)
        m_hh = (lead.scale(selection.higgs_mass / m_lead) + other).mass
        if selection.delta_eta_veto:
            paired &= np.abs(lead.eta - subl.eta) <= selection.delta_eta_veto
    if masses is not None:
        paired &= (np.isfinite(masses) & (masses > 0)).all(axis=1) & np.isfinite(m_hh)
        m_lead, m_subl = masses.T
    close = dijets.delta_r.argmin(axis=1)
    values = m_hh, m_lead, m_subl, dijets.delta_r[event, close], dijets.delta_r[event, 5 - close]
    return HiggsCandidates(paired, dict(zip(VARIABLES, values, strict=True)), MEMBERS[best])
