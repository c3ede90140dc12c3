"""The toy of four partons: one process and one period, near the SR, with a known 4b/3b density ratio.

Its jets are (n, 4, 4): the pT, η, φ and energy of four massless jets.
"""

from pathlib import Path
from typing import Any, NamedTuple

import awkward as ak
import numpy as np
import vector

from hh4b_coffea.arrays import BoolArray, FloatArray
from hh4b_coffea.toy.trees import write_trees

_TRIALS = 20_000  # At a time.
_RATIO_CEILING = 3.2  # No event's ``density_ratio`` is higher.


def density_ratio(jets: FloatArray) -> FloatArray:
    """The true 4b/3b ratio up to a constant, for jets (n, 4, 3 or more): 4b events are harder, and have closer jets."""
    closest = _delta_r(jets).min(axis=1)
    by_angle = 0.5 + 1.5 / (1 + (closest / 0.9) ** 4)
    by_pt = 1 + 0.6 * np.tanh((jets[..., 0].sum(axis=1) - 330) / 90)
    return by_angle * by_pt


def generate(kind: str, size: int, rng: np.random.Generator) -> tuple[FloatArray, FloatArray]:
    """The jets of ``size`` events, and their weights, which are near 1. ``kind`` is three_tag, four_tag or signal."""
    draw_dijets = _signal_dijets if kind == "signal" else _background_dijets
    events = np.zeros((0, 4, 4))
    while len(events) < size:
        jets = _four_jets(draw_dijets(rng), rng)
        jets = jets[_is_accepted(jets)]
        if kind == "four_tag":
            jets = jets[rng.uniform(0, _RATIO_CEILING, len(jets)) < density_ratio(jets)]
        events = np.concatenate([events, jets])
    return events[:size], rng.uniform(0.8, 1.2, size)


def write_ntuple(path: Path, jets: FloatArray, weight: FloatArray) -> None:
    """Write events in the hh4bsim layout."""
    branches = {}
    for place, name in enumerate(("jetPt", "jetEta", "jetPhi", "jetEnergy")):
        branches[name] = ak.from_regular(jets[..., place].astype(np.float32))
    write_trees(path, {"Tree": branches | {"weight": weight.astype(np.float32)}})


class _TwoDijets(NamedTuple):
    """Their (2, n) ``masses``, their ``total`` momentum, and the ``cosine`` of their angle to the beam in its frame."""

    masses: FloatArray
    total: Any
    cosine: FloatArray


def _signal_dijets(rng: np.random.Generator) -> _TwoDijets:
    """Two Higgs bosons: hard, central and isotropic."""
    masses = rng.normal(125, 10, (2, _TRIALS))
    total_mass = masses.sum(axis=0) + rng.gamma(4.0, 50, _TRIALS) + 1
    total = _total_momentum(total_mass, 0.5, rng)
    return _TwoDijets(masses, total, cosine=rng.uniform(-1, 1, _TRIALS))


def _background_dijets(rng: np.random.Generator) -> _TwoDijets:
    """Two dijets of any mass about the SR: softer than the signal, and more forward."""
    masses = rng.uniform(97, 162, (2, _TRIALS))
    total_mass = masses.sum(axis=0) + rng.gamma(1.6, 55, _TRIALS) + 1
    total = _total_momentum(total_mass, 0.8, rng)
    return _TwoDijets(masses, total, cosine=np.tanh(rng.normal(0, 1.1, _TRIALS)))


def _total_momentum(mass: FloatArray, rapidity_spread: float, rng: np.random.Generator) -> Any:
    recoil = rng.normal(0, 12, (2, _TRIALS))
    rapidity = rng.normal(0, rapidity_spread, _TRIALS)
    transverse_mass = np.sqrt(mass**2 + (recoil**2).sum(axis=0))
    pz = transverse_mass * np.sinh(rapidity)
    energy = transverse_mass * np.cosh(rapidity)
    return vector.array({"px": recoil[0], "py": recoil[1], "pz": pz, "E": energy})


def _four_jets(dijets: _TwoDijets, rng: np.random.Generator) -> FloatArray:
    """The jets from each dijet's isotropic decay."""
    massless = np.zeros((2, _TRIALS))
    jets = []
    for dijet in _decay(dijets.total, dijets.masses, dijets.cosine, rng):
        jets += _decay(dijet, massless, rng.uniform(-1, 1, _TRIALS), rng)
    return np.array([[jet.pt, jet.eta, jet.phi, jet.energy] for jet in jets]).transpose(2, 0, 1)


def _decay(parent: Any, masses: FloatArray, cosine: FloatArray, rng: np.random.Generator) -> list[Any]:
    """The momenta of two children of these (2, n) masses, at an angle to the beam in the parent's frame."""
    mass = parent.mass
    momentum = np.sqrt((mass**2 - masses.sum(axis=0) ** 2) * (mass**2 - (masses[0] - masses[1]) ** 2)) / (2 * mass)
    pt = momentum * np.sqrt(1 - cosine**2)
    phi = rng.uniform(-np.pi, np.pi, len(mass))
    of_the_first = np.stack([pt * np.cos(phi), pt * np.sin(phi), momentum * cosine])
    children = []
    for sign, childs_mass in zip((1, -1), masses, strict=True):
        px, py, pz = sign * of_the_first
        at_rest: Any = vector.array({"px": px, "py": py, "pz": pz, "E": np.hypot(momentum, childs_mass)})
        children.append(at_rest.boost_p4(parent))
    return children


def _delta_r(jets: FloatArray) -> FloatArray:
    """(n, 6): the ΔR of each pair of jets."""
    eta = jets[..., 1]
    phi = jets[..., 2]
    first, second = np.triu_indices(4, 1)
    return np.hypot(eta[:, first] - eta[:, second], np.arccos(np.cos(phi[:, first] - phi[:, second])))


def _is_accepted(jets: FloatArray) -> BoolArray:
    """Which events have all four jets hard, central and apart."""
    are_hard = (jets[..., 0] > 40).all(axis=1)
    are_central = (np.abs(jets[..., 1]) < 2.5).all(axis=1)
    are_apart = (_delta_r(jets) > 0.4).all(axis=1)
    return np.asarray(are_hard & are_central & are_apart)
