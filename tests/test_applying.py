"""A two-year run's model, used again: by ``hh4b apply``, in Python, and by the example programs."""

import json
import runpy
import sys

import numpy as np
import pytest
import uproot
from sklearn.linear_model import LogisticRegression

import hh4b_coffea
from hh4b_coffea import toy
from hh4b_coffea.cli import main
from hh4b_coffea.outputs import writing
from hh4b_coffea.toy import demo
from tests.support.ntuples import QUICK, ROOT, write_config

pytestmark = pytest.mark.slow
SHARE = 0.1
METHODS = ["scaled", "fvt", "ot_fvt", "ot_knn"]


def write_data(path, year, seed):
    rng = np.random.default_rng([seed, year])
    toy.write_data(path, toy.data(year, rng, scale=SHARE), year, rng)


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    """The tutorial's run, at a tenth of its size and with one signal."""
    folder = tmp_path_factory.mktemp("two_years")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(writing, "to_draw", lambda plots, patterns: [])
        patch.setattr(demo, "TTBAR_EVENTS", 6000)
        for year in toy.YEARS:
            write_data(folder / f"data_{year}.root", year, seed=0)
            demo._ttbar(year, folder / f"ttbar_{year}.root", np.random.default_rng(year))
            demo._signal(1, 2000, year, folder / f"hh_{year}.root", np.random.default_rng(year))
        config = QUICK | {
            "years": {year: {"luminosity": SHARE * detector.luminosity} for year, detector in toy.YEARS.items()},
            "input": {"btag": {"branch": "Jet_btagDeepFlavB", "threshold": 0.6, "loose": 0.3}},
            "samples": {
                "data": "data_{year}.root",
                "ttbar": {"files": "ttbar_{year}.root", "cross_section": 380000},
                "signal": {"files": "hh_{year}.root", "cross_section": 10.53},
            },
            "uncertainty": {"replicas": 2, "extrapolation": False},
            "fit": {"bins": 3, "min_effective_events": 5},
        }
        path = write_config(folder / "analysis.yaml", **config)
        return hh4b_coffea.run(path, folder / "results", executor="iterative", quiet=True)


def apply(result, file, out, *options):
    """The summary and the one friend tree that the command writes."""
    assert main(["apply", *map(str, [result.path, file, "--year", 2018, "--out", out, *options])]) == 0
    summary = json.loads((out / "summary.json").read_text())
    (friend,) = summary["weight_files"]["data"].values()
    return summary, uproot.open(out / friend)["weights"].arrays(library="np")


def test_the_runs_own_file_gets_the_runs_friend_tree(result, tmp_path):
    file = result.path.parent / "data_2018.root"
    summary, applied = apply(result, file, tmp_path / "out", "--executor", "iterative")
    own = uproot.open(result.path / result.summary["weight_files"]["data"][str(file)])["weights"].arrays(library="np")
    assert set(applied) == set(own) >= {"svb", "fit_bin", "multijet", "w_ot_knn", "replicas_ot_fvt"}
    for branch in own:
        np.testing.assert_allclose(applied[branch], own[branch], rtol=1e-5, err_msg=branch)
    assert (summary["outside"], summary["warnings"], summary["missing"]) == (0, [], [])
    assert own["multijet"][own["w_fvt"] > 0].mean() < 0.98  # So the subtraction is under test.


def test_a_further_file_gets_a_like_yield_on_any_executor(result, tmp_path):
    write_data(tmp_path / "more.root", 2018, seed=1)
    summary, serial = apply(result, tmp_path / "more.root", tmp_path / "a", "--executor", "iterative")
    _, parallel = apply(result, tmp_path / "more.root", tmp_path / "b", "--executor", "futures", "--workers", 2)
    for branch in serial:
        np.testing.assert_array_equal(parallel[branch], serial[branch], err_msg=branch)
    own = result.summary["years"]["2018"]["yields"]
    assert summary["yields"] == pytest.approx({method: own[method] for method in METHODS}, rel=0.12)
    assert summary["warnings"] == []
    assert not (serial["tags"][serial["region"] == 1] == 4).any()  # It is as blind as the run.


def test_a_missing_year_or_a_runs_folder_is_refused(result, tmp_path, capsys):
    arguments = ["apply", str(result.path), str(result.path.parent / "data_2018.root")]
    assert main([*arguments, "--out", str(tmp_path / "out")]) == 2
    assert "--year must be one of the run's: 2017, 2018" in capsys.readouterr().err
    assert main([*arguments, "--year", "2018", "--out", str(result.path)]) == 2
    assert "holds the results of hh4b run" in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("name", ["apply_fvt.py", "friend_histogram.py", "own_runner.py"])
def test_the_example_programs(name, result, monkeypatch, capsys):
    folder = result.path.parent
    yields = result.summary["yields"]
    arguments, expected = {
        "apply_fvt.py": ([result.path, "Events", *folder.glob("data_*.root")], yields["fvt"]),
        "friend_histogram.py": ([result.path], yields["ot_fvt"]),
        "own_runner.py": (
            [folder / "analysis.yaml", "data:2018", "Events", folder / "data_2018.root"],
            result.summary["years"]["2018"]["events"]["three_tag"]["SR"],
        ),
    }[name]
    monkeypatch.setattr(sys, "argv", [name, *map(str, arguments)])
    runpy.run_path(str(ROOT / "processors" / name), run_name="__main__")
    assert float(capsys.readouterr().out.split("SR yield:")[1]) == pytest.approx(expected, abs=2e-3)


def test_a_plugins_method_is_kept_and_its_classifier_is_named_as_missing(run, pair, files, tmp_path, capsys):
    def by_the_hardest_jet(problem):
        return [events.weight * events.jets[:, 0, 0] / 200 for events in (problem.control, problem.target)]

    plugins = {"methods": {"mine": by_the_hardest_jet}, "fvt": lambda: LogisticRegression(C=0.01)}
    result = run(pair, plugins=plugins, methods=["fvt", "ot_fvt", "mine"])
    assert (result.model.methods, result.model.missing) == (["scaled", "ot_fvt", "mine"], ["fvt"])

    out = tmp_path / "applied"
    assert main(["apply", *map(str, [result.path, files["three_tag"], "--out", out, "--executor", "iterative"])]) == 0
    assert "The stored model lacks fvt" in capsys.readouterr().out
    yields = json.loads((out / "summary.json").read_text())["yields"]
    assert yields == pytest.approx({method: result.summary["yields"][method] for method in result.model.methods})
