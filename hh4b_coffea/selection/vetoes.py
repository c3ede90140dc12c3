"""The veto on top quarks."""

from itertools import combinations

import numpy as np

from hh4b_coffea.arrays import BoolArray, FloatArray, IntArray
from hh4b_coffea.selection.jets import Momenta

_W_MASS, _TOP_MASS, _RESOLUTION = 80.4, 172.5, 0.1


def _pull(momentum: FloatArray, mass: float) -> FloatArray:
    found = np.sqrt(np.maximum(momentum[0] ** 2 - (momentum[1:] ** 2).sum(axis=0), 0))
    with np.errstate(divide="ignore"):
        return (1 - mass / found) / _RESOLUTION


def top_distance(jets: Momenta, counts: IntArray, chosen: IntArray, tagged: BoolArray) -> FloatArray:
    """Each event's least X_Wt: a W from any two of its jets, and a top from that and another, tagged candidate.

    ``jets`` lie end to end, ``counts`` to an event. ``chosen`` and ``tagged`` are (n, 4), of the candidates.
    """
    momentum = np.stack([jets.energy, *(jets.pt * f for f in (np.cos(jets.phi), np.sin(jets.phi), np.sinh(jets.eta)))])
    least, starts = np.full(len(counts), np.inf), np.cumsum(counts) - counts
    for count in np.unique(counts):
        rows = np.flatnonzero(counts == count)
        candidates = chosen[rows].T
        bottom = momentum[:, candidates]
        for i, j in combinations(range(count), 2):
            first, second = starts[rows] + i, starts[rows] + j
            boson = momentum[:, first] + momentum[:, second]
            distance = np.hypot(_pull(boson, _W_MASS), _pull(boson[:, None] + bottom, _TOP_MASS))
            distance[(candidates == first) | (candidates == second) | ~tagged[rows].T] = np.inf
            least[rows] = np.minimum(least[rows], distance.min(axis=0))
    return least
