"""One statistical model, which the pyhf workspace and the combine datacard both describe."""

from dataclasses import dataclass

import numpy as np

from hh4b_coffea.analysis.histograms import Variable
from hh4b_coffea.analysis.uncertainties import Template
from hh4b_coffea.arrays import FloatArray

CHANNEL, NORMALISATION = "SR", "background_normalisation"
NORMALISATION_RANGE = (0.2, 5.0)
_LARGEST_CHANGE = 0.8
# With fewer bins, or a signal shaped like the background, a free normalisation would soak up the signal.
_FEWEST_BINS_TO_FLOAT, _LEAST_SHAPE_INFORMATION = 3, 0.2


@dataclass(frozen=True)
class Nuisance:
    """At +1σ the background's yield is multiplied by ``factor``, and its shape becomes ``up``."""

    factor: float | None
    up: FloatArray | None
    down: FloatArray | None


@dataclass(frozen=True)
class FitModel:
    variable: Variable
    signal: FloatArray
    background: FloatArray
    background_error: FloatArray
    nuisances: dict[str, Nuisance]
    floats: bool
    data: FloatArray
    blind: bool

    @property
    def sensitivity(self) -> float:
        """The error on the signal strength in a Gaussian approximation: the scale for its range and its scan."""
        covariance = np.diag(self.background + self.background_error**2)
        changes = [self.background] if self.floats else []
        for nuisance in self.nuisances.values():
            changes.append(
                (self.background if nuisance.up is None else nuisance.up) * (nuisance.factor or 1) - self.background
            )
        covariance += sum(np.outer(change, change) for change in changes)
        return float(self.signal @ np.linalg.solve(covariance, self.signal)) ** -0.5


def can_float(signal: FloatArray, background: FloatArray) -> bool:
    overlap = signal.sum() ** 2 / background.sum() / (signal**2 / background).sum()
    return bool(len(background) >= _FEWEST_BINS_TO_FLOAT and 1 - overlap >= _LEAST_SHAPE_INFORMATION)


def build_model(
    variable: Variable, signal: FloatArray, background: Template, data: FloatArray | None, may_float: bool
) -> FitModel:
    """Without ``data`` the model is blind, and holds the expected background in its place."""
    nominal = background.nominal
    floats, nuisances = may_float and can_float(signal, nominal), {}
    for name, variation in background.variations.items():
        shape = variation.shape * min(1.0, _LARGEST_CHANGE / max(np.abs(variation.shape).max(), 1e-300))
        has_shape, has_yield = np.abs(shape).max() > 1e-9, abs(variation.normalisation) > 1e-9 and not floats
        if has_shape or has_yield:
            factor = (1 + abs(variation.normalisation)) ** np.sign(variation.normalisation)
            up, down = (nominal * (1 + sign * shape) if has_shape else None for sign in (1, -1))
            nuisances[name] = Nuisance(float(factor) if has_yield else None, up, down)
    # pyhf cannot constrain a bin to an error of exactly zero.
    error = np.maximum(np.sqrt(background.variance), 1e-4 * nominal)
    return FitModel(
        variable, signal, nominal, error, nuisances, floats, nominal if data is None else data, data is None
    )
