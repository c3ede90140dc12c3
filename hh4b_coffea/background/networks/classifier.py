"""Training event networks in folds, and scoring events with networks that did not see them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hh4b_coffea.arrays import BoolArray, FloatArray, IntArray
from hh4b_coffea.background.events import Events
from hh4b_coffea.background.networks.hypothesis import HYPOTHESIS_INPUTS, EventMasses, Hypothesis
from hh4b_coffea.background.networks.identity import assign_folds, canonical_order
from hh4b_coffea.background.networks.inputs import Lanes, View
from hh4b_coffea.background.networks.network import Architecture, EventNetwork
from hh4b_coffea.background.networks.training import LabelledInputs, Trainer, Training
from hh4b_coffea.work.tasks import SERIAL, Pool

_SCORING_BLOCK = 16_384
_PROBED = 2000  # In vectors of 16 events.
LARGEST_LOGIT = 30.0


def constant_loss(share: float) -> float:
    """The cross-entropy of the best constant, where one class has this ``share`` of the weight."""
    return -share * math.log(share) - (1 - share) * math.log(1 - share)


def _architecture(view: View, training: Training) -> Architecture:
    width, event_width = (4 * math.ceil(units / 4) for units in (training.width, training.event_width))
    return Architecture(width * (view.detail != "coarse"), event_width, view.event_inputs)


@dataclass(frozen=True)
class Classifier:
    """Networks for each fold. The logit is the log of the ratio of the two classes' weighted densities.

    ``parameters`` is (folds, members, parameters), and ``offset`` is added to each year's logits. ``curves`` is
    (folds, epochs, 2): the training and held-out loss. ``baseline`` is the loss of a constant.
    """

    view: View
    architecture: Architecture
    parameters: FloatArray
    seed: int
    offset: FloatArray
    curves: FloatArray
    baseline: float

    def logit(self, events: Events, trained: BoolArray | bool = False, pool: Pool = SERIAL) -> FloatArray:
        """Score the events marked ``trained`` by their own fold's networks, and the rest by all."""
        trained = np.broadcast_to(trained, len(events))
        blocks = [slice(start, start + _SCORING_BLOCK) for start in range(0, len(events), _SCORING_BLOCK)]
        scored = pool.map(_score, self, [_Block(events[block], trained[block]) for block in blocks])
        return np.concatenate([np.zeros(0), *scored]) + self.offset[events.year if len(self.offset) > 1 else 0]

    def logits_under(self, hypotheses: Sequence[Hypothesis], events: Events, pool: Pool = SERIAL) -> FloatArray:
        """(hypotheses, events): as ``logit`` of trained events, but with the other inputs computed only once."""
        blocks = [events[start : start + _SCORING_BLOCK] for start in range(0, len(events), _SCORING_BLOCK)]
        return np.hstack([np.zeros((len(hypotheses), 0)), *pool.map(_score_hypotheses, (self, hypotheses), blocks)])


class _Block(NamedTuple):
    events: Events
    trained: BoolArray


def _score(model: Classifier, block: _Block) -> FloatArray:
    folds = len(model.parameters)
    fold = np.where(block.trained, assign_folds(block.events.jets, folds, model.seed), folds)
    lanes = Lanes.of(fold, np.arange(len(fold)))
    inputs, odds = lanes.inputs(model.view, block.events, SERIAL), np.zeros(lanes.event.shape)
    for k, members in enumerate(model.parameters):
        vectors = np.flatnonzero((lanes.fold == k) | (lanes.fold == folds))
        logits = [EventNetwork(model.architecture, parameters).logits(inputs, vectors) for parameters in members]
        odds[vectors] += np.exp(np.clip(np.mean(logits, axis=0, dtype=float), -LARGEST_LOGIT, LARGEST_LOGIT))
    # The mean of the folds' odds, not of their logits, has the same total as the held-out odds that calibrate it.
    return np.log(lanes.gathered(odds) / np.where(block.trained, 1, folds))


def _score_hypotheses(job: tuple[Classifier, Sequence[Hypothesis]], events: Events) -> FloatArray:
    model, hypotheses = job
    lanes = Lanes.of(assign_folds(events.jets, len(model.parameters), model.seed), np.arange(len(events)))
    inputs, masses = lanes.inputs(model.view, events, SERIAL), EventMasses.of(events.jets[lanes.event.ravel()])
    networks = [[EventNetwork(model.architecture, one) for one in members] for members in model.parameters]
    found, logits = np.empty((len(hypotheses), len(events))), np.zeros(lanes.event.shape)
    for row, hypothesis in zip(found, hypotheses, strict=True):
        inputs[:, -HYPOTHESIS_INPUTS:] = masses.inputs(*hypothesis).reshape(-1, *lanes.event.shape).transpose(1, 0, 2)
        for k, members in enumerate(networks):
            vectors = np.flatnonzero(lanes.fold == k)
            logits[vectors] = np.mean([one.logits(inputs, vectors) for one in members], axis=0, dtype=float)
        row[:] = np.clip(lanes.gathered(logits), -LARGEST_LOGIT, LARGEST_LOGIT)
    return found


@dataclass(frozen=True)
class TrainingSet:
    """Labelled events, prepared once for any number of trainings under any weights. ``seed`` fixes the folds."""

    view: View
    lanes: Lanes
    inputs: FloatArray
    label: BoolArray
    training: Training
    seed: int
    unit: float  # Turns the events' own weights into ones that add up to their effective number.

    @classmethod
    def of(
        cls, events: Events, label: BoolArray, view: View, training: Training, seed: int, pool: Pool
    ) -> "TrainingSet":
        fold = assign_folds(events.jets, training.folds, seed)
        order = canonical_order(events.jets, events.weight)
        lanes = Lanes.of(fold, order[np.argsort(label[order], kind="stable")] if training.balanced else order)
        unit = events.total / float((events.weight**2).sum())
        return cls(view, lanes, lanes.inputs(view, events, pool), label, training, seed, unit)

    def labelled(self, weight: FloatArray) -> LabelledInputs:
        scaled = weight * self.unit
        return LabelledInputs(self.inputs, self.lanes.dealt(2.0 * self.label - 1), self.lanes.dealt(scaled))

    def trainer(self, labelled: LabelledInputs, chosen: BoolArray, *stream: int) -> Trainer:
        rng = np.random.default_rng([self.seed, *stream])
        return Trainer(labelled, np.flatnonzero(chosen), _architecture(self.view, self.training), self.training, rng)


class _FoldTraining(NamedTuple):
    training_set: TrainingSet
    labelled: LabelledInputs
    stream: int
    traced: bool


class _Member(NamedTuple):
    parameters: FloatArray
    curve: FloatArray
    held_out: FloatArray


def _probe(vectors: IntArray, member: int, members: int) -> IntArray:
    """The curves need only so many events, and a fold's members share those out."""
    return vectors if len(vectors) < _PROBED // members else vectors[member :: members * (1 + len(vectors) // _PROBED)]


def _train_member(job: _FoldTraining, number: int) -> _Member:
    training_set, labelled = job.training_set, job.labelled
    own = training_set.lanes.fold == number // training_set.training.members
    trainer, held_out = training_set.trainer(labelled, ~own, job.stream, number), np.flatnonzero(own)
    members, curve = training_set.training.members, []
    probes = [_probe(vectors, number % members, members) for vectors in (np.flatnonzero(~own), held_out)]
    for left in reversed(range(training_set.training.epochs)):
        trainer.epoch()
        if job.traced or not left:
            curve.append([labelled.loss(trainer.network, vectors) for vectors in probes])
    return _Member(trainer.network.all_parameters, np.array(curve), trainer.network.logits(labelled.inputs, held_out))


def train(
    training_set: TrainingSet, weight: FloatArray, stream: int, pool: Pool = SERIAL, traced: bool = True
) -> tuple[Classifier, FloatArray]:
    """Returns the classifier and each event's held-out logit. ``stream`` fixes the starting points and batches."""
    share, training = weight[training_set.label].sum() / weight.sum(), training_set.training
    if not 0 < share < 1:
        raise ValueError("both classes need a positive total weight")
    job = _FoldTraining(training_set, training_set.labelled(weight), stream, traced)
    shape = training.folds, training.members
    members = list(pool.map(_train_member, job, range(math.prod(shape))))
    logits = np.zeros(training_set.lanes.event.shape)
    for number, member in enumerate(members):
        logits[training_set.lanes.fold == number // training.members] += member.held_out / np.float64(training.members)
    held_out = training_set.lanes.gathered(logits)
    parameters = np.stack([member.parameters for member in members]).reshape(*shape, -1)
    curves = np.stack([member.curve for member in members]).reshape(*shape, -1, 2).mean(axis=1)
    # The probes' own luck is the same in every epoch, so one shift puts the curves on the scale of all the events.
    whole = weight @ np.logaddexp(0, np.where(training_set.label, -held_out, held_out)) / weight.sum()
    curves[..., 1] += whole - curves[:, -1:, 1]
    baseline = constant_loss(share)
    architecture, offset = _architecture(training_set.view, training), np.zeros(1)
    return Classifier(
        training_set.view, architecture, parameters, training_set.seed, offset, curves, baseline
    ), held_out
