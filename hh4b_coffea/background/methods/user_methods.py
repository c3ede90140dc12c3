"""A user's own methods. Each has stages of its own, so that editing one redoes no other's."""

from collections.abc import Mapping
from typing import NamedTuple, Protocol, TypeVar

from hh4b_coffea.background.methods.extrapolation import Extrapolation, Prediction
from hh4b_coffea.work.resources import Resources

Label = TypeVar("Label")


class UserMethod(Protocol):
    """A function from an extrapolation to weights. It must be a dataclass that changes whenever its results might."""

    def __call__(self, extrapolation: Extrapolation, seed: int) -> Prediction: ...


class _Call(NamedTuple):
    method: UserMethod
    seed: int


def _predict(call: _Call, extrapolation: Extrapolation) -> Prediction:
    return call.method(extrapolation, call.seed)


def users_predictions(
    extrapolations: Mapping[Label, Extrapolation],
    methods: dict[str, UserMethod],
    seed: int,
    resources: Resources,
    stage: str,
) -> dict[Label, dict[str, Prediction]]:
    """The weights that the user's methods give, by extrapolation and by method."""
    stages = resources.stages
    pool = resources.python_pool
    by_method = {
        name: stages.map(f"methods/{name}/{stage}", _predict, _Call(method, seed), extrapolations, pool)
        for name, method in methods.items()
    }
    return {label: {name: by_method[name][label] for name in methods} for label in extrapolations}


class _Bootstrap(NamedTuple):
    method: UserMethod
    seed: int
    extrapolation: Extrapolation


def _replica(job: _Bootstrap, number: int) -> Prediction:
    """The method's weights on the same bootstrap as our methods' replica of that number, with another seed."""
    replica = job.extrapolation.replica(job.seed, number)
    return job.method(replica, (job.seed + 1 + number) % 2**32).in_single_precision()


def users_replicas(
    extrapolation: Extrapolation, methods: dict[str, UserMethod], seed: int, count: int, resources: Resources
) -> list[dict[str, Prediction]]:
    """Each method's weights in each of so many bootstrap replicas."""
    stages = resources.stages
    pool = resources.python_pool
    numbers = {number: number for number in range(count)}
    by_method = {
        name: stages.map(f"methods/{name}/replicas", _replica, _Bootstrap(method, seed, extrapolation), numbers, pool)
        for name, method in methods.items()
    }
    return [{name: by_method[name][number] for name in methods} for number in numbers]
