"""The keys of a cut."""

from typing import Self

import numpy as np
from pydantic import model_validator

from hh4b_coffea.arrays import Array, BoolArray
from hh4b_coffea.config.section import Section

# The cutflow's own steps. A user's cuts come after "paired".
STEPS = ("read", "golden_json", "triggers", "flags", "four_jets", "tagged", "paired", "SR", "CR")


class Cut(Section):
    """min ≤ value < max."""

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
        low, high = -np.inf if self.min is None else self.min, np.inf if self.max is None else self.max
        return (values >= low) & (values < high)
