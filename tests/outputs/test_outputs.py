import json
import re
import shutil

import numpy as np
import pytest
import uproot

import hh4b_coffea
from hh4b_coffea.analysis import histograms
from hh4b_coffea.selection.sample import Sample
from tests.support.ntuples import ROOT, friends, hh4bsim, nanoaod, write_tree

METHODS = ("scaled", "fvt", "ot_fvt", "ot_knn")


def root_contents(path):
    with uproot.open(path) as file:
        names = [name for name, kind in file.classnames(cycle=False).items() if kind == "TH1D"]
        return {
            name: [file[name].values(flow=True).tolist(), file[name].variances(flow=True).tolist()] for name in names
        }


def test_friend_trees_histograms_and_summary_agree(full, events):
    for sample, paths in full.summary["weight_files"].items():
        with uproot.open(full.path / next(iter(paths.values()))) as file:
            assert file.classnames(cycle=False) == {"weights": "TTree"}
            assert file["weights"].num_entries == len(events[sample][1]) == full.summary["events"][sample]["read"]
            assert {"region", "tags", "m_lead", "m_subl", "m_hh", "fvt", "svb", *(f"w_{m}" for m in METHODS)} <= set(
                file["weights"].keys()
            )
    three, stored = friends(full, "three_tag"), root_contents(full.path / "histograms.root")
    sr = three["region"] == 1
    assert full.histograms["m_hh"].axes.name == ("source", "region", "m_hh")
    for method in METHODS:
        weight = three[f"w_{method}"][sr]
        assert weight.sum() == pytest.approx(full.summary["yields"][method])
        assert three[f"replicas_{method}"].shape == (len(sr), 3)
        assert three[f"replicas_{method}"][sr].sum(axis=0) == pytest.approx(weight.sum(), rel=0.4)
        for name in ("m_hh", "svb"):
            edges = [-np.inf, *full.histograms[name].axes[name].edges, np.inf]
            expected = [np.histogram(three[name][sr], edges, weights=weight**power)[0] for power in (1, 2)]
            np.testing.assert_allclose(stored[f"{name}/SR/{method}"], expected, atol=1e-9)
            np.testing.assert_allclose(
                full.histograms[name][method, "SR", :].variances(flow=True), expected[1], atol=1e-9
            )
    assert {path.suffix for path in (full.path / "plots").glob("m_hh_SR.*")} == {".png", ".pdf"}


def test_a_score_of_one_is_not_overflow():
    one = np.ones(1)
    sample = Sample(one, one, one, one, np.zeros((1, 4, 4)), {"svb": one})
    filled = histograms.fill(histograms.Variable("svb", "", np.linspace(0, 1, 3)), {"signal": sample}, {})
    assert filled["signal", "SR", :].values().tolist() == [0, 1]


def test_a_blind_run_does_not_depend_on_the_four_tag_sr(full, full_config, events, run, tmp_path):
    jets, weight = events["four_tag"]
    seen = friends(run(full_config["samples"], out="seen", methods=[], blind=False), "four_tag")
    in_sr, blind = seen["region"] == 1, friends(full, "four_tag")
    assert in_sr.sum() > 100
    for values in blind.values():
        assert len(np.unique(values[seen["region"] != 2])) == 1
    assert full.summary["events"]["four_tag"]["SR"] is None
    assert not full.histograms["m_hh"]["four_tag", "SR", :].values(flow=True).any()
    for path in (full.path / ".hh4b").rglob("*.npz"):
        with np.load(path) as stage:
            assert not any(
                np.isin(seen["m_hh"][in_sr], stage[name]).any() for name in stage if stage[name].dtype == float
            )

    path = write_tree(tmp_path / "four_tag.root", hh4bsim(jets[~in_sr], weight[~in_sr]), "Tree")
    without = run(**full_config | {"samples": full_config["samples"] | {"four_tag": path}})
    for sample in full_config["samples"]:
        for name, values in friends(full, sample).items():
            np.testing.assert_array_equal(
                friends(without, sample)[name], values[~in_sr] if sample == "four_tag" else values
            )
    for name in ("histograms.root", "figures.root"):
        assert root_contents(without.path / name) == root_contents(full.path / name)
    for name in (f"fit/{method}/{file}" for method in METHODS[1:] for file in ("workspace.json", "datacard.txt")):
        assert (without.path / name).read_text() == (full.path / name).read_text()
    assert without.summary["limits"] == full.summary["limits"]


def test_no_model_or_uncertainty_reads_the_truth_or_the_sr_data(full, full_config, run):
    samples = {name: sample for name, sample in full_config["samples"].items() if name != "truth"}
    other = run(**full_config | {"samples": samples, "blind": False})
    for name, values in friends(full, "three_tag").items():
        np.testing.assert_array_equal(friends(other, "three_tag")[name], values)
    for method in METHODS[1:]:
        ours, theirs = (json.loads((r.path / "fit" / method / "workspace.json").read_text()) for r in (other, full))
        backgrounds = [
            [sample for sample in space["channels"][0]["samples"] if not sample["name"].startswith("signal")]
            for space in (ours, theirs)
        ]
        assert backgrounds[0] == backgrounds[1] != []  # The absorbed signal follows the data.
        observed = other.histograms["svb"]["four_tag", "SR", :].sum().value
        assert sum(ours["observations"][0]["data"]) == pytest.approx(observed)
        assert other.summary["limits"][method]["observed"] > 0
        assert (
            abs(other.summary["fit"][method]["best_fit"]["mu"]) < 3 * other.summary["fit"][method]["best_fit"]["error"]
        )
    closure = other.summary["closure"]
    assert closure["fvt"]["region"] == "CR"
    assert closure["fvt"]["caveat"] is None
    assert "has seen" in closure["ot_knn"]["caveat"]


def test_a_blind_run_clears_what_an_unblinded_one_left(events, run, tmp_path):
    path = write_tree(tmp_path / "data.root", nanoaod(*events["four_tag"], np.where(np.arange(1200) % 2, 3, 4)))
    settings = {"input": {"btag": {"branch": "Jet_btagDeepFlavB", "threshold": 0.6}}}
    seen = friends(run({"data": path}, blind=False, methods="fvt", **settings), "data")
    secret = (seen["region"] == 1) & (seen["tags"] == 4)
    result = run({"data": path}, methods=[], **settings)
    assert not friends(result, "data")["region"][secret].any()
    assert not (result.path / "models").exists()
    for stage in (result.path / ".hh4b").rglob("*.npz"):
        assert not any(
            value.tobytes() in stage.read_bytes() for name in ("m_hh", "fvt") for value in seen[name][secret][:5]
        )


def test_a_stored_classifier_gives_the_runs_scores(full, events):
    three, jets = friends(full, "three_tag"), events["three_tag"][0] * [1, 1, 1, 0]
    chosen = three["region"] > 0
    for name in ("fvt", "svb"):
        score = hh4b_coffea.StoredClassifier(full.path / "models" / f"{name}.npz").score(jets, three["region"] == 2)
        np.testing.assert_allclose(score[chosen], three[name][chosen], atol=1e-4)


def test_format_1_still_opens():
    """These files were written by release 0.1.0, and must never be regenerated."""
    result = hh4b_coffea.load(ROOT / "tests" / "stored" / "format_1")
    expected = json.loads((result.path / "expected.json").read_text())
    assert result.histograms["m_hh"]["fvt", "SR", :].sum(flow=True).value == pytest.approx(
        result.summary["yields"]["fvt"]
    )
    score = hh4b_coffea.StoredClassifier(result.path / "models" / "fvt.npz").score(expected["jets"])
    np.testing.assert_allclose(score, expected["score"], atol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("version", [2, 3])
def test_later_formats_still_open(version):
    """These files were written by releases 0.2.0 and 0.3.0, and must never be regenerated."""
    result = hh4b_coffea.load(ROOT / "tests" / "stored" / f"format_{version}")
    expected = json.loads((result.path / "expected.json").read_text())
    for filled, summary in (
        (result.histograms, result.summary),
        (result.by_year["2018"], result.summary["years"]["2018"]),
    ):
        assert filled["m_hh"]["fvt", "SR", :].sum(flow=True).value == pytest.approx(summary["yields"]["fvt"])
    for name in ("fvt", "svb"):
        model = hh4b_coffea.StoredClassifier(result.path / "models" / f"{name}.npz")
        whole = model.score(expected["jets"], others=expected["others"], year=2018)
        np.testing.assert_allclose([whole, model.score(expected["jets"])], expected[name], atol=1e-5)


def test_a_newer_format_or_no_run_is_named(full, tmp_path):
    with pytest.raises(hh4b_coffea.UserError, match="no finished run"):
        hh4b_coffea.load(tmp_path)
    shutil.copy(full.path / "histograms.root", tmp_path)
    (tmp_path / "summary.json").write_text(json.dumps(full.summary | {"format_version": 99}))
    with pytest.raises(hh4b_coffea.UserError, match=re.escape("format version 99")):
        hh4b_coffea.load(tmp_path)
