import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from hh4b_coffea.cli import commands, main
from tests.support.hepdata import column, submitted
from tests.support.ntuples import ROOT


def test_a_blind_submission(full, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    tables, best = submitted(full.path, out := tmp_path / "a [new] folder"), full.summary["recommended"]
    assert list(tmp_path.iterdir()) == [out]
    (expected,) = tables["Upper limits"]["dependent_variables"]
    ((median, (one, two)),) = [(row["value"], [e["asymerror"] for e in row["errors"]]) for row in expected["values"]]
    bands = median + np.array([two["minus"], one["minus"], 0, one["plus"], two["plus"]])
    np.testing.assert_allclose(bands, full.summary["limits"][best]["expected"], rtol=1e-5)
    assert sum(column(tables["Yields in channel 1"], 0)) == pytest.approx(full.summary["yields"][best])
    assert "Observed" not in json.dumps(tables)
    assert '"Data"' not in json.dumps(tables)
    assert "blinded" in (out / "submission.yaml").read_text()
    assert json.loads((out / "workspace_signal.json").read_text()) == dict(full.workspace())


@pytest.mark.parametrize("version", [1, 2, 3])
def test_every_format_can_be_submitted(version, tmp_path, capsys):
    assert "Background yields" in submitted(ROOT / "tests" / "stored" / f"format_{version}", tmp_path)
    assert ("too strong" in capsys.readouterr().out) == (version == 2)


def test_mistakes_are_named_and_nothing_is_overwritten(tmp_path, capsys, monkeypatch):
    (tmp_path / "submission.yaml").write_text("mine")
    stored = str(ROOT / "tests" / "stored" / "format_3")
    assert main(["hepdata", stored, "--out", str(tmp_path)]) == 2
    assert main(["hepdata", str(tmp_path), "--out", str(tmp_path / "new")]) == 2
    monkeypatch.setattr(commands, "find_spec", lambda name: None)
    assert main(["hepdata", stored, "--out", str(tmp_path / "new")]) == 2
    said = capsys.readouterr().err
    assert all(words in said for words in ("not an empty folder", "no finished run", "[hepdata]"))
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"submission.yaml": "mine"}


def test_the_working_folder_stays_and_a_missing_likelihood_is_named(full, tmp_path, monkeypatch, capsys):
    shutil.copytree(full.path, tmp_path / "results", ignore=shutil.ignore_patterns("fit", ".hh4b", "weights", "plots"))
    (tmp_path / "here").mkdir()
    monkeypatch.chdir(tmp_path / "here")
    assert main(["hepdata", "../results", "--out", "."]) == 0
    assert Path("submission.yaml").exists()
    assert not list(Path().glob(".*"))
    assert "the likelihood of fvt is left out" in capsys.readouterr().out
