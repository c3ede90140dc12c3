"""Fits of many pseudo-experiments at once, which take a hundredth of the time of as many single ones.

The likelihood is that of ``likelihood/``, but between ±1σ a factor's logarithm is interpolated, as combine does:

    ln f(θ) = θ ln(up / down) / 2 + h(θ) ln(up × down) / 2,    with h a smoothed |θ|

The two agree to second order in the effect. The data are fitted in the same way as the toys that they are held
against, so no p-value rests on that agreement, nor on finding the lower of two minima.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import xlogy

from hh4b_coffea.arrays import FloatArray, IntArray
from hh4b_coffea.stats.likelihood.binned import Data, Likelihood
from hh4b_coffea.stats.signals import MU

_TOYS_AT_ONCE = 500
_MOST_STEPS = 60
_MOST_HALVINGS = 12
# In −2 ln L: a fit ends with a step that gains less than the first, and a step may lose the second to rounding.
_TOLERANCE = 2e-4
_ROUNDING = 1e-9
# No step moves a θ by more than this many σ, or the logarithm of a normalisation by more than this.
_LONGEST_STEP = 3.0
_LEAST_GAMMA = 1e-4
# It keeps the Hessian invertible where the data say nothing of a free parameter.
_LEAST_CURVATURE = 1e-12
_NO_GAMMA = -1

# From the step that each toy's μ would take if it were free, and that μ, to the step that it does take.
_RuleForMu = Callable[[FloatArray, FloatArray], FloatArray]


def _stay(free_step: FloatArray, mu: FloatArray) -> FloatArray:
    return np.zeros_like(free_step)


def _stop_at_zero(free_step: FloatArray, mu: FloatArray) -> FloatArray:
    return np.maximum(free_step, -mu)


class Fitted(NamedTuple):
    """The strength and the deviance at which the fit of each pseudo-experiment has ended."""

    mu: FloatArray
    deviance: FloatArray

    @classmethod
    def joined(cls, parts: Sequence["Fitted"]) -> "Fitted":
        """The fits of all these sets of pseudo-experiments, one after another."""
        mu = np.concatenate([part.mu for part in parts])
        deviance = np.concatenate([part.deviance for part in parts])
        return cls(mu, deviance)


def _smooth_size(theta: FloatArray) -> FloatArray:
    """h(θ), which is |θ| beyond ±1."""
    square = theta**2
    return np.where(square < 1, square * (15 - square * (10 - 3 * square)) / 8, np.abs(theta))


def _smooth_sign(theta: FloatArray) -> FloatArray:
    """The derivative of h(θ)."""
    square = theta**2
    return np.where(square < 1, theta * (30 - square * (40 - 18 * square)) / 8, np.sign(theta))


class _Points(NamedTuple):
    """A point for each toy, or a step from one.

    ``common`` is (toys, parameters), for those that move many bins: the strengths, the θ, and the logarithms of the
    normalisations. ``gammas`` is (toys, 2, bins): the values of each bin's γ' and γ, or 1 where it has none.
    """

    common: FloatArray
    gammas: FloatArray

    @property
    def signal_gammas(self) -> FloatArray:
        return self.gammas[:, 0]

    @property
    def background_gammas(self) -> FloatArray:
        return self.gammas[:, 1]

    def take(self, rows: IntArray) -> "_Points":
        return _Points(self.common[rows], self.gammas[rows])

    def put(self, rows: IntArray, points: "_Points") -> None:
        self.common[rows] = points.common
        self.gammas[rows] = points.gammas

    def moved(self, step: "_Points", length: FloatArray) -> "_Points":
        """Each point, plus its step times its own ``length``."""
        return _Points(self.common + length[:, None] * step.common, self.gammas + length[:, None, None] * step.gammas)


class _Observations(NamedTuple):
    """The data of some toys: their ``counts``, and their constraints' ``centres``."""

    counts: FloatArray
    centres: _Points

    def take(self, rows: IntArray) -> "_Observations":
        return _Observations(self.counts[rows], self.centres.take(rows))


class _BinTerms(NamedTuple):
    """The first two derivatives of −ln L in each bin's expected count, if its γ' and γ follow: (toys, bins)."""

    slope: FloatArray
    curvature: FloatArray


class Ensemble:
    """Fits of one likelihood to ``Data`` that have a row for each pseudo-experiment."""

    def __init__(self, likelihood: Likelihood) -> None:
        parameters = likelihood.parameters
        self._parameters = parameters
        self._nominal = likelihood.nominal
        self._signal_rows = likelihood.signal_rows
        processes, bins = self._nominal.shape
        further_signals = len(self._signal_rows) - 1
        self._background_rows = slice(1, processes - further_signals)

        # The common parameters: their places in a point of the likelihood, and their groups among themselves.
        normalisations = np.flatnonzero(np.isinf(parameters.widths[parameters.logs]))
        first_log = parameters.logs.start
        self._common_places = np.concatenate([np.arange(first_log), first_log + normalisations])
        self._mu = parameters.place(MU)
        self._strengths = parameters.strengths
        self._thetas_and_logs = slice(parameters.thetas.start, None)
        self._logs = slice(first_log, None)
        self._constraint_curvature = parameters.widths[self._common_places] ** -2.0

        # The odd and the even part of ln f. A normalisation's logarithm acts like a θ that has only the first.
        up, down = likelihood.log_factors
        masks = likelihood.scale_masks[normalisations].reshape(-1, processes, bins)
        self._odd = np.concatenate([(up - down) / 2, masks])
        self._even = np.concatenate([(up + down) / 2, np.zeros(masks.shape)])
        self._odd_and_even_by_bin = np.ascontiguousarray(np.concatenate([self._odd, self._even]).transpose(2, 1, 0))

        # Each bin's γ' and γ: their places in a point of the likelihood, and the variances of their constraints.
        self._gamma_places = np.full((2, bins), _NO_GAMMA)
        for row, places_by_bin in enumerate([parameters.signal_gammas, parameters.background_gammas]):
            for bin_number, place in places_by_bin.items():
                self._gamma_places[row, bin_number] = place
        self._has_gamma = self._gamma_places != _NO_GAMMA
        self._gamma_variances = np.where(self._has_gamma, parameters.widths[self._gamma_places] ** 2, 0.0)

    def _as_points(self, values: FloatArray) -> _Points:
        """From (toys, parameters), in the likelihood's order."""
        return _Points(values[:, self._common_places], np.where(self._has_gamma, values[:, self._gamma_places], 1.0))

    def _starting_points(self, start: FloatArray, toys: int) -> _Points:
        points = self._as_points(np.tile(self._parameters.values(start), (toys, 1)))
        points.common[:, self._logs] = start[self._common_places[self._logs]]
        return points

    def _unit(self, points: _Points) -> FloatArray:
        """The counts of each process without its strength and its γ: (toys, processes, bins)."""
        theta = points.common[:, self._thetas_and_logs]
        size = self._nominal.size
        log_factor = theta @ self._odd.reshape(-1, size) + _smooth_size(theta) @ self._even.reshape(-1, size)
        return self._nominal * np.exp(log_factor).reshape(-1, *self._nominal.shape)

    def _parts(self, points: _Points, unit: FloatArray) -> FloatArray:
        """The counts that each process expects: (toys, processes, bins)."""
        parts = unit.copy()
        parts[:, self._signal_rows] *= points.common[:, self._strengths, None]
        parts[:, 0] *= points.signal_gammas
        parts[:, self._background_rows] *= points.background_gammas[:, None]
        return parts

    def _deviance(self, points: _Points, observations: _Observations) -> FloatArray:
        counts, centres = observations
        with np.errstate(over="ignore", invalid="ignore", divide="ignore"):  # A trial step may be far too long.
            expected = self._parts(points, self._unit(points)).sum(axis=1)
            poisson = 2 * (expected - counts + xlogy(counts, counts / expected)).sum(axis=1)
        of_the_common = (points.common - centres.common) ** 2 @ self._constraint_curvature
        variances = np.where(self._gamma_variances > 0, self._gamma_variances, 1.0)
        of_the_gammas = ((points.gammas - centres.gammas) ** 2 / variances).sum(axis=(1, 2))
        deviance = poisson + of_the_common + of_the_gammas
        is_possible = (expected.min(axis=1) > 0) & np.isfinite(deviance)
        return np.where(is_possible, deviance, np.inf)

    def _jacobian(self, points: _Points, unit: FloatArray, parts: FloatArray) -> FloatArray:
        """The derivatives of the counts in the common parameters: (toys, bins, parameters)."""
        in_the_strengths = unit[:, self._signal_rows].transpose(0, 2, 1).copy()
        in_the_strengths[..., self._mu] *= points.signal_gammas
        odd, even = np.split(parts.transpose(2, 0, 1) @ self._odd_and_even_by_bin, 2, axis=2)
        in_the_rest = odd + even * _smooth_sign(points.common[:, self._thetas_and_logs])
        return np.concatenate([in_the_strengths, in_the_rest.transpose(1, 0, 2)], axis=2)

    def _gamma_slopes(self, points: _Points, unit: FloatArray) -> FloatArray:
        """The derivatives of each bin's count in its γ' and its γ: (toys, 2, bins)."""
        signal = points.common[:, self._mu, None] * unit[:, 0]
        background = unit[:, self._background_rows].sum(axis=1)
        return np.stack([signal, background], axis=1)

    def _bin_terms(
        self, points: _Points, observations: _Observations, expected: FloatArray, gamma_slopes: FloatArray
    ) -> _BinTerms:
        """Each bin's derivatives, once its γ' and γ are solved for: they add to that bin's variance."""
        counts, centres = observations
        poisson_curvature = np.maximum(counts, expected) / expected**2
        shift_to_centres = (gamma_slopes * (centres.gammas - points.gammas)).sum(axis=1)
        added_variance = (gamma_slopes**2 * self._gamma_variances).sum(axis=1)
        softening = 1 + poisson_curvature * added_variance
        slope = (1 - counts / expected + poisson_curvature * shift_to_centres) / softening
        return _BinTerms(slope, poisson_curvature / softening)

    def _common_step(self, points: _Points, gradient: FloatArray, hessian: FloatArray, rule: _RuleForMu) -> FloatArray:
        """Newton's step in the common parameters, in which μ moves as the rule says, and the rest follow it."""
        only_mu = np.broadcast_to(np.eye(len(self._common_places))[self._mu], gradient.shape)
        solutions = np.linalg.solve(hessian, np.stack([-gradient, only_mu], axis=2))
        free_step, covariance_with_mu = np.moveaxis(solutions, 2, 0)

        mu = slice(self._mu, self._mu + 1)
        step_of_mu = rule(free_step[:, mu], points.common[:, mu])
        step = free_step + covariance_with_mu * (step_of_mu - free_step[:, mu]) / covariance_with_mu[:, mu]
        step[:, mu] = step_of_mu
        return step

    def _step(self, points: _Points, observations: _Observations, rule: _RuleForMu) -> _Points:
        """A Gauss–Newton step for each toy."""
        centres = observations.centres
        unit = self._unit(points)
        parts = self._parts(points, unit)
        jacobian = self._jacobian(points, unit, parts)
        gamma_slopes = self._gamma_slopes(points, unit)
        slope, curvature = self._bin_terms(points, observations, parts.sum(axis=1), gamma_slopes)

        constraint_slope = (points.common - centres.common) * self._constraint_curvature
        gradient = (slope[:, None] @ jacobian)[:, 0] + constraint_slope
        of_the_counts = (jacobian * curvature[..., None]).transpose(0, 2, 1) @ jacobian
        hessian = of_the_counts + np.diag(self._constraint_curvature + _LEAST_CURVATURE)
        common_step = self._common_step(points, gradient, hessian, rule)

        slope_after_step = slope + curvature * (jacobian @ common_step[..., None])[..., 0]
        gammas = centres.gammas - self._gamma_variances * gamma_slopes * slope_after_step[:, None]
        return _Points(common_step, np.maximum(gammas, _LEAST_GAMMA) - points.gammas)

    def _line_search(
        self, points: _Points, deviance: FloatArray, observations: _Observations, active: IntArray, step: _Points
    ) -> None:
        """Move the ``active`` toys along their steps, each halved until it leads down.

        ``points`` and ``deviance`` are changed in place. A toy whose step never leads down stays where it is.
        """
        largest_move = np.abs(step.common[:, self._thetas_and_logs]).max(axis=1, initial=0)
        length = 1 / np.maximum(largest_move / _LONGEST_STEP, 1)
        trying = np.arange(len(active))
        for _ in range(_MOST_HALVINGS):
            rows = active[trying]
            moved = points.take(rows).moved(step.take(trying), length[trying])
            moved_deviance = self._deviance(moved, observations.take(rows))
            is_lower = moved_deviance <= deviance[rows] + _ROUNDING
            points.put(rows[is_lower], moved.take(np.flatnonzero(is_lower)))
            deviance[rows[is_lower]] = moved_deviance[is_lower]
            trying = trying[~is_lower]
            if not len(trying):
                return
            length = length / 2

    def _fit_block(self, data: Data, start: FloatArray, rule: _RuleForMu) -> Fitted:
        toys = len(data.counts)
        observations = _Observations(data.counts, self._as_points(data.centres))
        points = self._starting_points(start, toys)
        deviance = self._deviance(points, observations)
        active = np.arange(toys)
        for _ in range(_MOST_STEPS):
            before = deviance[active]
            step = self._step(points.take(active), observations.take(active), rule)
            self._line_search(points, deviance, observations, active, step)
            active = active[before - deviance[active] > _TOLERANCE]
            if not len(active):
                break
        return Fitted(points.common[:, self._mu], deviance)

    def _fit(self, data: Data, start: FloatArray, rule: _RuleForMu) -> Fitted:
        blocks = [slice(first, first + _TOYS_AT_ONCE) for first in range(0, len(data.counts), _TOYS_AT_ONCE)]
        return Fitted.joined([self._fit_block(data.take(rows), start, rule) for rows in blocks])

    def fit_free(self, data: Data, start: FloatArray) -> Fitted:
        """The best fit of each with μ ≥ 0, from one point of the likelihood."""
        return self._fit(data, start, _stop_at_zero)

    def fit_held(self, data: Data, start: FloatArray) -> Fitted:
        """The best fit of each from one point of the likelihood, with μ held at its value there."""
        return self._fit(data, start, _stay)

    def discovery(self, data: Data, null: FloatArray) -> FloatArray:
        """q₀ of each, from a point with μ = 0."""
        without_signal = self.fit_held(data, null)
        best = self.fit_free(data, null)
        return np.maximum(without_signal.deviance - best.deviance, 0)
