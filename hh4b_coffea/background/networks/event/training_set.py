"""The events that event networks learn from, prepared once for any number of trainings under any weights."""

from dataclasses import dataclass

import numpy as np

from hh4b_coffea.arrays import BoolArray, FloatArray, IntArray
from hh4b_coffea.background.networks.classes import Classes
from hh4b_coffea.background.networks.event.layout import Lanes
from hh4b_coffea.background.networks.event.network import Architecture
from hh4b_coffea.background.networks.event.training import LabelledInputs, Trainer
from hh4b_coffea.background.networks.identity import assign_folds, canonical_order
from hh4b_coffea.background.networks.recipe import Recipe
from hh4b_coffea.background.networks.views import View
from hh4b_coffea.work.tasks import Pool


@dataclass(frozen=True)
class TrainingSet:
    """The ``inputs`` of labelled events, by ``lanes``, and the ``recipe`` to train on them.

    ``unit`` turns the events' own weights into ones that add up to their effective number.
    """

    recipe: Recipe
    view: View
    lanes: Lanes
    inputs: FloatArray
    label: BoolArray
    unit: float

    @classmethod
    def of(cls, classes: Classes, recipe: Recipe, pool: Pool) -> "TrainingSet":
        """Deal the events into folds and lanes, and compute their inputs."""
        events, label = classes
        order = canonical_order(events.jets, events.weight, events.marks)
        if recipe.training.balanced:  # Then nearly every vector must hold one class alone.
            order = order[np.argsort(label[order], kind="stable")]
        lanes = Lanes.of(assign_folds(events, recipe.training.folds, recipe.seed), order)
        view = recipe.view(classes)
        unit = events.total / float((events.weight**2).sum())
        return cls(recipe, view, lanes, lanes.inputs(view, events, pool), label, unit)

    @property
    def architecture(self) -> Architecture:
        return Architecture.of(self.view, self.recipe.training.width, self.recipe.training.event_width)

    def labelled(self, weight: FloatArray) -> LabelledInputs:
        """The inputs, with their classes and these weights."""
        sign = self.lanes.dealt(2.0 * self.label - 1)
        return LabelledInputs(self.inputs, sign, self.lanes.dealt(weight * self.unit))

    def trainer(self, labelled: LabelledInputs, vectors: IntArray, *stream: int) -> Trainer:
        """The trainer of a new network that learns from these ``vectors``. ``stream`` fixes its start and batches."""
        rng = np.random.default_rng([self.recipe.seed, *stream])
        return Trainer(labelled, vectors, self.architecture, self.recipe.training, rng)
