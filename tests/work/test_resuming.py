"""Stored stages, and the output folder's guarantees."""

import errno
import os
import signal
import subprocess
import sys

import numpy as np
import pytest

import hh4b_coffea
from hh4b_coffea.outputs import writing
from hh4b_coffea.work.folder import claim
from tests.support.ntuples import QUICK, friends, hh4bsim, write_config, write_tree


def computed(result):
    return {name.split("/")[0] for name in result.summary["stages"]["computed"]}


def visible_files(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file() and ".hh4b" not in path.parts}


def test_a_change_redoes_exactly_what_depends_on_it(run, pair, events, tmp_path):
    four_tag = write_tree(tmp_path / "four.root", hh4bsim(*events["four_tag"]), "Tree")
    samples = pair | {"four_tag": four_tag}
    first = computed(run(samples))
    assert first == {"selection", "fvt", "reweighting", "coupling", "knn", "knn_own", "reach", "fvt_scores"}
    assert computed(run(samples, chunk_size=999, histograms={"m_hh": {"bins": 7}})) == set()
    assert computed(run(samples, knn={"k": 3})) == {"coupling"}  # The paper's formula has no reweighting.
    assert computed(run(samples, knn={"k": 5})) == set()
    assert computed(run(samples, knn={"radius": 2})) == {"knn"}
    assert computed(run(samples, knn={"radius": 2}, transport={"batches": 2})) == {"coupling"}
    settings = {"knn": {"radius": 2}, "transport": {"batches": 2}, "seed": 1}
    assert computed(run(samples, **settings)) == {"fvt", "fvt_scores"}
    stamp = four_tag.stat()
    write_tree(four_tag, hh4bsim(*(x[:900] for x in events["four_tag"])), "Tree")
    os.utime(four_tag, ns=(stamp.st_atime_ns, stamp.st_mtime_ns))
    result = run(samples, **settings)
    assert computed(result) == {"selection", "fvt", "fvt_scores", "knn"}
    assert result.summary["events"]["four_tag"]["read"] == 900
    (result.path / ".hh4b" / "stages" / "knn.npz").write_bytes(b"PK\x03\x04 damaged")
    assert computed(run(samples, **settings)) == {"knn"}


def test_a_new_binning_or_signal_redoes_no_background_work(run, full_config, files):
    run(**full_config)
    assert computed(run(**full_config | {"fit": {"bins": 3}})) == {"fit"}
    further = run(**full_config | {"fit": {"bins": 3}, "signals": {"other": files["truth"]}})
    assert {name for name in further.summary["stages"]["computed"] if not name.startswith("selection/")} == {
        "fvt_scores/other",
        "svb_scores/other",
        "fvt_scores/other_three_tag",
        "svb_scores/other_three_tag",
        "sideband/other",
        "fit/other",
    }


def test_a_killed_run_carries_on(full, pair, run, tmp_path):
    config = write_config(tmp_path / "c.yaml", **QUICK | {"samples": pair})
    command = [sys.executable, "-m", "hh4b_coffea", "run", config, "--out", tmp_path / "out", "--executor", "iterative"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        next(line for line in process.stderr if line.startswith("fvt: done"))
        process.send_signal(signal.SIGKILL)
    assert not visible_files(tmp_path / "out")
    result = run(pair)
    assert not computed(result) & {"selection", "fvt"}
    np.testing.assert_array_equal(friends(result, "three_tag")["w_ot_fvt"], friends(full, "three_tag")["w_ot_fvt"])


def test_a_full_disk_leaves_the_last_results_whole(run, pair, monkeypatch):
    result = run(pair, methods=[])
    (result.path / "weights" / "notes.txt").write_text("mine")
    before = visible_files(result.path)

    def no_space(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(writing, "render_report", no_space)
        with pytest.raises(OSError, match="No space"):
            run(pair, methods=[], selection={"jet_pt_min": 45})
    assert visible_files(result.path) == before
    run(pair, methods=[], selection={"jet_pt_min": 45})
    assert (result.path / "weights" / "notes.txt").read_text() == "mine"


def test_a_folder_in_use_or_not_ours_is_refused(run, pair, tmp_path):
    with claim(tmp_path / "out"), pytest.raises(hh4b_coffea.UserError, match="another run"):
        run(pair, methods=[])
    (tmp_path / "thesis").mkdir()
    (tmp_path / "thesis" / "summary.json").write_text("{}")
    with pytest.raises(hh4b_coffea.UserError, match="not an hh4b output folder"):
        run(pair, out="thesis", methods=[])
    assert [path.name for path in (tmp_path / "thesis").iterdir()] == ["summary.json"]


def test_inputs_are_left_as_they_were(run, pair, files):
    before = visible_files(files["three_tag"].parent)
    run(pair, methods=[])
    assert visible_files(files["three_tag"].parent) == before
