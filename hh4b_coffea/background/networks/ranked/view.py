"""The ``View`` of an event as the normal scores of its numbers."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hh4b_coffea.arrays import Array, FloatArray
from hh4b_coffea.background.events import Events
from hh4b_coffea.background.networks.classes import Classes
from hh4b_coffea.background.networks.ranked.jet_quantities import jet_quantities
from hh4b_coffea.background.ranks import NormalScore

_LEAST_FLAGGED_SHARE = 0.005


def _has_a_flag(score: NormalScore) -> bool:
    """Whether an input of its own says that a variable has its lowest value. That may mean "missing", or "none"."""
    return len(score.knots) > 2 and score.lowest_share > _LEAST_FLAGGED_SHARE


def _inputs_of(score: NormalScore, values: Array) -> list[Array]:
    scores = score(values)
    return [scores, (scores <= score.scores[0]) - score.lowest_share] if _has_a_flag(score) else [scores]


@dataclass(frozen=True)
class RankedView:
    """The inputs of one classifier: quantities ``of_jets``, the ``variables``, and the year if there are ``years``."""

    of_jets: tuple[NormalScore, ...]
    variables: tuple[NormalScore, ...]
    years: int

    @property
    def size(self) -> int:
        """The number of inputs."""
        scores = (*self.of_jets, *self.variables)
        return len(scores) + sum(map(_has_a_flag, scores)) + (self.years if self.years > 1 else 0)

    @property
    def event_inputs(self) -> int:
        """All describe the event as a whole."""
        return self.size

    @property
    def hardness_row(self) -> int:
        """With jets, the first input is Σ pT."""
        return 0

    def inputs(self, events: Events) -> FloatArray:
        """(inputs, events), in single precision."""
        quantities = jet_quantities(events) if self.of_jets else {}
        rows = []
        for score in self.of_jets:
            rows += _inputs_of(score, quantities[score.name])
        for score in self.variables:
            rows += _inputs_of(score, events.values[score.name])
        if self.years > 1:
            rows += [(events.year == year) - 1 / self.years for year in range(self.years)]
        return np.array(rows, np.float32)


@dataclass(frozen=True)
class Ranks:
    """The ``ViewMaker`` of a ``RankedView``.

    Attributes:
        of_jets: The jets' quantities that it sees.
        known: The scores of some variables. Any other variable is ranked among the training events.
        unseen: The variables that it leaves out.
    """

    of_jets: tuple[NormalScore, ...] = ()
    known: tuple[NormalScore, ...] = ()
    unseen: tuple[str, ...] = ()

    def view(self, classes: Classes, variables: Sequence[str]) -> RankedView:
        events = classes.events
        known = {score.name: score for score in self.known}
        seen = [name for name in variables if name not in self.unseen]
        scores = tuple(known.get(name) or NormalScore.of(name, events.values[name]) for name in seen)
        return RankedView(self.of_jets, scores, years=int(events.year.max()) + 1)
