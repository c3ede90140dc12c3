"""The veto on top quarks."""

import awkward as ak
import numpy as np
import vector

from hh4b_coffea.arrays import BoolArray, FloatArray, IntArray
from hh4b_coffea.selection.jets import Momenta

_W_MASS = 80.4
_TOP_MASS = 172.5
_RESOLUTION = 0.1  # As a share of the mass.


def top_distance(jets: Momenta, counts: IntArray, candidates: IntArray, is_tagged: BoolArray) -> FloatArray:
    """Each event's least X_Wt: a W from any two of its jets, and a top from that and another, tagged candidate.

    ``jets`` lie end to end, ``counts`` to an event. ``candidates`` are (n, 4) places among them, and ``is_tagged``
    has that shape too. An event with no such three jets gets infinity.
    """
    momenta = vector.zip({"pt": jets.pt, "eta": jets.eta, "phi": jets.phi, "energy": jets.energy}).to_xyzt()
    momenta["place"] = np.arange(len(jets.pt))
    dijets = ak.combinations(ak.unflatten(momenta, counts), 2)
    b_jets = ak.unflatten(momenta[candidates[is_tagged]], is_tagged.sum(axis=1))
    dijet, b_jet = ak.unzip(ak.cartesian([dijets, b_jets]))
    first, second = ak.unzip(dijet)
    w_boson = first + second
    top = w_boson + b_jet
    with np.errstate(divide="ignore"):
        distance = np.hypot(1 - _W_MASS / w_boson.mass, 1 - _TOP_MASS / top.mass) / _RESOLUTION
    are_distinct = (b_jet.place != first.place) & (b_jet.place != second.place)
    least = ak.min(distance[are_distinct], axis=1)
    return ak.to_numpy(ak.fill_none(least, np.inf))
