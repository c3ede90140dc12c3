import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from ntuples import friends, toy_events
from reference import optimal_plan, random_events, transformed
from scipy import sparse

from hh4b_coffea import toy
from hh4b_coffea.analysis.ingredients import Ingredients, find_neighbours, find_own_neighbours
from hh4b_coffea.background import event_distances
from hh4b_coffea.background.estimators import formulas
from hh4b_coffea.background.estimators.extrapolation import Events, Extrapolation
from hh4b_coffea.background.networks import classifier
from hh4b_coffea.background.networks.identity import assign_folds
from hh4b_coffea.config.background import Knn, Network
from hh4b_coffea.work.tasks import Threads

SMALL = classifier.Training(width=4, epochs=2, folds=3, members=2, batch_size=256, learning_rate=0.02)


def two_classes(three, four):
    (x, a), (y, b) = toy_events("three_tag", three, 10), toy_events("four_tag", four, 11)
    return np.concatenate([x, y]) * [1, 1, 1, 0], np.arange(three + four) >= three, np.concatenate([a, b]).astype(float)


@pytest.fixture(scope="module")
def trained():
    data = two_classes(1500, 700)
    return data, *classifier.train(*data, SMALL, seed=3)


@given(st.integers(0, 2**32 - 1), st.booleans())
def test_the_score_is_invariant(trained, seed, ties):
    jets = np.concatenate([random_events(30, seed), np.random.default_rng(seed).uniform(2, 15, (30, 4, 1))], axis=2)
    if ties:
        jets[..., 0], jets[:15, :, 1], jets[:8, :, 3] = 70.0, [1.0, -1.0, 0.5, -0.5], 5.0
    for own_fold in (False, True):
        expected = trained[1].logit(jets, own_fold)
        np.testing.assert_allclose(trained[1].logit(transformed(jets, seed), own_fold), expected, atol=1e-5)
    assert expected.std() > 1e-3


def test_an_event_is_scored_by_networks_that_did_not_see_it(trained):
    (jets, label, weight), model, held_out = trained
    np.testing.assert_allclose(model.logit(jets, True), held_out, atol=1e-6)
    first = assign_folds(jets, SMALL.folds, 3) == 0
    # Other weights for one fold's events, with the class totals kept, change every score but those events' own.
    shuffled = weight.copy()
    for kind in (label, ~label):
        shuffled[first & kind] = weight[first & kind][::-1]
    _, changed = classifier.train(jets, label, shuffled, SMALL, seed=3)
    np.testing.assert_allclose(changed[first], held_out[first], atol=1e-5)
    assert np.abs(changed - held_out)[~first].max() > 1e-3


def test_training_is_repeatable_in_any_pool(trained):
    data, _, held_out = trained
    np.testing.assert_array_equal(classifier.train(*data, SMALL, seed=3, pool=Threads(2))[1], held_out)
    assert not np.allclose(classifier.train(*data, SMALL, seed=4)[1], held_out)


def test_fvt_recovers_the_toy_ratio_and_honours_weights():
    jets, label, weight = two_classes(30_000, 15_000)
    tilt = np.exp(np.abs(jets[..., 1]).mean(axis=1))
    weight[label] *= tilt[label]
    model, held_out = classifier.train(jets, label, weight, classifier.Training(**Network().model_dump()), seed=0)
    odds = np.exp(held_out + classifier.calibrate(model, held_out, label, weight).offset)[~label]
    assert weight[~label] @ odds == pytest.approx(weight[label].sum())
    truth = (toy.density_ratio(jets) * tilt)[~label]
    truth *= weight[label].sum() / (weight[~label] @ truth)
    assert np.log(odds / truth).std() < 0.5 * np.log(truth).std()


def shared_densely(distances, weights, k):
    received = np.zeros(distances.shape[1])
    for row, weight in zip(distances, weights, strict=True):
        nearest = np.argsort(row)[:k]
        received[nearest] += weight / row[nearest] / (1 / row[nearest]).sum()
    return received


@pytest.mark.parametrize("papers", [False, True])
def test_a_run_equals_the_formulas_on_dense_matrices(full, events, run, pair, papers):
    result = run(pair, knn={"radius": 2.75, "k": 10}) if papers else full
    radius, k = (2.75, 10) if papers else (1.0, 6)
    three, four = friends(result, "three_tag"), friends(result, "four_tag")
    (jets, w), (four_jets, four_w) = (
        (x[..., :3], weight.astype(float)) for x, weight in (events["three_tag"], events["four_tag"])
    )
    cr, sr, four_cr = three["region"] == 2, three["region"] == 1, four["region"] == 2
    n4 = four_w[four_cr].sum()
    odds = three["fvt"] / (1 - three["fvt"])
    plan = optimal_plan(w[cr], w[sr], event_distances(jets[cr], jets[sr], 0.4))
    received = shared_densely(event_distances(four_jets[four_cr], jets[cr], radius), four_w[four_cr], k)
    if not papers:
        within = event_distances(jets[cr], jets[cr], radius)
        near = np.argsort(within)[:, : k + 1]
        np.fill_diagonal(within, np.inf)
        received *= w[cr][near].sum(axis=1) / shared_densely(within, w[cr], k)[near].sum(axis=1)

    np.testing.assert_allclose(three["w_scaled"], (cr | sr) * w * n4 / w[cr].sum(), rtol=1e-12)
    np.testing.assert_allclose(three["w_fvt"], w * odds, rtol=1e-5)
    for method, mass in (("ot_fvt", (w * odds)[cr]), ("ot_knn", received)):
        carried = (mass / plan.sum(axis=1)) @ plan
        abcd = n4 * w[sr].sum() / w[cr].sum()
        np.testing.assert_allclose(three[f"w_{method}"][sr], carried * abcd / carried.sum(), rtol=1e-5, atol=1e-9)
        np.testing.assert_allclose(three[f"w_{method}"][cr], mass * n4 / mass.sum(), rtol=1e-5)
        assert not three[f"w_{method}"][~(cr | sr)].any()
        assert not four[f"w_{method}"].any()


def test_neighbours_at_no_distance_take_all_equally():
    three, four = (
        Events(np.zeros((3, 4, 4)), np.ones(3)),
        Events(np.zeros((2, 4, 4)), np.array([6.0, 7.0])),
    )
    index, distance = np.array([[0, 1, 2], [2, 1, 0]]), np.array([[0.0, 0.0, 5.0], [1.0, 2.0, 4.0]])
    prediction = formulas.ot_knn(
        Extrapolation(three, four, three), sparse.csr_matrix(np.eye(3) / 3), formulas.Neighbours(index, distance)
    )
    np.testing.assert_allclose(prediction, [[3 + 1, 3 + 2, 4]] * 2)


def test_debiasing_undoes_the_drift_of_neighbours_to_dense_places():
    three, four = (Events(toy_events("three_tag", 4000, seed)[0], np.ones(4000)) for seed in (1, 2))
    problem, pool = Extrapolation(three, four, three), Threads()
    found = find_neighbours(problem, 1.6, 5, pool), find_own_neighbours(three, 1.6, 5, pool)
    ingredients = Ingredients(None, sparse.identity(4000, format="csr"), *found)
    # The two samples are alike, so the weights should favour neither isolated events nor crowded ones.
    isolation = np.log(found[1].distance.mean(axis=1))
    plain, debiased = (
        np.average(isolation, weights=ingredients.predict("ot_knn", problem, Knn(k=5, debias=debias)).control)
        - isolation.mean()
        for debias in (False, True)
    )
    assert abs(debiased) < -0.5 * plain


@pytest.mark.parametrize("count", [1, 2, 9])
def test_identical_events_are_not_their_own_neighbours(count):
    copies = Events(np.repeat(toy_events("three_tag", 1, 0)[0], count, axis=0), np.ones(count))
    found = find_own_neighbours(copies, 1.6, 3, Threads())
    assert found.row.shape == (count, min(3, count - 1))
    assert (found.row != np.arange(count)[:, None]).all()
    assert (formulas.sharing_bias(copies, found) > 0).all()
