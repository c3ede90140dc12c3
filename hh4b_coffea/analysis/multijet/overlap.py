"""The refusal of a user's variables in which three-tag events cannot stand in for four-tag ones."""

from hh4b_coffea.analysis.multijet.splits import Split
from hh4b_coffea.background.networks.classes import Classes
from hh4b_coffea.background.networks.learning import learn
from hh4b_coffea.background.networks.recipe import Recipe
from hh4b_coffea.background.stand_ins import MOST_WITHOUT_STAND_INS, share_without_stand_ins
from hh4b_coffea.config.schema import Config
from hh4b_coffea.errors import UserError
from hh4b_coffea.work.resources import Resources


def _refusal(names: list[str], share: float, config: Config) -> UserError:
    keys = dict.fromkeys(config.table_variables, "table.features") | config.used_variables
    config_keys = dict.fromkeys(keys.get(name, "network.variables") for name in names)
    quoted = ", ".join(f'"{name}"' for name in names)
    together = " together" if len(names) > 1 else ""
    tells = "tells loose from tight" if config.table else "reveals the number of tags, such as the fourth b-tag score"
    message = (
        f"{', '.join(config_keys)}: {quoted} cannot be modelled{together}. In the CR, {share:.0%} of the four-tag "
        "events have values that next to no three-tag event has, so no weight can make those stand in for them. Use "
        f"nothing that {tells}"
    )
    return UserError(config.wording.reword(message))


def require_overlap_in_each(classes: Classes, config: Config) -> None:
    """Raise ``UserError`` for a variable that alone tells the CR's two ``classes`` apart. It trains nothing."""
    for name in config.modelled_variables:
        share = share_without_stand_ins(classes.events.values[name].astype(float), classes)
        if share > MOST_WITHOUT_STAND_INS:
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
    if share > MOST_WITHOUT_STAND_INS:
        raise _refusal(config.modelled_variables, share, config)
