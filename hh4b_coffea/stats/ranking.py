"""What the error on the signal strength is made of."""

from dataclasses import dataclass

import numpy as np

from hh4b_coffea.stats.best_fit import fit, null_and_best
from hh4b_coffea.stats.likelihood import Likelihood
from hh4b_coffea.stats.minimiser import covariance
from hh4b_coffea.stats.model import FitModel


@dataclass(frozen=True)
class Impact:
    """A parameter's fitted value and error, and how far μ moves when it is held one error up, or down."""

    name: str
    source: str
    value: float
    error: float
    up: float
    down: float
    pull: float | None
    constraint: float | None


@dataclass(frozen=True)
class Breakdown:
    """The parabolic error on μ at the best fit ``mu``.

    A source's part is what fixing its parameters removes in quadrature, and that of ``data`` is what is left with all
    fixed. ``shares`` holds the part of the variance that fixing each constrained parameter alone removes.
    """

    mu: float
    total: float
    sources: dict[str, float]
    shares: dict[str, float]


def with_signal(model: FitModel, mu: float) -> FitModel:
    """A blind model gets the Asimov data of that strength: without one, the signal's nuisances move nothing."""
    return model.with_data(model.expected(mu)) if model.blind else model


def breakdown(model: FitModel) -> Breakdown:
    likelihood = Likelihood(model)
    best, labels = null_and_best(likelihood)[1], np.array(likelihood.sources)
    spread = covariance(best)
    sources = {"data": float(np.sqrt(covariance(best, range(1, len(labels)))[0, 0]))}
    for source in dict.fromkeys(likelihood.sources[1:]):
        rest = covariance(best, np.flatnonzero(labels == source).tolist())[0, 0]
        sources[source] = float(np.sqrt(max(spread[0, 0] - rest, 0)))
    shares = spread[0] ** 2 / spread[0, 0] / np.diag(spread)
    constrained = {likelihood.names[k]: float(shares[k]) for k in np.flatnonzero(np.isfinite(likelihood.widths))}
    return Breakdown(best.mu, float(np.sqrt(spread[0, 0])), sources, constrained)


def ranking(model: FitModel) -> list[Impact]:
    """Every parameter, the largest impact first. ``pull`` and ``constraint`` are in units of the prior's width."""
    likelihood = Likelihood(model)
    data, best = likelihood.data, null_and_best(likelihood)[1]
    spread, impacts = covariance(best), []
    values, errors = likelihood.values(best.point), likelihood.errors(best.point, spread)
    for k in range(1, len(values)):
        step, shifts = np.sqrt(spread[k, k]), []
        for sign in (1, -1):
            # A factor moves by its error, not by that of its logarithm, and stays above zero.
            moved = sign * step if k < likelihood.logs.start else np.log(max(1 + sign * step, 0.01))
            start = np.clip(best.point + moved * spread[k] / spread[k, k], likelihood.lowest, likelihood.highest)
            start[k] = best.point[k] + moved
            if not np.isfinite(likelihood.deviance(start, data)):
                start[0] = max(start[0], 0)
            shifts.append(fit(likelihood, start, fixed=[k]).mu - best.mu)
        width = likelihood.widths[k]
        pull, constraint = float((values[k] - data.centres[k]) / width), float(errors[k] / width)
        prior = (pull, constraint) if np.isfinite(width) else (None, None)
        name, source = likelihood.names[k], likelihood.sources[k]
        impacts.append(Impact(name, source, float(values[k]), float(errors[k]), shifts[0], shifts[1], *prior))
    return sorted(impacts, key=lambda impact: -max(abs(impact.up), abs(impact.down)))
