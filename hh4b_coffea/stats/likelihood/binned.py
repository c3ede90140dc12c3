"""The workspace's likelihood with its exact derivatives, which make a fit a few Newton steps.

The count in bin b is Poisson, with a mean of

    ν_b = γ_b Σ_p n_pb b_pb Π_k f_kpb(θ_k) + μ γ'_b s_b Π_k f_kb(θ_k)

Here b_p are the backgrounds and s is the signal. The f are the factors of ``interpolation.py``, and n is the first
background's normalisation. A further signal adds a term like the last, with its own strength and no γ'.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import xlogy

from hh4b_coffea.arrays import FloatArray, IntArray
from hh4b_coffea.stats.likelihood.interpolation import Interpolation, LogFactors
from hh4b_coffea.stats.likelihood.parameters import BinScale, ModelParameters
from hh4b_coffea.stats.model import FitModel
from hh4b_coffea.stats.processes import Process
from hh4b_coffea.stats.signals import MU

# A background that must outweigh a negative signal is raised to this multiple of it.
_ROOM = 1.01


class Data(NamedTuple):
    """The ``counts`` in the bins, and for each parameter the value at which its constraint ``centres``.

    For many pseudo-experiments at once, both arrays have a row for each.
    """

    counts: FloatArray
    centres: FloatArray

    def with_counts(self, counts: FloatArray) -> "Data":
        return Data(counts, self.centres)

    def take(self, rows: IntArray | slice) -> "Data":
        """Some of many pseudo-experiments."""
        return Data(self.counts[rows], self.centres[rows])

    def followed_by(self, others: "Data") -> "Data":
        """These data and then the others, with a row for each experiment. Either may be a single one."""
        return Data(np.vstack([self.counts, others.counts]), np.vstack([self.centres, others.centres]))


class Expansion(NamedTuple):
    """The first two derivatives of −ln L at a point.

    ``information`` stands in for the ``hessian`` far from the minimum, as it is never indefinite.
    """

    gradient: FloatArray
    hessian: FloatArray
    information: FloatArray


class ProcessYields(NamedTuple):
    """The counts that each process expects at a point.

    ``signal`` is at μ = 1. ``others`` has a row for each background, and then for each further signal at its strength.
    """

    signal: FloatArray
    others: FloatArray


class _Linearised(NamedTuple):
    """The expected counts around a point.

    ``unit`` is (processes, bins) with every strength at 1, and ``parts`` the same at the point's strengths.
    ``log_slopes`` is (θ and scales, processes × bins): the derivatives of the logarithms of those.
    ``jacobian`` is (parameters, bins): the derivatives of the whole expected counts.
    """

    factors: LogFactors
    unit: FloatArray
    parts: FloatArray
    log_slopes: FloatArray
    jacobian: FloatArray


def _effect_factors(processes: list[Process], nuisances: list[str]) -> FloatArray:
    """The factor of every effect, or 1: (up and down, nuisances, processes, bins)."""
    factors = np.ones((2, len(nuisances), len(processes), len(processes[0].nominal)))
    for row, process in enumerate(processes):
        for place, nuisance in enumerate(nuisances):
            if nuisance in process.effects:
                factors[:, place, row] = process.effects[nuisance]
    return factors


def _scale_masks(scales: list[BinScale], processes: int, bins: int) -> FloatArray:
    """1 where a scale multiplies a bin of a process, and 0 elsewhere: (scales, processes × bins)."""
    masks = np.zeros((len(scales), processes, bins))
    for mask, scale in zip(masks, scales, strict=True):
        mask[scale.processes, scale.bins] = 1
    return masks.reshape(len(scales), processes * bins)


class Likelihood:
    """The likelihood of a model, as a function of a point of its ``parameters``. ``data`` are the model's own.

    The model is held as arrays, in which the processes have the order of ``FitModel.processes``:

    - ``nominal`` is the counts, as (processes, bins);
    - ``signal_rows`` is the process that each strength scales;
    - ``log_factors`` is the logarithms of the effects, as (up and down, θ, processes, bins);
    - ``scale_masks`` says what each scale multiplies, as (scales, processes × bins).
    """

    def __init__(self, model: FitModel) -> None:
        parameters = ModelParameters(model)
        processes = model.processes
        nuisances = parameters.names[parameters.thetas]
        factors = _effect_factors(processes, nuisances)

        self.parameters = parameters
        self.data = Data(np.asarray(model.data, float), parameters.values(parameters.nominal()))
        self.nominal = np.array([process.nominal for process in processes], float)
        self.signal_rows = np.array([0, *range(1 + len(model.backgrounds), len(processes))])
        self.log_factors = np.log(factors)
        self.scale_masks = _scale_masks(parameters.scales, *self.nominal.shape)

        up, down = factors.reshape(2, len(nuisances), self.nominal.size)
        self._interpolation = Interpolation(up, down)
        # What the two sides of each θ have in common, in events: (θ, processes, bins).
        self._common_shift = self.log_factors.mean(axis=0) * self.nominal

    def _factors(self, point: FloatArray) -> LogFactors:
        return self._interpolation(point[self.parameters.thetas])

    def _at_unit_strengths(self, point: FloatArray, factors: LogFactors) -> FloatArray:
        """The counts of each process, with every strength at 1: (processes, bins)."""
        log_factor = factors.value.sum(axis=0) + point[self.parameters.logs] @ self.scale_masks
        return self.nominal * np.exp(log_factor).reshape(self.nominal.shape)

    def _times_strengths(self, point: FloatArray, unit: FloatArray) -> FloatArray:
        parts = unit.copy()
        parts[self.signal_rows] *= point[self.parameters.strengths, None]
        return parts

    def yields(self, point: FloatArray) -> ProcessYields:
        """The counts that each process expects at a point."""
        unit = self._at_unit_strengths(point, self._factors(point))
        return ProcessYields(signal=unit[0], others=self._times_strengths(point, unit)[1:])

    def expected(self, point: FloatArray) -> FloatArray:
        """The whole count that each bin expects at a point."""
        signal, others = self.yields(point)
        return self.parameters.coordinate(point, MU) * signal + others.sum(axis=0)

    def with_room(self, point: FloatArray) -> FloatArray:
        """The point, with γ raised in each bin where a negative signal outweighs the background."""
        signal, others = self.yields(point)
        mu = self.parameters.coordinate(point, MU)
        raised = point.copy()
        for bin_number, place in self.parameters.background_gammas.items():
            removed_share = -mu * signal[bin_number] / others[:, bin_number].sum()
            if removed_share >= 1:
                raised[place] += np.log(_ROOM * removed_share)
        return raised

    def asymmetries(self, mu: float) -> dict[str, float]:
        """For each θ: how far its two sides move the counts in the same direction, in Poisson standard deviations."""
        of_the_signal = abs(mu) * np.abs(self._common_shift[:, 0])
        of_the_others = np.abs(self._common_shift[:, 1:]).sum(axis=1)
        counts = np.maximum(self.nominal[1:].sum(axis=0) + mu * self.nominal[0], 1)
        sizes = np.sqrt(((of_the_signal + of_the_others) ** 2 / counts).sum(axis=1))
        return dict(zip(self.parameters.names[self.parameters.thetas], sizes.tolist(), strict=True))

    def asimov(self, point: FloatArray) -> Data:
        """The data whose best fit is this point."""
        return Data(self.expected(point), self.parameters.values(point))

    def deviance(self, point: FloatArray, data: Data) -> float:
        """−2 ln L, less that of a model that meets every count and constraint. Infinite where a bin is not positive."""
        with np.errstate(over="ignore", invalid="ignore"):  # A trial step may be far too long.
            expected = self.expected(point)
            if not (np.isfinite(expected).all() and expected.min() > 0):
                return np.inf
            poisson = 2 * (expected - data.counts + xlogy(data.counts, data.counts / expected)).sum()
            pulls = (self.parameters.values(point) - data.centres) / self.parameters.widths
            return float(poisson + pulls @ pulls)

    def _linearised(self, point: FloatArray) -> _Linearised:
        factors = self._factors(point)
        unit = self._at_unit_strengths(point, factors)
        parts = self._times_strengths(point, unit)
        log_slopes = np.concatenate([factors.slope, self.scale_masks])
        in_the_strengths = unit[self.signal_rows]
        in_the_rest = (log_slopes.reshape(-1, *parts.shape) * parts).sum(axis=1)
        return _Linearised(factors, unit, parts, log_slopes, np.concatenate([in_the_strengths, in_the_rest]))

    def jacobian(self, point: FloatArray) -> FloatArray:
        """The derivatives of the expected counts: (parameters, bins)."""
        return self._linearised(point).jacobian

    def _hessian(
        self, first_order: FloatArray, counts: _Linearised, residual: FloatArray, constraint_slope: FloatArray
    ) -> FloatArray:
        """The ``first_order`` part, plus what the counts' own curvature adds where the model misses the data."""
        parameters = self.parameters
        weights = (counts.parts * residual).ravel()
        diagonal = np.zeros(len(parameters))
        diagonal[parameters.thetas] = counts.factors.curvature @ weights
        diagonal[parameters.logs] = constraint_slope[parameters.logs]
        hessian = first_order + np.diag(diagonal)

        rest = slice(parameters.strengths.stop, None)
        hessian[rest, rest] += (counts.log_slopes * weights) @ counts.log_slopes.T
        # The counts are linear in each strength, so its only terms are those that mix it with the rest.
        slopes_by_process = counts.log_slopes.reshape(-1, *counts.parts.shape)
        for strength, row in enumerate(self.signal_rows):
            mixed = slopes_by_process[:, row] @ (counts.unit[row] * residual)
            hessian[strength, rest] += mixed
            hessian[rest, strength] += mixed
        return hessian

    def expand(self, point: FloatArray, data: Data) -> Expansion:
        """The derivatives of −ln L at a point."""
        parameters = self.parameters
        counts = self._linearised(point)
        jacobian = counts.jacobian
        expected = counts.parts.sum(axis=0)
        residual = 1 - data.counts / expected

        value_slopes = parameters.value_slopes(point)
        constraint_slope = (parameters.values(point) - data.centres) * value_slopes / parameters.widths**2
        constraint_curvature = (value_slopes / parameters.widths) ** 2

        gradient = jacobian @ residual + constraint_slope
        first_order = (jacobian * (data.counts / expected**2)) @ jacobian.T + np.diag(constraint_curvature)
        hessian = self._hessian(first_order, counts, residual, constraint_slope)

        # A bin that saw fewer events than it expects counts as if it had seen them all.
        information = first_order + (jacobian * (np.maximum(residual, 0) / expected)) @ jacobian.T
        # A scale that is bound for zero would otherwise ask for an endless step in its logarithm.
        information[parameters.logs, parameters.logs] += np.diag(np.maximum(gradient[parameters.logs], 0))
        return Expansion(gradient, hessian, information)
