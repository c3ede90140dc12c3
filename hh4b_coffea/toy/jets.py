"""Decays, radiation and a detector, in plain numpy for speed.

A momentum is (4, n) of px, py, pz and E. Jets are (4, k, n): pT, η, φ and mass of k jets in each of n events.
"""

import numpy as np

from hh4b_coffea.arrays import BoolArray, FloatArray
from hh4b_coffea.toy.events import BATCH, ToyEvents

PT_MIN, ETA_MAX, JET_RADIUS = 40.0, 2.5, 0.4
_RESOLUTION = 0.1
_MOST_OTHERS = 4


def uniform(low: float, high: float, shape: int | tuple[int, ...], rng: np.random.Generator) -> FloatArray:
    """In single precision, whose sines and cosines are several times faster."""
    return low + (high - low) * rng.random(shape, np.float32)


def radiation(chances: tuple[float, ...], rng: np.random.Generator) -> FloatArray:
    """Extra jets, with the chances of 0, 1, … of them. An absent jet has no pT."""
    shape = (len(chances) - 1, BATCH)
    present = np.arange(shape[0])[:, None] < rng.choice(len(chances), BATCH, p=chances)
    pt = present * (PT_MIN + 25 * rng.standard_exponential(shape, np.float32))
    eta, phi = uniform(-ETA_MAX, ETA_MAX, shape, rng), uniform(-np.pi, np.pi, shape, rng)
    return np.stack([pt, eta, phi, pt * uniform(0.08, 0.18, shape, rng)])


def back_to_back(
    pt: FloatArray, rapidities: FloatArray, masses: FloatArray, extra: FloatArray, rng: np.random.Generator
) -> list[FloatArray]:
    """Two momenta of opposite pT, which then share the recoil against the extra jets and softer radiation."""
    phi = uniform(-np.pi, np.pi, BATCH, rng)
    radiated = (extra[0] * np.stack([np.cos(extra[2]), np.sin(extra[2])])).sum(axis=1)
    recoil = rng.normal(0, 12, (2, BATCH)) - radiated
    own = pt * np.stack([np.cos(phi), np.sin(phi)])
    momenta = []
    for sign, rapidity, mass in zip((1, -1), rapidities, masses, strict=True):
        px, py = sign * own + recoil / 2
        transverse_mass = np.sqrt(mass**2 + px**2 + py**2)
        momenta.append(np.stack([px, py, transverse_mass * np.sinh(rapidity), transverse_mass * np.cosh(rapidity)]))
    return momenta


def produce_pair(
    total: FloatArray, mass: float, cosine: FloatArray, extra: FloatArray, rng: np.random.Generator
) -> list[FloatArray]:
    """Two particles of one mass, with the invariant mass ``total``, at an angle to the beam in their own frame."""
    momentum = np.sqrt(total**2 / 4 - mass**2)
    apart = np.arctanh(2 * momentum * cosine / total)
    rapidities = rng.normal(0, 0.6, BATCH) + np.stack([apart, -apart])
    return back_to_back(momentum * np.sqrt(1 - cosine**2), rapidities, np.full((2, 1), mass), extra, rng)


def decay(
    parent: FloatArray, mass: FloatArray | float, rng: np.random.Generator, heavy: float = 0.0
) -> list[FloatArray]:
    """Isotropic, to a massless particle and one of mass ``heavy``."""
    energy = (mass**2 - heavy**2) / (2 * mass)
    cosine, phi = uniform(-1, 1, BATCH, rng), uniform(-np.pi, np.pi, BATCH, rng)
    sine = np.sqrt(1 - cosine**2)
    at_rest = energy * np.stack([sine * np.cos(phi), sine * np.sin(phi), cosine])
    boosted_energy = (parent[3] * energy + (parent[:3] * at_rest).sum(axis=0)) / mass
    boosted = at_rest + parent[:3] * ((energy + boosted_energy) / (parent[3] + mass))
    light = np.vstack([boosted, boosted_energy])
    return [light, parent - light]


def measure(partons: list[FloatArray], rng: np.random.Generator) -> FloatArray:
    """Jets with a smeared pT and a small mass, in the single precision that files keep."""
    px, py, pz, _ = np.stack(partons, axis=1, dtype=np.float32)
    true_pt = np.maximum(np.sqrt(px**2 + py**2), 1e-3)
    pt = true_pt * (1 + _RESOLUTION * rng.standard_normal(px.shape, np.float32))
    return np.stack([pt, np.arcsinh(pz / true_pt), np.arctan2(py, px), pt * uniform(0.08, 0.18, px.shape, rng)])


def delta_r_squared(one: FloatArray, other: FloatArray) -> FloatArray:
    turn = np.abs(one[2] - other[2])
    return (one[1] - other[1]) ** 2 + np.minimum(turn, 2 * np.pi - turn) ** 2


def _seen(jets: FloatArray) -> BoolArray:
    return (jets[0] > PT_MIN) & (np.abs(jets[1]) < ETA_MAX)


def _hardest_first(jets: FloatArray) -> FloatArray:
    """And with the events first: (n, k, 4)."""
    by_event = jets.transpose(2, 1, 0)
    order = np.argsort(-by_event[..., 0], axis=1)
    return by_event[np.arange(len(order))[:, None], order].astype(np.float64)


def accept(candidates: FloatArray, extra: FloatArray, tags: int, origin: int) -> ToyEvents:
    """The events whose four candidates are seen and apart. An extra jet that overlaps an earlier jet is lost."""
    first, second = np.triu_indices(4, 1)
    apart = delta_r_squared(candidates[:, first], candidates[:, second]) > JET_RADIUS**2
    kept = _seen(candidates).all(axis=0) & apart.all(axis=0)
    jets = np.concatenate([candidates, extra], axis=1).compress(kept, axis=2)
    for k in range(4, jets.shape[1]):
        overlaps = (delta_r_squared(jets[:, :k], jets[:, k, None]) < JET_RADIUS**2) & (jets[0, :k] > 0)
        jets[:, k] = np.where(_seen(jets[:, k]) & ~overlaps.any(axis=0), jets[:, k], 0)
    size = jets.shape[2]
    others = np.zeros((size, _MOST_OTHERS, 4))
    others[:, : extra.shape[1]] = _hardest_first(jets[:, 4:])
    return ToyEvents(_hardest_first(jets[:, :4]), others, np.full(size, tags, np.int8), np.full(size, origin, np.int8))
