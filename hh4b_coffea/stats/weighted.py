"""Statistics of weighted events. The weights may be negative."""

import numpy as np

from hh4b_coffea.arrays import FloatArray


def effective_events(weight: FloatArray) -> float:
    """How many events of equal weight would have the same statistical power."""
    if not weight.any():
        return 0.0
    return float(weight.sum() ** 2 / (weight**2).sum())


def weighted_quantiles(values: FloatArray, weight: FloatArray, shares: FloatArray | float) -> FloatArray:
    """The values at which the weight up to there first reaches these shares of the whole."""
    order = np.argsort(values, kind="stable")
    # Negative weights can make the sum fall again, and a search needs it to rise.
    cumulative = np.maximum.accumulate(np.cumsum(weight[order]))
    places = np.searchsorted(cumulative, shares * cumulative[-1])
    return values[order][np.minimum(places, len(values) - 1)]
