"""Inputs that describe the event as a whole. None changes under jet order, rotation or either reflection.

*Coarse* inputs leave the dijet masses open, and so do not tell where in the mass plane an event lies.
"""

from functools import cached_property
from itertools import combinations

import numpy as np

from hh4b_coffea.arrays import FloatArray

B_MASS, W_MASS, TOP_MASS = 4.8, 80.4, 172.5
SUM_PT_ROW = 2  # Where ``candidate_inputs`` has log Σ pT.
_PAIRINGS = (((0, 1), (2, 3)), ((0, 2), (1, 3)), ((0, 3), (1, 2)))


class _Jets:
    """Each quantity is (jets, events)."""

    def __init__(self, jets: FloatArray) -> None:
        self.pt, self.eta, self.phi, self.mass = np.ascontiguousarray(jets.transpose(2, 1, 0), np.float64)

    @cached_property
    def momentum(self) -> FloatArray:
        """(4, jets, events), the energy first."""
        pz = self.pt * np.sinh(self.eta)
        energy = np.sqrt(self.pt**2 + pz**2 + self.mass**2)
        return np.stack([energy, self.pt * np.cos(self.phi), self.pt * np.sin(self.phi), pz])

    def separation(self, i: int, j: int) -> FloatArray:
        turns = (self.phi[i] - self.phi[j]) / (2 * np.pi)
        return np.sqrt((self.eta[i] - self.eta[j]) ** 2 + (2 * np.pi * (turns - np.rint(turns))) ** 2)


def _mass(momentum: FloatArray) -> FloatArray:
    return np.sqrt(np.maximum(momentum[0] ** 2 - momentum[1] ** 2 - momentum[2] ** 2 - momentum[3] ** 2, 1.0))


def _recoil(momentum: FloatArray) -> FloatArray:
    return np.log((np.sqrt(momentum[1] ** 2 + momentum[2] ** 2) + 10) / 35)


def candidate_inputs(candidates: FloatArray, coarse: bool) -> list[FloatArray]:
    """Of the four candidates, (n, 4, 4) of pT, η, φ and mass. Fixed scales bring each near zero mean and unit width."""
    jets = _Jets(candidates)
    separations = np.array([[jets.separation(*dijet) for dijet in pairing] for pairing in _PAIRINGS])
    near, far = separations.min(axis=1), separations.max(axis=1)
    close = near.min(axis=0)
    other = np.where(near < close + 1e-9, far, np.inf).min(axis=0)
    pt, eta, whole = np.sort(jets.pt, axis=0), np.sort(np.abs(jets.eta), axis=0), jets.momentum.sum(axis=1)
    # Quadratic in the mass, to hide the rounding noise of massless jets.
    heaviness = jets.mass**2 / (jets.mass**2 + 50)
    inputs = [
        2 * np.log(close + 0.1) - 0.3,
        other - 2.2,
        4 * np.log(pt.sum(axis=0) / 290),
        5 * np.log(pt[0] / 50),
        2.5 * eta.mean(axis=0) - 2.5,
        _recoil(whole),
        4 * heaviness.min(axis=0) - 1,
        1.5 * np.tanh((jets.mass.min(axis=0) ** 2 - B_MASS**2) / 12),  # A lighter jet holds no b quark.
        4 * heaviness.max(axis=0) - 2,
        3 * np.tanh(12 * (jets.mass / jets.pt) ** 2).mean(axis=0),
    ]
    if not coarse:
        inputs += [3 * np.log(values / usual) for values, usual in zip(pt[1:], (60, 75, 100), strict=True)]
        inputs += [2 * values - usual for values, usual in zip(eta, (0.8, 1.6, 2.4, 3.4), strict=True)]
        inputs += [3 * np.log(_mass(whole) / 400), 2 * np.abs(whole[3] / whole[0]) - 1, np.ptp(jets.eta, axis=0) - 2]
    return inputs


def _match(square_offset: FloatArray) -> FloatArray:
    """From 2 for masses that match perfectly to 0 for none."""
    return 2 / (1 + square_offset / 0.12**2) ** 2


def _rest(jets: _Jets) -> list[FloatArray]:
    """For events that all have as many jets, the candidates first."""
    (count, size), momentum = jets.pt.shape, jets.momentum
    # How far the best W and top are from their masses: [among the candidates, with another jet], and by b jet.
    w_boson, top = np.full((2, size), np.inf), np.full((2, 4, size), np.inf)
    for i, j in combinations(range(count), 2):
        pair, kind = momentum[:, i] + momentum[:, j], int(j >= 4)
        offset = (1 - W_MASS / _mass(pair)) ** 2
        w_boson[kind] = np.minimum(w_boson[kind], offset)
        for b in {0, 1, 2, 3} - {i, j}:
            top[kind, b] = np.minimum(top[kind, b], offset + (1 - TOP_MASS / _mass(pair + momentum[:, b])) ** 2)
    others = [np.zeros(size)] * 5
    if count > 4:
        pt = jets.pt[4:].sum(axis=0)
        separations = np.array([jets.separation(i, j) for i in range(4) for j in range(4, count)])
        others = [
            1.5 * np.log(pt / 70),
            1.5 * (jets.pt[4:] * np.abs(jets.eta[4:])).sum(axis=0) / pt - 1.8,
            2 * np.log(separations.min(axis=0) + 0.1),
            np.exp(-(separations**2)).sum(axis=0),
            _recoil(momentum.sum(axis=1)),
        ]
    counts = [np.full(size, value) for value in (2 * (count > 4) - 1, 2 * (count > 5), 2 * (count > 6) + (count > 7))]
    best_tops = np.sort(top.min(axis=0), axis=0)[:2]
    coarse = [*counts, *others, _match(w_boson[1]), _match(top[1].min(axis=0))]
    return [*coarse, _match(w_boson.min(axis=0)) - 0.7, *_match(best_tops)]


def rest_inputs(candidates: FloatArray, others: FloatArray, coarse: bool) -> list[FloatArray]:
    """Of the jet count, the other jets, and the best W and top. A coarse W or top has one of the others."""
    present = (others[..., 0] > 0).sum(axis=1)
    inputs = np.empty((13, len(candidates)))
    for count in np.unique(present):
        rows = present == count
        inputs[:, rows] = _rest(_Jets(np.concatenate([candidates[rows], others[rows, :count]], axis=1)))
    return list(inputs[:10] if coarse else inputs)
