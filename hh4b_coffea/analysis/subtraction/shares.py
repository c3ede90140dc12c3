"""Taking simulated backgrounds out of the data, so that every event keeps a positive weight."""

from itertools import product
from typing import NamedTuple

import numpy as np

from hh4b_coffea.arrays import FloatArray
from hh4b_coffea.background.events import Events
from hh4b_coffea.background.networks.classes import Classes
from hh4b_coffea.background.networks.classifier import Classifier
from hh4b_coffea.background.networks.learning import learn
from hh4b_coffea.background.networks.recipe import Recipe
from hh4b_coffea.config.years import titled
from hh4b_coffea.errors import UserError
from hh4b_coffea.selection.regions import NO_REGION, REGIONS
from hh4b_coffea.selection.sample import Sample
from hh4b_coffea.work.resources import Resources
from hh4b_coffea.work.tasks import Pool

_FEWEST_TO_LEARN_FROM, _LARGEST_SHARE = 100, 0.98
_PLACES = REGIONS | {"sideband": NO_REGION}


class BackgroundOdds(NamedTuple):
    """At each event of the data, a background's density over the data's, up to a constant.

    Without a ``classifier`` they are all 1, and the background is taken out evenly.
    """

    values: FloatArray
    classifier: Classifier | None = None


class Subtraction(NamedTuple):
    """One background's probability in the SR, as a function of the event: its odds times each year's ``scale``."""

    classifier: Classifier | None
    scale: FloatArray

    @classmethod
    def of(cls, data: Sample, odds: BackgroundOdds, share: FloatArray, years: int) -> "Subtraction":
        ratio = share / odds.values  # The same for all of a year's SR, but lower where the share is capped.
        return cls(
            odds.classifier, np.array([ratio[data.in_sr & (data.year == k)].max(initial=0) for k in range(years)])
        )

    def share(self, events: Events, pool: Pool) -> FloatArray:
        odds = np.exp(self.classifier.logit(events, True, pool)) if self.classifier else 1.0
        return np.minimum(odds * self.scale[events.year], _LARGEST_SHARE)


def background_odds(
    data: Sample, background: Sample, recipe: Recipe | None, stage: str, resources: Resources
) -> BackgroundOdds:
    fewest = min(len(data.weight), len(background.weight))
    if recipe is None or fewest < _FEWEST_TO_LEARN_FROM or background.weight.sum() <= 0:
        return BackgroundOdds(np.ones(len(data.weight)))
    low = data.events(variables=recipe.variables)
    high = background.events(variables=recipe.variables)
    pool = resources.pool

    def odds() -> BackgroundOdds:
        classifier = learn(Classes.of([low], [high]), recipe, pool).classifier
        return BackgroundOdds(np.exp(classifier.logit(low, True, pool)), classifier)

    return resources.stages.run(stage, (low, high, recipe), odds)


def _yield_in(sample: Sample, year: int, code: int) -> float:
    return float(sample.weight[(sample.year == year) & (sample.region == code)].sum())


def require_room(data: Sample, backgrounds: dict[str, Sample], tags: str, year_names: list[str]) -> None:
    """The data must be mostly multijet events. The message blames the largest background."""
    for (year, year_name), (region, code) in product(enumerate(year_names), REGIONS.items()):
        seen = _yield_in(data, year, code)
        yields = {name: _yield_in(one, year, code) for name, one in backgrounds.items()}
        if seen > 0 and sum(yields.values()) > 0.9 * seen:
            largest = max(yields, key=yields.__getitem__)
            raise UserError(
                f"{titled(largest, year_name)} has a {tags} yield of {yields[largest]:.4g} in the {region}, where the "
                f"data have {seen:.4g}. Check its cross_section, in fb, and the luminosity"
            )


def background_share(data: Sample, background: Sample, odds: FloatArray, taken: FloatArray) -> FloatArray:
    """Each event's probability of being this background: its odds, scaled in each year and region to the simulated
    yield. ``taken`` is the probability that other backgrounds already have.
    """
    share = np.zeros(len(odds))
    for year, code in product(np.unique(background.year), _PLACES.values()):
        own = (data.year == year) & (data.region == code)
        weight, expected = data.weight[own], _yield_in(background, year, code)
        part, room = odds[own], _LARGEST_SHARE - taken[own]
        if expected > 0 and weight @ room > 0:
            for _ in range(20):  # The cap on the share takes a little away each time.
                part = np.minimum(part * (expected / (weight @ part)), room)
            share[own] = part
    return share
