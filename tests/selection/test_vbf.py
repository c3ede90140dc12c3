"""The VBF jets and their category, against a plain loop."""

from itertools import combinations

import awkward as ak
import numpy as np
import pytest
import uproot
import vector

from hh4b_coffea import UserError, toy
from hh4b_coffea.config.loading import load_config
from hh4b_coffea.toy import forward, nanoaod
from tests.support.ntuples import selected, write_tree

INPUT = {"btag": {"branch": "Jet_btagDeepFlavB", "threshold": 0.6, "loose": 0.3}}


@pytest.fixture(scope="module")
def samples(tmp_path_factory):
    """The signal has soft and forward jets, of which some have the score of a tag."""
    folder, rng = tmp_path_factory.mktemp("vbf"), np.random.default_rng(0)
    toy.write_data(folder / "data.root", forward.with_forward_jets(toy.data(2018, rng, 0.05), rng), 2018, rng)
    branches = nanoaod.simulation_trees(forward.vbf_pairs(600, 1, 0, 1, rng), 2018, rng)["Events"]
    jets = branches["Jet"]
    soft = ak.with_field(jets[:, :1], 0 * jets.pt[:, :1] + np.float32(35), "pt")
    soft = ak.with_field(soft, np.float32(0.5) - soft.eta, "eta")
    soft = ak.with_field(soft, soft.btagDeepFlavB * np.float32(0.35), "btagDeepFlavB")
    jets = ak.with_field(jets, ak.where(abs(jets.eta) > 3.5, np.float32(0.9), jets.btagDeepFlavB), "btagDeepFlavB")
    soft = ak.with_field(ak.with_field(soft, soft.pt, "pt_jesUp"), soft.pt, "pt_jesDown")
    jets = ak.concatenate([jets, soft], axis=1)
    write_tree(folder / "vbf.root", {f"Jet_{name}": jets[name] for name in jets.fields})
    return {"data": folder / "data.root", "signal": folder / "vbf.root"}


def by_a_loop(event, candidates, vbf, pt_branch="Jet_pt"):
    """m_jj, Δη and the category of one event."""
    jets = []
    for nominal, pt, eta, phi, mass, score in zip(
        *(event[name] for name in ("Jet_pt", pt_branch, "Jet_eta", "Jet_phi", "Jet_mass", "Jet_btagDeepFlavB")),
        strict=True,
    ):
        is_candidate = np.isclose(candidates[:, 1], eta, rtol=0, atol=1e-6).any()
        if not is_candidate and pt > vbf.pt_min and abs(eta) < vbf.abs_eta_max and (score <= 0.3 or abs(eta) > 2.5):
            jets.append(vector.obj(pt=pt, eta=eta, phi=phi, mass=mass * pt / nominal))
    jets.sort(key=lambda jet: -jet.pt)
    if vbf.pair == "hardest_opposite":
        pairs = [(jets[0], jet) for jet in jets if jet.eta * jets[0].eta < 0][:1]
    else:
        pairs = list(combinations(jets, 2))
    if not pairs:
        return 0, 0, 0
    first, second = max(pairs, key=lambda pair: (pair[0] + pair[1]).mass)
    total = first + second
    mass, gap = total.mass, abs(first.eta - second.eta)
    for pt, eta, phi, jet_mass in candidates:
        total = total + vector.obj(pt=pt, eta=eta, phi=phi, mass=jet_mass)
    return mass, gap, mass > vbf.m_jj_min and gap > vbf.delta_eta_min and total.pt < (vbf.pt_hhjj_max or np.inf)


@pytest.mark.parametrize("vbf", [True, {"pair": "hardest_opposite", "pt_min": 36, "abs_eta_max": 4, "pt_hhjj_max": 30}])
def test_the_pair_and_the_category_follow_the_jets_pt(vbf, samples):
    jes = {"jes": {"jet_pt": {"up": "Jet_pt_jesUp", "down": "Jet_pt_jesDown"}}}
    keys = {"input": INPUT, "selection": {"vbf": vbf}, "systematics": jes, "chunk_size": 500}
    signal = selected(samples, **keys).signal
    settings = load_config({"samples": samples} | keys)[0].selection.vbf
    events = uproot.open(samples["signal"])["Events"].arrays().tolist()
    for sample, branch in [(signal, "Jet_pt"), (signal.varied["jes"][0], "Jet_pt_jesUp")]:
        rows = zip(sample.entry, sample.jets, strict=True)
        expected = [by_a_loop(events[entry], candidates, settings, branch) for entry, candidates in rows]
        found = np.column_stack([sample.values[name] for name in ("m_jj", "delta_eta_jj", "vbf")])
        np.testing.assert_allclose(found, expected, rtol=1e-5)
        assert 0.05 < sample.values["vbf"].mean() < 0.95


def test_nothing_else_of_the_selection_changes(samples):
    without, with_jets = (selected(samples, input=INPUT, selection={"vbf": vbf}).three_tag for vbf in (False, True))
    assert "m_jj" not in without.values
    for name, values in without.values.items():
        np.testing.assert_array_equal(with_jets.values[name], values)
    np.testing.assert_array_equal(with_jets.others, without.others)


def test_a_plugin_sees_the_jets_and_may_take_their_names_only_without_them(samples):
    def variables(events):
        gap = ak.fill_none(ak.ptp(events.vbf_jets.eta, axis=1), 0)
        return {"gap": gap, "forward": ak.sum(abs(events.others.eta) > 2.5, axis=1)}

    values = selected(samples, input=INPUT, selection={"vbf": True}, plugins={"variables": variables}).signal.values
    np.testing.assert_allclose(values["gap"], values["delta_eta_jj"])
    assert np.median(values["forward"]) == 2

    own = {"variables": lambda events: {"m_jj": events.lead.mass}}
    assert selected(samples, input=INPUT, plugins=own).signal.values["m_jj"].min() > 50
    with pytest.raises(UserError, match="that name is taken"):
        selected(samples, input=INPUT, selection={"vbf": True}, plugins=own)


def test_data_that_were_skimmed_of_forward_jets_are_named(samples, tmp_path):
    def told(data):
        return " ".join(selected(samples | {"data": data}, input=INPUT, selection={"vbf": {"pt_min": 40}}).warnings)

    rng = np.random.default_rng(0)
    toy.write_data(tmp_path / "central.root", toy.data(2018, rng, 0.05), 2018, rng)
    assert "beyond |η| = 2.5 in signal, but none in the three-tag data" in told(tmp_path / "central.root")
    assert "VBF jets" not in told(samples["data"])
