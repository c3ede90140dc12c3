"""Whether three-tag events can stand in for four-tag ones in the user's variables.

A weight can make an event count for more, but it cannot make an event that is not there. No three-tag event has the
fourth b-tag score of a four-tag one, for example.
"""

import numpy as np

from hh4b_coffea.analysis.multijet.splits import Split
from hh4b_coffea.arrays import FloatArray
from hh4b_coffea.background.networks.classes import Classes
from hh4b_coffea.background.networks.learning import learn
from hh4b_coffea.background.networks.recipe import Recipe
from hh4b_coffea.config.schema import Config
from hh4b_coffea.errors import UserError
from hh4b_coffea.stats.weighted import weighted_quantiles
from hh4b_coffea.work.resources import Resources

_MOST_BINS, _EVENTS_IN_BIN = 20, 50
# A bin has no stand-ins if its 4b/3b ratio is this many times the mean. So large a share of the events may be in such.
_LARGEST_RATIO, _MOST_WITHOUT = 50, 0.1


def share_without_stand_ins(values: FloatArray, classes: Classes) -> float:
    """The share of the four-tag events at whose ``values`` there are next to no three-tag ones."""
    weight, is_four_tag = classes.events.weight, classes.label
    fewest = min(is_four_tag.sum(), (~is_four_tag).sum())
    bins = min(fewest // _EVENTS_IN_BIN, _MOST_BINS)
    if not bins:
        return 0.0
    quantiles = np.unique(weighted_quantiles(values[is_four_tag], weight[is_four_tag], np.linspace(0, 1, bins + 1)))
    edges = np.append(quantiles[: max(len(quantiles) - 1, 1)], quantiles[-1])  # One value alone still makes a bin.
    three_tag = np.histogram(values, edges, weights=weight * ~is_four_tag)[0] / weight[~is_four_tag].sum()
    four_tag = np.histogram(values, edges, weights=weight * is_four_tag)[0] / weight[is_four_tag].sum()
    return float(four_tag[four_tag > _LARGEST_RATIO * three_tag].sum())


def _refusal(names: list[str], share: float, config: Config) -> UserError:
    keys = dict.fromkeys(config.used_variables.get(name, "network.variables") for name in names)
    quoted = ", ".join(f'"{name}"' for name in names)
    subject = f"{quoted} cannot be modelled" + (" together" if len(names) > 1 else "")
    return UserError(
        f"{', '.join(keys)}: {subject}. In the CR, {share:.0%} of the four-tag events have values that next to no "
        "three-tag event has, so no weight can make those stand in for them. Use nothing that reveals the number of "
        "tags, such as the fourth b-tag score"
    )


def require_overlap_in_each(split: Split, config: Config) -> None:
    """Raises ``UserError`` for a variable that alone tells four-tag events from three-tag ones. It trains nothing."""
    if not (config.modelled_variables and config.methods):
        return
    classes = split.control_classes(config.modelled_variables)
    for name in config.modelled_variables:
        share = share_without_stand_ins(classes.events.values[name].astype(float), classes)
        if share > _MOST_WITHOUT:
            raise _refusal([name], share, config)


def require_overlap_in_all(split: Split, config: Config, recipe: Recipe, resources: Resources) -> None:
    """The same for several variables that do so together, such as every candidate's score. A network looks for that."""
    if len(config.modelled_variables) < 2 or not config.methods:
        return
    classes = split.control_classes(config.modelled_variables)
    logit = resources.stages.run("overlap", (classes, recipe), lambda: learn(classes, recipe, resources.pool).held_out)
    share = share_without_stand_ins(logit, classes)
    if share > _MOST_WITHOUT:
        raise _refusal(config.modelled_variables, share, config)
