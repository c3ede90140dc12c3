"""A transfer factor that is a smooth function of the event."""

from typing import NamedTuple

import numpy as np

from hh4b_coffea.arrays import FloatArray
from hh4b_coffea.background.events import Events
from hh4b_coffea.background.networks.classifier import Classifier
from hh4b_coffea.background.networks.event.classifier import EventClassifier, odds_by_each
from hh4b_coffea.work.tasks import Pool


class YearlyFactor(NamedTuple):
    """One number for each year. ``ratios`` is (1 + replicas, years): the nominal ones, and then each replica's."""

    ratios: FloatArray

    def at(self, events: Events, in_control: bool, pool: Pool) -> FloatArray:
        """(1 + replicas, events)."""
        return self.ratios[:, events.year]


class LearntFactor(NamedTuple):
    """The odds of a ``nominal`` classifier, and of any ``replicas``."""

    nominal: Classifier
    replicas: tuple[Classifier, ...] = ()

    def at(self, events: Events, in_control: bool, pool: Pool) -> FloatArray:
        """(1 + replicas, events). An event ``in_control`` is scored as in the training, by one fold's networks."""
        odds = [np.exp(self.nominal.logit(events, in_control, pool))]
        networks = [replica for replica in self.replicas if isinstance(replica, EventClassifier)]
        if networks:
            odds += list(odds_by_each(networks, events, pool))
        else:
            odds += [np.exp(replica.logit(events, in_control, pool)) for replica in self.replicas]
        return np.array(odds)


Factor = YearlyFactor | LearntFactor
