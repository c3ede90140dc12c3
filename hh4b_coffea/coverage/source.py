"""What pseudo-experiments are drawn from, and how large they can be."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from hh4b_coffea.analysis.subtraction.plane import MassPlane, SubtractedData
from hh4b_coffea.analysis.subtraction.skims import within_reach
from hh4b_coffea.arrays import FloatArray
from hh4b_coffea.background.events import Events
from hh4b_coffea.background.networks.classes import Classes
from hh4b_coffea.background.networks.learning import calibrated, learn
from hh4b_coffea.background.networks.recipe import Recipe
from hh4b_coffea.config.schema import Config
from hh4b_coffea.coverage.ratios import Distortion
from hh4b_coffea.errors import UserError
from hh4b_coffea.selection.regions import MassRegions
from hh4b_coffea.selection.sample import Sample
from hh4b_coffea.stats.weighted import weighted_quantiles
from hh4b_coffea.work.resources import Resources

LARGEST_SIZE = 0.5  # As a share of the data.
_USUAL_IN_SR = 20_000  # Three-tag events. No experiment has more, unless the user asks.
# The share of the four-tag events that the three-tag ones must have room for.
_ROOM_FOR = 0.995
# A pool need hold no more than so many experiments' events.
_POOL_OVER_EXPERIMENT = 5


@dataclass(frozen=True)
class EventSource:
    """The events that pseudo-experiments are drawn from.

    Attributes:
        config: That of the experiments.
        size: Each experiment's, as a share of the real data.
        pool: Real three-tag events, anywhere in the plane.
        chance: That of each to be a three-tag multijet event of an experiment.
        ratio: The true 4b/3b ratio at each, before any distortion.
        simulation: The simulated samples, by name, anywhere in the plane.
    """

    config: Config
    size: float
    pool: Sample
    chance: FloatArray
    ratio: FloatArray
    simulation: dict[str, Sample]

    @property
    def has_three_tag_signal(self) -> bool:
        """Whether the main signal has three-tag events in the SR, for a model to absorb."""
        category = self.config.roles[self.config.main_signal].category(3)
        return category is not None and bool(self.simulation[category].in_sr.any())

    def four_tag_chance(self, distortion: Distortion) -> FloatArray:
        """Each event's chance to be a four-tag one, as it would be if an event could serve twice."""
        undistorted = self.chance * self.pool.weight * self.ratio
        distorted = undistorted * distortion.factor(self.pool, self.config.selection)
        in_sr = self.pool.in_sr
        return distorted * (undistorted[in_sr].sum() / distorted[in_sr].sum())

    def largest_size(self, distortions: Sequence[Distortion]) -> float:
        """The largest size at which nearly every event's two chances add up to no more than 1.

        They must, since an event has three tags or four.
        """
        total_chances = []
        for distortion in distortions:
            four_tag_chance = self.four_tag_chance(distortion)
            total_chances.append(float(weighted_quantiles(self.chance + four_tag_chance, four_tag_chance, _ROOM_FOR)))
        return min(self.size / max(total_chances), LARGEST_SIZE)

    def at(self, size: float) -> "EventSource":
        """The source of experiments of another size. A pool that is much larger than one is thinned, to save memory."""
        kept_share = min(1.0, _POOL_OVER_EXPERIMENT * size)
        is_kept = np.random.default_rng(self.config.seed).random(len(self.chance)) < kept_share
        chance = self.chance[is_kept] * (size / self.size / kept_share)
        return replace(self, size=size, pool=self.pool.take(is_kept), chance=chance, ratio=self.ratio[is_kept])


def _learnt_ratio(plane: MassPlane, pool: Sample, recipe: Recipe, resources: Resources) -> FloatArray:
    """The 4b/3b ratio at each event of the pool.

    It is learnt from all the multijet events outside the SR, but for the ZZ and ZH peaks, with the user's variables.
    """
    peaks = MassRegions.of(plane.selection).peaks

    def training_events(subtracted: SubtractedData) -> Events:
        data = subtracted.data
        on_a_peak = peaks.holds(*data.masses) & ~data.in_cr
        return subtracted.multijet.events(subtracted.usable & ~data.in_sr & ~on_a_peak, recipe.variables)

    three_tag = training_events(plane.three_tag)
    four_tag = training_events(plane.four_tag)
    pool_events = pool.events(variables=recipe.variables)

    def ratio() -> FloatArray:
        classes = Classes.of([three_tag], [four_tag])
        classifier = calibrated(learn(classes, recipe, resources.pool), classes)
        return np.exp(classifier.logit(pool_events, False, resources.pool))

    with resources.stages.reporter.stage("known ratio"):
        return resources.stages.run("known_ratio", (three_tag, four_tag, pool_events, recipe), ratio)


def _as_data_could_hold(simulated: Sample, plane: MassPlane) -> Sample:
    """A simulated sample in the whole plane, without its events of negative weight.

    The others are made lighter, to keep each year's yield. The sample ends where the data that it will join do.
    """
    years = len(plane.year_names)
    true_yield = np.maximum(np.bincount(simulated.year, simulated.weight, years), 0)
    positive_yield = np.bincount(simulated.year, np.maximum(simulated.weight, 0), years)
    scale = np.divide(true_yield, positive_yield, out=np.zeros(years), where=positive_yield > 0)

    def kept(sample: Sample, deciding_weight: FloatArray) -> Sample:
        rows = (deciding_weight > 0) & within_reach(sample, plane.selection, plane.reach)
        return sample.times(scale[sample.year]).take(rows)

    def kept_of_variation(variation: Sample) -> Sample:
        """One that changes the weights alone must keep the same events as the nominal sample."""
        return kept(variation, simulated.weight if variation.has_events_of(simulated) else variation.weight)

    whole = simulated.in_the_plane
    varied = simulated.map_varied(lambda variation, _: kept_of_variation(variation))
    return replace(kept(whole, whole.weight), varied=varied)


def event_source(
    samples: dict[str, Sample], plane: MassPlane, config: Config, recipe: Recipe, resources: Resources
) -> EventSource:
    """The source at the size of the real data. No experiment can be so large: see ``EventSource.at``.

    ``config`` is that of the experiments, and ``recipe`` that of the network which learns the true ratio.
    """
    three_tag = plane.three_tag
    pool = three_tag.data.take(three_tag.usable)
    processes = [role for role in config.roles.values() if role.is_process]
    simulation = {name: _as_data_could_hold(samples[name], plane) for role in processes for name in role.categories}
    ratio = _learnt_ratio(plane, pool, recipe, resources)
    return EventSource(config, 1.0, pool, three_tag.purity[three_tag.usable], ratio, simulation)


def chosen_size(source: EventSource, distortions: Sequence[Distortion], asked: float | None) -> float:
    """The experiments' size: the one that is ``asked`` for, or a default. Raises ``UserError`` if that is too large."""
    largest = source.largest_size(distortions)
    if asked is None:
        return min(largest, _USUAL_IN_SR / np.count_nonzero(source.pool.in_sr))
    if asked > largest:
        rounded_down = np.floor(1000 * largest) / 1000
        raise UserError(
            f"--size is {asked:g}, but no event may serve twice, so these data allow at most {rounded_down:g}"
        )
    return asked
