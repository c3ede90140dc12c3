"""Reasons to doubt a fit, in plain words. They become the run's warnings."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from hh4b_coffea.analysis.fit.bins.edges import FEWEST_EXPECTED
from hh4b_coffea.arrays import BoolArray
from hh4b_coffea.stats.inference import FitFailure, FitResult
from hh4b_coffea.stats.model import HANDFUL, FitModel
from hh4b_coffea.stats.processes import LARGEST_FACTOR, Process

# A background matters in a bin where its variance is this much of the data's.
_MATTERS = 0.1
# A free normalisation may take this much of what the data could say of μ.
_MOSTLY_YIELD = 0.95
# One parameter may make this much of the variance of μ.
_DOMINANT_SHARE = 0.5


class Clipped(NamedTuple):
    """The ``bins`` in which a ``parameter``'s effect on a ``process`` is held at the largest factor.

    It ``matters`` if that process does in any of them.
    """

    parameter: str
    process: str
    bins: list[int]
    matters: bool


def _clipped_on(name: str, process: Process, matters: BoolArray) -> Iterator[Clipped]:
    for parameter, effect in process.effects.items():
        clipped = effect.clipped & (process.nominal != 0)
        if clipped.any():
            yield Clipped(parameter, name, np.flatnonzero(clipped).tolist(), bool(matters[clipped].any()))


def clipped_effects(model: FitModel) -> Iterator[Clipped]:
    """Each effect on the signal or on a background that is held at the largest factor somewhere."""
    yield from _clipped_on("signal", model.signal, matters=model.sensitive_bins)
    for name, process in model.backgrounds.items():
        yield from _clipped_on(name, process, matters=process.nominal**2 > _MATTERS * model.background)


def hides_in_the_normalisation(model: FitModel) -> bool:
    """Whether nearly all that the data could say of the signal lies in the yields that float."""
    signal = model.signal.nominal
    background = model.background
    floating = [bins for channel, bins in model.spans() if channel.floats]
    in_the_yields = sum(signal[bins].sum() ** 2 / background[bins].sum() for bins in floating)
    in_all_bins = (signal**2 / background).sum()
    return bool(in_the_yields > _MOSTLY_YIELD * in_all_bins)


def _fixed_normalisation(model: FitModel) -> Iterator[str]:
    if not model.floats:
        where = "" if len(model.channels) == 1 else " in every channel"
        yield f"the background's normalisation does not float{where}, so the limit rests on the predicted yield"


def _few_expected_events(model: FitModel) -> Iterator[str]:
    background = model.background
    # A bin that was cut to hold just enough may fall short by rounding.
    sparse_bins = int((background < FEWEST_EXPECTED * (1 - 1e-9)).sum())
    if sparse_bins:
        yield (
            f"there are under five expected events in {sparse_bins} of {len(background)} bins, down to "
            f"{background.min():.2g}. The asymptotic formulae do not hold there, and the limit may be far too strong: "
            "set fit.toys"
        )


def _thin_templates(model: FitModel) -> Iterator[str]:
    fewest_events = {"signal": model.fewest_signal_events}
    for name, process in model.backgrounds.items():
        fewest_events[name] = process.fewest_events(process.variance > _MATTERS * model.background)
    for name, effective_events in fewest_events.items():
        if effective_events < HANDFUL:
            yield (
                f"the {name} template has only {effective_events:.2g} effective events in a bin where it matters. The "
                "asymptotic formulae and its Gaussian error are rough there: use more events, or wider bins"
            )


def _understated_effects(model: FitModel) -> Iterator[str]:
    for clipped in clipped_effects(model):
        if clipped.matters:
            yield (
                f"{clipped.parameter} changes the {clipped.process} by more than a factor of {LARGEST_FACTOR:g} in "
                f"{len(clipped.bins)} bin(s). The fit holds it to that factor, and so understates it"
            )


def _dominant_parameter(shares: dict[str, float]) -> Iterator[str]:
    if not shares:
        return
    largest = max(shares, key=lambda name: shares[name])
    if shares[largest] > _DOMINANT_SHARE:
        error_left = np.sqrt(max(1 - shares[largest], 0))
        yield (
            f"one nuisance parameter, {largest}, sets the limit. Without it the error on μ would be "
            f"{1 - error_left:.0%} smaller"
        )


def _doubts_of_the_result(result: FitResult | FitFailure) -> Iterator[str]:
    if isinstance(result, FitFailure):
        yield f"there is no limit, as it failed: {result.reason}"
        return
    if result.missing:
        yield f"there is no {' and no '.join(result.missing)}, as the minimisation failed"
    if result.breakdown:
        yield from _dominant_parameter(result.breakdown.shares)


def doubts(model: FitModel, result: FitResult | FitFailure) -> Iterator[str]:
    """The reasons to doubt one fit. Each is the end of a sentence that names that fit."""
    yield from _fixed_normalisation(model)
    has_toys = isinstance(result, FitResult) and result.asymptotic is not None
    if not has_toys:
        yield from _few_expected_events(model)
    yield from _thin_templates(model)
    yield from _understated_effects(model)
    yield from _doubts_of_the_result(result)
