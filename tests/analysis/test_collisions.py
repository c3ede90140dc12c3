"""Whole runs on the collision toy, whose multijet ratio and top-quark content are known."""

import json
import shutil

import numpy as np
import pyhf
import pytest
import uproot

import hh4b_coffea
from hh4b_coffea import UserError, toy
from hh4b_coffea.config.selection import Selection
from hh4b_coffea.outputs import writing
from hh4b_coffea.selection import thinning
from hh4b_coffea.selection.regions import SR, MassRegions
from hh4b_coffea.toy.events import join
from tests.support.ntuples import friends

pytestmark = pytest.mark.slow

METHODS = ("fvt", "ot_fvt", "ot_knn")
BTAG = {"btag": {"branch": "Jet_btagDeepFlavB", "threshold": 0.6, "loose": 0.3}}


def write_data(folder, events):
    for year, own in events.items():
        toy.write_data(folder / f"data_{year}.root", own, year, np.random.default_rng(year))
    return str(folder / "data_{year}.root")


@pytest.fixture(scope="module")
def data():
    return {year: toy.data(year, np.random.default_rng(year), scale=0.6) for year in toy.YEARS}


@pytest.fixture(scope="module")
def config(data, tmp_path_factory):
    folder, rng, simulated = tmp_path_factory.mktemp("collisions"), np.random.default_rng(0), {}
    for year in toy.YEARS:
        for name, made in (("ttbar", toy.simulated_ttbar(12_000, rng)), ("signal", toy.higgs_pairs(1500, 1, rng))):
            toy.write_simulation(folder / f"{name}_{year}.root", made, year, rng)
            simulated[name] = {"files": str(folder / f"{name}_{{year}}.root"), "cross_section": made.cross_section}
    return {
        "years": {year: {"luminosity": 0.6 * one.luminosity} for year, one in toy.YEARS.items()},
        "samples": {"data": write_data(folder, data)} | simulated,
        "input": BTAG,
        "network": {"folds": 2, "members": 1},
        "uncertainty": {"replicas": 6},
        "validation": {"centres": [[85, 85], [165, 165]]},
        "closure": False,
    }


@pytest.fixture(scope="module")
def result(config, tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(writing, "to_draw", lambda plots, patterns: [])
        return hh4b_coffea.run(config, tmp_path_factory.mktemp("out") / "out", executor="iterative", quiet=True)


@pytest.fixture(scope="module")
def known(data, result):
    """The data's friend trees, their events, and each event's true multijet weight."""
    found, events = friends(result, "data"), join(list(data.values()))
    ratio = np.concatenate([toy.four_tag_ratio(one.jets, one.others, year) for year, one in data.items()])
    return found, events, ratio * (events.origin == toy.MULTIJET) * (events.tags == 3)


@pytest.mark.parametrize("method", METHODS)
def test_every_method_predicts_the_multijet_events_and_their_jet_count(method, known, result):
    found, events, true = known
    sr, others = found["region"] == SR, (events.others[..., 0] > 0).sum(axis=1)
    weight = found[f"w_{method}"]
    assert weight.min() >= 0
    assert weight[sr].sum() == pytest.approx(result.summary["yields"][method])
    assert weight[sr].sum() == pytest.approx(true[sr].sum(), rel=0.06)
    ours, right, scaled = (np.average(others[sr], weights=w[sr]) for w in (weight, true, found["w_scaled"]))
    assert abs(ours - right) < 0.5 * abs(scaled - right)
    replicas = found[f"replicas_{method}"][sr].sum(axis=0)
    assert replicas.mean() == pytest.approx(weight[sr].sum(), rel=0.05)
    assert 0.005 < replicas.std() / replicas.mean() < 0.06


def test_top_quarks_are_taken_out_and_added_back(known, result):
    (found, events, _), top = known, friends(result, "ttbar")
    three = (found["region"] == SR) & (found["tags"] == 3)
    simulated = {tags: top["w_sample"][(top["region"] == SR) & (top["tags"] == tags)].sum() for tags in (3, 4)}
    assert (1 - found["multijet"][three]).sum() == pytest.approx(simulated[3])
    is_top = events.origin == toy.TTBAR
    assert found["multijet"][three & is_top].mean() < found["multijet"][three & ~is_top].mean() - 0.2
    assert result.summary["yields"]["ttbar"] == pytest.approx(simulated[4])
    space = pyhf.Workspace(json.loads((result.path / "fit" / "fvt" / "workspace.json").read_text()))
    expected = sum(
        np.bincount(one["fit_bin"] + 1, one[weight] * (one["tags"] == tags), 1 + sum(space.channel_nbins.values()))[1:]
        for one, weight, tags in ((found, "w_fvt", 3), (top, "w_sample", 4))
    )
    assert space.channels == ["SR_2017", "SR_2018"]
    np.testing.assert_allclose(space.data(space.model(), include_auxdata=False), expected)
    assert ((found["fit_bin"] >= 0) == (found["region"] == SR)).all()


def test_histograms_of_the_years_add_up(result):
    years = hh4b_coffea.load(result.path).by_year
    for name, whole in result.histograms.items():
        np.testing.assert_allclose((years["2017"][name] + years["2018"][name]).values(True), whole.values(True))
    for year, summary in result.summary["years"].items():
        assert years[year]["n_jets"]["fvt", "SR", :].sum(flow=True).value == pytest.approx(summary["yields"]["fvt"])
    with uproot.open(result.path / "histograms.root") as file:
        assert "years/2017/m_hh/CR/four_tag" in file
        assert "years/2017/m_hh/SR/four_tag" not in file


def test_validation_regions_count_the_right_events_and_pass(known, config, run):
    found, events, _ = known
    samples = {name: one for name, one in config["samples"].items() if name != "signal"}
    quick = {"samples": samples, "methods": "fvt", "validation": {}, "uncertainty": {"replicas": 2}}
    summary = run(**config | quick).summary
    ring, *moved = summary["validation"]["regions"]
    assert (ring["name"], summary["recommended"], summary["validation"]["verdict"]) == ("ring", "fvt", "passed")
    assert len(moved) >= 4
    # With a wider SR, the friend trees give the masses of every event.
    wide = {
        "selection": {"cr_radius": 500},
        "methods": [],
        "out": "wide",
        "samples": {"data": config["samples"]["data"]},
    }
    everywhere = friends(run(**config | wide), "data")
    for region in moved:
        lead, subl = (
            everywhere[name] - centre + 125 for name, centre in zip(("m_lead", "m_subl"), region["centre"], strict=True)
        )
        inside = (MassRegions.of(Selection()).codes(np.maximum(lead, 1), np.maximum(subl, 1)) == SR) & (
            everywhere["region"] > 0
        )
        assert not (found["region"][inside] == SR).any()
        on_a_peak = MassRegions.of(Selection()).peaks.holds(everywhere["m_lead"], everywhere["m_subl"])
        four_tag = inside & ~on_a_peak & (events.tags == 4)
        tops = (four_tag & (events.origin == toy.TTBAR)).sum()
        assert region["observed"] == pytest.approx(four_tag.sum() - tops, abs=4 * np.sqrt(tops + 1))
        assert abs(region["excess"]["fvt"]["yield"][0]) < 3.5 * region["excess"]["fvt"]["yield"][1]


def test_nothing_depends_on_the_four_tag_sr_or_counts_the_rest(result, known, config, run, tmp_path):
    shutil.copytree(result.path, tmp_path / "out")
    seen = run(**config | {"blind": False})
    # Every stage of the models is found stored, and so had the very same inputs.
    assert {name.split("/")[0] for name in seen.summary["stages"]["computed"]} == {
        "selection",
        "fvt_scores",
        "svb_scores",
        "fit",
    }
    blind, unblinded = known[0], friends(seen, "data")
    for name in (*(f"w_{method}" for method in METHODS), "replicas_ot_knn"):
        np.testing.assert_array_equal(unblinded[name], blind[name])
    assert seen.summary["validation"] == result.summary["validation"]
    hidden = (unblinded["tags"] == 4) & (blind["region"] == 0)
    assert all(len(np.unique(values[hidden], axis=0)) == 1 for values in blind.values())
    assert unblinded["sideband"][hidden].any()
    assert blind["sideband"][(blind["tags"] == 3) & (blind["region"] == 0)].any()


def test_the_sideband_is_learnt_from_by_fvt_alone(config, run, known, monkeypatch):
    quick = config | {"uncertainty": {"replicas": 0}, "samples": {"data": config["samples"]["data"]}}
    wide, narrow = (friends(run(**quick | {"selection": {"sideband_radius": r}}), "data") for r in (70, 0))
    for name in ("w_scaled", "w_ot_knn"):
        np.testing.assert_array_equal(narrow[name], wide[name])
    true = known[2]
    chosen = (wide["region"] == SR) & (true > 0)
    assert np.log(wide["w_fvt"][chosen] / true[chosen]).std() < np.log(narrow["w_fvt"][chosen] / true[chosen]).std()
    monkeypatch.setattr(thinning, "MOST_OUTSIDE", 15_000)
    thinned = friends(run(**quick | {"methods": "fvt"}), "data")
    assert thinned["w_fvt"][chosen].sum() == pytest.approx(wide["w_fvt"][chosen].sum(), rel=0.03)
    assert not np.array_equal(thinned["w_fvt"], wide["w_fvt"])
    for name in ("sideband", "region", "m_hh"):
        np.testing.assert_array_equal(thinned[name], wide[name])


def test_files_skimmed_differently_are_noticed(config, data, result, run, tmp_path):
    assert "skimmed" not in " ".join(result.summary["warnings"])
    quick = config | {"uncertainty": {"replicas": 0}, "samples": {"data": config["samples"]["data"]}}
    near = friends(run(**quick | {"selection": {"cr_radius": 45}, "methods": [], "blind": False}), "data")["region"] > 0
    parts = np.split(near, [len(data[2017])])
    skimmed = {year: one[(one.tags == 3) | keep] for (year, one), keep in zip(data.items(), parts, strict=True)}
    summary = run(**quick | {"samples": {"data": write_data(tmp_path, skimmed)}, "methods": "fvt"}).summary
    assert sum("skimmed differently" in warning for warning in summary["warnings"]) == 2
    assert summary["yields"]["fvt"] == pytest.approx(
        result.summary["yields"]["fvt"] + result.summary["yields"]["ttbar"], rel=0.06
    )


def test_a_stored_classifier_scores_with_the_whole_event_or_with_four_jets(known, result, data):
    found, events, _ = known
    chosen = (found["region"] > 0) & (found["tags"] == 3) & (np.arange(len(events)) < len(data[2017]))
    jets, in_cr = events.jets[chosen].astype(np.float32), found["region"][chosen] == 2
    for name in ("fvt", "svb"):
        model = hh4b_coffea.StoredClassifier(result.path / "models" / f"{name}.npz")
        np.testing.assert_allclose(
            model.score(jets, in_cr, others=events.others[chosen], year=2017), found[name][chosen], atol=1e-3
        )
        assert np.corrcoef(model.score(jets, in_cr), found[name][chosen])[0, 1] > 0.5
    with pytest.raises(ValueError, match="year must be one of 2017, 2018"):
        model.score(jets, others=events.others[chosen])
    sr = (found["region"] == SR) & (found["tags"] == 3)
    score = hh4b_coffea.StoredClassifier(result.path / "models" / "fvt.npz").score(events.jets[sr])
    assert found["multijet"][sr] @ (score / (1 - score)) == pytest.approx(result.summary["yields"]["fvt"], rel=0.04)


def test_top_quarks_are_taken_out_of_the_svb_tail(known, result):
    found, events, _ = known
    three = (found["region"] == SR) & (found["tags"] == 3)
    is_top = events.origin == toy.TTBAR
    for share in (0.3, 0.1, 0.03):
        tail = three & (found["svb"] > np.quantile(found["svb"][three], 1 - share))
        tops, taken = (tail & is_top).sum(), (1 - found["multijet"][tail]).sum()
        assert taken == pytest.approx(tops, abs=2.5 * np.sqrt(tops))
    # The other end holds more than its even share, which a subtraction that knew no shapes would take.
    rest = three & (found["svb"] < np.median(found["svb"][three]))
    assert (1 - found["multijet"][rest]).sum() == pytest.approx((rest & is_top).sum(), rel=0.06)
    assert (rest & is_top).sum() > 1.1 * is_top[three].mean() * rest.sum()


def test_mistakes(config, run):
    with pytest.raises(UserError, match=r"validation.centres: a region about \(150, 130\) would touch the SR"):
        run(**config | {"validation": {"centres": [[150, 130]]}})
    plain = {name: one for name, one in config["samples"].items() if name != "ttbar"}
    with pytest.raises(UserError, match=r"validation.centres: about \(900, 900\).*no events"):
        run(**config | {"validation": {"centres": [[900, 900]]}, "samples": plain})
    with pytest.raises(UserError, match=r"ttbar of 2017 has a three-tag yield .* cross_section"):
        run(**config | {"methods": [], "samples": plain | {"ttbar": config["samples"]["ttbar"] | {"scale": 1000}}})
