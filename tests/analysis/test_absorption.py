"""What the models absorb of a process, against whole runs on data that really hold it."""

import json
import re
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyhf
import pytest
import uproot

import hh4b_coffea
from hh4b_coffea import toy
from hh4b_coffea.analysis.multijet.recipes import RunRecipes
from hh4b_coffea.analysis.scores.net_events import share_left_by_fold
from hh4b_coffea.background.events import Events
from hh4b_coffea.background.networks.identity import assign_folds
from hh4b_coffea.config.background import BackgroundSettings
from hh4b_coffea.config.loading import load_config
from hh4b_coffea.config.selection import Selection
from hh4b_coffea.coverage.blind import BlindAnalysis
from hh4b_coffea.outputs import writing
from hh4b_coffea.preflight.job import Where, prepared
from hh4b_coffea.selection.higgs_candidates import pair_jets
from hh4b_coffea.selection.regions import SR, MassRegions
from hh4b_coffea.toy.events import join
from hh4b_coffea.work.tasks import SERIAL
from tests.support.ntuples import QUICK, friends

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


class Files(NamedTuple):
    """The data's events without a signal, and the config's entry for each simulated sample."""

    folder: Path
    background: object
    simulated: dict


@pytest.fixture(scope="module")
def made(signal, tmp_path_factory):
    folder, rng = tmp_path_factory.mktemp("absorption"), np.random.default_rng(0)
    background, simulated = toy.data(YEAR, rng, scale=0.6), {}
    processes = {
        "ttbar": toy.simulated_ttbar(12_000, rng),
        "whole": signal,
        "skim": only(signal, signal.events.tags == 4),
    }
    for name, one in processes.items():
        toy.write_simulation(folder / f"{name}.root", one, YEAR, rng)
        simulated[name] = {"files": str(folder / f"{name}.root"), "cross_section": one.cross_section}
    return Files(folder, background, simulated)


def weights_config(made, name, added=None, ttbar_scale=1.0):
    """For a run without a signal sample, which finds the multijet weights and no more."""
    data = made.folder / f"{name}.root"
    toy.write_data(data, join([made.background, *([added] if added else [])]), YEAR, np.random.default_rng(2))
    return {
        "luminosity": LUMINOSITY,
        "samples": {"data": str(data), "ttbar": made.simulated["ttbar"] | {"scale": ttbar_scale}},
        "input": {"btag": {"branch": "Jet_btagDeepFlavB", "threshold": 0.6, "loose": 0.3}},
        "network": {"folds": 2, "members": 1},
        "uncertainty": {"replicas": 0, "extrapolation": False},
        "closure": False,
    }


def search_config(made, name, added=None):
    config = weights_config(made, name, added)
    config["samples"]["signal"] = made.simulated["whole"]
    return config | {"fit": {"variable": "m_hh", "edges": EDGES, "ttbar_uncertainty": 0.5}}


def analyse(config, **keys):
    out = Path(config["samples"]["data"]).with_suffix("")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(writing, "to_draw", lambda plots, patterns: [])
        return hh4b_coffea.run(config | keys, out, executor="iterative", quiet=True)


@pytest.fixture(scope="module")
def plain(made):
    return analyse(search_config(made, "plain"), signals={"skim": made.simulated["skim"]})


ONE_RATIO = """
def method(problem):
    ratio = problem.four_tag.weight.sum() / problem.control.weight.sum()
    return ratio * problem.control.weight, ratio * problem.target.weight
"""


@pytest.mark.slow
def test_both_absorbed_parts_are_what_a_method_without_noise_takes_in(made):
    """The method scales the three-tag data by the CR's ratio, so what it takes in of a signal can be written down.

    L is measured by adding up to 5% to the CR, and so is linear to 5%. The transfer factor comes from a network that
    imitates a constant, and is given the 5% that the fit allows it. A part that is left out, or counted twice, is off
    by 100%.
    """
    (made.folder / "one_ratio.py").write_text(ONE_RATIO)
    keys = search_config(made, "exact")
    del keys["samples"]["ttbar"], keys["fit"]["ttbar_uncertainty"]
    plugins = {"methods": {"one_ratio": f"{made.folder / 'one_ratio.py'}:method"}}
    keys |= {"methods": ["one_ratio"], "plugins": plugins, "network": QUICK["network"]}
    with prepared(*load_config(keys), made.folder / "exact", Where("iterative", 1), quiet=True) as job:
        analysis = BlindAnalysis.of(job.select().samples, job.config)
    samples, in_bins = analysis.samples, analysis.builder.layout.sums

    in_cr = {name: sample.weight[sample.in_cr].sum() for name, sample in samples.items()}
    ratio = in_cr["four_tag"] / in_cr["three_tag"]
    rise_of_ratio = (in_cr["signal"] - ratio * in_cr["signal_three_tag"]) / in_cr["three_tag"]
    three_tag = ratio * in_bins(samples["signal_three_tag"])
    learnt = rise_of_ratio * in_bins(samples["three_tag"])

    found = analysis.builder.signal("one_ratio")
    absorbed = in_bins(samples["signal"]) - found.net.nominal
    np.testing.assert_allclose(found.three_tag, three_tag, rtol=0.05)
    np.testing.assert_allclose(found.learnt, learnt, rtol=0.05)
    np.testing.assert_allclose(absorbed, three_tag + learnt, rtol=0.05)
    net_events = analysis.templates.absorbed["signal"]["one_ratio"].net(samples["signal"])
    np.testing.assert_allclose(sum(map(in_bins, net_events)), found.net.nominal)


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
def added(signal, made):
    return analyse(search_config(made, "added", drawn(signal, STRENGTH)), blind=False)


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_the_three_tag_part_is_the_weight_that_the_added_events_really_get(method, made, added):
    """Both come from the same training, whose noise so cancels. That of the added events' mean weight is left."""
    data = {name: values[len(made.background) :] for name, values in friends(added, "data").items()}
    in_sr = (data["region"] == SR) & (data["tags"] == 3)
    purity = data["multijet"][in_sr]
    weight = data[f"w_{method}"][in_sr] / purity * (1 + purity) / 2
    fit = added.summary["fit"][method]
    normalisation = fit["best_fit"]["pulls"]["background_normalisation"][0]
    predicted = STRENGTH * fit["absorbed"]["yields"]["three_tag"] / normalisation
    error = weight.std() * np.sqrt(len(weight))
    assert 3 * error < 0.3 * weight.sum(), "the test must have the power to see a part that is half as large"
    assert predicted == pytest.approx(weight.sum(), abs=3 * error)


@pytest.mark.slow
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


@pytest.mark.slow
def test_only_an_unblinded_run_lowers_the_sidebands_part_of_a_strong_signal(signal, added, made):
    blind = analyse(search_config(made, "blind", drawn(signal, STRENGTH)), methods="fvt")
    seen, unseen = (one.summary["fit"]["fvt"]["absorbed"]["yields"] for one in (added, blind))
    normalisation = added.summary["fit"]["fvt"]["best_fit"]["pulls"]["background_normalisation"][0]
    assert seen["three_tag"] == pytest.approx(normalisation * unseen["three_tag"], rel=0.01)
    assert 0.5 < seen["sideband"] / (normalisation * unseen["sideband"]) < 0.99


@pytest.mark.slow
def test_the_sideband_teaches_a_method_what_is_predicted(signal, plain, made):
    """In the top bins. In the others, two trainings differ by more than the signal teaches them."""
    events = drawn(signal, STRENGTH)
    taught = analyse(weights_config(made, "taught", events[events.tags == 4]), methods="fvt")
    rise = (multijet(taught, "fvt") - multijet(plain, "fvt")) / STRENGTH
    absorbed, simulated = plain.summary["signals"]["skim"]["absorbed"], friends(plain, "skim")
    four_tag = np.histogram(simulated["m_hh"], EDGES, weights=simulated["w_sample"] * (simulated["region"] == SR))[0]
    predicted = four_tag - plain.summary["signals"]["skim"]["channels"]["SR"]["signal"]
    assert absorbed["yields"]["three_tag"] == 0
    assert predicted[-2:].sum() == pytest.approx(rise[-2:].sum(), rel=0.3)
    assert absorbed["missed"]["sideband"] > 0.02


@pytest.mark.slow
def test_a_signal_without_three_tag_events_is_warned_of_with_the_right_size(plain):
    (warning,) = (one for one in plain.summary["warnings"] if "three-tag" in one)
    assert warning.startswith("skim has no three-tag events, so its limit cannot be corrected")
    low, high = map(int, re.search(r"misses about (\d+)% to (\d+)%", warning).groups())
    assert low < 100 * plain.summary["fit"]["fvt"]["absorbed"]["missed"]["three_tag"] * 2 < high


@pytest.mark.slow
def test_a_backgrounds_uncertainty_moves_the_multijet_as_another_cross_section_does(plain, made):
    more = analyse(weights_config(made, "more", ttbar_scale=1.5), methods="fvt")
    again = multijet(more, "fvt") - multijet(plain, "fvt")
    with uproot.open(plain.path / "fit" / "fvt" / "shapes.root") as file:
        ours = file["multijet_ttbar_normalisationUp"].values() - file["multijet"].values()
    assert ours.sum() == pytest.approx(again.sum(), rel=0.4)
    assert ours.sum() < -0.25 * plain.summary["yields"]["ttbar"]


def test_svb_learns_from_what_is_left_and_no_fold_shapes_anothers_weights():
    """80% of the soft events are absorbed, and none of the hard ones."""
    generated, recipe = (
        (toy.multijet(8000, 3, YEAR, np.random.default_rng(k)) for k in (0, 1)),
        RunRecipes.of(BackgroundSettings()).net_signal,
    )
    four_tag, absorbed = (Events(one.jets) for one in generated)
    absorbed = absorbed[absorbed.jets[..., 0].sum(axis=1) < 400].times(0.8)
    share, sum_pt = share_left_by_fold(four_tag, absorbed, recipe, SERIAL), four_tag.jets[..., 0].sum(axis=1)
    assert share[sum_pt < 350].mean() == pytest.approx(0.2, abs=0.1)
    assert share[sum_pt > 470].mean() > 0.9
    ours, theirs = (assign_folds(one, recipe.training.folds, recipe.seed) == 0 for one in (four_tag, absorbed))
    changed = share_left_by_fold(four_tag, absorbed.times(np.where(theirs, 0.5, 1)), recipe, SERIAL)
    np.testing.assert_array_equal(changed[~ours], share[~ours])
    assert changed[ours].mean() > share[ours].mean() + 0.1
