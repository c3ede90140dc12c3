"""The weights of all the events that were read, selected or not, to hold against a sample's sum of weights."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hh4b_coffea.arrays import BoolArray, FloatArray
from hh4b_coffea.ntuples.reader import Chunk


class WeightSums(NamedTuple):
    """Sums of some events' weights w: the generator's weight, or without one the whole weight.

    Attributes:
        events: Their number.
        total: Σ w.
        squares: Σ w².
        absolute: Σ |w|.
        passing: Σ |w| of the events that pass the filters.
        scaled: The same, with all the other weight branches as factors.
        largest: The largest |w|.
    """

    events: int = 0
    total: float = 0.0
    squares: float = 0.0
    absolute: float = 0.0
    passing: float = 0.0
    scaled: float = 0.0
    largest: float = 0.0

    @classmethod
    def of(cls, chunk: Chunk, whole_weight: FloatArray, passes_filters: BoolArray) -> "WeightSums":
        """The sums of a chunk. The whole weight is known only for the events that pass the filters."""
        if chunk.layout.generator_weight:
            weight: FloatArray = chunk.flat(chunk.layout.generator_weight).astype(np.float64)
            is_known = np.isfinite(weight)
        else:
            weight = whole_weight
            is_known = passes_filters
        weight = weight[is_known]
        size = np.abs(weight)
        return cls(
            events=len(weight),
            total=float(weight.sum()),
            squares=float((weight**2).sum()),
            absolute=float(size.sum()),
            passing=float(size[passes_filters[is_known]].sum()),
            scaled=float(np.abs(whole_weight[passes_filters]).sum()),
            largest=float(size.max(initial=0)),
        )

    @classmethod
    def added(cls, parts: Sequence["WeightSums"]) -> "WeightSums":
        """The sums of all the parts together."""
        return cls(
            events=sum(part.events for part in parts),
            total=sum((part.total for part in parts), 0.0),
            squares=sum((part.squares for part in parts), 0.0),
            absolute=sum((part.absolute for part in parts), 0.0),
            passing=sum((part.passing for part in parts), 0.0),
            scaled=sum((part.scaled for part in parts), 0.0),
            largest=max((part.largest for part in parts), default=0.0),
        )

    @property
    def typical(self) -> float:
        """The mean of |w|."""
        return self.absolute / max(self.events, 1)

    @property
    def spread(self) -> float:
        """The standard deviation of |w|."""
        variance = self.squares / max(self.events, 1) - self.typical**2
        return float(np.sqrt(max(variance, 0)))

    @property
    def has_negative(self) -> bool:
        """Whether any weight is negative, beyond rounding."""
        return self.total < self.absolute * (1 - 1e-9)

    @property
    def is_uniform(self) -> bool:
        """Whether every weight is +w or −w."""
        return self.spread <= 1e-4 * self.typical
