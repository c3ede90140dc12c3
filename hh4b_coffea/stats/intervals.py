"""The ends of confidence intervals: where a function of one parameter crosses a level."""

from collections.abc import Callable
from itertools import pairwise

import numpy as np
from scipy.interpolate import CubicSpline, PchipInterpolator

from hh4b_coffea.stats.likelihood.expansion import FitError

# The low and the high end of each. An end that lies beyond the scanned range is None.
Intervals = list[tuple[float | None, float | None]]

_MOST_STEPS = 300
# A crossing is found once the value is this close to the level, or its place is known this well. Both are relative.
_VALUE_TOLERANCE = 1e-4
_PLACE_TOLERANCE = 1e-5
# No step goes further than to this multiple of the last place.
_FURTHEST_MULTIPLE = 4


def crossing(rising: Callable[[float], float], level: float, guess: float) -> float:
    """Where a function that rises from zero at zero, roughly in proportion, reaches ``level``.

    It takes secant steps, kept between the places that are known to lie below and above. The function may be infinite
    where it is undefined.
    """
    below = 0.0
    above = np.inf
    last_place = last_value = 0.0
    place = guess
    for _ in range(_MOST_STEPS):
        value = rising(place)
        if abs(value - level) < _VALUE_TOLERANCE * level or above - below < _PLACE_TOLERANCE * below:
            return place
        if value < level:
            below = place
        else:
            above = place

        secant = np.nan
        if np.isfinite(value) and value != last_value:
            secant = place + (level - value) * (place - last_place) / (value - last_value)
            last_place = place
            last_value = value
        furthest = _FURTHEST_MULTIPLE * place
        place = secant if below < secant < min(above, furthest) else min((below + above) / 2, furthest)
    raise FitError("the likelihood does not bound the signal strength")


def intervals_below(curve: CubicSpline | PchipInterpolator, level: float) -> Intervals:
    """Where a curve through some scanned points lies below a level."""
    crossings = np.unique(curve.solve(level, extrapolate=False)).tolist()
    ends = [None, *crossings, None]
    places = [curve.x[0], *crossings, curve.x[-1]]
    middles = [(low + high) / 2 for low, high in pairwise(places)]
    return [interval for interval, middle in zip(pairwise(ends), middles, strict=True) if curve(middle) < level]
