"""Whether three-tag events can stand in for four-tag ones in some variable.

A weight can make an event count for more, but it cannot make an event that is not there. No three-tag event has the
fourth b-tag score of a four-tag one, for example.
"""

import numpy as np

from hh4b_coffea.arrays import BoolArray, FloatArray
from hh4b_coffea.background.networks.classes import Classes
from hh4b_coffea.background.ranks import MISSING
from hh4b_coffea.stats.weighted import weighted_quantiles

_MOST_BINS = 20
_EVENTS_IN_BIN = 50  # At least, of the rarer class.
_LARGEST_RATIO = 50  # A bin has no stand-ins if its 4b/3b ratio is this many times the mean.
MOST_WITHOUT_STAND_INS = 0.1  # So large a share of the four-tag events may lie in such bins.


def share_without_stand_ins(values: FloatArray, classes: Classes) -> float:
    """The share of the four-tag events at whose ``values`` there are next to no three-tag ones."""
    weight = classes.events.weight
    is_four_tag = classes.label
    fewest = min(is_four_tag.sum(), (~is_four_tag).sum())
    bins = min(fewest // _EVENTS_IN_BIN, _MOST_BINS)
    if not bins:
        return 0.0
    values = np.maximum(values, values[values > MISSING].min(initial=0) - 1)  # A histogram needs finite edges.
    edges = np.unique(weighted_quantiles(values[is_four_tag], weight[is_four_tag], np.linspace(0, 1, bins + 1)))
    if len(edges) == 1:  # One value alone still makes a bin.
        edges = np.repeat(edges, 2)

    def shares_in_bins(in_class: BoolArray) -> FloatArray:
        sums, _ = np.histogram(values, edges, weights=weight * in_class)
        return sums / weight[in_class].sum()

    three_tag = shares_in_bins(~is_four_tag)
    four_tag = shares_in_bins(is_four_tag)
    return float(four_tag[four_tag > _LARGEST_RATIO * three_tag].sum())
