"""What a classifier sees of an event. The networks know nothing else about it."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from hh4b_coffea.arrays import FloatArray
from hh4b_coffea.background.events import Events
from hh4b_coffea.background.networks.classes import Classes
from hh4b_coffea.background.ranks import NormalScore


class ScaledVariable(NamedTuple):
    """A user's variable x as an input: asinh((x − centre) / width), with x held within its range in the training."""

    name: str
    centre: float
    width: float
    low: float
    high: float

    @classmethod
    def of(cls, name: str, events: Events) -> "ScaledVariable":
        """The scaling that suits these events: their median, and half their central 68% range."""
        quantiles = np.quantile(events.values[name].astype(float), [0, 0.16, 0.5, 0.84, 1])
        low, below, centre, above, high = quantiles.tolist()
        width = (above - below) / 2 or high - low or 1.0  # A flag has no central range, and a constant no range at all.
        return cls(name, centre, width, low, high)

    def input(self, events: Events) -> FloatArray:
        """The variable of these events, scaled."""
        clipped = np.clip(events.values[self.name].astype(float), self.low, self.high)
        return np.arcsinh((clipped - self.centre) / self.width)


class View(Protocol):
    """A function from events to a network's inputs, each near zero mean and unit width. It must be a dataclass.

    The inputs of the six dijets and three quadjets come first, if there are any. The event's own follow.
    """

    @property
    def variables(self) -> Sequence[ScaledVariable | NormalScore]:
        """Those of the events' ``values`` that it sees."""

    @property
    def size(self) -> int:
        """The number of inputs."""

    @property
    def event_inputs(self) -> int:
        """How many of them describe the event as a whole."""

    @property
    def hardness_row(self) -> int:
        """The input that says how hard an event is, along which ``event/tail.py`` corrects the odds."""

    def inputs(self, events: Events) -> FloatArray:
        """(inputs, events), in single precision."""


class ViewMaker(Protocol):
    """The choice of what a classifier is to see, before its events are known. It must be a dataclass."""

    def view(self, classes: Classes, variables: Sequence[str]) -> View:
        """The view that suits these training events. It sees the ``variables`` too."""
