"""A test of the morphing: each sample is left out in turn, and the others predict it."""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from hh4b_coffea.analysis.fit.couplings.bases import TRUSTED_NOISE, Basis, Morphing
from hh4b_coffea.analysis.fit.couplings.results import LeftOut
from hh4b_coffea.arrays import FloatArray
from hh4b_coffea.stats.likelihood.expansion import FitError
from hh4b_coffea.stats.limits import limits, signal_noise, strength_per_event
from hh4b_coffea.stats.model import FitModel


class _SampleDifference(NamedTuple):
    """In each bin: a sample less what the others predict for it, and the statistical variance of that."""

    difference: FloatArray
    variance: FloatArray

    @classmethod
    def of(cls, left_out: Basis, others: Morphing) -> "_SampleDifference":
        """The difference without what is ``learnt``, whose network's noise exceeds the sample's in a crowded bin."""
        signals = [basis.signal for basis in (left_out, *others.bases)]
        factors = np.append(1.0, -others.weights(left_out.couplings))
        difference = factors @ [signal.net.nominal + signal.learnt for signal in signals]
        variance = factors**2 @ [signal.net.variance for signal in signals]
        return cls(difference, variance)

    @property
    def p_value(self) -> float:
        """The χ² probability that the statistics alone make the difference."""
        filled = self.variance > 0
        chi2 = (self.difference[filled] ** 2 / self.variance[filled]).sum()
        return float(chdtrc(max(filled.sum(), 1), chi2))


def _predicted_limit(blind: FitModel, left_out: Basis, others: Morphing) -> float | None:
    predicted = others.signal(left_out.couplings)
    try:
        return limits(blind.with_signal(predicted.net)).median if predicted.four_tag.max() > 0 else None
    except FitError:
        return None


def _compared(blind: FitModel, left_out: Basis, others: Morphing) -> LeftOut:
    model = blind.with_signal(left_out.signal.net)
    mismatch = _SampleDifference.of(left_out, others)
    noise = signal_noise(model, mismatch.variance)
    shift_of_mu = float(strength_per_event(model) @ mismatch.difference)
    return LeftOut(
        couplings=dict(left_out.couplings),
        own=limits(model).median,
        predicted=_predicted_limit(blind, left_out, others),
        noise=noise,
        p=mismatch.p_value,
        pull=shift_of_mu / noise,
        trusted=others.noise(left_out.couplings, blind.background) < TRUSTED_NOISE,
    )


def leave_each_out(model: FitModel, mode: Morphing) -> dict[str, LeftOut]:
    """How well the other samples predict each, by its name. A sample that the morphing cannot spare has no entry."""
    blind = model.with_data(None)
    comparisons = {}
    for basis in mode.bases:
        others = mode.without(basis)
        if others.reaches(basis.couplings):
            comparisons[basis.name] = _compared(blind, basis, others)
    return comparisons
