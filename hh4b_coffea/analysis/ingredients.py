"""The costly parts of the estimators, as functions from an extrapolation to arrays that can be stored."""

from dataclasses import dataclass, field

import numpy as np

from hh4b_coffea.arrays import FloatArray, IntArray
from hh4b_coffea.background.estimators import formulas
from hh4b_coffea.background.estimators.formulas import Extrapolation, Prediction
from hh4b_coffea.background.transport.coupling import (
    Progress,
    couple_aligned,
    coupling_from_arrays,
    coupling_to_arrays,
    plan_from_arrays,
    plan_to_arrays,
)
from hh4b_coffea.background.transport.distance import align
from hh4b_coffea.background.transport.search import best_partners
from hh4b_coffea.config.background import Network, Transport
from hh4b_coffea.config.schema import Config
from hh4b_coffea.work.stages import Arrays
from hh4b_coffea.work.tasks import SERIAL, Pool


def learn_odds(problem: Extrapolation, network: Network, seed: int, pool: Pool = SERIAL, stream: int = 0) -> Arrays:
    """The FvT classifier, and its odds for the three-tag events: held out in the control region."""
    from hh4b_coffea.background.networks import (
        classifier,  # torch takes seconds to import, and stored stages do without it.
    )

    control, four_tag, target = problem
    jets, weight = np.concatenate([control.jets, four_tag.jets]), np.concatenate([control.weight, four_tag.weight])
    label = np.arange(len(weight)) >= len(control.weight)
    model, held_out = classifier.train(
        jets, label, weight, classifier.Training(**network.model_dump()), seed, pool, stream
    )
    model = classifier.calibrate(model, held_out, label, weight)
    odds = {"control": np.exp(held_out[~label] + model.offset), "target": np.exp(model.logit(target.jets))}
    return odds | model.to_arrays()


def find_coupling(
    control: formulas.Events,
    target: formulas.Events,
    transport: Transport,
    pool: Pool,
    progress: Progress | None = None,
) -> Arrays:
    x, y = align(control.jets), align(target.jets)
    coupling = couple_aligned(
        x, y, control.weight, target.weight, transport.radius, transport.batches, pool, None, progress
    )
    return coupling_to_arrays(coupling)


def find_plan_again(
    control: formulas.Events, target: formulas.Events, transport: Transport, known: Arrays, certify: bool = False
) -> Arrays:
    """A bootstrap replica's plan. Without a certificate its spread is the same: see ``benchmarks/replicas.py``."""
    x, y, start = align(control.jets), align(target.jets), coupling_from_arrays(known)
    settings = transport.radius, transport.batches, SERIAL
    return plan_to_arrays(couple_aligned(x, y, control.weight, target.weight, *settings, start, certify=certify).plan)


def find_neighbours(problem: Extrapolation, radius: float, k: int, pool: Pool) -> Arrays:
    x, y = align(problem.four_tag.jets), align(problem.control.jets)
    found = best_partners(x, y, radius, min(k, len(y)), pool)
    return {"index": found.column, "distance": found.distance}


def find_own_neighbours(control: formulas.Events, radius: float, k: int, pool: Pool) -> Arrays:
    """Each event's nearest other events."""
    x = align(control.jets)
    found = best_partners(x, x, radius, min(k + 1, len(x)), pool)
    # An event need not come first among its own copies.
    others = np.argsort(found.column == np.arange(len(x))[:, None], axis=1, kind="stable")[:, :-1]
    return {
        "index": np.take_along_axis(found.column, others, 1),
        "distance": np.take_along_axis(found.distance, others, 1),
    }


@dataclass(frozen=True)
class Ingredients:
    """Each is empty where no method needs it."""

    odds: Arrays
    coupling: Arrays
    neighbours: Arrays
    own_neighbours: Arrays = field(default_factory=dict)

    def ot_knn(self, problem: Extrapolation, k: int, debias: bool = False) -> Prediction:
        def nearest(found: Arrays) -> tuple[IntArray, FloatArray]:
            return found["index"][:, :k], found["distance"][:, :k]

        bias = formulas.sharing_bias(problem.control, *nearest(self.own_neighbours)) if debias else 1.0
        return formulas.ot_knn(problem, plan_from_arrays(self.coupling), *nearest(self.neighbours), bias)

    def predict(self, problem: Extrapolation, config: Config) -> dict[str, Prediction]:
        predictions = {"scaled": formulas.scaled(problem)}
        if "fvt" in config.methods:
            predictions["fvt"] = formulas.fvt(problem, self.odds["control"], self.odds["target"])
        if "ot_fvt" in config.methods:
            predictions["ot_fvt"] = formulas.ot_fvt(problem, plan_from_arrays(self.coupling), self.odds["control"])
        if "ot_knn" in config.methods:
            predictions["ot_knn"] = self.ot_knn(problem, config.knn.k, config.knn.debias)
        return predictions
