"""Mass scans, other signal regions, and signals that are fitted together."""

import copy
from itertools import product
from types import SimpleNamespace

import numpy as np
import pytest

import hh4b_coffea
from hh4b_coffea import UserError, toy
from hh4b_coffea.cli import main
from hh4b_coffea.config.loading import load_config
from hh4b_coffea.config.selection import Selection
from hh4b_coffea.outputs import writing
from hh4b_coffea.outputs.hepdata_tables import SubmissionTables
from hh4b_coffea.plots.resonances import resonance_plots
from hh4b_coffea.selection.regions import CR, NO_REGION, SR, MassRegions, signal_region
from hh4b_coffea.summary.run import Summary
from hh4b_coffea.toy.events import join
from tests.support.fit_cards import assert_card_matches
from tests.support.ntuples import BTAG, QUICK, friends, selected

MASSES, ADDED = (350, 500, 750), 220


@pytest.fixture(scope="module")
def config(tmp_path_factory):
    """The data hold a resonance of 500 GeV."""
    folder, rng, signals = tmp_path_factory.mktemp("resonances"), np.random.default_rng(0), {}
    for mass in MASSES:
        toy.write_simulation(folder / f"x{mass}.root", toy.resonance(1500, mass, rng), 2018, rng)
        signals[f"x{mass}"] = {"files": str(folder / f"x{mass}.root"), "cross_section": 100, "mass": mass}
    toy.write_data(
        folder / "data.root", join([toy.data(2018, rng, scale=0.6), toy.resonance(ADDED, 500, rng).events]), 2018, rng
    )
    keys = {
        "network": {"folds": 2, "members": 1, "epochs": 6},
        "uncertainty": {"replicas": 4},
        "validation": {"centres": [[85, 85]]},
    }
    return (
        QUICK
        | keys
        | {"samples": {"data": str(folder / "data.root")}, "signals": signals, "input": BTAG, "luminosity": 36}
    )


@pytest.fixture(scope="module")
def scan(config, tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(writing, "to_draw", lambda plots, patterns: [plots["mass_limits"], plots["mass_significance"]])
        keys = {"blind": False, "methods": ["fvt", "ot_fvt"], "fit": {"toys": 200}}
        return hh4b_coffea.run(config | keys, tmp_path_factory.mktemp("scan") / "out", executor="iterative", quiet=True)


@pytest.mark.slow
def test_an_added_resonance_is_found_at_its_mass(scan, config):
    summary, found = scan.summary, scan.summary["signals"]["x500"]
    sample = selected(config["samples"], signals=config["signals"], input=BTAG, luminosity=36).x500
    true = ADDED / (1500 * sample.weight.mean())
    assert summary["resonances"]["largest"] == "x500"
    assert summary["resonances"]["local_p"] < 1e-6
    assert summary["resonances"]["global_p"] == pytest.approx(3 * summary["resonances"]["local_p"])
    assert found["best_fit"]["mu"] == pytest.approx(true, abs=2.5 * found["best_fit"]["error"])
    assert found["limit_fb"]["observed"] == pytest.approx(100 * found["observed"])
    assert found["observed"] == pytest.approx(found["asymptotic"]["observed"], rel=0.15)
    assert abs(summary["signals"]["x750"]["best_fit"]["signed_significance"]) < 3
    assert "Largest excess" in (scan.path / "report.html").read_text()


@pytest.mark.slow
def test_each_hypothesis_has_its_own_score_bins_and_validation(scan):
    stored, signals = friends(scan, "data"), scan.summary["signals"]
    in_sr = stored["region"] == 1
    for mass in MASSES:
        score, one = stored[f"svb_x{mass}"][in_sr], signals[f"x{mass}"]
        assert np.median(stored["m_hh"][in_sr][score > np.quantile(score, 0.997)]) == pytest.approx(mass, rel=0.12)
        assert (one["variable"], one["mass"]) == (f"svb_x{mass}", mass)
        assert one["validation"]["ndf"] in (5, 6)  # Neither region can test its top 0.5%, and one hardly its top 5%.
        assert scan.workspace(f"x{mass}").channels == ["SR"]
    assert len({one["validation"]["chi2"] for one in signals.values()}) == 3
    np.testing.assert_allclose(stored["svb"], stored["svb_x350"], atol=1e-5)


@pytest.mark.slow
def test_a_hypothesiss_network_is_stored(scan, config):
    sample = selected(config["samples"], input=BTAG).three_tag
    found = hh4b_coffea.StoredClassifier(scan.path / "models" / "svb_x750.npz").score(sample.jets, others=sample.others)
    np.testing.assert_allclose(found, friends(scan, "data")["svb_x750"][sample.entry], atol=1e-5)


@pytest.mark.slow
def test_a_scan_goes_to_hepdata(scan, tmp_path):
    pytest.importorskip("hepdata_lib")
    assert main(["hepdata", str(scan.path), "--out", str(tmp_path / "out")]) == 0
    assert "Toy-based" in (tmp_path / "out" / "submission.yaml").read_text()
    assert (tmp_path / "out" / "mass_scan.yaml").exists()


def test_a_scan_opens_only_events_that_are_poor_in_every_hypothesis(run, config):
    keys = {"blind": "partial", "methods": ["fvt"], "validation": {}, "uncertainty": {"replicas": 0}}
    result = run(**config | keys)
    stored, signals = friends(result, "data"), result.summary["open_bins"]["signals"]
    assert list(signals) == ["x350"]
    signal = friends(result, "x350")
    in_fit = selected(config["samples"], signals=config["signals"], input=BTAG, luminosity=36).x350
    assert 0 < signals["x350"] < 0.5 * in_fit.weight[signal["region"][in_fit.entry] == 1].sum()
    in_sr = stored["region"] == 1
    opened = in_sr & (stored["tags"] == 4)
    assert opened.sum() > 100
    for mass in MASSES:
        channel = result.summary["signals"][f"x{mass}"]["channels"]["SR"]
        sensitivity = np.square(channel["signal"]) / channel["backgrounds"]["background"]
        bins = np.unique(np.searchsorted(channel["edges"][1:-1], stored[f"svb_x{mass}"][opened], "right"))
        assert sensitivity[bins].sum() < 0.04 * sensitivity.sum()


def test_a_strip_is_blinded_and_says_what_it_has_no_room_for(run, config):
    signals = {
        name: one | {"second_mass": 100 + k * 25} for k, (name, one) in enumerate(list(config["signals"].items())[:2])
    }
    keys = config | {
        "signals": signals,
        "selection": {"preset": "cms_yh"},
        "methods": ["fvt"],
        "validation": {},
        "uncertainty": {"replicas": 0},
    }
    result = run(**keys)
    stored, summary = friends(result, "data"), result.summary
    away = np.abs(stored["m_lead"] - 125)
    assert away[stored["region"] == 1].max() < 20 <= away[stored["region"] == 2].min()
    assert not ((stored["region"] == 1) & (stored["tags"] == 4)).any()
    assert [one["name"] for one in summary["validation"]["regions"]] == ["ring"]
    assert "A strip leaves no room" in (result.path / "report.html").read_text()
    assert summary["resonances"]["global_p"] is None
    assert len(result.plot("mass_limits").axes) == 2  # A map, and its colour bar.


def test_signals_fitted_together(run, config):
    signals = {name: {key: one[key] for key in ("files", "cross_section")} for name, one in config["signals"].items()}
    keys = {
        "samples": config["samples"] | {"signal": signals.pop("x350")},
        "signals": signals,
        "blind": False,
        "methods": ["fvt"],
    }
    keys |= {
        "validation": {},
        "selection": {"preset": "cms_zz_zh", "jet_regression": []},
        "uncertainty": {"replicas": 0, "extrapolation": False},
    }
    result = run(**config | keys)
    summary = result.summary
    first, second = summary["fit"]["fvt"], summary["signals"]["x500"]
    assert summary["together"] == ["signal", "x500", "x750"]
    assert list(first["channels"]) == list(second["channels"]) == ["SR_signal", "SR_x500", "SR_x750"]
    assert first["best_fit"]["pulls"]["mu_x500"][0] == pytest.approx(second["best_fit"]["mu"], rel=0.05)
    assert second["best_fit"]["significance"] > 3 > first["best_fit"]["significance"]
    space = assert_card_matches(result.path / "fit" / "signals" / "x500")
    assert {"mu", "mu_signal", "mu_x750"} <= set(space.model().config.parameters)
    assert "x750" in [text.get_text() for text in result.plot("postfit_fvt").axes[0].get_legend().get_texts()]


def test_the_regions_of_cms():
    lead, subl = np.array([[127.0, 93, 93, 127, 60, 170, 60], [122, 89, 122, 89, 60, 170, 30]])
    for preset, bosons in (("cms_run2", NO_REGION), ("cms_zz_zh", SR)):
        regions = MassRegions.of(Selection(preset=preset))
        assert regions.codes(lead, subl).tolist() == [SR, *[bosons] * 3, CR, CR, NO_REGION]
        assert not regions.in_sideband(lead, subl)[:4].any()
    centres = signal_region(Selection(preset="cms_zz_zh")).nearest_centre(lead[:4], subl[:4])
    np.testing.assert_allclose(centres, [lead[:4], subl[:4]], atol=1)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"signals": {"x": {"files": "x"}}}, "or give x a mass"),
        ({"signals": {"x": {"files": "x", "second_mass": 200}}}, "needs a larger mass"),
        ({"signals": {"x": {"files": "x", "mass": 500}}, "fit": {"together": ["x", "y"]}}, "have no mass"),
        ({"fit": {"toys": 5}}, "at least 100"),
        ({"selection": {"sr_also": {"centre": 91, "radius": 20}}}, "radius is a share of the mass"),
    ],
)
def test_mistakes_are_named(keys, message):
    with pytest.raises(UserError, match=message):
        load_config({"samples": {"data": "d"}} | keys)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "models"),
    [("spin{spin}_{mass}", ["spin0", "spin2"]), ("{letter}", ["model_1", "model_2"])],
)
def test_two_models_at_one_mass_get_a_curve_and_a_table_each(name, models, scan, tmp_path):
    content = copy.deepcopy(scan.summary)
    entry = next(iter(content["signals"].values()))
    places = zip("abcd", product((0, 2), (400, 500)), strict=True)
    signals = {name.format(letter=letter, spin=spin, mass=mass): mass for letter, (spin, mass) in places}
    content["signals"] = {key: entry | {"mass": mass} for key, mass in signals.items()}
    content["resonances"]["hypotheses"] = list(signals)
    summary = Summary.read(content)
    assert summary.scan_models == {models[0]: list(signals)[:2], models[1]: list(signals)[2:]}

    plots = {plot.name: plot for plot in resonance_plots(SimpleNamespace(summary=summary))}
    for figure in ("mass_limits", f"mass_limits_{models[1]}"):
        assert plots[figure].content["masses"].tolist() == [400, 500]
    assert [table.name for table in SubmissionTables(summary).mass_scans()] == [
        f"Mass scan {model}" for model in models
    ]
