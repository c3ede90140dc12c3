"""The classifier two-sample test: how well a network tells a model from a reference, as an AUC."""

from typing import NamedTuple

import numpy as np

from hh4b_coffea.analysis.closure.training_noise import fold_agreement, variance_factor
from hh4b_coffea.arrays import BoolArray, FloatArray
from hh4b_coffea.background.events import Events
from hh4b_coffea.background.networks.classes import Classes
from hh4b_coffea.background.networks.learning import learn
from hh4b_coffea.background.networks.recipe import Recipe

BOOTSTRAPS = 1000
_SCORE_GROUPS = 500


class Auc(NamedTuple):
    """With the ends of its 95% interval."""

    auc: float
    low: float
    high: float

    def widened(self, factor: float) -> "Auc":
        """The same AUC, with each end ``factor`` times as far from it."""
        low = self.auc - factor * (self.auc - self.low)
        high = self.auc + factor * (self.high - self.auc)
        return Auc(self.auc, max(low, 0.0), min(high, 1.0))


def _area(low: FloatArray, high: FloatArray) -> FloatArray:
    """From the two classes' weights in groups of rising score, along the last axis."""
    below = np.cumsum(low, axis=-1) - low / 2
    return (high * below).sum(axis=-1) / (low.sum(axis=-1) * high.sum(axis=-1))


def auc_with_interval(score: FloatArray, label: BoolArray, weight: FloatArray, rng: np.random.Generator) -> Auc:
    """The weighted AUC, and its percentile interval from bootstraps of each class's scores.

    Neighbouring scores are resampled together, by a Gaussian of their Σ w²: as good, and a thousand times cheaper.
    """
    distinct, rank = np.unique(score, return_inverse=True)
    auc = float(_area(*np.array([np.bincount(rank, weight * side) for side in (~label, label)])))
    group = rank * _SCORE_GROUPS // len(distinct)
    sums, squares = (np.array([np.bincount(group, weight**n * side) for side in (~label, label)]) for n in (1, 2))
    drawn = sums[:, None] + np.sqrt(squares[:, None]) * rng.normal(size=(2, BOOTSTRAPS, sums.shape[1]))
    low, high = auc + np.percentile(_area(*drawn), [2.5, 97.5]) - _area(*sums)
    return Auc(auc, float(low), float(high))


class TwoSamples(NamedTuple):
    model: Events
    reference: Events


def classifier_test(recipe: Recipe, pair: TwoSamples) -> Auc:
    """The AUC on held-out events, in two folds. Its interval allows for the noise of the training too."""
    assert recipe.training.folds == 2
    classes = Classes.balanced(pair.model, pair.reference)
    rng = np.random.default_rng([recipe.seed, recipe.stream])
    learnt = learn(classes, recipe)
    of_scores = auc_with_interval(learnt.held_out, classes.label, classes.events.weight, rng)
    return of_scores.widened(variance_factor(fold_agreement(learnt, classes.events)) ** 0.5)
