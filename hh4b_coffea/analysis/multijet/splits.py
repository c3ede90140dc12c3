"""Which events play which part: in the extrapolation to the SR, to the inner CR, and to a validation region."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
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
from hh4b_coffea.selection.regions import CR, NO_REGION, SR, Masses, MassRegions, signal_region
from hh4b_coffea.selection.sample import Sample
from hh4b_coffea.stats.weighted import weighted_quantiles

INNER_CR = "ring"  # That test's name in the summary.


class RegionMasks(NamedTuple):
    """Of some events: those to predict, those to predict them from, and further ones for FvT to learn from."""

    target: BoolArray
    control: BoolArray
    sideband: BoolArray


@dataclass(frozen=True)
class Split:
    """One extrapolation's places in the plane.

    ``centre`` is where the SR's has moved to, and the target lies 1 / ``shrink`` times as far from it as the SR does.
    The ``extrapolation_factor`` is how many times longer the step into the SR is than this one.
    """

    name: str
    plane: MassPlane
    parts: Callable[[Sample], RegionMasks]
    centre: Masses
    shrink: float = 1.0
    extrapolation_factor: float = 1.0

    @cached_property
    def three_tag(self) -> RegionMasks:
        return RegionMasks(*(part & self.plane.three_tag.usable for part in self.parts(self.plane.three_tag.data)))

    @cached_property
    def four_tag(self) -> RegionMasks:
        return RegionMasks(*(part & self.plane.four_tag.usable for part in self.parts(self.plane.four_tag.data)))

    def as_if_in_the_sr(self, masses: FloatArray) -> FloatArray:
        """(2, events): the dijet masses that these of the target stand for."""
        moved_back = masses - np.array(shift_to(self.centre, self.plane.selection))[:, None]
        centre = signal_region(self.plane.selection).nearest_centre(*moved_back)
        return np.maximum(centre + (moved_back - centre) * self.shrink, 1.0)

    def observed(self) -> list[Sample]:
        """The target's multijet events: the four-tag data, and the simulated backgrounds at negative weights."""
        four_tag = self.plane.four_tag
        subtracted = [sample.take(self.parts(sample).target).times(-1) for sample in four_tag.backgrounds.values()]
        return [four_tag.data.take(self.four_tag.target), *subtracted]

    def extrapolation(self) -> Extrapolation:
        """Its multijet events, as the methods take them."""
        three_tag, four_tag = self.plane.three_tag.multijet, self.plane.four_tag.multijet
        sideband = BothTags(three_tag.events(self.three_tag.sideband), four_tag.events(self.four_tag.sideband))
        return Extrapolation(
            control=three_tag.events(self.three_tag.control),
            four_tag=four_tag.events(self.four_tag.control),
            target=three_tag.events(self.three_tag.target),
            sideband=sideband if all(map(len, sideband)) else None,
        )

    def control_classes(self, variables: Sequence[str]) -> Classes:
        """The three-tag and the four-tag multijet events of its control region."""
        three_tag = self.plane.three_tag.multijet.events(self.three_tag.control, variables)
        four_tag = self.plane.four_tag.multijet.events(self.four_tag.control, variables)
        return Classes.of([three_tag], [four_tag])

    def shortage(self, settings: MethodSettings, control: str = "CR", target: str = "SR") -> str | None:
        """Why the methods cannot run on these events, if they cannot."""
        three, four = self.plane.three_tag.data.year, self.plane.four_tag.data.year
        years = YearsOf(three[self.three_tag.control], four[self.four_tag.control], three[self.three_tag.target])
        return shortage(years, self.plane.year_names, settings, control, target)


def masses(sample: Sample) -> FloatArray:
    """(2, events): of the leading and the subleading dijet."""
    return np.array([sample.values["m_lead"], sample.values["m_subl"]])


def _distance(sample: Sample, selection: Selection) -> FloatArray:
    return signal_region(selection).distance(sample.values["m_lead"], sample.values["m_subl"])


def _beyond_the_cr(sample: Sample, selection: Selection) -> BoolArray:
    lead, subl = masses(sample)
    return (sample.region == NO_REGION) & MassRegions.of(selection).in_sideband(lead, subl)


def signal_split(plane: MassPlane) -> Split:
    def parts(sample: Sample) -> RegionMasks:
        return RegionMasks(sample.in_sr, sample.in_cr, _beyond_the_cr(sample, plane.selection))

    return Split("SR", plane, parts, plane.selection.sr_centre)


def inner_cr_split(plane: MassPlane) -> Split:
    """The CR's inner half, by distance from the SR's centre, from its outer half."""
    three, selection = plane.three_tag.data, plane.selection

    def parts(sample: Sample) -> RegionMasks:
        inner = _distance(sample, selection) <= border
        return RegionMasks(sample.in_cr & inner, sample.in_cr & ~inner, _beyond_the_cr(sample, selection))

    away = _distance(three, selection)
    border = weighted_quantiles(away[three.in_cr], three.weight[three.in_cr], 0.5)
    places = three.in_cr, three.in_sr, *parts(three)[:2]
    if not all(three.weight[place].any() for place in places):
        return Split(INNER_CR, plane, parts, selection.sr_centre)
    cr, sr, inner, outer = (float(np.average(away[place], weights=three.weight[place])) for place in places)
    return Split(
        INNER_CR, plane, parts, selection.sr_centre, shrink=sr / inner, extrapolation_factor=(cr - sr) / (outer - inner)
    )


def near_split(plane: MassPlane) -> Split:
    """The sideband's events nearest the SR, from all the others: as many as the SR holds, or else half.

    A non-closure that peaks in the SR is taken to fall with the log of the distance, which sets the factor.
    """
    three, selection = plane.three_tag.data, plane.selection

    def outside(sample: Sample) -> BoolArray:
        return sample.in_cr | _beyond_the_cr(sample, selection)

    def parts(sample: Sample) -> RegionMasks:
        seen, near = outside(sample), _distance(sample, selection) <= border
        return RegionMasks(seen & near, seen & ~near, np.zeros(len(seen), bool))

    away, seen = _distance(three, selection), outside(three) & plane.three_tag.usable
    share = min(three.weight[three.in_sr].sum() / three.weight[seen].sum(), 0.5)
    border = weighted_quantiles(away[seen], three.weight[seen], share)
    places = three.in_sr, seen & (away <= border), seen & (away > border)
    if not all(three.weight[place].any() for place in places):
        return Split("near", plane, parts, selection.sr_centre)
    sr, near, far = (weighted_quantiles(away[place], three.weight[place], 0.5) for place in places)
    return Split(
        "near", plane, parts, selection.sr_centre, extrapolation_factor=float(np.log(far / sr) / np.log(far / near))
    )


def shift_to(centre: Masses, selection: Selection) -> Masses:
    """From the SR's centre."""
    return centre[0] - selection.sr_centre[0], centre[1] - selection.sr_centre[1]


def moved_split(plane: MassPlane, centre: Masses, with_peaks: bool = False) -> Split:
    """The SR, the CR and the sideband, moved together to another centre. The true SR is cut out of all three.

    So are the peaks of ZZ and ZH, which no method could predict. ``with_peaks`` keeps them in the first two.
    """
    moved = MassRegions.of(plane.selection).moved(shift_to(centre, plane.selection))

    def parts(sample: Sample) -> RegionMasks:
        lead, subl = masses(sample)
        region, seen = moved.codes(lead, subl), ~sample.in_sr & ~moved.excluded.holds(lead, subl)
        if not with_peaks:
            seen &= ~moved.peaks.holds(lead, subl)
        beyond = (region == NO_REGION) & moved.in_sideband(lead, subl)
        return RegionMasks(seen & (region == SR), seen & (region == CR), seen & beyond)

    return Split(f"({centre[0]:.4g}, {centre[1]:.4g})", plane, parts, centre)
