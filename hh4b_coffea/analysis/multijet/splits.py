"""Which events play which part in an extrapolation: to the SR, or to a place where it can be tested."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hh4b_coffea.analysis.subtraction.plane import MassPlane
from hh4b_coffea.arrays import BoolArray, FloatArray
from hh4b_coffea.background.methods.extrapolation import BothTags, Extrapolation
from hh4b_coffea.background.methods.settings import MethodSettings
from hh4b_coffea.background.methods.shortage import YearsOf, shortage
from hh4b_coffea.background.networks.classes import Classes
from hh4b_coffea.config.selection import Selection
from hh4b_coffea.selection.regions import CR, NO_REGION, SR, Masses, MassRegions, Region, signal_region
from hh4b_coffea.selection.sample import Sample
from hh4b_coffea.stats.weighted import weighted_quantiles

INNER_CR = "ring"  # That test's name in the summary.


class RegionMasks(NamedTuple):
    """Which part each event of a sample plays.

    Attributes:
        target: It lies in the region to predict.
        control: It lies in the region to predict that from.
        sideband: It lies beyond both, where FvT alone learns from it.
    """

    target: BoolArray
    control: BoolArray
    sideband: BoolArray

    def among(self, rows: BoolArray) -> "RegionMasks":
        """The same parts, with no event outside these ``rows``."""
        return RegionMasks(self.target & rows, self.control & rows, self.sideband & rows)


@dataclass(frozen=True)
class Split:
    """A division of the mass plane into a target, a control region and a sideband.

    Attributes:
        name: What the summary calls it.
        plane: The events.
        parts: Says which part each event of any sample plays.
        centre: Where the SR's centre has moved to.
        shrink: The SR's mean distance from its centre, over the target's from this one.
        extrapolation_factor: How many times longer the step into the SR is than this one.
    """

    name: str
    plane: MassPlane
    parts: Callable[[Sample], RegionMasks]
    centre: Masses
    shrink: float = 1.0
    extrapolation_factor: float = 1.0

    @cached_property
    def three_tag(self) -> RegionMasks:
        """The parts of the plane's three-tag data."""
        return self.parts(self.plane.three_tag.data).among(self.plane.three_tag.usable)

    @cached_property
    def four_tag(self) -> RegionMasks:
        """The parts of the plane's four-tag data."""
        return self.parts(self.plane.four_tag.data).among(self.plane.four_tag.usable)

    def as_if_in_the_sr(self, masses: FloatArray) -> FloatArray:
        """(masses, events): the masses in the SR that these ``masses`` in the target stand for."""
        shift = np.array(shift_to(self.centre, self.plane.selection))
        moved_back = masses - shift[:, None]
        centre = signal_region(self.plane.selection).nearest_centre(*moved_back)
        return centre + (moved_back - centre) * self.shrink

    def observed(self) -> list[Sample]:
        """The target's multijet events: the four-tag data, and the simulated backgrounds at negative weights."""
        four_tag = self.plane.four_tag
        subtracted = [sample.take(self.parts(sample).target).times(-1) for sample in four_tag.backgrounds.values()]
        return [four_tag.data.take(self.four_tag.target), *subtracted]

    def extrapolation(self) -> Extrapolation:
        """Its multijet events, as the methods take them."""
        three_tag = self.plane.three_tag.multijet
        four_tag = self.plane.four_tag.multijet
        sideband = BothTags(three_tag.events(self.three_tag.sideband), four_tag.events(self.four_tag.sideband))
        has_sideband = len(sideband.three_tag) > 0 and len(sideband.four_tag) > 0
        return Extrapolation(
            control=three_tag.events(self.three_tag.control),
            four_tag=four_tag.events(self.four_tag.control),
            target=three_tag.events(self.three_tag.target),
            sideband=sideband if has_sideband else None,
        )

    def control_classes(self, variables: Sequence[str]) -> Classes:
        """The three-tag and the four-tag multijet events of its control region."""
        three_tag = self.plane.three_tag.multijet.events(self.three_tag.control, variables)
        four_tag = self.plane.four_tag.multijet.events(self.four_tag.control, variables)
        return Classes.of([three_tag], [four_tag])

    def shortage(self, settings: MethodSettings, control: str = "CR", target: str = "SR") -> str | None:
        """Why the methods cannot run on these events, if they cannot. The message gives the regions these names."""
        three_tag_years = self.plane.three_tag.data.year
        four_tag_years = self.plane.four_tag.data.year
        years = YearsOf(
            three_tag_years[self.three_tag.control],
            four_tag_years[self.four_tag.control],
            three_tag_years[self.three_tag.target],
        )
        return shortage(years, self.plane.year_names, settings, control, target)


def shift_to(centre: Masses, selection: Selection) -> Masses:
    """The step in each mass from the SR's centre to another."""
    return tuple(np.subtract(centre, selection.sr_centre).tolist())


def _distance_from_sr_centre(sample: Sample, selection: Selection) -> FloatArray:
    return signal_region(selection).distance(*sample.masses)


def _beyond_the_cr(sample: Sample, selection: Selection) -> BoolArray:
    """Whether each event lies in the sideband, but not in the CR."""
    return (sample.region == NO_REGION) & MassRegions.of(selection).in_sideband(*sample.masses)


def signal_split(plane: MassPlane) -> Split:
    """The split that predicts the SR from the CR."""

    def parts(sample: Sample) -> RegionMasks:
        return RegionMasks(sample.in_sr, sample.in_cr, _beyond_the_cr(sample, plane.selection))

    return Split("SR", plane, parts, plane.selection.sr_centre)


def inner_cr_split(plane: MassPlane) -> Split:
    """The split that predicts the CR's inner half, by distance from the SR's centre, from its outer half.

    A bias is taken to grow in proportion to the distance that is crossed, which sets the extrapolation factor.
    """
    data = plane.three_tag.data
    selection = plane.selection
    distance = _distance_from_sr_centre(data, selection)
    border = weighted_quantiles(distance[data.in_cr], data.weight[data.in_cr], 0.5)

    def parts(sample: Sample) -> RegionMasks:
        is_inner = _distance_from_sr_centre(sample, selection) <= border
        return RegionMasks(sample.in_cr & is_inner, sample.in_cr & ~is_inner, _beyond_the_cr(sample, selection))

    def mean_distance(rows: BoolArray) -> float:
        return float(np.average(distance[rows], weights=data.weight[rows]))

    split = Split(INNER_CR, plane, parts, selection.sr_centre)
    inner, outer, _ = parts(data)
    if not all(data.weight[rows].any() for rows in (data.in_sr, inner, outer)):
        return split  # It will be found to have too few events.
    step_to_the_sr = mean_distance(data.in_cr) - mean_distance(data.in_sr)
    step_within_the_cr = mean_distance(outer) - mean_distance(inner)
    shrink = mean_distance(data.in_sr) / mean_distance(inner)
    return replace(split, shrink=shrink, extrapolation_factor=step_to_the_sr / step_within_the_cr)


def near_split(plane: MassPlane) -> Split:
    """The split that predicts the sideband's events nearest the SR from all the others.

    Those are as many as the SR holds, but no more than half. A non-closure that peaks in the SR is taken to fall with
    the logarithm of the distance, which sets the extrapolation factor.
    """
    data = plane.three_tag.data
    selection = plane.selection

    def in_sideband(sample: Sample) -> BoolArray:
        return sample.in_cr | _beyond_the_cr(sample, selection)

    distance = _distance_from_sr_centre(data, selection)
    used = in_sideband(data) & plane.three_tag.usable
    near_share = min(data.weight[data.in_sr].sum() / data.weight[used].sum(), 0.5)
    border = weighted_quantiles(distance[used], data.weight[used], near_share)

    def parts(sample: Sample) -> RegionMasks:
        is_near = _distance_from_sr_centre(sample, selection) <= border
        return RegionMasks(is_near, ~is_near, np.zeros(len(is_near), bool)).among(in_sideband(sample))

    def median_distance(rows: BoolArray) -> FloatArray:
        return weighted_quantiles(distance[rows], data.weight[rows], 0.5)

    split = Split("near", plane, parts, selection.sr_centre)
    near = used & (distance <= border)
    far = used & (distance > border)
    if not all(data.weight[rows].any() for rows in (data.in_sr, near, far)):
        return split  # It will be found to have too few events.
    rise_to_the_sr = np.log(median_distance(far) / median_distance(data.in_sr))
    rise_to_the_target = np.log(median_distance(far) / median_distance(near))
    return replace(split, extrapolation_factor=float(rise_to_the_sr / rise_to_the_target))


def moved_split(plane: MassPlane, centre: Masses, avoided: Region) -> Split:
    """The SR, the CR and the sideband, moved together to another centre. The true SR is cut out of all three.

    So is the ``avoided`` region, such as the peaks of ZZ and ZH, which no method could predict.
    """
    moved = MassRegions.of(plane.selection).moved(shift_to(centre, plane.selection))

    def parts(sample: Sample) -> RegionMasks:
        masses = sample.masses
        kept = ~sample.in_sr & ~moved.excluded.holds(*masses) & ~avoided.holds(*masses)
        region = moved.codes(*masses)
        beyond_its_cr = (region == NO_REGION) & moved.in_sideband(*masses)
        return RegionMasks(region == SR, region == CR, beyond_its_cr).among(kept)

    return Split(f"({', '.join(f'{mass:.4g}' for mass in centre)})", plane, parts, centre)
