"""Fits of many pseudo-experiments at once, which take a hundredth of the time of as many single ones.

The likelihood is that of ``likelihood.py``, but between ±1σ a factor's logarithm is interpolated, as combine does:

    ln f(θ) = θ ln(up / down) / 2 + h(θ) ln(up × down) / 2,    with h a smoothed |θ|

The two agree to second order in the effect. The data are fitted in the same way as the toys that they are held
against, so no p-value rests on that agreement, nor on finding the lower of two minima.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import xlogy

from hh4b_coffea.arrays import FloatArray, IntArray
from hh4b_coffea.stats.likelihood import Data, Likelihood

_STEPS, _HALVINGS, _TOLERANCE, _AT_ONCE, _LEAST_GAMMA, _LONGEST_STEP = 60, 12, 2e-4, 500, 1e-4, 3.0


class Fitted(NamedTuple):
    """For each pseudo-experiment."""

    mu: FloatArray
    deviance: FloatArray


def _smooth_size(theta: FloatArray) -> FloatArray:
    square = theta**2
    return np.where(square < 1, square * (15 - square * (10 - 3 * square)) / 8, np.abs(theta))


def _smooth_sign(theta: FloatArray) -> FloatArray:
    square = theta**2
    return np.where(square < 1, theta * (30 - square * (40 - 18 * square)) / 8, np.sign(theta))


class _Points(NamedTuple):
    """``common`` is (toys, parameters) of those that move many bins. ``gammas`` is (toys, 2, bins): γ' and γ."""

    common: FloatArray
    gammas: FloatArray

    def take(self, rows: IntArray) -> "_Points":
        return _Points(self.common[rows], self.gammas[rows])


class Ensemble:
    """Fits a ``Data`` whose arrays have the pseudo-experiments along a first axis."""

    def __init__(self, likelihood: Likelihood) -> None:
        self._likelihood, self._nominal, self._signals = likelihood, likelihood.nominal, likelihood.signals
        self._first, bins, logs = likelihood.thetas.start, likelihood.nominal.shape[1], likelihood.logs.start
        free = np.flatnonzero(np.isinf(likelihood.widths[logs:]))
        self._common = np.concatenate([np.arange(logs), logs + free])
        self._stiffness = likelihood.widths[self._common] ** -2.0
        up, down = likelihood.log_factors
        self._odd = np.concatenate([(up - down) / 2, likelihood.scaled[free].reshape(-1, *self._nominal.shape)])
        self._even = np.concatenate([(up + down) / 2, np.zeros((len(free), *self._nominal.shape))])
        self._slopes_by_bin = np.ascontiguousarray(np.concatenate([self._odd, self._even]).transpose(2, 1, 0))
        terms = likelihood.signal_terms, likelihood.background_terms
        self._terms = np.array([[own.get(k, -1) for k in range(bins)] for own in terms])
        self._variances = np.where(self._terms >= 0, likelihood.widths[self._terms] ** 2, 0.0)
        self._backgrounds = slice(1, len(self._nominal) - self._first + 1)

    def _split(self, values: FloatArray) -> _Points:
        return _Points(values[:, self._common], np.where(self._terms >= 0, values[:, self._terms], 1.0))

    def _unit(self, points: _Points) -> FloatArray:
        """(toys, processes, bins), without the strengths and the γ."""
        theta, size = points.common[:, self._first :], self._nominal.size
        exponent = theta @ self._odd.reshape(-1, size) + _smooth_size(theta) @ self._even.reshape(-1, size)
        return self._nominal * np.exp(exponent).reshape(-1, *self._nominal.shape)

    def _parts(self, points: _Points, unit: FloatArray) -> FloatArray:
        parts = unit.copy()
        parts[:, self._signals] *= points.common[:, : self._first, None]
        parts[:, 0] *= points.gammas[:, 0]
        parts[:, self._backgrounds] *= points.gammas[:, 1:]
        return parts

    def _deviance(self, points: _Points, counts: FloatArray, centres: _Points) -> FloatArray:
        with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
            expected = self._parts(points, self._unit(points)).sum(axis=1)
            poisson = 2 * (expected - counts + xlogy(counts, counts / expected)).sum(axis=1)
        pulls = (points.gammas - centres.gammas) ** 2 / np.where(self._variances > 0, self._variances, 1.0)
        deviance = poisson + (points.common - centres.common) ** 2 @ self._stiffness + pulls.sum(axis=(1, 2))
        return np.where((expected.min(axis=1) > 0) & np.isfinite(deviance), deviance, np.inf)

    def _jacobian(self, points: _Points, unit: FloatArray, parts: FloatArray) -> FloatArray:
        """Of the counts in the common parameters: (toys, bins, parameters)."""
        odd, even = np.split(parts.transpose(2, 0, 1) @ self._slopes_by_bin, 2, axis=2)
        strengths = unit[:, self._signals].transpose(0, 2, 1).copy()
        strengths[..., 0] *= points.gammas[:, 0]
        return np.concatenate(
            [strengths, (odd + even * _smooth_sign(points.common[:, self._first :])).transpose(1, 0, 2)], axis=2
        )

    def _step(self, points: _Points, counts: FloatArray, centres: _Points, is_free: bool) -> _Points:
        """Gauss and Newton's. A bin's own terms are solved for first: they add to that bin's variance."""
        unit = self._unit(points)
        parts = self._parts(points, unit)
        expected, jacobian = parts.sum(axis=1), self._jacobian(points, unit, parts)
        levers = np.stack([points.common[:, :1] * unit[:, 0], unit[:, self._backgrounds].sum(axis=1)], axis=1)
        curvature = np.maximum(counts, expected) / expected**2
        shift = (levers * (centres.gammas - points.gammas)).sum(axis=1)
        variance = (levers**2 * self._variances).sum(axis=1)
        slope = (1 - counts / expected + curvature * shift) / (1 + curvature * variance)
        curvature = curvature / (1 + curvature * variance)

        gradient = (slope[:, None] @ jacobian)[:, 0] + (points.common - centres.common) * self._stiffness
        hessian = (jacobian * curvature[..., None]).transpose(0, 2, 1) @ jacobian + np.diag(self._stiffness + 1e-12)
        along_mu = np.broadcast_to(np.eye(len(self._common))[0], gradient.shape)
        step, along = np.moveaxis(np.linalg.solve(hessian, np.stack([-gradient, along_mu], axis=2)), 2, 0)
        wanted = np.maximum(step[:, :1], -points.common[:, :1]) if is_free else 0.0  # μ stays at or above 0.
        step = step + along * (wanted - step[:, :1]) / along[:, :1]
        step[:, :1] = wanted

        force = slope + curvature * (jacobian @ step[..., None])[..., 0]
        gammas = np.maximum(centres.gammas - self._variances * levers * force[:, None], _LEAST_GAMMA)
        return _Points(step, gammas - points.gammas)

    def _fit(self, data: Data, start: FloatArray, is_free: bool) -> Fitted:
        counts, centres, logs = data.counts, self._split(data.centres), self._likelihood.logs.start
        points = self._split(np.tile(self._likelihood.values(start), (len(counts), 1)))
        points.common[:, logs:] = start[self._common[logs:]]
        deviance, active = self._deviance(points, counts, centres), np.arange(len(counts))
        for _ in range(_STEPS):
            before = deviance[active]
            step = self._step(points.take(active), counts[active], centres.take(active), is_free)
            length = 1 / np.maximum(np.abs(step.common[:, self._first :]).max(axis=1, initial=0) / _LONGEST_STEP, 1)
            trying = np.arange(len(active))
            for _ in range(_HALVINGS):
                rows, share = active[trying], length[trying, None]
                moved = _Points(
                    points.common[rows] + share * step.common[trying],
                    points.gammas[rows] + share[..., None] * step.gammas[trying],
                )
                trial = self._deviance(moved, counts[rows], centres.take(rows))
                better = trial <= deviance[rows] + 1e-9
                points.common[rows[better]], points.gammas[rows[better]] = moved.take(np.flatnonzero(better))
                deviance[rows[better]], trying, length = trial[better], trying[~better], length / 2
                if not len(trying):
                    break
            if not len(active := active[before - deviance[active] > _TOLERANCE]):
                break
        return Fitted(points.common[:, 0], deviance)

    def fit(self, data: Data, start: FloatArray, is_free: bool) -> Fitted:
        """From one point of the likelihood. μ keeps its value there, unless it ``is_free`` to take any from 0."""
        blocks = (slice(first, first + _AT_ONCE) for first in range(0, len(data.counts), _AT_ONCE))
        found = [self._fit(Data(data.counts[rows], data.centres[rows]), start, is_free) for rows in blocks]
        return Fitted(*map(np.concatenate, zip(*found, strict=True)))

    def discovery(self, data: Data, null: FloatArray) -> FloatArray:
        """q₀ of each, from a point with μ = 0."""
        return np.maximum(self.fit(data, null, False).deviance - self.fit(data, null, True).deviance, 0)
