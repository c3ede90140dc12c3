"""A simulated background's share of each event in the data: the probability that the event is of that process.

A classifier gives the shape of that probability, and the simulated yield in each year and region gives its size.
"""

from itertools import product
from typing import NamedTuple

import numpy as np

from hh4b_coffea.arrays import FloatArray
from hh4b_coffea.background.model.subtraction import LARGEST_SHARE, Subtraction
from hh4b_coffea.background.networks.classes import Classes
from hh4b_coffea.background.networks.classifier import Classifier
from hh4b_coffea.background.networks.learning import learn
from hh4b_coffea.background.networks.recipe import Recipe
from hh4b_coffea.config.years import titled
from hh4b_coffea.errors import UserError
from hh4b_coffea.selection.regions import NO_REGION, REGIONS
from hh4b_coffea.selection.sample import Sample
from hh4b_coffea.work.resources import Resources

_FEWEST_TO_LEARN_FROM = 100
_LARGEST_YIELD = 0.9  # Of a region's data. More than that is taken for a mistake in the config.
_RESCALINGS = 20
_PLACES = REGIONS | {"sideband": NO_REGION}


class BackgroundOdds(NamedTuple):
    """At each event of the data, a background's density over the data's, up to a constant.

    Without a ``classifier`` they are all 1, and the background is taken out evenly.
    """

    values: FloatArray
    classifier: Classifier | None = None


def subtraction_in(region: int, data: Sample, odds: BackgroundOdds, share: FloatArray, years: int) -> Subtraction:
    """The function of the event that gives the data's events in a ``region`` this ``share``."""
    ratio = share / odds.values  # The same for all of a year's events there, but lower where the share is capped.
    scale = [ratio[(data.region == region) & (data.year == year)].max(initial=0) for year in range(years)]
    return Subtraction(odds.classifier, np.array(scale))


def background_odds(
    data: Sample, background: Sample, recipe: Recipe | None, stage: str, resources: Resources
) -> BackgroundOdds:
    """Train a classifier to tell the background from the data, if there is a ``recipe`` and there are the events."""
    fewest = min(len(data.weight), len(background.weight))
    if recipe is None or fewest < _FEWEST_TO_LEARN_FROM or background.weight.sum() <= 0:
        return BackgroundOdds(np.ones(len(data.weight)))
    data_events = data.events(variables=recipe.variables)
    background_events = background.events(variables=recipe.variables)

    def train() -> BackgroundOdds:
        classifier = learn(Classes.of([data_events], [background_events]), recipe, resources.pool).classifier
        return BackgroundOdds(np.exp(classifier.logit(data_events, True, resources.pool)), classifier)

    return resources.stages.run(stage, (data_events, background_events, recipe), train)


def yield_in(sample: Sample, year: int, code: int) -> float:
    """A sample's yield in one year, in the region of this ``code``."""
    return float(sample.weight[(sample.year == year) & (sample.region == code)].sum())


def require_room(data: Sample, backgrounds: dict[str, Sample], tags: str, year_names: list[str]) -> None:
    """Raise ``UserError`` if the backgrounds leave next to no multijet events. The message blames the largest."""
    for year, year_name in enumerate(year_names):
        for region, code in REGIONS.items():
            data_yield = yield_in(data, year, code)
            yields = {name: yield_in(background, year, code) for name, background in backgrounds.items()}
            if data_yield > 0 and sum(yields.values()) > _LARGEST_YIELD * data_yield:
                largest = max(yields, key=lambda name: yields[name])
                raise UserError(
                    f"{titled(largest, year_name)} has a {tags} yield of {yields[largest]:.4g} in the {region}, where "
                    f"the data have {data_yield:.4g}. Check its cross_section, in fb, and the luminosity"
                )


def _scaled_to(wanted_yield: float, odds: FloatArray, weight: FloatArray, room: FloatArray) -> FloatArray:
    """Shares in proportion to the ``odds`` that take this yield out of the events, but none above its ``room``."""
    share = odds
    for _ in range(_RESCALINGS):  # The cap takes a little away each time.
        share = np.minimum(share * (wanted_yield / (weight @ share)), room)
    return share


def background_share(data: Sample, background: Sample, odds: FloatArray, taken: FloatArray) -> FloatArray:
    """Each event's probability of being this background.

    That is its odds, scaled in each year and region to the simulated yield. ``taken`` is the probability that other
    backgrounds already have.
    """
    share = np.zeros(len(odds))
    for year, code in product(np.unique(background.year), _PLACES.values()):
        rows = (data.year == year) & (data.region == code)
        weight = data.weight[rows]
        room = LARGEST_SHARE - taken[rows]
        simulated_yield = yield_in(background, year, code)
        if simulated_yield > 0 and weight @ room > 0:
            share[rows] = _scaled_to(simulated_yield, odds[rows], weight, room)
    return share
