"""Bootstrap replicas: every classifier is trained again, and the four-tag events are shared again.

The coupling is kept, since solving it again gives the same spread: see ``benchmarks/replicas.py``.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from hh4b_coffea.arrays import FloatArray
from hh4b_coffea.background.events import Events
from hh4b_coffea.background.methods.catalogue import Ingredients
from hh4b_coffea.background.methods.extrapolation import BOOTSTRAP_STREAM, Extrapolation, Prediction
from hh4b_coffea.background.methods.ingredients import learn_odds, learning_sets
from hh4b_coffea.background.methods.runner import MethodRunner
from hh4b_coffea.background.networks.learning import Classes, ClassifierSettings, class_weights
from hh4b_coffea.background.networks.retraining import Retraining
from hh4b_coffea.config.background import BackgroundSettings
from hh4b_coffea.work.tasks import SERIAL, Pool


def _retraining(problem: Extrapolation, recipe: ClassifierSettings, pool: Pool) -> Retraining:
    scored = Events.joined([problem.control, problem.target])
    return Retraining.of(Classes.of(*learning_sets(problem, recipe)), scored, recipe, pool)


def _odds(retraining: Retraining, replica: Extrapolation, recipe: ClassifierSettings) -> Prediction:
    """Every replica's network starts alike, so that only the weights differ."""
    odds = retraining.odds(class_weights(*learning_sets(replica, recipe)), BOOTSTRAP_STREAM, recipe.stream)
    return Prediction(*np.split(odds, [len(replica.control)]))


@dataclass(frozen=True)
class Rerun:
    """All that it takes to run the methods again on other weights. Only our event network has a ``Retraining``."""

    settings: BackgroundSettings
    problem: Extrapolation
    nominal: Ingredients
    fvt: Retraining | None
    coarse: Retraining | None

    @classmethod
    def of(cls, runner: MethodRunner, problem: Extrapolation, nominal: Ingredients) -> "Rerun":
        settings, recipes, pool = runner.settings, runner.recipes, runner.pool
        fvt = _retraining(problem, recipes.fvt, pool) if settings.uses_classifier and recipes.fvt.is_compiled else None
        coarse = _retraining(problem, recipes.coarse, pool) if settings.reweights else None
        return cls(settings, problem, nominal, fvt, coarse)


def _replica(job: Rerun, number: int) -> dict[str, Prediction]:
    runner, replica = MethodRunner(job.settings), job.problem.replica(job.settings.seed, number)
    recipes, odds = runner.recipes, None
    if job.fvt:
        odds = _odds(job.fvt, replica, recipes.fvt)
    elif job.settings.uses_classifier:
        recipe = replace(recipes.fvt, stream=BOOTSTRAP_STREAM + number)
        if recipe.own:  # Two folds cost one training, and still leave held-out events to calibrate on.
            recipe = replace(recipe, training=replace(recipe.training, folds=2))
        odds = learn_odds(replica, recipe, SERIAL).values
    coarse = _odds(job.coarse, replica, recipes.coarse) if job.coarse else None
    predictions = runner.predict(replica, replace(job.nominal, odds=odds, coarse_odds=coarse))
    return {method: Prediction(*(part.astype(np.float32) for part in one)) for method, one in predictions.items()}


def find_replicas(
    runner: MethodRunner, problem: Extrapolation, rerun: Callable[[], Rerun], count: int
) -> list[dict[str, Prediction]]:
    """Each method's weights in each replica. The target's own fluctuation is not among them: it is Σ w²."""
    inputs, numbers = (runner.settings, problem), {number: number for number in range(count)}
    pool = runner.pool_for(runner.recipes.fvt)
    return list(runner.stages.map("replicas", _replica, inputs, numbers, pool, lambda _: rerun()).values())


def target_copies(seed: int, replicas: int, events: int) -> Iterator[FloatArray]:
    """For each replica, factors that resample the target's events too, for the whole statistical error."""
    return (np.random.default_rng([seed, BOOTSTRAP_STREAM, k, 1]).exponential(size=events) for k in range(replicas))
