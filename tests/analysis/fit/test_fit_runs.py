"""The fit within whole runs."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pyhf
import pytest

import hh4b_coffea
from hh4b_coffea.outputs.cards import writing
from hh4b_coffea.outputs.cards.workspace import workspace
from tests.support.fit_cards import assert_card_matches, card_rows
from tests.support.ntuples import ROOT, friends


@pytest.mark.parametrize("method", ["fvt", "ot_fvt", "ot_knn"])
def test_a_runs_workspace_and_card(full, method):
    folder = full.path / "fit" / method
    space, rows = assert_card_matches(folder), card_rows(folder)
    assert rows[3] == ["shapes", "*", "*", "shapes.root", "$PROCESS", "$PROCESS_$SYSTEMATIC"]
    has_deficit = min(full.summary["fit"][method]["channels"]["SR"]["signal"]) < 0
    assert (rows[4][1:], rows[7][1:]) == (["SR"], ["signal", *["signal_deficit"] * has_deficit, "background"])
    assert sum(space["observations"][0]["data"]) == pytest.approx(full.summary["yields"][method])
    limit = full.summary["limits"][method]
    assert limit["observed"] is None
    assert limit["expected"] == sorted(limit["expected"])


def test_a_result_gives_its_workspaces(full):
    assert isinstance(full.workspace(), pyhf.Workspace)
    assert dict(full.workspace()) == dict(full.workspace(full.summary["recommended"])) != dict(full.workspace("ot_knn"))
    assert sum(full.workspace("ot_knn").observations["SR"]) == pytest.approx(full.summary["yields"]["ot_knn"])
    with pytest.raises(hh4b_coffea.UserError, match=r'"\.\./fvt", but has those of fvt, ot_fvt, ot_knn'):
        full.workspace("../fvt")
    with pytest.raises(hh4b_coffea.UserError, match="no workspace"):
        hh4b_coffea.load(ROOT / "tests" / "stored" / "format_1").workspace()


def test_a_workspace_that_breaks_pyhfs_schema_is_not_written(run, full_config, monkeypatch, tmp_path):
    monkeypatch.setattr(writing, "workspace", lambda model: workspace(model) | {"version": "0.1"})
    with pytest.raises(pyhf.exceptions.InvalidSpecification):
        run(full_config["samples"], methods="fvt", uncertainty={"replicas": 0, "extrapolation": False})
    assert not list(tmp_path.rglob("workspace.json"))


def test_pyhfs_command_agrees(full):
    limit, space = full.summary["limits"]["fvt"]["expected"][2], full.path / "fit" / "fvt" / "workspace.json"
    command = [Path(sys.executable).with_name("pyhf"), "cls", space, "--test-poi", str(limit)]
    said = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)
    assert said["CLs_exp"][2] == pytest.approx(0.05, abs=0.002)


def test_the_fit_can_use_m_hh(run, full_config):
    result = run(
        **full_config
        | {"fit": {"variable": "m_hh"}, "methods": "ot_knn", "closure": False, "uncertainty": {"replicas": 0}}
    )
    assert result.summary["fit"]["ot_knn"]["edges"][1] > 250
    assert result.summary["limits"]["ot_knn"]["expected"][2] > 0


def test_categories_on_a_branch_and_a_signal_with_its_own_svb(run, full_config, files):
    fit = {"categories": {"light": {"weight": {"max": 1}}, "rest": None}}
    signals = {"other": {"files": files["signal"], "scale": 0.02, "own_svb": True}}
    keys = {"methods": "fvt", "closure": False, "uncertainty": {"replicas": 0}, "blind": False}
    result = run(**full_config | keys | {"fit": fit, "signals": signals})
    space = assert_card_matches(result.path / "fit" / "fvt")
    assert_card_matches(result.path / "fit" / "signals" / "other")
    assert space.channels == ["SR_light", "SR_rest"]
    tree = friends(result, "four_tag")
    inside = tree["fit_bin"] >= 0
    counts = np.bincount(tree["fit_bin"][inside], tree["w_sample"][inside])
    np.testing.assert_allclose(counts, space.data(space.model(), include_auxdata=False), rtol=1e-5)
    assert result.summary["signals"]["other"]["variable"] == "svb_other"
    assert result.summary["signals"]["other"]["observed"] > 0
