"""Two-tag events are called so wherever a reader looks."""

import json
import re
import shutil

import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.text import Text

import hh4b_coffea
from hh4b_coffea.cli import main
from hh4b_coffea.config.wording import TagWording
from hh4b_coffea.report.page import templates
from hh4b_coffea.summary.titles import Titles
from tests.support.ntuples import QUICK, ROOT, write_config

OF_THREE_TAGS = re.compile(r"\b3b\b|three[- ]tag", re.IGNORECASE)
TWO_TAGS = TagWording(low_tags=2)


def test_words_change_but_keys_and_paths_do_not():
    text = "Three-tag events (3b) have three tags. The 4b/3b ratio needs three-tag events, or 3b."
    assert TWO_TAGS.reword(text) == "Two-tag events (2b) have two tags. The 4b/2b ratio needs two-tag events, or 2b."
    assert TagWording(low_tags=3).reword(text) == text
    untouched = "three_tag: 3b.root, 3b/a.root, skims/3b, data_3b, run-3b, three-tag.root, a3b4"
    assert TWO_TAGS.reword(untouched) == untouched


def test_a_users_name_is_never_reworded():
    keys = "three_tag", "scaled", "zz_three_tag", "3b", "3b_three_tag"
    assert [Titles(TWO_TAGS)[key] for key in keys] == ["2b data", "Scaled 2b", "2b zz", "3b", "2b 3b"]


def test_no_template_is_left_with_three_tags():
    environment = templates(Titles(TWO_TAGS))
    for name in environment.list_templates(["html"]):
        source, *_ = environment.loader.get_source(environment, name)
        assert not OF_THREE_TAGS.findall(source), name


@pytest.mark.slow
def test_the_report_the_warnings_and_the_check(pair, files, tmp_path, no_plots, capsys):
    samples = pair | {"signal": {"files": [files["signal"]], "scale": 0.02}}
    keys = QUICK | {"samples": samples, "methods": ["fvt"], "selection": {"low_tags": 2}, "label": "Not 3b"}
    keys["uncertainty"] = {"replicas": 0, "extrapolation": False}
    config = str(write_config(tmp_path / "config.yaml", **keys))
    assert main(["check", config]) == 0
    assert main(["run", config, "--out", str(tmp_path / "out"), "--executor", "iterative"]) == 0
    printed = capsys.readouterr().out
    assert "has two tags" in printed
    assert "has no two-tag events" in printed
    assert not OF_THREE_TAGS.findall(printed)

    page = (tmp_path / "out" / "report.html").read_text("utf-8")
    for words in ("Scaled 2b", "2b data", "predicted from two-tag events", "Not 3b"):
        assert words in page
    assert not OF_THREE_TAGS.findall(page.replace("Not 3b", ""))

    result = hh4b_coffea.load(tmp_path / "out")
    assert np.sum(result.histograms["m_hh"]["three_tag", "SR", :].values()) > 0
    assert "2b data" in words_on(result, "mass_plane_three_tag")


def words_on(result, name):
    figure = result.plot(name)
    pyplot.close(figure)
    return {text.get_text() for text in figure.findobj(Text)}


def test_a_stored_folder_is_redrawn_with_two_tags(tmp_path):
    folder = shutil.copytree(ROOT / "tests" / "stored" / "format_3", tmp_path / "stored")
    summary = json.loads((folder / "summary.json").read_text())
    summary["config"]["selection"]["low_tags"] = 2
    (folder / "summary.json").write_text(json.dumps(summary))
    assert "Scaled 2b" in words_on(hh4b_coffea.load(folder), "m_hh_SR_methods")
