"""The likelihood's lowest minimum, by Newton's method, and the search for where a profile crosses a level."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dposv

from hh4b_coffea.arrays import FloatArray, IntArray
from hh4b_coffea.stats.likelihood import Data, Expansion, Likelihood

_STEPS, _HALVINGS, _TOLERANCE = 300, 50, 1e-8
# No step moves a θ by more than this many σ, or the logarithm of a factor by more than this.
_LONGEST_STEP = 3.0
# An asymmetry a, against residuals of size r, takes up to 3.75 a r from the curvature of 1 that a constraint gives.
# A second minimum needs all of that, so there is none where a r is below this.
_HARMLESS_ASYMMETRY = 0.1
# In −2 ln L: two minima this close count as one, and one this far above the lowest is not searched from.
_SAME_MINIMUM, _HOPELESS = 1e-4, 4.0
_MOST_SEARCHES, _STEPS_ACROSS = 16, 30
# Within this share of a μ whose lowest minimum is known, that minimum is simply followed.
_NEARBY = 0.02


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


def descend(
    likelihood: Likelihood, data: Data, start: FloatArray, fixed: Sequence[int] = (), steps: int = _STEPS
) -> Minimum:
    """Downhill from ``start``, to where the slope is zero. That may be a saddle, or not the lowest minimum."""
    lowest, highest, held = likelihood.lowest.copy(), likelihood.highest.copy(), list(fixed)
    lowest[held] = highest[held] = start[held]
    point = np.clip(start, lowest, highest)
    deviance = likelihood.deviance(point, data)
    if not np.isfinite(deviance):
        point = np.clip(likelihood.with_room(point), lowest, highest)
        deviance = likelihood.deviance(point, data)
    if not np.isfinite(deviance):
        raise FitError("a bin expects no events")
    for _ in range(steps):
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


def _other_minima(likelihood: Likelihood, data: Data, found: Minimum, fixed: Sequence[int]) -> Iterator[Minimum]:
    """Each asymmetric θ is held on its other side while the rest follow, and is then let go."""
    residuals = np.sqrt(max(found.deviance, 0))
    asymmetric = likelihood.asymmetries(found.mu) * residuals > _HARMLESS_ASYMMETRY
    for k in np.setdiff1d(likelihood.thetas.start + np.flatnonzero(asymmetric), fixed).astype(int):
        theta = found.point[k]
        for side in (-1.0, 1.0) if abs(theta) < 0.1 else (-theta, -np.sign(theta) if abs(theta) < 1 else 0.0):
            start = found.point.copy()
            start[k] = side
            try:
                held = descend(likelihood, data, start, [*fixed, k], _STEPS_ACROSS)
                yield descend(likelihood, data, held.point, fixed, _STEPS_ACROSS)
            except FitError:  # With a negative μ, that side may leave a bin with no events.
                continue


def minimise(likelihood: Likelihood, data: Data, start: FloatArray, fixed: Sequence[int] = ()) -> Minimum:
    """The parameters at the ``fixed`` places keep their values in ``start``.

    A systematic whose two sides move a bin the same way can give a minimum on each side, with a saddle between them.
    So we look across from each minimum that we find, the lowest first.
    """
    known = [descend(likelihood, data, start, fixed)]
    waiting = list(known)
    for _ in range(_MOST_SEARCHES):
        lowest = min(one.deviance for one in known)
        waiting.sort(key=lambda one: one.deviance)
        if not waiting or waiting[0].deviance > lowest + _HOPELESS:
            break
        for other in _other_minima(likelihood, data, waiting.pop(0), fixed):
            if all(abs(other.deviance - one.deviance) > _SAME_MINIMUM for one in known):
                known.append(other)
                waiting.append(other)
    return min(known, key=lambda one: one.deviance)


def covariance(minimum: Minimum, fixed: Sequence[int] = ()) -> FloatArray:
    """Of the parameters that are not fixed."""
    free = np.delete(np.arange(len(minimum.point)), list(fixed))
    return solve(minimum.expansion, free, np.eye(len(free)))


class Profile:
    """The minimum at any fixed μ. Each fit starts from the nearest one before it."""

    def __init__(self, likelihood: Likelihood, data: Data, start: FloatArray) -> None:
        self.likelihood, self.data, self._points = likelihood, data, [start]
        self._searched: list[float] = []

    def __call__(self, mu: float) -> Minimum:
        start = min(self._points, key=lambda point: abs(point[0] - mu)).copy()
        start[0] = mu
        if any(abs(mu - other) < _NEARBY * mu for other in self._searched):
            minimum = descend(self.likelihood, self.data, start, fixed=[0])
        else:
            minimum = minimise(self.likelihood, self.data, start, fixed=[0])
            self._searched.append(mu)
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
