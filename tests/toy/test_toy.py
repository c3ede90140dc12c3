"""The toys are what other tests take as the truth, so their own claims are checked here."""

from dataclasses import replace

import awkward as ak
import numpy as np
import pytest
import uproot
import vector
import yaml
from scipy import stats

import hh4b_coffea
from hh4b_coffea import toy
from hh4b_coffea.config.selection import Selection
from hh4b_coffea.selection.higgs_candidates import pair_jets
from hh4b_coffea.selection.regions import SR, MassRegions
from hh4b_coffea.toy import demo
from hh4b_coffea.toy import jets as detector
from hh4b_coffea.toy.demo import write_demo
from hh4b_coffea.toy.dibosons import DIBOSONS
from hh4b_coffea.toy.events import BATCH
from hh4b_coffea.toy.higgs import resonance_to_yh


def rng(seed=0):
    return np.random.default_rng(seed)


def observe(events):
    """The project's own variables, and more; an event with no pairing has masses of 0."""
    pt, eta, phi, mass = events.jets.transpose(2, 0, 1)
    paired, values, _ = pair_jets(np.stack([pt, eta, phi, np.hypot(pt * np.cosh(eta), mass)], axis=2), Selection())
    values |= {name: values[name] * paired for name in ("m_lead", "m_subl")}
    in_sr = MassRegions.of(Selection()).codes(values["m_lead"], values["m_subl"]) == SR
    return values | {"sum_pt": pt.sum(axis=1), "others": (events.others[..., 0] > 0).sum(axis=1), "SR": in_sr}


def agreement(x, x_weights, y, y_weights):
    """The p-value that two weighted samples have one density, normalisation included."""
    edges = [-np.inf, *np.unique(np.quantile(y, np.linspace(0.1, 0.9, 9))) + 1e-6, np.inf]
    difference = np.histogram(x, edges, weights=x_weights)[0] - np.histogram(y, edges, weights=y_weights)[0]
    variance = np.histogram(x, edges, weights=x_weights**2)[0] + np.histogram(y, edges, weights=y_weights**2)[0]
    filled = variance > 0
    return stats.chi2.sf((difference[filled] ** 2 / variance[filled]).sum(), filled.sum())


@pytest.fixture(scope="module")
def data():
    return {year: toy.data(year, rng(year)) for year in toy.YEARS}


@pytest.mark.parametrize("year", toy.YEARS)
def test_the_ratio_turns_three_tag_multijet_into_four_tag(data, year):
    multijet = data[year][data[year].origin == toy.MULTIJET]
    three, four = multijet[multijet.tags == 3], multijet[multijet.tags == 4]
    weights, ones = toy.four_tag_ratio(three.jets, three.others, year), np.ones(len(four))
    x, y = observe(three), observe(four)
    for name in ("delta_r_close", "sum_pt", "others", "m_lead", "m_subl", "m_hh"):
        assert agreement(x[name], weights, y[name], ones) > 1e-3, name
    for name in ("delta_r_close", "others"):
        assert agreement(x[name], np.full(len(three), weights.mean()), y[name], ones) < 1e-9, name
    other_year = toy.four_tag_ratio(three.jets, three.others, 2017 + 2018 - year)
    assert agreement(x["sum_pt"], other_year, y["sum_pt"], ones) < 1e-9


def test_the_ratio_is_invariant(data):
    events, random = data[2018][:2000], rng()
    moved = []
    turn, boost, flips = (
        random.uniform(-7, 7, (2000, 1)),
        random.normal(size=(2000, 1)),
        random.choice([-1, 1], (2, 2000, 1)),
    )
    for jets in (events.jets, events.others):
        pt, eta, phi, mass = jets[:, [2, 0, 3, 1]].transpose(2, 0, 1)
        moved.append(np.stack([pt, flips[0] * eta + boost, flips[1] * phi + turn, mass], axis=2))
    expected = toy.four_tag_ratio(events.jets, events.others, 2018)
    np.testing.assert_allclose(toy.four_tag_ratio(*moved, 2018), expected, rtol=1e-10)


def test_a_ratio_of_ones_own():
    def only_hard(jets, others, year):
        return 0.5 * (jets[:, 0, 0] > 150)

    assert toy.multijet(500, 4, 2018, rng(), only_hard).jets[:, 0, 0].min() > 150
    events = toy.data(2018, rng(), scale=0.3, ratio=only_hard)
    hard = events[(events.origin == toy.MULTIJET) & (events.jets[:, 0, 0] > 150)]
    assert (hard.tags == 4).sum() / (hard.tags == 3).sum() == pytest.approx(0.5, abs=0.04)
    with pytest.raises(ValueError, match="between 0 and 1"):
        toy.multijet(10, 4, 2018, rng(), lambda jets, others, year: jets[:, 0, 0])


def test_the_data_fill_the_mass_plane_and_hold_top_quarks(data):
    events = data[2018]
    values = observe(events)
    assert values["SR"].mean() == pytest.approx(0.15, abs=0.02)
    for lead, subl in [(85, 85), (165, 165), (160, 95), (95, 160)]:
        assert (np.hypot(values["m_lead"] - lead, values["m_subl"] - subl) < 20).mean() > 0.01
    for tags, share in [(3, 0.13), (4, 0.05)]:
        assert (events.origin[values["SR"] & (events.tags == tags)] == toy.TTBAR).mean() == pytest.approx(
            share, abs=0.02
        )


@pytest.mark.parametrize(("tags", "zz_share", "zh_share"), [(3, 0.0041, 0.0013), (4, 0.008, 0.0027)])
def test_zz_and_zh_are_the_share_of_the_data_that_real_ones_are(data, tags, zz_share, zh_share):
    paired_data = (observe(data[2018][data[2018].tags == tags])["m_lead"] > 0).sum()
    events = toy.zz_and_zh(tags, 2018, rng(), scale=30)
    assert set(events.tags) == {tags}
    for origin, share, masses in [(toy.ZZ, zz_share, (91, 91)), (toy.ZH, zh_share, (91, 125))]:
        values = observe(events[events.origin == origin])
        paired = values["m_lead"] > 0
        assert paired.sum() / 30 / paired_data == pytest.approx(share, rel=0.1)
        lighter, heavier = np.sort([values["m_lead"][paired], values["m_subl"][paired]], axis=0)
        assert (np.median(lighter), np.median(heavier)) == pytest.approx(masses, abs=13)


@pytest.mark.slow
def test_the_demos_data_and_truth_hold_zz_and_zh_after_their_other_events(tmp_path, monkeypatch):
    def written(write):
        write(2017, tmp_path / "file.root", rng())
        with uproot.open(tmp_path / "file.root") as file:
            return file["Events"].arrays()

    whole = {write: written(write) for write in (demo._data, demo._truth)}
    monkeypatch.setattr(demo.dibosons, "zz_and_zh", lambda *arguments: toy.ttbar(0, 4, rng()))
    for write, expected in [(demo._data, {3: 228, 4: 106}), (demo._truth, {3: 0, 4: 317})]:
        without = written(write)
        assert ak.array_equal(whole[write][: len(without)], without)
        tags = ak.sum(whole[write][len(without) :].Jet_btagDeepFlavB > 0.6, axis=1)
        for count, events in expected.items():
            assert ak.sum(tags == count) == pytest.approx(events, abs=3 * events**0.5)


def test_simulated_zz_and_zh_are_normalised_to_those_in_the_data():
    in_data = toy.zz_and_zh(4, 2018, rng(), scale=30)
    for name, origin in [("zz", toy.ZZ), ("zh", toy.ZH)]:
        sample = DIBOSONS[name].simulated(8000, rng(1))
        expected = sample.weights(30 * toy.YEARS[2018].luminosity)[sample.events.tags == 4].sum()
        assert (in_data.origin == origin).sum() == pytest.approx(expected, rel=0.12)


def test_a_resonance_to_yh_has_its_three_masses():
    events = resonance_to_yh(1000, 800, 350, rng()).events
    pt, eta, phi, mass = events.jets[events.tags == 4].transpose(2, 0, 1)
    jets = np.stack([pt, eta, phi, np.hypot(pt * np.cosh(eta), mass)], axis=2)
    values = pair_jets(jets, Selection(preset="cms_yh")).values
    medians = [np.median(values[name]) for name in ("m_hh", "m_lead", "m_subl")]
    assert medians == pytest.approx([800, 125, 350], rel=0.06)
    with pytest.raises(ValueError, match="cannot decay"):
        resonance_to_yh(10, 400, 350, rng())


def test_a_file_may_hold_two_tag_events(tmp_path):
    events = replace(toy.multijet(300, 3, 2018, rng()), tags=np.tile([2, 3, 4], 100))
    toy.write_data(tmp_path / "data.root", events, 2018, rng())
    with uproot.open(tmp_path / "data.root") as file:
        scores = file["Events/Jet_btagDeepFlavB"].array()
    for threshold in (0.3, 0.6):
        np.testing.assert_array_equal(ak.sum(scores > threshold, axis=1), events.tags)


def test_a_decay_is_on_shell_and_isotropic():
    parent = vector.array(
        {"pt": np.full(BATCH, 200.0), "eta": np.ones(BATCH), "phi": np.ones(BATCH), "mass": np.full(BATCH, 172.5)}
    )
    children = detector.decay(np.stack([parent.px, parent.py, parent.pz, parent.E]), 172.5, rng(), heavy=80.4)
    light, heavy = (vector.array(dict(zip(("px", "py", "pz", "E"), child, strict=True))) for child in children)
    np.testing.assert_allclose(light.mass2, 0, atol=0.01)
    np.testing.assert_allclose(heavy.mass, 80.4, rtol=1e-5)
    assert stats.kstest(light.boostCM_of_p4(parent).costheta, stats.uniform(-1, 2).cdf).pvalue > 1e-3


@pytest.mark.slow
def test_three_signals_predict_a_fourth():
    basis, target = [0, 2.45, 5], 1
    coefficients = np.linalg.solve(np.vander(basis).T, np.vander([target], 3)[0])
    assert coefficients @ [toy.hh_cross_section(k) for k in basis] == pytest.approx(toy.hh_cross_section(target))
    assert toy.hh_cross_section(2.44) > toy.hh_cross_section(2.45) < toy.hh_cross_section(2.46)
    *samples, direct = (toy.higgs_pairs(20_000, k, rng(seed)) for seed, k in enumerate([*basis, target]))
    masses = [observe(sample.events)["m_hh"] for sample in samples]
    weights = np.concatenate([c * sample.weights(1) for c, sample in zip(coefficients, samples, strict=True)])
    expected = observe(direct.events)["m_hh"], direct.weights(1)
    assert agreement(np.concatenate(masses), weights, *expected) > 1e-3
    assert agreement(masses[2], np.full(len(masses[2]), expected[1].mean()), *expected) < 1e-9


def test_simulated_top_quarks_are_normalised_to_those_in_the_data(data, tmp_path):
    toy.write_simulation(tmp_path / "tt.root", toy.simulated_ttbar(20_000, rng()), 2018, rng())
    with uproot.open(tmp_path / "tt.root") as file:
        sums, events = file["Runs/genEventSumw"].array(library="np"), file["Events"].arrays()
    assert len(sums) > 1
    assert ak.any(events.genWeight < 0)
    weights = ak.to_numpy(events.genWeight) * 380_000 * 59.8 / sums.sum()
    tags = ak.to_numpy(ak.sum(events.Jet_btagDeepFlavB > 0.6, axis=1))
    for count in (3, 4):
        observed = ((data[2018].origin == toy.TTBAR) & (data[2018].tags == count)).sum()
        assert weights[tags == count].sum() == pytest.approx(observed, abs=3.5 * observed**0.5)
    assert ak.all((events.btagWeightDown < events.btagWeight) & (events.btagWeight < events.btagWeightUp))
    assert ak.all((events.Jet_pt_jesDown <= events.Jet_pt) & (events.Jet_pt <= events.Jet_pt_jesUp))


def test_a_file_holds_the_events_that_were_in_memory(data, tmp_path):
    events = data[2017][:6000]
    toy.write_data(tmp_path / "data.root", events, 2017, rng())
    with uproot.open(tmp_path / "data.root") as file:
        assert file.classnames() == {"Events;1": "TTree"}
        stored = file["Events"].arrays()
    assert [name for name in stored.fields if name.startswith("HLT")] == [toy.YEARS[2017].trigger]
    assert len(np.unique(stored.event)) == len(events)
    scores = stored.Jet_btagDeepFlavB
    for threshold in (0.3, 0.6):
        np.testing.assert_array_equal(ak.sum(scores > threshold, axis=1), events.tags)
    np.testing.assert_array_equal(stored.nJet, 4 + (events.others[..., 0] > 0).sum(axis=1))
    assert ak.all((stored.Jet_pt > 40) & (abs(stored.Jet_eta) < 2.5))
    candidates = ak.sort(ak.argsort(scores, ascending=False)[:, :4])
    for k, name in enumerate(("pt", "eta", "phi", "mass")):
        np.testing.assert_array_equal(ak.to_numpy(stored[f"Jet_{name}"][candidates]), events.jets[..., k])


@pytest.mark.slow
def test_the_demo_runs_on_what_it_writes_in_the_folder_of_an_older_demo(tmp_path, no_plots):
    (tmp_path / ".hh4b").mkdir()
    (tmp_path / "demo.yaml").write_text("samples: {three_tag: inputs/three_tag.root, four_tag: inputs/four_tag.root}")
    toy.write_ntuple(tmp_path / "inputs" / "truth.root", *toy.generate("four_tag", 10, rng()))
    path = write_demo(tmp_path)
    config = yaml.safe_load(path.read_text())
    for name in ("three_tag", "four_tag", "signal", "truth"):
        with uproot.open(tmp_path / "inputs" / f"{name}.root") as file:
            assert "jetEnergy" in file["Tree"]
    for signal in (config["samples"]["signal"], *config["signals"].values()):
        assert signal["cross_section"] == pytest.approx(toy.hh_cross_section(signal["kappa_lambda"]), rel=1e-4)

    path.write_text(yaml.safe_dump(config | {"methods": [], "blind": False}))
    summary = hh4b_coffea.run(path, tmp_path, executor="iterative", quiet=True).summary
    assert summary["cutflow"]["three_tag"]["tagged"] == pytest.approx(100_000, rel=0.02)
    assert summary["cutflow"]["four_tag"]["tagged"] == pytest.approx(25_000, rel=0.05)
