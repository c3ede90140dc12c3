"""The one problem that every method solves: these events, from this region to that."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from hh4b_coffea.arrays import FloatArray

BOOTSTRAP_STREAM = 1000


@dataclass(frozen=True)
class Events:
    """``jets`` is (n, 4, 4) of pT, η, φ and mass. ``copies`` is how often a bootstrap replica holds each event."""

    jets: FloatArray
    weight: FloatArray
    copies: FloatArray | None = None

    @property
    def total(self) -> float:
        return float(self.weight.sum())

    def resampled(self, rng: np.random.Generator) -> "Events":
        """The Bayesian bootstrap: the variance of Poisson counts, with no event lost and so no neighbour changed."""
        copies = rng.exponential(size=len(self.weight))
        return replace(self, weight=self.weight * copies, copies=copies)


class Extrapolation(NamedTuple):
    """Predict the four-tag events that go with ``target`` from the three-tag ``control`` and its ``four_tag``."""

    control: Events
    four_tag: Events
    target: Events

    @property
    def abcd_yield(self) -> float:
        return self.four_tag.total * self.target.total / self.control.total

    def replica(self, seed: int, number: int) -> "Extrapolation":
        """The same extrapolation on a bootstrap of its events."""
        streams = (np.random.default_rng([seed, BOOTSTRAP_STREAM, number, part]) for part in range(len(self)))
        return Extrapolation(*(events.resampled(rng) for events, rng in zip(self, streams, strict=True)))


class Prediction(NamedTuple):
    """Whole event weights of the three-tag events."""

    control: FloatArray
    target: FloatArray
