"""Mistakes in a user's arrays are named, or change nothing."""

import warnings
from dataclasses import replace

import awkward as ak
import numpy as np
import pytest

from hh4b_coffea import UserError
from hh4b_coffea.background import Events, couple, estimate
from tests.support.events import multijet
from tests.support.ntuples import QUICK
from tests.support.reference import random_events
from tests.support.tables import loose_and_tight

SMALL = {"methods": "fvt", "network": QUICK["network"]}


@pytest.fixture(scope="module")
def given():
    kinds = {"control": 3, "four_tag": 4, "target": 3}
    return {name: multijet(600, tags, 2017, seed) for seed, (name, tags) in enumerate(kinds.items())}


def cartesian(jets):
    pt, eta, phi, mass = np.moveaxis(jets, -1, 0)
    return np.stack([np.hypot(pt * np.cosh(eta), mass), pt * np.cos(phi), pt * np.sin(phi), pt * np.sinh(eta)], -1)


def with_energy(jets):
    return np.concatenate([jets[..., :3], cartesian(jets)[..., :1]], axis=-1)


def test_sound_events_get_no_warning(given):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert estimate(**given, **SMALL)["fvt"].target.sum() == pytest.approx(600, rel=0.1)
    control, target = given["control"][:50], given["target"][:60]
    assert couple(control.jets, target.jets).cost == couple(control.jets[..., :3], target.jets[..., :3]).cost


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda jets: jets * [1000, 1, 1, 1000], "looks like MeV"),
        (lambda jets: jets * [1e-3, 1, 1, 1e-3], "looks like TeV"),
        (lambda jets: jets * [1, 1, 180 / np.pi, 1], "not in radians"),
        (cartesian, "A jet is pT, η, φ and any mass"),
        (with_energy, "energy in place of its mass"),
        (lambda jets: np.ma.masked_greater(jets, 200), "NaN|masked"),
    ],
)
@pytest.mark.parametrize("name", ["four_tag", "target"])
def test_other_units_and_coordinates_are_refused(given, name, change, message):
    with pytest.raises(ValueError, match=message):
        estimate(**given | {name: Events(change(given[name].jets), others=given[name].others)}, **SMALL)


@pytest.mark.parametrize("masked", [np.ma.masked_array, lambda values, hidden: ak.mask(values, ~hidden)])
def test_a_masked_weight_is_refused_and_a_masked_value_is_missing(masked):
    control, four_tag = loose_and_tight(900, 0)
    target, _ = loose_and_tight(400, 1)
    is_missing = np.isnan(target.values["eta_jet"])
    with pytest.raises(ValueError, match="weight"):
        estimate(control, four_tag, Events(values=target.values, weight=masked(target.weight, is_missing)), **SMALL)
    values = target.values | {"eta_jet": masked(np.nan_to_num(target.values["eta_jet"]), is_missing)}
    np.testing.assert_array_equal(
        estimate(control, four_tag, Events(values=values), **SMALL)["fvt"].target,
        estimate(control, four_tag, target, **SMALL)["fvt"].target,
    )


def test_what_only_some_samples_have_is_left_out_of_all(given):
    bare = {name: Events(events.jets[..., :3]) for name, events in given.items()}
    with pytest.warns(UserWarning, match="left out too") as told:
        found = estimate(**given | {"four_tag": bare["four_tag"]}, **SMALL)
    assert len(told) == 2
    np.testing.assert_array_equal(found["fvt"].target, estimate(**bare, **SMALL)["fvt"].target)


def test_unlike_values_are_refused():
    control, four_tag = loose_and_tight(1500, 0)
    target, _ = loose_and_tight(600, 1)
    for changed, message in [
        ({"pt": 1000 * target.values["pt"]}, "Give it in one unit"),
        ({"eta_jet": np.full(len(target), np.nan)}, "missing in every event of target"),
        ({"iso": target.values["pt"]}, 'only one of control and target has the value "iso"'),
    ]:
        with pytest.raises(UserError, match=message):
            estimate(control, four_tag, replace(target, values=target.values | changed), **SMALL)
    with_their_cut = [
        Events(values=events.values | {"iso": low + events.values["pt"] % 1})
        for events, low in [(control, 1), (four_tag, 0), (target, 1)]
    ]
    with pytest.raises(UserError, match='"iso" cannot be modelled'):
        estimate(*with_their_cut, **SMALL)


def test_events_with_equal_jets_still_fill_every_fold():
    rng = np.random.default_rng(0)
    jets = np.repeat(random_events(1, 0), 3000, axis=0)
    control, four_tag, target = (Events(jets, values={"x": rng.normal(mean, 1, 3000)}) for mean in (0, 0.5, 0))
    weight = estimate(control, four_tag, target, "fvt", network={"variables": ["x"]})["fvt"].target
    assert np.average(target.values["x"], weights=weight) == pytest.approx(0.5, abs=0.1)


@pytest.mark.parametrize("replicas", [-1, 2.5, 10**6])
def test_an_absurd_number_of_replicas_is_refused(given, replicas):
    with pytest.raises(UserError, match="replicas must be a whole number"):
        estimate(**given, replicas=replicas)
