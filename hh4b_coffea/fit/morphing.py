"""The signal at any κλ, from three or more samples. Every bin's yield is quadratic in κλ."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from hh4b_coffea.arrays import FloatArray
from hh4b_coffea.fit.model import Effect, Process


class Basis(NamedTuple):
    """One sample in the fit's bins. ``process`` is the net signal, and ``cross_section`` is in fb, if known."""

    name: str
    kappa_lambda: float
    process: Process
    four_tag: FloatArray
    cross_section: float | None = None


def spans_the_scan(bases: Sequence[Basis]) -> bool:
    return len({basis.kappa_lambda for basis in bases}) >= 3


def coefficients(bases: Sequence[Basis], kappa_lambda: float) -> FloatArray:
    """Exact for three samples, and by least squares for more. Some are negative."""
    powers = np.vander([basis.kappa_lambda for basis in bases], 3, increasing=True)
    return kappa_lambda ** np.arange(3.0) @ np.linalg.pinv(powers)


def morph(bases: Sequence[Basis], kappa_lambda: float) -> Process:
    """Each varied histogram is morphed like the nominal one, and the samples' variances add. Bins may be negative."""
    factors, processes = coefficients(bases, kappa_lambda), [basis.process for basis in bases]
    nominal, effects = factors @ [process.nominal for process in processes], {}
    variance = factors**2 @ [process.variance for process in processes]
    unchanged = Effect(np.ones(len(nominal)), np.ones(len(nominal)))
    for name in dict.fromkeys(name for process in processes for name in process.effects):
        varied = [process.nominal * np.array(process.effects.get(name, unchanged)) for process in processes]
        effects[name] = Effect.on_difference(nominal, variance, *np.tensordot(factors, varied, axes=1))
    return Process(nominal, variance, effects)


def morphed_four_tag(bases: Sequence[Basis], kappa_lambda: float) -> FloatArray:
    """Unlike the net signal, this is negative only by the samples' noise, or by a mistake."""
    return coefficients(bases, kappa_lambda) @ [basis.four_tag for basis in bases]


def agreement(one: Process, other: Process) -> float:
    """The χ² probability that two independent histograms differ by their statistics alone."""
    variance = one.variance + other.variance
    chi2 = ((one.nominal - other.nominal)[variance > 0] ** 2 / variance[variance > 0]).sum()
    return float(chdtrc(max(np.count_nonzero(variance), 1), chi2))


def cross_section(bases: Sequence[Basis], kappa_lambda: float) -> float | None:
    known = [basis.cross_section for basis in bases if basis.cross_section]
    return float(coefficients(bases, kappa_lambda) @ known) if len(known) == len(bases) else None
