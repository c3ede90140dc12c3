"""What the models absorb of a process, against whole runs on data that really hold it."""

import json
import re
from dataclasses import replace

import numpy as np
import pyhf
import pytest
import uproot

import hh4b_coffea
from hh4b_coffea import toy
from hh4b_coffea.analysis.multijet.recipes import RunRecipes
from hh4b_coffea.analysis.scores.net_events import _share_left
from hh4b_coffea.background.events import Events
from hh4b_coffea.background.networks.identity import assign_folds
from hh4b_coffea.config.background import BackgroundSettings
from hh4b_coffea.config.selection import Selection
from hh4b_coffea.outputs import writing
from hh4b_coffea.selection.kinematics import pair_jets
from hh4b_coffea.selection.regions import SR, MassRegions
from hh4b_coffea.toy.events import join
from hh4b_coffea.work.tasks import SERIAL
from tests.support.ntuples import friends

METHODS, YEAR = ("fvt", "ot_fvt", "ot_knn"), 2018
LUMINOSITY = 0.6 * toy.YEARS[YEAR].luminosity
EDGES = [0, 400, 500, 600, 700, 9000]
STRENGTH = 100.0  # About 4σ.


def only(made, kept):
    return replace(
        made, events=made.events[kept], gen_weight=made.gen_weight[kept], efficiency=made.efficiency * kept.mean()
    )


@pytest.fixture(scope="module")
def signal():
    """Hard, and so unlike the background. It has half the toy's three-tag events."""
    made = toy.higgs_pairs(30_000, 1, np.random.default_rng(1))
    hard, every_other = made.events.jets[..., 0].sum(axis=1) > 600, np.arange(len(made.events)) % 2 == 0
    return only(made, hard & (every_other | (made.events.tags == 4)))


@pytest.fixture(scope="module")
def analyse(signal, tmp_path_factory):
    folder, rng = tmp_path_factory.mktemp("absorption"), np.random.default_rng(0)
    background, simulated = toy.data(YEAR, rng, scale=0.6), {}
    made = {"ttbar": toy.simulated_ttbar(12_000, rng), "whole": signal, "skim": only(signal, signal.events.tags == 4)}
    for name, one in made.items():
        toy.write_simulation(folder / f"{name}.root", one, YEAR, rng)
        simulated[name] = {"files": str(folder / f"{name}.root"), "cross_section": one.cross_section}

    def analyse(name, added=None, ttbar_scale=1.0, **keys):
        toy.write_data(
            folder / f"{name}.root", join([background, *([added] if added else [])]), YEAR, np.random.default_rng(2)
        )
        samples = {"data": str(folder / f"{name}.root"), "signal": simulated["whole"]}
        config = {
            "luminosity": LUMINOSITY,
            "samples": samples | {"ttbar": simulated["ttbar"] | {"scale": ttbar_scale}},
            "signals": {"skim": simulated["skim"]},
            "input": {"btag": {"branch": "Jet_btagDeepFlavB", "threshold": 0.6, "loose": 0.3}},
            "network": {"folds": 2, "members": 1},
            "uncertainty": {"replicas": 0, "extrapolation": False},
            "fit": {"variable": "m_hh", "edges": EDGES, "ttbar_uncertainty": 0.5},
            "closure": False,
        }
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(writing, "to_draw", lambda plots, patterns: [])
            return hh4b_coffea.run(config | keys, folder / name, executor="iterative", quiet=True)

    return analyse


@pytest.fixture(scope="module")
def plain(analyse):
    return analyse("plain")


def drawn(signal, strength):
    """Evenly spaced, so that each tag count and region gets the events that it expects, with no fluctuation."""
    jets = signal.events.jets.copy()
    jets[..., 3] = np.hypot(jets[..., 0] * np.cosh(jets[..., 1]), jets[..., 3])
    paired, values, _ = pair_jets(jets, Selection())
    region = paired * MassRegions.of(Selection()).codes(values["m_lead"], values["m_subl"])
    order = np.lexsort((values["m_hh"], region, signal.events.tags))
    count = round(strength * signal.weights(LUMINOSITY).sum())
    return signal.events[order[((np.arange(count) + 0.5) * len(order) / count).astype(int)]]


def multijet(result, method):
    found = friends(result, "data")
    return np.histogram(found["m_hh"], EDGES, weights=found[f"w_{method}"] * (found["region"] == SR))[0]


def fitted_by_pyhf(folder, counts):
    space = json.loads((folder / "workspace.json").read_text())
    space["observations"][0]["data"] = counts.tolist()
    pdf = pyhf.Workspace(space).model()
    return pyhf.infer.mle.fit(pyhf.Workspace(space).data(pdf), pdf)[pdf.config.poi_index]


@pytest.fixture(scope="module")
def added(signal, analyse):
    return analyse("added", drawn(signal, STRENGTH), blind=False)


def test_an_added_signal_is_found_at_its_true_strength(plain, added):
    """Half of it is absorbed. That is predicted to a tenth of the signal, which is twice the fit's own uncertainty.

    One draw with these small networks is no more precise: ``hh4b coverage`` has the mean of many.
    """
    found = friends(added, "signal")
    assert set(found["tags"][found["region"] > 0]) == {4}
    four_tag = np.bincount(found["fit_bin"] + 1, found["w_sample"])[1:]
    for method in METHODS:
        ttbar = added.summary["fit"][method]["channels"]["SR"]["backgrounds"]["ttbar"]
        counts = multijet(plain, method) + ttbar + STRENGTH * four_tag
        left = 1 - added.summary["signal_leak"][method]  # The less is left, the more an error in the rest counts.
        assert fitted_by_pyhf(added.path / "fit" / method, counts) == pytest.approx(STRENGTH, rel=0.1 / left)
        hidden = (multijet(added, method) - multijet(plain, method))[-2:].sum() / (STRENGTH * four_tag[-2:].sum())
        assert plain.summary["signal_leak"][method] == pytest.approx(hidden, rel=0.25)
        assert hidden > 0.2


def test_only_an_unblinded_run_lowers_the_sidebands_part_of_a_strong_signal(signal, added, analyse):
    blind = analyse("blind", drawn(signal, STRENGTH), methods="fvt")
    seen, unseen = (one.summary["fit"]["fvt"]["absorbed"]["yields"] for one in (added, blind))
    normalisation = added.summary["fit"]["fvt"]["best_fit"]["pulls"]["background_normalisation"][0]
    assert seen["three_tag"] == pytest.approx(normalisation * unseen["three_tag"], rel=0.01)
    assert 0.5 < seen["sideband"] / (normalisation * unseen["sideband"]) < 0.99


def test_the_sideband_teaches_a_method_what_is_predicted(signal, plain, analyse):
    """In the top bins. In the others, two trainings differ by more than the signal teaches them."""
    events = drawn(signal, STRENGTH)
    taught = analyse("taught", events[events.tags == 4], methods="fvt")
    rise = (multijet(taught, "fvt") - multijet(plain, "fvt")) / STRENGTH
    absorbed, simulated = plain.summary["signals"]["skim"]["absorbed"], friends(plain, "skim")
    four_tag = np.histogram(simulated["m_hh"], EDGES, weights=simulated["w_sample"] * (simulated["region"] == SR))[0]
    predicted = four_tag - plain.summary["signals"]["skim"]["channels"]["SR"]["signal"]
    assert absorbed["yields"]["three_tag"] == 0
    assert predicted[-2:].sum() == pytest.approx(rise[-2:].sum(), rel=0.3)
    assert absorbed["missed"]["sideband"] > 0.02


def test_a_signal_without_three_tag_events_is_warned_of_with_the_right_size(plain):
    (warning,) = (one for one in plain.summary["warnings"] if "three-tag" in one)
    assert warning.startswith("skim has no three-tag events, so its limit cannot be corrected")
    low, high = map(int, re.search(r"misses about (\d+)% to (\d+)%", warning).groups())
    assert low < 100 * plain.summary["fit"]["fvt"]["absorbed"]["missed"]["three_tag"] * 2 < high


def test_a_backgrounds_uncertainty_moves_the_multijet_as_another_cross_section_does(plain, analyse):
    again = multijet(analyse("more", ttbar_scale=1.5, methods="fvt"), "fvt") - multijet(plain, "fvt")
    with uproot.open(plain.path / "fit" / "fvt" / "shapes.root") as file:
        ours = file["multijet_ttbar_normalisationUp"].values() - file["multijet"].values()
    assert ours.sum() == pytest.approx(again.sum(), rel=0.4)
    assert ours.sum() < -0.25 * plain.summary["yields"]["ttbar"]


def test_svb_learns_from_what_is_left_and_no_fold_shapes_anothers_weights():
    """80% of the soft events are absorbed, and none of the hard ones."""
    made, recipe = (
        (toy.multijet(8000, 3, YEAR, np.random.default_rng(k)) for k in (0, 1)),
        RunRecipes.of(BackgroundSettings()).net_signal,
    )
    four_tag, absorbed = (Events(one.jets) for one in made)
    absorbed = absorbed[absorbed.jets[..., 0].sum(axis=1) < 400].times(0.8)
    share, sum_pt = _share_left(four_tag, absorbed, recipe, SERIAL), four_tag.jets[..., 0].sum(axis=1)
    assert share[sum_pt < 350].mean() == pytest.approx(0.2, abs=0.1)
    assert share[sum_pt > 470].mean() > 0.9
    ours, theirs = (assign_folds(one, recipe.training.folds, recipe.seed) == 0 for one in (four_tag, absorbed))
    changed = _share_left(four_tag, absorbed.times(np.where(theirs, 0.5, 1)), recipe, SERIAL)
    np.testing.assert_array_equal(changed[~ours], share[~ours])
    assert changed[ours].mean() > share[ours].mean() + 0.1
