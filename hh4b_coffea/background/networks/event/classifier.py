"""The classifier that is made of event networks: several members for each fold."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from hh4b_coffea.arrays import FloatArray, IntArray
from hh4b_coffea.background.events import Events
from hh4b_coffea.background.networks.classes import Classes
from hh4b_coffea.background.networks.classifier import (
    EVERY_FOLD,
    LARGEST_LOGIT,
    Classifier,
    ScoredBlock,
    TrainingResult,
    constant_loss,
    cross_entropy,
    high_share,
)
from hh4b_coffea.background.networks.event.layout import Lanes
from hh4b_coffea.background.networks.event.network import Architecture, EventNetwork
from hh4b_coffea.background.networks.event.training import LabelledInputs
from hh4b_coffea.background.networks.event.training_set import TrainingSet
from hh4b_coffea.background.networks.folds import Member, TrainedMember, train_in_folds
from hh4b_coffea.background.networks.identity import assign_folds
from hh4b_coffea.background.networks.recipe import Recipe
from hh4b_coffea.background.networks.views import View
from hh4b_coffea.work.tasks import SERIAL, Pool

_PROBED = 2000  # The vectors on which a loss curve is measured.


@dataclass(frozen=True, kw_only=True)
class EventClassifier(Classifier):
    """Event networks of one ``view`` and ``architecture``. ``parameters`` is (folds, members, those of a network)."""

    view: View
    architecture: Architecture
    parameters: FloatArray

    BLOCK = 16_384

    @property
    def folds(self) -> int:
        return len(self.parameters)

    @property
    def variables(self) -> list[str]:
        return [variable.name for variable in self.view.variables]

    def with_folds_reversed(self) -> Self:
        return replace(self, parameters=self.parameters[::-1])

    def networks(self, fold: int) -> list[EventNetwork]:
        """The members of one fold."""
        return [EventNetwork(self.architecture, parameters) for parameters in self.parameters[fold]]

    def block_logit(self, block: ScoredBlock) -> FloatArray:
        by_all = self.folds  # Events that every fold scores get vectors of their own.
        group = np.where(block.fold == EVERY_FOLD, by_all, block.fold)
        lanes = Lanes.of(group, np.arange(len(group)))
        inputs = lanes.inputs(self.view, block.events, SERIAL)
        odds = np.zeros(lanes.event.shape)
        for fold in range(self.folds):
            vectors = np.flatnonzero((lanes.fold == fold) | (lanes.fold == by_all))
            odds[vectors] += np.exp(mean_logit(self.networks(fold), inputs, vectors))
        # The mean of the folds' odds, not of their logits, has the same total as the held-out odds that calibrate it.
        return np.log(lanes.gathered(odds) / block.models_each(self.folds))

    def _logits_of_blocks(self, blocks: list[ScoredBlock], pool: Pool) -> list[FloatArray]:
        return list(pool.map(EventClassifier.block_logit, self, blocks))


def mean_logit(members: list[EventNetwork], inputs: FloatArray, vectors: IntArray) -> FloatArray:
    """(vectors, 16): the logit of one fold's members together."""
    logits = [network.logits(inputs, vectors) for network in members]
    return np.clip(np.mean(logits, axis=0, dtype=float), -LARGEST_LOGIT, LARGEST_LOGIT)


def _odds_of_a_block(networks: Sequence[EventClassifier], events: Events) -> FloatArray:
    lanes = Lanes.in_a_row(len(events))
    inputs = lanes.inputs(networks[0].view, events, SERIAL)
    every_vector = np.arange(len(inputs))
    logits = []
    for classifier in networks:
        (network,) = classifier.networks(0)
        logits.append(classifier.finished(lanes.gathered(network.logits(inputs, every_vector)), events.year))
    return np.exp(logits)


def odds_by_each(networks: Sequence[EventClassifier], events: Events, pool: Pool) -> FloatArray:
    """(networks, events), by classifiers of one network each. They share a view, whose inputs are computed once."""
    block = EventClassifier.BLOCK
    blocks = [events[start : start + block] for start in range(0, len(events), block)]
    return np.hstack([np.zeros((len(networks), 0)), *pool.map(_odds_of_a_block, networks, blocks)])


class _EventJob(NamedTuple):
    training_set: TrainingSet
    labelled: LabelledInputs


class _TrainedNetwork(NamedTuple):
    """A network's ``parameters``, and its ``curve``: (epochs measured, 2) of the training and the held-out loss."""

    parameters: FloatArray
    curve: FloatArray


def _probe(vectors: IntArray, member: int, members: int) -> IntArray:
    """Those of the vectors on which this member measures its loss. A fold's members share them out."""
    if len(vectors) < _PROBED // members:
        return vectors
    return vectors[member :: members * (1 + len(vectors) // _PROBED)]


def _train_network(job: _EventJob, member: Member) -> TrainedMember[_TrainedNetwork]:
    training_set, labelled = job
    training = training_set.recipe.training
    lanes = training_set.lanes
    learnt_from = np.flatnonzero(lanes.fold != member.fold)
    held_out = np.flatnonzero(lanes.fold == member.fold)
    place = member.fold * training.members + member.number
    trainer = training_set.trainer(labelled, learnt_from, training_set.recipe.stream, place)
    probes = [_probe(vectors, member.number, training.members) for vectors in (learnt_from, held_out)]
    curve = []
    for epoch in range(1, training.epochs + 1):
        trainer.epoch()
        if training.loss_curve or epoch == training.epochs:
            curve.append([labelled.loss(trainer.network, vectors) for vectors in probes])
    logits = lanes.gathered(trainer.network.logits(labelled.inputs, held_out), held_out)
    return TrainedMember(_TrainedNetwork(trainer.network.all_parameters, np.array(curve)), logits)


def train_event_networks(classes: Classes, recipe: Recipe, pool: Pool) -> TrainingResult:
    """Train every member of every fold."""
    training = recipe.training
    weight = classes.events.weight
    baseline = constant_loss(high_share(classes.label, weight))
    training_set = TrainingSet.of(classes, recipe, pool)
    job = _EventJob(training_set, training_set.labelled(weight))
    fold = assign_folds(classes.events, training.folds, recipe.seed)
    trained = train_in_folds(_train_network, job, fold, pool, folds=training.folds, members_each=training.members)

    curves = np.array([[network.curve for network in members] for members in trained.models]).mean(axis=1)
    # The probes' own luck is the same in every epoch, so one shift puts the curves on the scale of all the events.
    curves[..., 1] += cross_entropy(trained.held_out, classes.label, weight) - curves[:, -1:, 1]
    classifier = EventClassifier(
        view=training_set.view,
        architecture=training_set.architecture,
        parameters=np.array([[network.parameters for network in members] for members in trained.models]),
        seed=recipe.seed,
        offset=np.zeros(1),
        curves=curves,
        baseline=baseline,
    )
    return TrainingResult(classifier, trained.held_out)
