"""HH → 4b at any κλ, from a box and a triangle amplitude that interfere."""

import numpy as np

from hh4b_coffea.arrays import FloatArray
from hh4b_coffea.toy.events import BATCH, HH, ToyEvents, ToySimulation, collect, gen_weights
from hh4b_coffea.toy.jets import accept, decay, measure, produce_pair, radiation

_HIGGS_MASS = 125.0
_STANDARD_CROSS_SECTION = 10.53  # fb, at κλ = 1
_WEAKEST_AT = 2.45
_TAGGING_EFFICIENCY = 0.11
_STEP = 2.0
_MASSES = np.arange(2 * _HIGGS_MASS, 1500, _STEP) + _STEP / 2


def _spectrum(kappa_lambda: float) -> FloatArray:
    """|box + κλ · triangle|² in each step of m_HH, up to a constant."""
    above_threshold = _MASSES - 2 * _HIGGS_MASS
    box = np.sqrt(above_threshold**1.5 / (1 + (above_threshold / 190) ** 2) ** 2.75)
    triangle = -box * np.exp(0.15j) / (_MASSES**2 - _HIGGS_MASS**2)
    triangle *= -(box * triangle.real).sum() / (np.abs(triangle) ** 2).sum() / _WEAKEST_AT
    return np.abs(box + kappa_lambda * triangle) ** 2


def hh_cross_section(kappa_lambda: float) -> float:
    """In fb, with the branching fraction."""
    return float(_STANDARD_CROSS_SECTION * _spectrum(kappa_lambda).sum() / _spectrum(1).sum())


def _batch(chances: FloatArray, rng: np.random.Generator) -> ToyEvents:
    extra = radiation((0.6, 0.28, 0.09, 0.03), rng)
    total = rng.choice(_MASSES, BATCH, p=chances) + _STEP * rng.uniform(-0.5, 0.5, BATCH)
    bosons = produce_pair(total, _HIGGS_MASS, rng.uniform(-1, 1, BATCH), extra, rng)
    partons = [parton for boson in bosons for parton in decay(boson, _HIGGS_MASS, rng)]
    return accept(measure(partons, rng), extra, 4, HH)


def higgs_pairs(size: int, kappa_lambda: float, rng: np.random.Generator) -> ToySimulation:
    """Exactly ``size`` four-tag events. The normalised yield of any selection of them is quadratic in κλ."""
    spectrum = _spectrum(kappa_lambda)
    events, acceptance = collect(size, lambda: _batch(spectrum / spectrum.sum(), rng))
    weights = gen_weights(size, 0.03125, rng)
    return ToySimulation(events, weights, hh_cross_section(kappa_lambda), acceptance * _TAGGING_EFFICIENCY)
