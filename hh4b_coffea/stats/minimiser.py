"""The likelihood's lowest minimum, by Newton's method, and the covariance of the parameters there.

Parameters are held by name: ``minimise(likelihood, data, fixed={MU: 0.0})`` is the fit with no signal.
"""

from collections.abc import Collection, Iterator, Mapping
from itertools import compress
from typing import NamedTuple

import numpy as np

from hh4b_coffea.arrays import FloatArray
from hh4b_coffea.stats.likelihood.binned import Data, Likelihood
from hh4b_coffea.stats.likelihood.expansion import Expansion, FitError
from hh4b_coffea.stats.likelihood.parameters import ModelParameters
from hh4b_coffea.stats.signals import MU

# The coordinates at which some parameters are held, by name.
FixedParameters = Mapping[str, float]

_MOST_STEPS = 300
_MOST_HALVINGS = 50
# A fit ends when its next step would lower −2 ln L by less than this. Rounding adds to that, for each event.
_TOLERANCE = 1e-8
_ROUNDING_PER_EVENT = 1e-14
# A step is taken if it lowers −2 ln L by at least this much of what the gradient of −ln L promises.
_SUFFICIENT_DECREASE = 0.2
# No step moves a θ by more than this many σ, or the logarithm of a scale by more than this.
_LONGEST_STEP = 3.0

# An asymmetry a, along residuals of size r, takes up to 3.75 a r from the curvature of 1 that a constraint gives.
# A second minimum needs all of that, so there is none where a r is below this.
_HARMLESS_ASYMMETRY = 0.1
# In −2 ln L: two minima this close count as one, and one this far above the lowest is not searched from.
_SAME_MINIMUM = 1e-4
_HOPELESS = 4.0
# So many minima are searched from at most, each by descents of so many steps.
_MOST_SEARCHES = 16
_MOST_STEPS_ACROSS = 30
# Within this share of a μ whose lowest minimum is known, that minimum is simply followed.
_NEARBY = 0.02


class Minimum(NamedTuple):
    """Where a fit has ended: a ``point`` of the ``parameters``, with the deviance and the derivatives there."""

    parameters: ModelParameters
    point: FloatArray
    deviance: float
    expansion: Expansion

    @property
    def mu(self) -> float:
        return self.parameters.coordinate(self.point, MU)

    @property
    def values(self) -> dict[str, float]:
        """The value of every parameter, by name."""
        return dict(zip(self.parameters.names, self.parameters.values(self.point).tolist(), strict=True))

    def slope(self, name: str) -> float:
        """The derivative of −ln L in one parameter. It is zero unless that is fixed, or at an end of its range."""
        return self.parameters.coordinate(self.expansion.gradient, name)


class ParameterCovariance(NamedTuple):
    """The covariance ``matrix`` of the coordinates of the parameters with these ``names``."""

    names: list[str]
    matrix: FloatArray

    def row(self, name: str) -> FloatArray:
        """The covariance of one parameter with each."""
        return self.matrix[self.names.index(name)]

    def variance(self, name: str) -> float:
        return float(self.row(name)[self.names.index(name)])

    def error(self, name: str) -> float:
        return float(np.sqrt(self.variance(name)))


class _Descent:
    """Newton's method on one set of data, within the parameters' ranges. That of a fixed one has no width."""

    def __init__(self, likelihood: Likelihood, data: Data, fixed: FixedParameters) -> None:
        self._likelihood = likelihood
        self._data = data
        self._parameters = likelihood.parameters
        self._lowest = self._parameters.moved(self._parameters.lowest, fixed)
        self._highest = self._parameters.moved(self._parameters.highest, fixed)
        self._tolerance = _TOLERANCE + _ROUNDING_PER_EVENT * data.counts.sum()

    def _allowed(self, point: FloatArray) -> FloatArray:
        return np.clip(point, self._lowest, self._highest)

    def _newton_step(self, point: FloatArray, expansion: Expansion) -> FloatArray:
        """The step to the minimum of the expansion. A parameter that is pushed against its bound stays there."""
        gradient = expansion.gradient
        can_move = np.where(gradient > 0, point > self._lowest, point < self._highest)
        free = np.flatnonzero(can_move)
        step = np.zeros(len(point))
        if len(free):
            step[free] = expansion.newton_step(free)
        return step

    def _shortened(self, step: FloatArray) -> FloatArray:
        """The step, cut to the longest that is allowed. μ has no natural size, so any step in it is."""
        sizes = np.abs(step)
        sizes[self._parameters.place(MU)] = 0
        return step / max(1.0, sizes.max() / _LONGEST_STEP)

    def _line_search(
        self, point: FloatArray, deviance: float, gradient: FloatArray, step: FloatArray
    ) -> tuple[FloatArray, float]:
        """The next point and its deviance. The step is halved until it leads far enough down."""
        for _ in range(_MOST_HALVINGS):
            moved = self._allowed(point + step)
            moved_deviance = self._likelihood.deviance(moved, self._data)
            promised = min(float(gradient @ (moved - point)), 0.0)
            if moved_deviance <= deviance + _SUFFICIENT_DECREASE * promised:
                return moved, moved_deviance
            step = step / 2
        raise FitError("the minimisation did not converge")

    def run(self, start: FloatArray, most_steps: int) -> Minimum:
        point = self._allowed(start)
        deviance = self._likelihood.deviance(point, self._data)
        if not np.isfinite(deviance):
            point = self._allowed(self._likelihood.with_room(point))
            deviance = self._likelihood.deviance(point, self._data)
        if not np.isfinite(deviance):
            raise FitError("a bin expects no events")

        for _ in range(most_steps):
            expansion = self._likelihood.expand(point, self._data)
            step = self._newton_step(point, expansion)
            if -expansion.gradient @ step < self._tolerance:
                return Minimum(self._parameters, point, deviance, expansion)
            point, deviance = self._line_search(point, deviance, expansion.gradient, self._shortened(step))
        raise FitError("the minimisation did not converge")


def descend(
    likelihood: Likelihood,
    data: Data,
    start: FloatArray | None = None,
    fixed: FixedParameters | None = None,
    most_steps: int = _MOST_STEPS,
) -> Minimum:
    """The first place downhill from ``start`` where the slope is zero. That may be a saddle, or not the lowest minimum.

    Without a start, it is the nominal point with no signal. The ``fixed`` parameters are first moved to their places.
    """
    if start is None:
        start = likelihood.parameters.nominal()
    return _Descent(likelihood, data, fixed or {}).run(start, most_steps)


def _places_across(theta: float) -> tuple[float, float]:
    """Where to look for a second minimum in a θ that has one here."""
    if abs(theta) < 0.1:  # This may be the saddle, with a minimum on each side.
        return -1.0, 1.0
    if abs(theta) < 1:
        return -theta, -np.sign(theta)
    return -theta, 0.0


def _minima_across(likelihood: Likelihood, data: Data, minimum: Minimum, fixed: FixedParameters) -> Iterator[Minimum]:
    """The minima that are reached if each asymmetric θ is held on its other side while the rest follow, then let go."""
    residual_size = np.sqrt(max(minimum.deviance, 0))
    asymmetries = likelihood.asymmetries(minimum.point, data)
    may_have_two = np.minimum(asymmetries.size * residual_size, asymmetries.wanted) > _HARMLESS_ASYMMETRY
    for name in compress(likelihood.parameters.names[likelihood.parameters.thetas], may_have_two):
        if name in fixed:
            continue
        for theta in _places_across(likelihood.parameters.coordinate(minimum.point, name)):
            try:
                held = descend(likelihood, data, minimum.point, {**fixed, name: theta}, _MOST_STEPS_ACROSS)
                yield descend(likelihood, data, held.point, fixed, _MOST_STEPS_ACROSS)
            except FitError:  # With a negative μ, that side may leave a bin with no events.
                continue


def _lowest_of(minima: list[Minimum]) -> Minimum:
    return min(minima, key=lambda minimum: minimum.deviance)


def minimise(
    likelihood: Likelihood, data: Data, start: FloatArray | None = None, fixed: FixedParameters | None = None
) -> Minimum:
    """The lowest minimum, with the ``fixed`` parameters held. Without a ``start``, that is the nominal point.

    A systematic whose two sides move a bin the same way can give a minimum on each side, with a saddle between them.
    So we look across from each minimum that we find, the lowest first.
    """
    known = [descend(likelihood, data, start, fixed)]
    unsearched = list(known)
    for _ in range(_MOST_SEARCHES):
        unsearched.sort(key=lambda minimum: minimum.deviance)
        if not unsearched or unsearched[0].deviance > _lowest_of(known).deviance + _HOPELESS:
            break
        for candidate in _minima_across(likelihood, data, unsearched.pop(0), fixed or {}):
            is_new = all(abs(candidate.deviance - minimum.deviance) > _SAME_MINIMUM for minimum in known)
            if is_new:
                known.append(candidate)
                unsearched.append(candidate)
    return _lowest_of(known)


def covariance(minimum: Minimum) -> ParameterCovariance:
    """That of all the parameters at a minimum."""
    names = minimum.parameters.names
    return ParameterCovariance(names, minimum.expansion.solve(np.arange(len(names)), np.eye(len(names))))


def covariance_with_mu(minimum: Minimum) -> FloatArray:
    """That of each parameter. It is one row of the covariance, for a fraction of the work."""
    everything = np.arange(len(minimum.point))
    return minimum.expansion.solve(everything, 1.0 * (everything == minimum.parameters.place(MU)))


def variance_of_mu(minimum: Minimum, fixed: Collection[str] = ()) -> float:
    """The parabolic one, if the parameters with these names are ``fixed``."""
    parameters = minimum.parameters
    free = np.array(parameters.places(name for name in parameters.names if name not in fixed))
    is_mu = 1.0 * (free == parameters.place(MU))
    return float(is_mu @ minimum.expansion.solve(free, is_mu))


def value_errors(minimum: Minimum) -> dict[str, float]:
    """The parabolic error on the value of every parameter, by name."""
    parameters = minimum.parameters
    coordinate_errors = np.sqrt(np.diag(covariance(minimum).matrix))
    errors = parameters.value_slopes(minimum.point) * coordinate_errors
    return dict(zip(parameters.names, errors.tolist(), strict=True))


def nearest_in_mu(parameters: ModelParameters, points: list[FloatArray], mu: float) -> FloatArray:
    """That of these points whose μ is closest to this one."""
    return min(points, key=lambda point: abs(parameters.coordinate(point, MU) - mu))


class Profile:
    """The minimum at any fixed μ, for one set of data. Each fit starts from the nearest one before it."""

    def __init__(self, likelihood: Likelihood, data: Data, start: FloatArray) -> None:
        self._likelihood = likelihood
        self._data = data
        self._points = [start]
        self._searched_strengths: list[float] = []

    def __call__(self, mu: float) -> Minimum:
        start = nearest_in_mu(self._likelihood.parameters, self._points, mu)
        if any(abs(mu - searched) < _NEARBY * mu for searched in self._searched_strengths):
            minimum = descend(self._likelihood, self._data, start, fixed={MU: mu})
        else:
            minimum = minimise(self._likelihood, self._data, start, fixed={MU: mu})
            self._searched_strengths.append(mu)
        self._points.append(minimum.point)
        return minimum
