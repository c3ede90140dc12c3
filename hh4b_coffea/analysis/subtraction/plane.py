"""The multijet events of the whole mass plane: the data, with simulated backgrounds taken out."""

from dataclasses import dataclass, replace

import numpy as np

from hh4b_coffea.analysis.processes import SimulatedProcess
from hh4b_coffea.analysis.subtraction.shares import Subtraction, background_odds, background_share, require_room
from hh4b_coffea.analysis.subtraction.skims import edge_between_tags, edge_of_simulation, within
from hh4b_coffea.arrays import BoolArray, FloatArray
from hh4b_coffea.background.events import Events
from hh4b_coffea.background.networks.recipe import Recipe
from hh4b_coffea.config.selection import Selection
from hh4b_coffea.config.wording import TagWording
from hh4b_coffea.selection.sample import Sample
from hh4b_coffea.selection.thinning import thinned_plane
from hh4b_coffea.work.resources import Resources
from hh4b_coffea.work.tasks import Pool


@dataclass(frozen=True)
class SubtractedData:
    """One tag count's data anywhere in the plane, the SR and the CR first, with its simulated ``backgrounds``.

    ``purity`` is each event's probability of being multijet. Only ``usable`` events take part in an extrapolation.
    """

    data: Sample
    backgrounds: dict[str, Sample]
    purity: FloatArray
    usable: BoolArray
    subtractions: list[Subtraction]

    def purity_of(self, events: Events, pool: Pool) -> FloatArray:
        """For events of the SR that the data do not hold."""
        return np.maximum(1 - sum((one.share(events, pool) for one in self.subtractions), np.zeros(len(events))), 0)

    @property
    def multijet(self) -> Sample:
        return replace(self.data, weight=self.data.weight * self.purity)


@dataclass(frozen=True)
class MassPlane:
    """``reach`` is, for each year, the distance from the CR's centre up to which all the files hold events."""

    three_tag: SubtractedData
    four_tag: SubtractedData
    selection: Selection
    year_names: list[str]
    reach: FloatArray


def _whole_without_the_sr(sample: Sample) -> Sample:
    whole = thinned_plane(sample)
    return whole.take(~whole.in_sr)


def multijet_plane(
    samples: dict[str, Sample],
    backgrounds: list[SimulatedProcess],
    selection: Selection,
    year_names: list[str],
    recipe: Recipe | None,
    resources: Resources,
) -> MassPlane:
    """The four-tag SR is left out, blind or not. Without a ``recipe`` the backgrounds are taken out evenly."""
    three_tag, four_tag = thinned_plane(samples["three_tag"]), _whole_without_the_sr(samples["four_tag"])
    three_tag_backgrounds = {one.name: thinned_plane(one.three_tag) for one in backgrounds}
    four_tag_backgrounds = {one.name: _whole_without_the_sr(one.four_tag) for one in backgrounds}

    years, simulation_ends = range(len(year_names)), np.full(len(year_names), np.inf)
    for data, simulations in ((three_tag, three_tag_backgrounds), (four_tag, four_tag_backgrounds)):
        for one in simulations.values():
            ends = [edge_of_simulation(data, one, selection, year) for year in years]
            simulation_ends = np.minimum(simulation_ends, ends)
    unthinned = [samples[name].every_mass for name in ("three_tag", "four_tag")]
    reach = np.minimum(
        simulation_ends, [edge_between_tags(unthinned[0], unthinned[1], selection, year) for year in years]
    )

    def ending_at(edge: FloatArray, sample: Sample) -> Sample:
        return replace(sample, weight=sample.weight * within(sample, selection, edge))

    def multijet(tags: str, data: Sample, simulations: dict[str, Sample]) -> SubtractedData:
        require_room(data, simulations, TagWording(selection.low_tags).reword(tags), year_names)
        taken, subtractions = np.zeros(len(data.weight)), []
        for name, one in simulations.items():
            odds = background_odds(data, one, recipe, f"subtraction/{name}-{tags}", resources)
            share = background_share(
                ending_at(simulation_ends, data), ending_at(simulation_ends, one), odds.values, taken
            )
            subtractions.append(Subtraction.of(data, odds, share, len(years)))
            taken += share
        # An event of no weight stands for nothing, and must not be anyone's neighbour.
        usable = (data.weight > 0) & within(data, selection, reach)
        return SubtractedData(
            data, {name: ending_at(reach, one) for name, one in simulations.items()}, 1 - taken, usable, subtractions
        )

    three = multijet("three-tag", three_tag, three_tag_backgrounds)
    four = multijet("four-tag", four_tag, four_tag_backgrounds)
    return MassPlane(three, four, selection, year_names, reach)
