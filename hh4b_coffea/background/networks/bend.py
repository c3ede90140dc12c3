"""A correction to a classifier's logit, along that logit itself.

Under its prior a network carries the bulk's trend on into the tails, though a real ratio levels off: no cut keeps all
of a process. That costs the loss next to nothing, but a weight is e^logit, so a few events come to hold much of the
yield. For jets, ``event/tail.py`` mends this along Σ pT. Plain values have no such variable, and so

    logit → logit + s₀ × logit + Σₖ sₖ × max(logit − knotₖ, 0)

The slopes s minimise the cross-entropy. They are near 0 where the network was right.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import expit

from hh4b_coffea.arrays import BoolArray, FloatArray
from hh4b_coffea.stats.weighted import effective_events

_SHARES = (0.5, 0.75, 0.9)  # Of the events, below each knot.
_SLOPE_PRIOR = 0.3  # A Gaussian's width.
_SHIFT_PRIOR = 10.0
_NEWTON_STEPS = 6
_LARGEST_STEP = 0.5


def _terms(logit: FloatArray, knots: FloatArray) -> FloatArray:
    """(1 + knots, events): what each slope multiplies."""
    return np.array([logit, *(np.maximum(logit - knot, 0) for knot in knots)], float)


class Bend(NamedTuple):
    """A broken line with these ``knots``. Of its ``slopes``, the first holds everywhere."""

    knots: FloatArray
    slopes: FloatArray

    @classmethod
    def of(cls, logit: FloatArray, label: BoolArray, weight: FloatArray) -> "Bend":
        """Fit it by Newton's method, together with a shift of every logit, which is left to the caller's offset."""
        knots = np.quantile(logit, _SHARES).astype(float)
        terms = np.vstack([np.ones(len(logit)), _terms(logit, knots)])
        evidence = weight * effective_events(weight) / weight.sum()
        precision = 1 / np.array([_SHIFT_PRIOR] + [_SLOPE_PRIOR] * (len(terms) - 1)) ** 2
        fitted = np.zeros(len(terms))
        for _ in range(_NEWTON_STEPS):
            probability = expit(logit + fitted @ terms)
            pull = terms @ (evidence * (label - probability)) - precision * fitted
            # With |weight| the curvature stays positive, so that negative weights cannot turn a step uphill.
            variance = np.abs(evidence) * probability * (1 - probability)
            step = np.linalg.solve((terms * variance) @ terms.T + np.diag(precision), pull)
            fitted += step / max(1, np.abs(step).max() / _LARGEST_STEP)
        return cls(knots, fitted[1:])

    def __call__(self, logit: FloatArray) -> FloatArray:
        """The corrected logits."""
        return logit + (self.slopes[:, None] * _terms(logit, self.knots)).sum(axis=0)
