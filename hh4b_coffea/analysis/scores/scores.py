"""The classifiers whose scores a run gives to every event."""

from typing import NamedTuple

from hh4b_coffea.analysis.scores.shared_svb import SharedSvb
from hh4b_coffea.background.events import Events
from hh4b_coffea.background.networks.classifier import Classifier
from hh4b_coffea.background.networks.recipe import Recipe
from hh4b_coffea.config.histograms import CHANNEL_SCORE, HIGHEST_SCORE
from hh4b_coffea.config.schema import Config


class RunClassifier(NamedTuple):
    """One of a run's classifiers. One that ``extrapolates`` has not learnt from the SR, so all its folds score there.

    The copies are for users who score further events, and have fewer inputs. Where the classifier sees more than the
    four candidates, ``four_jets`` has learnt the same from those alone. Where it sees variables beyond
    ``network.variables``, ``declared`` has learnt the same without those.
    """

    classifier: Classifier
    extrapolates: bool = False
    four_jets: Classifier | None = None
    declared: Classifier | None = None


class SvbTraining(NamedTuple):
    """What an SvB has learnt from, and how."""

    background: Events
    signal: Events
    recipe: Recipe


class ChannelScores(NamedTuple):
    """The names of the two modes' scores, from which that of an event's channel is made."""

    ggf: str
    vbf: str


def scores_by_channel(config: Config) -> ChannelScores | None:
    """None unless the fit is in that mixture of them."""
    return ChannelScores(**config.production_scores) if config.fitted_variable == CHANNEL_SCORE else None


class RunScores(NamedTuple):
    """All of a run's classifiers.

    Attributes:
        classifiers: By the name of their score: ``fvt``, ``svb`` for the main signal, and ``svb_<signal or mode>``.
        trainings: Of each SvB that is not shared, by the same names.
        shared: The SvB of the signals that have a mass, and no SvB of their own.
        together: The scores of the signals that are fitted together.
        by_channel: Those of the two production modes.
    """

    classifiers: dict[str, RunClassifier]
    trainings: dict[str, SvbTraining]
    shared: SharedSvb | None = None
    together: tuple[str, ...] = ()
    by_channel: ChannelScores | None = None

    @property
    def names(self) -> list[str]:
        """The names of all the scores."""
        by_mass = self.shared.hypotheses if self.shared else ()
        highest = [HIGHEST_SCORE] if self.together else []
        of_the_channel = [CHANNEL_SCORE] if self.by_channel else []
        return [*self.classifiers, *by_mass, *highest, *of_the_channel]
