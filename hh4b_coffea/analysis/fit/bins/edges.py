"""The two rules for the inner edges of one channel's bins: one for a signal's score, and one for any other variable.

Each proposes cuts, and then drops those that would leave a bin too thin. ``docs/fit.md`` describes them for users.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr, ndtri

from hh4b_coffea.analysis.fit.bins.spectrum import Spectrum
from hh4b_coffea.arrays import FloatArray
from hh4b_coffea.config.fit import Fit

# The asymptotic formulae need a few expected events in every bin, however well the template is known.
FEWEST_EXPECTED = 5.0
# Away from the Standard Model, much of a VBF signal has next to no background. Its top bin may expect so few.
_FEWEST_IN_A_THIN_BIN = 2.0

# In bins of a score, the first method's template is good to 20%. In other bins, every template is good to 5%.
_EFFECTIVE_EVENTS_IN_A_SCORE = 25.0
_EFFECTIVE_EVENTS_ELSEWHERE = 400.0
# A small sample settles for a share of the effective events that it has, down to a least number.
_SHARE_OF_A_SMALL_SAMPLE = 0.05
_LEAST_EFFECTIVE_EVENTS = 10.0

# Each bin of a score holds about this many times the background of the one above.
_GROWTH = 1.7
# The sizes that are tried for the top bin lie this factor apart.
_TOP_SIZE_STEP = 2**0.25
# In judging those sizes, each bin has this relative error, and a limit within this factor of the best is as good.
_SHAPE_ERROR = 0.03
_AS_GOOD_A_LIMIT = 1.01

# For the signal's efficiency curve: the cuts that are tried, how many must differ for a fit, and their largest weight.
_CURVE_POINTS = 30
_FEWEST_CURVE_POINTS = 6
_HIGHEST_PRECISION = 20


class BinRequirement(NamedTuple):
    """The fewest ``effective_events`` and ``expected_events`` that a bin may hold of one method's ``background``."""

    background: Spectrum
    effective_events: float
    expected_events: float = FEWEST_EXPECTED

    def is_met(self, low: float, high: float) -> bool:
        """Whether the bin between these edges has them."""
        total, variance = self.background.between(low, high)
        return total >= self.expected_events and total**2 >= self.effective_events * variance


@dataclass(frozen=True)
class _BinRule:
    """What every bin must hold: some of the signal, and enough of each method's background."""

    signal: Spectrum
    requirements: list[BinRequirement]

    def is_filled(self, low: float, high: float) -> bool:
        return all(requirement.is_met(low, high) for requirement in self.requirements)

    def usable_cuts(self, cuts: FloatArray) -> FloatArray:
        """Those cuts, tried from the top, that leave a filled bin with some signal above, and a filled rest below."""
        kept = []
        upper_edge = np.inf
        for cut in np.unique(cuts)[::-1]:
            has_signal = self.signal.between(cut, upper_edge).variance > 0
            if has_signal and self.is_filled(cut, upper_edge) and self.is_filled(-np.inf, cut):
                kept.append(cut)
                upper_edge = cut
        return np.array(kept[::-1])


def _effective_events_for_a_bin(in_all_bins: float, usual: float, fit: Fit) -> float:
    """How many a bin needs: what the config asks for, or else the ``usual`` number, or fewer for a small sample."""
    affordable = np.clip(_SHARE_OF_A_SMALL_SAMPLE * in_all_bins, _LEAST_EFFECTIVE_EVENTS, usual)
    return fit.min_effective_events or affordable


def equal_signal_cuts(signal: Spectrum, backgrounds: list[Spectrum], fit: Fit) -> FloatArray:
    """The inner edges of bins of equal signal, merged until every method's background fills each well."""
    if not signal.total > 0:
        return np.zeros(0)
    thinnest = min(background.effective_events for background in backgrounds)
    needed = _effective_events_for_a_bin(thinnest, _EFFECTIVE_EVENTS_ELSEWHERE, fit)
    rule = _BinRule(signal, [BinRequirement(background, needed) for background in backgrounds])
    signal_above_edges = signal.total * np.arange(1, fit.bins) / fit.bins
    return rule.usable_cuts(signal.cuts_keeping(signal_above_edges))


def _background_above_edges(top_size: float, total: float, most_bins: int) -> FloatArray:
    """The background above each inner edge, for bins that grow by a common factor from a top one of this size."""
    bins_at_usual_growth = round(np.log1p(total / top_size * (_GROWTH - 1)) / np.log(_GROWTH))
    bins = int(np.clip(bins_at_usual_growth, 2, most_bins))
    powers = np.arange(bins)

    def log_of_share_in_the_bins(growth: float) -> float:
        return np.log(top_size * (growth**powers).sum() / total)

    fastest_growth = (total / top_size) ** (1 / (bins - 1))
    growth = brentq(log_of_share_in_the_bins, 1e-9, fastest_growth)
    return np.cumsum(top_size * growth**powers)[:-1]


def _efficiency_curve(signal: Spectrum, background: Spectrum, least: float) -> Callable[[FloatArray], FloatArray]:
    """The share of the signal that a cut keeps, as a function of the background that it keeps, from ``least`` on.

    On probit axes that curve is nearly straight, so a parabola follows it and not the samples' fluctuations.
    """
    wanted = np.geomspace(least, background.total / 2, _CURVE_POINTS)
    cuts = background.cuts_keeping(wanted)
    kept, squares = background.above(cuts)
    efficiency = signal.above(cuts).weights / signal.total
    usable = (efficiency > 0) & (efficiency < 0.99) & (kept > 0) & (kept < 0.99 * background.total)
    if len(np.unique(cuts[usable])) < _FEWEST_CURVE_POINTS:
        return lambda above: np.interp(above, wanted, efficiency)

    precision = np.minimum(kept / np.sqrt(squares), _HIGHEST_PRECISION)
    background_probit = ndtri(kept[usable] / background.total)
    parabola = np.polynomial.Polynomial.fit(background_probit, ndtri(efficiency[usable]), 2, w=precision[usable])

    def smooth_efficiency(above: FloatArray) -> FloatArray:
        signal_probit = parabola(ndtri(above / background.total))
        return np.maximum.accumulate(ndtr(signal_probit))

    return smooth_efficiency


def _rough_limit(signal: FloatArray, background: FloatArray, event_weight: float) -> float:
    """The median expected limit in these bins, for a background template whose events have this weight.

    Each bin is taken as a smaller count, whose Poisson error is relatively as large as all the bin's errors together.
    """
    shrinkage = 1 / (1 + event_weight + _SHAPE_ERROR**2 * background)
    signal_counts = shrinkage * signal
    background_counts = shrinkage * background

    def beyond_exclusion(log_strength: float) -> float:
        scaled = np.exp(log_strength) * signal_counts
        asimov_statistic = 2 * (scaled - background_counts * np.log1p(scaled / background_counts)).sum()
        return asimov_statistic - ndtri(0.975) ** 2

    return float(np.exp(brentq(beyond_exclusion, -10, 30, xtol=1e-5)))


def _possible_top_sizes(rule: _BinRule, background: Spectrum) -> list[float]:
    """The amounts of background that the top bin may hold, in rising order."""
    sizes = []
    size = rule.requirements[0].expected_events
    while size < background.total / 2:
        lower_edge = background.cuts_keeping(np.array([size]))[0]
        if rule.is_filled(lower_edge, np.inf):
            sizes.append(size)
        size *= _TOP_SIZE_STEP
    return sizes


def _typical_weight(background: Spectrum, top_size: float) -> float:
    """Σ w² / Σ w of the most signal-like events, which add up to ten top bins."""
    tail_size = min(10 * top_size, background.total)
    weights, squares = background.above(background.cuts_keeping(np.array([tail_size])))
    return squares[0] / weights[0]


def _best_top_size(signal: Spectrum, background: Spectrum, sizes: list[float], most_bins: int) -> float:
    """The largest of these sizes of the top bin whose expected limit is about as good as the best."""
    efficiency = _efficiency_curve(signal, background, sizes[0])
    event_weight = _typical_weight(background, sizes[0])

    def limit_with(top_size: float) -> float:
        background_above = _background_above_edges(top_size, background.total, most_bins)
        signal_above = np.clip(efficiency(background_above), 0, 1)
        signal_in_bins = np.diff(signal_above, prepend=0, append=1).clip(0)
        background_in_bins = np.diff(background_above, prepend=0, append=background.total)
        return _rough_limit(signal_in_bins, background_in_bins, event_weight)

    limits = {size: limit_with(size) for size in sizes}
    good_enough = _AS_GOOD_A_LIMIT * min(limits.values())
    return max(size for size, limit in limits.items() if limit <= good_enough)


def score_cuts(signal: Spectrum, backgrounds: list[Spectrum], fit: Fit, thin: bool = False) -> FloatArray:
    """The inner edges for a score whose high end is signal-like, at quantiles of the first background.

    Only the size of the top bin is chosen: the largest whose expected limit is within 1% of the best. A ``thin``
    one, for VBF, is as small as its template allows.
    """
    if not (fit.bins > 1 and signal.total > 0):
        return np.zeros(0)
    first, *others = backgrounds
    usual = _LEAST_EFFECTIVE_EVENTS if thin else _EFFECTIVE_EVENTS_IN_A_SCORE
    expected = _FEWEST_IN_A_THIN_BIN if thin else FEWEST_EXPECTED
    requirements = [BinRequirement(first, _effective_events_for_a_bin(first.effective_events, usual, fit), expected)]
    requirements += [BinRequirement(other, fit.min_effective_events or 0.0, expected) for other in others]
    rule = _BinRule(signal, requirements)

    top_sizes = _possible_top_sizes(rule, first)
    if not top_sizes:
        return np.zeros(0)
    top_size = top_sizes[0] if thin else _best_top_size(signal, first, top_sizes, fit.bins)
    background_above = _background_above_edges(top_size, first.total, fit.bins)
    return rule.usable_cuts(first.cuts_keeping(background_above))
