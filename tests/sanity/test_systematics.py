"""Systematics that cannot be what was meant, those of some years, and branches that move with the jets."""

import json
import re

import numpy as np
import pyhf.writexml
import pytest
import uproot

from hh4b_coffea import UserError
from hh4b_coffea.analysis.fit.names import parameter_names
from hh4b_coffea.cli import main
from tests.support.ntuples import hh4bsim, selected, toy_events, write_config, write_tree

SIZE = 1500


def simulated(seed):
    (jets, weight), rng = toy_events("signal", SIZE, seed), np.random.default_rng(seed)
    pt, sf, error = jets[..., 0], rng.normal(1, 0.1, SIZE), rng.uniform(0.05, 0.1, SIZE)
    weights = {"sf": sf, "sf_up": sf * (1 + error), "sf_down": sf * (1 - error), "up": 1 + error, "down": 1 - error}
    weights |= {"error": error, "one": 1 + 0 * sf, "huge": 9 + 0 * sf, "low": 0.97 + 0 * sf, "lower": 0.95 + 0 * sf}
    scales = {"pt_up": 1.02, "pt_down": 0.98, "pt_more": 1.04, "pt_mev": 1000}
    varied = {name: pt * np.float32(scale) for name, scale in scales.items()} | {"factor": 1.02 + 0 * pt}
    sums = {f"HT{end}": scale * pt.sum(axis=1) for end, scale in (("", 1), ("_up", 1.02), ("_down", 0.98))}
    return hh4bsim(jets, weight) | weights | varied | sums


@pytest.fixture(scope="module")
def samples(tmp_path_factory):
    folder = tmp_path_factory.mktemp("systematics")
    for seed, year in enumerate((2017, 2018)):
        for name in ("three_tag", "four_tag"):
            jets, weight = toy_events(name, 2000, 10 * seed + len(name))
            write_tree(folder / f"{name}_{year}.root", hh4bsim(jets, weight) | {"HT": jets[..., 0].sum(axis=1)}, "Tree")
        made = simulated(seed)
        extra = {"old_up": made["up"], "old_down": made["down"], "old_pt": made["pt_up"]} if year == 2017 else {}
        write_tree(folder / f"signal_{year}.root", made | extra, "Tree")
    return {name: {"files": str(folder / f"{name}_{{year}}.root")} for name in ("three_tag", "four_tag", "signal")}


YEARS = {"years": {2017: {}, 2018: {}}}
IN_HT = {"histograms": {"ht": {"branch": "HT", "range": [200, 900]}}, "fit": {"variable": "ht", "bins": 4}}
JES = {"up": "pt_up", "down": "pt_down"}
MOVING_HT = JES | {"branches": {"HT": {"up": "HT_up", "down": "HT_down"}}}


def weight(up, down, nominal=None):
    return {"weight": {"up": up, "down": down, "nominal": nominal}}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("systematic", "words"),
    [
        ({"rate": [0.23, 0.06]}, "given as factors"),
        ({"rate": 2.5}, "given as factors"),
        ({"rate": [1.23, 1.06]}, "one side of 1"),
        (weight("error", "error"), "must be factors"),
        (weight("huge", "down"), r"\+800.0% up"),
        (weight("sf_up", "sf_down"), "name that as its nominal"),
        (weight("low", "lower"), "name that as its nominal"),
        (weight("up", "down", "sf"), "nominal"),
        (weight("one", "one"), "changes no event"),
        ({"jet_pt": {"up": "factor", "down": "factor"}}, "next to no event"),
        ({"jet_pt": {"up": "pt_mev", "down": "pt_down"}}, "next to no event"),
        ({"jet_pt": {"up": "pt_more", "down": "pt_up"}}, "do not lie about the nominal"),
    ],
)
def test_a_systematic_that_cannot_be_meant(systematic, words, samples):
    (warning,) = selected(samples, systematics={"odd": systematic}, **YEARS).warnings
    assert re.search(f"^The systematic odd .*{words}", warning)


def test_sound_systematics_give_no_warning(samples):
    sound = [
        {"rate": 1.5},
        {"rate": [0.77, 1.06]},
        {"rate": [1, 1.1]},
        {"jet_pt": JES},
        weight("sf_up", "sf_down", "sf"),
    ]
    sound += [weight("up", "down"), weight("down", "up"), weight("up", "one"), weight("down", "down")]
    assert selected(samples, systematics={f"s{k}": one for k, one in enumerate(sound)}, **YEARS).warnings == []


@pytest.mark.slow
def test_a_branch_moves_with_the_jets_or_the_run_says_so(samples):
    for keys in (IN_HT, {"fit": {"categories": {"hard": {"HT": {"min": 400}}}}}):
        (warning,) = selected(samples, systematics={"jes": {"jet_pt": JES}}, **keys, **YEARS).warnings
        assert "jes cannot move the branch HT" in warning
    found = selected(samples, systematics={"jes": {"jet_pt": MOVING_HT}}, **IN_HT, **YEARS)
    assert found.warnings == []
    for side in found.signal.varied["jes"]:
        np.testing.assert_allclose(side.values["ht"], side.jets[..., 0].sum(axis=1), rtol=1e-5)
    with pytest.raises(UserError, match=r'reads no "HT"'):
        selected(samples, systematics={"jes": {"jet_pt": MOVING_HT}}, **YEARS)


def test_a_flag_moves_with_the_jets(tmp_path):
    made = simulated(0)
    made |= {f"hard{end}": made[f"HT{end}"] > 400 for end in ("", "_up", "_down")}
    path, moved = write_tree(tmp_path / "a.root", made, "Tree"), {"hard": {"up": "hard_up", "down": "hard_down"}}
    keys = {"filters": {"flags": "hard"}, "systematics": {"jes": {"jet_pt": JES | {"branches": moved}}}}
    for side in selected(dict.fromkeys(("three_tag", "four_tag", "signal"), path), **keys).signal.varied["jes"]:
        assert 400 < side.jets[..., 0].sum(axis=1).min() < 403


def test_a_missing_branch_points_to_the_years(samples):
    with pytest.raises(UserError, match=r"signal of 2018.*systematics\.old\.years"):
        selected(samples, systematics={"old": weight("old_up", "old_down")}, **YEARS)
    with pytest.raises(UserError, match=r'old\.years: "2016" is not among'):
        selected(samples, systematics={"old": {"rate": 1.1, "years": [2016]}}, **YEARS)


SYSTEMATICS = {
    "old": weight("old_up", "old_down") | {"years": [2017]},
    "old_jes": {"jet_pt": {"up": "old_pt", "down": "pt_down"}, "years": 2017, "correlated": False},
    "lumi": {"rate": 1.025, "years": [2018]},
    "wild": weight("huge", "down"),
}


def test_a_run_keeps_each_systematic_to_its_years_and_shows_what_it_does(samples, run, tmp_path):
    keys = {
        "methods": "fvt",
        "fit": {"variable": "m_hh", "bins": 4},
        "uncertainty": {"replicas": 0, "extrapolation": False},
    }
    result = run(samples, systematics=SYSTEMATICS, **keys, **YEARS)
    space = json.loads((result.path / "fit/fvt/workspace.json").read_text())
    names = [
        {one["name"] for sample in channel["samples"] for one in sample["modifiers"]} for channel in space["channels"]
    ]
    assert [own & {"old", "old_jes_2017", "old_jes_2018", "lumi_2"} for own in names] == [
        {"old", "old_jes_2017"},
        {"lumi_2"},
    ]
    pyhf.writexml.writexml(space, tmp_path, tmp_path, "fit")
    assert any('OverallSys Name="lumi_2"' in path.read_text() for path in tmp_path.glob("*.xml"))

    with uproot.open(
        result.path / result.summary["weight_files"]["signal"][samples["signal"]["files"].format(year=2017)]
    ) as file:
        friend = file["weights"].arrays(library="np")
    factor = np.average(simulated(0)["up"], weights=friend["w_sample"] * (friend["region"] == 1))
    (change,) = result.summary["systematics"]["old"]["yields"]
    assert change == {
        "process": "signal",
        "year": "2017",
        "up": pytest.approx(factor),
        "down": pytest.approx(2 - factor),
    }
    page = (result.path / "report.html").read_text()
    assert f"−{factor - 1:.1%} / +{factor - 1:.1%}" in page
    assert "lumi is called lumi_2" in page
    assert {one["parameter"] for one in result.summary["fit"]["fvt"]["clipped"]} == {"wild"}
    assert any("wild changes the signal by more than a factor of 5" in one for one in result.summary["warnings"])


@pytest.mark.slow
def test_check_shows_each_effect_and_warns(samples, tmp_path, capsys):
    config = write_config(tmp_path / "config.yaml", samples=samples, systematics=SYSTEMATICS, methods=[], **YEARS)
    assert main(["check", str(config)]) == 0
    shown = capsys.readouterr().out
    assert "Effect of lumi on the SR's yield, in the events tried:\n  signal of 2018: −2.4% down, +2.5% up\n" in shown
    assert "Warning: The systematic wild" in shown


def test_no_parameter_has_a_name_that_pyhf_or_combine_would_misread():
    names = parameter_names(["Lumi", "jes", "jes_In", "prop_binSR_bin0", "THU_HH", "alpha_s", "lumi_13TeV"], [])
    assert names == ["Lumi_2", "jes", "own_jes_In_2", "own_prop_binSR_bin0_2", "THU_HH_2", "alpha_s", "lumi_13TeV"]
