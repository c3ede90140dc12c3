"""The background models of arXiv:2208.02807, as formulas on the weights of one year. See ``docs/method.md``."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from hh4b_coffea.arrays import FloatArray, IntArray
from hh4b_coffea.background.events import Events
from hh4b_coffea.background.methods.extrapolation import Extrapolation, Prediction
from hh4b_coffea.background.transport.coupling import push

# W between two copies of an event is rounding, not always 0.0.
_SAME_EVENT = 1e-9
_CUSHION = 0.25  # The share of an event's own weight that joins both sides of the ratio in ``corrected``.


class Plan(NamedTuple):
    """A coupling of the control events, which are the rows of its ``matrix``, to the target events.

    ``supply`` and ``demand`` are the weights of those two that it was solved for.
    """

    matrix: sparse.csr_matrix
    supply: FloatArray
    demand: FloatArray


class Neighbours(NamedTuple):
    """For each event, the ``row`` and ``distance`` of its nearest control events, nearest first: (events, k)."""

    row: IntArray
    distance: FloatArray

    def nearest(self, k: int) -> "Neighbours":
        """Only the first k of each event."""
        return Neighbours(self.row[:, :k], self.distance[:, :k])

    def followed_by(self, others: "Neighbours") -> "Neighbours":
        """Those of these events, and then those of further ones."""
        return Neighbours(np.concatenate([self.row, others.row]), np.concatenate([self.distance, others.distance]))


def scaled(extrapolation: Extrapolation) -> Prediction:
    """The ABCD method: every three-tag weight times the control region's 4b/3b ratio."""
    ratio = extrapolation.four_tag.total / extrapolation.control.total
    return Prediction(extrapolation.control.weight * ratio, extrapolation.target.weight * ratio)


def fvt(extrapolation: Extrapolation, odds: Prediction) -> Prediction:
    """Every three-tag weight times the classifier's odds for that event."""
    return Prediction(extrapolation.control.weight * odds.control, extrapolation.target.weight * odds.target)


def transported(extrapolation: Extrapolation, plan: Plan, mass: FloatArray) -> Prediction:
    """The weights from carrying a ``mass`` on the control events to the target.

    They add up to the four-tag yield in the control region, and to the ABCD yield in the target. Under other weights
    than the plan's own, as in a replica, each pair carries the ratio of mass to weight.
    """
    sent = mass * (plan.supply / extrapolation.control.weight)
    carried = push(plan.matrix, sent) * (extrapolation.target.weight / plan.demand)
    return Prediction(
        control=mass * (extrapolation.four_tag.total / mass.sum()),
        target=carried * (extrapolation.abcd_yield / carried.sum()),
    )


def shared(givers: Events, neighbours: Neighbours, claims: FloatArray) -> FloatArray:
    """What each control event receives, when each giver shares its weight among its neighbours.

    A neighbour's share is in proportion to its claim over its distance W. Any that lie at W = 0 take it all.
    """
    is_same = neighbours.distance <= _SAME_EVENT
    inverse_distance = 1 / np.maximum(neighbours.distance, _SAME_EVENT)
    nearness = np.where(is_same.any(axis=1, keepdims=True), is_same, inverse_distance)
    claim = nearness * claims[neighbours.row]
    share = claim * (givers.weight / claim.sum(axis=1))[:, None]
    return np.bincount(neighbours.row.ravel(), share.ravel(), minlength=len(claims)).astype(float)


def corrected(extrapolation: Extrapolation, neighbours: Neighbours, control_neighbours: Neighbours) -> FloatArray:
    """The control weights, times what each event receives from four-tag events over what it does from its own kind.

    This is for control events that are already reweighted, so that little is left to correct. An event that is hardly
    anyone's neighbour keeps its weight, since a little of that weight joins both sides of the ratio.
    """
    control = extrapolation.control
    four_tag = extrapolation.four_tag
    from_four_tag = shared(four_tag, neighbours, control.weight) * (control.total / four_tag.total)
    has_neighbours = control_neighbours.row.size > 0  # A lone event has none.
    from_three_tag = shared(control, control_neighbours, control.weight) if has_neighbours else control.weight
    cushion = _CUSHION * control.weight
    return control.weight * (from_four_tag + cushion) / (from_three_tag + cushion)


def sharing_bias(control: Events, control_neighbours: Neighbours, claims: FloatArray) -> FloatArray:
    """The factor by which the sharing gives too much to each control event and its neighbours together.

    Sharing the three-tag events among themselves should change nothing, so any change is the method's own.
    It is never 0, since a neighbourhood receives at least its central event's weight.
    """
    if not control_neighbours.row.size:
        return np.ones(len(control))

    def with_the_neighbours(values: FloatArray) -> FloatArray:
        return values + values[control_neighbours.row].sum(axis=1)

    received = shared(control, control_neighbours, claims)
    return with_the_neighbours(received) / with_the_neighbours(control.weight)
