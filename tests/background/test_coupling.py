import awkward as ak
import numpy as np
import pytest
import uproot
from hypothesis import given
from hypothesis import strategies as st

from hh4b_coffea.background import couple, event_distances
from hh4b_coffea.background.transport import column_generation
from hh4b_coffea.background.transport.energy_movers import EnergyMovers, align
from hh4b_coffea.background.transport.sparse_transport import SparseTransport, integer_masses, staircase
from hh4b_coffea.work.tasks import SERIAL
from tests.support.ntuples import shared, toy_events
from tests.support.reference import optimal_plan, random_events

seeds = st.integers(0, 2**32 - 1)
WEIGHTS = {
    "equal": lambda rng, n: np.ones(n),
    "unequal": lambda rng, n: rng.uniform(0.2, 3, n),
    "whole": lambda rng, n: rng.integers(1, 4, n).astype(float),
    "near zero": lambda rng, n: rng.exponential(size=n) ** 8,
    "some zero": lambda rng, n: np.append(1.0, rng.poisson(1, n - 1)),
    "one huge": lambda rng, n: np.append(n, np.ones(n - 1)),
}


def assert_optimal(coupling, x, y, a, b, radius=0.4):
    cost, plan = event_distances(x, y, radius), coupling.plan.toarray()
    a, b = a / a.sum(), b / b.sum()
    assert plan.min() >= 0
    np.testing.assert_allclose(plan.sum(axis=1), a, rtol=1e-9, atol=1e-16)
    np.testing.assert_allclose(plan.sum(axis=0), b, rtol=1e-9, atol=1e-16)
    assert (cost - coupling.u[:, None] - coupling.v).min() > -1e-9
    best = (optimal_plan(a, b, cost) * cost).sum()
    for value in (coupling.cost, (plan * cost).sum(), a @ coupling.u + b @ coupling.v):
        assert value == pytest.approx(best, rel=1e-9, abs=1e-7)
    assert coupling.gap < 1e-6


@given(
    seeds,
    st.integers(1, 40),
    st.integers(1, 40),
    st.sampled_from(list(WEIGHTS)),
    st.sampled_from([2, 5, 10**6]),
    st.booleans(),
)
def test_sparse_solver_against_pot(seed, n, m, weights, levels, scaled):
    """Few cost levels make ties, and equal or whole weights make degenerate bases."""
    rng = np.random.default_rng(seed)
    a, b, cost = WEIGHTS[weights](rng, n), WEIGHTS[weights](rng, m), rng.integers(levels, size=(n, m)) / levels
    supply, demand = integer_masses(a, b)
    row, column, flow = staircase(supply, demand)
    problem = SparseTransport(
        supply, demand, row, column, cost[row, column], flow, rng.normal(size=n), rng.normal(size=m)
    )
    problem.add(*np.divmod(np.arange(n * m), m), cost.ravel())
    for epsilon in (0.3, 0.03) if scaled else ():
        problem.refine(epsilon)
        assert problem.is_feasible()
    problem.finish(1e-12, reach=0.1)
    assert problem.is_feasible()
    assert problem.reduced_costs().min() > -1e-11
    assert problem.flow / supply.sum() @ problem.cost == pytest.approx(
        (optimal_plan(a, b, cost) * cost).sum(), abs=1e-11
    )


@pytest.mark.slow
@given(seeds, st.integers(1, 60), st.integers(1, 60), st.sampled_from(["equal", "unequal", "some zero"]))
def test_the_pot_backend_gives_the_same_coupling(seed, n, m, weights):
    rng = np.random.default_rng(seed)
    x, y, a, b = random_events(n, seed), random_events(m, seed + 1), WEIGHTS[weights](rng, n), WEIGHTS[weights](rng, m)
    ours, theirs = couple(x, y, a, b), couple(x, y, a, b, backend="pot")
    assert_optimal(theirs, x, y, a, b)
    assert theirs.cost == pytest.approx(ours.cost, rel=1e-9)


def test_the_pot_backend_in_batches_as_a_start_and_beyond_its_size():
    x, y, weights = random_events(300, 0), random_events(400, 1), np.random.default_rng(0).uniform(1, 2, 300)
    theirs = couple(x, y, batches=3, backend="pot")
    assert theirs.cost == pytest.approx(couple(x, y, batches=3).cost, rel=1e-9)
    assert couple(x, y, weights, batches=3, start=theirs).cost == pytest.approx(couple(x, y, weights, batches=3).cost)
    with pytest.raises(ValueError, match="too many"):
        couple(*[random_events(10_001, 0)] * 2, backend="pot")
    with pytest.raises(ValueError, match='"native" or "pot"'):
        couple(x, y, backend="sinkhorn")


@pytest.mark.slow
@given(
    seeds, st.integers(1, 90), st.integers(1, 90), st.sampled_from(list(WEIGHTS)), st.sampled_from([0.05, 0.4, 2.75])
)
def test_small_problems_equal_dense_pot(seed, n, m, weights, radius):
    rng = np.random.default_rng(seed)
    x, y, a, b = random_events(n, seed), random_events(m, seed + 1), WEIGHTS[weights](rng, n), WEIGHTS[weights](rng, m)
    assert_optimal(couple(x, y, a * 1e6, b * 1e-9, radius), x, y, a, b, radius)


@pytest.mark.slow
@pytest.mark.parametrize("weights", ["unequal", "near zero", "one huge"])
def test_problems_large_enough_for_the_coarse_start_and_partial_scans(weights):
    rng = np.random.default_rng(1)
    x, y = toy_events("three_tag", 1300, 0)[0][..., :3], toy_events("four_tag", 1500, 1)[0][..., :3]
    a, b = WEIGHTS[weights](rng, len(x)), WEIGHTS[weights](rng, len(y))
    first = couple(x, y, a, b)
    assert_optimal(first, x, y, a, b)
    a, b = a * rng.exponential(size=len(a)), b * rng.exponential(size=len(b))
    assert_optimal(couple(x, y, a, b, start=first), x, y, a, b)


@pytest.mark.slow
@pytest.mark.parametrize("case", ["same sample", "copies", "one event", "close copies", "assignment"])
def test_degenerate_problems(case):
    base, other = random_events(500, 0), random_events(500, 1)
    jitter = np.random.default_rng(0).normal(0, 1e-3, base.shape)
    x, y = {
        "same sample": (base, base[::-1]),
        "copies": (np.repeat(base[:10], 50, axis=0), np.repeat(other[:7], 60, axis=0)),
        "one event": (np.repeat(base[:1], 450, axis=0), np.repeat(base[:1], 430, axis=0)),
        "close copies": (np.repeat(base[:20], 25, axis=0) + jitter, np.repeat(other[:25], 20, axis=0) - jitter),
        "assignment": (base, other),
    }[case]
    assert_optimal(couple(x, y), x, y, np.ones(len(x)), np.ones(len(y)))


def test_batches_follow_the_paper():
    rng = np.random.default_rng(0)
    x, y, a, b = random_events(101, 0), random_events(130, 1), rng.uniform(0.5, 2, 101), rng.uniform(0.5, 2, 130)
    cost, expected = event_distances(x, y), np.zeros((101, 130))
    for k in range(4):
        rows, columns = (np.argsort(z[..., 0].sum(axis=1))[k::4] for z in (x, y))
        block = np.ix_(rows, columns)
        expected[block] = optimal_plan(a[rows], b[columns], cost[block]) * b[columns].sum() / b.sum()
    coupling = couple(x, y, a, b, batches=4)
    np.testing.assert_allclose(coupling.plan.toarray(), expected, atol=1e-12)
    assert coupling.cost == pytest.approx((expected * cost).sum())
    assert coupling.cost > couple(x, y, a, b).cost
    mass = rng.uniform(size=101)
    np.testing.assert_allclose(coupling.push(mass), (mass / expected.sum(axis=1)) @ expected)
    again = couple(x, y, a**2, b, batches=4, start=coupling)
    assert again.cost == pytest.approx(couple(x, y, a**2, b, batches=4).cost, rel=1e-12)


@pytest.mark.slow
def test_the_plan_does_not_depend_on_the_workers():
    x, y = random_events(4500, 0), random_events(2500, 1)
    one, three = couple(x, y, workers=1), couple(x, y, workers=3)
    assert (one.plan != three.plan).nnz == 0
    np.testing.assert_array_equal(one.u, three.u)


def test_a_solve_that_cannot_be_certified_is_an_error(monkeypatch):
    monkeypatch.setattr(SparseTransport, "finish", lambda *_, **__: None)
    monkeypatch.setattr(column_generation, "_LAST_EPSILON", column_generation._ROUGH_EPSILON)
    with pytest.raises(RuntimeError, match="the coupling"):
        couple(random_events(60, 0), random_events(70, 1))


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"a": [1, -1, 1]}, "1 negative weights"),
        ({"b": [1, np.inf, 1]}, "b has a NaN or infinite"),
        ({"a": [0, 0, 0]}, "no positive weight"),
        ({"a": [1, 1]}, "one weight for each"),
        ({"batches": 4}, "batches must be"),
        ({"workers": 0}, "workers"),
    ],
)
def test_bad_input_is_named(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        couple(random_events(3, 0), random_events(3, 1), **arguments)


def test_a_start_from_other_events_is_refused():
    x, y = random_events(5, 0), random_events(5, 1)
    with pytest.raises(ValueError, match="same events"):
        couple(x, y, start=couple(y, x))


@pytest.mark.slow
def test_reference_value_on_the_authors_file():
    with uproot.open(shared("authors/bbbb.root")) as file:
        tree = file["Tree"]
        jets = np.stack([ak.to_numpy(tree[name].array()) for name in ("jetPt", "jetEta", "jetPhi")], axis=2)
        control, signal = (tree[name].array(library="np") > 0 for name in ("CR", "SR"))
    assert couple(jets[control], jets[signal]).cost == pytest.approx(202.174194, abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("k", [1, 7, 40])
@pytest.mark.parametrize("copies", [1, 60])
def test_a_search_by_shortlist_finds_what_the_matrix_does(k, copies):
    """Many copies of an event fill a shortlist with ties, so that it settles nothing."""
    rng = np.random.default_rng(k)
    x, y = (rng.uniform([40, -2, -3], [200, 2, 3], (size, 4, 3)) for size in (150, 600 // copies))
    y, v = np.tile(y, (copies, 1, 1)), np.tile(rng.normal(0, 30, len(y)), copies)
    scores = event_distances(x, y, radius=1.0) - v
    found = (
        EnergyMovers(1.0)
        .search(align(x), align(y))
        .best(np.arange(len(x)), k, SERIAL, v, np.full(len(x), np.inf), False)
    )
    np.testing.assert_array_equal(found.column, np.argsort(scores, axis=1, kind="stable")[:, :k])
    np.testing.assert_array_equal(found.score, np.sort(scores, axis=1)[:, :k])
