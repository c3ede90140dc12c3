"""Each experiment's selection against a plain loop, a skim's own pairing, and the trial that `check` shows."""

import math

import awkward as ak
import numpy as np
import pytest

from hh4b_coffea import UserError
from hh4b_coffea.config.loading import load_config
from hh4b_coffea.config.selection import PRESETS, Selection
from hh4b_coffea.ntuples.inputs import open_inputs
from hh4b_coffea.selection import trial
from hh4b_coffea.selection.higgs_candidates import pair_jets
from hh4b_coffea.selection.regions import CR, SR, MassRegions, signal_region
from tests.support import reference
from tests.support.ntuples import BTAG, hh4bsim, selected, write_tree

NAMES = ("Jet_pt", "Jet_eta", "Jet_phi", "Jet_mass", "Jet_btagDeepFlavB", "Jet_bRegCorr")
SIZE = 1200


@pytest.fixture(scope="module")
def nano(events):
    """Four jets near the Higgs mass or not, and up to six others."""
    rng, four = np.random.default_rng(1), events["three_tag"][0][:SIZE, :, :3].astype(float)
    four[::2, :, 0] *= rng.uniform(0.7, 1.5, (SIZE // 2, 4))
    jets = np.concatenate([four, rng.uniform([20, -2.8, -3], [90, 2.8, 3], (SIZE, 6, 3))], axis=1)
    score = np.column_stack([rng.uniform(0.45, 1, (SIZE, 4)), rng.uniform(0, 0.62, (SIZE, 6))])
    columns = [*jets.transpose(2, 0, 1), rng.uniform(2, 12, (SIZE, 10)), score, rng.uniform(0.9, 1.2, (SIZE, 10))]
    counts = rng.integers(4, 11, SIZE)
    present = np.arange(10) < counts[:, None]
    return {name: ak.unflatten(one[present].astype("f4"), counts) for name, one in zip(NAMES, columns, strict=True)}


def described(found):
    rows = {}
    for category in ("three_tag", "four_tag"):
        plane = getattr(found, category).plane
        columns = plane.entry, plane.region, map(tuple, plane.partner), plane.values["m_lead"], plane.values["m_subl"]
        rows |= {entry: (category, *rest) for entry, *rest in zip(*columns, strict=True)}
    return dict(sorted(rows.items()))


@pytest.mark.slow
@pytest.mark.parametrize("preset", ["cms_run2", "cms_run3", "atlas"])
def test_a_preset_agrees_with_a_plain_loop(preset, nano, tmp_path):
    samples = {"data": write_tree(tmp_path / "a.root", nano)}
    found = described(selected(samples, input=BTAG, selection={"preset": preset}, blind=False, chunk_size=700))
    plain = [reference.preset(preset, jets, np.float32(0.6)) for jets in ak.zip(list(nano.values())).tolist()]
    assert list(found) == [entry for entry, outcomes in enumerate(plain) if outcomes]
    for entry, one in found.items():
        (expected,) = (outcome for outcome in plain[entry] if outcome[:3] == one[:3])
        np.testing.assert_allclose(one[3:], expected[3:], rtol=1e-8)
    assert len({one[:2] for one in found.values()}) == 6


def test_the_lot_is_fair_and_no_change_of_pt_redraws_it(nano):
    pt, eta, phi = (ak.to_numpy(nano[name][:, :4]).astype(float) for name in NAMES[:3])
    jets = np.stack([pt, eta, phi, pt * np.cosh(eta)], axis=-1)
    all_tied = Selection(preset="cms_run2", cr_box=[[0, 1], [0, 1]], pairing={"windows": False})

    def beside_the_first(jets, order):
        partner = np.array(order)[pair_jets(jets[:, order], all_tied).partner]
        return np.where((partner == 0).any(axis=1), partner.sum(axis=1), 6 - partner.sum(axis=1))

    drawn = beside_the_first(jets, [0, 1, 2, 3])
    np.testing.assert_allclose(np.bincount(drawn)[1:] / SIZE, 1 / 3, atol=0.05)
    np.testing.assert_array_equal(beside_the_first(jets * [1.05, 1, 1, 1.05], [2, 0, 3, 1]), drawn)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("keys", "undone"),
    [
        ({"jet_regression": "Jet_PNetRegPtRawCorr"}, ["Jet_PNetRegPtRawCorr", "to_raw"]),
        ({"jet_regression": "Jet_PNetRegPtRawCorr", "jet_raw_factor": []}, ["Jet_PNetRegPtRawCorr"]),
        ({"jet_regression": "Jet_bRegCorr", "jet_raw_factor": "Jet_rawFactor"}, ["Jet_bRegCorr", "to_raw"]),
        (
            {"jet_regression": ["Jet_PNetRegPtRawCorr", "Jet_bRegCorr"]},
            ["Jet_PNetRegPtRawCorr", "Jet_bRegCorr", "to_raw"],
        ),
        ({"jet_regression": ["Jet_bRegCorr"] * 4}, ["Jet_bRegCorr"] * 4),
    ],
)
def test_regression_factors_multiply_and_run_3s_are_of_the_raw_pt(keys, undone, nano, tmp_path):
    more = nano | {"Jet_PNetRegPtRawCorr": 2.2 - nano["Jet_bRegCorr"], "Jet_rawFactor": nano["Jet_mass"] / 100}
    factors = more | {"to_raw": 1 - more["Jet_rawFactor"]}
    path = write_tree(tmp_path / "a.root", more | {"whole": math.prod(factors[name] for name in undone)})
    found, expected = (
        selected({"data": path}, input=BTAG, selection=one) for one in (keys, {"jet_regression": "whole"})
    )
    np.testing.assert_allclose(*(np.sort(one.three_tag.plane.values["m_lead"]) for one in (found, expected)), rtol=1e-5)


def test_a_regression_of_the_raw_pt_needs_the_raw_factor(nano, tmp_path):
    path = write_tree(tmp_path / "a.root", nano | {"Jet_PNetRegPtRawCorr": nano["Jet_bRegCorr"]})
    with pytest.raises(UserError, match=r"Jet_rawFactor.*selection\.jet_raw_factor"):
        selected({"data": path}, input=BTAG, selection={"jet_regression": "Jet_PNetRegPtRawCorr"})


@pytest.mark.slow
@pytest.mark.parametrize("preset", PRESETS)
def test_chunks_without_a_tagged_event(preset, nano, tmp_path):
    samples = {"data": write_tree(tmp_path / "a.root", {name: values[:12] for name, values in nano.items()})}
    keys = {"input": BTAG, "selection": {"preset": preset}, "blind": False}
    assert described(selected(samples, chunk_size=1, **keys)) == described(selected(samples, **keys)) != {}


@pytest.mark.parametrize("preset", PRESETS)
def test_a_preset_is_only_keys(preset):
    selection = Selection(preset=preset)
    assert Selection(**selection.model_dump(mode="json")) == selection
    assert Selection(**PRESETS[preset]).model_copy(update={"preset": preset}) == selection
    lead, subl = np.mgrid[30:260, 30:260].reshape(2, -1).astype(float)
    region, sideband = MassRegions.of(selection).codes(lead, subl), MassRegions.of(selection).in_sideband(lead, subl)
    signal = signal_region(selection)
    np.testing.assert_array_equal(region == SR, signal.distance(lead, subl) < signal.radius)
    assert sideband[region == CR].all()
    assert not sideband[region == SR].any()
    assert (sideband.sum() > (region == CR).sum()) == (preset != "cms_yh")


def test_keys_override_a_preset():
    own = Selection(preset="ATLAS", low_tags=3, top_veto=0, pairing={"rule": "diagonal"}, cr_centre=120, sr_radius=None)
    assert (own.low_tags, own.top_veto, own.control_centre, own.sr_centre) == (3, 0, (120, 120), (124, 117))
    assert (own.pairing.rule, own.pairing.leading, own.pairing.windows) == ("diagonal", "pt", False)
    assert Selection(preset="cms_run2", cr_radius=50).cr_shape == "circle"
    assert Selection(preset="atlas", pairing={"high_mass": 900}).pairing.windows
    assert Selection(higgs_mass=91).sr_centre == (91, 91)
    for keys in ({"sr_radius": 1.6}, {"sr_shape": "circle"}, {"cr_centre": [1]}, {"preset": "lhcb"}, {"low_tags": 1}):
        with pytest.raises(UserError, match=next(iter(keys))):
            load_config({"samples": {"data": "a.root"}, "selection": keys})


def test_an_absent_regression_is_never_silent(nano, tmp_path):
    with_it = write_tree(tmp_path / "a.root", nano)
    without = write_tree(tmp_path / "b.root", {name: nano[name] for name in NAMES[:-1]})
    keys = {"input": BTAG, "selection": {"preset": "cms_run2"}}
    assert "no Jet_bRegCorr" in selected({"data": without}, **keys).told
    with pytest.raises(UserError, match=r"b\.root has no branch .Jet_bRegCorr., though"):
        selected({"data": with_it, "signal": without}, **keys)
    with pytest.raises(UserError, match=r"selection\.jet_regression"):
        selected({"data": without}, input=BTAG, selection={"jet_regression": "Jet_bRegCorr"})


@pytest.mark.slow
@pytest.mark.parametrize("way", ["list", "flat", "stored", "masses"])
def test_a_skims_own_pairing(way, nano, tmp_path):
    slots = np.random.default_rng(2).permuted(np.tile(np.arange(4), (SIZE, 1)), axis=1)
    slots = np.sort(slots, axis=1) if way == "stored" else slots
    rows = [[jet[:4] for jet in jets[:4]] for jets in ak.zip(list(nano.values())).tolist()]
    masses = np.array([reference.dijet_masses(four, own[:2]) for four, own in zip(rows, slots, strict=True)])
    lost = np.arange(SIZE) % 10 == 0 if way != "stored" else np.zeros(SIZE, bool)
    given = masses + 1e-3 if way == "masses" else masses
    more = {"slots": np.where(lost[:, None], -1, slots), "m1": np.where(lost, -999, given[:, 0]), "m2": given[:, 1]}
    branches = {
        "list": {"pairing": "slots"},
        "flat": {"pairing": [f"slots[{k}]" for k in range(4)]},
        "stored": {"pairing": [0, 1, 2, 3]},
        "masses": {"m_lead": "m1", "m_subl": "m2"},
    }[way]
    # Other jets are candidates by their scores, which only the skim's places can overrule.
    jets = {name: values[:, :4] if way == "masses" else values for name, values in nano.items()}
    path = write_tree(tmp_path / "a.root", jets | more)
    found = selected({"data": path}, input=BTAG | {"branches": branches}, blind=False)
    sound = ~lost & np.array([all(jet[0] > 40 and abs(jet[1]) < 2.5 for jet in four) for four in rows])
    assert list(described(found)) == [entry for entry in found.files[0].tagged.entry if sound[entry]] != []
    for entry, (_, region, partner, *pair) in described(found).items():
        np.testing.assert_allclose(pair, given[entry], rtol=1e-7)
        np.testing.assert_allclose(reference.dijet_masses(sorted(rows[entry])[::-1], partner), masses[entry])
        assert region == MassRegions.of(Selection()).codes(*given[entry])


def tried(samples, **keys):
    config, folder = load_config({"samples": samples} | keys)
    return trial.try_selection(open_inputs(config, folder), config)


def test_the_trial_shows_the_cutflow_but_no_blinded_count(pair):
    whole, found = selected(pair, blind=False), tried(pair)
    three, four = whole.three_tag.cutflow, whole.four_tag.cutflow
    assert found.lines[1] == "  three_tag: " + ", ".join(f"{step} {count:,}" for step, count in three.items())
    assert found.lines[3] == f"  four_tag: read 1,200, CR {four['CR']:,}; the SR is blind"
    assert found.shares["three_tag"] == pytest.approx([three[step] / 2500 for step in ("SR", "CR", "paired")])
    assert found.shares["four_tag"] == pytest.approx([None, four["CR"] / 1200, (four["paired"] - four["SR"]) / 1200])
    assert found.complete


def test_the_trial_spreads_over_a_large_sample_and_refuses_as_a_run_does(pair, events, tmp_path, monkeypatch):
    monkeypatch.setattr(trial, "ENTRIES", 1000)
    monkeypatch.setattr(trial, "WHOLE", 2000)
    found, cutflow = tried(pair), selected(pair).three_tag.cutflow
    assert (found.complete, found.entries["three_tag"], found.samples["three_tag"].cutflow["read"]) == (
        False,
        2500,
        1000,
    )
    assert found.shares["three_tag"].sr == pytest.approx(cutflow["SR"] / 2500, abs=0.05)
    jets, weight = events["three_tag"]
    for cause, late in {"negative weight": -1, "NaN": np.nan}.items():
        path = write_tree(tmp_path / "a.root", hh4bsim(jets, np.where(np.arange(2500) > 2400, late, weight)), "Tree")
        with pytest.raises(UserError, match=cause):
            tried(pair | {"three_tag": path})
