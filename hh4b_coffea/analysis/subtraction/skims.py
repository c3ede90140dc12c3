"""Where a skim has cut one sample's mass plane and not another's. A classifier would learn that edge."""

import numpy as np

from hh4b_coffea.arrays import BoolArray, FloatArray
from hh4b_coffea.config.selection import Selection
from hh4b_coffea.selection.regions import NO_REGION, sideband_region
from hh4b_coffea.selection.sample import Sample

# A skim's edge shows as a jump of the 4b/3b ratio from one shell about the CR to the next.
_SHELL, _JUMP, _SIGNIFICANCE = 4.0, 1.5, 5.0
# Or as a sample that ends where another still has this share of its events, which would be this many of its own.
_SHARE_BEYOND, _FEWEST_MISSING = 0.05, 30


def _distance(sample: Sample, selection: Selection) -> FloatArray:
    return sideband_region(selection).distance(sample.values["m_lead"], sample.values["m_subl"])


def edge_between_tags(three_tag: Sample, four_tag: Sample, selection: Selection, year: int) -> float:
    """The distance from the CR's centre at which the 4b/3b ratio jumps, if it does."""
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


def edge_of_simulation(data: Sample, simulation: Sample, selection: Selection, year: int) -> float:
    """The distance beyond which a skim has left only the data or only the simulation, if it has.

    The ratio of the two changes too fast across the plane for its jumps to tell.
    """
    distances = [
        np.where(one.region == NO_REGION, _distance(one, selection), 0)[one.year == year] for one in (data, simulation)
    ]
    if not (distances[0].any() and len(distances[1])):
        return np.inf
    narrow, wide = sorted(distances, key=np.max)
    beyond = (wide > narrow.max()).mean()
    return float(narrow.max()) if beyond > max(_SHARE_BEYOND, _FEWEST_MISSING / len(narrow)) else np.inf


def within(sample: Sample, selection: Selection, reach: FloatArray) -> BoolArray:
    return (sample.region != NO_REGION) | (_distance(sample, selection) < reach[sample.year])
