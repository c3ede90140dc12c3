"""Distances, couplings and the methods, for events that are not four jets."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.distance import cdist
from scipy.special import expit, ndtri
from scipy.stats import rankdata

from hh4b_coffea.background import Events, couple, estimate, event_distances, nearest_events
from hh4b_coffea.background.networks.bend import Bend
from tests.support import reference
from tests.support.reference import optimal_plan, random_events, transformed
from tests.support.tables import columns, loose_and_tight, true_ratio

SEEDS = st.integers(0, 10_000)
KINDS = {
    "one jet": lambda size, seed: Events(random_events(size, seed, jets=1)),
    "six jets": lambda size, seed: Events(random_events(size, seed, jets=6)),
    "values": lambda size, seed: Events(values=columns(size, seed)),
    "one value": lambda size, seed: Events(values={"pt": columns(size, seed)["pt"]}),
    "ties alone": lambda size, seed: Events(values={name: columns(size, seed)[name] for name in ("n_jets", "flag")}),
}


@pytest.mark.parametrize("jets", range(1, 9))
def test_the_distance_of_any_jets_is_that_of_a_plain_reference(jets):
    x, y = random_events(5, 0, jets=jets), random_events(6, 1, jets=jets)
    np.testing.assert_allclose(event_distances(x, y, 0.7), reference.distances(x, y, 0.7), rtol=1e-9)


@given(st.integers(1, 8), SEEDS)
def test_it_is_blind_to_order_rotation_and_reflection(jets, seed):
    x, y = random_events(3, seed, jets=jets), random_events(3, seed + 1, jets=jets)
    np.testing.assert_allclose(event_distances(transformed(x, seed), y), event_distances(x, y), rtol=1e-9)


def test_the_distance_of_values_is_that_of_their_normal_scores():
    """Between its knots a score is a straight line, and so only close to the exact one."""
    values = columns(900, 0)
    ranks = [rankdata(np.nan_to_num(column.astype(float), nan=-999)) for column in values.values()]
    scores = ndtri((np.transpose(ranks) - 0.5) / 900)
    events = Events(values=values)
    missed = event_distances(events[:400], events[400:]) - cdist(scores[:400], scores[400:])
    assert np.abs(missed).mean() < 0.03


@given(SEEDS, st.floats(1e-3, 1e3), st.floats(-100, 100))
def test_it_depends_on_no_unit_and_takes_a_filler_for_a_missing_value(seed, unit, shift):
    values = columns(80, seed)
    changed = values | {"pt": unit * values["pt"] + shift, "eta_jet": np.nan_to_num(values["eta_jet"], nan=-999)}
    first, second = Events(values=values), Events(values=dict(reversed(changed.items())))
    np.testing.assert_allclose(
        event_distances(second[:30], second[30:]), event_distances(first[:30], first[30:]), atol=1e-6
    )


@pytest.mark.parametrize("kind", KINDS)
@settings(max_examples=5)
@given(seed=SEEDS)
def test_the_coupling_is_pots_and_its_potentials_prove_it(kind, seed):
    x, y = KINDS[kind](260, seed), KINDS[kind](310, seed + 1)
    a, b = (np.random.default_rng(seed).uniform(0.2, 3, len(events)) for events in (x, y))
    distance = event_distances(x, y)
    coupling = couple(x, y, a, b)
    plan = coupling.plan.toarray()
    assert (plan * distance).sum() == pytest.approx((optimal_plan(a, b, distance) * distance).sum(), rel=1e-7)
    np.testing.assert_allclose(plan.sum(axis=1), a / a.sum(), rtol=1e-6)
    np.testing.assert_allclose(plan.sum(axis=0), b / b.sum(), rtol=1e-6)
    assert (distance - coupling.u[:, None] - coupling.v).min() > -1e-6 * distance.mean()


@pytest.mark.parametrize("kind", KINDS)
def test_the_nearest_events_are_those_of_the_whole_matrix(kind):
    x, y = KINDS[kind](150, 0), KINDS[kind](400, 1)
    distance = event_distances(x, y, 2.75)
    index, found = nearest_events(x, y, k=7)
    np.testing.assert_allclose(found, np.sort(distance)[:, :7], atol=1e-9)
    np.testing.assert_allclose(np.take_along_axis(distance, index, 1), found, atol=1e-9)


@pytest.mark.slow
def test_every_method_learns_a_ratio_of_skewed_counted_flagged_and_missing_values():
    control, four_tag = loose_and_tight(24_000, 0)
    target, _ = loose_and_tight(12_000, 1)
    values = target.values
    parts = np.array([values["pt"] > 60, values["n_jets"] > 1, values["flag"], np.isnan(values["eta_jet"])])
    ratios = {
        method: parts @ found.target / (parts @ true_ratio(values))
        for method, found in estimate(control, four_tag, target, ["scaled", "fvt", "ot_fvt", "ot_knn"]).items()
    }
    assert np.abs(ratios.pop("scaled") - 1).min() > 0.2
    np.testing.assert_allclose(list(ratios.values()), 1, atol=0.06)


@pytest.mark.slow
@pytest.mark.parametrize("jets", [2, 6])
def test_every_method_learns_a_ratio_of_any_jets(jets):
    def ratio(events):
        return (events.jets[..., 0].max(axis=1) / 120) ** 1.5

    control, drawn, target = (Events(random_events(n, seed, jets=jets)) for seed, n in enumerate((1200, 20_000, 1200)))
    four_tag = drawn[np.random.default_rng(0).choice(len(drawn), 1500, False, ratio(drawn) / ratio(drawn).sum())]
    hardest = target.jets[..., 0].max(axis=1)
    true_shift = np.average(hardest, weights=ratio(target)) - hardest.mean()
    for method, found in estimate(control, four_tag, target).items():
        shift = np.average(hardest, weights=found.target) - hardest.mean()
        assert shift == pytest.approx(true_shift, rel=0.3), method


@pytest.mark.parametrize("ceiling", [2.5, np.inf])
def test_the_bend_finds_where_the_odds_level_off_and_leaves_sound_ones_alone(ceiling):
    rng = np.random.default_rng(0)
    logit = rng.normal(0.5, 1.6, 400_000)
    true_logit = np.minimum(logit, ceiling)
    label = rng.random(len(logit)) < expit(true_logit)
    missed = Bend.of(logit, label, np.ones(len(logit)))(logit) - true_logit
    assert np.abs(missed - np.median(missed))[logit > 3].mean() < 0.12
