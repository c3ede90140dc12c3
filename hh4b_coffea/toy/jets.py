"""How the collision toy makes jets: production, decays, radiation and a detector, in plain numpy for speed.

Each function works on one batch of n events. A *momentum* is (4, n) of px, py, pz and E. *Jets* are (4, k, n): pT, η, φ
and mass of k jets in each event. ``extra`` are the radiated jets.
"""

import numpy as np

from hh4b_coffea.arrays import BoolArray, FloatArray
from hh4b_coffea.toy.events import BATCH, ToyEvents

PT_MIN = 40.0
_ETA_MAX = 2.5
_JET_RADIUS = 0.4
_RESOLUTION = 0.1  # Of a jet's pT, as a share.
_MOST_OTHERS = 4
_WRONG_CANDIDATE = 0.5  # The chance that an untagged b jet is passed over for another jet.
# Places along the first axis of jets.
_PT, _ETA, _PHI = range(3)


def radiation(chances: tuple[float, ...], rng: np.random.Generator) -> FloatArray:
    """Extra jets, with the chances of 0, 1, … of them. An absent jet has no pT."""
    most = len(chances) - 1
    shape = (most, BATCH)
    present = np.arange(most)[:, None] < rng.choice(len(chances), BATCH, p=chances)
    pt = present * (PT_MIN + 25 * rng.standard_exponential(shape, np.float32))
    eta = _uniform(-_ETA_MAX, _ETA_MAX, shape, rng)
    phi = _uniform(-np.pi, np.pi, shape, rng)
    return np.stack([pt, eta, phi, _jet_mass(pt, rng)])


def back_to_back(
    pt: FloatArray, rapidities: FloatArray, masses: FloatArray, extra: FloatArray, rng: np.random.Generator
) -> list[FloatArray]:
    """Two momenta of opposite pT, which then share the recoil against the extra jets and softer radiation."""
    phi = _uniform(-np.pi, np.pi, BATCH, rng)
    radiated = _px_and_py(extra[_PT], extra[_PHI]).sum(axis=1)
    recoil = rng.normal(0, 12, (2, BATCH)) - radiated
    of_the_first = _px_and_py(pt, phi)
    momenta = []
    for sign, rapidity, mass in zip((1, -1), rapidities, masses, strict=True):
        px, py = sign * of_the_first + recoil / 2
        transverse_mass = np.sqrt(mass**2 + px**2 + py**2)
        momenta.append(np.stack([px, py, transverse_mass * np.sinh(rapidity), transverse_mass * np.cosh(rapidity)]))
    return momenta


def produce_pair(total: FloatArray, mass: float, extra: FloatArray, rng: np.random.Generator) -> list[FloatArray]:
    """The momenta of two particles of one mass, with the invariant mass ``total``, and isotropic in their own frame."""
    cosine = rng.uniform(-1, 1, BATCH)
    momentum = np.sqrt(total**2 / 4 - mass**2)
    rapidity_at_rest = np.arctanh(2 * momentum * cosine / total)
    rapidities = rng.normal(0, 0.6, BATCH) + np.stack([rapidity_at_rest, -rapidity_at_rest])
    return back_to_back(momentum * np.sqrt(1 - cosine**2), rapidities, np.full((2, 1), mass), extra, rng)


def produce_unequal_pair(
    total: FloatArray, masses: tuple[float, float], extra: FloatArray, rng: np.random.Generator
) -> list[FloatArray]:
    """Like ``produce_pair``, for two particles whose masses may differ."""
    first, second = masses
    momentum = np.sqrt((total**2 - (first + second) ** 2) * (total**2 - (first - second) ** 2)) / (2 * total)
    cosine = rng.uniform(-1, 1, BATCH)
    mass_column = np.array([[first], [second]])
    along_beam = np.array([[1], [-1]]) * momentum * cosine
    rapidities = rng.normal(0, 0.6, BATCH) + np.arctanh(along_beam / np.hypot(momentum, mass_column))
    return back_to_back(momentum * np.sqrt(1 - cosine**2), rapidities, mass_column, extra, rng)


def decay(
    parent: FloatArray, mass: FloatArray | float, rng: np.random.Generator, heavy: float = 0.0
) -> list[FloatArray]:
    """The two momenta from an isotropic decay: of a massless particle, and of one whose mass is ``heavy``."""
    energy = (mass**2 - heavy**2) / (2 * mass)
    cosine = _uniform(-1, 1, BATCH, rng)
    phi = _uniform(-np.pi, np.pi, BATCH, rng)
    sine = np.sqrt(1 - cosine**2)
    at_rest = energy * np.stack([sine * np.cos(phi), sine * np.sin(phi), cosine])
    boosted_energy = (parent[3] * energy + (parent[:3] * at_rest).sum(axis=0)) / mass
    boosted = at_rest + parent[:3] * ((energy + boosted_energy) / (parent[3] + mass))
    light = np.vstack([boosted, boosted_energy])
    return [light, parent - light]


def measure(partons: list[FloatArray], rng: np.random.Generator) -> FloatArray:
    """The jets of some momenta, with a smeared pT and a small mass, in the single precision that files keep."""
    px, py, pz, _ = np.stack(partons, axis=1, dtype=np.float32)
    true_pt = np.maximum(np.sqrt(px**2 + py**2), 1e-3)
    pt = true_pt * (1 + _RESOLUTION * rng.standard_normal(px.shape, np.float32))
    return np.stack([pt, np.arcsinh(pz / true_pt), np.arctan2(py, px), _jet_mass(pt, rng)])


def decay_to_four_jets(
    parents: list[FloatArray], masses: FloatArray | tuple[float, float], rng: np.random.Generator
) -> FloatArray:
    """The measured jets of two momenta of these masses, each of which decays to two massless partons."""
    partons = []
    for parent, mass in zip(parents, masses, strict=True):
        partons += decay(parent, mass, rng)
    return measure(partons, rng)


def miss_a_tag(candidates: FloatArray, extra: FloatArray, rng: np.random.Generator) -> None:
    """In some events, swap a candidate with the first extra jet, in place.

    An untagged b jet may lose its place among the candidates to another jet, which spoils a dijet's mass.
    """
    has_an_extra_jet = extra[_PT, 0] > 0
    swapped = np.flatnonzero(has_an_extra_jet & (rng.random(BATCH) < _WRONG_CANDIDATE))
    missed = rng.integers(4, size=len(swapped))
    candidates[:, missed, swapped], extra[:, 0, swapped] = extra[:, 0, swapped], candidates[:, missed, swapped]


def accept(candidates: FloatArray, extra: FloatArray, tags: int, origin: int) -> ToyEvents:
    """The events whose four candidates are seen and apart. An extra jet that overlaps an earlier jet is lost."""
    first, second = np.triu_indices(4, 1)
    apart = _delta_r_squared(candidates[:, first], candidates[:, second]) > _JET_RADIUS**2
    kept = _is_seen(candidates).all(axis=0) & apart.all(axis=0)
    jets = np.concatenate([candidates, extra], axis=1).compress(kept, axis=2)
    for place in range(4, jets.shape[1]):
        earlier = jets[:, :place]
        overlaps = (_delta_r_squared(earlier, jets[:, place, None]) < _JET_RADIUS**2) & (earlier[_PT] > 0)
        survives = _is_seen(jets[:, place]) & ~overlaps.any(axis=0)
        jets[:, place] = np.where(survives, jets[:, place], 0)
    size = jets.shape[2]
    others = np.zeros((size, _MOST_OTHERS, 4))
    others[:, : extra.shape[1]] = _by_event(jets[:, 4:])
    return ToyEvents(_by_event(jets[:, :4]), others, np.full(size, tags, np.int8), np.full(size, origin, np.int8))


def _uniform(low: float, high: float, shape: int | tuple[int, ...], rng: np.random.Generator) -> FloatArray:
    """Uniform numbers in single precision, whose sines and cosines are several times faster."""
    return low + (high - low) * rng.random(shape, np.float32)


def _jet_mass(pt: FloatArray, rng: np.random.Generator) -> FloatArray:
    return pt * _uniform(0.08, 0.18, pt.shape, rng)


def _px_and_py(pt: FloatArray, phi: FloatArray) -> FloatArray:
    return pt * np.stack([np.cos(phi), np.sin(phi)])


def _delta_r_squared(first: FloatArray, second: FloatArray) -> FloatArray:
    turn = np.abs(first[_PHI] - second[_PHI])
    return (first[_ETA] - second[_ETA]) ** 2 + np.minimum(turn, 2 * np.pi - turn) ** 2


def _is_seen(jets: FloatArray) -> BoolArray:
    return (jets[_PT] > PT_MIN) & (np.abs(jets[_ETA]) < _ETA_MAX)


def _by_event(jets: FloatArray) -> FloatArray:
    """The jets as ``ToyEvents`` holds them: (n, k, 4), hardest first, and in double precision."""
    by_event = jets.transpose(2, 1, 0)
    order = np.argsort(-by_event[..., _PT], axis=1)
    return by_event[np.arange(len(order))[:, None], order].astype(np.float64)
