"""The summary's types keep a file as it is, and read those of other releases."""

import json
import shutil

import pytest

import hh4b_coffea
from hh4b_coffea.summary.run import Summary
from tests.support.ntuples import ROOT


def stored_copy(version, tmp_path):
    """A stored folder that may be edited, and the content of its summary."""
    folder = shutil.copytree(ROOT / "tests" / "stored" / f"format_{version}", tmp_path / "stored")
    return folder, json.loads((folder / "summary.json").read_text())


def loaded_with(folder, summary):
    (folder / "summary.json").write_text(json.dumps(summary))
    return hh4b_coffea.load(folder)


def test_reading_and_writing_changes_no_key_and_no_value(full):
    assert json.dumps(Summary.read(full.summary).to_json()) == json.dumps(full.summary)


@pytest.mark.parametrize("version", [1, 2, 3])
def test_a_result_has_the_summary_as_it_was_stored(version, tmp_path):
    folder, summary = stored_copy(version, tmp_path)
    result = hh4b_coffea.load(folder)
    assert result.figures
    assert result.summary == summary


def test_unknown_keys_are_ignored(tmp_path):
    folder, summary = stored_copy(3, tmp_path)
    figures = hh4b_coffea.load(folder).figures
    config = summary["config"]
    config["style"] = {}
    fit = summary["fit"]["fvt"]
    for entry in (
        summary,
        config,
        config["style"],
        config["selection"],
        fit,
        fit["ranking"][0],
        summary["limits"]["fvt"],
    ):
        entry["of_a_later_release"] = {"a": [1]}
    assert loaded_with(folder, summary).figures == figures


def test_an_unblinded_fit_of_format_1_gives_its_limits_and_pulls(tmp_path):
    folder, summary = stored_copy(1, tmp_path)
    best = {"mu": 0.1, "error": 1.0, "pulls": {"slope": [0.2, 0.9]}, "background": [5.0], "total_error": [1.0]}
    fit = {"variable": "m_hh", "edges": [0, 1], "normalisation_floats": True, "nuisances": ["slope"], "best_fit": best}
    summary |= {"fit": {"fvt": fit}, "limits": {"fvt": {"expected": [1, 2, 3, 4, 5], "observed": 2.5}}}
    assert {"limits", "pulls_fvt"} < set(loaded_with(folder, summary).figures)


def test_a_damaged_summary_is_named(tmp_path):
    folder, summary = stored_copy(3, tmp_path)
    del summary["fit"]["fvt"]["variable"]
    with pytest.raises(hh4b_coffea.UserError, match=r"At fit\.fvt\.variable"):
        loaded_with(folder, summary)
