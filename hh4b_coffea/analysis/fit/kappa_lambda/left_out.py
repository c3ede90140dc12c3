"""A test of the morphing: each sample is left out in turn, and the others predict it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from hh4b_coffea.analysis.fit.kappa_lambda.bases import Basis, can_morph, morphed_model, morphing_weights
from hh4b_coffea.analysis.fit.kappa_lambda.results import LeftOut
from hh4b_coffea.arrays import FloatArray
from hh4b_coffea.stats.limits import limits, signal_noise, strength_per_event
from hh4b_coffea.stats.minimiser import FitError
from hh4b_coffea.stats.model import FitModel


class _SampleDifference(NamedTuple):
    """In each bin: a sample less what the others predict for it, and the statistical variance of that."""

    difference: FloatArray
    variance: FloatArray

    @classmethod
    def of(cls, left_out: Basis, others: Sequence[Basis]) -> "_SampleDifference":
        """The difference without what is ``learnt``, whose network's noise exceeds the sample's in a crowded bin."""
        bases = [left_out, *others]
        factors = np.append(1.0, -morphing_weights(others, left_out.kappa_lambda))
        difference = factors @ [basis.process.nominal + basis.learnt for basis in bases]
        variance = factors**2 @ [basis.process.variance for basis in bases]
        return cls(difference, variance)

    @property
    def p_value(self) -> float:
        """The χ² probability that the statistics alone make the difference."""
        filled = self.variance > 0
        chi2 = (self.difference[filled] ** 2 / self.variance[filled]).sum()
        return float(chdtrc(max(filled.sum(), 1), chi2))


def _predicted_limit(blind: FitModel, others: Sequence[Basis], kappa_lambda: float) -> float | None:
    try:
        return limits(morphed_model(blind, others, kappa_lambda)).median
    except FitError:
        return None


def _compared(blind: FitModel, left_out: Basis, others: Sequence[Basis]) -> LeftOut:
    model = blind.with_signal(left_out.process)
    mismatch = _SampleDifference.of(left_out, others)
    noise = signal_noise(model, mismatch.variance)
    shift_of_mu = float(strength_per_event(model) @ mismatch.difference)
    return LeftOut(
        kappa_lambda=left_out.kappa_lambda,
        own=limits(model).median,
        predicted=_predicted_limit(blind, others, left_out.kappa_lambda),
        noise=noise,
        p=mismatch.p_value,
        pull=shift_of_mu / noise,
    )


def leave_each_out(model: FitModel, bases: Sequence[Basis]) -> dict[str, LeftOut]:
    """How well the other samples predict each, by its name. A sample that the morphing cannot spare has no entry."""
    blind = model.with_data(None)
    comparisons = {}
    for basis in bases:
        others = [other for other in bases if other is not basis]
        if can_morph(others):
            comparisons[basis.name] = _compared(blind, basis, others)
    return comparisons
