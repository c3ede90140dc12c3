"""The toy of four partons: one process and one period, near the SR, with a known 4b/3b density ratio."""

from pathlib import Path
from typing import Any

import awkward as ak
import numpy as np
import vector

from hh4b_coffea.arrays import FloatArray
from hh4b_coffea.toy.nanoaod import write_trees

_RATIO_CEILING = 3.2


def density_ratio(jets: FloatArray) -> FloatArray:
    """The true 4b/3b ratio up to a constant, for jets (n, 4, 3 or more): 4b events are harder, and have closer jets."""
    pt, eta, phi = jets[..., 0], jets[..., 1], jets[..., 2]
    i, j = np.triu_indices(4, 1)
    closest = np.hypot(eta[:, i] - eta[:, j], np.arccos(np.cos(phi[:, i] - phi[:, j]))).min(axis=1)
    return (0.5 + 1.5 / (1 + (closest / 0.9) ** 4)) * (1 + 0.6 * np.tanh((pt.sum(axis=1) - 330) / 90))


def _decay(parent: Any, masses: FloatArray, cosine: FloatArray, rng: np.random.Generator) -> list[Any]:
    mass = parent.mass
    momentum = np.sqrt((mass**2 - masses.sum(axis=0) ** 2) * (mass**2 - (masses[0] - masses[1]) ** 2)) / (2 * mass)
    pt, phi = momentum * np.sqrt(1 - cosine**2), rng.uniform(-np.pi, np.pi, len(mass))
    direction = {"px": pt * np.cos(phi), "py": pt * np.sin(phi), "pz": momentum * cosine}
    at_rest: list[Any] = [
        vector.array({key: sign * value for key, value in direction.items()} | {"E": np.hypot(momentum, own)})
        for sign, own in zip((1, -1), masses, strict=True)
    ]
    return [child.boost_p4(parent) for child in at_rest]


def _propose(size: int, signal: bool, rng: np.random.Generator) -> FloatArray:
    masses = rng.normal(125, 10, (2, size)) if signal else rng.uniform(97, 162, (2, size))
    mass = masses.sum(axis=0) + (rng.gamma(4.0, 50, size) if signal else rng.gamma(1.6, 55, size)) + 1
    recoil, rapidity = rng.normal(0, 12, (2, size)), rng.normal(0, 0.5 if signal else 0.8, size)
    transverse_mass = np.sqrt(mass**2 + (recoil**2).sum(axis=0))
    longitudinal = {"pz": transverse_mass * np.sinh(rapidity), "E": transverse_mass * np.cosh(rapidity)}
    whole = vector.array({"px": recoil[0], "py": recoil[1]} | longitudinal)
    forward = rng.uniform(-1, 1, size) if signal else np.tanh(rng.normal(0, 1.1, size))
    jets = [
        jet
        for dijet in _decay(whole, masses, forward, rng)
        for jet in _decay(dijet, np.zeros((2, size)), rng.uniform(-1, 1, size), rng)
    ]
    return np.array([[jet.pt, jet.eta, jet.phi, jet.energy] for jet in jets]).transpose(2, 0, 1)


def generate(kind: str, size: int, rng: np.random.Generator) -> tuple[FloatArray, FloatArray]:
    """Jets (size, 4, 4) of pT, η, φ and energy, and weights near 1. ``kind`` is three_tag, four_tag or signal."""
    events = np.zeros((0, 4, 4))
    while len(events) < size:
        jets = _propose(20_000, kind == "signal", rng)
        i, j = np.triu_indices(4, 1)
        apart = np.hypot(jets[:, i, 1] - jets[:, j, 1], np.arccos(np.cos(jets[:, i, 2] - jets[:, j, 2]))) > 0.4
        jets = jets[(jets[..., 0] > 40).all(axis=1) & (np.abs(jets[..., 1]) < 2.5).all(axis=1) & apart.all(axis=1)]
        if kind == "four_tag":
            jets = jets[rng.uniform(0, _RATIO_CEILING, len(jets)) < density_ratio(jets)]
        events = np.concatenate([events, jets])
    return events[:size], rng.uniform(0.8, 1.2, size)


def write_ntuple(path: Path, jets: FloatArray, weight: FloatArray) -> None:
    """In the hh4bsim layout."""
    names = ("jetPt", "jetEta", "jetPhi", "jetEnergy")
    branches = {name: ak.from_regular(jets[..., k].astype(np.float32)) for k, name in enumerate(names)}
    write_trees(path, {"Tree": branches | {"weight": weight.astype(np.float32)}})
