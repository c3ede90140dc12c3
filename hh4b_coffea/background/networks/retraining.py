"""One network trained again and again on the same events, under other weights."""

from dataclasses import dataclass

import numpy as np

from hh4b_coffea.arrays import FloatArray, IntArray
from hh4b_coffea.background.events import Events
from hh4b_coffea.background.networks.classifier import Course
from hh4b_coffea.background.networks.inputs import Lanes
from hh4b_coffea.background.networks.learning import Classes, Recipe, offsets, prepare
from hh4b_coffea.work.tasks import Pool


@dataclass(frozen=True)
class Retraining:
    """The inputs of the events that a classifier learns from and of those that it scores, computed once."""

    course: Course
    years: IntArray
    lanes: Lanes
    inputs: FloatArray
    scored_years: IntArray

    @classmethod
    def of(cls, classes: Classes, scored: Events, recipe: Recipe, pool: Pool) -> "Retraining":
        course, lanes = prepare(classes, recipe, pool), Lanes.of(np.zeros(len(scored), np.int8), np.arange(len(scored)))
        return cls(course, classes.events.year, lanes, lanes.inputs(course.view, scored, pool), scored.year)

    def odds(self, weight: FloatArray, *stream: int) -> FloatArray:
        """Of one network that learns from all the events. ``stream`` fixes its starting point and its batches."""
        course = self.course
        trainer = course.trainer(course.lesson(weight), course.lanes.fold >= 0, *stream)
        for _ in range(course.training.epochs):
            trainer.epoch()
        own, scored = (
            lanes.gathered(trainer.network.logits(inputs, np.arange(len(inputs))))
            for lanes, inputs in ((course.lanes, course.inputs), (self.lanes, self.inputs))
        )
        return np.exp(scored + offsets(own, course.label, weight, self.years)[self.scored_years])
