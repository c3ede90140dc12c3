"""Each method's weights for the signal region, with their bootstrap replicas."""

from collections.abc import Iterator, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, field, replace
from functools import cache

import numpy as np

from hh4b_coffea.analysis.absorption.additions import sideband_responses
from hh4b_coffea.analysis.multijet.splits import RegionMasks, Split
from hh4b_coffea.analysis.processes import SimulatedProcess
from hh4b_coffea.arrays import FloatArray
from hh4b_coffea.background.methods.catalogue import BENCHMARK, Sharing, predict
from hh4b_coffea.background.methods.extrapolation import Extrapolation, Prediction
from hh4b_coffea.background.methods.reach import share_out_of_reach
from hh4b_coffea.background.methods.replicas import Rerun, find_replicas, target_copies
from hh4b_coffea.background.methods.runner import PAPER_K, MethodRunner, SolvedMethods
from hh4b_coffea.background.methods.transfer import TransferFactors


@dataclass(frozen=True)
class KnnVariant:
    """OT-kNN at one k, not debiased. It ``is_own`` if it is the run's OT-kNN too."""

    k: int
    weight: FloatArray
    is_own: bool


@dataclass(frozen=True)
class BackgroundModels:
    """Multijet weights of the three-tag events of the SR and the CR, by method.

    ``replicas`` are (replicas, events), with the SR's own events not resampled. ``learnt`` is, by simulated process
    and method, how much the weights of ``problem.target`` would rise if the sideband held that process once more.
    """

    split: Split
    problem: Extrapolation
    solved: SolvedMethods
    weights: dict[str, FloatArray]
    transfer: TransferFactors
    by_k: list[KnnVariant] = field(default_factory=list)
    replicas: dict[str, FloatArray] = field(default_factory=dict)
    learnt: dict[str, dict[str, FloatArray]] = field(default_factory=dict)
    out_of_reach: float = 0.0

    def of_method(self, method: str, processes: Sequence[SimulatedProcess] = ()) -> "BackgroundModels":
        """With the transfer factors of this method alone, and what it learns from the ``processes``.

        A mass scan has many signals, and fits each with one method.
        """
        runner = self.transfer.runner.only(method)
        transfer = replace(self.transfer, runner=runner, _found={})
        rerun = cache(lambda: Rerun.of(runner, self.problem, self.solved.ingredients))
        learnt = sideband_responses(self.split, transfer, rerun, list(processes)) if processes else {}
        return replace(self, transfer=transfer, learnt=learnt)

    def target_copies(self, seed: int) -> FloatArray:
        """(replicas, events): factors that resample the SR's events too, for the whole statistical error."""
        copies, target = np.ones_like(self.replicas[BENCHMARK]), np.flatnonzero(self.split.three_tag.target)
        for row, drawn in zip(copies, target_copies(seed, len(copies), len(target)), strict=True):
            row[target] = drawn
        return copies


def _spread(prediction: Prediction, parts: RegionMasks, size: int) -> FloatArray:
    weight = np.zeros(size)
    weight[parts.control[:size]], weight[parts.target[:size]] = prediction
    return weight


def _by_k(runner: MethodRunner, models: BackgroundModels) -> Iterator[tuple[int, Prediction, bool]]:
    """The paper's values of k, and the run's own where it is the same formula. This alone decides the rows."""
    knn, found = runner.settings.knn, models.solved.ingredients
    for k in sorted({*PAPER_K, *([] if knn.debias else [knn.k])}):
        if found.neighbours and all(k <= one.row.shape[1] for one in found.neighbours.values()):
            prediction = predict(["ot_knn"], models.problem, found, Sharing(k, debias=False))["ot_knn"]
            yield k, prediction, k == knn.k and not knn.debias


def build_models(
    runner: MethodRunner, split: Split, size: int, replicas: int, processes: list[SimulatedProcess]
) -> BackgroundModels:
    """``size`` counts the three-tag events of the SR and the CR. What is learnt from the ``processes`` is measured."""
    settings, parts, timed = runner.settings, split.three_tag, runner.stages.reporter.stage
    problem = split.problem()
    solved = runner.solve(problem)
    predictions = runner.predict(problem, solved.ingredients)
    whole = split.problem(every_value=True) if runner.own else problem
    with timed("methods") if runner.own else nullcontext():
        predictions |= runner.own.predict({"SR": whole}, runner.stages, "nominal")["SR"]
    weights = {method: _spread(one, parts, size) for method, one in predictions.items()}
    models = BackgroundModels(
        split, problem, solved, weights, TransferFactors(runner, problem, solved, predictions, whole.target)
    )
    if not runner.methods:
        return models
    by_k = [KnnVariant(k, _spread(one, parts, size), is_own) for k, one, is_own in _by_k(runner, models)]
    rerun, drawn, learnt = cache(lambda: Rerun.of(runner, problem, solved.ingredients)), {}, {}
    if processes:  # This needs the most memory, and so comes before the replicas are held.
        with timed("leak"):
            learnt = sideband_responses(split, models.transfer, rerun, processes)
    if replicas:
        with timed("replicas"):
            found = find_replicas(runner, problem, rerun, replicas)
            for ours, theirs in zip(found, runner.own.replicas(whole, replicas, runner.stages), strict=True):
                ours |= theirs
            drawn = {method: np.zeros((replicas, size), np.float32) for method in predictions}
            control, target = np.flatnonzero(parts.control), np.flatnonzero(parts.target)
            for method, rows in drawn.items():
                for row, one in zip(rows, found, strict=True):
                    row[control], row[target] = one.pop(method)
    far = share_out_of_reach(problem, settings.transport.radius, runner.stages)
    return replace(models, by_k=by_k, replicas=drawn, learnt=learnt, out_of_reach=far)
