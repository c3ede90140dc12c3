"""Pairing four jets into two Higgs candidates, and the variables and regions that follow."""

from typing import Any, NamedTuple

import awkward as ak
import numpy as np
import vector

from hh4b_coffea.arrays import BoolArray, FloatArray, IntArray
from hh4b_coffea.config.selection import Pairing, Selection

NO_REGION, SR, CR = 0, 1, 2
REGIONS = {"SR": SR, "CR": CR}
VARIABLES = ("m_hh", "m_lead", "m_subl", "delta_r_close", "delta_r_other")


class Pairs(NamedTuple):
    """Whether any pairing passes; and of the best one, the ``VARIABLES`` and the places of the leading dijet's jets."""

    paired: BoolArray
    values: dict[str, FloatArray]
    partner: IntArray


def signal_distance(m_lead: FloatArray, m_subl: FloatArray, selection: Selection) -> FloatArray:
    """The SR is where this is small."""
    lead, subl = selection.sr_centre
    with np.errstate(divide="ignore"):
        return np.hypot(1 - lead / m_lead, 1 - subl / m_subl)


def _control_distance(m_lead: FloatArray, m_subl: FloatArray, selection: Selection) -> FloatArray:
    lead, subl = selection.control_centre
    return np.hypot(m_lead - lead, m_subl - subl)


def regions(m_lead: FloatArray, m_subl: FloatArray, selection: Selection) -> IntArray:
    in_sr = signal_distance(m_lead, m_subl, selection) < selection.sr_radius
    in_cr = _control_distance(m_lead, m_subl, selection) < selection.cr_radius
    return np.select([in_sr, in_cr], [SR, CR], NO_REGION).astype(np.int8)


def in_sideband(m_lead: FloatArray, m_subl: FloatArray, selection: Selection) -> BoolArray:
    """The CR and all within ``sideband_radius`` of its centre, but never the SR."""
    region = regions(m_lead, m_subl, selection)
    near = _control_distance(m_lead, m_subl, selection) < selection.sideband_radius
    return (region == CR) | (near & (region != SR))


def _passes(lead: FloatArray, subl: FloatArray, mass: FloatArray, cuts: Pairing) -> Any:
    def within(delta_r: FloatArray, low: tuple[float, float], high: tuple[float, float]) -> Any:
        return (low[0] / mass + low[1] < delta_r) & (delta_r < high[0] / mass + high[1])

    sliding = within(lead, cuts.lead_min, cuts.lead_max) & within(subl, cuts.subl_min, cuts.subl_max)
    return np.where(mass < cuts.high_mass, sliding, (lead < cuts.high_mass_max) & (subl < cuts.high_mass_max))


def pair_jets(jets: FloatArray, selection: Selection) -> Pairs:
    """From (n, 4, 4) of pT, η, φ and energy."""
    pt, eta, phi, energy = jets.transpose(2, 0, 1)
    momenta: Any = vector.array({"pt": pt, "eta": eta, "phi": phi, "energy": energy})
    cartesian = momenta.to_xyzt()
    # Of the six dijets, k and 5 − k make a pairing.
    first, second = (ak.to_numpy(side) for side in ak.unzip(ak.combinations(np.arange(4), 2, axis=0)))
    dijets = cartesian[:, first] + cartesian[:, second]
    mass, scalar_pt = dijets.mass, pt[:, first] + pt[:, second]
    delta_r = momenta[:, first].deltaR(momenta[:, second])
    event = np.arange(len(jets))
    rows = event[:, None]
    lead = np.where(scalar_pt[:, :3] >= scalar_pt[:, :2:-1], [0, 1, 2], [5, 4, 3])
    with np.errstate(divide="ignore", invalid="ignore"):
        four_jet_mass = (dijets[:, :1] + dijets[:, 5:]).mass
        passes = _passes(delta_r[rows, lead], delta_r[rows, 5 - lead], four_jet_mass, selection.pairing)
        best = lead[event, np.where(passes, np.abs(mass[:, :3] - mass[:, :2:-1]), np.inf).argmin(axis=1)]
        m_lead, m_subl = mass[event, best], mass[event, 5 - best]
        higgs = selection.higgs_mass
        m_hh = (dijets[event, best].scale(higgs / m_lead) + dijets[event, 5 - best].scale(higgs / m_subl)).mass
    close = delta_r.argmin(axis=1)
    values = m_hh, m_lead, m_subl, delta_r[event, close], delta_r[event, 5 - close]
    partner = np.column_stack([first, second]).astype(np.int8)[best]
    return Pairs(passes.any(axis=1), dict(zip(VARIABLES, values, strict=True)), partner)
