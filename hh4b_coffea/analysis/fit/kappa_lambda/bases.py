"""The signal at any κλ, morphed from samples at three or more values."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hh4b_coffea.arrays import BoolArray, FloatArray
from hh4b_coffea.stats.minimiser import FitError
from hh4b_coffea.stats.model import FitModel
from hh4b_coffea.stats.morphing import morphing_polynomials
from hh4b_coffea.stats.processes import Process
from hh4b_coffea.stats.signals import MU, CouplingPolynomial, PolynomialTerm, SignalComponent, polynomial_values

KAPPA_LAMBDA = "kappa_lambda"
# Gluon fusion makes HH by a box and by a triangle, which is proportional to κλ. So every bin's yield has three terms:
# the box squared, the interference, and the triangle squared.
GLUON_FUSION_TERMS: tuple[PolynomialTerm, ...] = ({}, {KAPPA_LAMBDA: 1}, {KAPPA_LAMBDA: 2})


class Basis(NamedTuple):
    """One sample of the morphing, in the fit's bins.

    ``process`` is its net signal, and ``four_tag`` the counts before anything is absorbed. ``cross_section`` is in fb,
    if known. ``learnt`` is the part of the signal that the background model takes in from the sideband.
    """

    name: str
    kappa_lambda: float
    process: Process
    four_tag: FloatArray
    cross_section: float | None = None
    learnt: FloatArray | float = 0.0


def can_morph(bases: Sequence[Basis]) -> bool:
    """Whether these samples lie at enough different values of κλ to fix every term."""
    return len({basis.kappa_lambda for basis in bases}) >= len(GLUON_FUSION_TERMS)


def _polynomials(bases: Sequence[Basis]) -> list[CouplingPolynomial]:
    return morphing_polynomials(GLUON_FUSION_TERMS, [{KAPPA_LAMBDA: basis.kappa_lambda} for basis in bases])


def morphed_components(bases: Sequence[Basis]) -> list[SignalComponent]:
    """The signal as a function of μ and κλ: each sample, times μ, times its polynomial."""
    return [
        SignalComponent(basis.process, MU, polynomial)
        for basis, polynomial in zip(bases, _polynomials(bases), strict=True)
    ]


def morphing_weights(bases: Sequence[Basis], kappa_lambda: float) -> FloatArray:
    """The factor with which each sample enters the signal at this κλ. Some are negative."""
    return polynomial_values(_polynomials(bases), {KAPPA_LAMBDA: kappa_lambda})


def morphed_four_tag(bases: Sequence[Basis], kappa_lambda: float) -> FloatArray:
    """The four-tag signal at this κλ. Unlike the net one, only the samples' noise or a mistake makes it negative."""
    return morphing_weights(bases, kappa_lambda) @ [basis.four_tag for basis in bases]


def morphed_cross_section(bases: Sequence[Basis], kappa_lambda: float) -> float | None:
    """The cross-section at this κλ in fb, or None unless every sample has one."""
    known = [basis.cross_section for basis in bases if basis.cross_section]
    if len(known) < len(bases):
        return None
    return float(morphing_weights(bases, kappa_lambda) @ known)


def negative_bins(four_tag: FloatArray) -> BoolArray:
    """The bins of a morphed four-tag signal that lie below zero by more than rounding."""
    return four_tag < -1e-9 * four_tag.max()


def morphed_model(model: FitModel, bases: Sequence[Basis], kappa_lambda: float) -> FitModel:
    """The model whose signal is morphed to this κλ. A bin whose four-tag signal morphs below zero has no signal."""
    four_tag = morphed_four_tag(bases, kappa_lambda)
    if not four_tag.max() > 0:
        raise FitError(f"at κλ = {kappa_lambda:g} the samples morph to no signal at all")
    morphed = model.with_components(morphed_components(bases)).at({KAPPA_LAMBDA: kappa_lambda})
    negative = negative_bins(four_tag)
    if not negative.any():
        return morphed
    counts = np.where(negative, 0, morphed.signal.nominal)
    return morphed.with_signal(replace(morphed.signal, nominal=counts))
