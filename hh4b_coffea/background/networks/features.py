"""The classifier's inputs. None changes under jet order, rotation about the beam, or either reflection."""

import numpy as np

from hh4b_coffea.arrays import FloatArray

# Dijets k and k + 3 make quadjet k.
_FIRST, _SECOND = [0, 0, 0, 2, 1, 1], [1, 2, 3, 3, 3, 2]
DIJET_INPUTS, QUADJET_INPUTS = 13, 5
_BLOCK = 50_000


def _separation(eta: FloatArray, phi: FloatArray) -> FloatArray:
    return np.hypot(eta, np.remainder(phi + np.pi, 2 * np.pi) - np.pi)


def _log_mass(momentum: FloatArray) -> FloatArray:
    return 0.5 * np.log(np.maximum(momentum[0] ** 2 - (momentum[1:] ** 2).sum(axis=0), 1.0))


def _block(jets: FloatArray) -> FloatArray:
    pt, eta, phi, mass = jets.transpose(2, 0, 1)
    # The event's boost says which way is forward, and fades to nothing where it would change sign.
    forward = eta * np.tanh(2 * (pt * np.sinh(eta)).sum(axis=1, keepdims=True) / pt.sum(axis=1, keepdims=True))
    spread = (pt[:, None] * _separation(eta[..., None] - eta[:, None], phi[..., None] - phi[:, None])).sum(axis=2)
    order = np.lexsort((spread, mass, forward.round(9), np.abs(eta), -pt), axis=1)
    pt, eta, phi, mass, forward = (np.take_along_axis(x, order, axis=1) for x in (pt, eta, phi, mass, forward))

    momentum = np.stack([np.hypot(pt * np.cosh(eta), mass), pt * np.cos(phi), pt * np.sin(phi), pt * np.sinh(eta)])
    dijet = momentum[..., _FIRST] + momentum[..., _SECOND]
    dijet_pt = np.hypot(dijet[1], dijet[2])
    rapidity, azimuth = np.arctanh(dijet[3] / dijet[0] * (1 - 1e-12)), np.arctan2(dijet[2], dijet[1])
    delta_r = _separation(eta[:, _FIRST] - eta[:, _SECOND], phi[:, _FIRST] - phi[:, _SECOND])
    # Fixed scales bring each input near zero mean and unit width. A scale taken from the data would blow up the
    # rounding noise in the mass of massless jets.
    jet = [2.5 * np.log(pt / 65), 1.5 * np.abs(eta) - 1.5, forward - 0.6, 2 * np.tanh(12 * (mass / pt) ** 2)]
    dijets = [x[:, members] for members in (_FIRST, _SECOND) for x in jet] + [
        1.7 * (_log_mass(dijet) - 4.8),
        delta_r - 2.2,
        1.2 / (delta_r + 0.2) - 0.7,
        1.7 * np.log((dijet_pt + 10) / 85),
        np.abs(eta[:, _FIRST] - eta[:, _SECOND]) - 1.0,
    ]
    whole = momentum.sum(axis=2, keepdims=True)
    quadjets = [
        _separation(rapidity[:, :3] - rapidity[:, 3:], azimuth[:, :3] - azimuth[:, 3:]) - 3.0,
        3 * (_log_mass(whole) - 5.9),
        4 * np.log(pt.sum(axis=1, keepdims=True) / 270),
        np.log((np.hypot(whole[1], whole[2]) + 10) / 30),
        2 * np.log(delta_r.min(axis=1, keepdims=True) + 0.1) - 0.3,
    ]
    return np.concatenate([*dijets, *(np.broadcast_to(x, (len(jets), 3)) for x in quadjets)], axis=1)


def network_inputs(jets: FloatArray) -> FloatArray:
    """From (n, 4, 4) of pT, η, φ and mass to float32 rows: each input for six dijets, then for three quadjets."""
    out = np.empty((len(jets), 6 * DIJET_INPUTS + 3 * QUADJET_INPUTS), np.float32)
    for start in range(0, len(jets), _BLOCK):
        out[start : start + _BLOCK] = _block(np.asarray(jets[start : start + _BLOCK], np.float64))
    return out
