"""What the methods learn from a simulated process's events outside the SR.

Those events are added to the data, and the methods run again. One network of each classifier is trained further, twice:
with the added events and with as many of no weight, in the same batches. The training's noise then cancels. It would
not from a random start, where the least change of a weight leads to another minimum.

A user's method or classifier can only start afresh. It too runs twice, with the same events in the same order.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from hh4b_coffea.analysis.multijet.splits import Split
from hh4b_coffea.analysis.populations import events_of
from hh4b_coffea.analysis.processes import SimulatedProcess
from hh4b_coffea.analysis.subtraction.skims import within
from hh4b_coffea.arrays import BoolArray, FloatArray
from hh4b_coffea.background.events import Events
from hh4b_coffea.background.methods.extrapolation import Extrapolation, Prediction, Sideband
from hh4b_coffea.background.methods.ingredients import learn_odds, learning_sets
from hh4b_coffea.background.methods.replicas import Rerun
from hh4b_coffea.background.methods.runner import MethodRunner
from hh4b_coffea.background.methods.transfer import TransferFactors
from hh4b_coffea.background.networks.additions import gentler, with_added
from hh4b_coffea.background.networks.classifier import Classifier
from hh4b_coffea.background.networks.learning import AnyClassifier, Classes, ClassifierSettings, class_weights
from hh4b_coffea.background.networks.retraining import Retraining
from hh4b_coffea.selection.sample import Sample
from hh4b_coffea.work.tasks import Pool, Threads

# How much is added: this many standard deviations of the SR's count, but no more than this share of the sideband.
# That is enough to stand out from rounding and noise, and little enough for the response to be linear.
_ADDED, _LARGEST_SHARE = 2.0, 0.05
# Each class's added events are represented by this share of the events that a network learns from, or by this many.
_ROOM, _LEAST_ROOM = 0.04, 512
_MOST_SHARED = 10_000  # Of each tag count, among the nearest neighbours.
_COPIED_FOR_A_CORE = 600_000
_STREAM = 2000
_NEXT_TO_NOTHING = 1e-6  # A weight of 0 would make many a method drop the event, and so shift all the others.


class Addition(NamedTuple):
    """The events added to the data, in the CR and in the sideband beyond it, at this ``strength`` of their process.

    Transport keeps its plan, and so cannot take new three-tag events. To first order, one of weight w does what a
    four-tag event of weight −w × its transfer factor would. ``as_four_tag`` is the CR's events in that form.
    """

    control: Sideband
    sideband: Sideband
    as_four_tag: Events
    strength: float


class _Job(NamedTuple):
    rerun: Rerun
    fvt: AnyClassifier | None
    coarse: AnyClassifier | None


def _both_tags(process: SimulatedProcess) -> tuple[Sample, Sample]:
    return process.three_tag.in_the_plane, process.four_tag.in_the_plane


def _strength(split: Split, problem: Extrapolation, process: SimulatedProcess) -> float:
    ratio = problem.four_tag.total / problem.control.total

    def size(place: Callable[[Sample], BoolArray]) -> float:
        """Of the larger of the process's two parts, in four-tag events."""
        three_tag, four_tag = (np.abs(one.weight[place(one)]).sum() for one in _both_tags(process))
        return float(max(ratio * three_tag, four_tag))

    near = max(size(lambda one: one.in_sr), size(lambda one: one.in_cr))
    around = size(lambda one: one.in_cr | split.parts(one).sideband)
    if not around:  # There is nothing to add.
        return 1.0
    learnt_from = problem.four_tag.total + (problem.sideband.four_tag.total if problem.sideband else 0)
    noise = problem.abcd_yield / np.sqrt(problem.four_tag.effective * problem.target.total / problem.control.total)
    return 1 / max(near / (_ADDED * noise), around / (_LARGEST_SHARE * learnt_from))


def _addition(
    split: Split, transfer: TransferFactors, process: SimulatedProcess, every_value: bool = False
) -> Addition:
    strength, control, sideband = _strength(split, transfer.problem, process), [], []
    for sample in _both_tags(process):
        parts, seen = split.parts(sample), within(sample, split.plane.selection, split.plane.reach)
        control.append(events_of(sample, parts.control, every_value).times(strength))
        sideband.append(events_of(sample, parts.sideband & seen, every_value).times(strength))
    three_tag, four_tag = (one.represented_by(_MOST_SHARED) if len(one) > _MOST_SHARED else one for one in control)
    as_four_tag = Events.joined([four_tag, three_tag.times(-transfer.smooth(three_tag))])
    return Addition(Sideband(*control), Sideband(*sideband), as_four_tag, strength)


def _added_to(problem: Extrapolation, addition: Addition, recipe: ClassifierSettings) -> tuple[Events, Events]:
    """The three-tag and the four-tag events that join those which this classifier learns from."""
    own = Extrapolation(*addition.control, problem.target, problem.sideband and addition.sideband)
    three_tag, four_tag = learning_sets(own, recipe)
    return Events.joined(three_tag), Events.joined(four_tag)


def _retrained(
    retraining: Retraining, nominal: Classifier, problem: Extrapolation, addition: Addition, recipe: ClassifierSettings
) -> Prediction:
    weight = class_weights(*learning_sets(problem, recipe))
    room = max(_LEAST_ROOM, round(_ROOM * len(weight)))
    weightless = problem.control[np.zeros(room, int)].times(0.0)
    three_tag, four_tag = (
        one.represented_by(room) if one.weight.any() else weightless for one in _added_to(problem, addition, recipe)
    )
    added = Classes.of([three_tag], [four_tag])
    larger, weight = with_added(gentler(retraining), added), np.concatenate([weight, added.events.weight])
    odds = larger.odds(weight, _STREAM, recipe.stream, start=nominal.parameters[0, 0])
    return Prediction(*np.split(odds, [len(problem.control)]))


def _extended(events: Events, added: Events, factor: float) -> Events:
    """Few users' methods take negative weights, so the added events of positive weight stand for all."""
    if not added.total > 0:
        return events
    positive, room = added[added.weight > 0], max(_LEAST_ROOM, round(_ROOM * len(events)))
    drawn = positive.represented_by(room) if len(positive) > room else positive
    return Events.joined([events, drawn.times(factor * added.total / drawn.total)])


def _with_and_without(problem: Extrapolation, addition: Addition) -> list[Extrapolation]:
    def larger(factor: float) -> Extrapolation:
        control = map(partial(_extended, factor=factor), (problem.control, problem.four_tag), addition.control)
        sideband = problem.sideband and Sideband(
            *map(partial(_extended, factor=factor), problem.sideband, addition.sideband)
        )
        return Extrapolation(next(control), next(control), problem.target, sideband)

    return [larger(1.0), larger(_NEXT_TO_NOTHING)]


def _own_odds(job: Rerun, addition: Addition, recipe: ClassifierSettings) -> Prediction | None:
    nominal, size = job.nominal.odds, len(job.problem.control)
    if not (nominal and addition.strength):
        return nominal
    more, less = (learn_odds(one, recipe).values for one in _with_and_without(job.problem, addition))
    return Prediction(
        nominal.control * (more.control / less.control)[:size], nominal.target * more.target / less.target
    )


def _papers_odds(job: Rerun, addition: Addition, recipe: ClassifierSettings) -> Prediction | None:
    """The paper's network can only be trained afresh."""
    problem, (three_tag, four_tag) = job.problem, addition.control
    if not (len(three_tag) or len(four_tag)):
        return job.nominal.odds
    control, four_tag = Events.joined([problem.control, three_tag]), Events.joined([problem.four_tag, four_tag])
    odds = learn_odds(Extrapolation(control, four_tag, problem.target), recipe).values
    return Prediction(odds.control[: len(problem.control)], odds.target)


def _with_addition(trained: _Job, addition: Addition) -> dict[str, FloatArray]:
    """Each method's weights for the data's own events in the SR."""
    job = trained.rerun
    runner, problem, knn = MethodRunner(job.settings), job.problem, job.settings.knn
    odds, coarse, neighbours = None, None, {}
    if job.fvt and isinstance(trained.fvt, Classifier):
        odds = _retrained(job.fvt, trained.fvt, problem, addition, runner.recipes.fvt)
    elif job.settings.uses_classifier:
        odds = (_own_odds if runner.recipes.fvt.own else _papers_odds)(job, addition, runner.recipes.fvt)
    if job.coarse and isinstance(trained.coarse, Classifier):
        coarse = _retrained(job.coarse, trained.coarse, problem, addition, runner.recipes.coarse)
    if job.settings.uses_neighbours:
        for year, added in runner.neighbours(
            replace(problem, four_tag=addition.as_four_tag), knn.radius, knn.k
        ).items():
            neighbours[year] = job.nominal.neighbours[year].followed_by(added)
    larger = replace(problem, four_tag=Events.joined([problem.four_tag, addition.as_four_tag]))
    predictions = runner.predict(larger, replace(job.nominal, odds=odds, coarse_odds=coarse, neighbours=neighbours))
    return {method: predictions[method].target for method in job.settings.methods}


def _own_response(split: Split, transfer: TransferFactors, process: SimulatedProcess) -> dict[str, FloatArray]:
    runner, addition = transfer.runner, _addition(split, transfer, process, every_value=True)
    problems = dict(zip(("with", "without"), _with_and_without(split.problem(every_value=True), addition), strict=True))
    more, less = runner.own.predict(problems, runner.stages, f"sideband/{process.name}").values()
    return {method: (more[method].target - less[method].target) / addition.strength for method in more}


def _within_memory(pool: Pool, problem: Extrapolation, recipe: ClassifierSettings) -> Pool:
    """Each task copies the inputs that FvT learns from, so a large sample takes fewer threads."""
    if not isinstance(pool, Threads):
        return pool
    copied = len(class_weights(*learning_sets(problem, recipe)))
    return Threads(max(1, min(pool.workers, pool.workers * _COPIED_FOR_A_CORE // copied)))


def sideband_responses(
    split: Split, transfer: TransferFactors, rerun: Callable[[], Rerun], processes: list[SimulatedProcess]
) -> dict[str, dict[str, FloatArray]]:
    """By process and method: how much each weight in the SR rises if the data hold the process once more."""
    runner, problem = transfer.runner, transfer.problem
    no_events = Sideband(problem.control[:0], problem.control[:0])
    additions = {process.name: _addition(split, transfer, process) for process in processes}
    items = {"data": Addition(no_events, no_events, no_events.four_tag, 0.0)} | additions

    def job(_: object) -> _Job:
        return _Job(rerun(), transfer.solved.classifier, transfer.solved.coarse_classifier)

    pool = _within_memory(runner.pool_for(runner.recipes.fvt), problem, runner.recipes.fvt)
    weights = runner.stages.map(
        f"{runner.prefix}sideband", _with_addition, (runner.settings, problem), items, pool, job
    )
    responses: dict[str, dict[str, FloatArray]] = {
        name: {method: (weights[name].pop(method) - alone) / one.strength for method, alone in weights["data"].items()}
        for name, one in additions.items()
    }
    for process in processes if runner.own else ():
        responses[process.name] |= _own_response(split, transfer, process)
    return responses
