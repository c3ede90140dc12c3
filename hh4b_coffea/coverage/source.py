"""What pseudo-experiments are drawn from, and how large they can be."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from hh4b_coffea.analysis.subtraction.plane import MassPlane, SubtractedData
from hh4b_coffea.analysis.subtraction.skims import within
from hh4b_coffea.arrays import FloatArray
from hh4b_coffea.background.events import Events
from hh4b_coffea.background.networks.classes import Classes
from hh4b_coffea.background.networks.learning import calibrated, learn
from hh4b_coffea.background.networks.recipe import Recipe
from hh4b_coffea.config.schema import Config
from hh4b_coffea.coverage.ratios import Distortion
from hh4b_coffea.errors import UserError
from hh4b_coffea.selection.regions import MassRegions
from hh4b_coffea.selection.sample import Sample, Varied
from hh4b_coffea.stats.weighted import weighted_quantiles
from hh4b_coffea.work.resources import Resources

LARGEST_SIZE, USUAL_IN_SR = 0.5, 20_000
# The share of the four-tag events that the three-tag ones must have room for.
_ROOM_FOR = 0.995
# A pool need hold no more than so many experiments' events.
_POOL_OVER_EXPERIMENT = 5


@dataclass(frozen=True)
class EventSource:
    """For experiments of ``size`` times the real data.

    The ``pool`` is real three-tag events. Each has this ``chance`` to be a three-tag multijet event of an experiment,
    and its weight times the ``ratio`` as much to be a four-tag one. ``simulation`` is by category, in the whole plane.
    """

    config: Config
    size: float
    pool: Sample
    chance: FloatArray
    ratio: FloatArray
    simulation: dict[str, Sample]

    @property
    def has_three_tag_signal(self) -> bool:
        category = self.config.roles[self.config.main_signal].category(3)
        return category is not None and bool(self.simulation[category].in_sr.any())

    def four_tag_chance(self, distortion: Distortion) -> FloatArray:
        """As it would be if an event could serve twice."""
        learnt = self.chance * self.pool.weight * self.ratio
        distorted, in_sr = learnt * distortion.factor(self.pool, self.config.selection), self.pool.in_sr
        return distorted * (learnt[in_sr].sum() / distorted[in_sr].sum())

    def largest_size(self, distortions: Sequence[Distortion]) -> float:
        """An event has three tags or four, so its two chances must add up to no more than 1."""

        def needed() -> Iterator[float]:
            for four in map(self.four_tag_chance, distortions):
                yield float(weighted_quantiles(self.chance + four, four, _ROOM_FOR))

        return min(self.size / max(needed()), LARGEST_SIZE)

    def at(self, size: float) -> "EventSource":
        """A pool that is much larger than an experiment is thinned, to save memory."""
        kept = min(1.0, _POOL_OVER_EXPERIMENT * size)
        rows = np.random.default_rng(self.config.seed).random(len(self.chance)) < kept
        chance = self.chance[rows] * (size / self.size / kept)
        return replace(self, size=size, pool=self.pool.take(rows), chance=chance, ratio=self.ratio[rows])


def _learnt_ratio(plane: MassPlane, pool: Sample, recipe: Recipe, resources: Resources) -> FloatArray:
    """From all the multijet events outside the SR, but for the ZZ and ZH peaks. It sees the user's variables too."""
    peaks = MassRegions.of(plane.selection).peaks

    def learnt_from(sample: SubtractedData) -> Events:
        data = sample.data
        on_a_peak = peaks.holds(data.values["m_lead"], data.values["m_subl"]) & ~data.in_cr
        return sample.multijet.events(sample.usable & ~data.in_sr & ~on_a_peak, recipe.variables)

    three, four = learnt_from(plane.three_tag), learnt_from(plane.four_tag)
    scored = pool.events(variables=recipe.variables)

    def ratio() -> FloatArray:
        classes = Classes.of([three], [four])
        return np.exp(calibrated(learn(classes, recipe, resources.pool), classes).logit(scored, False, resources.pool))

    with resources.stages.reporter.stage("known ratio"):
        return resources.stages.run("known_ratio", (three, four, scored, recipe), ratio)


def _positive(sample: Sample, plane: MassPlane) -> Sample:
    """A simulated sample in the whole plane, as events that data could hold: none has a negative weight.

    The others are made lighter, to keep each year's yield. The sample ends where the data that it will join do.
    """
    years = len(plane.year_names)
    signed, positive = (np.bincount(sample.year, one, years) for one in (sample.weight, np.maximum(sample.weight, 0)))
    lighter = np.divide(np.maximum(signed, 0), positive, out=np.zeros(years), where=positive > 0)

    def kept(one: Sample, weight: FloatArray) -> Sample:
        rows = (weight > 0) & within(one, plane.selection, plane.reach)
        return replace(one, weight=one.weight * lighter[one.year]).take(rows)

    def varied(one: Sample) -> Sample:
        return kept(one, sample.weight if one.has_events_of(sample) else one.weight)

    whole = sample.in_the_plane
    return replace(kept(whole, whole.weight), varied={k: Varied(*map(varied, v)) for k, v in sample.varied.items()})


def event_source(
    samples: dict[str, Sample], plane: MassPlane, config: Config, recipe: Recipe, resources: Resources
) -> EventSource:
    """At the size of the real data, which no experiment can have. ``config`` is that of the experiments."""
    three_tag = plane.three_tag
    pool = three_tag.data.take(three_tag.usable)
    categories = [category for role in config.roles.values() if role.is_process for category in role.categories]
    simulation = {category: _positive(samples[category], plane) for category in categories}
    ratio = _learnt_ratio(plane, pool, recipe, resources)
    return EventSource(config, 1.0, pool, three_tag.purity[three_tag.usable], ratio, simulation)


def chosen_size(source: EventSource, distortions: Sequence[Distortion], asked: float | None) -> float:
    largest = source.largest_size(distortions)
    if asked is None:
        return min(largest, USUAL_IN_SR / np.count_nonzero(source.pool.in_sr))
    if asked > largest:
        raise UserError(
            f"--size is {asked:g}, but no event may serve twice, so these data allow at most "
            f"{np.floor(1000 * largest) / 1000:g}"
        )
    return asked
