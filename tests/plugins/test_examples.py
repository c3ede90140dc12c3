"""The plug-ins in processors/."""

import runpy
import shutil
import sys

import awkward as ak
import correctionlib
import numpy as np
import pytest
import torch
import uproot
import yaml

import hh4b_coffea
from hh4b_coffea import toy
from hh4b_coffea.background.networks.event.layout import Lanes
from hh4b_coffea.background.networks.event.network import Architecture, EventNetwork
from hh4b_coffea.background.networks.four_jets.view import FourJetView
from hh4b_coffea.config.loading import load_config
from hh4b_coffea.ntuples.branches import Catalogue
from hh4b_coffea.ntuples.nanoevents import Provenance
from hh4b_coffea.ntuples.plugin_columns import with_columns
from hh4b_coffea.work.tasks import SERIAL
from tests.support.events import multijet
from tests.support.ntuples import QUICK, ROOT, friends, selected, shared, write_config

EXAMPLES = ROOT / "processors"


@pytest.mark.slow
def test_the_cms_example_on_small_files(tmp_path, monkeypatch, no_plots):
    monkeypatch.syspath_prepend(EXAMPLES)
    monkeypatch.setattr(sys, "argv", ["", str(tmp_path), "0.12"])
    runpy.run_path(str(EXAMPLES / "cms_toy_files.py"), run_name="__main__")
    keys = yaml.safe_load((tmp_path / "cms_nanoaod.yaml").read_text()) | QUICK | {"methods": ["fvt"]}
    keys["uncertainty"] = {"replicas": 0, "extrapolation": False}
    result = hh4b_coffea.run(
        write_config(tmp_path / "quick.yaml", **keys), tmp_path / "out", executor="iterative", quiet=True
    )
    summary = result.summary
    assert 0.9 < summary["cutflow"]["signal"]["flags"] / summary["cutflow"]["signal"]["read"] < 0.98
    assert set(keys["systematics"]) <= set(summary["fit"]["fvt"]["nuisances"])
    assert not [warning for warning in summary["warnings"] if "systematic" in warning or "genWeight" in warning]
    stored = friends(result, "signal")
    assert stored["ht"][stored["region"] > 0].min() >= 220


@pytest.mark.slow
def test_the_cms_example_on_real_files_against_a_loop(tmp_path, pair):
    shutil.copy(EXAMPLES / "cms_nanoaod.py", tmp_path)
    (tmp_path / "corrections").symlink_to(folder := shared("corrections"))
    plugin = load_config({"samples": pair, "plugins": {"columns": f"{tmp_path}/cms_nanoaod.py:calibrate"}})[
        0
    ].plugins.columns
    with uproot.open(shared("formats/nano_tt_v12.root")) as file:
        size, events = (
            file["Events"].num_entries,
            file["Events"].arrays(filter_name=["Jet_*", "Rho_*", "Pileup_*", "LHEScaleWeight"]),
        )
        made = with_columns(plugin, Catalogue(file["Events"]), 0, size, Provenance("ttbar", "", True, "", "")).columns
    jec, btag, pileup = (
        correctionlib.CorrectionSet.from_file(str(next(folder.glob(f"{name}*")))) for name in ("jet_jerc", "btag", "pu")
    )
    for k, event in enumerate(events.tolist()):
        weight = dict.fromkeys(
            ["central", "up_hf", "up_cferr1"], next(iter(pileup.values())).evaluate(event["Pileup_nTrueInt"], "nominal")
        )
        for j, eta in enumerate(event["Jet_eta"]):
            raw, flavour = event["Jet_pt"][j] * (1 - event["Jet_rawFactor"][j]), event["Jet_hadronFlavour"][j]
            compound = jec.compound["Summer22_22Sep2023_V3_MC_L1L2L3Res_AK4PFPuppi"]
            pt = raw * compound.evaluate(event["Jet_area"][j], eta, raw, event["Rho_fixedGridRhoFastjetAll"])
            shift = jec["Summer22_22Sep2023_V3_MC_Total_AK4PFPuppi"].evaluate(eta, pt)
            assert (made["Jet_pt"][k, j], made["Jet_pt_jesUp"][k, j]) == pytest.approx((pt, pt * (1 + shift)), rel=1e-5)
            for name in weight if pt > 40 and abs(eta) < 2.4 else ():
                applies = name == ("up_cferr1" if flavour == 4 else "up_hf")
                weight[name] *= btag["deepJet_shape"].evaluate(
                    name if applies else "central", flavour, abs(eta), pt, event["Jet_btagDeepFlavB"][j]
                )
        assert [made[name][k] for name in ("scale_factor", "btag_hfUp", "btag_cferr1Up")] == pytest.approx(
            list(weight.values()), rel=1e-4
        )
        highest = max((one for place, one in enumerate(event["LHEScaleWeight"]) if place not in (2, 4, 6)), default=1)
        assert made["scaleUp"][k] == pytest.approx(highest * weight["central"], rel=1e-4)
    assert 0 < ak.sum(made["no_leptons"]) < size
    assert ak.sum(made["passes_veto_map"]) > 0


def test_the_peers_and_the_twin_learn_the_toys_ratio(run, pair):
    methods = {
        "trees": f"{EXAMPLES}/boosted_reweighting.py:trees",
        "networks": f"{EXAMPLES}/network_ensemble.py:networks",
    }
    plugins = {"methods": methods, "fvt": f"{EXAMPLES}/torch_twin.py:fvt"}
    stored = friends(run(pair, plugins=plugins, methods=["fvt", *methods], network={"folds": 2}), "three_tag")
    sample = selected(pair).three_tag
    for method in ("fvt", *methods):
        odds = stored[f"w_{method}"][sample.entry] / sample.weight
        assert np.corrcoef(np.log(odds), np.log(toy.density_ratio(sample.jets)))[0, 1] > 0.6, method


@pytest.mark.parametrize(("name", "widths"), [("fvt", (8, 16)), ("svb", (16, 32))])
def test_the_twin_is_the_compiled_network(name, widths):
    events, view = multijet(64, 3, 2018, 0), FourJetView("whole", True, 2)
    compiled, twin = (
        EventNetwork(Architecture.of(view, *widths)),
        runpy.run_path(str(EXAMPLES / "torch_twin.py"))[name](),
    )
    compiled.parameters[:] = np.random.default_rng(0).normal(0, 0.2, len(compiled.parameters))
    rows = torch.tensor(view.inputs(events).T)
    twin(rows)
    layers = [one for one in twin.modules() if isinstance(one, torch.nn.Linear)]
    for layer, theirs in zip(layers, compiled.layers, strict=True):
        weight = torch.tensor(theirs.weight[: layer.out_features])
        assert weight[:, :-1].shape == layer.weight.shape
        layer.weight.data, layer.bias.data = weight[:, :-1], weight[:, -1]
    lanes = Lanes.of(np.zeros(64, int), np.arange(64))
    expected = lanes.gathered(compiled.logits(lanes.inputs(view, events, SERIAL), np.arange(4)))
    np.testing.assert_allclose(twin(rows).detach()[:, 0], expected, atol=1e-4)
