"""The signal at any κλ, from three or more samples. Every bin's yield is quadratic in κλ."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from hh4b_coffea.arrays import FloatArray
from hh4b_coffea.stats.model import Effect, Process


class Basis(NamedTuple):
    """One sample in the fit's bins. ``process`` is the net signal, and ``cross_section`` is in fb, if known.

    ``learnt`` is the part of the signal that the model takes in from the sideband.
    """

    name: str
    kappa_lambda: float
    process: Process
    four_tag: FloatArray
    cross_section: float | None = None
    learnt: FloatArray | float = 0.0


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


class SampleDifference(NamedTuple):
    """In each bin: a sample less what the others predict for it, and the statistical variance of that."""

    difference: FloatArray
    variance: FloatArray

    @classmethod
    def of(cls, basis: Basis, others: Sequence[Basis]) -> "SampleDifference":
        """What is ``learnt`` stays out. It has a network's noise, which in a crowded bin exceeds the sample's."""
        bases, factors = [basis, *others], np.append(1.0, -coefficients(others, basis.kappa_lambda))
        difference = factors @ [one.process.nominal + one.learnt for one in bases]
        return cls(difference, factors**2 @ [one.process.variance for one in bases])

    @property
    def p_value(self) -> float:
        """The χ² probability that the statistics alone make the difference."""
        filled = self.variance > 0
        return float(chdtrc(max(filled.sum(), 1), (self.difference[filled] ** 2 / self.variance[filled]).sum()))


def cross_section(bases: Sequence[Basis], kappa_lambda: float) -> float | None:
    known = [basis.cross_section for basis in bases if basis.cross_section]
    return float(coefficients(bases, kappa_lambda) @ known) if len(known) == len(bases) else None
