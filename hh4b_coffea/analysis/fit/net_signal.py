"""A signal in the fit's bins, with what the background model absorbs of it."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from hh4b_coffea.arrays import FloatArray
from hh4b_coffea.stats.best_fit import null_and_best
from hh4b_coffea.stats.likelihood import Likelihood
from hh4b_coffea.stats.limits import sensitivity, strength_per_event
from hh4b_coffea.stats.minimiser import FitError
from hh4b_coffea.stats.model import NORMALISATION, FitModel, Process

_HARMLESS = 0.002


@dataclass(frozen=True)
class NetSignal:
    """``net`` is ``four_tag`` less what is absorbed: the ``three_tag`` part, and that ``learnt`` in the sideband."""

    net: Process
    four_tag: FloatArray
    three_tag: FloatArray
    learnt: FloatArray


class MissedShares(NamedTuple):
    """Of a signal, what a fit of its four-tag template alone would miss for each reason. The two add up."""

    three_tag: float
    sideband: float

    @property
    def total(self) -> float:
        return self.three_tag + self.sideband


def missed_shares(model: FitModel, signal: NetSignal) -> MissedShares | None:
    """To first order in the signal. None where that fit fails."""
    try:
        per_event = strength_per_event(replace(model, signal=replace(signal.net, nominal=signal.four_tag)))
    except FitError:
        return None
    return MissedShares(float(per_event @ signal.three_tag), float(per_event @ signal.learnt))


class TemplateContent(NamedTuple):
    """What the data say of each bin's multijet template: the ``normalisation`` by which the fit scales it, and its
    ``purity``, which is the share that is not the signal's own three-tag events. While blind, both are 1.
    """

    normalisation: FloatArray | float = 1.0
    purity: FloatArray | float = 1.0


def fitted_content(model: FitModel, signal: NetSignal, multijet: FloatArray) -> TemplateContent:
    """From the best fit to the model's data. It changes smoothly with them."""
    likelihood = Likelihood(model)
    try:
        _, best = null_and_best(likelihood)
    except FitError:  # The fit of the same model has its own warning.
        return TemplateContent()
    values = dict(zip(likelihood.names, likelihood.values(best.point), strict=True))
    normalisation = np.ones(len(multijet))
    for channel, bins in model.spans():
        if channel.floats:
            normalisation[bins] = values[channel.own(NORMALISATION)]
    of_the_signal = max(best.mu, 0) * signal.three_tag
    signal_share = np.divide(of_the_signal, multijet, out=np.zeros(len(multijet)), where=multijet > 0)
    return TemplateContent(normalisation, np.maximum(1 - signal_share, 0))


def without_idle_deficit(model: FitModel) -> FitModel:
    """The signal's negative bins are set to zero where that changes neither μ nor its error, for a plainer card."""
    plain, signal = replace(model, signal=model.signal.excess), model.signal.nominal
    if signal.min() >= 0:
        return model
    try:
        bias, loss = float(strength_per_event(plain) @ signal) - 1, sensitivity(plain) / sensitivity(model) - 1
    except FitError:
        return model
    return plain if max(abs(bias), abs(loss)) < _HARMLESS else model
