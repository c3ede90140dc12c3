"""The likelihood in two couplings, with the others at 1, and its contours."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from contourpy import contour_generator
from scipy import optimize

from hh4b_coffea.analysis.fit.couplings.model import CouplingModel
from hh4b_coffea.analysis.fit.couplings.results import RISES_IN_A_PLANE, LikelihoodPlane, Plane
from hh4b_coffea.arrays import FloatArray
from hh4b_coffea.config.couplings import STANDARD_MODEL
from hh4b_coffea.stats.best_fit import fit
from hh4b_coffea.stats.inference import FitFailure
from hh4b_coffea.stats.likelihood.binned import Likelihood
from hh4b_coffea.stats.likelihood.expansion import FitError
from hh4b_coffea.stats.minimiser import descend
from hh4b_coffea.stats.signals import MU
from hh4b_coffea.work.tasks import Pool

PLANES = (("kappa_lambda", "kappa_2v"), ("kappa_v", "kappa_2v"), ("kappa_lambda", "kappa_t"))
_VALUES = {
    "kappa_lambda": np.linspace(-10, 20, 31),
    "kappa_t": np.linspace(-3, 3, 31),
    "kappa_v": np.linspace(-2, 2, 33),
    "kappa_2v": np.linspace(-3, 5, 33),
}


class PlaneRequest(NamedTuple):
    """All that the plane of these two ``couplings`` depends on."""

    model: CouplingModel
    couplings: tuple[str, str]

    def deviances(self, point: Sequence[float]) -> list[float]:
        """Of each of the model's datasets, at a strength of 1 and these values of the two couplings."""
        likelihood = Likelihood(self.model.at(dict(zip(self.couplings, point, strict=True))))
        return [
            fit(likelihood, fixed={MU: 1.0}, counts=counts, to_minimum=descend).deviance
            for counts in self.model.datasets.values()
        ]


def _deviances_in_a_row(request: PlaneRequest, first: float) -> list[list[float]]:
    return [request.deviances((first, second)) for second in _VALUES[request.couplings[1]]]


def _contours(first: FloatArray, second: FloatArray, rise: FloatArray) -> dict[str, list[FloatArray]]:
    """The rise goes about as the signal squared, and so its fourth root is nearly straight between the points."""
    lines = contour_generator(first, second, rise.T**0.25, line_type="Separate")
    return {level: list(map(np.array, lines.lines(height**0.25))) for level, height in RISES_IN_A_PLANE.items()}


def _expected(request: PlaneRequest, deviance: FloatArray) -> LikelihoodPlane:
    """Those counts are the Standard Model's own, so its deviance is zero."""
    first, second = (_VALUES[name] for name in request.couplings)
    rise = np.maximum(deviance, 0)
    return LikelihoodPlane(rise, [1.0, 1.0], _contours(first, second, rise))


def _observed(request: PlaneRequest, deviance: FloatArray) -> LikelihoodPlane:
    """The least is looked for between the points too, from the lowest of them."""
    first, second = (_VALUES[name] for name in request.couplings)
    row, column = np.unravel_index(deviance.argmin(), deviance.shape)
    start = np.array([first[row], second[column]])
    steps = np.diag([first[1] - first[0], second[1] - second[0]]) / 2
    best = optimize.minimize(
        lambda point: request.deviances(point)[-1],
        start,
        method="Nelder-Mead",
        bounds=[first[[0, -1]], second[[0, -1]]],
        options={"initial_simplex": [start, *(start + steps)], "xatol": 0.01, "fatol": 0.01},
    )
    rise = np.maximum(deviance - best.fun, 0)
    return LikelihoodPlane(rise, best.x.tolist(), _contours(first, second, rise))


def _noise(request: PlaneRequest) -> FloatArray:
    model, (first, second) = request
    modes = model.leading_modes(request.couplings)
    background = model.background.background

    def noise_at(x: float, y: float) -> float:
        return max(mode.noise({**STANDARD_MODEL, first: x, second: y}, background) for mode in modes)

    return np.array([[noise_at(x, y) for y in _VALUES[second]] for x in _VALUES[first]])


def scan_plane(request: PlaneRequest, pool: Pool) -> Plane | FitFailure:
    """The whole plane, or the reason why one of its fits failed."""
    try:
        deviances = np.array(list(pool.map(_deviances_in_a_row, request, _VALUES[request.couplings[0]].tolist())))
        likelihood = {"expected": _expected(request, deviances[..., 0])}
        if "observed" in request.model.datasets:
            likelihood["observed"] = _observed(request, deviances[..., -1])
    except FitError as error:
        return FitFailure(str(error))
    return Plane({name: _VALUES[name] for name in request.couplings}, likelihood, _noise(request))
