"""The transfer factor that each method would give a three-tag event that the data do not hold."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cache, cached_property

import numpy as np

from hh4b_coffea.arrays import FloatArray, IntArray
from hh4b_coffea.background.events import Events
from hh4b_coffea.background.methods.catalogue import Needs, needing
from hh4b_coffea.background.methods.extrapolation import Extrapolation, Prediction
from hh4b_coffea.background.methods.ingredients import NeighbourSearch, find_neighbours
from hh4b_coffea.background.methods.runner import MethodRunner, SolvedMethods
from hh4b_coffea.background.networks.learning import AnyClassifier, Classes, learn, variables_of
from hh4b_coffea.config.histograms import VARIABLES
from hh4b_coffea.work.keys import digest

_MOST_SEARCHED = 20_000


@dataclass(frozen=True)
class TransferFactors:
    """FvT has a function of the event, its odds. Transport has only weights for the data's own events. So it gives a
    new event a smooth factor f, times what it has added to that factor for the event's neighbour:

        t(x) = f(x) × v_j / (w_j f_j),    for the three-tag event j of the SR that is nearest to x

    A user's method is treated likewise, with a network that has learnt its weights as f.

    ``predictions`` holds each method's weights v, and ``target`` the data's events with all that any method has seen.
    """

    runner: MethodRunner
    problem: Extrapolation
    solved: SolvedMethods
    predictions: dict[str, Prediction]
    target: Events
    _found: dict[str, dict[str, FloatArray]] = field(default_factory=dict)

    def smooth(self, events: Events) -> FloatArray:
        """f: the reweighting that precedes the transport; or else FvT's odds; or else the CR's 4b/3b ratio."""
        if classifier := self.solved.coarse_classifier or self.solved.classifier:
            return np.exp(classifier.logit(events, False, self.runner.pool))
        four_tag, three_tag = (
            np.bincount(one.year, one.weight) for one in (self.problem.four_tag, self.problem.control)
        )
        return (four_tag / three_tag)[events.year]

    def _nearest(self, events: Events) -> IntArray:
        """For each event, j."""
        target, nearest = self.problem.target, np.empty(len(events), np.int64)
        search = NeighbourSearch(self.runner.settings.transport.radius, 1)
        for year in np.unique(events.year):
            own, searched = events.year == year, np.flatnonzero(target.year == year)[:_MOST_SEARCHED]
            nearest[own] = searched[
                find_neighbours(events.jets[own], target.jets[searched], search, self.runner.pool).row[:, 0]
            ]
        return nearest

    def _ours(self, events: Events, nearest: Callable[[], IntArray]) -> dict[str, FloatArray]:
        methods, target = self.runner.settings.methods, self.problem.target
        found: dict[str, FloatArray] = {}
        if transported := needing(Needs.COUPLING, methods):
            odds = self.solved.ingredients.coarse_odds or self.solved.ingredients.odds
            smooth, smooth_weight = self.smooth(events), target.weight * (odds.target if odds else self.smooth(target))
            found = {name: smooth * (self.predictions[name].target / smooth_weight)[nearest()] for name in transported}
        for method in (one for one in methods if one not in found):
            assert self.solved.classifier
            found[method] = np.exp(self.solved.classifier.logit(events, False, self.runner.pool))
        return found

    @cached_property
    def _imitations(self) -> dict[str, AnyClassifier]:
        """They see every variable of the user's, since the method may have."""
        target, runner = self.target, self.runner
        recipe = replace(
            runner.recipes.imitation, variables=tuple(name for name in target.values if name not in VARIABLES)
        )

        def imitation(name: str) -> AnyClassifier:
            classes = Classes.of([target], [replace(target, weight=self.predictions[name].target)])
            return runner.stages.run(
                f"methods/{name}/imitation", (classes, recipe), lambda: learn(classes, recipe, runner.pool).classifier
            )

        return {name: imitation(name) for name in runner.own.plugins}

    def _own(self, method: str, events: Events, nearest: Callable[[], IntArray], stage: str) -> FloatArray:
        def factor() -> FloatArray:
            neighbours, pool = self.target[nearest()], self.runner.pool
            change = np.exp(model.logit(events, False, pool) - model.logit(neighbours, False, pool))
            return change * weight[nearest()] / neighbours.weight

        model, weight = self._imitations[method], self.predictions[method].target
        inputs = self._problem_digest, model, weight, events.seen_by_networks(variables_of(model))
        return self.runner.stages.run(f"methods/{method}/transfer/{stage}", inputs, factor)

    def __call__(self, events: Events, stage: str) -> dict[str, FloatArray]:
        """By method, for SR events with every value. ``stage`` names those events, whose factors are then kept."""
        runner, nearest = self.runner, cache(lambda: self._nearest(events))
        if not len(events):
            return dict.fromkeys(runner.methods, np.zeros(0))
        if stage not in self._found:
            inputs = self._problem_digest, events.seen_by_networks(runner.settings.network.variables)
            ours = runner.stages.run(f"{runner.prefix}transfer/{stage}", inputs, lambda: self._ours(events, nearest))
            self._found[stage] = ours | {name: self._own(name, events, nearest, stage) for name in runner.own.plugins}
        return self._found[stage]

    @cached_property
    def _problem_digest(self) -> str:
        return digest(self.runner.settings, self.problem)
