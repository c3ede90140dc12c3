"""The one problem that every method solves: these events, from this region to that.

A year, a validation region and a bootstrap replica are each an ``Extrapolation`` like the main one.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hh4b_coffea.arrays import FloatArray
from hh4b_coffea.background.events import Events

BOOTSTRAP_STREAM = 1000  # With the seed and a replica's number, it gives that replica's random numbers.


def replica_rng(seed: int, number: int) -> np.random.Generator:
    """The generator that resamples the events of one replica, the control events first."""
    return np.random.default_rng([seed, BOOTSTRAP_STREAM, number])


class BothTags(NamedTuple):
    """The three-tag and the four-tag events of one region."""

    three_tag: Events
    four_tag: Events

    def with_only(self, variables: Sequence[str]) -> "BothTags":
        """The same events with these values alone."""
        return BothTags(self.three_tag.with_only(variables), self.four_tag.with_only(variables))


class Prediction(NamedTuple):
    """A number for each three-tag event of the control and the target region: its whole weight, or its odds."""

    control: FloatArray
    target: FloatArray

    def in_single_precision(self) -> "Prediction":
        return Prediction(self.control.astype(np.float32), self.target.astype(np.float32))


@dataclass(frozen=True)
class Extrapolation:
    """Predict the four-tag events that go with the three-tag ``target``, from a control region.

    That has the three-tag events ``control``, and its ``four_tag`` events. Only FvT also learns from the ``sideband``.
    """

    control: Events
    four_tag: Events
    target: Events
    sideband: BothTags | None = None

    @property
    def abcd_yield(self) -> float:
        """The target's four-tag yield, if its 4b/3b ratio is that of the control region."""
        return self.four_tag.total * self.target.total / self.control.total

    @property
    def years(self) -> list[int]:
        """The numbers of those that have control events."""
        return np.flatnonzero(np.bincount(self.control.year)).tolist()

    def of_year(self, year: int) -> "Extrapolation":
        """One year's events, without the sideband."""
        return Extrapolation(self.control.of_year(year), self.four_tag.of_year(year), self.target.of_year(year))

    def with_only(self, variables: Sequence[str]) -> "Extrapolation":
        """The same events with these values alone."""
        return Extrapolation(
            self.control.with_only(variables),
            self.four_tag.with_only(variables),
            self.target.with_only(variables),
            self.sideband.with_only(variables) if self.sideband else None,
        )

    def reweighted(self, odds: Prediction) -> "Extrapolation":
        """The same with the three-tag weights times these odds, and without the sideband."""
        return Extrapolation(self.control.times(odds.control), self.four_tag, self.target.times(odds.target))

    def replica(self, seed: int, number: int) -> "Extrapolation":
        """The same extrapolation on a bootstrap of the events that it learns from. The target stays as it is."""
        rng = replica_rng(seed, number)
        control = self.control.resampled(rng)
        four_tag = self.four_tag.resampled(rng)
        sideband = None
        if self.sideband:
            sideband = BothTags(self.sideband.three_tag.resampled(rng), self.sideband.four_tag.resampled(rng))
        return Extrapolation(control, four_tag, self.target, sideband)
