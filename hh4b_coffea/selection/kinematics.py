"""Pairing four jets into two Higgs candidates, and the variables and regions that follow."""

from typing import Any, NamedTuple

import numpy as np
import vector

from hh4b_coffea.arrays import BoolArray, FloatArray, IntArray
from hh4b_coffea.config.selection import Selection
from hh4b_coffea.selection.pairing import MEMBERS, Dijets, by_masses, by_places, by_rule

NO_REGION, SR, CR = 0, 1, 2
REGIONS = {"SR": SR, "CR": CR}
VARIABLES = ("m_hh", "m_lead", "m_subl", "delta_r_close", "delta_r_other")


class HiggsCandidates(NamedTuple):
    """Whether a pairing passes, Δη too; and of the best, the ``VARIABLES`` and the leading dijet's places."""

    paired: BoolArray
    values: dict[str, FloatArray]
    partner: IntArray


def signal_distance(m_lead: FloatArray, m_subl: FloatArray, selection: Selection) -> FloatArray:
    """The SR is where this is below ``sr_radius``."""
    lead, subl = selection.sr_centre
    if selection.sr_shape == "circle":
        return np.hypot(m_lead - lead, m_subl - subl)
    with np.errstate(divide="ignore"):
        return np.hypot(1 - lead / m_lead, 1 - subl / m_subl)


def control_distance(m_lead: FloatArray, m_subl: FloatArray, selection: Selection) -> FloatArray:
    lead, subl = selection.control_centre
    return np.hypot(m_lead - lead, m_subl - subl)


def _within_control(m_lead: FloatArray, m_subl: FloatArray, selection: Selection) -> BoolArray:
    if selection.cr_shape == "circle":
        return control_distance(m_lead, m_subl, selection) < selection.cr_radius
    lead, subl = selection.cr_box
    return (lead[0] < m_lead) & (m_lead < lead[1]) & (subl[0] < m_subl) & (m_subl < subl[1])


def regions(m_lead: FloatArray, m_subl: FloatArray, selection: Selection) -> IntArray:
    in_sr = signal_distance(m_lead, m_subl, selection) < selection.sr_radius
    return np.select([in_sr, _within_control(m_lead, m_subl, selection)], [SR, CR], NO_REGION).astype(np.int8)


def in_sideband(m_lead: FloatArray, m_subl: FloatArray, selection: Selection) -> BoolArray:
    """The CR and all within ``sideband_radius`` of its centre, but never the SR."""
    region = regions(m_lead, m_subl, selection)
    near = control_distance(m_lead, m_subl, selection) < selection.sideband_radius
    return (region == CR) | (near & (region != SR))


def _dijets(jets: FloatArray) -> Dijets:
    """On plain columns, since picking the members of vector's records would take most of the selection's time."""
    (pt, eta, phi, energy), (first, second) = np.ascontiguousarray(jets.transpose(2, 1, 0)), MEMBERS.T
    components = {"px": pt * np.cos(phi), "py": pt * np.sin(phi), "pz": pt * np.sinh(eta), "energy": energy}
    sums: Any = vector.array({name: (values[first] + values[second]).T for name, values in components.items()})
    delta_phi = (phi[first] - phi[second] + np.pi) % (2 * np.pi) - np.pi
    delta_r = np.sqrt(delta_phi**2 + (eta[first] - eta[second]) ** 2)
    return Dijets(sums, sums.mass, (pt[first] + pt[second]).T, delta_r.T)


def pair_jets(
    jets: FloatArray, selection: Selection, partner: IntArray | None = None, masses: FloatArray | None = None
) -> HiggsCandidates:
    """From (n, 4, 4) of pT, η, φ and energy. A skim may bring (n, 2) places of the leading dijet, or two masses."""
    dijets, event = _dijets(jets), np.arange(len(jets))
    with np.errstate(divide="ignore", invalid="ignore"):
        if partner is not None:
            paired, best = by_places(partner)
        else:
            paired, best = by_rule(dijets, selection.pairing) if masses is None else by_masses(dijets, masses)
        lead, subl = dijets.momenta[event, best], dijets.momenta[event, 5 - best]
        m_lead, m_subl = dijets.mass[event, best], dijets.mass[event, 5 - best]
        m_hh = (lead.scale(selection.higgs_mass / m_lead) + subl.scale(selection.higgs_mass / m_subl)).mass
        if selection.delta_eta_veto:
            paired &= np.abs(lead.eta - subl.eta) <= selection.delta_eta_veto
    if masses is not None:
        paired &= (np.isfinite(masses) & (masses > 0)).all(axis=1) & np.isfinite(m_hh)
        m_lead, m_subl = masses.T
    close = dijets.delta_r.argmin(axis=1)
    values = m_hh, m_lead, m_subl, dijets.delta_r[event, close], dijets.delta_r[event, 5 - close]
    return HiggsCandidates(paired, dict(zip(VARIABLES, values, strict=True)), MEMBERS[best])
