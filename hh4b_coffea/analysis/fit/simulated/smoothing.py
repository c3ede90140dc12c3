"""Smoothing a variation whose histogram is noisy, as that of a few events which move between the bins is."""

import numpy as np
from numpy.polynomial import Polynomial

from hh4b_coffea.arrays import FloatArray
from hh4b_coffea.stats.processes import Effect

_FEWEST_BINS_FOR_A_PARABOLA = 6


def _curve(factors: FloatArray, counts: FloatArray, most_terms: int) -> FloatArray:
    """The polynomial in the bin's number that is nearest to one channel's factors. It keeps the varied yield."""
    filled = np.flatnonzero(counts)
    terms = min(most_terms, 3 if len(filled) >= _FEWEST_BINS_FOR_A_PARABOLA else 2)
    if len(filled) <= terms:
        return factors
    curve = Polynomial.fit(filled, factors[filled], terms - 1, w=np.sqrt(np.abs(counts[filled])))
    return curve(np.arange(len(factors)))


def smoothed(effect: Effect, counts: FloatArray, channels: list[slice], most_terms: int = 3) -> Effect:
    """The effect on a process with these counts, as a line or a parabola in each channel. One term makes a rate."""
    sides = np.array(effect)
    for side in sides:
        for bins in channels:
            if np.ptp(side[bins]):
                side[bins] = _curve(side[bins], counts[bins], most_terms)
    return Effect.of(*sides)
