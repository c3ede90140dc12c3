"""A signal in the fit's bins, less what the background model absorbs of it."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from hh4b_coffea.arrays import FloatArray
from hh4b_coffea.stats.best_fit import free_fit
from hh4b_coffea.stats.likelihood.binned import Likelihood
from hh4b_coffea.stats.likelihood.expansion import FitError
from hh4b_coffea.stats.limits import sensitivity, strength_per_event
from hh4b_coffea.stats.model import NORMALISATION, FitModel
from hh4b_coffea.stats.processes import Process, weighted_sum

# A relative change of μ, or of its error, that is too small to matter.
_HARMLESS = 0.002


@dataclass(frozen=True)
class NetSignal:
    """A signal as the fit sees it. ``net`` is what the data gain over the background model, and may be negative.

    It is the ``four_tag`` counts less the two absorbed parts: the ``three_tag`` one, and that ``learnt`` in the
    sideband.
    """

    net: Process
    four_tag: FloatArray
    three_tag: FloatArray
    learnt: FloatArray


def summed_signals(signals: list[NetSignal], factors: FloatArray) -> NetSignal:
    """The sum of the signals, each times its factor."""
    return NetSignal(
        net=weighted_sum([signal.net for signal in signals], factors),
        four_tag=factors @ [signal.four_tag for signal in signals],
        three_tag=factors @ [signal.three_tag for signal in signals],
        learnt=factors @ [signal.learnt for signal in signals],
    )


class AbsorbedFractions(NamedTuple):
    """The shares of a signal that are absorbed through its ``three_tag`` events, and through the ``sideband``.

    They add up to what a fit of its four-tag template alone would miss.
    """

    three_tag: float
    sideband: float

    @property
    def total(self) -> float:
        return self.three_tag + self.sideband


def absorbed_fractions(model: FitModel, signal: NetSignal) -> AbsorbedFractions | None:
    """The absorbed shares of the model's signal, to first order in its strength. None where that fit fails."""
    uncorrected = model.with_signal(replace(signal.net, nominal=signal.four_tag))
    try:
        per_event = strength_per_event(uncorrected)
    except FitError:
        return None
    return AbsorbedFractions(float(per_event @ signal.three_tag), float(per_event @ signal.learnt))


class TemplateContent(NamedTuple):
    """What the data say of each bin's multijet template. While blind, both fields are 1.

    ``normalisation`` is the factor by which the fit scales it. ``purity`` is the share of it that is not the signal's
    own three-tag events.
    """

    normalisation: FloatArray | float = 1.0
    purity: FloatArray | float = 1.0


def fitted_content(model: FitModel, signal: NetSignal, multijet: FloatArray) -> TemplateContent:
    """The template's content in the best fit to the model's data. It changes smoothly with them."""
    try:
        best = free_fit(Likelihood(model))
    except FitError:  # The fit of the same model has its own warning.
        return TemplateContent()
    normalisation = np.ones(len(multijet))
    for channel, bins in model.spans():
        if channel.floats:
            normalisation[bins] = best.values[channel.parameter(NORMALISATION)]
    signal_in_template = max(best.mu, 0) * signal.three_tag
    signal_share = np.divide(signal_in_template, multijet, out=np.zeros(len(multijet)), where=multijet > 0)
    return TemplateContent(normalisation, purity=np.maximum(1 - signal_share, 0))


def without_idle_deficit(model: FitModel) -> FitModel:
    """The model with its signal's negative bins set to zero, if that changes neither μ nor its error.

    Its cards are then plainer, since negative bins need a process of their own.
    """
    signal = model.signal
    if signal.nominal.min() >= 0:
        return model
    plain = model.with_signal(signal.excess)
    try:
        change_of_mu = float(strength_per_event(plain) @ signal.nominal) - 1
        change_of_error = sensitivity(plain) / sensitivity(model) - 1
    except FitError:
        return model
    is_harmless = max(abs(change_of_mu), abs(change_of_error)) < _HARMLESS
    return plain if is_harmless else model
