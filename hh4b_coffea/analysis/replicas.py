"""Bootstrap replicas: every classifier is trained again, and the four-tag events are shared again.

The coupling is kept, since solving it again gives the same spread: see ``benchmarks/replicas.py``.
"""

from dataclasses import dataclass, replace

import numpy as np

from hh4b_coffea.analysis.ingredients import learn_odds, learning_sets
from hh4b_coffea.analysis.modeller import Modeller
from hh4b_coffea.arrays import FloatArray, IntArray
from hh4b_coffea.background.estimators.extrapolation import BOOTSTRAP_STREAM, Extrapolation, Prediction
from hh4b_coffea.background.estimators.methods import Ingredients
from hh4b_coffea.background.events import Events
from hh4b_coffea.background.networks.classifier import Course
from hh4b_coffea.background.networks.inputs import Lanes
from hh4b_coffea.background.networks.learning import Classes, Recipe, class_weights, offsets, prepare
from hh4b_coffea.config.background import BackgroundSettings
from hh4b_coffea.work.stages import digest
from hh4b_coffea.work.tasks import SERIAL, Pool


@dataclass(frozen=True)
class _Retraining:
    """The inputs of the events that a classifier learns from and of those that it scores, computed once."""

    course: Course
    years: IntArray
    lanes: Lanes
    inputs: FloatArray

    @classmethod
    def of(cls, problem: Extrapolation, recipe: Recipe, pool: Pool) -> "_Retraining":
        classes = Classes.of(*learning_sets(problem, recipe))
        course, scored = prepare(classes, recipe, pool), Events.joined([problem.control, problem.target])
        lanes = Lanes.of(np.zeros(len(scored), np.int8), np.arange(len(scored)))
        return cls(course, classes.events.year, lanes, lanes.inputs(course.view, scored, pool))

    def odds(self, replica: Extrapolation, recipe: Recipe) -> Prediction:
        """Of one network, on all the events. Every replica's starts alike, so that only the weights differ."""
        course, weight = self.course, class_weights(*learning_sets(replica, recipe))
        trainer = course.trainer(course.lesson(weight), course.lanes.fold >= 0, BOOTSTRAP_STREAM, recipe.stream)
        for _ in range(recipe.training.epochs):
            trainer.epoch()
        own, scored = (
            lanes.gathered(trainer.network.logits(inputs, np.arange(len(inputs))))
            for lanes, inputs in ((course.lanes, course.inputs), (self.lanes, self.inputs))
        )
        shift = offsets(own, course.label, weight, self.years)
        control, target = np.split(scored, [len(replica.control)])
        return Prediction(np.exp(control + shift[replica.control.year]), np.exp(target + shift[replica.target.year]))


@dataclass(frozen=True)
class _Job:
    settings: BackgroundSettings
    problem: Extrapolation
    nominal: Ingredients
    fvt: _Retraining | None
    coarse: _Retraining | None


def _replica(job: _Job, number: int) -> dict[str, Prediction]:
    modeller, replica = Modeller(job.settings), job.problem.replica(job.settings.seed, number)
    recipes, odds = modeller.recipes, None
    if job.fvt:
        odds = job.fvt.odds(replica, recipes.fvt)
    elif job.settings.uses_classifier:
        odds = learn_odds(replica, replace(recipes.fvt, stream=BOOTSTRAP_STREAM + number), SERIAL).values
    coarse = job.coarse.odds(replica, recipes.coarse) if job.coarse else None
    predictions = modeller.predict(replica, replace(job.nominal, odds=odds, coarse_odds=coarse))
    return {method: Prediction(*(part.astype(np.float32) for part in one)) for method, one in predictions.items()}


def find_replicas(
    modeller: Modeller, problem: Extrapolation, nominal: Ingredients, count: int
) -> list[dict[str, Prediction]]:
    """Each method's weights in each replica. The target's own fluctuation is not among them: it is Σ w²."""
    settings, stages, recipes, pool = modeller.settings, modeller.stages, modeller.recipes, modeller.pool
    key = digest(settings, problem) if stages.folder else ""
    found = [stages.load(f"replicas/{number}", key) for number in range(count)]
    if missing := [number for number, one in enumerate(found) if one is None]:
        fvt = _Retraining.of(problem, recipes.fvt, pool) if settings.uses_classifier and recipes.fvt.detail else None
        coarse = _Retraining.of(problem, recipes.coarse, pool) if settings.reweights else None
        fresh = pool.map(_replica, _Job(settings, problem, nominal, fvt, coarse), missing)
        update = stages.reporter.counter("replicas", len(missing))
        for done, (number, one) in enumerate(zip(missing, fresh, strict=True), start=1):
            found[number] = stages.save(f"replicas/{number}", key, one)
            update(done)
    return found
