"""Which further events lie outside what a model knows of the SR.

There are three tests, and about one event in a hundred of the SR's own kind fails some.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.stats import binom

from hh4b_coffea.arrays import BoolArray, FloatArray
from hh4b_coffea.background.events import Events
from hh4b_coffea.background.model.known_events import KnownEvents
from hh4b_coffea.background.networks.classes import Classes
from hh4b_coffea.background.networks.classifier import Classifier
from hh4b_coffea.background.networks.learning import learn
from hh4b_coffea.background.networks.recipe import Training
from hh4b_coffea.background.spaces import EventSpace
from hh4b_coffea.background.transport.metric import Metric
from hh4b_coffea.work.tasks import Pool

_INSIDE = 0.995  # The share of the known events that pass each test.
_MOST_PROBED = 4000
_MOST_LEARNT = 20_000  # Of each region.
_TRAINING = Training(width=16, epochs=20, folds=2, members=1, batch_size=256, learning_rate=0.02, prior=3.0)
_STREAM = 10
# There is a warning if so large a share fails, and chance is no explanation.
_NOTABLE_SHARE = 0.05
_USUAL_SHARE = 0.015
_UNLIKELY = 0.02


class Outside(NamedTuple):
    """For each event, whether it fails each test.

    Attributes:
        far: It is far from every known event of the SR.
        like_the_cr: A network takes it for an event of the CR.
        beyond: By name, a value lies beyond those of the known events, or is missing where none of theirs is.
    """

    far: BoolArray
    like_the_cr: BoolArray
    beyond: dict[str, BoolArray]

    @property
    def any(self) -> BoolArray:
        """Whether it fails any."""
        return np.any([self.far, self.like_the_cr, *self.beyond.values()], axis=0)

    def warning(self, events: int) -> str | None:
        """What to tell the user who gave so many ``events``, if too many fail."""
        count = int(self.any.sum())
        if count <= _NOTABLE_SHARE * events or binom.sf(count - 1, events, _USUAL_SHARE) > _UNLIKELY:
            return None
        findings = {"are far from any that it knows": self.far, "look like those of the CR": self.like_the_cr}
        findings |= {f'have "{name}" beyond its range': fails for name, fails in self.beyond.items()}
        reasons = [f"{fails.sum():,} {words}" for words, fails in findings.items() if fails.sum() > count / 10]
        return (
            f"{count:,} of the {events:,} events lie outside what the model knows of the SR: {'; '.join(reasons)}. "
            "Their weights are not to be trusted. Estimate.outside says which they are."
        )


def _some_of(events: Events, most: int) -> Events:
    """At most so many. They are in the order of a hash, so the first are a random choice."""
    chosen = events[:most]
    return replace(chosen, jets=chosen.jets.astype(float), weight=np.ones(len(chosen)))


@dataclass(frozen=True)
class Boundary:
    """What the known events of the SR are like.

    Attributes:
        target: Those events.
        farthest: The relative distance within which nearly all have a neighbour.
        classifier: Tells the CR from the SR.
        highest_logit: That below which nearly all lie.
    """

    target: Events
    farthest: float
    classifier: Classifier
    highest_logit: float

    @classmethod
    def of(cls, target: KnownEvents, control: KnownEvents, space: EventSpace, metric: Metric, pool: Pool) -> "Boundary":
        """Measure it. That takes a few seconds."""
        to_neighbours = target.nearest(_some_of(target.events, _MOST_PROBED), metric, pool, rank=1).distance
        classes = Classes.balanced(_some_of(target.events, _MOST_LEARNT), _some_of(control.events, _MOST_LEARNT))
        learnt = learn(classes, space.recipe("whole", _TRAINING, 0, _STREAM, list(target.events.values)), pool)
        return cls(
            target.events,
            farthest=float(np.quantile(to_neighbours, _INSIDE)),
            classifier=learnt.classifier,
            highest_logit=float(np.quantile(learnt.held_out[~classes.label], _INSIDE)),
        )

    def outside(self, events: Events, to_nearest: FloatArray, pool: Pool) -> Outside:
        """Test some events, which are at these relative distances from their nearest known ones."""
        beyond = {}
        for name, values in events.values.items():
            known = self.target.values[name]
            beyond[name] = (values < known.min()) | (values > known.max())
        like_the_cr = self.classifier.logit(events, True, pool) > self.highest_logit
        return Outside(to_nearest > self.farthest, like_the_cr, beyond)
