"""A user's own methods: each is a function from an extrapolation to weights, and every call is a stored stage."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple, TypeVar

import numpy as np

from hh4b_coffea.arrays import FloatArray
from hh4b_coffea.background.events import Events
from hh4b_coffea.background.methods.extrapolation import Extrapolation, Prediction, Sideband
from hh4b_coffea.plugins.plugin import Plugin
from hh4b_coffea.plugins.returns import one_each
from hh4b_coffea.work.stages import Stages
from hh4b_coffea.work.tasks import SERIAL, Pool

Label = TypeVar("Label")


class Problem(NamedTuple):
    """What a user's method is given. The four-tag events of the region to predict are never among these."""

    control: Events
    four_tag: Events
    target: Events
    sideband: Sideband | None
    seed: int


class _Call(NamedTuple):
    plugin: Plugin
    seed: int


def _copied(events: Events) -> Events:
    """The method may do as it likes with them."""
    values = {name: one.copy() for name, one in events.values.items()}
    return Events(
        events.jets.copy(), events.weight.copy(), events.others.astype(float), events.year.astype(int), values
    )


def _weights(plugin: Plugin, region: str, returned: object, events: Events) -> FloatArray:
    weight = one_each(plugin, f"the {region} weights", returned, len(events))
    if (negative := weight < 0).any():
        raise plugin.refusal(f"returned a negative weight for {negative.sum()} of the {len(events)} {region} events")
    if not np.bincount(events.year, weight)[np.unique(events.year)].all():
        raise plugin.refusal(f"returned only zeros as the {region} weights" + " of one year" * bool(weight.any()))
    return weight


def _predict(call: _Call, problem: Extrapolation) -> Prediction:
    plugin, sideband = call.plugin, problem.sideband and Sideband(*map(_copied, problem.sideband))
    given = Problem(_copied(problem.control), _copied(problem.four_tag), _copied(problem.target), sideband, call.seed)
    with plugin.running(call.seed) as method:
        returned = method(given)
        if not (isinstance(returned, tuple | list) and len(returned) == 2):
            raise plugin.refusal(
                f"must return control_weights, target_weights, but returned a {type(returned).__name__}"
            )
        control, target = returned
        return Prediction(
            _weights(plugin, "control", control, problem.control), _weights(plugin, "target", target, problem.target)
        )


class _Bootstrap(NamedTuple):
    call: _Call
    problem: Extrapolation


def _replica(job: _Bootstrap, number: int) -> Prediction:
    """With the same random weights as our methods' replica of that number, and another seed for the method."""
    plugin, seed = job.call
    found = _predict(_Call(plugin, (seed + 1 + number) % 2**32), job.problem.replica(seed, number))
    return Prediction(*(part.astype(np.float32) for part in found))


@dataclass(frozen=True)
class OwnMethods:
    """``pool`` runs Python. Each method has stages of its own, so editing one redoes no other's."""

    plugins: dict[str, Plugin] = field(default_factory=dict)
    seed: int = 0
    pool: Pool = SERIAL

    def __bool__(self) -> bool:
        return bool(self.plugins)

    def predict(
        self, problems: Mapping[Label, Extrapolation], stages: Stages, stage: str
    ) -> dict[Label, dict[str, Prediction]]:
        """By problem and method. The problems must hold every value."""
        found = {
            name: stages.map(f"methods/{name}/{stage}", _predict, _Call(plugin, self.seed), problems, self.pool)
            for name, plugin in self.plugins.items()
        }
        return {label: {name: one[label] for name, one in found.items()} for label in problems}

    def replicas(self, problem: Extrapolation, count: int, stages: Stages) -> list[dict[str, Prediction]]:
        numbers = {k: k for k in range(count)}
        jobs = {name: _Bootstrap(_Call(plugin, self.seed), problem) for name, plugin in self.plugins.items()}
        found = {
            name: stages.map(f"methods/{name}/replicas", _replica, job, numbers, self.pool)
            for name, job in jobs.items()
        }
        return [{name: one[number] for name, one in found.items()} for number in numbers]
