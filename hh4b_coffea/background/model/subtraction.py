"""The simulated backgrounds that a run takes out of its data, as functions of the event."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hh4b_coffea.arrays import FloatArray
from hh4b_coffea.background.events import Events
from hh4b_coffea.background.networks.classifier import Classifier
from hh4b_coffea.work.tasks import Pool

LARGEST_SHARE = 0.98  # Of an event, for all the backgrounds together. So every event keeps a positive weight.


class Subtraction(NamedTuple):
    """One background's probability in one region: the odds of any ``classifier``, times each year's ``scale``."""

    classifier: Classifier | None
    scale: FloatArray


def purity(subtractions: Sequence[Subtraction], events: Events, pool: Pool) -> FloatArray:
    """Each event's probability of being none of these backgrounds."""
    taken = np.zeros(len(events))
    for classifier, scale in subtractions:
        odds = np.exp(classifier.logit(events, True, pool)) if classifier else 1.0
        taken += np.minimum(odds * scale[events.year], LARGEST_SHARE - taken)
    return 1 - taken
