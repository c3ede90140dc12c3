"""The ``View`` of an event with four candidate jets, and any others."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from hh4b_coffea.arrays import FloatArray
from hh4b_coffea.background.events import Events
from hh4b_coffea.background.networks.classes import Classes
from hh4b_coffea.background.networks.four_jets import dijets, whole_event
from hh4b_coffea.background.networks.four_jets.hypothesis import (
    HYPOTHESIS_INPUTS,
    MASS,
    SECOND_MASS,
    EventMasses,
    Hypothesis,
)
from hh4b_coffea.background.networks.views import ScaledVariable

# Inputs that leave the dijet masses open; the whole event; or the whole event with its jets made massless.
Detail = Literal["coarse", "whole", "massless"]
_WITHOUT_MASS = [1, 1, 1, 0]
_ANY_HYPOTHESIS = Hypothesis(500.0)  # For a training, in which each event has its own.


@dataclass(frozen=True)
class FourJetView:
    """The inputs of one classifier, in this order.

    Attributes:
        detail: How much of the candidates it sees.
        rest: Whether it sees the other jets and the top-quark candidates.
        years: The number of years. With more than one, it sees the year.
        variables: A user's.
        hypothesis: If there is one, it sees how well the event fits it. An event's own takes its place.
    """

    detail: Detail
    rest: bool
    years: int
    variables: tuple[ScaledVariable, ...] = ()
    hypothesis: Hypothesis | None = None

    @property
    def _is_coarse(self) -> bool:
        return self.detail == "coarse"

    @property
    def sees_only_four_jets(self) -> bool:
        """Whether the four candidates are all that it needs to know of an event."""
        return not (self.rest or self.years > 1 or self.variables)

    @property
    def event_inputs(self) -> int:
        """How many inputs describe the event as a whole."""
        no_events = Events(np.ones((0, 4, 4)))
        of_the_hypothesis = HYPOTHESIS_INPUTS if self.hypothesis else 0
        return len(self._whole_event_rows(no_events)) + len(self.variables) + of_the_hypothesis

    @property
    def size(self) -> int:
        """The number of inputs."""
        if self._is_coarse:
            return self.event_inputs
        return dijets.DIJETS * dijets.DIJET_INPUTS + dijets.QUADJETS * dijets.QUADJET_INPUTS + self.event_inputs

    @property
    def hardness_row(self) -> int:
        """The place of log Σ pT among the inputs."""
        return whole_event.SUM_PT_ROW if self._is_coarse else dijets.SUM_PT_ROW

    def inputs(self, events: Events) -> FloatArray:
        """(inputs, events), in single precision."""
        if self.detail == "massless":
            events = replace(events, jets=events.jets * _WITHOUT_MASS, others=events.others * _WITHOUT_MASS)
        rows = [] if self._is_coarse else list(dijets.network_inputs(events.jets))
        rows += self._whole_event_rows(events)
        rows += [variable.input(events) for variable in self.variables]
        if self.hypothesis:
            mass = events.values.get(MASS, self.hypothesis.mass)
            second_mass = events.values.get(SECOND_MASS, self.hypothesis.second_mass)
            rows += list(EventMasses.of(events.jets).inputs(mass, second_mass))
        return np.array(rows, np.float32)

    def _whole_event_rows(self, events: Events) -> list[FloatArray]:
        """The inputs of the event's level, but for the variables and the hypothesis."""
        rows = []
        # Of four jets alone, the dijets say all that FvT can use: more inputs only raise its held-out loss.
        if self.rest or self.detail != "whole":
            rows += self._as_detailed(whole_event.candidate_inputs(events.jets))
        if self.rest:
            rows += self._as_detailed(whole_event.rest_inputs(events.jets, events.others))
        if self.years > 1:
            rows += [(events.year == year) - 1 / self.years for year in range(self.years)]
        return rows

    def _as_detailed(self, inputs: whole_event.EventInputs) -> list[FloatArray]:
        return inputs.coarse if self._is_coarse else [*inputs.coarse, *inputs.fine]


@dataclass(frozen=True)
class FourJets:
    """The ``ViewMaker`` for events with four candidate jets, in this ``detail``."""

    detail: Detail

    def view(self, classes: Classes, variables: Sequence[str]) -> FourJetView:
        """The view of all that both classes have to show.

        Other jets that only one class has are its skim's doing, and no physics.
        """
        events, label = classes
        has_others = events.others[:, 0, 0] > 0
        return FourJetView(
            self.detail,
            rest=bool(has_others[label].any() and has_others[~label].any()),
            years=int(events.year.max()) + 1,
            variables=tuple(ScaledVariable.of(name, events) for name in variables),
            hypothesis=_ANY_HYPOTHESIS if MASS in events.values else None,
        )
