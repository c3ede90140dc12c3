"""One network trained again and again on the same events, under other weights."""

from dataclasses import dataclass, replace

import numpy as np

from hh4b_coffea.arrays import FloatArray, IntArray
from hh4b_coffea.background.events import Events
from hh4b_coffea.background.networks.classifier import TrainingSet
from hh4b_coffea.background.networks.inputs import Lanes
from hh4b_coffea.background.networks.learning import Classes, ClassifierSettings, offsets, prepare
from hh4b_coffea.work.tasks import Pool


@dataclass(frozen=True)
class Retraining:
    """The inputs of the events that a classifier learns from and of those that it scores, computed once."""

    training_set: TrainingSet
    years: IntArray
    lanes: Lanes
    inputs: FloatArray
    scored_years: IntArray

    @classmethod
    def of(cls, classes: Classes, scored: Events, recipe: ClassifierSettings, pool: Pool) -> "Retraining":
        training_set = prepare(classes, replace(recipe, training=replace(recipe.training, balanced=True)), pool)
        lanes = Lanes.of(np.zeros(len(scored), np.int8), np.arange(len(scored)))
        return cls(training_set, classes.events.year, lanes, lanes.inputs(training_set.view, scored, pool), scored.year)

    def odds(self, weight: FloatArray, *stream: int, start: FloatArray | None = None) -> FloatArray:
        """Of one network that learns from all the events.

        ``stream`` fixes its batches, and its starting point unless it carries on from the parameters ``start``.
        """
        training_set = self.training_set
        trainer = training_set.trainer(training_set.labelled(weight), training_set.lanes.fold >= 0, *stream)
        if start is not None:
            trainer.network.parameters[:] = start[: len(trainer.network.parameters)]
        for _ in range(training_set.training.epochs):
            trainer.epoch()
        own, scored = (
            lanes.gathered(trainer.network.logits(inputs, np.arange(len(inputs))))
            for lanes, inputs in ((training_set.lanes, training_set.inputs), (self.lanes, self.inputs))
        )
        return np.exp(scored + offsets(own, training_set.label, weight, self.years)[self.scored_years])
