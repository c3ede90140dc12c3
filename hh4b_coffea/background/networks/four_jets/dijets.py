"""The classifier's inputs. None changes under jet order, rotation about the beam, or either reflection."""

import numpy as np

from hh4b_coffea.arrays import FloatArray, IntArray

# Dijets k and k + 3 make quadjet k.
_FIRST, _SECOND = [0, 0, 0, 2, 1, 1], [1, 2, 3, 3, 3, 2]
DIJET_INPUTS, QUADJET_INPUTS = 13, 5
SUM_PT_ROW = 6 * DIJET_INPUTS + 3 * 2  # Where ``network_inputs`` has log Σ pT, the quadjets' third input.
_BLOCK = 4096


def _separation(eta: FloatArray, phi: FloatArray) -> FloatArray:
    return np.sqrt(eta**2 + (phi - 2 * np.pi * np.rint(phi / (2 * np.pi))) ** 2)


def _log_mass(momentum: FloatArray) -> FloatArray:
    return 0.5 * np.log(np.maximum(momentum[0] ** 2 - (momentum[1:] ** 2).sum(axis=0), 1.0))


def _forward(pt: FloatArray, eta: FloatArray) -> FloatArray:
    """The event's boost says which way is forward, and fades to nothing where it would change sign."""
    return eta * np.tanh(2 * (pt * np.sinh(eta)).sum(axis=0) / pt.sum(axis=0))


def _jet_order(jets: FloatArray) -> IntArray:
    """By falling pT. Ties are broken by quantities that are as invariant."""
    order = np.argsort(-jets[..., 0], axis=1)
    tied = (np.diff(np.take_along_axis(jets[..., 0], order, axis=1)) == 0).any(axis=1)
    pt, eta, phi, mass = jets[tied].transpose(2, 0, 1)
    spread = (pt[:, None] * _separation(eta[..., None] - eta[:, None], phi[..., None] - phi[:, None])).sum(axis=2)
    order[tied] = np.lexsort((spread, mass, _forward(pt.T, eta.T).T.round(9), np.abs(eta), -pt), axis=1)
    return order


def _block(jets: FloatArray) -> FloatArray:
    """Each quantity here is (objects, events)."""
    pt, eta, phi, mass = np.ascontiguousarray(jets[np.arange(len(jets))[:, None], _jet_order(jets)].transpose(2, 1, 0))
    momentum = np.stack([np.hypot(pt * np.cosh(eta), mass), pt * np.cos(phi), pt * np.sin(phi), pt * np.sinh(eta)])
    dijet = momentum[:, _FIRST] + momentum[:, _SECOND]
    dijet_pt = np.sqrt(dijet[1] ** 2 + dijet[2] ** 2)
    rapidity, azimuth = np.arctanh(dijet[3] / dijet[0] * (1 - 1e-12)), np.arctan2(dijet[2], dijet[1])
    delta_r = _separation(eta[_FIRST] - eta[_SECOND], phi[_FIRST] - phi[_SECOND])
    # Fixed scales bring each input near zero mean and unit width. A scale taken from the data would blow up the
    # rounding noise in the mass of massless jets.
    jet = [2.5 * np.log(pt / 65), 1.5 * np.abs(eta) - 1.5, _forward(pt, eta) - 0.6, 2 * np.tanh(12 * (mass / pt) ** 2)]
    dijets = [x[members] for members in (_FIRST, _SECOND) for x in jet] + [
        1.7 * (_log_mass(dijet) - 4.8),
        delta_r - 2.2,
        1.2 / (delta_r + 0.2) - 0.7,
        1.7 * np.log((dijet_pt + 10) / 85),
        np.abs(eta[_FIRST] - eta[_SECOND]) - 1.0,
    ]
    whole = momentum.sum(axis=1)
    quadjets = [
        _separation(rapidity[:3] - rapidity[3:], azimuth[:3] - azimuth[3:]) - 3.0,
        3 * (_log_mass(whole) - 5.9),
        4 * np.log(pt.sum(axis=0) / 270),
        np.log((np.hypot(whole[1], whole[2]) + 10) / 30),
        2 * np.log(delta_r.min(axis=0) + 0.1) - 0.3,
    ]
    return np.concatenate([*dijets, *(np.broadcast_to(x, (3, len(jets))) for x in quadjets)], dtype=np.float32)


def network_inputs(jets: FloatArray) -> FloatArray:
    """From (n, 4, 4) of pT, η, φ and mass to float32 (inputs, n): each input for six dijets, then three quadjets."""
    blocks = range(0, max(len(jets), 1), _BLOCK)
    return np.concatenate([_block(np.asarray(jets[start : start + _BLOCK], np.float64)) for start in blocks], axis=1)
