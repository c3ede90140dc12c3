"""One whole search for ggF and VBF, on toy data that hold a VBF signal at κ2V = 0."""

import json
import shutil

import numpy as np
import pyhf
import pytest
import uproot
import yaml

import hh4b_coffea
from hh4b_coffea import UserError, toy
from hh4b_coffea.cli import main
from hh4b_coffea.outputs import writing
from hh4b_coffea.toy import demo, forward
from tests.support.fit_cards import assert_card_matches, card_rows
from tests.support.hepdata import submitted
from tests.support.ntuples import QUICK, ROOT, friends

pytestmark = pytest.mark.slow
SHARE = 0.4
STRENGTH = 4


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    folder, rng = tmp_path_factory.mktemp("couplings"), np.random.default_rng(0)
    inputs = folder / "demo" / "inputs"
    config = yaml.safe_load((ROOT / "configs" / "vbf.yaml").read_text())
    config["luminosity"] *= SHARE
    signal = forward.vbf_pairs(1000, 1, 0, 1, rng)
    is_added = rng.random(len(signal.events)) < STRENGTH * signal.weights(config["luminosity"]).mean()
    background = forward.with_forward_jets(toy.data(2018, rng, SHARE), rng)
    toy.write_data(inputs / "forward" / "data.root", [background, signal.events[is_added]], 2018, rng)
    config |= QUICK | {"methods": ["fvt"], "blind": False, "fit": {"bins": 4}, "systematics": {"l": {"rate": 1.03}}}
    config["uncertainty"] = {"replicas": 0, "extrapolation": False}
    (folder / "configs").mkdir()
    (folder / "configs" / "vbf.yaml").write_text(yaml.safe_dump(config, sort_keys=False))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(forward, "SIGNAL_EVENTS", 1500)
        patch.setattr(forward, "TTBAR_EVENTS", 8000)
        patch.setattr(writing, "to_draw", lambda plots, patterns: [])
        demo.write_missing(inputs, forward.WRITERS)
        return hh4b_coffea.run(folder / "configs" / "vbf.yaml", folder / "out", executor="iterative", quiet=True)


def counts_of(workspace, mu):
    model = workspace.model()
    point = np.array(model.config.suggested_init())
    point[model.config.poi_index] = mu
    return model.expected_actualdata(point)


def signal_of(workspace):
    return counts_of(workspace, 1) - counts_of(workspace, 0)


def test_the_channels_and_the_friend_trees(result):
    channels = result.summary["fit"]["fvt"]["channels"]
    assert list(channels) == ["SR_ggf", "SR_vbf"]
    tree = friends(result, "data")
    in_sr = tree["region"] == 1
    np.testing.assert_array_equal(tree["vbf"][in_sr], tree["fit_bin"][in_sr] >= channels["SR_vbf"]["first_bin"])
    np.testing.assert_array_equal(tree["vbf"], (tree["m_jj"] > 400) & (tree["delta_eta_jj"] > 3))


def test_the_added_signal_is_found_and_is_no_fault_of_the_model(result):
    best = result.summary["signals"]["vbf_1_0_1"]["best_fit"]
    assert best["significance"] > 3
    assert best["mu"] == pytest.approx(STRENGTH, abs=2.5 * best["error"])
    likelihood = result.summary["kappa_2v"]["likelihood"]
    assert not any(low < 1 < high for low, high in likelihood["observed"]["intervals"]["95"])
    assert likelihood["expected"]["best"] == pytest.approx(1, abs=0.2)
    assert result.summary["validation"]["verdict"] != "failed"


def test_the_workspace_at_any_couplings_has_the_scans_limit_in_pyhf(result):
    scan = result.summary["kappa_2v"]
    assert scan.keys() == result.summary["kappa_lambda"].keys()
    workspace = result.workspace(couplings={"kappa_2v": -1}, production="vbf")
    limit = scan["observed"][scan["values"].index(-1)]
    model = workspace.model()
    assert pyhf.infer.hypotest(limit, workspace.data(model), model) == pytest.approx(0.05, abs=0.003)


def test_a_limit_on_one_mode_holds_the_other_at_its_rate(result):
    couplings = {"kappa_lambda": 8, "kappa_2v": 0.3, "kappa_t": 1.1}
    whole = counts_of(result.workspace(couplings=couplings), 1)
    for production in ("ggf", "vbf"):
        workspace = result.workspace(couplings=couplings, production=production)
        np.testing.assert_allclose(counts_of(workspace, 1), whole, rtol=2e-3)
    for production, fit in result.summary["limits_by_production"].items():
        workspace = result.workspace(production=production)
        model = workspace.model()
        assert pyhf.infer.hypotest(fit["observed"], workspace.data(model), model) == pytest.approx(0.05, abs=0.003)
    assert_card_matches(result.path / "fit" / "production" / "vbf")


def test_gluon_fusion_grows_as_the_fourth_power_of_both_couplings(result):
    standard = signal_of(result.workspace(production="ggf"))
    doubled = signal_of(result.workspace(couplings={"kappa_t": 2, "kappa_lambda": 2}, production="ggf"))
    np.testing.assert_allclose(doubled.sum(), 16 * standard.sum(), rtol=0.02)


def test_the_morphing_predicts_a_sample_that_it_has_not_seen(result):
    sample = forward.vbf_pairs(6000, 1.2, -0.5, 3, np.random.default_rng(1))
    assert result._coupling_model().cross_section(
        {"kappa_v": 1.2, "kappa_2v": -0.5, "kappa_lambda": 3}, "vbf"
    ) == pytest.approx(sample.cross_section, rel=1e-3)
    for test in result.summary["kappa_2v"]["leave_one_out"].values():
        assert abs(test["pull"]) < 3


def test_any_six_processes_of_the_card_morph_to_our_signal(result):
    """As the CMS HH model morphs them."""

    def terms(v, w, s):
        return np.array([v**2 * s**2, v**4, w**2, v**3 * s, v * w * s, v**2 * w])

    folder = result.path / "fit" / "kappa_2v"
    rows = card_rows(folder)
    rates = dict.fromkeys(forward.VBF_POINTS[:6], 0.0)
    for process, rate in zip(rows[7][1:], rows[9][1:], strict=True):
        for point in rates:
            if process.startswith("qqHH_CV_{:g}_C2V_{:g}_kl_{:g}_".format(*point).replace(".", "p")):
                rates[point] += float(rate) * (-1 if "deficit" in process else 1)
    assert "ggHH_kl_5_kt_1_hbbhbb" in rows[7]
    theirs = terms(1.1, 0, 2) @ np.linalg.solve([terms(*point) for point in rates], list(rates.values()))
    ours = result._coupling_model().signal({"kappa_v": 1.1, "kappa_2v": 0, "kappa_lambda": 2}, "vbf").net.nominal
    assert theirs == pytest.approx(ours.sum(), rel=0.01)


def test_a_plane_agrees_with_the_scans_along_its_axes(result):
    plane = result.summary["contours"]["kappa_v_kappa_2v"]
    values = plane["values"]
    along = np.array(plane["likelihood"]["expected"]["rise"][values["kappa_v"].index(1)])
    scan = result.summary["kappa_2v"]["likelihood"]["expected"]
    shared = np.isin(values["kappa_2v"], scan["values"])
    np.testing.assert_allclose(
        along[shared], np.interp(values["kappa_2v"], scan["values"], scan["rise"])[shared], atol=0.01
    )
    for line in plane["likelihood"]["expected"]["contours"]["95"]:
        for kappa_v, kappa_2v in line:
            if kappa_v == 1:
                assert np.interp(kappa_2v, scan["values"], scan["rise"]) == pytest.approx(5.99, rel=0.1)


def test_every_result_is_drawn_reported_and_submitted(result, tmp_path):
    for name in ("limits_by_production", "kappa_2v_limits", "contours_kappa_v_kappa_2v", "morphing_kappa_v_kappa_2v"):
        assert result.plot(name).axes
    assert "Allowed κ2V, observed" in (result.path / "report.html").read_text()
    tables = submitted(result.path, tmp_path)
    assert {"Upper limits by production mode", "Kappa 2v limits", "Kappa lambda and kappa t contours"} <= set(tables)


def test_further_files_get_the_runs_own_bins(result, tmp_path):
    (data,) = result.summary["weight_files"]["data"]
    assert main(["apply", str(result.path), data, "--out", str(tmp_path), "--executor", "iterative"]) == 0
    (path,) = json.loads((tmp_path / "summary.json").read_text())["weight_files"]["data"].values()
    applied = uproot.open(tmp_path / path)["weights"]["fit_bin"].array(library="np")
    np.testing.assert_array_equal(applied, friends(result, "data")["fit_bin"])


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"couplings": {"c2v": 0}}, "not one of kappa_lambda"),
        ({"couplings": {"kappa_v": float("nan")}}, "must be a number"),
        ({"production": "vh"}, "one of ggf, vbf, all"),
        ({"couplings": {"kappa_t": 0}, "production": "ggf"}, "no such signal at κt = 0"),
        ({"name": "kl5", "production": "vbf"}, "for the recommended method"),
    ],
)
def test_a_workspace_that_cannot_be_made_says_why(arguments, cause, result):
    with pytest.raises(UserError, match=cause):
        result.workspace(**arguments)


def test_a_damaged_or_missing_model_is_named(result, tmp_path):
    copy = shutil.copytree(result.path, tmp_path / "copy", ignore=shutil.ignore_patterns(".hh4b"))
    (copy / "fit" / "couplings.npz").write_bytes(b"")
    with pytest.raises(UserError, match="not as a run wrote it"):
        hh4b_coffea.load(copy).workspace(production="vbf")
    (copy / "fit" / "couplings.npz").unlink()
    with pytest.raises(UserError, match="its release kept none"):
        hh4b_coffea.load(copy).workspace(couplings={"kappa_lambda": 2})
