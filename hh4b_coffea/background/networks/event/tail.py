"""A correction to a network's logit among the hardest events, which is where signals lie.

The prior on the weights favours simple functions. The many soft events then set the logit's trend with Σ pT, and the
few hard ones cannot pay for curvature in it: a ratio that levels off comes out too high there, and one that steepens
too low. Every bootstrap replica makes the same error. A wider prior would cure it at the price of noise everywhere, so
one number alone is set free:

    logit → logit + height × clip((h − start) / (end − start), 0, 1),    h = log Σ pT, in the network's units.

The height is fitted to the events that the network has learnt from. It is near 0 where the network was right.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import expit

from hh4b_coffea.arrays import BoolArray, FloatArray

# The shares of the weight below the ramp's start and its end. It is level beyond, where too few events could check it.
_SHARES = np.array([0.9, 0.995])
_ENOUGH_FOR_SHARES = 50_000  # No more events than this are sorted to find those.
_HEIGHT_PRIOR = 0.3  # A Gaussian's width. It matters only if the ramp holds no more than a few dozen events of a class.
_NEWTON_STEPS = 3
_LARGEST_STEP = 1.0


class Ramp(NamedTuple):
    """A correction that rises from 0 at the hardness ``start`` to its ``height`` at ``end``. By default it is flat."""

    start: float = 0.0
    end: float = 1.0
    height: float = 0.0

    def at(self, hardness: FloatArray) -> FloatArray:
        """What it adds to the logits of events that are so hard."""
        return self.height * np.clip((hardness - self.start) / (self.end - self.start), 0, 1)


def _ends(hardness: FloatArray, weight: FloatArray) -> list[float]:
    """The hardness at which the ramp starts, and that at which it ends."""
    every = 1 + len(weight) // _ENOUGH_FOR_SHARES
    hardness = hardness[::every]
    weight = np.abs(weight[::every])
    order = np.argsort(hardness, kind="stable")
    below = np.cumsum(weight[order], dtype=float)
    ranks = np.searchsorted(below, _SHARES * below[-1])
    return hardness[order[ranks]].tolist()


def _newton_step(
    probability: FloatArray, rise: FloatArray, label: BoolArray, weight: FloatArray, height: float
) -> FloatArray:
    """The changes to the shift and to the height. ``rise`` is how far up the ramp each event lies, from 0 to 1."""
    excess = weight * (label - probability)
    pull_on_shift = excess.sum(dtype=float)
    pull_on_height = (excess * rise).sum(dtype=float) - height / _HEIGHT_PRIOR**2
    # With |weight| the curvature stays positive, so that negative weights cannot turn a step uphill.
    variance = np.abs(weight) * probability * (1 - probability)
    in_shift = variance.sum(dtype=float) + 1  # The 1 leaves the equations solvable even if no event is in doubt.
    in_both = (variance * rise).sum(dtype=float)
    in_height = (variance * rise**2).sum(dtype=float) + 1 / _HEIGHT_PRIOR**2
    step = np.linalg.solve([[in_shift, in_both], [in_both, in_height]], [pull_on_shift, pull_on_height])
    return np.clip(step, -_LARGEST_STEP, _LARGEST_STEP)


def fit_ramp(hardness: FloatArray, logit: FloatArray, label: BoolArray, weight: FloatArray) -> tuple[Ramp, float]:
    """The ramp and the shift of every logit that together minimise the cross-entropy, by Newton's method.

    The weights add up to their effective number. The shift keeps an error common to all events out of the height.
    """
    start, end = _ends(hardness, weight)
    if end <= start:
        return Ramp(), 0.0
    rise = Ramp(start, end, 1.0).at(hardness)
    shift = height = 0.0
    for _ in range(_NEWTON_STEPS):
        probability = expit(logit + shift + height * rise)
        shift_step, height_step = _newton_step(probability, rise, label, weight, height).tolist()
        shift += shift_step
        height += height_step
    # Rounded as it will be stored, so that a stored network scores exactly alike.
    return Ramp(start, end, float(np.float32(height))), shift
