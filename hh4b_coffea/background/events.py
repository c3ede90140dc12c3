"""Weighted events, as every method and classifier takes them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from hh4b_coffea.arrays import BoolArray, FloatArray, IntArray


@dataclass(frozen=True)
class Events:
    """``jets`` is the four candidates, (n, 4, 4) of pT, η, φ and mass, and ``others`` up to four more, zero-padded.

    ``year`` counts from 0. ``copies`` is how often a bootstrap replica holds each event.
    """

    jets: FloatArray
    weight: FloatArray
    others: FloatArray
    year: IntArray
    copies: FloatArray | None = None

    @classmethod
    def of_four_jets(cls, jets: FloatArray, weight: FloatArray | None = None) -> "Events":
        size = len(jets)
        others = np.broadcast_to(np.float32(0), (size, 4, 4))
        return cls(jets, np.ones(size) if weight is None else weight, others, np.zeros(size, np.int8))

    @classmethod
    def joined(cls, parts: Sequence["Events"]) -> "Events":
        names = ("jets", "weight", "others", "year")
        return cls(*(np.concatenate([getattr(part, name) for part in parts]) for name in names))

    def __len__(self) -> int:
        return len(self.weight)

    def __getitem__(self, rows: BoolArray | IntArray | slice) -> "Events":
        copies = None if self.copies is None else self.copies[rows]
        return Events(self.jets[rows], self.weight[rows], self.others[rows], self.year[rows], copies)

    @property
    def total(self) -> float:
        return float(self.weight.sum())

    @property
    def effective(self) -> float:
        return effective_events(self.weight)

    @property
    def has_other_jets(self) -> bool:
        return bool(self.others[:, 0, 0].any())

    def of_year(self, year: int) -> "Events":
        own = self.year == year
        return self if own.all() else self[own]

    def times(self, factor: FloatArray | float) -> "Events":
        return replace(self, weight=self.weight * factor)

    def represented_by(self, size: int) -> "Events":
        """So many events of equal |weight|, drawn at even steps through the total, which stand for all of them."""
        cumulative = np.cumsum(np.abs(self.weight))
        step = cumulative[-1] / size
        drawn = self[np.searchsorted(cumulative, step * (np.arange(size) + 0.5))]
        return replace(drawn, weight=step * np.sign(drawn.weight))

    def resampled(self, rng: np.random.Generator) -> "Events":
        """The Bayesian bootstrap: the variance of Poisson counts, with no event lost and so no neighbour changed."""
        copies = rng.exponential(size=len(self))
        return replace(self, weight=self.weight * copies, copies=copies)


def effective_events(weight: FloatArray) -> float:
    """How many events of equal weight would have the same statistical power."""
    return float(weight.sum() ** 2 / (weight**2).sum()) if weight.any() else 0.0
