"""The example of CMS's corrections, and the config for its open data."""

import contextlib
import itertools
import runpy
import shutil
import sys

import awkward as ak
import correctionlib
import numpy as np
import pytest
import uproot
import yaml

import hh4b_coffea
from hh4b_coffea.config.loading import load_config
from hh4b_coffea.ntuples.branches import Catalogue
from hh4b_coffea.ntuples.nanoevents import Provenance
from hh4b_coffea.ntuples.plugin_columns import with_columns
from tests.support.ntuples import QUICK, ROOT, friends, selected, shared, write_config

pytestmark = pytest.mark.slow
EXAMPLES = ROOT / "processors"


def test_the_example_on_small_files(tmp_path, monkeypatch, no_plots):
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


@pytest.fixture(scope="module")
def calibrated(tmp_path_factory, pair):
    """A function that gives the example's columns for some entries of a real file, with CMS's own corrections."""
    folder = tmp_path_factory.mktemp("cms")
    shutil.copy(EXAMPLES / "cms_nanoaod.py", folder)
    (folder / "corrections").symlink_to(shared("corrections"))
    config, _ = load_config({"samples": pair, "plugins": {"columns": f"{folder}/cms_nanoaod.py:calibrate"}})

    def columns(path, first=0, stop=None):
        with uproot.open(path) as file:
            tree, origin = file["Events"], Provenance("ttbar", "", True, "", str(path))
            return with_columns(
                config.plugins.columns, Catalogue(tree), first, stop or tree.num_entries, origin
            ).columns

    return columns


def real(name):
    return correctionlib.CorrectionSet.from_file(str(next(shared("corrections").glob(f"{name}*"))))


def branches(path):
    with uproot.open(path) as file:
        names = ["Jet_*", "GenJet_*", "Muon_*", "*RhoFastjetAll", "Pileup_*", "LHEScaleWeight", "genWeight"]
        return file["Events"].arrays(filter_name=names)


def delta_r(event, first, i, second, k):
    delta_phi = (event[f"{first}_phi"][i] - event[f"{second}_phi"][k] + np.pi) % (2 * np.pi) - np.pi
    return np.hypot(event[f"{first}_eta"][i] - event[f"{second}_eta"][k], delta_phi)


@pytest.mark.parametrize("name", ["nano_tt_v12", "nano_dy"])
def test_the_jets_and_the_veto_against_a_loop(calibrated, name):
    path = shared(f"formats/{name}.root")
    made, jec, veto = calibrated(path), real("jet_jerc"), real("jetveto")["Summer19UL18_V1"]
    pulls = []
    for k, event in enumerate(branches(path).tolist()):
        rho = event.get("Rho_fixedGridRhoFastjetAll", event.get("fixedGridRhoFastjetAll"))
        is_vetoed = False
        for j, eta in enumerate(event["Jet_eta"]):
            raw = event["Jet_pt"][j] * (1 - event["Jet_rawFactor"][j])
            compound = jec.compound["Summer22_22Sep2023_V3_MC_L1L2L3Res_AK4PFPuppi"]
            pt = raw * compound.evaluate(event["Jet_area"][j], eta, raw, rho)
            width = jec["Summer22_22Sep2023_JRV1_MC_PtResolution_AK4PFPuppi"].evaluate(eta, pt, rho)
            factor = jec["Summer22_22Sep2023_JRV1_MC_ScaleFactor_AK4PFPuppi"].evaluate(eta, pt, "nom")
            found = float(made["Jet_pt"][k, j])
            distances = [delta_r(event, "Jet", j, "GenJet", i) for i in range(len(event["GenJet_pt"]))]
            distance, match = min(zip(distances, itertools.count()), default=(1, None))
            if distance < 0.2 and abs(pt - event["GenJet_pt"][match]) < 3 * width * pt:
                assert found == pytest.approx(pt + (factor - 1) * (pt - event["GenJet_pt"][match]), rel=1e-4)
            elif factor > 1:
                pulls.append((found / pt - 1) / width / np.sqrt(factor**2 - 1))
            shift = jec["Summer22_22Sep2023_V3_MC_Total_AK4PFPuppi"].evaluate(eta, found)
            assert made["Jet_pt_jesUp"][k, j] == pytest.approx(found * (1 + shift), rel=1e-5)

            muons = [i for i, is_candidate in enumerate(event["Muon_isPFcand"]) if is_candidate]
            counts = found > 15 and event["Jet_jetId"][j] >= 2 and event["Jet_chEmEF"][j] + event["Jet_neEmEF"][j] < 0.9
            counts &= found >= 50 or "Jet_puId" not in event or event["Jet_puId"][j] > 0
            if counts and all(delta_r(event, "Jet", j, "Muon", i) >= 0.2 for i in muons):
                is_vetoed |= veto.evaluate("jetvetomap", eta, np.clip(event["Jet_phi"][j], -3.1415, 3.1415)) != 0
        assert made["passes_veto_map"][k] != is_vetoed
    assert np.std(pulls) == pytest.approx(1, abs=4 / np.sqrt(2 * len(pulls)))
    assert calibrated(path, 10, 30)["Jet_pt"].tolist() == made["Jet_pt"][10:30].tolist()


def test_the_b_tag_weights_against_a_loop_and_they_keep_the_yield(calibrated):
    path = shared("formats/nano_tt_v12.root")
    made, events, btag = calibrated(path), branches(path), real("btag")["deepJet_shape"]
    pileup = next(iter(real("pu").values())).evaluate(events.Pileup_nTrueInt, "nominal")
    is_used = (made["Jet_pt"] > 40) & (abs(events.Jet_eta) < 2.4)
    of_four_jets = np.flatnonzero(ak.sum(is_used, axis=1) == 4)
    variations = [name for name in made if name.startswith("btag_")]
    assert len(variations) == 16
    for name in ["scale_factor", *variations]:
        assert ak.sum(events.genWeight * made[name]) == pytest.approx(ak.sum(events.genWeight * pileup), rel=1e-5)
    for column, variation in {
        "scale_factor": "central",
        "btag_hfUp": "up_hf",
        "btag_cferr2Down": "down_cferr2",
    }.items():
        products = np.array(pileup[of_four_jets])
        for row, k in enumerate(of_four_jets):
            for j in np.flatnonzero(is_used[k]):
                flavour, eta, score = (
                    events[f"Jet_{key}"][k, j].item() for key in ("hadronFlavour", "eta", "btagDeepFlavB")
                )
                applied = variation if (flavour == 4) == ("cferr" in variation) else "central"
                products[row] *= btag.evaluate(applied, flavour, abs(eta), float(made["Jet_pt"][k, j]), score)
        ratios = np.array(made[column][of_four_jets]) / products
        np.testing.assert_allclose(ratios, ratios[0], rtol=1e-4)


def test_nine_scale_weights_or_eight():
    example = runpy.run_path(str(EXAMPLES / "cms_nanoaod.py"))
    nine = np.arange(9.0).tolist()
    events = ak.Array({"LHEScaleWeight": [nine, nine[:4] + nine[5:], []]})
    assert example["scale_weights"](events).tolist() == [[0, 1, 3, 5, 7, 8], [0, 1, 3, 5, 7, 8], [1] * 6]
    with pytest.raises(ValueError, match="has 3 entries"):
        example["scale_weights"](ak.Array({"LHEScaleWeight": [nine[:3]]}))


def test_the_open_data_config_reads_real_nanoaod_of_run_2(tmp_path):
    """The file is a simulation of 2018. It has every branch but the triggers of 2016, and hardly a b jet."""
    keys = yaml.safe_load((ROOT / "configs" / "cms_open_data_2016.yaml").read_text())
    path = shared("formats/nano_dy.root")
    (tmp_path / "open_data").mkdir()
    for record in (30517, 30550, 67841, 67993, 67801, 38554, 38556, 38558, 38560, 75575, 74114):
        copy = shutil.copy(path, tmp_path / f"{record}.root")
        (tmp_path / "open_data" / f"{record}.txt").write_text(f"{copy}\n")
    (tmp_path / "open_data" / "golden.json").write_text('{"1": [[1, 100000]]}')
    config, _ = load_config(write_config(tmp_path / "config.yaml", **keys))
    assert config.filters.triggers == keys["filters"]["triggers"]

    keys = config.model_dump(mode="json") | {"repeated_events": "keep"}
    keys["samples"]["data"]["files"] = [str(path)]
    keys["filters"]["triggers"] = ["Flag_goodVertices"]
    keys["input"]["btag"] |= {"threshold": 0.005, "loose": 0.005}
    keys["samples"]["data"]["input"] = keys["input"] | {"branches": {"weight": []}}
    keys["selection"] |= {"jet_pt_min": 15}
    with contextlib.chdir(tmp_path):
        found = selected(keys.pop("samples"), **keys)
    assert not [name for file in found.files for name in file.source.layout.absent]
    assert found.signal.cutflow["read"] == 40
    assert found.signal.cutflow["tagged"] > 0
