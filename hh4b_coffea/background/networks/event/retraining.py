"""One event network, trained again and again on the same events under other weights, as for a bootstrap."""

from dataclasses import dataclass, replace

import numpy as np

from hh4b_coffea.arrays import FloatArray, IntArray
from hh4b_coffea.background.compiling.lanes import WIDTH
from hh4b_coffea.background.events import Events
from hh4b_coffea.background.networks.classes import Classes
from hh4b_coffea.background.networks.classifier import Labelled
from hh4b_coffea.background.networks.event.classifier import EventClassifier
from hh4b_coffea.background.networks.event.layout import Lanes
from hh4b_coffea.background.networks.event.network import empty_vectors
from hh4b_coffea.background.networks.event.training_set import TrainingSet
from hh4b_coffea.background.networks.recipe import Recipe
from hh4b_coffea.work.tasks import SERIAL, Pool

# Of a first training's learning rate. At the full rate, two trainings that differ a little drift far apart.
_GENTLE_RATE = 0.2


@dataclass(frozen=True)
class Retraining:
    """The inputs of the events that a network learns from, and of those that it scores, each computed once."""

    training_set: TrainingSet
    training_years: IntArray
    scored_lanes: Lanes
    scored_inputs: FloatArray
    scored_years: IntArray

    @classmethod
    def of(cls, classes: Classes, scored: Events, recipe: Recipe, pool: Pool) -> "Retraining":
        """For networks that learn from the ``classes``, in balanced batches, and then score the ``scored`` events."""
        training_set = TrainingSet.of(classes, recipe.trained_with(balanced=True), pool)
        lanes = Lanes.in_a_row(len(scored))
        inputs = lanes.inputs(training_set.view, scored, pool)
        return cls(training_set, classes.events.year, lanes, inputs, scored.year)

    def odds(self, weight: FloatArray, *stream: int, start: FloatArray | None = None) -> FloatArray:
        """The scored events' odds, by the network that ``train`` gives."""
        return self.odds_by(self.train(weight, *stream, start=start))

    def odds_by(self, classifier: EventClassifier) -> FloatArray:
        """The scored events' odds, by a network from ``train``."""
        (network,) = classifier.networks(0)
        logits = network.logits(self.scored_inputs, np.arange(len(self.scored_inputs)))
        return np.exp(classifier.finished(self.scored_lanes.gathered(logits), self.scored_years))

    def train(self, weight: FloatArray, *stream: int, start: FloatArray | None = None) -> EventClassifier:
        """One network that learns from all the training events under this ``weight``.

        ``stream`` fixes its batches, and its starting point unless it carries on from the parameters ``start``.
        """
        training_set = self.training_set
        every_vector = np.arange(len(training_set.inputs))
        trainer = training_set.trainer(training_set.labelled(weight), every_vector, *stream)
        network = trainer.network
        if start is not None:
            network.parameters[:] = start[: len(network.parameters)]
        for _ in range(training_set.recipe.training.epochs):
            trainer.epoch()
        trained_logit = training_set.lanes.gathered(network.logits(training_set.inputs, every_vector))
        classifier = EventClassifier(
            view=training_set.view,
            architecture=training_set.architecture,
            parameters=network.all_parameters[None, None],
            seed=training_set.recipe.seed,
            offset=np.zeros(1),
            curves=np.zeros((1, 0, 2)),
            baseline=0.0,
        )
        labelled = Labelled(training_set.label, weight, self.training_years)
        return classifier.calibrated_on(trained_logit, labelled, training_set.recipe.training.bends)

    def gentler(self) -> "Retraining":
        """The same at a lower learning rate, for a network that has already learnt these events."""
        recipe = self.training_set.recipe
        slower = recipe.trained_with(learning_rate=_GENTLE_RATE * recipe.training.learning_rate)
        return replace(self, training_set=replace(self.training_set, recipe=slower))

    def with_added(self, added: Classes) -> "Retraining":
        """The same with further training events, whose weights come after all the others'.

        Any addition of the same size leaves the other events in the same batches. So what it changes stands out from
        the training's own noise.
        """
        before = self.training_set
        lanes = Lanes.in_a_row(len(added.label))
        inputs = empty_vectors(WIDTH * (len(before.inputs) + len(lanes.fold)), before.view.size)
        np.concatenate([before.inputs, lanes.inputs(before.view, added.events, SERIAL)], out=inputs)
        label = np.concatenate([before.label, added.label])
        larger = replace(before, lanes=before.lanes.followed_by(lanes), inputs=inputs, label=label)
        years = np.concatenate([self.training_years, added.events.year])
        return replace(self, training_set=larger, training_years=years)
