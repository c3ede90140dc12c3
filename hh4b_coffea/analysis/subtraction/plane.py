"""The multijet events of the whole mass plane: the data, with simulated backgrounds taken out."""

from dataclasses import dataclass, replace

import numpy as np

from hh4b_coffea.analysis.processes import SimulatedProcess
from hh4b_coffea.analysis.subtraction.shares import background_odds, background_share, require_room, subtraction_in
from hh4b_coffea.analysis.subtraction.skims import edge_between_tags, edge_of_simulation, within_reach
from hh4b_coffea.arrays import BoolArray, FloatArray
from hh4b_coffea.background.events import Events
from hh4b_coffea.background.model.subtraction import Subtraction, purity
from hh4b_coffea.background.networks.recipe import Recipe
from hh4b_coffea.config.selection import Selection
from hh4b_coffea.config.wording import TagWording
from hh4b_coffea.selection.regions import CR, SR
from hh4b_coffea.selection.sample import Sample
from hh4b_coffea.selection.thinning import thinned_plane
from hh4b_coffea.work.resources import Resources
from hh4b_coffea.work.tasks import Pool


@dataclass(frozen=True)
class SubtractedData:
    """The data of one tag count, and how much of each event is multijet.

    Attributes:
        data: Its events anywhere in the plane. Those of the SR and the CR come first.
        backgrounds: The simulated events of the same tag count, by process.
        purity: Each event's probability of being multijet.
        usable: Whether each event may take part in an extrapolation.
        subtractions: For the SR and the CR by their codes, each background's probability as a function of the event.
    """

    data: Sample
    backgrounds: dict[str, Sample]
    purity: FloatArray
    usable: BoolArray
    subtractions: dict[int, list[Subtraction]]

    def purity_of(self, events: Events, pool: Pool) -> FloatArray:
        """The same probability, for events of the SR that the data do not hold."""
        return purity(self.subtractions[SR], events, pool)

    @property
    def multijet(self) -> Sample:
        """The data, weighted by their purity."""
        return self.data.times(self.purity)


@dataclass(frozen=True)
class MassPlane:
    """The multijet events of both tag counts, in the mass plane. The four-tag SR is left out.

    ``reach`` is, for each year, the distance from the CR's centre up to which all the files hold events.
    """

    three_tag: SubtractedData
    four_tag: SubtractedData
    selection: Selection
    year_names: list[str]
    reach: FloatArray


def _plane_without_the_sr(sample: Sample) -> Sample:
    plane = thinned_plane(sample)
    return plane.take(~plane.in_sr)


def _reach_of_simulation(data: Sample, backgrounds: dict[str, Sample], selection: Selection, years: int) -> FloatArray:
    """For each year, the distance up to which these data and all their backgrounds hold events."""
    reach = np.full(years, np.inf)
    for background in backgrounds.values():
        edges = [edge_of_simulation(data, background, selection, year) for year in range(years)]
        reach = np.minimum(reach, edges)
    return reach


def _reach_of_data(three_tag: Sample, four_tag: Sample, selection: Selection, years: int) -> FloatArray:
    """For each year, the distance up to which the data hold events of both tag counts."""
    edges = [edge_between_tags(three_tag.every_mass, four_tag.every_mass, selection, year) for year in range(years)]
    return np.array(edges)


def multijet_plane(
    samples: dict[str, Sample],
    backgrounds: list[SimulatedProcess],
    selection: Selection,
    year_names: list[str],
    recipe: Recipe | None,
    resources: Resources,
) -> MassPlane:
    """Take the simulated ``backgrounds`` out of the data.

    The four-tag SR is left out, blind or not. Without a classifier's ``recipe`` they are taken out evenly.
    """
    years = len(year_names)
    three_tag = thinned_plane(samples["three_tag"])
    four_tag = _plane_without_the_sr(samples["four_tag"])
    three_tag_backgrounds = {process.name: thinned_plane(process.three_tag) for process in backgrounds}
    four_tag_backgrounds = {process.name: _plane_without_the_sr(process.four_tag) for process in backgrounds}

    simulation_reach = np.minimum(
        _reach_of_simulation(three_tag, three_tag_backgrounds, selection, years),
        _reach_of_simulation(four_tag, four_tag_backgrounds, selection, years),
    )
    reach = np.minimum(simulation_reach, _reach_of_data(samples["three_tag"], samples["four_tag"], selection, years))

    def ending_at(distance: FloatArray, sample: Sample) -> Sample:
        return replace(sample, weight=sample.weight * within_reach(sample, selection, distance))

    def subtracted(tags: str, data: Sample, simulated: dict[str, Sample]) -> SubtractedData:
        require_room(data, simulated, TagWording(selection.low_tags, data.is_table).reword(tags), year_names)
        taken = np.zeros(len(data.weight))
        subtractions: dict[int, list[Subtraction]] = {SR: [], CR: []}
        for name, background in simulated.items():
            odds = background_odds(data, background, recipe, f"subtraction/{name}-{tags}", resources)
            # The yields of the two are compared only as far out as both hold events.
            compared_data = ending_at(simulation_reach, data)
            compared_background = ending_at(simulation_reach, background)
            share = background_share(compared_data, compared_background, odds.values, taken)
            for region, of_the_region in subtractions.items():
                of_the_region.append(subtraction_in(region, data, odds, share, years))
            taken += share
        # An event of no weight stands for nothing, and must not be anyone's neighbour.
        usable = (data.weight > 0) & within_reach(data, selection, reach)
        usable_backgrounds = {name: ending_at(reach, background) for name, background in simulated.items()}
        return SubtractedData(data, usable_backgrounds, 1 - taken, usable, subtractions)

    return MassPlane(
        three_tag=subtracted("three-tag", three_tag, three_tag_backgrounds),
        four_tag=subtracted("four-tag", four_tag, four_tag_backgrounds),
        selection=selection,
        year_names=year_names,
        reach=reach,
    )
