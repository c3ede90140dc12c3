"""The ranges that a workspace or a datacard gives the signal strengths. Both tools need finite ones."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hh4b_coffea.stats.limits import sensitivity
from hh4b_coffea.stats.model import FitModel
from hh4b_coffea.stats.signals import SignalComponent

# A strength starts at 1, and ``pyhf cls`` tests that unless told another. So a range reaches at least this far.
_LEAST_UPPER_END = 2.0
# A range reaches this many errors, or signal events, beyond this multiple of the strength that the data suggest.
_MARGIN = 25
_MULTIPLE_OF_THE_EXCESS = 3
# A negative strength may take away this share of a bin's background.
_MOST_REMOVED = 0.9


class StrengthRange(NamedTuple):
    """The lowest and the highest value that a fit may give a strength."""

    low: float
    high: float


# pyhf combines two workspaces only if they give their common parameters the same range.
_IN_A_COMBINATION = StrengthRange(0.0, 1000.0)


def _strength_of_the_excess(model: FitModel) -> float:
    """A generous guess at the fitted μ, from the data's excess in all bins or in the best one."""
    signal = model.signal.nominal
    excess = np.maximum(model.data - model.background, 0)
    in_all_bins = (excess * signal / model.background).sum() / (signal**2 / model.background).sum()
    best = model.best_bin
    in_the_best_bin = excess[best] / signal[best] if signal[best] > 0 else 0.0
    return max(in_all_bins, in_the_best_bin)


def highest_strength(model: FitModel) -> float:
    """A value of μ far beyond any limit."""
    by_the_error = _MARGIN * sensitivity(model)
    # Where a bin expects almost nothing, limits are set by a few signal events instead.
    by_the_events = _MARGIN / np.abs(model.signal.nominal).sum()
    return float(max(by_the_error, by_the_events) + _MULTIPLE_OF_THE_EXCESS * _strength_of_the_excess(model))


def range_of_mu(model: FitModel) -> StrengthRange:
    """The range of the strength of interest, which starts at 0."""
    if model.prefix:
        return _IN_A_COMBINATION
    return StrengthRange(0.0, max(highest_strength(model), _LEAST_UPPER_END))


def range_of_further(model: FitModel, strength: str) -> StrengthRange:
    """The range of a further strength: far above any fit, and as far below 0 as leaves every bin some background."""
    if model.prefix:
        return _IN_A_COMBINATION
    signal = model.further[strength]
    low = 0.0
    if signal.nominal.max() > 0:
        low = float(-_MOST_REMOVED / (np.maximum(signal.nominal, 0) / model.background).max())
    alone = replace(model, components=(SignalComponent(signal),))
    return StrengthRange(low, range_of_mu(alone).high)
