import platform
import re
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hh4b_coffea.background import event_distances, nearest_events
from hh4b_coffea.background.transport.energy_movers import EnergyMovers, align
from hh4b_coffea.work.tasks import SERIAL
from tests.support import reference
from tests.support.reference import random_events, transformed

seeds, radii = st.integers(0, 2**32 - 1), st.sampled_from([0.01, 0.4, 1.0, 2.75, 30.0])


def degenerate_events():
    events = random_events(12, 5)
    events[:3, :, 0] = 60.0
    events[3] = events[2]
    events[4, :, 2] += [4 * np.pi, -6 * np.pi, 0, 2 * np.pi]
    events[5, 1:, 1:] = events[5, 0, 1:]
    events[6, 3, 0] = 0.0
    events[7, :, 0] = events[8, ::-1, 0]
    events[9, :, 0] *= 1e3
    events[10, :, 2] = [np.pi, -np.pi, 0, 1]
    return events


@pytest.mark.slow
@pytest.mark.parametrize("radius", [0.4, 2.75])
def test_agrees_with_pot(radius):
    x, y = random_events(20, 0), random_events(25, 1)
    np.testing.assert_allclose(event_distances(x, y, radius), reference.distances(x, y, radius), rtol=1e-9)


def test_degenerate_events_agree_with_pot():
    x = degenerate_events()
    # The reference takes Δφ from an arccos, which is coarse near zero.
    np.testing.assert_allclose(event_distances(x, x), reference.distances(x, x, 0.4), rtol=1e-6, atol=1e-2)
    assert (np.diag(event_distances(x, x)) == 0).all()


@given(seeds, radii)
def test_invariant_and_symmetric(seed, radius):
    x, y = random_events(6, seed), random_events(7, seed + 1)
    expected = event_distances(x, y, radius)
    np.testing.assert_allclose(event_distances(transformed(x, seed), transformed(y, 1), radius), expected, rtol=1e-9)
    np.testing.assert_allclose(event_distances(y, x, radius).T, expected, rtol=1e-9)


@given(seeds)
def test_invariant_when_two_thrust_axes_tie(seed):
    x, y = random_events(3, seed), random_events(4, 1)
    x[..., 2] = [0, np.pi, 0, np.pi / 2]
    np.testing.assert_allclose(event_distances(transformed(x, seed), y), event_distances(x, y), rtol=1e-9)


@given(seeds, radii, st.sampled_from([1e-3, 1.0, 1e3]), st.sampled_from([0.0, 0.1, 1.0, 30.0]), st.booleans())
def test_no_bound_exceeds_the_distance(seed, radius, unit, spread, close):
    """With every pair a hair under its threshold, a bound above W would lose it."""
    rng = np.random.default_rng(seed)
    g = random_events(1, seed, spread)
    y = g + rng.normal(0, [0.5, 0.01, 0.01], (150, 4, 3)) if close else random_events(150, seed + 1, spread)
    g, y = g * [unit, 1, 1], y * [unit, 1, 1]
    exact = event_distances(g, y, radius)[0]
    search = EnergyMovers(radius).search(align(g), align(y))
    found = search.best(np.arange(1), len(y), SERIAL, v=exact, threshold=np.array([1e-9 * unit]), hasty=False)
    assert sorted(found.column[0]) == list(range(len(y)))
    np.testing.assert_allclose(found.distance[0], exact[found.column[0]], rtol=1e-12)


@given(seeds, radii, st.integers(1, 70), st.integers(1, 300), st.integers(1, 25))
def test_neighbours_equal_brute_force(seed, radius, n, m, k):
    x, y, k = random_events(n, seed), random_events(m, seed + 1), min(k, m)
    matrix = event_distances(x, y, radius)
    index, distance = nearest_events(x, y, k, radius)
    np.testing.assert_array_equal(index, np.argsort(matrix, axis=1, kind="stable")[:, :k])
    np.testing.assert_array_equal(distance, np.sort(matrix, axis=1)[:, :k])


def test_tied_neighbours_go_to_the_lower_index():
    x = degenerate_events()
    y = np.concatenate([x, x, random_events(200, 2), x])
    index, _ = nearest_events(x, y, 7)
    np.testing.assert_array_equal(index, np.argsort(event_distances(x, y, 2.75), axis=1, kind="stable")[:, :7])


def test_empty_queries():
    none, y = np.zeros((0, 4, 3)), random_events(5, 0)
    assert event_distances(none, y).shape == (0, 5)
    assert nearest_events(none, y, 2)[0].shape == (0, 2)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda x: event_distances(x[..., :2], x), "shape"),
        (lambda x: event_distances(x, x * [1, np.nan, 1]), "y has a NaN"),
        (lambda x: event_distances(-x, x), "negative pT"),
        (lambda x: event_distances(x, x, radius=0), "radius"),
        (lambda x: event_distances(x, x, backend="other"), "backend"),
        (lambda x: nearest_events(x, x, k=4), "k must be"),
    ],
)
def test_bad_input_is_named(call, cause):
    with pytest.raises(ValueError, match=cause):
        call(random_events(3, 0))


@pytest.mark.parametrize("radius", [0.4, 2.75])
def test_energyflow_agrees(radius):
    pytest.importorskip("energyflow", reason="needs the energyflow extra: make test-energyflow")
    x, y = np.concatenate([random_events(40, 0), degenerate_events()[:6]]), random_events(50, 1)
    np.testing.assert_allclose(
        event_distances(x, y, radius, backend="energyflow"), event_distances(x, y, radius), rtol=1e-6
    )


@pytest.mark.parametrize("jets", [1, 2, 3, 6, 8])
def test_energyflow_agrees_for_any_number_of_jets(jets):
    pytest.importorskip("energyflow", reason="needs the energyflow extra: make test-energyflow")
    x, y = random_events(20, 0, jets=jets), random_events(25, 1, jets=jets)
    np.testing.assert_allclose(event_distances(x, y, backend="energyflow"), event_distances(x, y), rtol=1e-6)


_ASSEMBLY = """
import numpy as np
from hh4b_coffea.background import nearest_events
from hh4b_coffea.background.transport.kernels import screen
x = np.random.default_rng(0).uniform([40, -2, -3], [200, 2, 3], size=(200, 4, 3))
from hh4b_coffea.background import event_distances
assert (nearest_events(x, x, 5)[1] == np.sort(event_distances(x, x, 2.75))[:, :5]).all()
print(screen.best_partners.inspect_asm(screen.best_partners.signatures[0]))
"""


@pytest.mark.slow
@pytest.mark.skipif(platform.machine() != "x86_64", reason="reads x86 assembly")
def test_the_screen_is_vector_code_even_on_the_oldest_processor(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    monkeypatch.setenv("NUMBA_CPU_NAME", "generic")
    assembly = subprocess.run([sys.executable, "-c", _ASSEMBLY], capture_output=True, text=True, check=True).stdout
    for instruction in ("pmulhuw", "paddusw", "sqrtps", "minps"):
        assert re.search(rf"\b{instruction}\b", assembly)
