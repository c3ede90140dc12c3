"""The weights of all the events that were read, selected or not, to hold against a sample's sum of weights."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hh4b_coffea.arrays import BoolArray, FloatArray
from hh4b_coffea.ntuples.reader import Chunk


class WeightSums(NamedTuple):
    """Their number, Σ w, Σ w², Σ |w| and the largest |w|. w is the generator's weight, or without one the whole weight.

    Among the events that pass the filters, Σ |w| is ``passing``, and with all other factors ``scaled``.
    """

    events: int = 0
    total: float = 0.0
    squares: float = 0.0
    absolute: float = 0.0
    passing: float = 0.0
    scaled: float = 0.0
    largest: float = 0.0

    @classmethod
    def of(cls, chunk: Chunk, weight: FloatArray, wanted: BoolArray) -> "WeightSums":
        own, passes = weight[wanted], wanted[wanted]
        if branch := chunk.layout.generator_weight:
            stored = chunk.flat(branch).astype(np.float64)
            own, passes = stored[np.isfinite(stored)], wanted[np.isfinite(stored)]
        size = np.abs(own)
        sums = own.sum(), (own**2).sum(), size.sum(), size[passes].sum(), np.abs(weight[wanted]).sum()
        return cls(len(own), *map(float, (*sums, size.max(initial=0))))

    @classmethod
    def added(cls, parts: Sequence["WeightSums"]) -> "WeightSums":
        *sums, largest = zip(cls(), *parts, strict=True)
        return cls._make([*map(sum, sums), max(largest)])

    @property
    def typical(self) -> float:
        """The mean of |w|."""
        return self.absolute / max(self.events, 1)

    @property
    def spread(self) -> float:
        """The standard deviation of |w|."""
        return float(np.sqrt(max(self.squares / max(self.events, 1) - self.typical**2, 0)))

    @property
    def has_negative(self) -> bool:
        return self.total < self.absolute * (1 - 1e-9)

    @property
    def is_uniform(self) -> bool:
        """Whether every weight is +w or −w."""
        return self.spread <= 1e-4 * self.typical
