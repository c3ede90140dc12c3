"""The background models of arXiv:2208.02807, as formulas on the weights of one year."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from hh4b_coffea.arrays import FloatArray, IntArray
from hh4b_coffea.background.events import Events
from hh4b_coffea.background.methods.extrapolation import Extrapolation, Prediction
from hh4b_coffea.background.transport.coupling import push

# W between two copies of an event is rounding, not always 0.0.
_SAME_EVENT = 1e-9
_OWN_SHARE = 0.25


class Plan(NamedTuple):
    """A coupling of the control events to the target events, and the weights that it was solved for."""

    matrix: sparse.csr_matrix
    supply: FloatArray
    demand: FloatArray


class Neighbours(NamedTuple):
    """For each event, its nearest three-tag control events, nearest first. Both are (events, k)."""

    row: IntArray
    distance: FloatArray

    def nearest(self, k: int) -> "Neighbours":
        return Neighbours(self.row[:, :k], self.distance[:, :k])

    def followed_by(self, others: "Neighbours") -> "Neighbours":
        return Neighbours(np.concatenate([self.row, others.row]), np.concatenate([self.distance, others.distance]))


def scaled(extrapolation: Extrapolation) -> Prediction:
    ratio = extrapolation.four_tag.total / extrapolation.control.total
    return Prediction(extrapolation.control.weight * ratio, extrapolation.target.weight * ratio)


def fvt(extrapolation: Extrapolation, odds: Prediction) -> Prediction:
    return Prediction(extrapolation.control.weight * odds.control, extrapolation.target.weight * odds.target)


def transported(extrapolation: Extrapolation, plan: Plan, mass: FloatArray) -> Prediction:
    """Carry a mass on the control events to the target, at the ABCD yield.

    Under other weights than the plan's own, as in a replica, each pair carries the ratio of mass to weight.
    """
    carried = push(plan.matrix, mass * (plan.supply / extrapolation.control.weight)) * (
        extrapolation.target.weight / plan.demand
    )
    return Prediction(
        mass * (extrapolation.four_tag.total / mass.sum()), carried * (extrapolation.abcd_yield / carried.sum())
    )


def shared(givers: Events, neighbours: Neighbours, claims: FloatArray) -> FloatArray:
    """What each control event receives when each giver shares its weight among its neighbours, by claim over W."""
    same = neighbours.distance <= _SAME_EVENT
    nearness = np.where(same.any(axis=1, keepdims=True), same, 1 / np.maximum(neighbours.distance, _SAME_EVENT))
    claim = nearness * claims[neighbours.row]
    share = claim * (givers.weight / claim.sum(axis=1))[:, None]
    return np.bincount(neighbours.row.ravel(), share.ravel(), minlength=len(claims)).astype(float)


def corrected(extrapolation: Extrapolation, neighbours: Neighbours, control_neighbours: Neighbours) -> FloatArray:
    """The control weights, times what each event receives from four-tag events over what it does from its own kind.

    For control events that are already reweighted, so that little is left to correct. An event that is hardly
    anyone's neighbour keeps its weight: a little of that weight joins both sides of the ratio.
    """
    control, four_tag = extrapolation.control, extrapolation.four_tag
    from_four_tag = shared(four_tag, neighbours, control.weight) * (control.total / four_tag.total)
    from_own_kind = (
        shared(control, control_neighbours, control.weight) if control_neighbours.row.size else control.weight
    )
    return (
        control.weight * (from_four_tag + _OWN_SHARE * control.weight) / (from_own_kind + _OWN_SHARE * control.weight)
    )


def sharing_bias(control: Events, control_neighbours: Neighbours, claims: FloatArray) -> FloatArray:
    """How much too much the sharing gives each event's neighbourhood, from each event's nearest other events.

    Sharing the three-tag events among themselves should change nothing, so any change is the method's own.
    It is never 0, since a neighbourhood receives at least its central event's weight.
    """
    near = control_neighbours.row
    if not near.size:
        return np.ones(len(control))
    received, weight = shared(control, control_neighbours, claims), control.weight
    bias: FloatArray = (received + received[near].sum(axis=1)) / (weight + weight[near].sum(axis=1))
    return bias
