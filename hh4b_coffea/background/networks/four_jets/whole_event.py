"""Inputs that describe the event as a whole. None changes under jet order, rotation or either reflection.

*Coarse* inputs leave the dijet masses open, and so do not tell where in the mass plane an event lies.
"""

from functools import cached_property
from itertools import combinations, product
from typing import NamedTuple

import numpy as np

from hh4b_coffea.arrays import FloatArray

B_MASS = 4.8
W_MASS = 80.4
TOP_MASS = 172.5
SUM_PT_ROW = 2  # Where ``candidate_inputs`` has log Σ pT.
_CANDIDATES = 4
_PAIRINGS = (((0, 1), (2, 3)), ((0, 2), (1, 3)), ((0, 3), (1, 2)))
_OTHER_JET_INPUTS = 5
_COARSE_REST_INPUTS = 10
_FINE_REST_INPUTS = 3


class EventInputs(NamedTuple):
    """Inputs with a number for each event: the ``coarse`` ones, and the ``fine`` ones that the reweighting lacks."""

    coarse: list[FloatArray]
    fine: list[FloatArray]


class _Jets:
    """The jets of events that all have as many, the candidates first. Each quantity is (jets, events)."""

    def __init__(self, jets: FloatArray) -> None:
        self.pt, self.eta, self.phi, self.mass = np.ascontiguousarray(jets.transpose(2, 1, 0), np.float64)
        self.count, self.events = self.pt.shape

    @cached_property
    def momentum(self) -> FloatArray:
        """(4, jets, events), the energy first."""
        pz = self.pt * np.sinh(self.eta)
        energy = np.sqrt(self.pt**2 + pz**2 + self.mass**2)
        return np.stack([energy, self.pt * np.cos(self.phi), self.pt * np.sin(self.phi), pz])

    @cached_property
    def total_momentum(self) -> FloatArray:
        """(4, events): that of all the jets together."""
        return self.momentum.sum(axis=1)

    def delta_r(self, i: int, j: int) -> FloatArray:
        """Between two jets of each event."""
        turns = (self.phi[i] - self.phi[j]) / (2 * np.pi)
        delta_phi = 2 * np.pi * (turns - np.rint(turns))
        return np.sqrt((self.eta[i] - self.eta[j]) ** 2 + delta_phi**2)


def _mass(momentum: FloatArray) -> FloatArray:
    """Of four-momenta along the first axis. A mass under 1 GeV counts as that."""
    energy, px, py, pz = momentum
    return np.sqrt(np.maximum(energy**2 - px**2 - py**2 - pz**2, 1.0))


def _recoil(jets: _Jets) -> FloatArray:
    """The pT of all the jets together, as an input."""
    _, px, py, _ = jets.total_momentum
    return np.log((np.sqrt(px**2 + py**2) + 10) / 35)


def _close_and_other(jets: _Jets) -> tuple[FloatArray, FloatArray]:
    """The ΔR of the two closest candidates, and that of the other two. If pairings tie, the least such."""
    by_pairing = np.array([[jets.delta_r(*first), jets.delta_r(*second)] for first, second in _PAIRINGS])
    near = by_pairing.min(axis=1)
    far = by_pairing.max(axis=1)
    close = near.min(axis=0)
    return close, np.where(near < close + 1e-9, far, np.inf).min(axis=0)


def candidate_inputs(candidates: FloatArray) -> EventInputs:
    """The inputs of the four candidates, from (n, 4, 4) of pT, η, φ and mass."""
    jets = _Jets(candidates)
    close, other = _close_and_other(jets)
    rising_pt = np.sort(jets.pt, axis=0)
    rising_eta = np.sort(np.abs(jets.eta), axis=0)
    # Quadratic in the mass, to hide the rounding noise of massless jets.
    heaviness = jets.mass**2 / (jets.mass**2 + 50)
    coarse = [
        2 * np.log(close + 0.1) - 0.3,
        other - 2.2,
        4 * np.log(rising_pt.sum(axis=0) / 290),
        5 * np.log(rising_pt[0] / 50),
        2.5 * rising_eta.mean(axis=0) - 2.5,
        _recoil(jets),
        4 * heaviness.min(axis=0) - 1,
        1.5 * np.tanh((jets.mass.min(axis=0) ** 2 - B_MASS**2) / 12),  # A lighter jet holds no b quark.
        4 * heaviness.max(axis=0) - 2,
        3 * np.tanh(12 * (jets.mass / jets.pt) ** 2).mean(axis=0),
    ]
    energy, _, _, pz = jets.total_momentum
    fine = [
        *(3 * np.log(pt / usual) for pt, usual in zip(rising_pt[1:], (60, 75, 100), strict=True)),
        *(2 * eta - usual for eta, usual in zip(rising_eta, (0.8, 1.6, 2.4, 3.4), strict=True)),
        3 * np.log(_mass(jets.total_momentum) / 400),
        2 * np.abs(pz / energy) - 1,
        np.ptp(jets.eta, axis=0) - 2,
    ]
    return EventInputs(coarse, fine)


def _count_inputs(jets: _Jets) -> list[FloatArray]:
    """Steps that say whether there are at least 5, 6, 7 and 8 jets. The last two share an input."""
    five = 1 if jets.count >= 5 else -1
    six = 2 if jets.count >= 6 else 0
    more = {7: 2, 8: 3}.get(jets.count, 0)
    return [np.full(jets.events, value) for value in (five, six, more)]


def _other_jet_inputs(jets: _Jets) -> list[FloatArray]:
    """The other jets' Σ pT and mean |η|, how near they are to the candidates, and the recoil of all the jets."""
    if jets.count == _CANDIDATES:
        return [np.zeros(jets.events)] * _OTHER_JET_INPUTS
    pt = jets.pt[_CANDIDATES:]
    sum_pt = pt.sum(axis=0)
    pairs = product(range(_CANDIDATES), range(_CANDIDATES, jets.count))
    to_candidates = np.array([jets.delta_r(candidate, other) for candidate, other in pairs])
    return [
        1.5 * np.log(sum_pt / 70),
        1.5 * (pt * np.abs(jets.eta[_CANDIDATES:])).sum(axis=0) / sum_pt - 1.8,
        2 * np.log(to_candidates.min(axis=0) + 0.1),
        np.exp(-(to_candidates**2)).sum(axis=0),
        _recoil(jets),
    ]


class _TopOffsets(NamedTuple):
    """How far the best W boson and top quarks are from their masses, as sums of squared relative errors.

    Attributes:
        w_boson: (events,).
        top: (4, events), with each candidate in turn as the b jet.
    """

    w_boson: FloatArray
    top: FloatArray

    @classmethod
    def of(cls, jets: _Jets, w_pairs: list[tuple[int, int]]) -> "_TopOffsets":
        """With a W that is made of one of these pairs of jets. They are infinite if there is none."""
        w_boson = np.full(jets.events, np.inf)
        top = np.full((_CANDIDATES, jets.events), np.inf)
        for i, j in w_pairs:
            w_momentum = jets.momentum[:, i] + jets.momentum[:, j]
            w_offset = (1 - W_MASS / _mass(w_momentum)) ** 2
            w_boson = np.minimum(w_boson, w_offset)
            for b in set(range(_CANDIDATES)) - {i, j}:
                top_offset = (1 - TOP_MASS / _mass(w_momentum + jets.momentum[:, b])) ** 2
                top[b] = np.minimum(top[b], w_offset + top_offset)
        return cls(w_boson, top)


def _match(square_offset: FloatArray) -> FloatArray:
    """An offset as an input: from 2 for masses that match perfectly, to 0 for none."""
    return 2 / (1 + square_offset / 0.12**2) ** 2


def _top_inputs(jets: _Jets) -> EventInputs:
    """How well the best W and tops match. A W of two candidates would tell a dijet's mass, and so is not coarse."""
    pairs = list(combinations(range(jets.count), 2))
    of_candidates = _TopOffsets.of(jets, [(i, j) for i, j in pairs if j < _CANDIDATES])
    with_another = _TopOffsets.of(jets, [(i, j) for i, j in pairs if j >= _CANDIDATES])
    best_w = np.minimum(of_candidates.w_boson, with_another.w_boson)
    best_tops = np.sort(np.minimum(of_candidates.top, with_another.top), axis=0)
    return EventInputs(
        coarse=[_match(with_another.w_boson), _match(with_another.top.min(axis=0))],
        fine=[_match(best_w) - 0.7, _match(best_tops[0]), _match(best_tops[1])],
    )


def rest_inputs(candidates: FloatArray, others: FloatArray) -> EventInputs:
    """The inputs of the jet count, the other jets, and the best W and tops. Both arguments are (n, 4, 4)."""
    others_present = (others[..., 0] > 0).sum(axis=1)
    coarse = np.empty((_COARSE_REST_INPUTS, len(candidates)))
    fine = np.empty((_FINE_REST_INPUTS, len(candidates)))
    for count in np.unique(others_present):
        rows = others_present == count
        jets = _Jets(np.concatenate([candidates[rows], others[rows, :count]], axis=1))
        tops = _top_inputs(jets)
        coarse[:, rows] = [*_count_inputs(jets), *_other_jet_inputs(jets), *tops.coarse]
        fine[:, rows] = tops.fine
    return EventInputs(list(coarse), list(fine))
