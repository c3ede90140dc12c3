"""One SvB for all the signals that have a mass. It is told which masses to look for."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit

from hh4b_coffea.arrays import FloatArray
from hh4b_coffea.background.events import Events
from hh4b_coffea.background.networks.classes import Classes
from hh4b_coffea.background.networks.classifier import Classifier
from hh4b_coffea.background.networks.event.classifier import EventClassifier
from hh4b_coffea.background.networks.event.hypotheses import logits_under
from hh4b_coffea.background.networks.four_jets.hypothesis import MASS, SECOND_MASS, EventMasses, Hypothesis
from hh4b_coffea.background.networks.four_jets.view import FourJetView
from hh4b_coffea.background.networks.user.classifier import UserClassifier
from hh4b_coffea.work.tasks import Pool

# How many events of each class a hypothesis learns from, and all of them together.
_EACH, _IN_ALL = 15_000, 150_000
# How far, in the logarithm of each mass, an event counts as near a hypothesis; and the weight of one that is far.
_NEAR_MASS, _NEAR_SECOND_MASS, _FAR = 0.2, 0.35, 0.05
_STREAM = 3000


@dataclass(frozen=True)
class SharedSvb:
    """``hypotheses`` are by the name of their score."""

    model: EventClassifier | UserClassifier
    hypotheses: dict[str, Hypothesis]

    def at(self, score: str) -> Classifier:
        """An ordinary SvB, for one hypothesis."""
        assert isinstance(self.model.view, FourJetView)
        return replace(self.model, view=replace(self.model.view, hypothesis=self.hypotheses[score]))

    def scores(self, names: list[str], events: Events, pool: Pool) -> dict[str, FloatArray]:
        if isinstance(self.model, UserClassifier):
            return {name: expit(self.at(name).logit(events, True, pool)) for name in names}
        logits = logits_under([self.hypotheses[name] for name in names], self.model, events, pool)
        return dict(zip(names, expit(logits, out=logits), strict=True))


def _near(events: Events, masses: EventMasses, hypothesis: Hypothesis, size: int, rng: np.random.Generator) -> Events:
    """About so many of the events, with a total weight of 1, that stress those near the hypothesis.

    Both classes get the same function of the event as a factor, so their ratio changes only by a constant. The network
    then spends its time on the background under each peak, however small a share of the whole that is.
    """
    off = masses.mismatch(*hypothesis)
    stress = _FAR + np.exp(-0.5 * ((off.scaled / _NEAR_MASS) ** 2 + (off.second / _NEAR_SECOND_MASS) ** 2))
    chance = np.minimum(stress * size / stress.sum(), 1) if len(events) > size else np.ones(len(events))
    rows = np.flatnonzero(rng.random(len(events)) < chance)
    chosen = events[rows].times((stress / chance)[rows])
    own = {MASS: np.full(len(rows), hypothesis.mass), SECOND_MASS: np.full(len(rows), hypothesis.second_mass)}
    return replace(chosen, values=chosen.values | own).times(1 / chosen.total)


def shared_classes(background: Events, signals: list[tuple[Hypothesis, Events]], seed: int) -> Classes:
    """Every hypothesis has the same weight in both classes, so that the masses alone tell nothing."""
    rng, size = np.random.default_rng([seed, _STREAM]), min(_EACH, _IN_ALL // len(signals))
    masses = EventMasses.of(background.jets)
    low = [_near(background, masses, hypothesis, size, rng) for hypothesis, _ in signals]
    high = [_near(events, EventMasses.of(events.jets), hypothesis, size, rng) for hypothesis, events in signals]
    return Classes.of(low, high)
