"""All that decides how a classifier is trained."""

import math
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from hh4b_coffea.arrays import FloatArray
from hh4b_coffea.background.networks.classes import Classes
from hh4b_coffea.background.networks.views import View, ViewMaker
from hh4b_coffea.work.resources import Resources
from hh4b_coffea.work.tasks import Pool
from hh4b_coffea.work.user_code import UserCode

# Beyond this many events an epoch grows only as their square root: a small network has little left to learn.
_FULL_EPOCH = 330_000


@dataclass(frozen=True)
class Training:
    """A network's size, and how it learns. The first six are the config's ``network`` keys.

    Attributes:
        event_width: The units of the event network's last level.
        prior: The width of a Gaussian prior on each weight. It holds a network back where events are few.
        corrects_tail: Whether to undo the bias that this leaves among the hardest events: see ``event/tail.py``.
        bends: Whether to undo it along the logit itself: see ``bend.py``.
        balanced: Whether batches hold as many events of one class as of the other, which is quicker.
        loss_curve: Whether to measure the loss after every epoch, or only after the last. It changes no score.
    """

    width: int
    epochs: int
    folds: int
    members: int
    batch_size: int
    learning_rate: float
    event_width: int = 16
    prior: float = 0.5
    corrects_tail: bool = False
    bends: bool = False
    balanced: bool = False
    loss_curve: bool = False

    def learning_rates(self, steps: int) -> FloatArray:
        """(epochs, steps): the rate at each step. It has a short rise, and then a cosine's fall to zero."""
        progress = (np.arange(self.epochs * steps).reshape(-1, steps) + 0.5) / (self.epochs * steps)
        return self.learning_rate * np.minimum(1, 25 * progress) * np.cos(np.pi / 2 * progress) ** 2


def epoch_size(events: int) -> int:
    """How many of so many training events one epoch goes through."""
    return min(events, math.isqrt(events * _FULL_EPOCH))


@dataclass(frozen=True)
class Recipe:
    """How to train a classifier.

    Attributes:
        sees: What it sees of an event. The paper's network sees the four candidates, whatever this says.
        training: Its size, and how it learns.
        seed: Fixes the folds.
        stream: With the seed, it fixes the starting points and the order of the batches.
        variables: Those of the events' ``values`` that it sees too.
        model: Our event network, the paper's network, or a user's function that makes a model.
    """

    sees: ViewMaker
    training: Training
    seed: int
    stream: int = 0
    variables: tuple[str, ...] = ()
    model: Literal["event", "paper"] | UserCode = "event"

    @property
    def user_code(self) -> UserCode | None:
        """The user's function that makes the model, if the model is not one of ours."""
        return self.model if isinstance(self.model, UserCode) else None

    def trained_with(self, **changes: Any) -> "Recipe":
        """The same, with these changes to its ``training``."""
        return replace(self, training=replace(self.training, **changes))

    def view(self, classes: Classes) -> View:
        """What a classifier of these classes sees of an event."""
        return self.sees.view(classes, self.variables)

    def pool_in(self, resources: Resources) -> Pool:
        """The pool for tasks that train this classifier. A user's is Python, which threads cannot share."""
        return resources.python_pool if self.user_code else resources.pool
