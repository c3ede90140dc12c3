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

# How many events of each class a hypothesis learns from, and all the hypotheses together.
_EVENTS_FOR_EACH = 15_000
_EVENTS_IN_ALL = 150_000
# How far, in the logarithm of each mass, an event counts as near a hypothesis.
_NEAR_MASS = 0.2
_NEAR_SECOND_MASS = 0.35
_FAR_EMPHASIS = 0.05  # That of an event far from the hypothesis. One on its peak has 1 more.
_STREAM = 3000


@dataclass(frozen=True)
class SharedSvb:
    """A trained classifier, and the ``hypotheses`` that it has learnt, by the name of their score."""

    model: EventClassifier | UserClassifier
    hypotheses: dict[str, Hypothesis]

    def at(self, score: str) -> Classifier:
        """An ordinary SvB, for one hypothesis."""
        assert isinstance(self.model.view, FourJetView)
        return replace(self.model, view=replace(self.model.view, hypothesis=self.hypotheses[score]))

    def scores(self, names: list[str], events: Events, pool: Pool) -> dict[str, FloatArray]:
        """The events' scores of these ``names``, each from 0 to 1."""
        if isinstance(self.model, UserClassifier):
            return {name: expit(self.at(name).logit(events, True, pool)) for name in names}
        logits = logits_under([self.hypotheses[name] for name in names], self.model, events, pool)
        return dict(zip(names, expit(logits, out=logits), strict=True))


def _drawn_near(
    hypothesis: Hypothesis, events: Events, masses: EventMasses, size: int, rng: np.random.Generator
) -> Events:
    """About ``size`` of the events, mostly those near the hypothesis. They carry its masses, and weigh 1 in all.

    Both classes get the same function of the event as a factor, so their ratio changes only by a constant. The network
    then spends its time on the background under each peak, however small a share of the whole that is.
    """
    mismatch = masses.mismatch(*hypothesis)
    squared_distance = (mismatch.scaled / _NEAR_MASS) ** 2 + (mismatch.second / _NEAR_SECOND_MASS) ** 2
    emphasis = _FAR_EMPHASIS + np.exp(-0.5 * squared_distance)
    chance = np.minimum(emphasis * size / emphasis.sum(), 1) if len(events) > size else np.ones(len(events))
    rows = np.flatnonzero(rng.random(len(events)) < chance)
    drawn = events[rows].times((emphasis / chance)[rows])
    told = {MASS: np.full(len(rows), hypothesis.mass), SECOND_MASS: np.full(len(rows), hypothesis.second_mass)}
    return replace(drawn, values=drawn.values | told).times(1 / drawn.total)


def shared_classes(background: Events, signals: list[tuple[Hypothesis, Events]], seed: int) -> Classes:
    """The events that the shared SvB learns from.

    Every hypothesis has the same weight in both classes, so that the masses alone tell nothing.
    """
    rng = np.random.default_rng([seed, _STREAM])
    size = min(_EVENTS_FOR_EACH, _EVENTS_IN_ALL // len(signals))
    background_masses = EventMasses.of(background.jets)
    background_parts = [_drawn_near(hypothesis, background, background_masses, size, rng) for hypothesis, _ in signals]
    signal_parts = [
        _drawn_near(hypothesis, signal, EventMasses.of(signal.jets), size, rng) for hypothesis, signal in signals
    ]
    return Classes.of(background_parts, signal_parts)
