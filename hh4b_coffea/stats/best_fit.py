"""The best fit of the signal strength, its interval, and how well the model describes the data."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc

from hh4b_coffea.arrays import FloatArray
from hh4b_coffea.stats.likelihood import Likelihood
from hh4b_coffea.stats.minimiser import Minimum, covariance, crossing, descend, minimise
from hh4b_coffea.stats.model import SIGNAL_STATISTICS, FitModel

# A negative μ can empty a bin that saw no events. A small count there keeps it above zero, and is lowered by steps,
# since Newton's method crawls along a bound that it meets head on.
_LEAST_COUNTS = (1.0, 0.1, 0.01, 0.001)


@dataclass(frozen=True)
class GoodnessOfFit:
    """Twice the log-likelihood ratio to the saturated model, and its χ² probability."""

    chi2: float
    dof: int
    p: float | None


@dataclass(frozen=True)
class BestFit:
    """From ``low`` to ``high`` the profiled −2 ln L is within 1 of its least. μ may be negative.

    ``pulls`` holds a value and an error for each parameter but the bins' own. The arrays are those after the fit.
    """

    mu: float
    low: float
    high: float
    significance: float
    signed_significance: float
    goodness: GoodnessOfFit
    pulls: dict[str, tuple[float, float]]
    signal: FloatArray
    backgrounds: dict[str, FloatArray]
    total_error: FloatArray

    @property
    def error(self) -> float:
        return (self.high - self.low) / 2

    def pull(self, true: float) -> float:
        """In units of the error on the side where the true strength lies."""
        return (self.mu - true) / (self.high - self.mu if true > self.mu else self.mu - self.low)


def fit(likelihood: Likelihood, start: FloatArray, fixed: Sequence[int] = ()) -> Minimum:
    """The minimum for the model's data, where μ may be negative."""
    data = likelihood.data
    for least in _LEAST_COUNTS:
        padded = data._replace(counts=np.maximum(data.counts, least))
        if data.counts.min() >= least or least == _LEAST_COUNTS[-1]:
            break
        start = descend(likelihood, padded, start, fixed).point
    return minimise(likelihood, padded, start, fixed)


def null_and_best(likelihood: Likelihood) -> tuple[Minimum, Minimum]:
    """The minimum at μ = 0, and that with μ free."""
    null = fit(likelihood, likelihood.start(), fixed=[0])
    return null, fit(likelihood, null.point)


def _interval_end(likelihood: Likelihood, best: Minimum, spread: FloatArray, sign: int) -> float:
    data, known = likelihood.data, [best.point]

    def rise(distance: float) -> float:
        mu = best.mu + sign * distance
        nearest = min(known, key=lambda point: abs(point[0] - mu))
        along, across = nearest + spread[0] / spread[0, 0] * (mu - nearest[0]), np.append(mu, nearest[1:])
        starts = [
            np.clip(along, likelihood.lowest, likelihood.highest),
            across,
            likelihood.with_room(across),
        ]
        start = min(starts, key=lambda point: likelihood.deviance(point, data))
        if not np.isfinite(likelihood.deviance(start, data)):
            return np.inf
        found = fit(likelihood, start, fixed=[0])
        known.append(found.point)
        return float(np.sqrt(max(found.deviance - best.deviance, 0)))

    return best.mu + sign * crossing(rise, 1.0, np.sqrt(spread[0, 0]))


def goodness_of(likelihood: Likelihood, best: Minimum) -> GoodnessOfFit:
    dof = len(likelihood.data.counts) - int(np.isinf(likelihood.widths).sum())
    return GoodnessOfFit(best.deviance, dof, float(chdtrc(dof, max(best.deviance, 0))) if dof > 0 else None)


def pulls_of(likelihood: Likelihood, best: Minimum) -> dict[str, tuple[float, float]]:
    """A value and an error for each parameter but μ and the bins' own."""
    values, errors = likelihood.values(best.point), likelihood.errors(best.point, covariance(best))
    return {
        name: (float(value), float(error))
        for name, value, error in zip(likelihood.names[1:], values[1:], errors[1:], strict=True)
        if not (name.endswith("]") or name.startswith(SIGNAL_STATISTICS))
    }


def best_fit(model: FitModel) -> BestFit:
    likelihood = Likelihood(model)
    null, best = null_and_best(likelihood)
    spread, yields, jacobian = covariance(best), likelihood.yields(best.point), likelihood.jacobian(best.point)
    signed = float(np.sign(best.mu) * np.sqrt(max(null.deviance - best.deviance, 0)))
    return BestFit(
        mu=best.mu,
        low=float(_interval_end(likelihood, best, spread, -1)),
        high=float(_interval_end(likelihood, best, spread, +1)),
        significance=max(signed, 0.0),
        signed_significance=signed,
        goodness=goodness_of(likelihood, best),
        pulls=pulls_of(likelihood, best),
        signal=best.mu * yields[0],
        backgrounds=dict(zip([*model.backgrounds, *model.further], yields[1:], strict=True)),
        total_error=np.sqrt((jacobian * (spread @ jacobian)).sum(axis=0)),
    )


def expected_significance(model: FitModel) -> float:
    """Of the signal as given, on top of the nominal background."""
    likelihood = Likelihood(model.with_data(model.expected(1.0)))
    return float(np.sqrt(max(minimise(likelihood, likelihood.data, likelihood.start(), fixed=[0]).deviance, 0)))
