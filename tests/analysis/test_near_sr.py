"""A non-closure near or inside the SR."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from hh4b_coffea.analysis.histograms import Binning
from hh4b_coffea.analysis.modelling import model_background
from hh4b_coffea.analysis.multijet.recipes import RunRecipes
from hh4b_coffea.analysis.validation.near_sr import NearSrClosure
from hh4b_coffea.analysis.validation.steps import KinematicCut, NearbyPulls, Steps, measure_steps
from hh4b_coffea.analysis.validation.verdict import FAILING_P, verdict
from hh4b_coffea.config.background import NearSrPrior
from hh4b_coffea.config.loading import load_config
from hh4b_coffea.config.selection import Selection
from hh4b_coffea.selection.higgs_candidates import VARIABLES, pair_jets
from hh4b_coffea.selection.regions import NO_REGION, SR, MassRegions
from hh4b_coffea.selection.sample import Sample
from hh4b_coffea.stats.measured import Measured
from hh4b_coffea.work.resources import Resources
from tests.support.ntuples import QUICK, hh4bsim, toy_events, write_tree


def events(size, rng, chance=lambda values: 1.0, reach=50):
    """Their places in the mass plane have nothing to do with their jets, and m_HH is uniform from 0 to 1."""
    values = {name: rng.random(size) for name in VARIABLES}
    values["m_lead"], values["m_subl"] = rng.uniform(128 - reach, 128 + reach, (2, size))
    region, number = MassRegions.of(Selection()).codes(values["m_lead"], values["m_subl"]), np.arange(size)
    jets = rng.uniform([40, -2, -3, 0], [200, 2, 3, 5], (size, 4, 4))
    kept = np.flatnonzero(rng.random(size) < chance(values))
    kept = kept[np.argsort(region[kept] == NO_REGION, kind="stable")]
    plane = Sample(0 * number, number, region, np.ones(size), jets, values).take(kept)
    return replace(plane.take(slice(np.count_nonzero(plane.region))), plane=plane)


def steps_of(rng, chance):
    three, four = events(6000, rng, reach=10), events(3000, rng, chance, reach=10)
    # The prediction has a wrong tilt of its own, as large as that between its replicas.
    tilted = 0.3 + 0.03 * rng.normal() * (three.values["m_hh"] - 0.5)
    drawn = tilted + 0.03 * rng.normal(size=(20, 1)) * (three.values["m_hh"] - 0.5)
    return measure_steps(three, three.in_sr, tilted, drawn, [four.take(four.in_sr)], 0.03)


@pytest.mark.slow
def test_steps_have_honest_errors_and_seldom_warn_of_nothing():
    rng = np.random.default_rng(0)
    found = [steps_of(rng, lambda values: 0.6) for _ in range(120)]
    pulls = np.array([one.height.value / one.height.error for one in found])
    np.testing.assert_allclose(pulls.mean(axis=0), 0, atol=0.3)
    np.testing.assert_allclose(pulls.std(axis=0), 1, atol=0.2)
    assert np.mean([one.p_value < 0.05 for one in found]) < 0.05


def test_a_known_step_is_found_at_its_cut():
    found = steps_of(np.random.default_rng(0), lambda values: np.where(values["m_hh"] > 0.8, 0.9, 0.5))
    assert found.cuts[found.largest][:2] == ("m_hh", pytest.approx(0.8, abs=0.02))
    expected = 2 * (np.sqrt(0.9 / 0.58) - np.sqrt(0.5 / 0.58))
    assert found.height.value[found.largest] == pytest.approx(expected, abs=3 * found.height.error[found.largest])
    assert found.p_value < FAILING_P


def test_too_few_events_give_no_steps():
    three, four = (events(size, np.random.default_rng(0), reach=10) for size in (100, 15))
    observed = [four.take(four.in_sr)]
    assert measure_steps(three, three.in_sr, np.full(100, 0.15), np.full((3, 100), 0.15), observed, 0.03) is None


def closure_of(values, error=0.03, extrapolation_factor=2.0, **prior):
    prior, cuts = NearSrPrior(**prior), [KinematicCut("m_hh", k, "m_HH", " GeV") for k in range(len(values))]
    return NearSrClosure(
        Steps(cuts, Measured(values, np.full(len(values), error)), prior.step), extrapolation_factor, prior
    )


@pytest.mark.parametrize(("chance", "width", "step"), [(0.1, 0.3, 0.03), (0.5, 0.15, 0.06)])
@given(st.lists(st.floats(-0.3, 0.3), min_size=1, max_size=5), st.floats(0.01, 0.2), st.floats(1, 4))
def test_heights_against_a_plain_integral(chance, width, step, values, error, extrapolation_factor):
    height, scatter = np.linspace(-3, 3, 6001), np.hypot(error, step)
    smooth = stats.norm.pdf(values, 0, scatter)
    bent = (
        stats.norm.pdf(np.c_[values], height / extrapolation_factor, scatter) * stats.norm.pdf(height, 0, width) * 0.001
    )
    odds = bent / smooth[:, None] * chance / (1 - chance) / len(values)
    expected = np.sqrt(odds @ height**2 / (1 + odds.sum()))
    found = closure_of(np.array(values), error, extrapolation_factor, probability=chance, height=width, step=step)
    np.testing.assert_allclose(found.heights, expected, rtol=1e-4)


def test_the_size_rises_with_the_evidence_and_has_no_threshold():
    closures = [closure_of(np.append(step, np.zeros(22)), probability=0.1) for step in np.linspace(0, 0.3, 301)]
    sizes = np.array([one.size for one in closures])
    assert 0 < np.diff(np.log(sizes)).min() < np.diff(np.log(sizes)).max() < 0.05
    assert sizes[0] < 0.02
    assert sizes[-1] == pytest.approx(0.6, rel=0.1)
    assert not closures[0].check.doubts
    assert closures[-1].check.fails
    assert "m_HH > 0 GeV are 35% more common" in closures[-1].check.finding  # exp(0.3) − 1.


@pytest.mark.slow
@pytest.mark.parametrize("gain", [0, 2])
def test_a_nonclosure_near_the_sr_fails_validation_and_is_covered(gain):
    def chance(values):
        closeness = np.exp(-((np.hypot(values["m_lead"] - 127, values["m_subl"] - 127) / 30) ** 2))
        return (1 + gain * (values["m_hh"] > 0.5) * closeness) / 3

    rng = np.random.default_rng(0)
    samples = {"three_tag": events(30_000, rng), "four_tag": events(60_000, rng, chance)}
    settings = {"methods": ["fvt"], "uncertainty": {"replicas": 3}, "validation": {"centres": []}}
    config = load_config(QUICK | settings | {"samples": {"data": "none.root"}})[0]
    templates = model_background(samples, config, RunRecipes.of(config), Resources()).templates
    three, four = samples.values()
    bins = Binning("delta_r_close", np.where(three.in_sr, three.values["m_hh"] > 0.5, -1), 2)
    template, truth = templates.extrapolated("fvt", bins), np.bincount(four.values["m_hh"][four.in_sr] > 0.5)
    miss = np.log(truth[1] / truth[0] * template.nominal[0] / template.nominal[1])
    error = np.linalg.norm([np.diff(one.shape) for one in template.variations.values()])
    assert (verdict(templates.blind_checks("fvt")) == "failed") == templates.near_sr.check.doubts == bool(gain)
    assert (abs(miss) > 0.5 and abs(miss) < 2 * error) if gain else error < 0.03


@pytest.mark.parametrize("excess", ["signal", "nonclosure"])
def test_the_unblinded_sr_tells_a_nonclosure_from_a_signal(run, tmp_path, excess):
    kinds = {"three_tag": 9000, "four_tag": 5000, "signal": 2500}
    made = {kind: toy_events(kind, size, seed) for seed, (kind, size) in enumerate(kinds.items())}
    more = toy_events(*(("signal", 700) if excess == "signal" else ("four_tag", 5000)), 9)[0]
    values = pair_jets(more.astype(float), Selection()).values
    added = MassRegions.of(Selection()).codes(values["m_lead"], values["m_subl"]) == SR
    if excess == "nonclosure":
        added &= values["delta_r_other"] > np.median(values["delta_r_other"])
    jets, weight = made["four_tag"]
    made["four_tag"] = np.concatenate([jets, more[added]]), np.append(weight, np.full(added.sum(), weight.mean()))
    samples = {kind: [write_tree(tmp_path / f"{kind}.root", hh4bsim(*one), "Tree")] for kind, one in made.items()}
    settings = {"methods": ["fvt"], "uncertainty": {"replicas": 4}, "network": {"epochs": 6, "folds": 2, "members": 1}}
    blind, seen = (run(samples, blind=blind, **settings).summary for blind in (True, False))
    assert "misfit" not in blind
    for key in ("regions", "bend"):
        assert blind["validation"][key] == seen["validation"][key]
    verdicts = blind["validation"]["verdict"], seen["validation"]["verdict"]
    assert verdicts == ("passed", "failed" if excess == "nonclosure" else "passed")
    assert blind["uncertainties"] == seen["uncertainties"]
    assert any("at face value" in warning for warning in seen["warnings"]) == (excess == "nonclosure")
    assert excess == "nonclosure" or seen["fit"]["fvt"]["best_fit"]["significance"] > 5


def test_a_step_in_the_sr_is_judged_with_the_same_one_next_to_it():
    cuts = [KinematicCut("m_hh", edge, "m_HH", " GeV") for edge in (300, 400, 500)]
    alone = Steps(cuts, Measured(np.array([0.1, 0.1, 0.1]), np.full(3, 0.04)), 0.03)
    nearby = NearbyPulls({cuts[0]: -1.0, cuts[1]: 1.0}, dict.fromkeys(cuts[:2], 0.5), extrapolation_factor=2)
    together = replace(alone, nearby=nearby)
    variance = 1 + 0.5**2 + 0.6 * 0.5
    assert together.significances == pytest.approx([1.5 / variance**0.5, 2.5 / variance**0.5, 2])
    assert together.largest == 1
    assert together.p_value == pytest.approx(6 * stats.norm.sf(2.5 / variance**0.5))


def test_the_combined_pull_has_unit_width_though_a_method_errs_alike_in_both_places():
    rng, size = np.random.default_rng(0), 20_000
    cuts, of_method = [KinematicCut("m_hh", edge, "m_HH", " GeV") for edge in range(size)], rng.normal(0, 0.03, size)
    near, inside = (
        Steps(cuts, Measured(of_method + rng.normal(0, noise, size), np.full(size, noise)), 0.03)
        for noise in (0.02, 0.04)
    )
    together = replace(inside, nearby=NearSrClosure(near, 2.0, NearSrPrior()).nearby_pulls)
    assert together.significances.std() == pytest.approx(1, abs=0.02)


@pytest.mark.slow
def test_a_peak_at_the_z_mass_changes_no_weight_and_no_test():
    rng = np.random.default_rng(0)
    three_tag, four_tag = events(12_000, rng, reach=75), events(6000, rng, reach=75)
    plane = four_tag.plane
    on_the_peak = np.hypot(plane.values["m_lead"] - 91, plane.values["m_subl"] - 91) < 12
    peaked = replace(four_tag, plane=replace(plane, weight=np.where(on_the_peak, 3.0, 1.0)))

    def modelled(four_tag, **selection):
        keys = {"methods": ["fvt"], "uncertainty": {"replicas": 2}, "selection": selection}
        config = load_config(QUICK | keys | {"samples": {"data": "none.root"}})[0]
        samples = {"three_tag": three_tag, "four_tag": four_tag}
        found = model_background(samples, config, RunRecipes.of(config), Resources()).templates
        assert len(found.regions) > 3
        return found.weights["fvt"].tolist(), [check.p for check in found.blind_checks("fvt")]

    assert modelled(peaked) == modelled(four_tag)
    assert modelled(peaked, sideband_without=[])[0] != modelled(four_tag, sideband_without=[])[0]
