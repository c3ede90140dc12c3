"""Bootstrap replicas: every classifier is trained again, and the four-tag events are shared again.

The coupling is kept, since solving it again gives the same spread: see ``benchmarks/replicas.py``.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from hh4b_coffea.arrays import FloatArray
from hh4b_coffea.background.methods.extrapolation import BOOTSTRAP_STREAM, Extrapolation, Prediction
from hh4b_coffea.background.methods.odds import OddsRecipe, learn_odds
from hh4b_coffea.background.methods.rerun import Rerun, Reruns
from hh4b_coffea.background.methods.training import predict_ours
from hh4b_coffea.background.methods.user_methods import users_replicas
from hh4b_coffea.background.networks.event.retraining import Retraining


def _retrained_odds(rerun: Rerun, retraining: Retraining, how: OddsRecipe, replica: Extrapolation) -> Prediction:
    """A replica's odds by the event network. Every replica's network starts alike, so that only the weights differ."""
    return rerun.split(retraining.odds(how.class_weights(replica), BOOTSTRAP_STREAM, how.recipe.stream))


def _fresh_odds(how: OddsRecipe, replica: Extrapolation, number: int) -> Prediction:
    """A replica's odds by the paper's network or a user's classifier, which is trained from the start."""
    recipe = replace(how.recipe, stream=BOOTSTRAP_STREAM + number)
    if recipe.user_code:  # Two folds cost one training, and still leave held-out events to calibrate on.
        recipe = recipe.trained_with(folds=2)
    return learn_odds(replica, replace(how, recipe=recipe)).values


def _replica(rerun: Rerun, number: int) -> dict[str, Prediction]:
    """The weights of the benchmark and of our methods in one replica."""
    settings = rerun.settings
    replica = rerun.extrapolation.replica(settings.seed, number)
    odds = coarse_odds = None
    if rerun.fvt:
        odds = _retrained_odds(rerun, rerun.fvt, settings.fvt, replica)
    elif settings.uses_classifier:
        odds = _fresh_odds(settings.fvt, replica, number)
    if rerun.reweighting and settings.reweighting:
        coarse_odds = _retrained_odds(rerun, rerun.reweighting, settings.reweighting, replica)
    predictions = predict_ours(replica, settings, replace(rerun.nominal, odds=odds, coarse_odds=coarse_odds))
    return {method: prediction.in_single_precision() for method, prediction in predictions.items()}


def find_replicas(reruns: Reruns, count: int) -> list[dict[str, Prediction]]:
    """Each method's weights in each of so many replicas. The target's own fluctuation is not among them: it is Σ w²."""
    trained = reruns.trained
    resources = reruns.resources
    settings = trained.settings
    numbers = {number: number for number in range(count)}
    ours = resources.stages.map(
        "replicas", _replica, reruns.stage_inputs, numbers, reruns.pool, prepare=lambda _: reruns.prepared
    )
    users = users_replicas(trained.extrapolation, settings.user_methods, settings.seed, count, resources)
    return [ours[number] | users[number] for number in numbers]


def target_copies(seed: int, replicas: int, events: int) -> Iterator[FloatArray]:
    """For each replica, factors that resample the target's events too, for the whole statistical error."""
    for number in range(replicas):
        yield np.random.default_rng([seed, BOOTSTRAP_STREAM, number, 1]).exponential(size=events)
