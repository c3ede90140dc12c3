"""The bins of one channel, from plain arrays of its events."""

import copy
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr, ndtri

from hh4b_coffea.arrays import FloatArray
from hh4b_coffea.config.fit import Fit

# The asymptotic formulae need a few expected events in every bin, however well the template is known.
FEWEST_EXPECTED = 5.0
# In bins of a score, the first method's template is good to 20%.
_FEWEST_IN_SCORE = 25.0
# In other bins every template is good to 5%. A small sample settles for a twentieth of what it has.
_FEWEST_EFFECTIVE, _SHARE, _AT_LEAST = 400.0, 0.05, 10.0
# Each bin of a score holds this many times the background of the one above. The top one is tried in these steps.
_GROWTH, _RUNG = 1.7, 2**0.25
_SHAPE_ERROR, _TOLERANCE = 0.03, 1.01


class Spectrum:
    """Weighted values, as the sums of those at or above any cut. Only ranks matter, so crowded scores do no harm."""

    def __init__(self, values: FloatArray, weight: FloatArray) -> None:
        order = np.argsort(values, kind="stable")
        self.values = np.asarray(values, float)[order]
        falling = np.asarray(weight, float)[order[::-1]]
        self._sums, self._squares = (np.append(np.cumsum(falling**power)[::-1], 0.0) for power in (1, 2))
        self.total = float(self._sums[0])

    def without_deficit(self) -> "Spectrum":
        """For a net signal. Below the cut that keeps the most of it, nothing more is added, or taken away."""
        rising = copy.copy(self)
        rising._sums = np.maximum.accumulate(self._sums[::-1])[::-1]
        rising.total = float(rising._sums[0])
        return rising

    def above(self, cuts: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The sums of the weights and of their squares."""
        first = np.searchsorted(self.values, cuts)
        return self._sums[first], self._squares[first]

    def between(self, low: float, high: float) -> tuple[float, float]:
        sums, squares = self.above(np.array([low, high]))
        return sums[0] - sums[1], squares[0] - squares[1]

    def cuts(self, sums: FloatArray) -> FloatArray:
        """The highest values that keep at least these sums."""
        from_top = np.searchsorted(np.maximum.accumulate(self._sums[-2::-1]), sums)
        return self.values[::-1][np.minimum(from_top, len(self.values) - 1)]

    @property
    def effective(self) -> float:
        return self.total**2 / self._squares[0] if self._squares[0] else 0.0


class BinRequirement(NamedTuple):
    """The fewest effective events that a bin may hold of one method's background."""

    background: Spectrum
    effective: float


@dataclass(frozen=True)
class _Rule:
    signal: Spectrum
    needs: list[BinRequirement]

    def filled(self, low: float, high: float) -> bool:
        sums = [(*need.background.between(low, high), need.effective) for need in self.needs]
        return all(total >= FEWEST_EXPECTED and total**2 >= fewest * square for total, square, fewest in sums)

    def merged(self, cuts: FloatArray) -> FloatArray:
        """From the top, keep the cuts that leave a filled bin with some signal above, and a filled rest below."""
        kept = [np.inf]
        for cut in np.unique(cuts)[::-1]:
            if self.filled(cut, kept[-1]) and self.filled(-np.inf, cut) and self.signal.between(cut, kept[-1])[1] > 0:
                kept.append(cut)
        return np.array(kept[:0:-1])


def equal_signal_cuts(signal: Spectrum, backgrounds: list[Spectrum], fit: Fit) -> FloatArray:
    """The inner edges of bins of equal signal, merged until every method's background fills each well."""
    if not signal.total > 0:
        return np.zeros(0)
    by_size = np.clip(_SHARE * min(one.effective for one in backgrounds), _AT_LEAST, _FEWEST_EFFECTIVE)
    rule = _Rule(signal, [BinRequirement(one, fit.min_effective_events or by_size) for one in backgrounds])
    return rule.merged(signal.cuts(signal.total * np.arange(1, fit.bins) / fit.bins))


def _widening(top: float, total: float, most: int) -> FloatArray:
    """The background above each inner edge, for at most ``most`` bins that grow by a common factor from ``top``."""
    count = int(np.clip(round(np.log1p(total / top * (_GROWTH - 1)) / np.log(_GROWTH)), 2, most))
    powers = np.arange(count)
    growth = brentq(lambda g: np.log(top * (g**powers).sum() / total), 1e-9, (total / top) ** (1 / (count - 1)))
    return np.cumsum(top * growth**powers)[:-1]


def _efficiency_curve(signal: Spectrum, background: Spectrum, least: float) -> Callable[[FloatArray], FloatArray]:
    """The share of the signal above a cut that keeps a given sum of background.

    On probit axes that curve is nearly straight, so a parabola follows it and not the samples' fluctuations.
    """
    kept = np.geomspace(least, background.total / 2, 30)
    cuts = background.cuts(kept)
    (sums, squares), shares = background.above(cuts), signal.above(cuts)[0] / signal.total
    usable = (shares > 0) & (shares < 0.99) & (sums > 0) & (sums < 0.99 * background.total)
    if len(np.unique(cuts[usable])) < 6:
        return lambda above: np.interp(above, kept, shares)
    precision = np.minimum(sums / np.sqrt(squares), 20)[usable]
    parabola = np.polynomial.Polynomial.fit(
        ndtri(sums[usable] / background.total), ndtri(shares[usable]), 2, w=precision
    )
    return lambda above: np.maximum.accumulate(ndtr(parabola(ndtri(above / background.total))))


def _expected_limit(signal: FloatArray, background: FloatArray, weight: float) -> float:
    """The median limit, with each bin as a smaller count that has the same relative error as it has in all."""
    kept = 1 / (1 + weight + _SHAPE_ERROR**2 * background)
    signal, background = kept * signal, kept * background

    def excess(log_strength: float) -> float:
        scaled = np.exp(log_strength) * signal
        return 2 * (scaled - background * np.log1p(scaled / background)).sum() - ndtri(0.975) ** 2

    return float(np.exp(brentq(excess, -10, 30, xtol=1e-5)))


def _ladder(rule: _Rule, background: Spectrum) -> Iterator[float]:
    """The sizes that the top bin may have."""
    top = FEWEST_EXPECTED
    while top < background.total / 2:
        if rule.filled(background.cuts(np.array([top]))[0], np.inf):
            yield top
        top *= _RUNG


def score_cuts(signal: Spectrum, backgrounds: list[Spectrum], fit: Fit) -> FloatArray:
    """The inner edges for a score whose high end is signal-like, at quantiles of the first background.

    Only the size of the top bin is chosen: the largest whose expected limit is within 1% of the best.
    """
    first, others = backgrounds[0], backgrounds[1:]
    by_size = np.clip(_SHARE * first.effective, _AT_LEAST, _FEWEST_IN_SCORE)
    needs = [BinRequirement(first, fit.min_effective_events or by_size)]
    rule = _Rule(signal, needs + [BinRequirement(one, fit.min_effective_events or 0.0) for one in others])
    tops = list(_ladder(rule, first)) if fit.bins > 1 and signal.total > 0 else []
    if not tops:
        return np.zeros(0)
    share_above = _efficiency_curve(signal, first, tops[0])
    tail, squares = first.above(first.cuts(np.array([min(10 * tops[0], first.total)])))
    limits = []
    for top in tops:
        above = _widening(top, first.total, fit.bins)
        shares = np.diff(np.clip(share_above(above), 0, 1), prepend=0, append=1)
        limits.append(
            _expected_limit(shares.clip(0), np.diff(above, prepend=0, append=first.total), squares[0] / tail[0])
        )
    chosen = max(top for top, limit in zip(tops, limits, strict=True) if limit <= _TOLERANCE * min(limits))
    return rule.merged(first.cuts(_widening(chosen, first.total, fit.bins)))
