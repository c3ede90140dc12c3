"""Running the methods on one extrapolation, with each costly part kept as a stage."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

from hh4b_coffea.analysis.multijet.recipes import RunClassifiers
from hh4b_coffea.background.methods.catalogue import BENCHMARK, Ingredients, Sharing, predict
from hh4b_coffea.background.methods.extrapolation import Extrapolation, Prediction
from hh4b_coffea.background.methods.formulas import Neighbours
from hh4b_coffea.background.methods.ingredients import (
    FOR_THE_SR,
    FOR_VALIDATION,
    NeighbourSearch,
    Odds,
    PartSizes,
    SolvedCoupling,
    find_coupling,
    find_neighbours,
    find_own_neighbours,
    learn_odds,
)
from hh4b_coffea.background.methods.own_methods import OwnMethods
from hh4b_coffea.background.networks.learning import AnyClassifier, ClassifierSettings, with_its_code
from hh4b_coffea.background.transport.column_generation import Round
from hh4b_coffea.config.background import BackgroundSettings, Transport
from hh4b_coffea.config.plugins import Plugins
from hh4b_coffea.work.executors import Compute
from hh4b_coffea.work.stages import Stages
from hh4b_coffea.work.tasks import SERIAL, Pool

PAPER_K = (1, 10, 20)


def method_settings(config: BackgroundSettings) -> BackgroundSettings:
    """Only the keys that decide a nominal weight of our methods, so that no other key makes a stored stage stale."""
    keys = {key: getattr(config, key) for key in ("transport", "knn", "network", "seed")}
    ours = [method for method in config.methods if method not in config.own_methods]
    settings = BackgroundSettings(methods=ours, plugins=Plugins(fvt=config.plugins.fvt), **keys)
    return settings.model_copy(update={"network": RunClassifiers.of(config).network})


class SolvedMethods(NamedTuple):
    ingredients: Ingredients
    classifier: AnyClassifier | None
    coarse_classifier: AnyClassifier | None
    couplings: dict[int, SolvedCoupling]


@dataclass(frozen=True)
class MethodRunner:
    """``pool`` runs compiled code. By default the work is done here and now, and nothing is stored.

    ``traced`` keeps FvT's loss after each epoch. ``settings`` are of our methods, beside which run the user's ``own``.
    A runner that is ``validating`` trains half the networks, and works in smaller parts.
    """

    settings: BackgroundSettings
    pool: Pool = SERIAL
    stages: Stages = field(default_factory=Stages.unstored)
    prefix: str = ""
    traced: bool = True
    own: OwnMethods = field(default_factory=OwnMethods)
    validating: bool = False

    @classmethod
    def of(cls, config: BackgroundSettings, compute: Compute, stages: Stages) -> "MethodRunner":
        own = OwnMethods(config.own_methods, config.seed, compute.tasks)
        return cls(method_settings(config), compute.scans, stages, own=own)

    @property
    def methods(self) -> list[str]:
        return [*self.settings.methods, *self.own.plugins]

    @property
    def recipes(self) -> RunClassifiers:
        return replace(RunClassifiers.of(self.settings), validating=self.validating)

    @property
    def _sizes(self) -> PartSizes:
        return FOR_VALIDATION if self.validating else FOR_THE_SR

    def only(self, method: str) -> "MethodRunner":
        """For one of its methods, with stages of its own."""
        ours = self.settings.model_copy(update={"methods": [one for one in self.settings.methods if one == method]})
        own = replace(self.own, plugins={name: one for name, one in self.own.plugins.items() if name == method})
        return replace(self, settings=ours, own=own, prefix=f"only/{method}/")

    def pool_for(self, recipe: ClassifierSettings) -> Pool:
        """For tasks that train this classifier. A user's is Python, which threads cannot share."""
        return self.own.pool if recipe.own else self.pool

    def odds(self, problem: Extrapolation, recipe: ClassifierSettings, name: str) -> Odds:
        with self.stages.reporter.stage(self.prefix + name):
            pool = self.pool_for(recipe)
            found = self.stages.run(self.prefix + name, (problem, recipe), lambda: learn_odds(problem, recipe, pool))
        return found._replace(classifier=with_its_code(found.classifier, recipe))

    def couplings(
        self, problem: Extrapolation, transport: Transport, name: str = "coupling"
    ) -> dict[int, SolvedCoupling]:
        def show(batch: int, now: Round) -> None:
            self.stages.reporter.say(
                f"  {name}, batch {batch + 1}: cost {now.cost:.6f} GeV, gap {now.gap:.1e}, {now.pairs:,} pairs"
            )

        def solve() -> dict[int, SolvedCoupling]:
            years = ((year, problem.of_year(year)) for year in problem.years)
            how = transport, self._sizes, self.pool, show
            return {year: find_coupling(one.control, one.target, *how) for year, one in years}

        inputs = problem.control, problem.target, transport.radius, transport.batches
        return self.stages.run(self.prefix + name, inputs, solve)

    def _search(self, problem: Extrapolation, radius: float, k: int) -> NeighbourSearch:
        whole = self.settings.transport.batches or len(problem.control) <= self._sizes.searched
        return NeighbourSearch(radius, k, None if whole else self._sizes.searched)

    def neighbours(self, problem: Extrapolation, radius: float, k: int, name: str = "knn") -> dict[int, Neighbours]:
        search = self._search(problem, radius, max(k, *PAPER_K))  # One serves every k that the report compares.
        jets = {y: (problem.four_tag.of_year(y).jets, problem.control.of_year(y).jets) for y in problem.years}
        return self.stages.run(
            self.prefix + name,
            (jets, search),
            lambda: {year: find_neighbours(*sides, search, self.pool) for year, sides in jets.items()},
        )

    def own_neighbours(
        self, problem: Extrapolation, radius: float, k: int, name: str = "knn_own"
    ) -> dict[int, Neighbours]:
        search = self._search(problem, radius, k)
        jets = {year: problem.control.of_year(year).jets for year in problem.years}
        return self.stages.run(
            self.prefix + name,
            (jets, search),
            lambda: {year: find_own_neighbours(control, search, self.pool) for year, control in jets.items()},
        )

    def solve(self, problem: Extrapolation) -> SolvedMethods:
        settings, timed, knn = self.settings, self.stages.reporter.stage, self.settings.knn
        fvt = replace(self.recipes.fvt, traced=self.traced)
        odds, classifier = self.odds(problem, fvt, "fvt") if settings.uses_classifier else (None, None)
        coarse, coarse_classifier = (
            self.odds(problem, self.recipes.coarse, "reweighting") if settings.reweights else (None, None)
        )
        couplings: dict[int, SolvedCoupling] = {}
        neighbours: dict[int, Neighbours] = {}
        own: dict[int, Neighbours] = {}
        if settings.uses_transport:
            with timed(self.prefix + "coupling"):
                couplings = self.couplings(problem.reweighted(coarse) if coarse else problem, settings.transport)
        if settings.uses_neighbours:
            with timed(self.prefix + "knn"):
                neighbours = self.neighbours(problem, knn.radius, knn.k)
                own = self.own_neighbours(problem, knn.radius, knn.k) if knn.debias else {}
        plans = {year: coupled.plan for year, coupled in couplings.items()}
        return SolvedMethods(
            Ingredients(odds, coarse, plans, neighbours, own), classifier, coarse_classifier, couplings
        )

    def predict(self, problem: Extrapolation, ingredients: Ingredients) -> dict[str, Prediction]:
        sharing = Sharing(self.settings.knn.k, self.settings.knn.debias)
        return predict([BENCHMARK, *self.settings.methods], problem, ingredients, sharing)
