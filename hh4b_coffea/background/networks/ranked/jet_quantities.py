"""Numbers that describe any number of jets. None changes under jet order, rotation or either reflection."""

from itertools import combinations
from typing import Any

import numpy as np

from hh4b_coffea.arrays import FloatArray
from hh4b_coffea.background.events import Events
from hh4b_coffea.background.jets import hardest_first

OF_PAIRS = "pair"  # How the names of the quantities begin that tell the masses of several jets together.
OF_OTHERS = "other jets"


def _momenta(jets: FloatArray) -> Any:
    """(events, jets) of the vector library's four-momenta."""
    import vector

    pt, eta, phi, mass = np.moveaxis(jets.astype(float), -1, 0)
    # A mass far below the pT is the rounding noise of a massless jet, which ranks would blow up.
    return vector.array({"pt": pt, "eta": eta, "phi": phi, "mass": np.where(mass > 0.005 * pt, mass, 0)})


def _of_each_jet(jets: Any, forwards: FloatArray) -> dict[str, FloatArray]:
    quantities = {}
    for place in range(jets.shape[1]):
        jet = jets[:, place]
        quantities[f"jet {place}: pT"] = jet.pt
        quantities[f"jet {place}: |η|"] = np.abs(jet.eta)
        quantities[f"jet {place}: η along the boost"] = jet.eta * forwards
        quantities[f"jet {place}: mass"] = jet.mass
    return quantities


def _of_several_jets(jets: Any, total: Any) -> dict[str, FloatArray]:
    quantities = {"recoil": total.pt, "widest Δη": np.ptp(jets.eta, axis=1), f"{OF_PAIRS}s: total mass": total.mass}
    delta_rs = []
    for first, second in combinations(range(jets.shape[1]), 2):
        delta_rs.append(jets[:, first].deltaR(jets[:, second]))
        quantities[f"{OF_PAIRS} {first}, {second}: ΔR"] = delta_rs[-1]
        quantities[f"{OF_PAIRS} {first}, {second}: mass"] = (jets[:, first] + jets[:, second]).mass
    for place, delta_r in enumerate(np.sort(delta_rs, axis=0)[:2]):
        quantities[f"least ΔR {place}"] = delta_r
    return quantities


def jet_quantities(events: Events) -> dict[str, FloatArray]:
    """By name, each (events,). Σ pT comes first, and the jets are numbered in falling pT."""
    jets = _momenta(hardest_first(events.jets))
    total = jets.sum(axis=1)
    sum_pt = jets.pt.sum(axis=1)
    forwards = np.tanh(2 * total.pz / sum_pt)  # It fades to nothing where the boost would change its sign.
    quantities = {"Σ pT": sum_pt} | _of_each_jet(jets, forwards)
    if events.jet_count > 1:
        quantities |= _of_several_jets(jets, total)
    other_pt = events.others[..., 0]
    return quantities | {f"{OF_OTHERS}: count": (other_pt > 0).sum(axis=1), f"{OF_OTHERS}: Σ pT": other_pt.sum(axis=1)}
