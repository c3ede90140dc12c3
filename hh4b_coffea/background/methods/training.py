"""Running the methods on one extrapolation. ``estimate`` and a whole run both come here."""

from dataclasses import dataclass, replace

from hh4b_coffea.background.methods.catalogue import BENCHMARK, LearntParts, predict
from hh4b_coffea.background.methods.couplings import SolvedCoupling, find_couplings
from hh4b_coffea.background.methods.extrapolation import Extrapolation, Prediction
from hh4b_coffea.background.methods.formulas import Neighbours
from hh4b_coffea.background.methods.neighbours import find_control_neighbours, find_neighbours
from hh4b_coffea.background.methods.odds import find_odds
from hh4b_coffea.background.methods.settings import MethodSettings
from hh4b_coffea.background.methods.user_methods import users_predictions
from hh4b_coffea.background.networks.classifier import Classifier
from hh4b_coffea.work.resources import Resources


@dataclass(frozen=True)
class TrainedMethods:
    """The methods' ``predictions`` by name, the benchmark's first, and all that those were made from.

    Attributes:
        settings: As given.
        extrapolation: As given, with all its events' values.
        learnt: The odds, plans and neighbours on which our methods' formulas work.
        fvt: The FvT classifier, if some method uses it.
        reweighting: The classifier that has reweighted the events for the transport, if any.
        couplings: By year.
    """

    settings: MethodSettings
    extrapolation: Extrapolation
    predictions: dict[str, Prediction]
    learnt: LearntParts
    fvt: Classifier | None
    reweighting: Classifier | None
    couplings: dict[int, SolvedCoupling]

    @property
    def seen(self) -> Extrapolation:
        """The extrapolation with only the values that our methods see."""
        return self.extrapolation.with_only(self.settings.variables)

    def only(self, method: str) -> "TrainedMethods":
        """The same, but whatever is done with it further is done for one method alone."""
        return replace(self, settings=self.settings.only(method))


def predict_ours(extrapolation: Extrapolation, settings: MethodSettings, learnt: LearntParts) -> dict[str, Prediction]:
    """The weights of the benchmark and of our methods."""
    return predict([BENCHMARK, *settings.methods], extrapolation, learnt, settings.sharing)


def train_methods(extrapolation: Extrapolation, settings: MethodSettings, resources: Resources) -> TrainedMethods:
    """Find each costly part that some method needs, as a stage of its own, and then every method's weights."""
    timed = resources.stages.reporter.stage
    fvt = reweighting = None
    couplings: dict[int, SolvedCoupling] = {}
    neighbours: dict[int, Neighbours] = {}
    control_neighbours: dict[int, Neighbours] = {}
    if settings.uses_classifier:
        with timed("fvt"):
            fvt = find_odds(extrapolation, settings.fvt, resources, "fvt")
    if settings.used_reweighting:
        with timed("reweighting"):
            reweighting = find_odds(extrapolation, settings.used_reweighting, resources, "reweighting")
    if settings.uses_transport:
        with timed("coupling"):
            coupled = extrapolation.reweighted(reweighting.values) if reweighting else extrapolation
            couplings = find_couplings(coupled, settings, resources, "coupling")
    if settings.uses_neighbours:
        with timed("knn"):
            neighbours = find_neighbours(extrapolation, settings, resources, "knn")
            if settings.sharing.debias:
                control_neighbours = find_control_neighbours(extrapolation, settings, resources, "knn_own")

    learnt = LearntParts(
        odds=fvt.values if fvt else None,
        coarse_odds=reweighting.values if reweighting else None,
        plans={year: coupling.plan for year, coupling in couplings.items()},
        neighbours=neighbours,
        control_neighbours=control_neighbours,
    )
    predictions = predict_ours(extrapolation, settings, learnt)
    if settings.user_methods:
        with timed("methods"):
            by_label = users_predictions(
                {"SR": extrapolation}, settings.user_methods, settings.seed, resources, "nominal"
            )
        predictions |= by_label["SR"]
    return TrainedMethods(
        settings,
        extrapolation,
        predictions,
        learnt,
        fvt=fvt.classifier if fvt else None,
        reweighting=reweighting.classifier if reweighting else None,
        couplings=couplings,
    )
