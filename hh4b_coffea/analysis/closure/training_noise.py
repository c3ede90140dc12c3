"""How much the training adds to the scatter of an AUC that is measured in two folds.

A bootstrap of the scores takes the networks as fixed. But each fold is scored by a network that trained on the other.
If both folds fluctuate alike, each network learns that and then finds it confirmed, so one piece of luck counts twice.
"""

import numpy as np
from scipy.stats import rankdata

from hh4b_coffea.background.events import Events
from hh4b_coffea.background.networks.classifier import TrainingResult
from hh4b_coffea.background.networks.identity import assign_folds

_MOST_COMPARED = 10_000  # Events. They give a correlation to 0.01.


def fold_agreement(learnt: TrainingResult, events: Events) -> float:
    """The rank correlation of the two folds' networks, on the same events, from 0 to 1.

    They trained on different events, so this is the share of what they learnt that is real. The rest is noise.
    """
    rows = slice(None, None, 1 + len(events) // _MOST_COMPARED)
    compared = events[rows]
    held_out = learnt.held_out[rows]
    trained_on = learnt.classifier.with_folds_reversed().logit(compared, trained=True)
    in_first_fold = assign_folds(compared, 2, learnt.classifier.seed) == 0
    first_ranks = rankdata(np.where(in_first_fold, held_out, trained_on))
    second_ranks = rankdata(np.where(in_first_fold, trained_on, held_out))
    if np.ptp(first_ranks) == 0 or np.ptp(second_ranks) == 0:
        return 0.0
    covariance = np.cov(first_ranks, second_ranks, aweights=np.abs(compared.weight))
    correlation = covariance[0, 1] / np.sqrt(covariance[0, 0] * covariance[1, 1])
    return float(np.clip(correlation, 0, 1))


def variance_factor(agreement: float) -> float:
    """The AUC's variance over that which a bootstrap of the scores finds: 2 without agreement, and 1 with full.

    Let the two samples truly differ by a vector μ, in the d directions that a network can learn. The folds see μ + a
    and μ + b, where a and b are noise of unit variance. A network points along what its fold saw, so

        AUC − ½  ∝  (μ + a)·(μ + b) × (1 / |μ + a| + 1 / |μ + b|).

    The networks' agreement is r = μ² / (μ² + d). Expanding in a and b gives three independent terms.

    This takes all of a network's noise to come from its events. Some comes from its starting point, which the folds
    do not share. So near ½, with a few thousand events, the interval is about a tenth wider than it need be.
    """
    noise_share = 1 - agreement
    along_the_difference = agreement * (2 - agreement) ** 2  # From μ·(a + b).
    shared_by_the_folds = 2 * noise_share  # From a·b.
    amount_of_noise_learnt = agreement**2 * noise_share / 2  # From a² + b².
    return along_the_difference + shared_by_the_folds + amount_of_noise_learnt
