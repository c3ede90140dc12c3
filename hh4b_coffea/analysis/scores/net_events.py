"""The signal that the background model leaves, as weighted events for SvB to learn from."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hh4b_coffea.analysis.absorption.absorbed import absorbed_factors
from hh4b_coffea.analysis.multijet.weights import BackgroundModels
from hh4b_coffea.analysis.processes import SimulatedProcess
from hh4b_coffea.arrays import FloatArray
from hh4b_coffea.background.events import Events
from hh4b_coffea.background.networks.classes import Classes
from hh4b_coffea.background.networks.identity import assign_folds
from hh4b_coffea.background.networks.learning import learn
from hh4b_coffea.background.networks.recipe import Recipe
from hh4b_coffea.work.tasks import Pool

_FEWEST_TO_COMPARE = 50  # Effective events of each kind, in each fold.
_LEAST_LEFT = 0.02  # No event's weight is to be negative.


def _can_be_learnt(events: Events) -> bool:
    return events.total > 0 and events.effective >= _FEWEST_TO_COMPARE


def share_left_by_fold(four_tag: Events, absorbed: Events, recipe: Recipe, pool: Pool) -> FloatArray:
    """At each four-tag event, 1 − the density of the absorbed events over that of the four-tag ones.

    It is 1 everywhere if there are too few events to learn that.

    Each of SvB's folds is weighted by a classifier that has seen that fold alone. No event can then shape the network
    that will score it, through the weights of the others, which would make the signal look better than it is.
    """
    folds = recipe.training.folds
    fold_of_four_tag = assign_folds(four_tag, folds, recipe.seed)
    fold_of_absorbed = assign_folds(absorbed, folds, recipe.seed)
    four_tag_by_fold = [four_tag[fold_of_four_tag == fold] for fold in range(folds)]
    absorbed_by_fold = [absorbed[fold_of_absorbed == fold] for fold in range(folds)]

    share = np.ones(len(four_tag))
    if not all(map(_can_be_learnt, four_tag_by_fold + absorbed_by_fold)):
        return share
    # Another seed, since with the same one all of a fold's events could fall into one half.
    within_a_fold = replace(recipe.trained_with(folds=2), seed=recipe.seed + 1)
    for fold in range(folds):
        classes = Classes.of([absorbed_by_fold[fold]], [four_tag_by_fold[fold]])
        classifier = learn(classes, within_a_fold, pool).classifier
        absorbed_share = np.exp(-classifier.logit(four_tag_by_fold[fold], True, pool))
        share[fold_of_four_tag == fold] = np.maximum(1 - absorbed_share, _LEAST_LEFT)
    return share


class SignalPart(NamedTuple):
    """A ``signal``, and the ``factor`` with which it enters what an SvB learns from."""

    signal: SimulatedProcess
    factor: float = 1.0


def net_signal_events(parts: Sequence[SignalPart], models: BackgroundModels, recipe: Recipe, label: str) -> Events:
    """The four-tag events in the SR, each weighted by the share of its kind that the first method leaves:

        1 − t(x) s₃(x) / s₄(x)

    t is the transfer factor, and s₃ and s₄ are the densities of the signal's three-tag and four-tag events. A
    classifier learns that ratio. SvB does worse if it is given the absorbed events themselves, at negative weights.
    """
    resources = models.transfer.resources
    first_method = models.trained.settings.all_methods[0]
    four_tag_parts = []
    absorbed_parts = []
    for signal, factor in parts:
        three_tag = signal.three_tag.events(signal.three_tag.in_sr, recipe.variables)
        transfer_factors = absorbed_factors(signal.three_tag, signal.role, models, signal.name)[first_method]
        absorbed_parts.append(three_tag.times(factor * transfer_factors))
        four_tag_parts.append(signal.four_tag.events(signal.four_tag.in_sr, recipe.variables).times(factor))
    four_tag = Events.joined(four_tag_parts)
    inputs = four_tag, Events.joined(absorbed_parts), recipe
    share_left = resources.stages.run(
        f"net_signal/{label}", inputs, lambda: share_left_by_fold(*inputs, resources.pool)
    )
    return four_tag.times(share_left)
