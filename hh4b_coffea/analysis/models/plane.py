"""The multijet events of the whole mass plane: the data, with top quarks taken out."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from hh4b_coffea.analysis.populations import events_of
from hh4b_coffea.arrays import BoolArray, FloatArray
from hh4b_coffea.background.networks.learning import Classes, ClassifierSettings, learn
from hh4b_coffea.config.selection import Selection
from hh4b_coffea.config.years import titled
from hh4b_coffea.errors import UserError
from hh4b_coffea.selection.regions import NO_REGION, REGIONS, sideband_circle
from hh4b_coffea.selection.sample import Sample
from hh4b_coffea.work.stages import Stages
from hh4b_coffea.work.tasks import Pool

MOST_OUTSIDE = 1_500_000
_FEWEST_TO_LEARN_FROM, _LARGEST_TOP_SHARE = 100, 0.98
# A skim's edge shows as a jump of the 4b/3b ratio from one shell about the CR to the next.
_SHELL, _JUMP, _SIGNIFICANCE = 4.0, 1.5, 5.0
# Or as a sample that ends where another still has this share of its events, which would be this many of its own.
_SHARE_BEYOND, _FEWEST_MISSING = 0.05, 30


@dataclass(frozen=True)
class MultijetSample:
    """One tag count's data anywhere in the plane, the SR and the CR first, with its simulated top quarks.

    ``purity`` is each event's probability of being multijet. Only ``usable`` events take part in an extrapolation.
    """

    data: Sample
    ttbar: Sample | None
    purity: FloatArray
    usable: BoolArray

    @property
    def multijet(self) -> Sample:
        return replace(self.data, weight=self.data.weight * self.purity)


@dataclass(frozen=True)
class MassPlane:
    """``reach`` is, for each year, the distance from the CR's centre up to which all the files hold events."""

    three_tag: MultijetSample
    four_tag: MultijetSample
    selection: Selection
    year_names: list[str]
    reach: FloatArray


class _Source(NamedTuple):
    name: str
    data: Sample
    ttbar: Sample | None


def _whole(sample: Sample) -> Sample:
    """With only so many events outside the regions, made heavier to match. They come in the order of a hash."""
    plane, inside = sample.plane or sample, len(sample.weight)
    if len(plane.weight) <= inside + MOST_OUTSIDE:
        return plane
    kept = plane.take(slice(inside + MOST_OUTSIDE))
    before, after = (np.bincount(one.year[inside:], one.weight[inside:], plane.year.max() + 1) for one in (plane, kept))
    heavier = np.divide(before, after, out=np.ones_like(after), where=after > 0)[kept.year[inside:]]
    return replace(kept, weight=np.concatenate([kept.weight[:inside], kept.weight[inside:] * heavier]))


def _distance(sample: Sample, selection: Selection) -> FloatArray:
    return sideband_circle(selection).distance(sample.values["m_lead"], sample.values["m_subl"])


def _reach(three_tag: Sample, four_tag: Sample, selection: Selection, year: int) -> float:
    """Files skimmed differently would teach FvT the skim."""
    edges = np.arange(0, 300, _SHELL)
    three, four = (
        np.histogram(_distance(one, selection)[(one.year == year) & (one.region == NO_REGION)], edges)[0]
        for one in (three_tag, four_tag)
    )
    before = [(one.in_cr & (one.year == year)).sum() for one in (three_tag, four_tag)]
    for shell in np.flatnonzero(three + four):
        seen, total = four[shell], three[shell] + four[shell]
        odds = (before[1] + 1) / (before[0] + 1)
        low, high = (total * x / (1 + x) for x in (odds / _JUMP, odds * _JUMP))
        noise = _SIGNIFICANCE * np.sqrt(total * odds) / (1 + odds) * np.sqrt(1 + total / (sum(before) + 1))
        if not low - noise <= seen <= high + noise:
            return max(float(edges[shell]) - 2 * _SHELL, 0.0)
        # The shells so far, the nearer ones counting for more.
        before = [before[0] / 2 + three[shell], before[1] / 2 + four[shell]]
    return np.inf


def _common_end(data: Sample, ttbar: Sample, selection: Selection, year: int) -> float:
    """The distance beyond which a skim has left only the data or only the simulation, if it has.

    The ratio of the two changes too fast across the plane for its jumps to tell.
    """
    distances = [
        np.where(one.region == NO_REGION, _distance(one, selection), 0)[one.year == year] for one in (data, ttbar)
    ]
    if not (distances[0].any() and len(distances[1])):
        return np.inf
    narrow, wide = sorted(distances, key=np.max)
    beyond = (wide > narrow.max()).mean()
    return float(narrow.max()) if beyond > max(_SHARE_BEYOND, _FEWEST_MISSING / len(narrow)) else np.inf


def _within(sample: Sample, selection: Selection, reach: FloatArray) -> BoolArray:
    return (sample.region != NO_REGION) | (_distance(sample, selection) < reach[sample.year])


def _top_odds(
    data: Sample, ttbar: Sample, recipe: ClassifierSettings, name: str, stages: Stages, pool: Pool
) -> FloatArray:
    """The simulation's density over the data's, up to a constant."""
    low, high = events_of(data), events_of(ttbar)
    if min(len(low), len(high)) < _FEWEST_TO_LEARN_FROM or high.total <= 0:
        return np.ones(len(low))

    def odds() -> FloatArray:
        return np.exp(learn(Classes.of([low], [high]), recipe, pool).classifier.logit(low, True, pool))

    return stages.run(name, (low, high, recipe), odds)


def _purity(data: Sample, ttbar: Sample, odds: FloatArray, name: str, year_names: list[str]) -> FloatArray:
    """In each year and region, exactly the simulated yield is taken out."""
    share = np.zeros(len(odds))
    for year, year_name in enumerate(year_names):
        for region, code in (REGIONS | {"sideband": NO_REGION}).items():
            own = (data.year == year) & (data.region == code)
            weight, top = data.weight[own], ttbar.weight[(ttbar.year == year) & (ttbar.region == code)].sum()
            if top <= 0 or not weight.any():
                continue
            if top > 0.9 * weight.sum() and code != NO_REGION:
                raise UserError(
                    f"{titled('ttbar', year_name)} has a {name} yield of {top:.4g} in the {region}, where the data "
                    f"have {weight.sum():.4g}. Check its cross_section, in fb, and the luminosity"
                )
            part = odds[own]
            for _ in range(20):  # The cap on the share takes a little away each time.
                part = np.minimum(part * (top / (weight @ part)), _LARGEST_TOP_SHARE)
            share[own] = part
    return 1 - share


def _sources(samples: dict[str, Sample]) -> Iterator[_Source]:
    """The four-tag SR is left out, blind or not."""
    for name, top_name in (("three_tag", "ttbar_three_tag"), ("four_tag", "ttbar")):
        data, ttbar = _whole(samples[name]), _whole(samples[top_name]) if top_name in samples else None
        if name == "four_tag":
            data, ttbar = data.take(~data.in_sr), ttbar and ttbar.take(~ttbar.in_sr)
        yield _Source(name, data, ttbar)


def multijet_plane(
    samples: dict[str, Sample],
    selection: Selection,
    year_names: list[str],
    recipe: ClassifierSettings | None,
    stages: Stages,
    pool: Pool,
) -> MassPlane:
    """Without a ``recipe`` the top quarks are taken out evenly."""
    sources, years = list(_sources(samples)), range(len(year_names))
    three, four = (samples[name].plane or samples[name] for name in ("three_tag", "four_tag"))
    ends = [[_common_end(data, ttbar, selection, year) for year in years] for _, data, ttbar in sources if ttbar]
    end = np.reshape(ends, (-1, len(years))).min(axis=0, initial=np.inf)
    reach = np.minimum(end, [_reach(three, four, selection, year) for year in years])
    sides = []
    for name, data, ttbar in sources:
        purity: FloatArray = np.ones(len(data.weight))
        if ttbar:
            odds = _top_odds(data, ttbar, recipe, f"ttbar_{name}", stages, pool) if recipe else purity
            ours, theirs = (replace(one, weight=one.weight * _within(one, selection, end)) for one in (data, ttbar))
            purity = _purity(ours, theirs, odds, name.replace("_", "-"), year_names)
            ttbar = replace(ttbar, weight=ttbar.weight * _within(ttbar, selection, reach))
        # An event of no weight stands for nothing, and must not be anyone's neighbour.
        sides.append(MultijetSample(data, ttbar, purity, (data.weight > 0) & _within(data, selection, reach)))
    return MassPlane(sides[0], sides[1], selection, year_names, reach)
