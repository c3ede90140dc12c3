"""HH → 4b at any κλ, from a box and a triangle amplitude that interfere; or from a narrow resonance."""

import math

import numpy as np

from hh4b_coffea.arrays import FloatArray
from hh4b_coffea.toy.events import BATCH, HH, ToyEvents, ToySimulation, collect, gen_weights, join
from hh4b_coffea.toy.jets import accept, decay, measure, produce_pair, radiation

HIGGS_MASS = 125.0
_STANDARD_CROSS_SECTION = 10.53  # fb, at κλ = 1
_WEAKEST_AT = 2.45
_TAGGING_EFFICIENCY = 0.11  # For four tags.
_THREE_OVER_FOUR = 4 / 3  # 4 (1 − ε) / ε, if three b jets in four are tagged.
_WRONG_CANDIDATE = 0.5
_STEP = 2.0
_MASSES = np.arange(2 * HIGGS_MASS, 1500, _STEP) + _STEP / 2


def _spectrum(kappa_lambda: float) -> FloatArray:
    """|box + κλ · triangle|² in each step of m_HH, up to a constant."""
    above_threshold = _MASSES - 2 * HIGGS_MASS
    box = np.sqrt(above_threshold**1.5 / (1 + (above_threshold / 190) ** 2) ** 2.75)
    triangle = -box * np.exp(0.15j) / (_MASSES**2 - HIGGS_MASS**2)
    triangle *= -(box * triangle.real).sum() / (np.abs(triangle) ** 2).sum() / _WEAKEST_AT
    return np.abs(box + kappa_lambda * triangle) ** 2


def hh_cross_section(kappa_lambda: float) -> float:
    """In fb, with the branching fraction."""
    return float(_STANDARD_CROSS_SECTION * _spectrum(kappa_lambda).sum() / _spectrum(1).sum())


def miss_a_tag(jets: FloatArray, extra: FloatArray, rng: np.random.Generator) -> None:
    """The untagged b jet may then lose its place among the candidates to another jet, which spoils a dijet's mass."""
    swapped = np.flatnonzero((extra[0, 0] > 0) & (rng.random(BATCH) < _WRONG_CANDIDATE))
    missed = rng.integers(4, size=len(swapped))
    jets[:, missed, swapped], extra[:, 0, swapped] = extra[:, 0, swapped], jets[:, missed, swapped]


def _batch(masses: FloatArray, chances: FloatArray, tags: int, rng: np.random.Generator) -> ToyEvents:
    extra = radiation((0.6, 0.28, 0.09, 0.03), rng)
    total = rng.choice(masses, BATCH, p=chances) + _STEP * rng.uniform(-0.5, 0.5, BATCH)
    bosons = produce_pair(total, HIGGS_MASS, rng.uniform(-1, 1, BATCH), extra, rng)
    jets = measure([parton for boson in bosons for parton in decay(boson, HIGGS_MASS, rng)], rng)
    if tags == 3:
        miss_a_tag(jets, extra, rng)
    return accept(jets, extra, tags, HH)


def _simulated(
    size: int, masses: FloatArray, chances: FloatArray, cross_section: float, rng: np.random.Generator
) -> ToySimulation:
    """Exactly ``size`` four-tag events, and then the three-tag ones that go with them."""
    four_tag, acceptance = collect(size, lambda: _batch(masses, chances, 4, rng))
    trials = _THREE_OVER_FOUR * size / acceptance
    batches = [_batch(masses, chances, 3, rng) for _ in range(math.ceil(trials / BATCH))]
    three_tag = join(batches)[: round(sum(map(len, batches)) * trials / (BATCH * len(batches)))]
    events = join([four_tag, three_tag])
    efficiency = acceptance * _TAGGING_EFFICIENCY * len(events) / size
    return ToySimulation(events, gen_weights(len(events), 0.03125, rng), cross_section, efficiency)


def higgs_pairs(size: int, kappa_lambda: float, rng: np.random.Generator) -> ToySimulation:
    """With ``size`` four-tag events. The normalised yield of any selection of them is quadratic in κλ."""
    spectrum = _spectrum(kappa_lambda)
    return _simulated(size, _MASSES, spectrum / spectrum.sum(), hh_cross_section(kappa_lambda), rng)


def resonance(size: int, mass: float, rng: np.random.Generator) -> ToySimulation:
    """X → HH at 100 fb, with ``size`` four-tag events."""
    return _simulated(size, np.array([float(mass)]), np.ones(1), 100.0, rng)
