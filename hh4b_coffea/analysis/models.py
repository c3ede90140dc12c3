"""Each method's weights, with their bootstrap replicas and their test inside the control region."""

from dataclasses import dataclass, field, replace

import numpy as np

from hh4b_coffea.analysis.ingredients import (
    Ingredients,
    find_coupling,
    find_neighbours,
    find_own_neighbours,
    find_plan_again,
    learn_odds,
)
from hh4b_coffea.analysis.regions import Split, ring_split, signal_split
from hh4b_coffea.arrays import FloatArray
from hh4b_coffea.background.estimators import formulas
from hh4b_coffea.background.estimators.formulas import Events, Extrapolation
from hh4b_coffea.background.transport.column_generation import Round
from hh4b_coffea.config.background import Network, Transport
from hh4b_coffea.config.schema import Config
from hh4b_coffea.errors import UserError
from hh4b_coffea.selection.samples import Sample
from hh4b_coffea.work.executors import Compute
from hh4b_coffea.work.stages import Arrays, Stages

PAPER_K = (1, 10, 20)
_FEWEST_IN_RING = 20
_BOOTSTRAP_STREAM = 1000


@dataclass(frozen=True)
class Ring:
    """Each method's prediction of the CR's inner ring from its outer one, as weights of all three-tag events."""

    split: Split
    lever: float
    weights: dict[str, FloatArray]


@dataclass(frozen=True)
class Models:
    """Weights of all selected three-tag events, by method. ``replicas`` are (replicas, events).

    ``by_k`` is OT-kNN by the paper's formula, never debiased.
    """

    split: Split
    ingredients: Ingredients
    weights: dict[str, FloatArray]
    by_k: dict[int, FloatArray] = field(default_factory=dict)
    replicas: dict[str, FloatArray] = field(default_factory=dict)
    ring: Ring | None = None


def _copies_of(events: Events, seed: int, replica: int, part: int) -> Events:
    return events.resampled(np.random.default_rng([seed, _BOOTSTRAP_STREAM, replica, part]))


def resampled(problem: Extrapolation, seed: int, replica: int) -> Extrapolation:
    return Extrapolation(*(_copies_of(events, seed, replica, part) for part, events in enumerate(problem)))


def _replica_odds(shared: tuple[Extrapolation, Network, int], replica: int) -> Arrays:
    problem, network, seed = shared
    odds = learn_odds(resampled(problem, seed, replica), network, seed, stream=_BOOTSTRAP_STREAM + replica)
    return {part: odds[part].astype(np.float32) for part in ("control", "target")}


def _replica_plan(shared: tuple[Events, Events, Transport, Arrays, int], replica: int) -> Arrays:
    control, target, transport, known, seed = shared
    return find_plan_again(
        _copies_of(control, seed, replica, 0), _copies_of(target, seed, replica, 2), transport, known
    )


@dataclass(frozen=True)
class Modeller:
    """Computes ingredients, or takes them from the stored stages. ``name`` keeps extrapolations apart there."""

    config: Config
    compute: Compute
    stages: Stages

    def odds(self, problem: Extrapolation, name: str = "fvt") -> Arrays:
        inputs = problem, self.config.network, self.config.seed
        return self.stages.run(name, inputs, lambda: learn_odds(*inputs, self.compute.tasks))

    def coupling(self, problem: Extrapolation, transport: Transport, name: str = "coupling") -> Arrays:
        def show(batch: int, now: Round) -> None:
            rounds.append(now)
            where = f"round {len(rounds)}" if transport.batches == 1 else f"batch {batch + 1} of {transport.batches}"
            self.stages.reporter.say(
                f"  {name}, {where}: cost {now.cost:.6f} GeV, gap {now.gap:.1e}, {now.pairs:,} pairs"
            )

        rounds: list[Round] = []
        inputs = problem.control, problem.target, transport
        return self.stages.run(name, inputs, lambda: find_coupling(*inputs, self.compute.scans, show))

    def neighbours(self, problem: Extrapolation, radius: float, k: int, name: str = "knn") -> Arrays:
        k = max(k, *PAPER_K)  # One search serves every k that the report compares.
        inputs = problem.control.jets, problem.four_tag.jets, radius, k
        return self.stages.run(name, inputs, lambda: find_neighbours(problem, radius, k, self.compute.scans))

    def own_neighbours(self, control: Events, radius: float, k: int, name: str = "knn_own") -> Arrays:
        inputs = control.jets, radius, k
        return self.stages.run(name, inputs, lambda: find_own_neighbours(control, radius, k, self.compute.scans))

    def _ingredients(self, problem: Extrapolation, prefix: str = "") -> Ingredients:
        config, timed = self.config, self.stages.reporter.stage
        odds, coupling, neighbours, own = Arrays(), Arrays(), Arrays(), Arrays()
        if config.uses_classifier:
            with timed(f"{prefix}fvt"):
                odds = self.odds(problem, f"{prefix}fvt")
        if config.uses_transport:
            with timed(f"{prefix}coupling"):
                coupling = self.coupling(problem, config.transport, f"{prefix}coupling")
        if "ot_knn" in config.methods:
            with timed(f"{prefix}knn"):
                neighbours = self.neighbours(problem, config.knn.radius, config.knn.k, f"{prefix}knn")
                if config.knn.debias:
                    own = self.own_neighbours(problem.control, config.knn.radius, config.knn.k, f"{prefix}knn_own")
        return Ingredients(odds, coupling, neighbours, own)

    def _replicas(self, split: Split, nominal: Ingredients) -> dict[str, FloatArray]:
        config, problem, pool = self.config, split.problem, self.compute.tasks
        numbers = {replica: replica for replica in range(config.uncertainty.replicas)}
        odds, plans = {}, {}
        if config.uses_classifier:
            odds = self.stages.map("replica_fvt", _replica_odds, (problem, config.network, config.seed), numbers, pool)
        if config.uses_transport:
            shared = problem.control, problem.target, config.transport, nominal.coupling, config.seed
            plans = self.stages.map("replica_coupling", _replica_plan, shared, numbers, pool)
        replicas = {
            method: np.empty((len(numbers), len(split.control)), np.float32) for method in ("scaled", *config.methods)
        }
        for replica in numbers:
            ingredients = replace(nominal, odds=odds.pop(replica, {}), coupling=plans.pop(replica, {}))
            for method, prediction in ingredients.predict(resampled(problem, config.seed, replica), config).items():
                replicas[method][replica] = split.spread(prediction)
        return replicas

    def _ring(self, three_tag: Sample, four_tag: Sample) -> Ring | None:
        split, lever = ring_split(three_tag, four_tag, self.config.selection.higgs_mass)
        if (
            split.shortage(self.config, "outer", "inner")
            or min(split.source.sum(), split.check.sum()) < _FEWEST_IN_RING
        ):
            return None
        predictions = self._ingredients(split.problem, "ring_").predict(split.problem, self.config)
        return Ring(split, lever, {method: split.spread(one) for method, one in predictions.items()})

    def models(self, three_tag: Sample, four_tag: Sample, with_ring: bool) -> Models:
        config, split = self.config, signal_split(three_tag, four_tag)
        if not config.methods:
            scaled = (
                split.spread(formulas.scaled(split.problem)) if split.control.any() else np.zeros(len(split.control))
            )
            return Models(split, Ingredients({}, {}, {}), {"scaled": scaled})
        if shortage := split.shortage(config, "CR", "SR"):
            raise UserError(shortage)
        ingredients = self._ingredients(split.problem)
        weights = {method: split.spread(one) for method, one in ingredients.predict(split.problem, config).items()}
        counts = PAPER_K if config.knn.debias else sorted({*PAPER_K, config.knn.k})
        others = [k for k in counts if "ot_knn" in config.methods and k <= split.control.sum()]
        by_k = {k: split.spread(ingredients.ot_knn(split.problem, k)) for k in others}
        ring, replicas = self._ring(three_tag, four_tag) if with_ring else None, {}
        if config.uncertainty.replicas:
            with self.stages.reporter.stage("replicas"):
                replicas = self._replicas(split, ingredients)
        return Models(split, ingredients, weights, by_k, replicas, ring)
