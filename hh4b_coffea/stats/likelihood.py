"""The workspace's likelihood with its exact derivatives, which make a fit a few Newton steps.

    ν_b = γ_b Σ_p n_pb b_pb Π_k f_kpb(θ_k) + μ γ'_b s_b Π_k f_kb(θ_k)

The parameters are μ and the strengths of any further signals, then the θ, then
the logarithms of the normalisations n and of each bin's γ and γ'.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import xlogy

from hh4b_coffea.arrays import FloatArray
from hh4b_coffea.stats.interpolation import Interpolation
from hh4b_coffea.stats.model import (
    BACKGROUND_STATISTICS,
    NORMALISATION,
    NORMALISATION_RANGE,
    SIGNAL_STATISTICS,
    FitModel,
    Process,
)

_STATISTICS_RANGE = (1e-4, np.inf)


class Data(NamedTuple):
    """The counts, and for each parameter the centre of its constraint."""

    counts: FloatArray
    centres: FloatArray


class Expansion(NamedTuple):
    """``information`` stands in for the Hessian far from the minimum, as it is never indefinite."""

    gradient: FloatArray
    hessian: FloatArray
    information: FloatArray


@dataclass(frozen=True)
class _Scale:
    """A parameter that multiplies some bins of some processes. A free one has infinite ``width``."""

    name: str
    source: str
    width: float
    processes: slice
    bins: slice


def _statistics(name: str, source: str, process: Process, processes: slice, bins: slice) -> list[_Scale]:
    return [
        _Scale(f"{name}[{k - bins.start}]", source, width / process.nominal[k], processes, slice(k, k + 1))
        for k, width in enumerate(np.sqrt(process.variance[bins]), bins.start)
        if width > 0 and process.nominal[k] > 0
    ]


def _scales(model: FitModel) -> list[_Scale]:
    signal, first, backgrounds = slice(0, 1), slice(1, 2), slice(1, 1 + len(model.backgrounds))
    total, scales = Process(model.background, model.background_variance), []
    for channel, bins in model.spans():
        if channel.floats:
            scales.append(_Scale(channel.own(NORMALISATION), "normalisation", np.inf, first, bins))
        scales += _statistics(channel.own(BACKGROUND_STATISTICS), "statistical", total, backgrounds, bins)
        scales += _statistics(channel.own(SIGNAL_STATISTICS), "signal_statistics", model.fitted_signal, signal, bins)
    return scales


class Likelihood:
    """``names``, ``sources``, the constraints' ``widths``, ``lowest`` and ``highest`` go with the parameters."""

    def __init__(self, model: FitModel) -> None:
        processes = [model.fitted_signal, *model.backgrounds.values(), *model.further.values()]
        nuisances, scales, strengths = model.nuisances, _scales(model), 1 + len(model.further)
        self.nominal = np.array([process.nominal for process in processes], float)
        self.signals = np.array([0, *range(1 + len(model.backgrounds), len(processes))])  # Each strength's process.
        self.names = ["mu", *model.further, *nuisances, *(scale.name for scale in scales)]
        self.sources = [
            "",
            *["signals"] * len(model.further),
            *map(model.source_of, nuisances),
            *(one.source for one in scales),
        ]
        self.widths = np.array([*[np.inf] * strengths, *[1.0] * len(nuisances), *(scale.width for scale in scales)])
        self.thetas, self.logs = slice(strengths, strengths + len(nuisances)), slice(strengths + len(nuisances), None)
        ranges = [np.log(NORMALISATION_RANGE if np.isinf(one.width) else _STATISTICS_RANGE) for one in scales]
        self.lowest, self.highest = np.array([*[(-np.inf, np.inf)] * self.logs.start, *ranges]).T
        factors = np.ones((2, len(nuisances), *self.nominal.shape))
        for p, process in enumerate(processes):
            for k, name in enumerate(nuisances):
                factors[:, k, p] = process.effects.get(name, 1.0)
        self._interpolation = Interpolation(*factors.reshape(2, len(nuisances), self.nominal.size))
        self.log_factors = np.log(factors)
        self._common_shift = self.log_factors.mean(axis=0) * self.nominal
        self.scaled = np.zeros((len(scales), *self.nominal.shape))
        for row, scale in zip(self.scaled, scales, strict=True):
            row[scale.processes, scale.bins] = 1
        self.scaled = self.scaled.reshape(len(scales), self.nominal.size)
        # By bin, the place of its γ, and of its γ'.
        self.background_terms, self.signal_terms = (
            {scale.bins.start: k for k, scale in enumerate(scales, self.logs.start) if scale.source == source}
            for source in ("statistical", "signal_statistics")
        )
        self.data = Data(np.asarray(model.data, float), self.values(self.start()))

    def start(self, mu: float = 0.0) -> FloatArray:
        """Every nuisance parameter at its nominal value."""
        return np.concatenate([[mu], np.ones(self.thetas.start - 1), np.zeros(len(self.names) - self.thetas.start)])

    def values(self, point: FloatArray) -> FloatArray:
        """The parameters as pyhf has them."""
        return np.concatenate([point[: self.logs.start], np.exp(point[self.logs])])

    def _stretch(self, point: FloatArray) -> FloatArray:
        """The derivative of ``values``."""
        return np.concatenate([np.ones(self.logs.start), np.exp(point[self.logs])])

    def errors(self, point: FloatArray, covariance: FloatArray) -> FloatArray:
        """Of ``values``."""
        return self._stretch(point) * np.sqrt(np.diag(covariance))

    def _at_unit_strengths(self, point: FloatArray, log_factors: FloatArray) -> FloatArray:
        return self.nominal * np.exp(log_factors.sum(axis=0) + point[self.logs] @ self.scaled).reshape(
            self.nominal.shape
        )

    def _parts(self, point: FloatArray, unit: FloatArray) -> FloatArray:
        parts = unit.copy()
        parts[self.signals] *= point[: self.thetas.start, None]
        return parts

    def yields(self, point: FloatArray) -> FloatArray:
        """(processes, bins), with the signal first and at μ = 1. Further signals come last, at their strengths."""
        yields = self._at_unit_strengths(point, self._interpolation(point[self.thetas]).value)
        yields[self.signals[1:]] *= point[1 : self.thetas.start, None]
        return yields

    def expected(self, point: FloatArray) -> FloatArray:
        yields = self.yields(point)
        return point[0] * yields[0] + yields[1:].sum(axis=0)

    def with_room(self, point: FloatArray) -> FloatArray:
        """If a negative signal outweighs some bin's background: the point, with that bin's own term raised to match."""
        yields, raised = self.yields(point), point.copy()
        for k, index in self.background_terms.items():
            if (shortfall := -point[0] * yields[0, k] / yields[1:, k].sum()) >= 1:
                raised[index] += np.log(1.01 * shortfall)
        return raised

    def asymmetries(self, mu: float) -> FloatArray:
        """For each θ: how far its two sides move the counts in the same direction, in Poisson standard deviations."""
        shift = abs(mu) * np.abs(self._common_shift[:, 0]) + np.abs(self._common_shift[:, 1:]).sum(axis=1)
        counts = np.maximum(self.nominal[1:].sum(axis=0) + mu * self.nominal[0], 1)
        return np.sqrt((shift**2 / counts).sum(axis=1))

    def asimov(self, point: FloatArray) -> Data:
        """The data whose best fit is this point."""
        return Data(self.expected(point), self.values(point))

    def deviance(self, point: FloatArray, data: Data) -> float:
        """−2 ln L, less that of a model that meets every count and constraint. Infinite where a bin is not positive."""
        with np.errstate(over="ignore", invalid="ignore"):  # A trial step may be far too long.
            expected, pulls = self.expected(point), (self.values(point) - data.centres) / self.widths
            if not (np.isfinite(expected).all() and expected.min() > 0):
                return np.inf
            return float(
                2 * (expected - data.counts + xlogy(data.counts, data.counts / expected)).sum() + pulls @ pulls
            )

    def jacobian(self, point: FloatArray) -> FloatArray:
        """Of the expected counts: (parameters, bins)."""
        factors = self._interpolation(point[self.thetas])
        unit, slopes = self._at_unit_strengths(point, factors.value), np.concatenate([factors.slope, self.scaled])
        return np.concatenate(
            [unit[self.signals], (slopes.reshape(-1, *unit.shape) * self._parts(point, unit)).sum(axis=1)]
        )

    def expand(self, point: FloatArray, data: Data) -> Expansion:
        """The derivatives of −ln L."""
        factors, values = self._interpolation(point[self.thetas]), self.values(point)
        unit, first = self._at_unit_strengths(point, factors.value), self.thetas.start
        parts, slopes = self._parts(point, unit), np.concatenate([factors.slope, self.scaled])
        expected, by_process = parts.sum(axis=0), slopes.reshape(-1, *parts.shape)
        jacobian = np.concatenate([unit[self.signals], (by_process * parts).sum(axis=1)])
        residual = 1 - data.counts / expected

        stretch = self._stretch(point)
        force, stiffness = (values - data.centres) * stretch / self.widths**2, (stretch / self.widths) ** 2
        information = (jacobian * (data.counts / expected**2)) @ jacobian.T + np.diag(stiffness)

        # What the counts' own curvature in the parameters adds, where the model misses the data.
        weights, diagonal = (parts * residual).ravel(), np.zeros(len(point))
        diagonal[self.thetas], diagonal[self.logs] = factors.curvature @ weights, force[self.logs]
        hessian = information + np.diag(diagonal)
        hessian[first:, first:] += (slopes * weights) @ slopes.T
        for k, process in enumerate(self.signals):
            mixed = by_process[:, process] @ (unit[process] * residual)
            hessian[k, first:] += mixed
            hessian[first:, k] += mixed
        information += (jacobian * (np.maximum(residual, 0) / expected)) @ jacobian.T
        # A factor that is bound for zero would otherwise ask for an endless step in its logarithm.
        gradient = jacobian @ residual + force
        information[self.logs, self.logs] += np.diag(np.maximum(gradient[self.logs], 0))
        return Expansion(gradient, hessian, information)
