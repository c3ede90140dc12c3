"""The veto on top quarks."""

import awkward as ak
import numpy as np
import vector

from hh4b_coffea.arrays import BoolArray, FloatArray, IntArray
from hh4b_coffea.selection.jets import Momenta

_W_MASS, _TOP_MASS, _RESOLUTION = 80.4, 172.5, 0.1


def top_distance(jets: Momenta, counts: IntArray, chosen: IntArray, tagged: BoolArray) -> FloatArray:
    """Each event's least X_Wt: a W from any two of its jets, and a top from that and another, tagged candidate.

    ``jets`` lie end to end, ``counts`` to an event. ``chosen`` and ``tagged`` are (n, 4), of the candidates.
    """
    momenta = vector.zip({"pt": jets.pt, "eta": jets.eta, "phi": jets.phi, "energy": jets.energy}).to_xyzt()
    momenta["place"] = np.arange(len(jets.pt))
    bottoms = ak.unflatten(momenta[chosen[tagged]], tagged.sum(axis=1))
    pairs, bottom = ak.unzip(ak.cartesian([ak.combinations(ak.unflatten(momenta, counts), 2), bottoms]))
    first, second = ak.unzip(pairs)
    boson = first + second
    with np.errstate(divide="ignore"):
        distance = np.hypot(1 - _W_MASS / boson.mass, 1 - _TOP_MASS / (boson + bottom).mass) / _RESOLUTION
    distinct = (bottom.place != first.place) & (bottom.place != second.place)
    return ak.to_numpy(ak.fill_none(ak.min(distance[distinct], axis=1), np.inf))
