"""A user's own methods and classifiers, and how their code reaches the workers."""

import shutil
import sys

import numpy as np
import pytest
from distributed import LocalCluster
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import hh4b_coffea
from hh4b_coffea import UserError, toy
from hh4b_coffea.background import estimate
from hh4b_coffea.config.loading import load_config
from hh4b_coffea.outputs import writing
from hh4b_coffea.plugins import importing, plugin
from tests.support.clusters import LOCAL
from tests.support.ntuples import QUICK, friends, selected, write_config

ANALYSIS = """
from functools import cache
from pathlib import Path

import numpy as np

@cache
def factor():
    return float((Path(__file__).parent / "data" / "factor.txt").read_text())

def calibrate(events):
    return {"weight": factor() * events.weight}

def classifier():
    from tools.layers import Small
    return Small()
"""
LAYERS = """
import torch

class Small(torch.nn.Sequential):
    def __init__(self):
        super().__init__(torch.nn.LazyLinear(4), torch.nn.Dropout(0.1), torch.nn.Tanh(), torch.nn.Linear(4, 1))
"""
METHOD = """
import numpy as np
from noise import SIZE

def noisy(problem):
    ratio = problem.four_tag.weight.sum() / problem.control.weight.sum()
    return [one.weight * ratio * np.random.lognormal(0, SIZE, len(one)) for one in (problem.control, problem.target)]
"""


def scaled(problem):
    ratio = problem.four_tag.weight.sum() / problem.control.weight.sum()
    return ratio * problem.control.weight, ratio * problem.target.weight


@pytest.fixture(scope="module")
def bench(full_config, tmp_path_factory):
    """Our FvT again, as a user's method."""
    problems = []

    def again(problem):
        problems.append(problem)
        given = {"sideband": problem.sideband, "seed": problem.seed, "network": network, "workers": 1}
        model = estimate(problem.control, problem.four_tag, problem.target, ["fvt"], **given)["fvt"]
        problem.control.weight[:] = 0
        return model.control, model.target

    network = {"folds": 2, "members": 1}
    keys = {
        "plugins": {"methods": {"Again": again, "plain": scaled}},
        "methods": ["plain", "Again", "FvT"],
        "network": network,
    }
    with pytest.MonkeyPatch.context() as patch:
        # So that ours trains in a validation region as fully as the user's copy does.
        patch.setattr("hh4b_coffea.analysis.modelling.for_validation", lambda methods, config: methods)
        patch.setattr(
            writing,
            "to_draw",
            lambda plots, patterns: [plots[name] for name in ("m_hh_SR_methods", "closure", "validation_pulls")],
        )
        result = hh4b_coffea.run(
            full_config | keys | {"blind": False},
            tmp_path_factory.mktemp("bench") / "out",
            executor="iterative",
            quiet=True,
        )
    return result, problems


@pytest.mark.slow
def test_an_own_method_gets_all_that_ours_get(bench):
    result, summary, stored = bench[0], bench[0].summary, friends(bench[0], "three_tag")
    np.testing.assert_array_equal(stored["w_Again"], stored["w_fvt"])
    np.testing.assert_allclose(stored["w_plain"], stored["w_scaled"])
    np.testing.assert_allclose(stored["replicas_plain"], stored["replicas_scaled"], rtol=1e-6)
    assert summary["config"]["methods"] == ["fvt", "plain", "Again"]
    for key in ("yields", "limits", "fit", "closure", "signal_leak", "uncertainties"):
        assert {"Again", "plain"} <= set(summary[key])
    assert summary["closure"]["Again"]["auc"] == summary["closure"]["fvt"]["auc"] < summary["closure"]["plain"]["auc"]
    assert all(one["predicted"]["Again"] == one["predicted"]["fvt"] for one in summary["validation"]["regions"])
    assert summary["validation"]["methods"]["fvt"]["difference"] is None
    assert summary["validation"]["methods"]["plain"]["difference"]
    assert result.workspace("Again").channels == ["SR"]
    assert (result.path / "fit" / "Again" / "datacard.txt").exists()
    assert "Again differs from FvT by" in (result.path / "report.html").read_text()


@pytest.mark.slow
def test_an_own_method_is_never_given_a_four_tag_sr_event(bench, full_config):
    four_tag = selected(full_config["samples"], blind=False).four_tag
    hidden = set(four_tag.jets[four_tag.in_sr, 0, 1])
    assert hidden
    assert len(bench[1]) >= 1 + 3 + 1 + 2  # The nominal, replicas, the inner CR, and with and without the signal.
    for problem in bench[1]:
        for events in (*problem[:3], *(problem.sideband or ())):
            assert not hidden & set(events.jets[:, 0, 1])
            assert {"m_hh", "n_jets"} <= set(events.values)


def test_what_an_own_method_absorbs_is_what_its_formula_says(run, tmp_path):
    """Its transfer factor is a known function, times the CR's ratio of yields."""
    rng = np.random.default_rng(0)
    toy.write_data(tmp_path / "data.root", toy.data(2018, rng, scale=0.4), 2018, rng)
    toy.write_simulation(tmp_path / "signal.root", toy.higgs_pairs(1200, 1, rng), 2018, rng)

    def shape(events):
        return (events.jets[..., 0].sum(axis=1) / 300) ** 0.7 * (1 + 0.5 * (events.others[:, 0, 0] > 0))

    def method(problem):
        control, target = (one.weight * shape(one) for one in (problem.control, problem.target))
        return [one * problem.four_tag.weight.sum() / control.sum() for one in (control, target)]

    samples = {"data": tmp_path / "data.root", "signal": {"files": tmp_path / "signal.root", "cross_section": 10}}
    keys = {"input": {"btag": {"branch": "Jet_btagDeepFlavB", "threshold": 0.6}}, "luminosity": 24}
    own = {"plugins": {"methods": {"known": method}}, "methods": ["known"], "network": {"folds": 2, "members": 1}}
    summary = run(samples, **keys, **own, uncertainty={"replicas": 0, "extrapolation": False}).summary
    found = selected(samples, **keys)

    def total(sample, region, shaped=True):
        return (sample.weight * (shape(sample) if shaped else 1))[sample.region == region].sum()

    ratio = total(found.four_tag, 2, False) / total(found.three_tag, 2)
    rise = total(found.signal, 2, False) / total(found.four_tag, 2, False) - total(found.signal_three_tag, 2) / total(
        found.three_tag, 2
    )
    absorbed = summary["fit"]["known"]["absorbed"]["yields"]
    assert absorbed["three_tag"] == pytest.approx(ratio * total(found.signal_three_tag, 1), rel=0.02)
    assert absorbed["sideband"] == pytest.approx(rise * summary["yields"]["known"], rel=0.05)
    assert summary["recommended"] == "known"


@pytest.mark.parametrize(
    ("method", "message"),
    [
        (lambda problem: problem.target.weight, "must return control_weights, target_weights"),
        (lambda problem: (problem.target.weight, problem.control.weight), "control weights in a wrong shape"),
        (lambda problem: (problem.control.weight, problem.target.weight * np.nan), "target weights with NaN"),
        (lambda problem: (problem.control.weight, problem.target.weight - 1), "a negative weight"),
        (lambda problem: (problem.control.weight, problem.target.weight * 0), "only zeros"),
        (lambda problem: sys.exit(3), "SystemExit"),
    ],
)
def test_bad_weights_are_refused_by_the_methods_name(run, pair, method, message):
    with pytest.raises(UserError, match=rf"(?s)plugins\.methods\.mine \(.*{message}"):
        run(pair, plugins={"methods": {"mine": method}}, methods=["mine"])


def test_a_method_that_ignores_weights_is_warned_of(run, pair):
    plugins = {"methods": {"mine": lambda problem: (np.ones(len(problem.control)), np.ones(len(problem.target)))}}
    result = run(pair, plugins=plugins, methods=["mine"], uncertainty={"replicas": 2, "extrapolation": False})
    assert any("seems to ignore the weights" in warning for warning in result.summary["warnings"])


@pytest.mark.parametrize(
    ("plugins", "message"),
    [
        ({"columns": "calibrate"}, "must be file.py:function"),
        ({"columns": 3}, "must be file.py:function"),
        ({"columns": "gone.py:calibrate"}, "gone.py, which does not exist"),
        ({"columns": "no_such.module:calibrate"}, "cannot be found"),
        ({"columns": "json:calibrate"}, "names no function"),
        ({"columns": "json:loads", "files": "gone/*.json"}, "no file matches"),
        ({"methods": {"fvt": scaled}}, "reserved"),
        ({"methods": {"a/b": scaled}}, "must be a letter"),
        ({"fvt": lambda: "trees"}, "must return a scikit-learn estimator or a torch"),
        ({"fvt": lambda: __import__("torch").nn.LazyLinear(3)}, "wrong shape"),
    ],
)
def test_a_wrong_plugin_is_named(run, pair, plugins, message):
    with pytest.raises(UserError, match=message):
        run(pair, plugins=plugins, methods=["fvt"])


def test_an_estimator_is_calibrated_whatever_its_class_weights(run, full_config):
    def classifier():
        return make_pipeline(StandardScaler(), LogisticRegression(C=0.01, class_weight={0: 1, 1: 20}))

    keys = {"plugins": {"fvt": classifier, "svb": classifier}, "methods": ["fvt"], "uncertainty": {"replicas": 2}}
    result = run(full_config["samples"], **keys)
    stored, truth = friends(result, "three_tag"), selected(full_config["samples"]).three_tag
    in_cr, four_tag = stored["region"] == 2, friends(result, "four_tag")["w_sample"].sum()
    assert stored["w_fvt"][in_cr].sum() == pytest.approx(four_tag, rel=0.15)  # The sideband counts too.
    odds = (stored["w_fvt"] / np.where(stored["region"], stored["w_sample"], 1))[truth.entry]
    assert np.corrcoef(np.log(odds), np.log(toy.density_ratio(truth.jets)))[0, 1] > 0.7
    assert all(one["held_out_loss"] < one["constant_loss"] for one in result.summary["training"].values())
    assert result.summary["limits"]["fvt"]["expected"][2] > 0
    assert [path.name for path in (result.path / "models").iterdir()] == ["background.npz"]


@pytest.fixture
def analysis(tmp_path, pair):
    files = {
        "analysis.py": ANALYSIS,
        "tools/layers.py": LAYERS,
        "data/factor.txt": "1.0",
        "method.py": METHOD,
        "noise.py": "SIZE = 0.1",
    }
    for name, text in files.items():
        (path := tmp_path / "code" / name).parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text)
    plugins = {
        "columns": "analysis.py:calibrate",
        "fvt": "analysis:classifier",
        "methods": {"noisy": "method.py:noisy"},
        "files": "data/*.txt",
    }
    keys = {
        "samples": pair,
        "plugins": plugins,
        "methods": ["fvt", "noisy"],
        "uncertainty": {"replicas": 2, "extrapolation": False},
    }
    return write_config(tmp_path / "code" / "config.yaml", **QUICK | keys | {"chunk_size": 1000})


@pytest.mark.slow
def test_an_edit_redoes_what_depends_on_it(analysis, tmp_path, no_plots):
    def rerun(name="", old="", new=""):
        if name:
            (analysis.parent / name).write_text((analysis.parent / name).read_text().replace(old, new))
        summary = hh4b_coffea.run(analysis, tmp_path / "out", executor="iterative", quiet=True).summary
        return {name.partition("/")[0] for name in summary["stages"]["computed"]}, summary["yields"]

    _, first = rerun()
    assert rerun() == (set(), first)
    computed, yields = rerun("noise.py", "0.1", "0.5")
    assert (computed, yields["fvt"]) == ({"methods"}, first["fvt"])
    assert yields["noisy"] > 1.08 * first["noisy"]
    computed, yields = rerun("tools/layers.py", "0.1", "0.2")
    assert "fvt" in computed
    assert "methods" not in computed
    assert yields["fvt"] != first["fvt"]
    assert rerun("data/factor.txt", "1.0", "2.0")[1]["scaled"] == pytest.approx(2 * first["scaled"])
    assert not {"analysis", "noise", "tools"} & set(sys.modules)
    shutil.rmtree(analysis.parent)
    assert hh4b_coffea.load(tmp_path / "out").plot("m_hh_SR_methods").axes


@pytest.mark.slow
def test_workers_that_lack_the_files_give_the_same_weights(analysis, tmp_path, no_plots, monkeypatch):
    expected = friends(hh4b_coffea.run(analysis, tmp_path / "here", executor="iterative", quiet=True), "three_tag")
    config, folder = load_config(analysis)
    given = config.model_dump(mode="json")["plugins"]
    assert given["columns"] == f"{folder}/analysis.py:calibrate"
    shutil.rmtree(folder)
    monkeypatch.setattr("hh4b_coffea.pipeline.load_config", lambda _: (config, folder))
    with LocalCluster(n_workers=1, threads_per_worker=2, **LOCAL) as cluster:
        found = friends(
            hh4b_coffea.run(analysis, tmp_path / "there", scheduler=cluster.scheduler_address, quiet=True), "three_tag"
        )
    for name in ("w_fvt", "w_noisy", "replicas_fvt", "replicas_noisy"):
        np.testing.assert_array_equal(found[name], expected[name])


def test_a_function_from_python_travels_with_its_modules_as_they_are(tmp_path, monkeypatch, pair):
    import pickle

    (tmp_path / "mine.py").write_text(
        "import theirs\n\ndef columns(events):\n    import late\n    return theirs.SIZE + late.SIZE\n"
    )
    for name in ("theirs", "late"):
        (tmp_path / f"{name}.py").write_text("SIZE = 1")
    with monkeypatch.context() as patch:
        patch.syspath_prepend(tmp_path)
        mine = __import__("mine")
        mine.theirs.SIZE = 10
        sent = pickle.dumps(load_config({"samples": pair, "plugins": {"columns": mine.columns}})[0].plugins.columns)
        del sys.modules["mine"], sys.modules["theirs"]
    shutil.rmtree(tmp_path)
    monkeypatch.setattr(plugin, "_MADE_HERE", {})
    monkeypatch.setattr(importing, "_importers", {})
    with pickle.loads(sent).running() as function:
        assert function(None) == 11
