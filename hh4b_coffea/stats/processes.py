"""A process of a binned fit: its expected counts, their statistical errors, and what nuisance parameters do to them.

Every array holds the bins of all channels, one channel after another.
"""

from dataclasses import dataclass, field
from functools import cached_property
from itertools import compress
from typing import NamedTuple

import numpy as np

from hh4b_coffea.arrays import BoolArray, FloatArray

# One standard deviation changes a bin by at most this factor. Far beyond it, pyhf's interpolation dips below zero.
LARGEST_FACTOR = 5.0
_NEGLIGIBLE = 1e-9


def _bounded(factor: FloatArray) -> FloatArray:
    return np.clip(factor, 1 / LARGEST_FACTOR, LARGEST_FACTOR)


def _is_at_the_bound(factor: FloatArray) -> BoolArray:
    return np.isclose(np.abs(np.log(factor)), np.log(LARGEST_FACTOR))


def ratios_to(nominal: FloatArray, varied: FloatArray) -> FloatArray:
    """The ratio of each varied histogram to the nominal one, or 1 where that has nothing."""
    return np.divide(varied, nominal, out=np.ones(varied.shape), where=nominal > 0)


def ratios_to_difference(nominal: FloatArray, variance: FloatArray, varied: FloatArray) -> FloatArray:
    """The same for histograms of either sign, whose terms may cancel.

    In a bin that cancels to less than its own error, a change relative to what is left would be a huge factor.
    So there the change is taken relative to that error.
    """
    scale = np.maximum(np.abs(nominal), np.sqrt(variance))
    sign = np.where(nominal < 0, -1, 1)
    return ratios_to(scale, scale + sign * (varied - nominal))


class Effect(NamedTuple):
    """The factors by which a nuisance parameter multiplies each bin, at +1σ (``up``) and at −1σ (``down``)."""

    up: FloatArray
    down: FloatArray

    @classmethod
    def of(cls, up: FloatArray, down: FloatArray) -> "Effect":
        """The effect with these factors, each held within ``LARGEST_FACTOR``."""
        return cls(_bounded(up), _bounded(down))

    @classmethod
    def relative(cls, change: FloatArray) -> "Effect":
        """The log-normal whose two sides lie twice ``change`` apart: 1 ± change where that is small."""
        log_factor = np.arcsinh(change)
        return cls.of(np.exp(log_factor), np.exp(-log_factor))

    def within(self, bins: slice | BoolArray) -> "Effect":
        """The factors of these bins."""
        return Effect(self.up[bins], self.down[bins])

    @property
    def clipped(self) -> BoolArray:
        """The bins in which either side is held at the largest factor."""
        return _is_at_the_bound(self.up) | _is_at_the_bound(self.down)


class RateFactors(NamedTuple):
    """The two factors of an effect that is the same in every bin."""

    up: float
    down: float


@dataclass(frozen=True)
class Process:
    """A background, or a signal, in the bins of a fit.

    ``nominal`` is its expected counts, and ``variance`` the statistical variance of those that is independent from bin
    to bin. ``effects`` is by the name of the nuisance parameter.
    """

    nominal: FloatArray
    variance: FloatArray
    effects: dict[str, Effect] = field(default_factory=dict)

    @classmethod
    def empty(cls, size: int) -> "Process":
        """A process with nothing in any of so many bins."""
        return cls(np.zeros(size), np.zeros(size))

    @cached_property
    def _factors(self) -> FloatArray:
        """(effects, up and down, bins)."""
        sides = [side for effect in self.effects.values() for side in effect]
        return np.array(sides, float).reshape(len(self.effects), 2, len(self.nominal))

    def factors_of(self, nuisances: list[str]) -> FloatArray:
        """(nuisances, up and down, bins). They are 1 for a parameter that does not move this process."""
        rows = {name: row for row, name in enumerate(self.effects)}
        with_no_effect = np.concatenate([self._factors, np.ones((1, 2, len(self.nominal)))])
        return with_no_effect[[rows.get(name, -1) for name in nuisances]]

    def moved_by(self, bins: slice | BoolArray = slice(None)) -> list[str]:
        """The nuisance parameters that move some filled one of these bins by more than rounding."""
        factors = self._factors[:, :, bins][:, :, self.nominal[bins] != 0]
        largest_changes = np.abs(factors - 1).max(axis=(1, 2), initial=0)
        return list(compress(self.effects, largest_changes > _NEGLIGIBLE))

    def within(self, bins: slice | BoolArray) -> "Process":
        """Its part in these bins, with only the effects that move that."""
        effects = {name: self.effects[name].within(bins) for name in self.moved_by(bins)}
        return Process(self.nominal[bins], self.variance[bins], effects)

    @cached_property
    def rates(self) -> dict[str, RateFactors]:
        """The two factors of each nuisance parameter that has the same in every filled bin, and so moves no shape."""
        factors = self._factors[:, :, self.nominal != 0]
        if not factors.size:
            return {}
        is_a_rate = np.ptp(factors, axis=2).max(axis=1) <= _NEGLIGIBLE
        in_the_first_bin = zip(self.effects, factors[:, :, 0].tolist(), strict=True)
        return {name: RateFactors(*sides) for name, sides in compress(in_the_first_bin, is_a_rate)}

    def yield_variance(self, bins: BoolArray, nuisances: list[str]) -> float:
        """That of its sum over some bins, from these nuisance parameters."""
        up, down = (self.factors_of(nuisances) @ (self.nominal * bins)).T
        return float((((up - down) / 2) ** 2).sum())

    def fewest_events(self, bins: BoolArray) -> float:
        """The effective events in the thinnest of these bins."""
        counted = bins & (self.variance > 0)
        effective_events = self.nominal[counted] ** 2 / self.variance[counted]
        return float(effective_events.min(initial=np.inf))

    @property
    def deficit(self) -> "Process":
        """The size of the negative bins, and zero elsewhere. It has no statistical error of its own."""
        return Process(np.maximum(-self.nominal, 0), np.zeros(len(self.nominal)), self.effects)

    @property
    def excess(self) -> "Process":
        """The process with its negative bins set to zero."""
        return Process(np.maximum(self.nominal, 0), self.variance * (self.nominal >= 0), self.effects)


def nuisances_of(processes: list[Process]) -> list[str]:
    """The names of all these processes' effects, in the order in which they first appear."""
    return list(dict.fromkeys(name for process in processes for name in process.effects))


def weighted_sum(processes: list[Process], factors: FloatArray) -> Process:
    """Each varied histogram is summed like the nominal one, and the variances add. Bins may be negative."""
    if np.array_equal(factors, [1]):  # Nothing can cancel, so the process keeps its effects as they are.
        return processes[0]
    nominal = factors @ [process.nominal for process in processes]
    variance = factors**2 @ [process.variance for process in processes]
    nuisances = nuisances_of(processes)
    effects = np.array([process.factors_of(nuisances) for process in processes])
    varied = np.einsum("p,pb,pksb->skb", factors, [process.nominal for process in processes], effects)
    up, down = Effect.of(*ratios_to_difference(nominal, variance, varied))
    # Factors that all the processes share hold for any sum of them, so a rate stays a rate.
    is_shared = (effects == effects[0]).all(axis=(0, 2, 3))
    up[is_shared], down[is_shared] = effects[0, is_shared].swapaxes(0, 1)
    # So does a bin that a parameter leaves alone in all of them, whatever the rounding.
    is_unmoved = (effects == 1).all(axis=(0, 2))
    up[is_unmoved] = down[is_unmoved] = 1
    return Process(nominal, variance, dict(zip(nuisances, map(Effect, up, down), strict=True)))
