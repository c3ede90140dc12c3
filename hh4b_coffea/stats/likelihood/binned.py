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
from hh4b_coffea.stats.likelihood.expansion import Curvature, Expansion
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


class ProcessYields(NamedTuple):
    """The counts that each process expects at a point.

    ``signal`` is at μ = 1. ``others`` has a row for each background, and then for each further signal at its strength.
    """

    signal: FloatArray
    others: FloatArray


class Asymmetries(NamedTuple):
    """For each θ, the shift of the counts that its two sides share. Its ``size`` is in Poisson standard deviations.

    ``wanted`` bounds its product with the residuals of the bins that it moves, wherever that θ goes.
    """

    size: FloatArray
    wanted: FloatArray


class _Counts(NamedTuple):
    """The counts at a point, as (processes, bins): at ``unit`` strengths, and the ``parts`` at the point's own."""

    factors: LogFactors
    unit: FloatArray
    parts: FloatArray


def _effect_factors(processes: list[Process], nuisances: list[str]) -> FloatArray:
    """The factor of every effect, or 1: (up and down, nuisances, processes, bins)."""
    return np.stack([process.factors_of(nuisances) for process in processes], axis=-2).swapaxes(0, 1)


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

        # A cell is one bin of one process. Only the pairs of a θ and a cell that it moves are interpolated.
        up, down = factors.reshape(2, len(nuisances), self.nominal.size)
        is_moved = (up != 1) | (down != 1)
        self._theta_of_pair, self._cell_of_pair = np.nonzero(is_moved)
        self._interpolation = Interpolation(up[is_moved], down[is_moved], self._theta_of_pair, len(nuisances))

    def _sum_by_theta(self, by_pair: FloatArray) -> FloatArray:
        return np.bincount(self._theta_of_pair, by_pair, self.log_factors.shape[1]).astype(float)

    def _counts(self, point: FloatArray) -> _Counts:
        parameters = self.parameters
        factors = self._interpolation(point[parameters.thetas])
        of_the_thetas = np.bincount(self._cell_of_pair, factors.value, self.nominal.size)
        log_factor = of_the_thetas + point[parameters.logs] @ self.scale_masks
        unit = self.nominal * np.exp(log_factor).reshape(self.nominal.shape)
        parts = unit.copy()
        parts[self.signal_rows] *= point[parameters.strengths, None]
        return _Counts(factors, unit, parts)

    def yields(self, point: FloatArray) -> ProcessYields:
        """The counts that each process expects at a point."""
        counts = self._counts(point)
        return ProcessYields(signal=counts.unit[0], others=counts.parts[1:])

    def expected(self, point: FloatArray) -> FloatArray:
        """The whole count that each bin expects at a point."""
        return self._counts(point).parts.sum(axis=0)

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

    def asymmetries(self, point: FloatArray, data: Data) -> Asymmetries:
        """What the two sides of each θ have in common, near a point."""
        parts = self._counts(point).parts
        expected = parts.sum(axis=0)
        error = np.sqrt(np.maximum(expected, 1))
        up, down = np.einsum("stpb,pb->stb", self.log_factors, parts / error)
        common = (up + down) / 2
        size = np.linalg.norm(common, axis=1)
        own_reach = (size + np.linalg.norm(up - down, axis=1) / 2) * np.maximum(
            np.abs(point[self.parameters.thetas]), 1
        )
        return Asymmetries(
            size, wanted=np.abs(common) @ np.abs((data.counts / expected - 1) * error) + size * own_reach
        )

    def asimov(self, point: FloatArray) -> Data:
        """The data whose best fit is this point."""
        return Data(self.expected(point), self.parameters.values(point))

    def deviance(self, point: FloatArray, data: Data, expected: FloatArray | None = None) -> float:
        """−2 ln L, less that of a model that meets every count and constraint. Infinite where a bin is not positive.

        Other ``expected`` counts may stand in for the point's own.
        """
        with np.errstate(over="ignore", invalid="ignore"):  # A trial step may be far too long.
            if expected is None:
                expected = self.expected(point)
            if not (np.isfinite(expected).all() and expected.min() > 0):
                return np.inf
            poisson = 2 * (expected - data.counts + xlogy(data.counts, data.counts / expected)).sum()
            pulls = (self.parameters.values(point) - data.centres) / self.parameters.widths
            return float(poisson + pulls @ pulls)

    def _log_slopes(self, factors: LogFactors) -> FloatArray:
        """The derivatives of each cell's logarithm: (parameters, cells). The strengths' rows are left at zero."""
        slopes = np.zeros((len(self.parameters), self.nominal.size))
        slopes[self.parameters.thetas][self._theta_of_pair, self._cell_of_pair] = factors.slope
        slopes[self.parameters.logs] = self.scale_masks
        return slopes

    def _jacobian(self, counts: _Counts, log_slopes: FloatArray) -> FloatArray:
        jacobian = np.einsum("kpb,pb->kb", log_slopes.reshape(-1, *self.nominal.shape), counts.parts)
        jacobian[self.parameters.strengths] = counts.unit[self.signal_rows]
        return jacobian

    def jacobian(self, point: FloatArray) -> FloatArray:
        """The derivatives of the expected counts: (parameters, bins)."""
        counts = self._counts(point)
        return self._jacobian(counts, self._log_slopes(counts.factors))

    def by_process(self, point: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The counts as (processes, bins), and their derivatives as (parameters, processes, bins)."""
        counts = self._counts(point)
        slopes = self._log_slopes(counts.factors).reshape(-1, *self.nominal.shape) * counts.parts
        for strength, row in enumerate(self.signal_rows):
            slopes[strength, row] = counts.unit[row]
        return counts.parts, slopes

    def _constraint_slope(self, point: FloatArray, data: Data) -> FloatArray:
        parameters = self.parameters
        return (parameters.values(point) - data.centres) * parameters.value_slopes(point) / parameters.widths**2

    def _gradient(self, counts: _Counts, residual: FloatArray, constraint_slope: FloatArray) -> FloatArray:
        by_cell = (counts.parts * residual).ravel()
        in_the_strengths = counts.unit[self.signal_rows] @ residual
        in_the_thetas = self._sum_by_theta(counts.factors.slope * by_cell[self._cell_of_pair])
        return np.concatenate([in_the_strengths, in_the_thetas, self.scale_masks @ by_cell]) + constraint_slope

    def gradient(self, point: FloatArray, data: Data) -> FloatArray:
        """The first derivatives of −ln L at a point."""
        counts = self._counts(point)
        residual = 1 - data.counts / counts.parts.sum(axis=0)
        return self._gradient(counts, residual, self._constraint_slope(point, data))

    def expand(self, point: FloatArray, data: Data) -> Expansion:
        """The first two derivatives of −ln L at a point."""
        parameters = self.parameters
        counts = self._counts(point)
        log_slopes = self._log_slopes(counts.factors)
        jacobian = self._jacobian(counts, log_slopes)
        expected = counts.parts.sum(axis=0)
        residual = 1 - data.counts / expected
        constraint_slope = self._constraint_slope(point, data)
        constraint_curvature = (parameters.value_slopes(point) / parameters.widths) ** 2
        gradient = self._gradient(counts, residual, constraint_slope)

        by_cell = (counts.parts * residual).ravel()
        own_curvature = np.zeros(len(parameters))
        own_curvature[parameters.thetas] = self._sum_by_theta(counts.factors.curvature * by_cell[self._cell_of_pair])
        own_curvature[parameters.logs] = constraint_slope[parameters.logs]
        # The counts are linear in each strength, so its only such terms are those that mix it with the rest.
        slopes_by_process = log_slopes.reshape(-1, *self.nominal.shape)
        mixed = np.array([slopes_by_process[:, row] @ (counts.unit[row] * residual) for row in self.signal_rows])

        # A scale that is bound for zero would otherwise ask for an endless step in its logarithm.
        damped = constraint_curvature.copy()
        damped[parameters.logs] += np.maximum(gradient[parameters.logs], 0)
        return Expansion(
            gradient=gradient,
            first_order=Curvature(constraint_curvature, jacobian, data.counts / expected**2),
            second_order=Curvature(own_curvature, log_slopes, by_cell),
            mixed=mixed,
            # A bin that saw fewer events than it expects counts as if it had seen them all.
            information=Curvature(damped, jacobian, np.maximum(data.counts, expected) / expected**2),
        )
