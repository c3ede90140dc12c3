"""Each process's counts after a fit, with their covariance, and the correlations of the parameters."""

from dataclasses import dataclass

import numpy as np

from hh4b_coffea.arrays import FloatArray
from hh4b_coffea.stats.best_fit import free_fit, null_fit
from hh4b_coffea.stats.likelihood.binned import Likelihood
from hh4b_coffea.stats.measured import Measured
from hh4b_coffea.stats.minimiser import covariance
from hh4b_coffea.stats.model import FitModel
from hh4b_coffea.stats.signals import MU


@dataclass(frozen=True)
class PostFit:
    """The ``counts`` as (processes, bins), in the order of ``FitModel.processes``, and their ``covariance``."""

    counts: FloatArray
    covariance: FloatArray

    def sums(self, factors: FloatArray) -> Measured:
        """Several sums of the counts, each count times its factor. The ``factors`` are (sums, processes, bins)."""
        flat = factors.reshape(len(factors), -1)
        variances = ((flat @ self.covariance) * flat).sum(axis=1)
        return Measured(flat @ self.counts.ravel(), np.sqrt(np.maximum(variances, 0)))


@dataclass(frozen=True)
class Correlations:
    """The correlation ``matrix`` of the parameters with these ``names``."""

    names: list[str]
    matrix: FloatArray


def post_fit(model: FitModel, with_signal: bool) -> PostFit:
    """After the fit with μ free, or after that with μ = 0. The errors are propagated linearly."""
    likelihood = Likelihood(model)
    parameters = likelihood.parameters
    best = free_fit(likelihood) if with_signal else null_fit(likelihood)
    free = np.array(parameters.places(name for name in parameters.names if with_signal or name != MU))
    counts, slopes = likelihood.by_process(best.point)
    slopes = slopes[free].reshape(len(free), -1)
    return PostFit(counts, slopes.T @ best.expansion.solve(free, slopes))


def correlations(model: FitModel, names: list[str]) -> Correlations:
    """Those of the parameters with these names, in the fit to the model's data."""
    best = free_fit(Likelihood(model))
    places = best.parameters.places(names)
    matrix = covariance(best).matrix[np.ix_(places, places)]
    errors = np.sqrt(np.diag(matrix))
    return Correlations(names, matrix / np.outer(errors, errors))
