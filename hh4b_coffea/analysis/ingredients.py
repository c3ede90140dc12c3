"""The costly parts of the estimators, each a function from an extrapolation to a record that can be stored."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from hh4b_coffea.arrays import FloatArray
from hh4b_coffea.background.estimators import formulas
from hh4b_coffea.background.estimators.extrapolation import Events, Extrapolation, Prediction
from hh4b_coffea.background.estimators.formulas import Neighbours
from hh4b_coffea.background.networks import classifier
from hh4b_coffea.background.networks.classifier import Classifier
from hh4b_coffea.background.transport.coupling import Coupling, Progress, couple_aligned
from hh4b_coffea.background.transport.distance import align
from hh4b_coffea.background.transport.search import best_partners
from hh4b_coffea.config.background import Knn, Network, Transport
from hh4b_coffea.work.tasks import SERIAL, Pool


@dataclass(frozen=True)
class Odds:
    """A classifier's 4b/3b ratio for the three-tag events: held out in the control region."""

    control: FloatArray
    target: FloatArray
    classifier: Classifier | None = None


def learn_odds(problem: Extrapolation, network: Network, seed: int, pool: Pool = SERIAL, stream: int = 0) -> Odds:
    control, four_tag, target = problem
    jets, weight = np.concatenate([control.jets, four_tag.jets]), np.concatenate([control.weight, four_tag.weight])
    label = np.arange(len(weight)) >= len(control.weight)
    training = classifier.Training(**network.model_dump())
    model, held_out = classifier.train(jets, label, weight, training, seed, pool, stream)
    model = classifier.calibrate(model, held_out, label, weight)
    return Odds(np.exp(held_out[~label] + model.offset), np.exp(model.logit(target.jets)), model)


def find_coupling(
    control: Events, target: Events, transport: Transport, pool: Pool, progress: Progress | None = None
) -> Coupling:
    x, y = align(control.jets), align(target.jets)
    settings = transport.radius, transport.batches, pool
    return couple_aligned(x, y, control.weight, target.weight, *settings, progress=progress)


def find_plan_again(
    control: Events, target: Events, transport: Transport, known: Coupling, certify: bool = False
) -> sparse.csr_matrix:
    """A bootstrap replica's plan. Without a certificate its spread is the same: see ``benchmarks/replicas.py``."""
    x, y = align(control.jets), align(target.jets)
    settings = transport.radius, transport.batches, SERIAL
    return couple_aligned(x, y, control.weight, target.weight, *settings, known, certify=certify).plan


def find_neighbours(problem: Extrapolation, radius: float, k: int, pool: Pool) -> Neighbours:
    x, y = align(problem.four_tag.jets), align(problem.control.jets)
    found = best_partners(x, y, radius, min(k, len(y)), pool)
    return Neighbours(found.column, found.distance)


def find_own_neighbours(control: Events, radius: float, k: int, pool: Pool) -> Neighbours:
    """Each event's nearest other events."""
    x = align(control.jets)
    found = best_partners(x, x, radius, min(k + 1, len(x)), pool)
    # An event need not come first among its own copies.
    others = np.argsort(found.column == np.arange(len(x))[:, None], axis=1, kind="stable")[:, :-1]
    return Neighbours(np.take_along_axis(found.column, others, 1), np.take_along_axis(found.distance, others, 1))


@dataclass(frozen=True)
class Ingredients:
    """Each is None where no method needs it."""

    odds: Odds | None = None
    plan: sparse.csr_matrix | None = None
    neighbours: Neighbours | None = None
    own_neighbours: Neighbours | None = None

    def predict(self, method: str, problem: Extrapolation, knn: Knn) -> Prediction:
        match method, self.odds, self.neighbours:
            case "scaled", _, _:
                return formulas.scaled(problem)
            case "fvt", Odds() as odds, _:
                return formulas.fvt(problem, odds.control, odds.target)
            case "ot_fvt", Odds() as odds, _:
                return formulas.ot_fvt(problem, self.plan, odds.control)
            case "ot_knn", _, Neighbours() as neighbours:
                own = self.own_neighbours if knn.debias else None
                bias = formulas.sharing_bias(problem.control, own.nearest(knn.k)) if own else 1.0
                return formulas.ot_knn(problem, self.plan, neighbours.nearest(knn.k), bias)
        raise ValueError(f"an ingredient of {method} is missing")
