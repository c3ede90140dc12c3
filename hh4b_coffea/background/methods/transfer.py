"""The transfer factor that each method would give a further three-tag event of the target region.

FvT has a function of the event, its odds. Transport has weights v only for the events that it has coupled. So it gives
a new event x a smooth factor f, times what it has added to that factor for the event's neighbour:

    t(x) = f(x) × v_j / (w_j f_j),    for the target event j that is nearest to x, whose own weight is w_j

A user's method is treated likewise, with a network that has learnt its weights as f.
"""

from collections.abc import Callable, Collection
from dataclasses import dataclass, field, replace
from functools import cache, cached_property

import numpy as np

from hh4b_coffea.arrays import FloatArray, IntArray
from hh4b_coffea.background.events import Events
from hh4b_coffea.background.methods.catalogue import BENCHMARK, Needs, needing
from hh4b_coffea.background.methods.training import TrainedMethods
from hh4b_coffea.background.networks.classes import Classes
from hh4b_coffea.background.networks.classifier import Classifier
from hh4b_coffea.background.networks.learning import learn
from hh4b_coffea.background.transport.metric import best_partners
from hh4b_coffea.work.keys import digest
from hh4b_coffea.work.resources import Resources

_MOST_SEARCHED = 20_000  # Of each year's target events.


@dataclass(frozen=True)
class TransferFactors:
    """The transfer factors of some ``trained`` methods, for any further events.

    The network that imitates a user's method sees every value but the ``derived`` ones, which follow from the jets.
    """

    trained: TrainedMethods
    resources: Resources
    derived: Collection[str] = ()
    _by_label: dict[str, dict[str, FloatArray]] = field(default_factory=dict)

    def only(self, method: str) -> "TransferFactors":
        """The same for one method alone."""
        return TransferFactors(self.trained.only(method), self.resources, self.derived)

    def of(self, events: Events, label: str) -> dict[str, FloatArray]:
        """Each method's factors for these events, which need all the target's values.

        They are kept under the ``label``, so no other events may be given the same one.
        """
        settings = self.trained.settings
        if not len(events):
            return dict.fromkeys(settings.all_methods, np.zeros(0))
        if label not in self._by_label:
            nearest = cache(lambda: self._nearest(events))
            stage = f"transfer/{'-'.join([BENCHMARK, *settings.methods])}/{label}"
            inputs = self._trained_digest, events.seen_by_networks(settings.variables)
            ours = self.resources.stages.run(stage, inputs, lambda: self._of_our_methods(events, nearest))
            users = {name: self._of_user_method(name, events, nearest, label) for name in settings.user_methods}
            self._by_label[label] = ours | users
        return self._by_label[label]

    def smooth(self, events: Events) -> FloatArray:
        """f: the reweighting that precedes the transport; or else FvT's odds; or else the control region's ratio."""
        if classifier := self.trained.reweighting or self.trained.fvt:
            return np.exp(self._logit(classifier, events))
        four_tag = self.trained.extrapolation.four_tag
        control = self.trained.extrapolation.control
        ratio_by_year = np.bincount(four_tag.year, four_tag.weight) / np.bincount(control.year, control.weight)
        return ratio_by_year[events.year]

    def _logit(self, classifier: Classifier, events: Events) -> FloatArray:
        return classifier.logit(events, trained=False, pool=self.resources.pool)

    @cached_property
    def _trained_digest(self) -> str:
        """It stands for our trained methods in a stage's key."""
        return digest(self.trained.settings.without_user_methods(), self.trained.seen)

    def _nearest(self, events: Events) -> IntArray:
        """j: for each event, the row of the nearest target event of its year."""
        target = self.trained.extrapolation.target
        metric = self.trained.settings.transport_metric
        nearest = np.empty(len(events), np.int64)
        for year in np.unique(events.year):
            searched = np.flatnonzero(target.year == year)[:_MOST_SEARCHED]
            x = metric.points(events.of_year(year))
            y = metric.points(target[searched])
            partners = best_partners(x, y, metric, 1, self.resources.pool)
            nearest[events.year == year] = searched[partners.column[:, 0]]
        return nearest

    def _of_our_methods(self, events: Events, nearest: Callable[[], IntArray]) -> dict[str, FloatArray]:
        trained = self.trained
        factors: dict[str, FloatArray] = {}
        if transported := needing(Needs.COUPLING, trained.settings.methods):
            target = trained.extrapolation.target
            odds = trained.learnt.coarse_odds or trained.learnt.odds
            smooth_weight = target.weight * (odds.target if odds else self.smooth(target))
            smooth = self.smooth(events)
            for method in transported:
                factors[method] = smooth * (trained.predictions[method].target / smooth_weight)[nearest()]
        for method in trained.settings.methods:
            if method not in transported:
                assert trained.fvt
                factors[method] = np.exp(self._logit(trained.fvt, events))
        return factors

    @cached_property
    def imitations(self) -> dict[str, Classifier]:
        """For each of the user's methods, a network whose odds are the method's weights over the target's own."""
        settings = self.trained.settings
        target = self.trained.extrapolation.target
        variables = tuple(name for name in target.values if name not in self.derived)
        recipe = replace(settings.imitation, variables=variables)

        def imitation(method: str) -> Classifier:
            classes = Classes.of([target], [replace(target, weight=self.trained.predictions[method].target)])
            return self.resources.stages.run(
                f"methods/{method}/imitation",
                (classes, recipe),
                lambda: learn(classes, recipe, self.resources.pool).classifier,
            )

        return {method: imitation(method) for method in settings.user_methods}

    def _of_user_method(self, method: str, events: Events, nearest: Callable[[], IntArray], label: str) -> FloatArray:
        imitation = self.imitations[method]
        weight = self.trained.predictions[method].target

        def factors() -> FloatArray:
            neighbours = self.trained.extrapolation.target[nearest()]
            change = np.exp(self._logit(imitation, events) - self._logit(imitation, neighbours))
            return change * weight[nearest()] / neighbours.weight

        inputs = self._trained_digest, imitation, weight, events.seen_by_networks(imitation.variables)
        return self.resources.stages.run(f"methods/{method}/transfer/{label}", inputs, factors)
