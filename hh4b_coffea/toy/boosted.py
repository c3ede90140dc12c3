"""The toy of boosted HH: two large jets, each with a soft-drop mass and the score of a bb tagger.

An event is tight if both scores are high. That is likelier at a high pT, and less so at a high mass.
"""

from pathlib import Path

import awkward as ak
import numpy as np
from numpy.random import Generator

from hh4b_coffea.arrays import BoolArray, FloatArray
from hh4b_coffea.toy.trees import Branches, write_trees

DATA_EVENTS = 60_000
SIGNAL_EVENTS = 8_000
WORKING_POINT = 0.9
_PT_MIN = 250.0
_SIGNAL_EFFICIENCY = 0.03  # The share of HH → 4b that is so boosted.
_SIGNAL_TIGHT_SHARE = 0.7
_RUN = 315_000


def tight_share(pt: FloatArray, mass: FloatArray) -> FloatArray:
    """The probability that a multijet event is tight, from the (events, 2) pT and soft-drop masses of its jets."""
    by_pt = 1 + 0.6 * np.tanh((pt.sum(axis=1) - 750) / 200)
    by_mass = 1 - 0.15 * np.tanh((mass.mean(axis=1) - 125) / 80)
    return 0.15 * by_pt * by_mass


def _fat_jets(pt: FloatArray, delta_eta: FloatArray, mass: FloatArray, is_tight: BoolArray, rng: Generator) -> ak.Array:
    """The ``FatJet`` collection of two jets that are nearly back to back. ``pt`` is (events, 2), hardest first."""
    size = len(pt)
    eta = rng.normal(0, 0.5, (size, 1)) + np.outer(delta_eta, [0.5, -0.5])
    phi = rng.uniform(-np.pi, np.pi, (size, 1)) + rng.normal([0, np.pi], 0.1, (size, 2))
    score = rng.uniform(WORKING_POINT + 0.001, 1, (size, 2))
    loose = np.flatnonzero(~is_tight)
    score[loose, rng.integers(2, size=len(loose))] = rng.uniform(0.3, WORKING_POINT - 0.001, len(loose))
    columns = {
        "pt": pt,
        "eta": eta,
        "phi": np.remainder(phi + np.pi, 2 * np.pi) - np.pi,
        "mass": mass + rng.exponential(8, mass.shape),
        "msoftdrop": mass,
        "particleNet_XbbVsQCD": score,
    }
    return ak.zip({name: ak.from_regular(column.astype(np.float32)) for name, column in columns.items()})


def _pair_of_pt(slope: float, size: int, rng: Generator) -> FloatArray:
    softer = _PT_MIN + rng.exponential(slope, size)
    return np.column_stack([softer * (1 + rng.exponential(0.12, size)), softer])


def _numbers(size: int, run: int) -> Branches:
    entry = np.arange(size)
    return {
        "run": np.full(size, run, np.uint32),
        "luminosityBlock": (1 + entry // 100).astype(np.uint32),
        "event": (1 + entry).astype(np.uint64),
    }


def write_data(path: Path, rng: Generator) -> None:
    """Write multijet events, which have a wide Δη and broad masses."""
    pt = _pair_of_pt(90, DATA_EVENTS, rng)
    mass = 110 * (pt / 350) ** 0.2 * np.exp(rng.normal(0, 0.33, pt.shape))
    is_tight = rng.random(DATA_EVENTS) < tight_share(pt, mass)
    jets = _fat_jets(pt, rng.normal(0, 1.3, DATA_EVENTS), mass, is_tight, rng)
    write_trees(path, {"Events": _numbers(DATA_EVENTS, _RUN) | {"FatJet": jets}})


def write_signal(path: Path, rng: Generator) -> None:
    """Write HH, which is harder and more central, with ``genWeight`` and a ``Runs`` tree."""
    pt = _pair_of_pt(140, SIGNAL_EVENTS, rng)
    is_tight = rng.random(SIGNAL_EVENTS) < _SIGNAL_TIGHT_SHARE
    jets = _fat_jets(pt, rng.normal(0, 0.6, SIGNAL_EVENTS), rng.normal(125, 10, pt.shape), is_tight, rng)
    events = _numbers(SIGNAL_EVENTS, 1) | {"FatJet": jets, "genWeight": np.ones(SIGNAL_EVENTS, np.float32)}
    generated = round(SIGNAL_EVENTS / _SIGNAL_EFFICIENCY)
    runs: Branches = {"genEventCount": np.array([generated]), "genEventSumw": np.array([float(generated)])}
    write_trees(path, {"Events": events, "Runs": runs})


WRITERS = {"boosted/data.root": write_data, "boosted/hh.root": write_signal}
