"""The signal that the background model leaves, as weighted events for SvB to learn from."""

from dataclasses import replace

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

_FEWEST_TO_COMPARE, _LEAST_LEFT = 50, 0.02


def _share_left(four_tag: Events, absorbed: Events, recipe: Recipe, pool: Pool) -> FloatArray:
    """Each of SvB's folds is weighted by a classifier that has seen that fold alone. No event can then shape the
    network that will score it, through the weights of the others, which would make the signal look better than it is.
    """
    folds, share = recipe.training.folds, np.ones(len(four_tag))
    ours, theirs = (assign_folds(one, folds, recipe.seed) for one in (four_tag, absorbed))
    within_a_fold = replace(recipe, seed=recipe.seed + 1, training=replace(recipe.training, folds=2))
    pairs = [(absorbed[theirs == k], four_tag[ours == k]) for k in range(folds)]
    if all(one.total > 0 and one.effective >= _FEWEST_TO_COMPARE for pair in pairs for one in pair):
        for k, (low, high) in enumerate(pairs):
            logit = learn(Classes.of([low], [high]), within_a_fold, pool).classifier.logit(high, True, pool)
            share[ours == k] = np.maximum(1 - np.exp(-logit), _LEAST_LEFT)
    return share


def net_signal_events(signal: SimulatedProcess, models: BackgroundModels, recipe: Recipe) -> Events:
    """The four-tag events in the SR, each weighted by the share of its kind that the first method leaves:

        1 − t(x) s₃(x) / s₄(x)

    A classifier learns that ratio. SvB does worse if it is given the absorbed events themselves, at negative weights.
    """
    resources, first_method = models.transfer.resources, models.trained.settings.all_methods[0]
    four_tag = signal.four_tag.events(signal.four_tag.in_sr, recipe.variables)
    three_tag = signal.three_tag.events(signal.three_tag.in_sr, recipe.variables)
    absorbed = three_tag.times(absorbed_factors(signal.three_tag, signal.role, models, signal.name)[first_method])
    inputs = four_tag, absorbed, recipe
    share_left = resources.stages.run(f"net_signal/{signal.name}", inputs, lambda: _share_left(*inputs, resources.pool))
    return four_tag.times(share_left)
