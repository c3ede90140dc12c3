"""Newton's method on the likelihood, and the search for where a profile crosses a level."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dposv

from hh4b_coffea.arrays import FloatArray, IntArray
from hh4b_coffea.fit.likelihood import Data, Expansion, Likelihood

_STEPS, _HALVINGS, _TOLERANCE = 300, 50, 1e-8
# No step moves a θ by more than this many σ, or the logarithm of a factor by more than this.
_LONGEST_STEP = 3.0


class FitError(ArithmeticError):
    """A fit that has no answer."""


class Minimum(NamedTuple):
    point: FloatArray
    deviance: float
    expansion: Expansion

    @property
    def mu(self) -> float:
        return float(self.point[0])


def solve(expansion: Expansion, free: IntArray, right: FloatArray) -> FloatArray:
    """The inverse Hessian of the free parameters, times ``right``."""
    for matrix in (expansion.hessian, expansion.information):
        _, solution, failed = dposv(matrix[free][:, free], right)
        if not failed:
            return solution
    raise FitError("the data do not determine every parameter")


def minimise(likelihood: Likelihood, data: Data, start: FloatArray, fixed: Sequence[int] = ()) -> Minimum:
    """The parameters at the ``fixed`` places keep their values in ``start``."""
    lowest, highest, held = likelihood.lowest.copy(), likelihood.highest.copy(), list(fixed)
    lowest[held] = highest[held] = start[held]
    point = np.clip(start, lowest, highest)
    deviance = likelihood.deviance(point, data)
    if not np.isfinite(deviance):
        point = np.clip(likelihood.with_room(point), lowest, highest)
        deviance = likelihood.deviance(point, data)
    if not np.isfinite(deviance):
        raise FitError("a bin expects no events")
    for _ in range(_STEPS):
        expansion, step = likelihood.expand(point, data), np.zeros(len(point))
        gradient = expansion.gradient
        free = np.flatnonzero(np.where(gradient > 0, point > lowest, point < highest))
        if len(free):
            step[free] = -solve(expansion, free, gradient[free])
        # Rounding in the deviance grows with the counts.
        if -gradient @ step < _TOLERANCE + 1e-14 * data.counts.sum():
            return Minimum(point, deviance, expansion)
        step /= max(1.0, np.abs(step[1:]).max(initial=0) / _LONGEST_STEP)
        for _ in range(_HALVINGS):
            moved = np.clip(point + step, lowest, highest)
            trial = likelihood.deviance(moved, data)
            if trial <= deviance + 0.2 * min(float(gradient @ (moved - point)), 0.0):
                break
            step /= 2
        else:
            break
        point, deviance = moved, trial
    raise FitError("the minimisation did not converge")


def covariance(minimum: Minimum, fixed: Sequence[int] = ()) -> FloatArray:
    """Of the parameters that are not fixed."""
    free = np.delete(np.arange(len(minimum.point)), list(fixed))
    return solve(minimum.expansion, free, np.eye(len(free)))


class Profile:
    """The minimum at any fixed μ. Each fit starts from the nearest one before it."""

    def __init__(self, likelihood: Likelihood, data: Data, start: FloatArray) -> None:
        self.likelihood, self.data, self._points = likelihood, data, [start]

    def __call__(self, mu: float) -> Minimum:
        start = min(self._points, key=lambda point: abs(point[0] - mu)).copy()
        start[0] = mu
        minimum = minimise(self.likelihood, self.data, start, fixed=[0])
        self._points.append(minimum.point)
        return minimum


def crossing(rising: Callable[[float], float], level: float, guess: float) -> float:
    """Where a function that rises from zero at zero, roughly in proportion, reaches ``level``.

    Secant steps, kept within what is known to lie below and above. It may be infinite where it is undefined.
    """
    below, above, last, x = 0.0, np.inf, (0.0, 0.0), guess
    for _ in range(_STEPS):
        value = rising(x)
        if abs(value - level) < 1e-4 * level or above - below < 1e-5 * below:
            return x
        below, above = (x, above) if value < level else (below, x)
        secant = np.nan
        if np.isfinite(value) and value != last[1]:
            secant, last = x + (level - value) * (x - last[0]) / (value - last[1]), (x, value)
        x = secant if below < secant < min(above, 4 * x) else min((below + above) / 2, 4 * x)
    raise FitError("the likelihood does not bound the signal strength")
