"""Bootstrap replicas: every classifier is trained again, and the four-tag events are shared again.

The coupling is kept, since solving it again gives the same spread: see ``benchmarks/replicas.py``.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hh4b_coffea.arrays import FloatArray
from hh4b_coffea.background.methods.extrapolation import BOOTSTRAP_STREAM, Extrapolation, Prediction, replica_rng
from hh4b_coffea.background.methods.odds import Odds, OddsRecipe, learn_odds
from hh4b_coffea.background.methods.rerun import Rerun, Reruns
from hh4b_coffea.background.methods.training import predict_ours
from hh4b_coffea.background.methods.user_methods import users_replicas
from hh4b_coffea.background.networks.classifier import Classifier
from hh4b_coffea.background.networks.event.retraining import Retraining
from hh4b_coffea.background.networks.learning import with_its_code


class Replica(NamedTuple):
    """One replica's ``predictions`` by method, and its own classifiers: ``fvt`` and the ``reweighting``, if any."""

    predictions: dict[str, Prediction]
    fvt: Classifier | None
    reweighting: Classifier | None


def _retrained_odds(rerun: Rerun, retraining: Retraining, how: OddsRecipe, replica: Extrapolation) -> Odds:
    """A replica's odds by the event network. Every replica's network starts alike, so that only the weights differ."""
    classifier = retraining.train(how.class_weights(replica), BOOTSTRAP_STREAM, how.recipe.stream)
    return Odds(rerun.split(retraining.odds_by(classifier)), classifier)


def _fresh_odds(how: OddsRecipe, replica: Extrapolation, number: int) -> Odds:
    """A replica's odds by the paper's network or a user's classifier, which is trained from the start."""
    recipe = replace(how.recipe, stream=BOOTSTRAP_STREAM + number)
    if recipe.user_code:  # Two folds cost one training, and still leave held-out events to calibrate on.
        recipe = recipe.trained_with(folds=2)
    return learn_odds(replica, replace(how, recipe=recipe))


def _replica(rerun: Rerun, number: int) -> Replica:
    """The benchmark and our methods in one replica."""
    settings = rerun.settings
    replica = rerun.extrapolation.replica(settings.seed, number)
    fvt = reweighting = None
    if rerun.fvt:
        fvt = _retrained_odds(rerun, rerun.fvt, settings.fvt, replica)
    elif settings.uses_classifier:
        fvt = _fresh_odds(settings.fvt, replica, number)
    if rerun.reweighting and settings.reweighting:
        reweighting = _retrained_odds(rerun, rerun.reweighting, settings.reweighting, replica)
    learnt = replace(
        rerun.nominal, odds=fvt.values if fvt else None, coarse_odds=reweighting.values if reweighting else None
    )
    predictions = predict_ours(replica, settings, learnt)
    return Replica(
        predictions={method: prediction.in_single_precision() for method, prediction in predictions.items()},
        fvt=fvt.classifier if fvt else None,
        reweighting=reweighting.classifier if reweighting else None,
    )


def find_replicas(reruns: Reruns, count: int) -> list[Replica]:
    """So many replicas. The target's own fluctuation is not among them: it is Σ w²."""
    trained = reruns.trained
    resources = reruns.resources
    settings = trained.settings
    numbers = {number: number for number in range(count)}
    ours = resources.stages.map(
        "replicas", _replica, reruns.stage_inputs, numbers, reruns.pool, prepare=lambda _: reruns.prepared
    )
    users = users_replicas(trained.extrapolation, settings.user_methods, settings.seed, count, resources)
    replicas = []
    for number, (predictions, fvt, reweighting) in ours.items():
        ready_to_score = with_its_code(fvt, settings.fvt.recipe) if fvt else None
        replicas.append(Replica(predictions | users[number], ready_to_score, reweighting))
    return replicas


def control_copies(seed: int, replicas: int, events: int) -> Iterator[FloatArray]:
    """For each replica, the factors by which it has resampled the control events."""
    for number in range(replicas):
        yield replica_rng(seed, number).exponential(size=events)


def target_copies(seed: int, replicas: int, events: int) -> Iterator[FloatArray]:
    """For each replica, factors that resample the target's events too, for the whole statistical error."""
    for number in range(replicas):
        yield np.random.default_rng([seed, BOOTSTRAP_STREAM, number, 1]).exponential(size=events)
