"""Running our methods again under other weights, with the coupling and the neighbours kept."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hh4b_coffea.arrays import FloatArray
from hh4b_coffea.background.events import Events
from hh4b_coffea.background.methods.catalogue import LearntParts
from hh4b_coffea.background.methods.extrapolation import Extrapolation, Prediction
from hh4b_coffea.background.methods.odds import OddsRecipe
from hh4b_coffea.background.methods.settings import MethodSettings
from hh4b_coffea.background.methods.training import TrainedMethods
from hh4b_coffea.background.networks.event.retraining import Retraining
from hh4b_coffea.work.resources import Resources
from hh4b_coffea.work.tasks import Pool


@dataclass(frozen=True)
class Rerun:
    """All that a task needs to run our methods again.

    Attributes:
        settings: Without the user's methods.
        extrapolation: With only the values that our methods see.
        nominal: What was learnt under the events' own weights.
        fvt: FvT's inputs, if it is the event network. Other classifiers start afresh.
        reweighting: Those of the reweighting, if there is one.
    """

    settings: MethodSettings
    extrapolation: Extrapolation
    nominal: LearntParts
    fvt: Retraining | None
    reweighting: Retraining | None

    def split(self, odds: FloatArray) -> Prediction:
        """The odds of a ``Retraining``, which scores the control events and then the target."""
        return Prediction(*np.split(odds, [len(self.extrapolation.control)]))


@dataclass(frozen=True)
class Reruns:
    """Makes the ``Rerun`` of some trained methods when it is first needed. It holds many inputs: let it go soon."""

    trained: TrainedMethods
    resources: Resources

    @property
    def stage_inputs(self) -> tuple[MethodSettings, Extrapolation]:
        """All that the ``Rerun`` follows from."""
        return self.trained.settings.without_user_methods(), self.trained.seen

    @property
    def pool(self) -> Pool:
        """The pool for tasks that run the methods again."""
        return self.trained.settings.fvt.recipe.pool_in(self.resources)

    @cached_property
    def prepared(self) -> Rerun:
        """The ``Rerun``, with its networks' inputs computed."""
        settings, extrapolation = self.stage_inputs

        def retraining(how: OddsRecipe) -> Retraining:
            scored = Events.joined([extrapolation.control, extrapolation.target])
            return Retraining.of(how.classes(extrapolation), scored, how.recipe, self.resources.pool)

        retrains_fvt = settings.uses_classifier and settings.fvt.recipe.model == "event"
        fvt = retraining(settings.fvt) if retrains_fvt else None
        reweighting = retraining(settings.used_reweighting) if settings.used_reweighting else None
        return Rerun(settings, extrapolation, self.trained.learnt, fvt, reweighting)
