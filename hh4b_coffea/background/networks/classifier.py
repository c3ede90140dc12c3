"""What every kind of classifier has in common: a model for each fold, and the way that those score an event."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple, Self

import numpy as np
from scipy.special import logsumexp

from hh4b_coffea.arrays import BoolArray, FloatArray, IntArray
from hh4b_coffea.background.events import Events
from hh4b_coffea.background.networks.bend import Bend
from hh4b_coffea.background.networks.identity import assign_folds
from hh4b_coffea.work.tasks import SERIAL, Pool

LARGEST_LOGIT = 30.0  # Logits are held within ± this, so that no odds overflow.
EVERY_FOLD = -1


class ScoredBlock(NamedTuple):
    """Some events, and for each the ``fold`` whose model is to score it, or ``EVERY_FOLD``."""

    events: Events
    fold: IntArray

    def scored_by(self, fold: int) -> BoolArray:
        """Which of the events this fold's model is to score."""
        return (self.fold == fold) | (self.fold == EVERY_FOLD)

    def models_each(self, folds: int) -> IntArray:
        """By how many models each event is scored."""
        return np.where(self.fold == EVERY_FOLD, folds, 1)


class Labelled(NamedTuple):
    """For each of some events: whether it is of the class that scores high, its weight and its year."""

    label: BoolArray
    weight: FloatArray
    year: IntArray


@dataclass(frozen=True, kw_only=True)
class Classifier(ABC):
    """A trained classifier. Its logit is the log of the ratio of the two classes' weighted densities.

    Attributes:
        seed: That which dealt the events into folds. Each fold's model has learnt from the other folds alone.
        bend: Any correction to the logits.
        offset: For each year, or one for all: what is added to the logits after that.
        curves: (folds, epochs, 2): the loss on the training events, and on those held out.
        baseline: The loss of a constant.
    """

    seed: int
    bend: Bend | None = None
    offset: FloatArray
    curves: FloatArray
    baseline: float

    BLOCK: ClassVar[int]  # How many events are scored at once.

    @property
    @abstractmethod
    def folds(self) -> int:
        """The number of folds."""

    @property
    @abstractmethod
    def variables(self) -> list[str]:
        """Those of the events' ``values`` that it sees."""

    @abstractmethod
    def with_folds_reversed(self) -> Self:
        """The same with its models in reverse. Of two folds, each is then scored by the model that learnt it."""

    @abstractmethod
    def block_logit(self, block: ScoredBlock) -> FloatArray:
        """The logits of a block, without the bend and the offset."""

    def _logits_of_blocks(self, blocks: list[ScoredBlock], pool: Pool) -> list[FloatArray]:
        """The logits of each block. Only a compiled classifier can make use of the pool."""
        return [self.block_logit(block) for block in blocks]

    def logit(self, events: Events, trained: BoolArray | bool = False, pool: Pool = SERIAL) -> FloatArray:
        """The events' logits. One that it was ``trained`` on is scored by its fold's model, and any other by all."""
        fold = np.where(trained, assign_folds(events, self.folds, self.seed), EVERY_FOLD)
        rows = [slice(start, start + self.BLOCK) for start in range(0, len(events), self.BLOCK)]
        blocks = [ScoredBlock(events[block], fold[block]) for block in rows]
        logit = np.concatenate([np.zeros(0), *self._logits_of_blocks(blocks, pool)])
        return self.finished(logit, events.year)

    def finished(self, logit: FloatArray, year: IntArray) -> FloatArray:
        """Its models' logits for events of these years, with the bend and the offset."""
        bent = self.bend(logit) if self.bend else logit
        return bent + (self.offset[year] if len(self.offset) > 1 else self.offset[0])

    def calibrated_on(self, logit: FloatArray, classes: Labelled, bends: bool) -> Self:
        """The same with the offset, and perhaps the bend, that suit its models' logits for these events.

        In each year the odds then turn the one class's total into the other's.
        """
        label, weight, year = classes
        bend = Bend.of(logit, label, weight) if bends else None
        return replace(self, bend=bend, offset=offsets(bend(logit) if bend else logit, label, weight, year))


class TrainingResult(NamedTuple):
    """A classifier, and the logit of each of its training events by the model that did not learn from it."""

    classifier: Classifier
    held_out: FloatArray


def high_share(label: BoolArray, weight: FloatArray) -> float:
    """The share of the weight that is in the class which is to score high."""
    share = weight[label].sum() / weight.sum()
    if not 0 < share < 1:
        raise ValueError("both classes need a positive total weight")
    return share


def constant_loss(share: float) -> float:
    """The cross-entropy of the best constant, where one class has this ``share`` of the weight."""
    return -share * math.log(share) - (1 - share) * math.log(1 - share)


def cross_entropy(logit: FloatArray, label: BoolArray, weight: FloatArray) -> float:
    """The weighted mean of the loss that every classifier minimises."""
    losses = np.logaddexp(0, np.where(label, -logit, logit))
    return float(weight @ losses / (weight.sum() or 1.0))


def offsets(logit: FloatArray, label: BoolArray, weight: FloatArray, year: IntArray) -> FloatArray:
    """For each year, the shift of the logit with which the odds turn the one class's total into the other's."""
    shifts = np.zeros(year.max() + 1)
    for number in range(len(shifts)):
        low = (year == number) & ~label
        high = (year == number) & label
        shifts[number] = math.log(weight[high].sum()) - float(logsumexp(logit[low], b=weight[low]))
    return shifts
