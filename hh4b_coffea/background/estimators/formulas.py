"""The background models of arXiv:2208.02807, as formulas on weights."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from hh4b_coffea.arrays import FloatArray, IntArray
from hh4b_coffea.background.estimators.extrapolation import Events, Extrapolation, Prediction
from hh4b_coffea.background.transport.coupling import push

# W between two copies of an event is rounding, not always 0.0.
_SAME_EVENT = 1e-9


class Neighbours(NamedTuple):
    """For each event, its nearest three-tag control events, nearest first. Both are (events, k)."""

    row: IntArray
    distance: FloatArray

    def nearest(self, k: int) -> "Neighbours":
        return Neighbours(self.row[:, :k], self.distance[:, :k])


def scaled(problem: Extrapolation) -> Prediction:
    ratio = problem.four_tag.total / problem.control.total
    return Prediction(problem.control.weight * ratio, problem.target.weight * ratio)


def fvt(problem: Extrapolation, control_odds: FloatArray, target_odds: FloatArray) -> Prediction:
    return Prediction(problem.control.weight * control_odds, problem.target.weight * target_odds)


def _transported(problem: Extrapolation, plan: sparse.csr_matrix, mass: FloatArray) -> Prediction:
    carried = push(plan, mass)
    return Prediction(mass * (problem.four_tag.total / mass.sum()), carried * (problem.abcd_yield / carried.sum()))


def ot_fvt(problem: Extrapolation, plan: sparse.csr_matrix, control_odds: FloatArray) -> Prediction:
    """Carry the classifier's control-region weights into the signal region."""
    return _transported(problem, plan, problem.control.weight * control_odds)


def _shared(givers: Events, takers: Events, neighbours: Neighbours) -> FloatArray:
    """What each taker receives when each giver shares its weight among its neighbours by 1/W."""
    index, distance = neighbours
    same = distance <= _SAME_EVENT
    claim = np.where(same.any(axis=1, keepdims=True), same, 1 / np.maximum(distance, _SAME_EVENT))
    if takers.copies is not None:
        claim = claim * takers.copies[index]
    share = claim * (givers.weight / claim.sum(axis=1))[:, None]
    return np.bincount(index.ravel(), share.ravel(), minlength=len(takers.weight)).astype(float)


def sharing_bias(control: Events, neighbours: Neighbours) -> FloatArray:
    """How much too much the sharing gives each event's neighbourhood, from each event's nearest other events.

    Sharing the three-tag events among themselves should change nothing, so any change is the method's own.
    It is never 0, since a neighbourhood receives at least its central event's weight.
    """
    index = neighbours.row
    if not index.size:
        return np.ones(len(control.weight))
    received, weight = _shared(control, control, neighbours), control.weight
    bias: FloatArray = (received + received[index].sum(axis=1)) / (weight + weight[index].sum(axis=1))
    return bias


def ot_knn(
    problem: Extrapolation,
    plan: sparse.csr_matrix,
    neighbours: Neighbours,
    bias: FloatArray | float = 1.0,
) -> Prediction:
    """Share each four-tag event among its nearest three-tag events, and carry what they receive, over ``bias``."""
    return _transported(problem, plan, _shared(problem.four_tag, problem.control, neighbours) / bias)


def effective_events(weight: FloatArray) -> float:
    """How many events of equal weight would have the same statistical power."""
    return float(weight.sum() ** 2 / (weight**2).sum()) if weight.any() else 0.0
