"""HH → 4b at any κλ, from a box and a triangle amplitude that interfere; and narrow resonances, to HH or YH."""

import math
from collections.abc import Callable

import numpy as np

from hh4b_coffea.arrays import FloatArray
from hh4b_coffea.toy.events import BATCH, HH, ToyEvents, ToySimulation, collect, gen_weights, join
from hh4b_coffea.toy.jets import accept, decay_to_four_jets, miss_a_tag, produce_pair, produce_unequal_pair, radiation

HIGGS_MASS = 125.0
BOSON_RADIATION = (0.6, 0.28, 0.09, 0.03)  # The chances of 0 to 3 extra jets beside a pair of bosons.
_STANDARD_CROSS_SECTION = 10.53  # fb, at κλ = 1
_RESONANCE_CROSS_SECTION = 100.0  # fb
_WEAKEST_AT = 2.45  # The κλ of the least cross-section.
_GENERATOR_WEIGHT = 0.03125
_TAGGING_EFFICIENCY = 0.11  # For four tags.
_THREE_OVER_FOUR = 4 / 3  # 4 (1 − ε) / ε, if three b jets in four are tagged.
# The spectrum of m_HH is tabulated at the centres of steps of this many GeV.
_STEP = 2.0
MASSES = np.arange(2 * HIGGS_MASS, 1500, _STEP) + _STEP / 2


def hh_cross_section(kappa_lambda: float) -> float:
    """The toy's cross-section of HH → 4b, in fb."""
    return float(_STANDARD_CROSS_SECTION * _spectrum(kappa_lambda).sum() / _spectrum(1).sum())


def higgs_pairs(size: int, kappa_lambda: float, rng: np.random.Generator) -> ToySimulation:
    """HH with ``size`` four-tag events. The normalised yield of any selection of them is quadratic in κλ."""
    return with_spectrum(size, _spectrum(kappa_lambda), hh_cross_section(kappa_lambda), rng)


def with_spectrum(size: int, spectrum: FloatArray, cross_section: float, rng: np.random.Generator) -> ToySimulation:
    """HH with ``size`` four-tag events, whose m_HH has this ``spectrum`` at the ``MASSES``."""
    chances = spectrum / spectrum.sum()
    return _simulated(size, lambda tags: _hh_batch(MASSES, chances, tags, rng), cross_section, rng)


def resonance(size: int, mass: float, rng: np.random.Generator) -> ToySimulation:
    """X → HH at 100 fb, with ``size`` four-tag events."""
    masses = np.array([float(mass)])
    return _simulated(size, lambda tags: _hh_batch(masses, np.ones(1), tags, rng), _RESONANCE_CROSS_SECTION, rng)


def resonance_to_yh(size: int, mass: float, second_mass: float, rng: np.random.Generator) -> ToySimulation:
    """X → YH at 100 fb, with ``size`` four-tag events. The ``second_mass`` is that of Y."""
    if mass <= second_mass + HIGGS_MASS:
        raise ValueError(f"a resonance of {mass:g} GeV cannot decay to H and a Y of {second_mass:g} GeV")
    return _simulated(size, lambda tags: _yh_batch(mass, second_mass, tags, rng), _RESONANCE_CROSS_SECTION, rng)


def two_bosons(
    total: FloatArray, masses: tuple[float, float], extra: FloatArray, tags: int, origin: int, rng: np.random.Generator
) -> ToyEvents:
    """A batch of two bosons of any ``masses`` with the invariant mass ``total``, which both decay to b jets."""
    candidates = decay_to_four_jets(produce_unequal_pair(total, masses, extra, rng), masses, rng)
    if tags == 3:
        miss_a_tag(candidates, extra, rng)
    return accept(candidates, extra, tags, origin)


def _yh_batch(mass: float, second_mass: float, tags: int, rng: np.random.Generator) -> ToyEvents:
    extra = radiation(BOSON_RADIATION, rng)
    return two_bosons(np.full(BATCH, float(mass)), (HIGGS_MASS, second_mass), extra, tags, HH, rng)


def _spectrum(kappa_lambda: float) -> FloatArray:
    """|box + κλ · triangle|² in each step of m_HH, up to a constant."""
    above_threshold = MASSES - 2 * HIGGS_MASS
    box = np.sqrt(above_threshold**1.5 / (1 + (above_threshold / 190) ** 2) ** 2.75)
    triangle = -box * np.exp(0.15j) / (MASSES**2 - HIGGS_MASS**2)
    # The sum is a parabola in κλ. This puts its minimum in the right place.
    triangle *= -(box * triangle.real).sum() / (np.abs(triangle) ** 2).sum() / _WEAKEST_AT
    return np.abs(box + kappa_lambda * triangle) ** 2


def _hh_batch(masses: FloatArray, chances: FloatArray, tags: int, rng: np.random.Generator) -> ToyEvents:
    """A batch whose m_HH lies in the steps about these ``masses``, each with its chance."""
    extra = radiation(BOSON_RADIATION, rng)
    total = rng.choice(masses, BATCH, p=chances) + _STEP * rng.uniform(-0.5, 0.5, BATCH)
    bosons = produce_pair(total, HIGGS_MASS, extra, rng)
    candidates = decay_to_four_jets(bosons, (HIGGS_MASS, HIGGS_MASS), rng)
    if tags == 3:
        miss_a_tag(candidates, extra, rng)
    return accept(candidates, extra, tags, HH)


def _simulated(
    size: int, make_batch: Callable[[int], ToyEvents], cross_section: float, rng: np.random.Generator
) -> ToySimulation:
    """Exactly ``size`` four-tag events, and then the three-tag ones that go with them. A batch is made by tag count."""
    four_tag, acceptance = collect(size, lambda: make_batch(4))
    three_tag_trials = _THREE_OVER_FOUR * size / acceptance
    n_batches = math.ceil(three_tag_trials / BATCH)
    three_tag = join([make_batch(3) for _ in range(n_batches)])
    n_three_tag = round(len(three_tag) * three_tag_trials / (BATCH * n_batches))  # Whole batches are too many trials.
    events = join([four_tag, three_tag[:n_three_tag]])
    efficiency = acceptance * _TAGGING_EFFICIENCY * len(events) / size
    return ToySimulation(events, gen_weights(len(events), _GENERATOR_WEIGHT, rng), cross_section, efficiency)
