"""The background models of arXiv:2208.02807, as formulas on weights."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from hh4b_coffea.arrays import FloatArray, IntArray
from hh4b_coffea.background.transport.coupling import push

# W between two copies of an event is rounding, not always 0.0.
_SAME_EVENT = 1e-9


@dataclass(frozen=True)
class Events:
    """``jets`` is (n, 4, 4) of pT, η, φ and mass. ``copies`` is how often a bootstrap replica holds each event."""

    jets: FloatArray
    weight: FloatArray
    copies: FloatArray | None = None

    @property
    def total(self) -> float:
        return float(self.weight.sum())

    def resampled(self, rng: np.random.Generator) -> "Events":
        """The Bayesian bootstrap: the variance of Poisson counts, with no event lost and so no neighbour changed."""
        copies = rng.exponential(size=len(self.weight))
        return replace(self, weight=self.weight * copies, copies=copies)


class Extrapolation(NamedTuple):
    """Predict the four-tag events that go with ``target`` from the three-tag ``control`` and its ``four_tag``."""

    control: Events
    four_tag: Events
    target: Events

    @property
    def abcd_yield(self) -> float:
        return self.four_tag.total * self.target.total / self.control.total


class Prediction(NamedTuple):
    """Whole event weights of the three-tag events."""

    control: FloatArray
    target: FloatArray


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


def _shared(givers: Events, takers: Events, index: IntArray, distance: FloatArray) -> FloatArray:
    """What each taker receives when each giver shares its weight among its neighbours by 1/W."""
    same = distance <= _SAME_EVENT
    claim = np.where(same.any(axis=1, keepdims=True), same, 1 / np.maximum(distance, _SAME_EVENT))
    if takers.copies is not None:
        claim = claim * takers.copies[index]
    share = claim * (givers.weight / claim.sum(axis=1))[:, None]
    return np.bincount(index.ravel(), share.ravel(), minlength=len(takers.weight)).astype(float)


def sharing_bias(control: Events, index: IntArray, distance: FloatArray) -> FloatArray:
    """How much too much the sharing gives each event's neighbourhood, from each event's nearest other events.

    Sharing the three-tag events among themselves should change nothing, so any change is the method's own.
    It is never 0, since a neighbourhood receives at least its central event's weight.
    """
    if not index.size:
        return np.ones(len(control.weight))
    received, weight = _shared(control, control, index, distance), control.weight
    bias: FloatArray = (received + received[index].sum(axis=1)) / (weight + weight[index].sum(axis=1))
    return bias


def ot_knn(
    problem: Extrapolation,
    plan: sparse.csr_matrix,
    index: IntArray,
    distance: FloatArray,
    bias: FloatArray | float = 1.0,
) -> Prediction:
    """Share each four-tag event among its nearest three-tag events, and carry what they receive, over ``bias``."""
    return _transported(problem, plan, _shared(problem.four_tag, problem.control, index, distance) / bias)


def effective_events(weight: FloatArray) -> float:
    """How many events of equal weight would have the same statistical power."""
    return float(weight.sum() ** 2 / (weight**2).sum()) if weight.any() else 0.0
