"""The 4b/3b ratio as a classifier learns it: FvT, and the coarser reweighting that precedes the transport."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from hh4b_coffea.arrays import FloatArray
from hh4b_coffea.background.events import Events
from hh4b_coffea.background.methods.extrapolation import Extrapolation, Prediction
from hh4b_coffea.background.networks.classes import Classes, class_weights, is_thinned
from hh4b_coffea.background.networks.classifier import Classifier
from hh4b_coffea.background.networks.learning import calibrated, learn, with_its_code
from hh4b_coffea.background.networks.recipe import Recipe
from hh4b_coffea.work.resources import Resources
from hh4b_coffea.work.tasks import SERIAL, Pool


@dataclass(frozen=True)
class OddsRecipe:
    """How to train such a classifier, and whether it learns from the sideband as well as from the control region."""

    recipe: Recipe
    learns_from_sideband: bool

    def trained_with(self, **changes: object) -> "OddsRecipe":
        """The same, with these changes to its training."""
        return replace(self, recipe=self.recipe.trained_with(**changes))

    def parts(self, extrapolation: Extrapolation) -> tuple[list[Events], list[Events]]:
        """The three-tag and the four-tag events that it learns from."""
        sideband = extrapolation.sideband
        if sideband and self.learns_from_sideband:
            return [extrapolation.control, sideband.three_tag], [extrapolation.four_tag, sideband.four_tag]
        return [extrapolation.control], [extrapolation.four_tag]

    def classes(self, extrapolation: Extrapolation) -> Classes:
        """Those ``parts`` as two classes. The control events come first, and the four-tag events score high."""
        return Classes.of(*self.parts(extrapolation))

    def class_weights(self, extrapolation: Extrapolation) -> FloatArray:
        """The weights of the ``classes``."""
        return class_weights(*self.parts(extrapolation))


class Odds(NamedTuple):
    """A classifier, and its 4b/3b ratio for the three-tag events. In the control region that is held out."""

    values: Prediction
    classifier: Classifier


def learn_odds(extrapolation: Extrapolation, how: OddsRecipe, pool: Pool = SERIAL) -> Odds:
    """Train the classifier, and score the control and the target events."""
    control = extrapolation.control
    classes = how.classes(extrapolation)
    learnt = learn(classes, how.recipe, pool)
    classifier = calibrated(learnt, classes, how.recipe.training.bends)
    if not is_thinned(how.parts(extrapolation)[0]):
        control_logit = classifier.finished(learnt.held_out[: len(control)], control.year)
    else:  # A large sample was thinned for the training.
        control_logit = classifier.logit(control, trained=True, pool=pool)
    target_logit = classifier.logit(extrapolation.target, trained=False, pool=pool)
    return Odds(Prediction(np.exp(control_logit), np.exp(target_logit)), classifier)


def find_odds(extrapolation: Extrapolation, how: OddsRecipe, resources: Resources, stage: str) -> Odds:
    """``learn_odds``, kept as a stage."""
    seen = extrapolation.with_only(how.recipe.variables)
    odds = resources.stages.run(stage, (seen, how), lambda: learn_odds(seen, how, how.recipe.pool_in(resources)))
    return odds._replace(classifier=with_its_code(odds.classifier, how.recipe))
