"""The one problem that every method solves: these events, from this region to that.

A year, a validation region and a bootstrap replica are each an ``Extrapolation`` like the main one.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from hh4b_coffea.arrays import FloatArray
from hh4b_coffea.background.events import Events

BOOTSTRAP_STREAM = 1000


class Sideband(NamedTuple):
    """Events beyond the control region, which only the FvT classifier learns from."""

    three_tag: Events
    four_tag: Events


class Prediction(NamedTuple):
    """A number for each three-tag event: its whole weight, or a classifier's odds."""

    control: FloatArray
    target: FloatArray


@dataclass(frozen=True)
class Extrapolation:
    """Predict the four-tag events that go with ``target`` from the three-tag ``control`` and its ``four_tag``."""

    control: Events
    four_tag: Events
    target: Events
    sideband: Sideband | None = None

    @property
    def abcd_yield(self) -> float:
        return self.four_tag.total * self.target.total / self.control.total

    @property
    def years(self) -> list[int]:
        return np.flatnonzero(np.bincount(self.control.year)).tolist()

    def of_year(self, year: int) -> "Extrapolation":
        """Without the sideband."""
        return Extrapolation(self.control.of_year(year), self.four_tag.of_year(year), self.target.of_year(year))

    def reweighted(self, odds: Prediction) -> "Extrapolation":
        return Extrapolation(self.control.times(odds.control), self.four_tag, self.target.times(odds.target))

    def replica(self, seed: int, number: int) -> "Extrapolation":
        """The same extrapolation on a bootstrap of the events that it learns from. The target stays as it is."""
        rng = np.random.default_rng([seed, BOOTSTRAP_STREAM, number])
        control, four_tag = self.control.resampled(rng), self.four_tag.resampled(rng)
        sideband = Sideband(*(events.resampled(rng) for events in self.sideband)) if self.sideband else None
        return replace(self, control=control, four_tag=four_tag, sideband=sideband)
