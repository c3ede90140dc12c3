"""The classifier two-sample test: how well a network tells a model from a reference, as an AUC."""

from typing import NamedTuple

import numpy as np

from hh4b_coffea.analysis.closure.training_noise import fold_agreement, variance_factor
from hh4b_coffea.arrays import BoolArray, FloatArray, IntArray
from hh4b_coffea.background.events import Events
from hh4b_coffea.background.networks.classes import Classes
from hh4b_coffea.background.networks.learning import learn
from hh4b_coffea.background.networks.recipe import Recipe

_BOOTSTRAPS = 1000
_SCORE_GROUPS = 500  # Of neighbouring scores, which are resampled together.


class Auc(NamedTuple):
    """The area under a ROC curve, with the ends of its 95% interval."""

    auc: float
    low: float
    high: float

    def widened(self, factor: float) -> "Auc":
        """The same AUC, with each end ``factor`` times as far from it."""
        low = self.auc - factor * (self.auc - self.low)
        high = self.auc + factor * (self.high - self.auc)
        return Auc(self.auc, max(low, 0.0), min(high, 1.0))


def _area(background: FloatArray, signal: FloatArray) -> FloatArray:
    """The AUC, from the two classes' weights in groups of rising score along the last axis. A tie counts half."""
    background_below = np.cumsum(background, axis=-1) - background / 2
    return (signal * background_below).sum(axis=-1) / (background.sum(axis=-1) * signal.sum(axis=-1))


def _sums_by_class(group: IntArray, label: BoolArray, weight: FloatArray) -> FloatArray:
    """(2, groups): first of the events without the ``label``, and then of those with it."""
    return np.array([np.bincount(group, weight * ~label), np.bincount(group, weight * label)])


def auc_with_interval(score: FloatArray, label: BoolArray, weight: FloatArray, rng: np.random.Generator) -> Auc:
    """The weighted AUC, and its percentile interval from bootstraps of each class's scores.

    Neighbouring scores are resampled together, by a Gaussian of their Σ w²: as good, and a thousand times cheaper.
    """
    distinct_scores, rank = np.unique(score, return_inverse=True)
    auc = float(_area(*_sums_by_class(rank, label, weight)))

    group = rank * _SCORE_GROUPS // len(distinct_scores)
    sums = _sums_by_class(group, label, weight)
    errors = np.sqrt(_sums_by_class(group, label, weight**2))
    noise = rng.normal(size=(2, _BOOTSTRAPS, sums.shape[1]))
    resampled_aucs = _area(*(sums[:, None] + errors[:, None] * noise))
    # Grouping moves the AUC a little, so the interval is moved back by as much.
    low, high = auc + np.percentile(resampled_aucs, [2.5, 97.5]) - _area(*sums)
    return Auc(auc, float(low), float(high))


class TwoSamples(NamedTuple):
    """A model, and the events that it should describe."""

    model: Events
    reference: Events


def classifier_test(recipe: Recipe, pair: TwoSamples) -> Auc:
    """The AUC on held-out events, in two folds. Its interval allows for the noise of the training too."""
    assert recipe.training.folds == 2
    classes = Classes.balanced(pair.model, pair.reference)
    rng = np.random.default_rng([recipe.seed, recipe.stream])
    learnt = learn(classes, recipe)
    of_scores = auc_with_interval(learnt.held_out, classes.label, classes.events.weight, rng)
    agreement = fold_agreement(learnt, classes.events)
    return of_scores.widened(variance_factor(agreement) ** 0.5)
