"""Whether three-tag events can stand in for four-tag ones in the user's variables.

A weight can make an event count for more, but it cannot make an event that is not there. No three-tag event has the
fourth b-tag score of a four-tag one, for example.
"""

import numpy as np

from hh4b_coffea.analysis.multijet.splits import Split
from hh4b_coffea.arrays import BoolArray, FloatArray
from hh4b_coffea.background.networks.classes import Classes
from hh4b_coffea.background.networks.learning import learn
from hh4b_coffea.background.networks.recipe import Recipe
from hh4b_coffea.config.schema import Config
from hh4b_coffea.errors import UserError
from hh4b_coffea.stats.weighted import weighted_quantiles
from hh4b_coffea.work.resources import Resources

_MOST_BINS = 20
_EVENTS_IN_BIN = 50  # At least, of the rarer class.
_LARGEST_RATIO = 50  # A bin has no stand-ins if its 4b/3b ratio is this many times the mean.
_MOST_WITHOUT_STAND_INS = 0.1  # So large a share of the four-tag events may lie in such bins.


def share_without_stand_ins(values: FloatArray, classes: Classes) -> float:
    """The share of the four-tag events at whose ``values`` there are next to no three-tag ones."""
    weight = classes.events.weight
    is_four_tag = classes.label
    fewest = min(is_four_tag.sum(), (~is_four_tag).sum())
    bins = min(fewest // _EVENTS_IN_BIN, _MOST_BINS)
    if not bins:
        return 0.0
    edges = np.unique(weighted_quantiles(values[is_four_tag], weight[is_four_tag], np.linspace(0, 1, bins + 1)))
    if len(edges) == 1:  # One value alone still makes a bin.
        edges = np.repeat(edges, 2)

    def shares_in_bins(in_class: BoolArray) -> FloatArray:
        sums, _ = np.histogram(values, edges, weights=weight * in_class)
        return sums / weight[in_class].sum()

    three_tag = shares_in_bins(~is_four_tag)
    four_tag = shares_in_bins(is_four_tag)
    return float(four_tag[four_tag > _LARGEST_RATIO * three_tag].sum())


def _refusal(names: list[str], share: float, config: Config) -> UserError:
    config_keys = dict.fromkeys(config.used_variables.get(name, "network.variables") for name in names)
    quoted = ", ".join(f'"{name}"' for name in names)
    together = " together" if len(names) > 1 else ""
    return UserError(
        f"{', '.join(config_keys)}: {quoted} cannot be modelled{together}. In the CR, {share:.0%} of the four-tag "
        "events have values that next to no three-tag event has, so no weight can make those stand in for them. Use "
        "nothing that reveals the number of tags, such as the fourth b-tag score"
    )


def require_overlap_in_each(split: Split, config: Config) -> None:
    """Raise ``UserError`` for a variable that alone tells four-tag events from three-tag ones. It trains nothing."""
    if not (config.modelled_variables and config.methods):
        return
    classes = split.control_classes(config.modelled_variables)
    for name in config.modelled_variables:
        share = share_without_stand_ins(classes.events.values[name].astype(float), classes)
        if share > _MOST_WITHOUT_STAND_INS:
            raise _refusal([name], share, config)


def require_overlap_in_all(split: Split, config: Config, recipe: Recipe, resources: Resources) -> None:
    """Raise ``UserError`` if several variables tell them apart together, as every candidate's b-tag score would.

    A network looks for that.
    """
    if len(config.modelled_variables) < 2 or not config.methods:
        return
    classes = split.control_classes(config.modelled_variables)
    logit = resources.stages.run("overlap", (classes, recipe), lambda: learn(classes, recipe, resources.pool).held_out)
    share = share_without_stand_ins(logit, classes)
    if share > _MOST_WITHOUT_STAND_INS:
        raise _refusal(config.modelled_variables, share, config)
