"""The columns of a search for boosted HH, for configs/boosted.yaml: two large jets, each a Higgs candidate."""

from typing import Any

import awkward as ak
import numpy as np


def columns(events: Any) -> dict[str, Any]:
    """One number for each event. One that lacks two large jets gets −1 in all, and so is neither loose nor tight."""
    jets = events.FatJet[(events.FatJet.pt > 250) & (abs(events.FatJet.eta) < 2.4)]
    jets = ak.pad_none(jets[ak.argsort(jets.pt, ascending=False)], 2)
    first = jets[:, 0]
    second = jets[:, 1]
    made = {
        "lower_score": np.minimum(first.particleNet_XbbVsQCD, second.particleNet_XbbVsQCD),
        "m_first": first.msoftdrop,
        "m_second": second.msoftdrop,
        "pt_first": first.pt,
        "pt_second": second.pt,
        "delta_eta": abs(first.eta - second.eta),
        "m_hh": (first + second).mass,
    }
    return {name: ak.fill_none(values, -1) for name, values in made.items()}
