"""The collision toy with forward jets, and HH from vector-boson fusion at any couplings."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from numpy.random import Generator

from hh4b_coffea.arrays import FloatArray
from hh4b_coffea.config.couplings import MODES
from hh4b_coffea.toy import collisions, higgs, nanoaod, tops
from hh4b_coffea.toy.events import MULTIJET, ToyEvents, ToySimulation

YEAR = 2018
SIGNAL_EVENTS = 4_000  # With four tags.
TTBAR_EVENTS = 25_000
# The κV, κ2V and κλ of CMS's samples.
VBF_POINTS = ((1, 1, 1), (1, 1, 0), (1, 1, 2), (1, 0, 1), (1, 2, 1), (0.5, 1, 1), (1.5, 1, 1))
_KAPPA_LAMBDAS = (0, 1, 5)
_BRANCHING_RATIO = 0.339  # Of HH → 4b.
_PT_MIN = 30.0
_FORWARD = (2.5, 4.7)  # In |η|.
# The chance of a forward jet at each end. Three-tag multijet events have more, which the methods must learn.
_USUAL_CHANCE = 0.2
_THREE_TAG_CHANCE = 0.27
# The typical m_HH above its threshold, of three parts of the VBF signal. The first grows as κ2V leaves κV².
_HARDNESS = (330.0, 110.0, 50.0)


def _with_jets(events: ToyEvents, pt: FloatArray, abs_eta: FloatArray, phi: FloatArray) -> ToyEvents:
    """The events with a jet at each end. The arrays are (n, 2), and a jet that is too soft is lost."""
    jets = np.stack([pt, abs_eta * [1, -1], phi, 0.1 * pt], axis=-1) * (pt > _PT_MIN)[..., None]
    return replace(events, others=np.concatenate([events.others, jets], axis=1))


def with_forward_jets(events: ToyEvents, rng: Generator) -> ToyEvents:
    """The events with some radiation beyond the tracker. That leaves their other selected jets as they are."""
    shape = (len(events), 2)
    is_three_tag_multijet = (events.tags == 3) & (events.origin == MULTIJET)
    is_present = rng.random(shape) < np.where(is_three_tag_multijet, _THREE_TAG_CHANCE, _USUAL_CHANCE)[:, None]
    pt = is_present * (_PT_MIN + rng.exponential(20, shape))
    return _with_jets(events, pt, rng.triangular(_FORWARD[0], *_FORWARD, shape), rng.uniform(-np.pi, np.pi, shape))


def _with_vbf_jets(events: ToyEvents, rng: Generator) -> ToyEvents:
    """The events with the two quarks that have radiated the bosons. Those share the recoil against the other jets."""
    others = np.concatenate([events.jets, events.others], axis=1)
    recoil = -(others[..., 0] * np.exp(1j * others[..., 2])).sum(axis=1)
    kick = rng.gamma(3, 25, len(events)) * np.exp(1j * rng.uniform(-np.pi, np.pi, len(events)))
    transverse = recoil[:, None] / 2 + kick[:, None] * [1, -1]  # px + i py
    pt = np.abs(transverse) * rng.normal(1, 0.1, transverse.shape)
    return _with_jets(events, pt, rng.uniform(*_FORWARD, pt.shape), np.angle(transverse))


def _parts_of_vbf(kappa_v: float, kappa_2v: float, kappa_lambda: float) -> FloatArray:
    """Three cross-sections in fb, which add up to the theory's. Each is the square of a sum of the three diagrams."""
    aa, bb, cc, ab, ac, bc = MODES["vbf"].theory or ()
    quadratic_form = np.array([[cc, bc / 2, ac / 2], [bc / 2, bb, ab / 2], [ac / 2, ab / 2, aa]])
    diagrams = np.array([kappa_2v, kappa_v**2, kappa_v * kappa_lambda])
    return _BRANCHING_RATIO * (diagrams @ np.linalg.cholesky(quadratic_form)) ** 2


def vbf_pairs(size: int, kappa_v: float, kappa_2v: float, kappa_lambda: float, rng: Generator) -> ToySimulation:
    """VBF HH with ``size`` four-tag events. The yield of any selection of them follows the theory's polynomial."""
    above_threshold = higgs.MASSES - 2 * higgs.HIGGS_MASS
    spectra = np.array([above_threshold * np.exp(-above_threshold / hardness) for hardness in _HARDNESS])
    parts = _parts_of_vbf(kappa_v, kappa_2v, kappa_lambda)
    sample = higgs.with_spectrum(size, parts / spectra.sum(axis=1) @ spectra, parts.sum(), rng)
    return replace(sample, events=_with_vbf_jets(sample.events, rng))


def _data(path: Path, rng: Generator) -> None:
    nanoaod.write_data(path, with_forward_jets(collisions.data(YEAR, rng), rng), YEAR, rng)


def _write_with_forward_jets(path: Path, sample: ToySimulation, rng: Generator) -> None:
    nanoaod.write_simulation(path, replace(sample, events=with_forward_jets(sample.events, rng)), YEAR, rng)


def _ttbar(path: Path, rng: Generator) -> None:
    _write_with_forward_jets(path, tops.simulated_ttbar(TTBAR_EVENTS, rng), rng)


def _gluon_fusion(kappa_lambda: float, path: Path, rng: Generator) -> None:
    _write_with_forward_jets(path, higgs.higgs_pairs(SIGNAL_EVENTS, kappa_lambda, rng), rng)


def _vbf(point: tuple[float, float, float], path: Path, rng: Generator) -> None:
    nanoaod.write_simulation(path, vbf_pairs(SIGNAL_EVENTS, *point, rng), YEAR, rng)


def vbf_name(point: tuple[float, float, float]) -> str:
    """That of the sample at these κV, κ2V and κλ, such as vbf_0p5_1_1."""
    return "_".join(["vbf", *(f"{value:g}".replace(".", "p") for value in point)])


WRITERS: dict[str, Callable[[Path, Generator], None]] = {
    "forward/data.root": _data,
    "forward/ttbar.root": _ttbar,
    **{f"forward/ggf_kl{value}.root": partial(_gluon_fusion, value) for value in _KAPPA_LAMBDAS},
    **{f"forward/{vbf_name(point)}.root": partial(_vbf, point) for point in VBF_POINTS},
}
