"""How the target's weights change when further events join those that the methods learn from.

The methods run again. One network of each classifier is trained further, twice: with the added events and with as many
of no weight, in the same batches. The training's noise then cancels. It would not from a random start, where the least
change of a weight leads to another minimum.

A user's method or classifier can only start afresh. It too runs twice, with the same events in the same order.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hh4b_coffea.arrays import FloatArray
from hh4b_coffea.background.events import Events
from hh4b_coffea.background.methods.extrapolation import BothTags, Extrapolation, Prediction
from hh4b_coffea.background.methods.neighbours import find_neighbours
from hh4b_coffea.background.methods.odds import OddsRecipe, learn_odds
from hh4b_coffea.background.methods.rerun import Rerun, Reruns
from hh4b_coffea.background.methods.training import predict_ours
from hh4b_coffea.background.methods.transfer import TransferFactors
from hh4b_coffea.background.methods.user_methods import users_predictions
from hh4b_coffea.background.networks.classes import Classes
from hh4b_coffea.background.networks.classifier import Classifier
from hh4b_coffea.background.networks.event.classifier import EventClassifier
from hh4b_coffea.background.networks.event.retraining import Retraining
from hh4b_coffea.work.resources import Resources
from hh4b_coffea.work.tasks import Pool, Threads

# Each class's added events are represented by this share of the events that a network learns from, or by this many.
_ROOM = 0.04
_LEAST_ROOM = 512
_MOST_SHARED = 10_000  # Of each tag count, among the nearest neighbours.
_COPIED_FOR_A_CORE = 600_000  # The training events for whose inputs each thread has memory.
_STREAM = 2000  # Of the further trainings' random numbers.
_NEXT_TO_NOTHING = 1e-6  # A weight of 0 would make many a method drop the event, and so shift all the others.
_NOTHING_ADDED = "data"  # The stage with which the others are compared.


class Addition(NamedTuple):
    """Events that join the ``control`` region and the ``sideband``: ``strength`` times those whose effect is sought."""

    control: BothTags
    sideband: BothTags
    strength: float


class _Task(NamedTuple):
    """An addition, and its control events ``as_four_tag`` ones alone.

    Transport keeps its plan, and so cannot take new three-tag events. To first order, one of weight w does what a
    four-tag event of weight −w × its transfer factor would.
    """

    addition: Addition
    as_four_tag: Events

    @classmethod
    def of(cls, addition: Addition, transfer: TransferFactors) -> "_Task":
        variables = transfer.trained.settings.variables
        control = addition.control.with_only(variables)
        three_tag = _at_most(_MOST_SHARED, control.three_tag)
        four_tag = _at_most(_MOST_SHARED, control.four_tag)
        as_four_tag = Events.joined([four_tag, three_tag.times(-transfer.smooth(three_tag))])
        return cls(Addition(control, addition.sideband.with_only(variables), addition.strength), as_four_tag)


class _ResponseJob(NamedTuple):
    """What the tasks share: the ``rerun``, and the nominal classifiers that they train further."""

    rerun: Rerun
    fvt: Classifier | None
    reweighting: Classifier | None


def _at_most(size: int, events: Events) -> Events:
    return events.represented_by(size) if len(events) > size else events


def _room_among(events: int) -> int:
    """By how many events an addition to so many is represented."""
    return max(_LEAST_ROOM, round(_ROOM * events))


def _trained_further(
    rerun: Rerun, retraining: Retraining, nominal: EventClassifier, how: OddsRecipe, addition: Addition
) -> Prediction:
    """The odds of one of the ``nominal`` networks, once it has learnt the addition too."""
    extrapolation = rerun.extrapolation
    weight = how.class_weights(extrapolation)
    room = _room_among(len(weight))

    def represented(parts: list[Events]) -> list[Events]:
        """Exactly ``room`` events, even for no addition, so that the batches are always the same."""
        events = Events.joined(parts)
        weightless = extrapolation.control[np.zeros(room, int)].times(0.0)
        return [events.represented_by(room) if events.weight.any() else weightless]

    added_sideband = addition.sideband if extrapolation.sideband else None
    three_tag, four_tag = how.parts(Extrapolation(*addition.control, extrapolation.target, added_sideband))
    added = Classes.of(represented(three_tag), represented(four_tag))
    larger = retraining.gentler().with_added(added)
    all_weights = np.concatenate([weight, added.events.weight])
    first_network = nominal.parameters[0, 0]
    return rerun.split(larger.odds(all_weights, _STREAM, how.recipe.stream, start=first_network))


def _extended(events: Events, added: Events, factor: float) -> Events:
    """The events, and ``factor`` times the added ones. Few users' methods take negative weights, so none has one."""
    if not added.total > 0:
        return events
    positive = _at_most(_room_among(len(events)), added[added.weight > 0])
    return Events.joined([events, positive.times(factor * added.total / positive.total)])


def _with_addition(extrapolation: Extrapolation, addition: Addition, factor: float) -> Extrapolation:
    """The extrapolation with ``factor`` times the addition, for a user's code."""
    control = _extended(extrapolation.control, addition.control.three_tag, factor)
    four_tag = _extended(extrapolation.four_tag, addition.control.four_tag, factor)
    if not extrapolation.sideband:
        return Extrapolation(control, four_tag, extrapolation.target)
    sideband = BothTags(
        _extended(extrapolation.sideband.three_tag, addition.sideband.three_tag, factor),
        _extended(extrapolation.sideband.four_tag, addition.sideband.four_tag, factor),
    )
    return Extrapolation(control, four_tag, extrapolation.target, sideband)


def _users_odds(rerun: Rerun, addition: Addition) -> Prediction | None:
    """The nominal odds of a user's classifier, times their change between two new trainings."""
    nominal = rerun.nominal.odds
    how = rerun.settings.fvt
    if not (nominal and addition.strength):
        return nominal
    more = learn_odds(_with_addition(rerun.extrapolation, addition, 1.0), how).values
    less = learn_odds(_with_addition(rerun.extrapolation, addition, _NEXT_TO_NOTHING), how).values
    control_change = (more.control / less.control)[: len(nominal.control)]
    return Prediction(nominal.control * control_change, nominal.target * more.target / less.target)


def _papers_odds(rerun: Rerun, addition: Addition) -> Prediction | None:
    """The odds of the paper's network with the addition. It can only be trained afresh."""
    extrapolation = rerun.extrapolation
    if not any(map(len, addition.control)):
        return rerun.nominal.odds
    control = Events.joined([extrapolation.control, addition.control.three_tag])
    four_tag = Events.joined([extrapolation.four_tag, addition.control.four_tag])
    odds = learn_odds(Extrapolation(control, four_tag, extrapolation.target), rerun.settings.fvt).values
    return Prediction(odds.control[: len(extrapolation.control)], odds.target)


def _fvt_odds(job: _ResponseJob, addition: Addition) -> Prediction | None:
    """FvT's odds with the addition, whatever kind of classifier it is. None if no method uses them."""
    rerun = job.rerun
    settings = rerun.settings
    if rerun.fvt and isinstance(job.fvt, EventClassifier):
        return _trained_further(rerun, rerun.fvt, job.fvt, settings.fvt, addition)
    if not settings.uses_classifier:
        return None
    return _users_odds(rerun, addition) if settings.fvt.recipe.user_code else _papers_odds(rerun, addition)


def _target_weights(job: _ResponseJob, task: _Task) -> dict[str, FloatArray]:
    """The target's weights by each of our methods, with the addition."""
    rerun = job.rerun
    settings = rerun.settings
    extrapolation = rerun.extrapolation
    coarse_odds = None
    if rerun.reweighting and settings.reweighting and isinstance(job.reweighting, EventClassifier):
        coarse_odds = _trained_further(rerun, rerun.reweighting, job.reweighting, settings.reweighting, task.addition)
    neighbours = {}
    if settings.uses_neighbours:
        of_added = find_neighbours(replace(extrapolation, four_tag=task.as_four_tag), settings, Resources(), "knn")
        neighbours = {year: rerun.nominal.neighbours[year].followed_by(of_added[year]) for year in of_added}
    learnt = replace(rerun.nominal, odds=_fvt_odds(job, task.addition), coarse_odds=coarse_odds, neighbours=neighbours)
    larger = replace(extrapolation, four_tag=Events.joined([extrapolation.four_tag, task.as_four_tag]))
    predictions = predict_ours(larger, settings, learnt)
    return {method: predictions[method].target for method in settings.methods}


def _users_response(reruns: Reruns, name: str, addition: Addition) -> dict[str, FloatArray]:
    """The response of each of the user's methods to the addition of this name."""
    extrapolation = reruns.trained.extrapolation
    settings = reruns.trained.settings
    both = {
        "with": _with_addition(extrapolation, addition, 1.0),
        "without": _with_addition(extrapolation, addition, _NEXT_TO_NOTHING),
    }
    predictions = users_predictions(both, settings.user_methods, settings.seed, reruns.resources, f"sideband/{name}")
    return {
        method: (predictions["with"][method].target - predictions["without"][method].target) / addition.strength
        for method in settings.user_methods
    }


def _pool_within_memory(reruns: Reruns) -> Pool:
    """The pool for the tasks. Each copies the inputs that FvT learns from, so a large sample takes fewer threads."""
    pool = reruns.pool
    if not isinstance(pool, Threads):
        return pool
    copied = len(reruns.trained.settings.fvt.class_weights(reruns.trained.extrapolation))
    affordable = pool.workers * _COPIED_FOR_A_CORE // copied
    return Threads(max(1, min(pool.workers, affordable)))


def find_responses(additions: dict[str, Addition], reruns: Reruns, stage: str) -> dict[str, dict[str, FloatArray]]:
    """By addition and method: how much each weight of the target rises, for each unit of the addition's strength."""
    trained = reruns.trained
    transfer = TransferFactors(trained, reruns.resources)
    no_events = trained.seen.control[:0]
    nothing = Addition(BothTags(no_events, no_events), BothTags(no_events, no_events), strength=0.0)
    tasks = {_NOTHING_ADDED: _Task(nothing, no_events)}
    tasks |= {name: _Task.of(addition, transfer) for name, addition in additions.items()}

    def job(_: object) -> _ResponseJob:
        return _ResponseJob(reruns.prepared, trained.fvt, trained.reweighting)

    pool = _pool_within_memory(reruns)
    weights = reruns.resources.stages.map(stage, _target_weights, reruns.stage_inputs, tasks, pool, prepare=job)
    before = weights[_NOTHING_ADDED]
    responses: dict[str, dict[str, FloatArray]] = {}
    for name, addition in additions.items():
        after = weights.pop(name)  # A mass scan has many, so each is let go once it is used.
        responses[name] = {method: (after[method] - before[method]) / addition.strength for method in before}
        if trained.settings.user_methods:
            responses[name] |= _users_response(reruns, name, addition)
    return responses
