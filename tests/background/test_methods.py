import numpy as np
import pytest
from scipy import sparse

from hh4b_coffea.background import event_distances, nearest_events
from hh4b_coffea.background.events import Events
from hh4b_coffea.background.methods import formulas
from hh4b_coffea.background.methods.catalogue import LearntParts, Sharing, predict
from hh4b_coffea.background.methods.extrapolation import Extrapolation, Prediction
from hh4b_coffea.background.methods.formulas import Neighbours, Plan
from hh4b_coffea.background.methods.neighbours import NeighbourSearch
from hh4b_coffea.background.methods.settings import PartSizes
from hh4b_coffea.background.networks.identity import canonical_order
from hh4b_coffea.background.transport.energy_movers import EnergyMovers, align
from hh4b_coffea.work.records import from_arrays
from hh4b_coffea.work.tasks import SERIAL
from tests.support.ntuples import friends, toy_events
from tests.support.reference import optimal_plan


def shared_densely(distances, weights, k, claims=None):
    received = np.zeros(distances.shape[1])
    for row, weight in zip(distances, weights, strict=True):
        nearest = np.argsort(row)[:k]
        claim = (1 if claims is None else claims[nearest]) / row[nearest]
        received[nearest] += weight * claim / claim.sum()
    return received


def coarse_weights(result, three, w, events):
    """The input weights times the stored coarse odds, whose events are in the run's own order."""
    with np.load(result.path / ".hh4b" / "stages" / "reweighting.npz") as stage:
        odds = from_arrays(stage).values
    order, reweighted = canonical_order(events["three_tag"][0].astype(float), w), w.copy()
    for region, values in ((2, odds.control), (1, odds.target)):
        reweighted[order[three["region"][order] == region]] *= values
    return reweighted


@pytest.mark.parametrize("kind", ["default", "debiased", "papers"])
def test_a_run_equals_the_formulas_on_dense_matrices(events, run, pair, kind):
    settings = {"debiased": {"transport": {"reweight": False}}, "papers": {"knn": {"radius": 2.75, "k": 10}}}
    result = run(pair, **settings.get(kind, {}))
    radius, k = (2.75, 10) if kind == "papers" else (1.0, 20)
    three, four = friends(result, "three_tag"), friends(result, "four_tag")
    (jets, w), (four_jets, four_w) = (
        (x[..., :3], weight.astype(float)) for x, weight in (events["three_tag"], events["four_tag"])
    )
    cr, sr, four_cr = three["region"] == 2, three["region"] == 1, four["region"] == 2
    n4, odds = four_w[four_cr].sum(), three["fvt"] / (1 - three["fvt"])
    a = coarse_weights(result, three, w, events) if kind == "default" else w
    plan = optimal_plan(a[cr], a[sr], event_distances(jets[cr], jets[sr], 0.4))
    claims = a[cr] if kind == "default" else None
    received = shared_densely(event_distances(four_jets[four_cr], jets[cr], radius), four_w[four_cr], k, claims)
    within = event_distances(jets[cr], jets[cr], radius)
    near = np.argsort(within)[:, : k + 1]
    np.fill_diagonal(within, np.inf)
    own = shared_densely(within, a[cr], k, claims)
    if kind == "debiased":
        received *= w[cr][near].sum(axis=1) / own[near].sum(axis=1)
    if kind == "default":
        received = a[cr] * (received * a[cr].sum() / n4 + a[cr] / 4) / (own + a[cr] / 4)

    np.testing.assert_allclose(three["w_scaled"], (cr | sr) * w * n4 / w[cr].sum(), rtol=1e-12)
    np.testing.assert_allclose(three["w_fvt"], w * odds, rtol=1e-5)
    for method, mass in (("ot_fvt", (w * odds)[cr]), ("ot_knn", received)):
        carried = (mass / plan.sum(axis=1)) @ plan
        abcd = n4 * a[sr].sum() / a[cr].sum()
        np.testing.assert_allclose(three[f"w_{method}"][sr], carried * abcd / carried.sum(), rtol=1e-5, atol=1e-9)
        np.testing.assert_allclose(three[f"w_{method}"][cr], mass * n4 / mass.sum(), rtol=1e-5)
        assert not three[f"w_{method}"][~(cr | sr)].any()
        assert not four[f"w_{method}"].any()


def staying_put(size):
    return {0: Plan(sparse.identity(size, format="csr") / size, np.ones(size), np.ones(size))}


def test_neighbours_at_no_distance_take_all_equally():
    three, four = (
        Events(np.zeros((3, 4, 4))),
        Events(np.zeros((2, 4, 4)), np.array([6.0, 7.0])),
    )
    neighbours = Neighbours(np.array([[0, 1, 2], [2, 1, 0]]), np.array([[0.0, 0.0, 5.0], [1.0, 2.0, 4.0]]))
    found = LearntParts(plans=staying_put(3), neighbours={0: neighbours})
    prediction = predict(["ot_knn"], Extrapolation(three, four, three), found, Sharing(3, False))["ot_knn"]
    np.testing.assert_allclose(prediction, [[3 + 1, 3 + 2, 4]] * 2)


@pytest.mark.slow
@pytest.mark.parametrize("reweighted", [False, True])
def test_debiasing_undoes_the_drift_of_neighbours_to_dense_places(reweighted):
    three, four, third = (Events(toy_events("three_tag", 4000, seed)[0]) for seed in (1, 2, 3))
    search, coarse = (
        NeighbourSearch(EnergyMovers(1.6), 5),
        Prediction(np.ones(4000), np.ones(4000)) if reweighted else None,
    )
    neighbours, own = (
        search.nearest(align(four.jets), align(three.jets), SERIAL),
        search.nearest_others(align(three.jets), SERIAL),
    )
    found = LearntParts(None, coarse, staying_put(4000), {0: neighbours}, {0: own})
    # The two samples are alike, so the weights should favour neither isolated events nor crowded ones.
    isolation = np.log(search.nearest(align(three.jets), align(third.jets), SERIAL).distance.mean(axis=1))
    problem = Extrapolation(three, four, three)
    plain, debiased = (
        np.average(isolation, weights=predict(["ot_knn"], problem, found, Sharing(5, debias))["ot_knn"].control)
        - isolation.mean()
        for debias in (False, True)
    )
    assert abs(debiased) < -0.5 * plain


@pytest.mark.parametrize("count", [1, 2, 9])
def test_identical_events_are_not_their_own_neighbours(count):
    copies = Events(np.repeat(toy_events("three_tag", 1, 0)[0], count, axis=0))
    found = NeighbourSearch(EnergyMovers(1.6), 3).nearest_others(align(copies.jets), SERIAL)
    assert found.row.shape == (count, min(3, count - 1))
    assert (found.row != np.arange(count)[:, None]).all()
    assert (formulas.sharing_bias(copies, found, np.ones(count)) > 0).all()


def test_a_large_sample_is_worked_in_parts_unless_batches_are_given(run, pair, events, monkeypatch):
    monkeypatch.setattr(
        "hh4b_coffea.background.methods.settings.USUAL_SIZES", PartSizes(coupled_whole=400, batch=300, searched=400)
    )
    parts, whole = (run(pair, methods="ot_knn", transport=one).summary for one in ({}, {"batches": 1}))
    largest = max(whole["events"]["three_tag"][region] for region in ("SR", "CR"))
    assert (parts["transport"]["batches"], whole["transport"]["batches"]) == (-(-largest // 300), 1)
    assert parts["transport"]["cost"] > whole["transport"]["cost"]
    assert parts["transport"]["gap"] < 1e-6
    three, four = events["three_tag"][0][:1000].astype(float), events["four_tag"][0][:100].astype(float)
    found = NeighbourSearch(EnergyMovers(1.0), 4, most=400).nearest(align(four), align(three), SERIAL)
    for part in range(3):
        index, distance = nearest_events(four[part::3, :, :3], three[part::3, :, :3], 4, 1.0)
        np.testing.assert_array_equal(three[found.row[part::3]], three[part::3][index])
        np.testing.assert_allclose(found.distance[part::3], distance)
