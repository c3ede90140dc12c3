"""Where a skim has cut one sample's mass plane and not another's.

A classifier would learn that edge, so no event beyond it is used. Every distance here is from the CR's centre, in GeV.
"""

import numpy as np

from hh4b_coffea.arrays import BoolArray, FloatArray, IntArray
from hh4b_coffea.config.selection import Selection
from hh4b_coffea.selection.regions import NO_REGION, half_width_of_sr, sideband_region
from hh4b_coffea.selection.sample import Sample

# A skim's edge shows as a jump of the 4b/3b ratio from one shell about the CR to the next.
_SHELL_WIDTH = 4.0
_FARTHEST = 300
_USUAL_HALF_WIDTH = 20.0  # Of the SR.
_JUMP = 1.5  # The factor by which the ratio must rise or fall,
_SIGNIFICANCE = 5.0  # and by how many standard deviations more.
# Or it shows as a sample that ends where another goes on.
_SHARE_BEYOND = 0.05  # The other must have this share of its events beyond,
_FEWEST_MISSING = 30  # and the same share of the first must be this many.


def _unit(sample: Sample, selection: Selection) -> float:
    """What stands for 1 GeV. A table's masses may have any scale, so the size of its SR sets that."""
    return half_width_of_sr(selection) / _USUAL_HALF_WIDTH if sample.is_table else 1.0


def _distance(sample: Sample, selection: Selection) -> FloatArray:
    return sideband_region(selection).distance(*sample.masses)


def _counts_in_shells(sample: Sample, selection: Selection, year: int, edges: FloatArray) -> IntArray:
    beyond_the_cr = (sample.year == year) & (sample.region == NO_REGION)
    counts, _ = np.histogram(_distance(sample, selection)[beyond_the_cr], edges)
    return counts


def _is_a_jump(three_tag: float, four_tag: float, three_tag_before: float, four_tag_before: float) -> bool:
    """Whether the 4b/3b ratio of a shell's counts is far from that of the counts before it."""
    total = three_tag + four_tag
    ratio = (four_tag_before + 1) / (three_tag_before + 1)

    def expected_four_tag(at_ratio: float) -> float:
        return total * at_ratio / (1 + at_ratio)

    binomial_error = np.sqrt(total * ratio) / (1 + ratio)
    for_the_ratios_error = np.sqrt(1 + total / (three_tag_before + four_tag_before + 1))
    noise = _SIGNIFICANCE * binomial_error * for_the_ratios_error
    return not expected_four_tag(ratio / _JUMP) - noise <= four_tag <= expected_four_tag(ratio * _JUMP) + noise


def edge_between_tags(three_tag: Sample, four_tag: Sample, selection: Selection, year: int) -> float:
    """A distance just short of that at which the 4b/3b ratio jumps, or infinity if it does not."""
    unit = _unit(three_tag, selection)
    edges = unit * np.arange(0, _FARTHEST, _SHELL_WIDTH)
    three_tag_counts = _counts_in_shells(three_tag, selection, year, edges)
    four_tag_counts = _counts_in_shells(four_tag, selection, year, edges)
    three_tag_before = float((three_tag.in_cr & (three_tag.year == year)).sum())
    four_tag_before = float((four_tag.in_cr & (four_tag.year == year)).sum())
    for shell in np.flatnonzero(three_tag_counts + four_tag_counts):
        if _is_a_jump(three_tag_counts[shell], four_tag_counts[shell], three_tag_before, four_tag_before):
            return max(float(edges[shell]) - 2 * unit * _SHELL_WIDTH, 0.0)
        # The shells so far, the nearer ones counting for more.
        three_tag_before = three_tag_before / 2 + three_tag_counts[shell]
        four_tag_before = four_tag_before / 2 + four_tag_counts[shell]
    return np.inf


def _distances_beyond_the_cr(sample: Sample, selection: Selection, year: int) -> FloatArray:
    """Those of a year's events, with 0 for any in the SR or the CR."""
    return np.where(sample.region == NO_REGION, _distance(sample, selection), 0)[sample.year == year]


def edge_of_simulation(data: Sample, simulation: Sample, selection: Selection, year: int) -> float:
    """The distance beyond which a skim has left only the data or only the simulation, or infinity if none has.

    The ratio of the two changes too fast across the plane for its jumps to tell.
    """
    of_data = _distances_beyond_the_cr(data, selection, year)
    of_simulation = _distances_beyond_the_cr(simulation, selection, year)
    if not (of_data.any() and len(of_simulation)):
        return np.inf
    narrower, wider = sorted([of_data, of_simulation], key=np.max)
    share_beyond = (wider > narrower.max()).mean()
    is_cut = share_beyond > max(_SHARE_BEYOND, _FEWEST_MISSING / len(narrower))
    return float(narrower.max()) if is_cut else np.inf


def within_reach(sample: Sample, selection: Selection, reach: FloatArray) -> BoolArray:
    """Whether each event lies in the SR, in the CR, or nearer than its year's ``reach``."""
    return (sample.region != NO_REGION) | (_distance(sample, selection) < reach[sample.year])
