"""The transfer factor that each method would give a three-tag event that the data do not hold."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from hh4b_coffea.analysis.models.ingredients import NeighbourSearch, find_neighbours
from hh4b_coffea.analysis.models.runner import MethodRunner, SolvedMethods
from hh4b_coffea.arrays import FloatArray
from hh4b_coffea.background.estimators.extrapolation import Extrapolation, Prediction
from hh4b_coffea.background.estimators.methods import METHODS, Needs
from hh4b_coffea.background.events import Events
from hh4b_coffea.work.stages import digest

_MOST_SEARCHED = 20_000


@dataclass(frozen=True)
class TransferFactors:
    """FvT has a function of the event, its odds. Transport has only weights for the data's own events. So it gives a
    new event a smooth factor f, times what it has added to that factor for the event's neighbour:

        t(x) = f(x) × v_j / (w_j f_j),    for the three-tag event j of the SR that is nearest to x

    ``predictions`` holds each method's weights v.
    """

    runner: MethodRunner
    problem: Extrapolation
    solved: SolvedMethods
    predictions: dict[str, Prediction]
    _found: dict[str, dict[str, FloatArray]] = field(default_factory=dict)

    def smooth(self, events: Events) -> FloatArray:
        """f: the reweighting that precedes the transport; or else FvT's odds; or else the CR's 4b/3b ratio."""
        if classifier := self.solved.coarse_classifier or self.solved.classifier:
            return np.exp(classifier.logit(events, False, self.runner.pool))
        four_tag, three_tag = (
            np.bincount(one.year, one.weight) for one in (self.problem.four_tag, self.problem.control)
        )
        return (four_tag / three_tag)[events.year]

    def _transported(self, events: Events, methods: list[str]) -> dict[str, FloatArray]:
        target, found = self.problem.target, self.solved.ingredients
        odds = found.coarse_odds or found.odds
        smooth_weight = target.weight * (odds.target if odds else self.smooth(target))
        search = NeighbourSearch(self.runner.settings.transport.radius, 1, whole=True)
        smooth = self.smooth(events)
        factors = {method: smooth.copy() for method in methods}
        for year in np.unique(events.year):
            own, searched = events.year == year, np.flatnonzero(target.year == year)[:_MOST_SEARCHED]
            neighbours = find_neighbours(events.jets[own], target.jets[searched], search, self.runner.pool)
            nearest = searched[neighbours.row[:, 0]]
            for method, factor in factors.items():
                factor[own] *= self.predictions[method].target[nearest] / smooth_weight[nearest]
        return factors

    def __call__(self, events: Events, stage: str) -> dict[str, FloatArray]:
        """By method, for events of the SR. ``stage`` names those events, whose factors are then kept."""

        def factors() -> dict[str, FloatArray]:
            transported = [method for method in methods if Needs.COUPLING in METHODS[method].needs]
            found = self._transported(events, transported) if transported else {}
            for method in (one for one in methods if one not in found):
                assert self.solved.classifier
                found[method] = np.exp(self.solved.classifier.logit(events, False, self.runner.pool))
            return found

        methods = self.runner.settings.methods
        if not len(events):
            return dict.fromkeys(methods, np.zeros(0))
        if stage not in self._found:
            inputs = self._problem_digest, events.jets, events.others, events.year
            self._found[stage] = self.runner.stages.run(f"transfer/{stage}", inputs, factors)
        return self._found[stage]

    @cached_property
    def _problem_digest(self) -> str:
        return digest(self.runner.settings, self.problem)
