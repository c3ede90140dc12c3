"""Each method's weights, with their bootstrap replicas and their test inside the control region."""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy import sparse

from hh4b_coffea.analysis.ingredients import (
    Ingredients,
    Odds,
    find_coupling,
    find_neighbours,
    find_own_neighbours,
    find_plan_again,
    learn_odds,
)
from hh4b_coffea.analysis.regions import Split, ring_split, signal_split
from hh4b_coffea.arrays import FloatArray
from hh4b_coffea.background.estimators.extrapolation import BOOTSTRAP_STREAM, Events, Extrapolation
from hh4b_coffea.background.estimators.formulas import Neighbours
from hh4b_coffea.background.transport.column_generation import Round
from hh4b_coffea.background.transport.coupling import Coupling
from hh4b_coffea.config.background import Knn, Network, Transport
from hh4b_coffea.config.schema import Config
from hh4b_coffea.config.selection import Selection
from hh4b_coffea.errors import UserError
from hh4b_coffea.selection.samples import Sample
from hh4b_coffea.work.executors import Compute
from hh4b_coffea.work.stages import Stages

PAPER_K = (1, 10, 20)
_FEWEST_IN_RING = 20


@dataclass(frozen=True)
class Ring:
    """Each method's prediction of the CR's inner ring from its outer one, as weights of all three-tag events."""

    split: Split
    lever: float
    weights: dict[str, FloatArray]


@dataclass(frozen=True)
class ByK:
    """OT-kNN at one k, not debiased. It ``is_own`` if it is the run's OT-kNN too."""

    k: int
    weight: FloatArray
    is_own: bool


@dataclass(frozen=True)
class Models:
    """Weights of all selected three-tag events, by method. ``replicas`` are (replicas, events)."""

    split: Split
    ingredients: Ingredients
    weights: dict[str, FloatArray]
    coupling: Coupling | None = None
    by_k: list[ByK] = field(default_factory=list)
    replicas: dict[str, FloatArray] = field(default_factory=dict)
    ring: Ring | None = None


@dataclass(frozen=True)
class _Learning:
    problem: Extrapolation
    network: Network
    seed: int


@dataclass(frozen=True)
class _Coupling:
    problem: Extrapolation
    transport: Transport
    known: Coupling
    seed: int


def _replica_odds(job: _Learning, number: int) -> Odds:
    odds = learn_odds(job.problem.replica(job.seed, number), job.network, job.seed, stream=BOOTSTRAP_STREAM + number)
    return Odds(odds.control.astype(np.float32), odds.target.astype(np.float32))


def _replica_plan(job: _Coupling, number: int) -> sparse.csr_matrix:
    replica = job.problem.replica(job.seed, number)
    return find_plan_again(replica.control, replica.target, job.transport, job.known)


@dataclass(frozen=True)
class Modeller:
    """Computes ingredients, or takes them from the stored stages. ``name`` keeps extrapolations apart there."""

    config: Config
    compute: Compute
    stages: Stages

    def odds(self, problem: Extrapolation, name: str = "fvt") -> Odds:
        inputs = problem, self.config.network, self.config.seed
        return self.stages.run(name, inputs, lambda: learn_odds(*inputs, self.compute.tasks))

    def coupling(self, problem: Extrapolation, transport: Transport, name: str = "coupling") -> Coupling:
        def show(batch: int, now: Round) -> None:
            rounds.append(now)
            where = f"round {len(rounds)}" if transport.batches == 1 else f"batch {batch + 1} of {transport.batches}"
            self.stages.reporter.say(
                f"  {name}, {where}: cost {now.cost:.6f} GeV, gap {now.gap:.1e}, {now.pairs:,} pairs"
            )

        rounds: list[Round] = []
        inputs = problem.control, problem.target, transport
        return self.stages.run(name, inputs, lambda: find_coupling(*inputs, self.compute.scans, show))

    def neighbours(self, problem: Extrapolation, radius: float, k: int, name: str = "knn") -> Neighbours:
        k = max(k, *PAPER_K)  # One search serves every k that the report compares.
        inputs = problem.control.jets, problem.four_tag.jets, radius, k
        return self.stages.run(name, inputs, lambda: find_neighbours(problem, radius, k, self.compute.scans))

    def own_neighbours(self, control: Events, radius: float, k: int, name: str = "knn_own") -> Neighbours:
        inputs = control.jets, radius, k
        return self.stages.run(name, inputs, lambda: find_own_neighbours(control, radius, k, self.compute.scans))

    def _ingredients(self, problem: Extrapolation, prefix: str = "") -> tuple[Ingredients, Coupling | None]:
        config, timed = self.config, self.stages.reporter.stage
        odds = coupling = neighbours = own = None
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
        return Ingredients(odds, coupling and coupling.plan, neighbours, own), coupling

    def _weights(self, split: Split, problem: Extrapolation, ingredients: Ingredients) -> dict[str, FloatArray]:
        methods, knn = ("scaled", *self.config.methods), self.config.knn
        return {method: split.spread(ingredients.predict(method, problem, knn)) for method in methods}

    def _replicas(self, split: Split, nominal: Ingredients, coupling: Coupling | None) -> dict[str, FloatArray]:
        config, problem, pool = self.config, split.problem, self.compute.tasks
        numbers = {number: number for number in range(config.uncertainty.replicas)}
        odds, plans = {}, {}
        if config.uses_classifier:
            learning = _Learning(problem, config.network, config.seed)
            odds = self.stages.map("replica_fvt", _replica_odds, learning, numbers, pool)
        if coupling:
            again = _Coupling(problem, config.transport, coupling, config.seed)
            plans = self.stages.map("replica_coupling", _replica_plan, again, numbers, pool)
        shape = len(numbers), len(split.control)
        replicas = {method: np.empty(shape, np.float32) for method in ("scaled", *config.methods)}
        for number in numbers:
            ingredients = replace(nominal, odds=odds.pop(number, None), plan=plans.pop(number, None))
            for method, weight in self._weights(split, problem.replica(config.seed, number), ingredients).items():
                replicas[method][number] = weight
        return replicas

    def _ring(self, three_tag: Sample, four_tag: Sample, selection: Selection) -> Ring | None:
        split, lever = ring_split(three_tag, four_tag, selection)
        too_few = min(split.source.sum(), split.check.sum()) < _FEWEST_IN_RING
        if too_few or split.shortage(self.config, "outer", "inner"):
            return None
        return Ring(split, lever, self._weights(split, split.problem, self._ingredients(split.problem, "ring_")[0]))

    def _by_k(self, split: Split, ingredients: Ingredients) -> list[ByK]:
        """The paper's values of k, and the run's own where it is the same formula. This alone decides the rows."""
        knn, rows = self.config.knn, []
        for k in sorted({*PAPER_K, *([] if knn.debias else [knn.k])}):
            if ingredients.neighbours and k <= split.control.sum():
                prediction = ingredients.predict("ot_knn", split.problem, Knn(k=k, debias=False))
                rows.append(ByK(k, split.spread(prediction), k == knn.k and not knn.debias))
        return rows

    def models(self, three_tag: Sample, four_tag: Sample, with_ring: bool) -> Models:
        config, split = self.config, signal_split(three_tag, four_tag)
        if not config.methods and not split.control.any():
            return Models(split, Ingredients(), {"scaled": np.zeros(len(split.control))})
        if config.methods and (shortage := split.shortage(config, "CR", "SR")):
            raise UserError(shortage)
        ingredients, coupling = self._ingredients(split.problem)
        weights, by_k = self._weights(split, split.problem, ingredients), self._by_k(split, ingredients)
        ring = self._ring(three_tag, four_tag, config.selection) if with_ring and config.methods else None
        replicas = {}
        if config.methods and config.uncertainty.replicas:
            with self.stages.reporter.stage("replicas"):
                replicas = self._replicas(split, ingredients, coupling)
        return Models(split, ingredients, weights, coupling, by_k, replicas, ring)
