"""All that decides the methods' weights, beside the events. ``background/options.py`` makes it from a user's keys."""

import math
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from hh4b_coffea.background.methods.catalogue import Needs, Sharing, needing
from hh4b_coffea.background.methods.odds import OddsRecipe
from hh4b_coffea.background.methods.user_methods import UserMethod
from hh4b_coffea.background.networks.recipe import Recipe
from hh4b_coffea.background.spaces import EventSpace
from hh4b_coffea.background.transport.metric import Metric


class PartSizes(NamedTuple):
    """How a large sample is worked in parts, unless a number of batches is given.

    Attributes:
        coupled_whole: The most events a side that are coupled in one batch.
        batch: The events a side in each batch, beyond that.
        searched: The most control events among which neighbours are sought.
    """

    coupled_whole: int
    batch: int
    searched: int


USUAL_SIZES = PartSizes(coupled_whole=50_000, batch=12_000, searched=50_000)


@dataclass(frozen=True)
class MethodSettings:
    """Which methods run, and how.

    Attributes:
        methods: Those of ours. The benchmark always runs too.
        seed: Of the bootstrap replicas, and for the user's methods.
        fvt: The FvT classifier.
        reweighting: The classifier that reweights the three-tag events before they are coupled, if any.
        imitation: The classifier that learns a user's method's weights as a function of the event.
        transport_metric: The distance of the coupling.
        batches: Of the coupling. None leaves their number to the ``sizes``.
        knn_metric: The distance by which OT-kNN finds neighbours.
        sharing: How OT-kNN shares a four-tag event among them.
        space: The kind of events that all those are for.
        sizes: See ``PartSizes``.
        user_methods: By name.
    """

    methods: tuple[str, ...]
    seed: int
    fvt: OddsRecipe
    reweighting: OddsRecipe | None
    imitation: Recipe
    transport_metric: Metric
    batches: int | None
    knn_metric: Metric
    sharing: Sharing
    space: EventSpace
    sizes: PartSizes = field(default_factory=lambda: USUAL_SIZES)
    user_methods: dict[str, UserMethod] = field(default_factory=dict)

    @property
    def all_methods(self) -> list[str]:
        """Ours, and then the user's. The benchmark is not among them."""
        return [*self.methods, *self.user_methods]

    @property
    def uses_classifier(self) -> bool:
        return bool(needing(Needs.CLASSIFIER, self.methods))

    @property
    def uses_transport(self) -> bool:
        return bool(needing(Needs.COUPLING, self.methods))

    @property
    def uses_neighbours(self) -> bool:
        return bool(needing(Needs.NEIGHBOURS, self.methods))

    @property
    def used_reweighting(self) -> OddsRecipe | None:
        """The ``reweighting``, if some method couples events."""
        return self.reweighting if self.uses_transport else None

    @property
    def variables(self) -> list[str]:
        """Those of the events' ``values`` that our methods' networks see."""
        recipes = [self.fvt, self.reweighting] if self.reweighting else [self.fvt]
        return list(dict.fromkeys(name for odds in recipes for name in odds.recipe.variables))

    def without_user_methods(self) -> "MethodSettings":
        """The settings as our methods' stages know them, so that editing a user's method redoes none of those."""
        return replace(self, user_methods={})

    def only(self, method: str) -> "MethodSettings":
        """The same with one of its methods alone."""
        ours = tuple(name for name in self.methods if name == method)
        users = {name: function for name, function in self.user_methods.items() if name == method}
        return replace(self, methods=ours, user_methods=users)

    def batches_for(self, control: int, target: int) -> int:
        """In how many batches so many events are coupled."""
        if self.batches:
            return self.batches
        larger = max(control, target)
        if larger <= self.sizes.coupled_whole:
            return 1
        return min(math.ceil(larger / self.sizes.batch), control, target)

    def most_searched(self, control: int) -> int | None:
        """Among how many of these control events an event seeks its neighbours. None means all."""
        return None if self.batches or control <= self.sizes.searched else self.sizes.searched
