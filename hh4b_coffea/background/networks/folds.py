"""Training in folds, so that no event is scored by a model that has learnt from it."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import product
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from hh4b_coffea.arrays import FloatArray, IntArray
from hh4b_coffea.work.tasks import Pool

Shared = TypeVar("Shared")
Model = TypeVar("Model")


class Member(NamedTuple):
    """One of the models that learn from all events but those of a ``fold``. It is that fold's ``number``-th."""

    fold: int
    number: int


@dataclass(frozen=True)
class TrainedMember(Generic[Model]):
    """A member's ``model``, and its logits for the events of its fold, in their own order."""

    model: Model
    held_out: FloatArray


@dataclass(frozen=True)
class TrainedFolds(Generic[Model]):
    """The ``models`` by fold and member, and each event's logit as the mean of its fold's members."""

    models: list[list[Model]]
    held_out: FloatArray


def train_in_folds(
    train: Callable[[Shared, Member], TrainedMember[Model]],
    job: Shared,
    fold: IntArray,
    pool: Pool,
    *,
    folds: int,
    members_each: int = 1,
) -> TrainedFolds[Model]:
    """Call ``train(job, member)`` for each member of each fold. ``fold`` is that of each event."""
    members = [Member(*place) for place in product(range(folds), range(members_each))]
    models: list[list[Model]] = [[] for _ in range(folds)]
    held_out = np.zeros(len(fold))
    for member, trained in zip(members, pool.map(train, job, members), strict=True):
        models[member.fold].append(trained.model)
        held_out[fold == member.fold] += trained.held_out / np.float64(members_each)
    return TrainedFolds(models, held_out)
