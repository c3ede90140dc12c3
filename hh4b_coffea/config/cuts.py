"""A cut on a variable, as ``selection.cuts`` and ``fit.categories`` give it."""

from collections.abc import Mapping
from typing import Self

import numpy as np
from pydantic import model_validator

from hh4b_coffea.arrays import Array, BoolArray, IntArray
from hh4b_coffea.sections import Section

# The cutflow's own steps. A user's cuts come after "paired".
STEPS = ("read", "golden_json", "triggers", "flags", "four_jets", "tagged", "paired", "SR", "CR")


class Cut(Section):
    """Keeps the events with min ≤ value < max. Either end may be left open."""

    min: float | None = None
    max: float | None = None

    @model_validator(mode="after")
    def _keeps_something(self) -> Self:
        if self.min is None and self.max is None:
            raise ValueError("needs a min or a max")
        if self.min is not None and self.max is not None and self.min >= self.max:
            raise ValueError("min must be below max")
        return self

    def passes(self, values: Array) -> BoolArray:
        """Which of the values pass. A missing one never does."""
        high = np.inf if self.max is None else self.max
        return (values > -np.inf if self.min is None else values >= self.min) & (values < high)


def first_passed(values: Mapping[str, Array], categories: Mapping[str, Mapping[str, Cut]]) -> IntArray:
    """For each event, the place of the first category whose cuts it passes, or −1. With none, all are in one."""
    size = len(next(iter(values.values())))
    if not categories:
        return np.full(size, 0)
    places = np.full(size, -1)
    for place, cuts in enumerate(categories.values()):
        passes = places < 0
        for name, cut in cuts.items():
            passes &= cut.passes(values[name])
        places[passes] = place
    return places
