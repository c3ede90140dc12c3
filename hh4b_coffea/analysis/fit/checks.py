"""Reasons to doubt a fit, in plain words."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from hh4b_coffea.analysis.fit.bins.edges import FEWEST_EXPECTED
from hh4b_coffea.stats.inference import FitFailure, FitResult
from hh4b_coffea.stats.kappa_lambda import Scan
from hh4b_coffea.stats.model import HANDFUL, LARGEST_FACTOR, FitModel

# A background matters in a bin where its variance is this much of the data's.
_MATTERS = 0.1
# A free normalisation may take this much of what the data could say of μ, and a κλ may morph this much below zero.
_MOSTLY_YIELD, _NOTABLE_DEFICIT = 0.95, 0.01
_DOMINANT_SHARE, _POOR_FIT, _MORPHING_TOLERANCE = 0.5, 0.01, 0.1


class Clipped(NamedTuple):
    """The bins in which a parameter's effect on a process is held at the largest factor."""

    parameter: str
    process: str
    bins: list[int]
    matters: bool


def clipped_effects(model: FitModel) -> Iterator[Clipped]:
    for name, process in ({"signal": model.signal} | model.backgrounds).items():
        matters = model.sensitive_bins if name == "signal" else process.nominal**2 > _MATTERS * model.background
        for parameter, effect in process.effects.items():
            if (bins := effect.clipped & (process.nominal != 0)).any():
                yield Clipped(parameter, name, np.flatnonzero(bins).tolist(), bool(matters[bins].any()))


def _few_events(model: FitModel, has_toys: bool) -> Iterator[str]:
    background = model.background
    if not has_toys and (few := int((background < FEWEST_EXPECTED * (1 - 1e-9)).sum())):
        yield (
            f"there are under five expected events in {few} of {len(background)} bins, down to {background.min():.2g}. "
            "The asymptotic formulae do not hold there, and the limit may be far too strong: set fit.toys"
        )
    thin = {"signal": model.fewest_signal_events}
    for name, process in model.backgrounds.items():
        thin[name] = process.fewest_events(process.variance > _MATTERS * background)
    for name, effective in thin.items():
        if effective < HANDFUL:
            yield (
                f"the {name} template has only {effective:.2g} effective events in a bin where it matters. The "
                "asymptotic formulae and its Gaussian error are rough there: use more events, or wider bins"
            )


def hides_in_the_normalisation(model: FitModel) -> bool:
    """Whether nearly all that the data could say of the signal lies in the yields that float."""
    signal, background = model.signal.nominal, model.background
    free = [bins for channel, bins in model.spans() if channel.floats]
    in_the_yields = sum(signal[bins].sum() ** 2 / background[bins].sum() for bins in free)
    return bool(in_the_yields > _MOSTLY_YIELD * (signal**2 / background).sum())


def _of_the_result(result: FitResult) -> Iterator[str]:
    if result.missing:
        yield f"there is no {' and no '.join(result.missing)}, as the minimisation failed"
    shares = result.breakdown.shares if result.breakdown else {}
    if shares and shares[largest := max(shares, key=shares.__getitem__)] > _DOMINANT_SHARE:
        yield (
            f"one nuisance parameter, {largest}, sets the limit. Without it the error on μ would be "
            f"{1 - np.sqrt(max(1 - shares[largest], 0)):.0%} smaller"
        )


def doubts(model: FitModel, result: FitResult | FitFailure) -> Iterator[str]:
    """Each is the end of a sentence that names the fit."""
    if not model.floats:
        where = "" if len(model.channels) == 1 else " in every channel"
        yield f"the background's normalisation does not float{where}, so the limit rests on the predicted yield"
    yield from _few_events(model, isinstance(result, FitResult) and result.asymptotic is not None)
    for one in filter(lambda one: one.matters, clipped_effects(model)):
        yield (
            f"{one.parameter} changes the {one.process} by more than a factor of {LARGEST_FACTOR:g} in "
            f"{len(one.bins)} bin(s). The fit holds it to that factor, and so understates it"
        )
    if isinstance(result, FitFailure):
        yield f"there is no limit, as it failed: {result.reason}"
    else:
        yield from _of_the_result(result)


def scan_doubts(scan: Scan | FitFailure) -> Iterator[str]:
    if isinstance(scan, FitFailure):
        yield f"The κλ scan failed: {scan.reason}."
        return
    worst = max(scan.negative, key=lambda one: one.share, default=None)
    if worst and worst.share > _NOTABLE_DEFICIT:
        yield (
            f"The κλ samples morph to negative bins at {len(scan.negative)} values of κλ between "
            f"{scan.negative[0].kappa_lambda:g} and {scan.negative[-1].kappa_lambda:g}. Those bins were set to zero; "
            f"at worst, at {worst.kappa_lambda:g}, they were {100 * worst.share:.2g}% of the signal."
        )
    if scan.thin:
        yield (
            f"At {len(scan.thin)} values of κλ between {scan.thin[0]:g} and {scan.thin[-1]:g}, the morphed signal has "
            "under ten effective events in a bin where it matters, and noise can make a limit too strong. Use larger "
            "samples, or one nearer to those values."
        )
    for name, one in scan.left_out.items():
        miss = np.inf if one.predicted is None else one.predicted / one.own - 1
        if abs(miss) > _MORPHING_TOLERANCE and min(one.p, 2 * ndtr(-abs(one.pull))) < _POOR_FIT:
            predicted = "no signal" if one.predicted is None else f"a limit that is off by {miss:+.0%}"
            yield (
                f"With {name} left out of the κλ morphing, the other samples predict {predicted} for it. Their "
                "statistics hardly explain the difference. Check their cross-sections, or use larger samples."
            )
