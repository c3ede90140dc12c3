"""The two jets of vector-boson fusion, which recoil against HH at either end of the detector, and their variables."""

from typing import Any, NamedTuple

import awkward as ak
import numpy as np

from hh4b_coffea.arrays import BoolArray, FloatArray, IntArray
from hh4b_coffea.config.selection import Selection
from hh4b_coffea.config.vbf import IS_VBF, PAIR_VARIABLES, Vbf
from hh4b_coffea.ntuples.layouts import Layout
from hh4b_coffea.ntuples.reader import Jets
from hh4b_coffea.selection.jets import Momenta, above, four_vectors, four_vectors_by_event, good_jets


def _may_be_vbf_jets(further: Jets, layout: Layout, selection: Selection) -> BoolArray:
    """Which of the jets beside the candidates pass the cuts, and have no tag. Beyond the tracker, no score counts."""
    assert selection.vbf
    passes = good_jets(further, layout, selection.vbf.pt_min, selection.vbf.abs_eta_max)
    if further.btag is None or layout.tagging is None:
        return passes
    in_tracker = np.abs(further.eta) < selection.jet_abs_eta_max
    return passes & ~(above(further.btag, layout.tagging.loose) & in_tracker)


def _pair_among(jets: Any, vbf: Vbf) -> Any:
    """Two of each event's jets, or none. Both arrays are four-vectors in falling pT."""
    if vbf.pair == "hardest_opposite":
        hardest = jets[:, :1]
        side = ak.sum(hardest.eta, axis=1)
        pairs = ak.cartesian([hardest, jets[jets.eta * side < 0][:, :1]])
    else:
        pairs = ak.combinations(jets, 2)
    heaviest = ak.drop_none(ak.argmax((pairs["0"] + pairs["1"]).mass, axis=1, keepdims=True))
    return ak.concatenate(ak.unzip(pairs[heaviest]), axis=1)


def _of_paired_events(first: Any, second: Any, candidates: Momenta, vbf: Vbf) -> dict[str, Any]:
    both_higgs = ak.sum(four_vectors(candidates, np.full(len(first), 4)).to_xyzt(), axis=1)
    m_jj = (first + second).mass
    delta_eta = abs(first.eta - second.eta)
    pt_hhjj = (both_higgs + first + second).pt
    # In units of half the gap between the jets. Two jets at one η leave no gap to be in.
    from_the_middle = (2 * both_higgs.rapidity - first.eta - second.eta) / np.maximum(delta_eta, 1e-6)
    return {
        "m_jj": m_jj,
        "delta_eta_jj": delta_eta,
        "centrality_hh": 1 / (1 + from_the_middle**2),
        "pt_hhjj": pt_hhjj,
        IS_VBF: (m_jj > vbf.m_jj_min) & (delta_eta > vbf.delta_eta_min) & (pt_hhjj < (vbf.pt_hhjj_max or np.inf)),
    }


class VbfJets(NamedTuple):
    """Each event's four-vectors: the further jets that are ``eligible``, and the ``pair`` of them, if there is one."""

    eligible: Any
    pair: Any

    @classmethod
    def among(cls, further: Jets, rows: IntArray, layout: Layout, selection: Selection) -> "VbfJets":
        """Those of the chunk's events in these ``rows``. The ``further`` jets are by event, and in falling pT."""
        assert selection.vbf
        eligible = four_vectors_by_event(further.take(_may_be_vbf_jets(further, layout, selection)), rows, layout)
        return cls(eligible, _pair_among(eligible, selection.vbf))

    def _of_the_pair(self, candidates: Momenta, vbf: Vbf) -> dict[str, FloatArray]:
        has_a_pair = ak.to_numpy(ak.num(self.pair)) == 2
        variables: dict[str, FloatArray] = {name: np.zeros(len(has_a_pair)) for name in PAIR_VARIABLES}
        if has_a_pair.any():
            pair = self.pair[has_a_pair]
            paired = _of_paired_events(pair[:, 0], pair[:, 1], candidates.of_events(has_a_pair), vbf)
            for name, values in variables.items():
                values[has_a_pair] = ak.to_numpy(paired[name])
        return variables

    def _of_single_jets(self) -> dict[str, FloatArray]:
        """Half of all VBF events lose one of their two jets, and the other still tells."""
        jets = self.eligible
        values = {"pt_j1": jets.pt, "pt_j2": jets.pt[:, 1:], "abs_eta_j": abs(jets.eta), "energy_j": jets.energy}
        return {name: ak.to_numpy(ak.fill_none(ak.max(by_jet, axis=1), 0.0)) for name, by_jet in values.items()}

    def variables(self, candidates: Momenta, vbf: Vbf) -> dict[str, FloatArray]:
        """The ``VBF_VARIABLES`` of the events, which have these candidates."""
        return self._of_the_pair(candidates, vbf) | self._of_single_jets()
