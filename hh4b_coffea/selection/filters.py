"""The events of a chunk that pass the golden JSON, the triggers and the flags."""

from typing import NamedTuple

import numpy as np

from hh4b_coffea.arrays import BoolArray
from hh4b_coffea.ntuples.golden import GoldenJson
from hh4b_coffea.ntuples.reader import Chunk


class Filtered(NamedTuple):
    """Which of a chunk's ``size`` events are left after each filter.

    The two tag counts may have unlike triggers, so ``steps`` is first by tag count and then by the filter's name. Each
    mask covers all the events, whatever tags they have.
    """

    steps: dict[int, dict[str, BoolArray]]
    size: int

    @classmethod
    def of(cls, chunk: Chunk, golden_json: GoldenJson | None) -> "Filtered":
        """Apply the filters that the chunk's layout names."""
        four_tag = chunk.filters(golden_json, tags=4)
        three_tag = four_tag if chunk.layout.three_tag_triggers is None else chunk.filters(golden_json, tags=3)
        return cls({3: three_tag, 4: four_tag}, chunk.size)

    def passed(self, tags: int) -> BoolArray:
        """The events that pass all the filters of this tag count."""
        steps = list(self.steps[tags].values())
        return steps[-1] if steps else np.ones(self.size, bool)

    @property
    def wanted(self) -> BoolArray:
        """The events that pass those of either tag count."""
        return self.passed(3) | self.passed(4)
