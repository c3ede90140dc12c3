"""The three kinds of events, and for each what the networks see and which distance compares them.

Those are four jets, another number of jets, and plain values. The last two are seen by their ranks among the three-tag
events. That includes the target's, so that no gap is left where the SR lies.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from hh4b_coffea.background.events import Events
from hh4b_coffea.background.networks.four_jets.view import Detail, FourJets
from hh4b_coffea.background.networks.ranked.jet_quantities import OF_OTHERS, OF_PAIRS, jet_quantities
from hh4b_coffea.background.networks.ranked.view import Ranks
from hh4b_coffea.background.networks.recipe import Recipe, Training
from hh4b_coffea.background.ranks import NormalScore
from hh4b_coffea.background.transport.energy_movers import EnergyMovers
from hh4b_coffea.background.transport.metric import Metric
from hh4b_coffea.background.transport.rank_distance import RankDistance

_MOST_RANKED = 100_000  # Events, whose jets' quantities are ranked.
_UNITS_FOR_A_WIDTH = 4  # A network with no dijets has only the event's level, which is so many times as wide.


class EventSpace(Protocol):
    """One kind of events, as the methods see them. It must be a dataclass."""

    def recipe(
        self, detail: Detail, training: Training, seed: int, stream: int, variables: Sequence[str] = ()
    ) -> Recipe:
        """How to train a network that sees these events in this ``detail``, and these further ``variables``."""

    def metric(self, radius: float) -> Metric:
        """The distance between the events. Only that between jets has a ``radius``."""

    def beside_the_masses(self, metric: Metric) -> Metric:
        """That distance, without any variable in which the SR differs from the CR by its very definition."""


@dataclass(frozen=True)
class FourJetSpace:
    """Events with four candidate jets. ``EventSpace`` explains its methods."""

    def recipe(
        self, detail: Detail, training: Training, seed: int, stream: int, variables: Sequence[str] = ()
    ) -> Recipe:
        return Recipe(FourJets(detail), training, seed, stream, tuple(variables))

    def metric(self, radius: float) -> Metric:
        return EnergyMovers(radius)

    def beside_the_masses(self, metric: Metric) -> Metric:
        return metric


FOUR_JETS = FourJetSpace()


def _in_one_level(training: Training) -> Training:
    return replace(training, event_width=_UNITS_FOR_A_WIDTH * training.width)


@dataclass(frozen=True)
class JetSpace:
    """Events with any other number of jets, whose quantities have these ``scores``."""

    scores: tuple[NormalScore, ...]

    @classmethod
    def of(cls, ranked: Events, sees_other_jets: bool) -> "JetSpace":
        """By the ranks among these events."""
        quantities = jet_quantities(ranked[:: 1 + len(ranked) // _MOST_RANKED])
        seen = [name for name in quantities if sees_other_jets or not name.startswith(OF_OTHERS)]
        return cls(tuple(NormalScore.of(name, quantities[name]) for name in seen))

    def recipe(
        self, detail: Detail, training: Training, seed: int, stream: int, variables: Sequence[str] = ()
    ) -> Recipe:
        scores = tuple(score for score in self.scores if detail != "coarse" or not score.name.startswith(OF_PAIRS))
        return Recipe(Ranks(of_jets=scores), _in_one_level(training), seed, stream, tuple(variables))

    def metric(self, radius: float) -> Metric:
        return EnergyMovers(radius)

    def beside_the_masses(self, metric: Metric) -> Metric:
        return metric


@dataclass(frozen=True)
class ValueSpace:
    """Events that are plain values with these ``scores``. The regions lie in the space of any ``masses`` among them."""

    scores: tuple[NormalScore, ...]
    masses: tuple[str, ...] = ()

    @classmethod
    def of(cls, parts: Sequence[Events], names: Sequence[str], masses: Sequence[str] = ()) -> "ValueSpace":
        """By the ranks of the values of these ``names``, among all the ``parts`` together."""
        scores = [NormalScore.of(name, np.concatenate([part.values[name] for part in parts])) for name in names]
        has_other_values = len(names) > len(masses)
        return cls(tuple(scores), tuple(masses) if has_other_values else ())

    def recipe(
        self, detail: Detail, training: Training, seed: int, stream: int, variables: Sequence[str] = ()
    ) -> Recipe:
        ranks = Ranks(known=self.scores, unseen=self.masses if detail == "coarse" else ())
        names = dict.fromkeys([*(score.name for score in self.scores), *variables])
        # No value is known to say how hard an event is, so the tail is that of the logit.
        training = replace(_in_one_level(training), corrects_tail=False, bends=training.corrects_tail)
        return Recipe(ranks, training, seed, stream, tuple(names))

    def metric(self, radius: float) -> Metric:
        return RankDistance(self.scores)

    def beside_the_masses(self, metric: Metric) -> Metric:
        return RankDistance(tuple(score for score in self.scores if score.name not in self.masses))
