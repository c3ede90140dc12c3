"""What a model holds, and how it weighs any three-tag events with that.

With a smooth factor f, which includes the purity, FvT gives an event x of weight w the weight w f(x). The other
methods have weights v only for the known events. They give

    w × f(x) / f(x_j) × v_j / w_j,    for the known event j that is nearest to x

For a known event that is v_j itself. Each replica has its own f and v.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hh4b_coffea.arrays import Array, FloatArray, IntArray
from hh4b_coffea.background.events import Events
from hh4b_coffea.background.form import EventForm
from hh4b_coffea.background.methods.replicas import control_copies, target_copies
from hh4b_coffea.background.model.factors import Factor
from hh4b_coffea.background.model.known_events import KnownEvents, NearestKnown
from hh4b_coffea.background.model.outside import Boundary, Outside
from hh4b_coffea.background.model.subtraction import purity
from hh4b_coffea.background.networks.identity import mixed_with
from hh4b_coffea.background.spaces import EventSpace
from hh4b_coffea.work.tasks import SERIAL, Pool


@dataclass(frozen=True)
class ModelContent:
    """All that a model holds.

    Attributes:
        form: What its events have.
        space: How the networks and the distance see them.
        radius: That of the distance between jets.
        seed: Of the replicas.
        replicas: Their number.
        factors: The smooth factors, by name.
        methods: For each method, the name of its factor.
        target: The three-tag events of the SR.
        control: Those of the CR.
        control_weights: By method, for the events of the CR as they were given.
        missing: The methods that could not be kept.
    """

    form: EventForm
    space: EventSpace
    radius: float
    seed: int
    replicas: int
    factors: dict[str, Factor]
    methods: dict[str, str]
    target: KnownEvents
    control: KnownEvents
    control_weights: dict[str, FloatArray]
    missing: tuple[str, ...] = ()

    @cached_property
    def boundary(self) -> Boundary:
        """It is measured when it is first needed."""
        return Boundary.of(self.target, self.control, self.space, self.space.metric(self.radius), SERIAL)


def _exponential(label: Array, seed: int, replica: int) -> FloatArray:
    """A random number for each event, which follows from its ``label``."""
    bits = mixed_with(label, [np.array([seed], np.uint64), np.array([replica], np.uint64)])
    uniform = ((bits >> np.uint64(11)) + 0.5) / 2**53
    return -np.log(uniform)


class Weighed(NamedTuple):
    """One method's weights for some events: the ``nominal`` ones, and (replicas, events) of its ``replicas``."""

    nominal: FloatArray
    replicas: FloatArray


class Weighing:
    """The weights of some events in standard form, which are all of the SR, or all ``in_control``."""

    def __init__(self, content: ModelContent, events: Events, in_control: bool, pool: Pool) -> None:
        self._content = content
        self._events = events
        self._in_control = in_control
        self._pool = pool
        self._known = content.control if in_control else content.target
        self._matches = self._known.matches(events)
        self._is_new = self._matches.row < 0
        self._new_events = events[self._is_new]
        self._changes: dict[str, FloatArray] = {}

    @cached_property
    def purity(self) -> FloatArray:
        """Each event's probability of being multijet."""
        return purity(self._known.subtractions, self._events, self._pool)

    @cached_property
    def _nearest_to_the_new(self) -> NearestKnown:
        metric = self._content.space.metric(self._content.radius)
        return self._known.nearest(self._new_events, metric, self._pool)

    @cached_property
    def _rows(self) -> IntArray:
        """j, for each event."""
        rows = self._matches.row.copy()
        rows[self._is_new] = self._nearest_to_the_new.row
        return rows

    @cached_property
    def _copies(self) -> FloatArray:
        """(replicas, events): the factors that resample the events themselves. A known event keeps its own."""
        content = self._content
        row, is_itself, label = self._matches
        of_known_events = control_copies if self._in_control else target_copies
        copies = np.empty((content.replicas, len(self._events)))
        for replica, known in enumerate(of_known_events(content.seed, content.replicas, len(self._known.events))):
            copies[replica] = np.where(is_itself, known[row], _exponential(label, content.seed, replica))
        return copies

    def _change_from_the_nearest(self, name: str) -> FloatArray:
        """f(x) / f(x_j) for the new events, by the factor of this name."""
        if name not in self._changes:
            factor = self._content.factors[name]
            nearest = self._known.events[self._nearest_to_the_new.row]
            nearest = replace(nearest, jets=nearest.jets.astype(float))
            there = factor.at(nearest, self._in_control, self._pool)
            there = there * purity(self._known.subtractions, nearest, self._pool)
            here = factor.at(self._new_events, self._in_control, self._pool) * self.purity[self._is_new]
            self._changes[name] = here / there
        return self._changes[name]

    def by_method(self, method: str) -> Weighed:
        """Each event's whole weight, which includes its own."""
        name = self._content.methods[method]
        is_smooth = method not in self._known.weights
        if is_smooth:
            factor = self._content.factors[name].at(self._events, self._in_control, self._pool)
            weights = self._events.weight * self.purity * factor
        else:
            own_over_known = self._events.weight / self._known.events.weight[self._rows]
            weights = self._known.weights[method].at(self._rows) * own_over_known
            if self._is_new.any():
                weights[:, self._is_new] *= self._change_from_the_nearest(name)
        replicas = weights[1:].astype(np.float32)
        is_resampled_already = self._in_control and not is_smooth
        return Weighed(weights[0], replicas if is_resampled_already else replicas * self._copies)

    def outside(self) -> Outside:
        """Which of the events lie outside what the model knows of the SR. No known event does."""
        size = len(self._events)
        if not self._is_new.any():
            return Outside(np.zeros(size, bool), np.zeros(size, bool), {})

        def of_all_events(of_the_new: Array) -> Array:
            fails = np.zeros(size, bool)
            fails[self._is_new] = of_the_new
            return fails

        distance = self._nearest_to_the_new.distance
        far, like_the_cr, beyond = self._content.boundary.outside(self._new_events, distance, self._pool)
        by_name = {name: of_all_events(fails) for name, fails in beyond.items()}
        return Outside(of_all_events(far), of_all_events(like_the_cr), by_name)
