from dataclasses import replace

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import expit

from hh4b_coffea import toy
from hh4b_coffea.background.events import Events
from hh4b_coffea.background.networks.classes import Classes, class_weights
from hh4b_coffea.background.networks.event import passes
from hh4b_coffea.background.networks.event.layout import Lanes
from hh4b_coffea.background.networks.event.network import Architecture, EventNetwork
from hh4b_coffea.background.networks.event.retraining import Retraining
from hh4b_coffea.background.networks.event.tail import Ramp, fit_ramp
from hh4b_coffea.background.networks.event.training import LabelledInputs, _balanced_batches
from hh4b_coffea.background.networks.four_jets.view import FourJets, FourJetView
from hh4b_coffea.background.networks.identity import assign_folds
from hh4b_coffea.background.networks.learning import calibrated, learn
from hh4b_coffea.background.networks.recipe import Recipe, Training
from hh4b_coffea.background.options import MethodOptions
from hh4b_coffea.work.tasks import SERIAL, Threads
from tests.support.events import multijet
from tests.support.ntuples import toy_events
from tests.support.reference import random_events

DEFAULTS = MethodOptions().settings()
SMALL = Training(width=4, epochs=2, folds=3, members=2, batch_size=256, learning_rate=0.02, corrects_tail=True)


@pytest.fixture(scope="module", params=["whole", "massless", "coarse", None])
def trained(request):
    low, high = (
        [multijet(size, tags, year, year + tags) for year in (2017, 2018)] for size, tags in ((700, 3), (300, 4))
    )
    classes = Classes.of(low, high)
    classes = classes._replace(events=classes.events.times(np.random.default_rng(0).uniform(0.5, 1.5, 2000)))
    recipe = Recipe(FourJets(request.param or "whole"), SMALL, seed=3, model="event" if request.param else "paper")
    return classes, recipe, learn(classes, recipe)


def in_torch(layers, inputs, width):
    """The network as its docstring describes it, on (inputs, events)."""

    def linear(weight, x):
        return torch.einsum("oi,i...->o...", weight[:, :-1], x) + weight[:, -1].reshape(-1, *[1] * (x.ndim - 1))

    def level(k, x):
        hidden = (z := linear(layers[k], x)) * (0.2 * z + 0.5).clamp(0, 1)
        return hidden + (z := linear(layers[k + 1], hidden)) * (0.2 * z + 0.5).clamp(0, 1)

    event = inputs
    if width:
        one, other = level(0, inputs[:78].reshape(13, 6, -1)).chunk(2, dim=1)
        quadjets = level(2, torch.cat([(one + other) / 2, (one - other).abs() / 2, inputs[78:93].reshape(5, 3, -1)]))
        event = torch.cat([quadjets.sum(dim=1) / 2, inputs[93:]])
    return linear(layers[6], level(4, event))[0]


@pytest.mark.parametrize(("detail", "width"), [("whole", 8), ("coarse", 0)])
def test_the_compiled_passes_against_autograd(detail, width):
    rng, events, view = np.random.default_rng(0), multijet(128, 3, 2018, 0), FourJetView(detail, True, 2)
    network = EventNetwork(Architecture.of(view, 8, 12))
    network.parameters[:] = rng.normal(0, 0.3, len(network.parameters))
    sign, weight = rng.choice([-1.0, 1.0], 128), rng.normal(1, 1, 128)
    lanes = Lanes.of(np.zeros(128, int), rng.permutation(128))
    inputs = lanes.inputs(view, events, SERIAL)
    passes.add_batch(network.space, inputs, lanes.dealt(sign), lanes.dealt(weight), np.arange(8))

    layers = [torch.tensor(layer.weight, dtype=torch.float64, requires_grad=True) for layer in network.layers]
    logit = in_torch(layers, torch.tensor(view.inputs(events), dtype=torch.float64), width)
    (torch.tensor(weight) * torch.nn.functional.softplus(-torch.tensor(sign) * logit)).sum().backward()
    np.testing.assert_allclose(lanes.gathered(network.logits(inputs, np.arange(8))), logit.detach(), atol=1e-4)
    expected = np.concatenate([layer.grad.ravel() for layer in layers if layer.numel()])
    np.testing.assert_allclose(network.space.gradient.sum(axis=1), expected, atol=2e-5 * np.abs(expected).max())


@pytest.mark.slow
@given(st.integers(0, 2**32 - 1), st.booleans())
def test_the_score_is_invariant(trained, seed, ties):
    rng = np.random.default_rng(seed)
    jets = np.concatenate([random_events(30, seed), random_events(30, seed + 1)], axis=1)
    jets = np.concatenate([jets, rng.uniform(2, 15, (30, 8, 1))], axis=2)
    if ties:
        jets[..., 0], jets[:15, :4, 1], jets[:8, :, 3] = 70.0, [1.0, -1.0, 0.5, -0.5], 5.0
    moved, counts = jets.copy(), 4 + np.arange(30) % 5
    for event, original, count in zip(moved, jets, counts, strict=True):
        event[:count] = event[[*rng.permutation(4), *(4 + rng.permutation(count - 4))]]
        event[:, 1] *= rng.choice([-1, 1])
        event[:, 2] = rng.choice([-1, 1]) * event[:, 2] + rng.uniform(-10, 10)
        event[count:] = original[count:] = 0
    before, after = (Events(x[:, :4], np.ones(30), x[:, 4:], np.arange(30) % 2) for x in (jets, moved))
    for own_fold in (False, True):
        expected = trained[2].classifier.logit(before, own_fold)
        np.testing.assert_allclose(trained[2].classifier.logit(after, own_fold), expected, atol=1e-5)
    assert expected.std() > 1e-3


@pytest.mark.slow
def test_what_each_classifier_sees(trained):
    (events, _), recipe, (model, _) = trained
    changes = {
        "others": replace(events, others=0 * events.others),
        "year": replace(events, year=1 - events.year),
        "masses": replace(events, jets=events.jets * [1, 1, 1, 2]),
    }
    is_massless = recipe.sees.detail == "massless"
    seen = {name for name, changed in changes.items() if not np.array_equal(model.logit(changed), model.logit(events))}
    assert seen == ({"masses"} if recipe.model == "paper" else {"others", "year"} if is_massless else set(changes))


def test_other_jets_that_only_one_class_has_are_not_seen():
    low, high = multijet(500, 3, 2017, 0), multijet(500, 4, 2017, 1)
    model = learn(Classes.of([low], [Events(high.jets)]), Recipe(FourJets("whole"), SMALL, 0)).classifier
    np.testing.assert_array_equal(model.logit(low), model.logit(Events(low.jets)))


@pytest.mark.slow
def test_an_event_is_scored_by_networks_that_did_not_see_it(trained):
    (events, label), recipe, (model, held_out) = trained
    np.testing.assert_allclose(model.logit(events, True), held_out, atol=1e-6)
    first = assign_folds(events, SMALL.folds, 3) == 0
    # Other weights for one fold's events, with the class totals kept, change every score but those events' own.
    shuffled = events.weight.copy()
    for kind in (label, ~label):
        shuffled[first & kind] = events.weight[first & kind][::-1]
    changed = learn(Classes(replace(events, weight=shuffled), label), recipe).held_out
    np.testing.assert_allclose(changed[first], held_out[first], atol=1e-5)
    assert np.abs(changed - held_out)[~first].max() > 1e-3


@pytest.mark.slow
def test_training_is_repeatable_in_any_pool(trained):
    classes, recipe, (_, held_out) = trained
    np.testing.assert_array_equal(learn(classes, recipe, Threads(2)).held_out, held_out)
    assert not np.allclose(learn(classes, replace(recipe, seed=4)).held_out, held_out)


def test_thinning_keeps_the_shares_of_samples_that_were_joined(monkeypatch):
    monkeypatch.setattr("hh4b_coffea.background.networks.classes.MOST_IN_CLASS", 500)
    first, second = (Events(np.full((size, 4, 4), kind)) for kind, size in enumerate((900, 300)))
    low = Events.joined([first, second.times(0.5)])
    classes = Classes.of([low], [second])
    kept = classes.events[~classes.label]
    assert len(kept) == 500
    assert np.bincount(kept.jets[:, 0, 0].astype(int), kept.weight) == pytest.approx([900, 150], rel=0.01)
    np.testing.assert_array_equal(class_weights([low], [second]), classes.events.weight)


@pytest.mark.slow
@pytest.mark.parametrize("most", [10**6, 20_000])
def test_fvt_recovers_the_toy_ratio_and_honours_weights(most, monkeypatch):
    monkeypatch.setattr("hh4b_coffea.background.networks.classes.MOST_IN_CLASS", most)
    made = toy_events("three_tag", 30_000, 10), toy_events("four_tag", 15_000, 11)
    three, four = (Events(jets * [1, 1, 1, 0], weight.astype(float)) for jets, weight in made)
    tilt, four_tilt = (np.exp(np.abs(one.jets[..., 1]).mean(axis=1)) for one in (three, four))
    classes = Classes.of([three], [four := four.times(four_tilt)])
    assert (~classes.label).sum() == min(most, 30_000)
    odds = np.exp(calibrated(learn(classes, DEFAULTS.fvt.recipe), classes).logit(three, True))
    assert three.weight @ odds == pytest.approx(four.total, rel=1e-6 if most > 30_000 else 0.01)
    truth = toy.density_ratio(three.jets) * tilt
    truth *= four.total / (three.weight @ truth)
    assert np.log(odds / truth).std() < 0.5 * np.log(truth).std()


def test_negative_weights_do_not_run_away_with_the_network():
    """Among the hardest events the second class has only negative weights, as a thin tail of a simulation may."""
    low, high = multijet(6000, 3, 2017, 0), multijet(6000, 4, 2017, 1)
    edge = np.quantile(high.jets[..., 0].sum(axis=1), 0.97)
    classes = Classes.of([low], [high.times(np.where(high.jets[..., 0].sum(axis=1) > edge, -1, 1))])
    learnt = learn(classes, Recipe(FourJets("whole"), replace(SMALL, width=8, epochs=20, members=1), seed=0))
    soft = classes.events.jets[..., 0].sum(axis=1) < 0.8 * edge
    assert learnt.held_out.min() > -100
    assert np.logaddexp(0, np.where(classes.label, -1, 1) * learnt.held_out)[soft].mean() < np.log(2)


def a_ratio_that_levels_off(size, seed):
    """Each event is in both classes, so the ratio carries no noise."""
    three = multijet(size, 3, 2017, seed)
    sum_pt = three.jets[..., 0].sum(axis=1)
    ratio = 0.2 * np.minimum(sum_pt / np.quantile(sum_pt, 0.9), 1) ** 1.5
    return three, ratio, sum_pt > np.quantile(sum_pt, 0.98)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["fvt", "reweighting"])
def test_the_hardest_events_are_not_overweighted(name):
    three, ratio, hardest = a_ratio_that_levels_off(10_000, 0)
    classes, recipe = Classes.of([three], [three.times(ratio)]), getattr(DEFAULTS, name).recipe
    nominal = np.exp(calibrated(learn(classes, recipe), classes).logit(three))
    replica = Retraining.of(classes, three, recipe, SERIAL).odds(classes.events.weight, 0)
    for odds in (nominal, replica):
        assert odds[hardest].sum() / ratio[hardest].sum() == pytest.approx(1, abs=0.07)


@pytest.mark.parametrize("detail", ["whole", "coarse"])
def test_hardness_is_the_logarithm_of_the_sum_of_pt(detail):
    events, view = multijet(64, 3, 2017, 0), FourJetView(detail, True, 2)
    lanes = Lanes.of(np.zeros(64, int), np.arange(64))
    network = EventNetwork(Architecture.of(view, 8, 16))
    hardness = lanes.gathered(network.hardness(lanes.inputs(view, events, SERIAL), np.arange(4)))
    assert np.ptp(hardness - 4 * np.log(events.jets[..., 0].sum(axis=1))) < 1e-5


def test_the_ramp_finds_its_height_and_leaves_a_common_error_to_the_shift():
    hardness = np.random.default_rng(0).normal(size=20_000)
    ramp = Ramp(*np.quantile(hardness, [0.9, 0.995]), -0.4)
    probability = expit(-1.5 + 0.1 + ramp.at(hardness))
    label, weight = np.repeat([False, True], 20_000), 50 * np.concatenate([1 - probability, probability])
    found, shift = fit_ramp(np.tile(hardness, 2), np.full(40_000, -1.5), label, weight)
    assert [*found, shift] == pytest.approx([*ramp, 0.1], abs=0.02)
    assert fit_ramp(np.ones(40_000), np.zeros(40_000), label, weight) == (Ramp(), 0)


@given(st.integers(1, 40), st.integers(1, 200), st.integers(0, 100))
def test_balanced_batches_give_each_event_its_own_weight(high, low, seed):
    rng = np.random.default_rng(seed)
    sign, weight = np.repeat([[1.0] * 16, [-1.0] * 16], [high, low], axis=0), rng.uniform(0.5, 2, (high + low, 16))
    steps = high * low  # Whole passes through both classes.
    batches = _balanced_batches(LabelledInputs(None, sign, weight), np.arange(high + low), steps, 512, rng)
    seen = np.bincount(batches.vectors.ravel())[:, None] * batches.weight
    np.testing.assert_allclose(seen, steps * batches.share * weight)
    assert (sign[batches.vectors, 0].sum(axis=1) == 0).all()
    assert batches.vectors.shape[1] <= 512 // 16
