"""Each method's weights for the signal region, with their bootstrap replicas."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from hh4b_coffea.analysis.models.reach import share_out_of_reach
from hh4b_coffea.analysis.models.replicas import find_replicas
from hh4b_coffea.analysis.models.runner import PAPER_K, MethodRunner, SolvedMethods
from hh4b_coffea.analysis.models.splits import RegionMasks, Split
from hh4b_coffea.analysis.populations import events_of
from hh4b_coffea.arrays import BoolArray, FloatArray
from hh4b_coffea.background.estimators.extrapolation import BOOTSTRAP_STREAM, Extrapolation, Prediction, Sideband
from hh4b_coffea.background.estimators.methods import BENCHMARK, Sharing, predict
from hh4b_coffea.background.events import Events
from hh4b_coffea.selection.sample import Sample

# The signal put into the sideband to see its effect, as its SR yield in standard deviations of the background's.
_INJECTED = 3.0


@dataclass(frozen=True)
class KnnVariant:
    """OT-kNN at one k, not debiased. It ``is_own`` if it is the run's OT-kNN too."""

    k: int
    weight: FloatArray
    is_own: bool


@dataclass(frozen=True)
class BackgroundModels:
    """Multijet weights of the three-tag events of the SR and the CR, by method.

    ``replicas`` are (replicas, events), with the SR's own events not resampled. ``leak`` is how much each weight
    would rise if the four-tag data held the signal at a strength of 1.
    """

    split: Split
    problem: Extrapolation
    solved: SolvedMethods
    weights: dict[str, FloatArray]
    by_k: list[KnnVariant] = field(default_factory=list)
    replicas: dict[str, FloatArray] = field(default_factory=dict)
    leak: dict[str, FloatArray] = field(default_factory=dict)
    out_of_reach: float = 0.0

    def target_copies(self, seed: int) -> FloatArray:
        """(replicas, events): factors that resample the SR's events too, for the whole statistical error."""
        copies, target = np.ones_like(self.replicas[BENCHMARK]), np.flatnonzero(self.split.three_tag.target)
        for number, row in enumerate(copies):
            row[target] = np.random.default_rng([seed, BOOTSTRAP_STREAM, number, 1]).exponential(size=len(target))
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


def _leak(runner: MethodRunner, models: BackgroundModels, signal: Sample) -> dict[str, FloatArray]:
    """The whole method again, with signal added to the four-tag events that it learns from."""
    problem, plane = models.problem, signal.plane or signal
    strength = _INJECTED * np.sqrt(problem.abcd_yield) / signal.weight[signal.in_sr].sum()
    parts = models.split.parts(plane)

    def with_signal(events: Events, rows: BoolArray) -> Events:
        # Negative weights have no meaning for the neighbours, so the positive ones stand for all.
        added = events_of(plane, rows & (plane.weight > 0))
        return Events.joined([events, added.times(strength * max(plane.weight[rows].sum(), 0) / (added.total or 1))])

    sideband = problem.sideband
    sideband = sideband and Sideband(sideband.three_tag, with_signal(sideband.four_tag, parts.sideband))
    leaky = replace(problem, four_tag=with_signal(problem.four_tag, parts.control), sideband=sideband)

    def solve() -> dict[str, Prediction]:
        quiet = MethodRunner(runner.settings, runner.pool, traced=False)
        return quiet.predict(leaky, quiet.solve(leaky, like=models.solved.ingredients).ingredients)

    found, own = runner.stages.run("leak", (leaky, runner.settings), solve), models.split.three_tag
    return {m: (_spread(found[m], own, len(weight)) - weight) / strength for m, weight in models.weights.items()}


def build_models(
    runner: MethodRunner, split: Split, size: int, replicas: int, signal: Sample | None
) -> BackgroundModels:
    """``size`` counts the three-tag events of the SR and the CR. With ``signal`` its leak is measured."""
    settings, parts, timed = runner.settings, split.three_tag, runner.stages.reporter.stage
    problem = split.problem()
    solved = runner.solve(problem)
    predictions = runner.predict(problem, solved.ingredients)
    models = BackgroundModels(split, problem, solved, {m: _spread(one, parts, size) for m, one in predictions.items()})
    by_k = [KnnVariant(k, _spread(one, parts, size), is_own) for k, one, is_own in _by_k(runner, models)]
    drawn = {}
    if settings.methods and replicas:
        with timed("replicas"):
            found = find_replicas(runner, problem, solved.ingredients, replicas)
            drawn = {method: np.zeros((replicas, size), np.float32) for method in predictions}
            control, target = np.flatnonzero(parts.control), np.flatnonzero(parts.target)
            for method, rows in drawn.items():
                for row, one in zip(rows, found, strict=True):
                    row[control], row[target] = one.pop(method)
    leak = {}
    if settings.methods and signal:
        with timed("leak"):
            leak = _leak(runner, models, signal)
    far = share_out_of_reach(problem, settings.transport.radius, runner.stages) if settings.methods else 0.0
    return replace(models, by_k=by_k, replicas=drawn, leak=leak, out_of_reach=far)
