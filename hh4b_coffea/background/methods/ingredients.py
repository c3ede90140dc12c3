"""The costly parts of the estimators, each a function from an extrapolation to a record that can be stored."""

import math
from typing import NamedTuple

import numpy as np

from hh4b_coffea.arrays import FloatArray
from hh4b_coffea.background.events import Events
from hh4b_coffea.background.methods.extrapolation import Extrapolation, Prediction
from hh4b_coffea.background.methods.formulas import Neighbours, Plan
from hh4b_coffea.background.networks.learning import AnyClassifier, Classes, ClassifierSettings, calibrated, learn
from hh4b_coffea.background.transport.coupling import Progress, certificate, couple_aligned
from hh4b_coffea.background.transport.distance import align
from hh4b_coffea.background.transport.search import best_partners
from hh4b_coffea.config.background import Transport
from hh4b_coffea.work.tasks import SERIAL, Pool


class PartSizes(NamedTuple):
    """Unless the config gives a number of batches: the most events a side that are ``coupled_whole``, the size of a
    ``batch`` beyond that, and the most control events among which neighbours are ``searched``.
    """

    coupled_whole: int
    batch: int
    searched: int


FOR_THE_SR = PartSizes(coupled_whole=50_000, batch=12_000, searched=50_000)
FOR_VALIDATION = PartSizes(coupled_whole=4_000, batch=4_000, searched=12_000)


class Odds(NamedTuple):
    """A classifier's 4b/3b ratio for the three-tag events: held out in the control region."""

    values: Prediction
    classifier: AnyClassifier


class SolvedCoupling(NamedTuple):
    plan: Plan
    batches: int
    certificate: dict[str, object]


def learning_sets(problem: Extrapolation, recipe: ClassifierSettings) -> tuple[list[Events], list[Events]]:
    """The three-tag and the four-tag events that a classifier learns from. Only our FvT takes the sideband."""
    if problem.sideband and recipe.detail == "whole":
        return [problem.control, problem.sideband.three_tag], [problem.four_tag, problem.sideband.four_tag]
    return [problem.control], [problem.four_tag]


def learn_odds(problem: Extrapolation, recipe: ClassifierSettings, pool: Pool = SERIAL) -> Odds:
    classes = Classes.of(*learning_sets(problem, recipe))
    learnt = learn(classes, recipe, pool)
    model, control = calibrated(learnt, classes), problem.control
    if np.array_equal(classes.events.jets[: len(control)], control.jets):
        logit: FloatArray = learnt.held_out[: len(control)] + model.offset[control.year]
    else:  # A large sample was thinned for the training.
        logit = model.logit(control, True, pool)
    return Odds(Prediction(np.exp(logit), np.exp(model.logit(problem.target, False, pool))), model)


def count_batches(control: int, target: int, transport: Transport, sizes: PartSizes = FOR_THE_SR) -> int:
    larger = max(control, target)
    automatic = 1 if larger <= sizes.coupled_whole else min(math.ceil(larger / sizes.batch), control, target)
    return transport.batches or automatic


def find_coupling(
    control: Events,
    target: Events,
    transport: Transport,
    sizes: PartSizes,
    pool: Pool,
    progress: Progress | None = None,
) -> SolvedCoupling:
    x, y = align(control.jets), align(target.jets)
    batches = count_batches(len(control), len(target), transport, sizes)
    coupling = couple_aligned(x, y, control.weight, target.weight, transport.radius, batches, pool, progress=progress)
    return SolvedCoupling(Plan(coupling.plan, control.weight, target.weight), batches, certificate(coupling))


class NeighbourSearch(NamedTuple):
    """Beyond ``most`` events, a control sample is dealt into parts, and each event's neighbours are of one part."""

    radius: float
    k: int
    most: int | None = None

    def parts(self, control: int) -> int:
        return math.ceil(control / self.most) if self.most else 1


def _nearest(x: FloatArray, y: FloatArray, search: NeighbourSearch, k: int, pool: Pool) -> Neighbours:
    parts = search.parts(len(y))
    k = min(k, len(y) // parts)
    found = Neighbours(np.empty((len(x), k), np.int32), np.empty((len(x), k)))
    for part in range(min(parts, len(x))):
        own = best_partners(align(x[part::parts]), align(y[part::parts]), search.radius, k, pool)
        found.row[part::parts], found.distance[part::parts] = own.column * parts + part, own.distance
    return found


def find_neighbours(four_tag: FloatArray, control: FloatArray, search: NeighbourSearch, pool: Pool) -> Neighbours:
    return _nearest(four_tag, control, search, search.k, pool)


def find_own_neighbours(control: FloatArray, search: NeighbourSearch, pool: Pool) -> Neighbours:
    """Each event's nearest other events."""
    found = _nearest(control, control, search, search.k + 1, pool)
    # An event need not come first among its own copies.
    others = np.argsort(found.row == np.arange(len(control))[:, None], axis=1, kind="stable")[:, :-1]
    return Neighbours(np.take_along_axis(found.row, others, 1), np.take_along_axis(found.distance, others, 1))
