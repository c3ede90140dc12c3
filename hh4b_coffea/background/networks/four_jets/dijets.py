"""The inputs of the six dijets and of the three quadjets, which are the ways to pair four jets.

None changes under jet order, rotation about the beam, or either reflection. Fixed scales bring each near zero mean and
unit width: a scale taken from the data would blow up the rounding noise in the mass of massless jets.
"""

from typing import NamedTuple

import numpy as np

from hh4b_coffea.arrays import FloatArray, IntArray

DIJETS = 6
QUADJETS = 3
DIJET_INPUTS = 13
QUADJET_INPUTS = 5
SUM_PT_ROW = DIJETS * DIJET_INPUTS + QUADJETS * 2  # Where ``network_inputs`` has log Σ pT, the quadjets' third input.
# The two jets of each dijet. Dijets k and k + 3 make quadjet k.
_FIRST = [0, 0, 0, 2, 1, 1]
_SECOND = [1, 2, 3, 3, 3, 2]
_BLOCK = 4096  # Events at a time, so that the temporary arrays stay in the cache.


def _delta_r(delta_eta: FloatArray, delta_phi: FloatArray) -> FloatArray:
    whole_turns = np.rint(delta_phi / (2 * np.pi))
    return np.sqrt(delta_eta**2 + (delta_phi - 2 * np.pi * whole_turns) ** 2)


def _log_mass(momentum: FloatArray) -> FloatArray:
    """Of four-momenta along the first axis, the energy first. A mass under 1 GeV counts as that."""
    square = momentum[0] ** 2 - (momentum[1:] ** 2).sum(axis=0)
    return 0.5 * np.log(np.maximum(square, 1.0))


def _forward_eta(pt: FloatArray, eta: FloatArray) -> FloatArray:
    """(jets, events): η along the event's boost. It fades to nothing where the boost would change its sign."""
    sum_pz = (pt * np.sinh(eta)).sum(axis=0)
    return eta * np.tanh(2 * sum_pz / pt.sum(axis=0))


def _order_with_ties(jets: FloatArray) -> IntArray:
    """(events, 4): by falling pT, and then by further quantities that are as invariant."""
    pt, eta, phi, mass = jets.transpose(2, 0, 1)
    between_jets = _delta_r(eta[..., None] - eta[:, None], phi[..., None] - phi[:, None])
    spread = (pt[:, None] * between_jets).sum(axis=2)
    forward = _forward_eta(pt.T, eta.T).T.round(9)
    return np.lexsort((spread, mass, forward, np.abs(eta), -pt), axis=1)


def _jet_order(jets: FloatArray) -> IntArray:
    """(events, 4): by falling pT. Only the few events with a tie take the slow way."""
    order = np.argsort(-jets[..., 0], axis=1)
    sorted_pt = np.take_along_axis(jets[..., 0], order, axis=1)
    tied = (np.diff(sorted_pt) == 0).any(axis=1)
    order[tied] = _order_with_ties(jets[tied])
    return order


class _Kinematics(NamedTuple):
    """Of the jets, hardest first, and of their dijets. The last two axes of each are (objects, events)."""

    pt: FloatArray
    eta: FloatArray
    mass: FloatArray
    momentum: FloatArray  # E, px, py and pz.
    dijet_momentum: FloatArray
    delta_r: FloatArray  # Between the jets of each dijet.

    @classmethod
    def of(cls, jets: FloatArray) -> "_Kinematics":
        ordered = jets[np.arange(len(jets))[:, None], _jet_order(jets)]
        pt, eta, phi, mass = np.ascontiguousarray(ordered.transpose(2, 1, 0))
        energy = np.hypot(pt * np.cosh(eta), mass)
        momentum = np.stack([energy, pt * np.cos(phi), pt * np.sin(phi), pt * np.sinh(eta)])
        delta_r = _delta_r(eta[_FIRST] - eta[_SECOND], phi[_FIRST] - phi[_SECOND])
        return cls(pt, eta, mass, momentum, momentum[:, _FIRST] + momentum[:, _SECOND], delta_r)


def _dijet_inputs(jets: _Kinematics) -> list[FloatArray]:
    """Each is (6, events): four of the first jet, four of the second, and five of the two together."""
    of_a_jet = [
        2.5 * np.log(jets.pt / 65),
        1.5 * np.abs(jets.eta) - 1.5,
        _forward_eta(jets.pt, jets.eta) - 0.6,
        2 * np.tanh(12 * (jets.mass / jets.pt) ** 2),
    ]
    _, px, py, _ = jets.dijet_momentum
    dijet_pt = np.sqrt(px**2 + py**2)
    return [
        *(values[_FIRST] for values in of_a_jet),
        *(values[_SECOND] for values in of_a_jet),
        1.7 * (_log_mass(jets.dijet_momentum) - 4.8),
        jets.delta_r - 2.2,
        1.2 / (jets.delta_r + 0.2) - 0.7,
        1.7 * np.log((dijet_pt + 10) / 85),
        np.abs(jets.eta[_FIRST] - jets.eta[_SECOND]) - 1.0,
    ]


def _quadjet_inputs(jets: _Kinematics) -> list[FloatArray]:
    """Each is (3, events): the ΔR between the two dijets, and four that are the same for every quadjet."""
    energy, px, py, pz = jets.dijet_momentum
    rapidity = np.arctanh(pz / energy * (1 - 1e-12))  # The factor keeps it finite.
    azimuth = np.arctan2(py, px)
    between_dijets = _delta_r(rapidity[:3] - rapidity[3:], azimuth[:3] - azimuth[3:])
    whole = jets.momentum.sum(axis=1)
    of_the_event = [
        3 * (_log_mass(whole) - 5.9),
        4 * np.log(jets.pt.sum(axis=0) / 270),
        np.log((np.hypot(whole[1], whole[2]) + 10) / 30),
        2 * np.log(jets.delta_r.min(axis=0) + 0.1) - 0.3,
    ]
    return [between_dijets - 3.0, *(np.broadcast_to(values, between_dijets.shape) for values in of_the_event)]


def network_inputs(jets: FloatArray) -> FloatArray:
    """(inputs, n) in single precision, from (n, 4, 4) of pT, η, φ and mass.

    Each input of a dijet takes six rows, and after those each input of a quadjet takes three.
    """
    blocks = []
    for start in range(0, max(len(jets), 1), _BLOCK):
        kinematics = _Kinematics.of(np.asarray(jets[start : start + _BLOCK], np.float64))
        blocks.append(np.concatenate([*_dijet_inputs(kinematics), *_quadjet_inputs(kinematics)], dtype=np.float32))
    return np.concatenate(blocks, axis=1)
