"""The best fit of the signal strength, its interval, and how well the model describes the data."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc

from hh4b_coffea.arrays import FloatArray
from hh4b_coffea.stats.intervals import crossing
from hh4b_coffea.stats.likelihood.binned import Likelihood
from hh4b_coffea.stats.minimiser import (
    FixedParameters,
    Minimum,
    ParameterCovariance,
    covariance,
    descend,
    minimise,
    nearest_in_mu,
    value_errors,
)
from hh4b_coffea.stats.model import FitModel
from hh4b_coffea.stats.signals import MU

# A negative signal can empty a bin that saw no events. A small count there keeps it above zero, and is lowered by
# steps, since Newton's method crawls along a bound that it meets head on.
_EARLIER_LEAST_COUNTS = (1.0, 0.1, 0.01)
_LAST_LEAST_COUNT = 0.001


@dataclass(frozen=True)
class GoodnessOfFit:
    """``chi2`` is twice the log-likelihood ratio to the saturated model, and ``p`` its χ² probability.

    There is no probability without a degree of freedom (``dof``).
    """

    chi2: float
    dof: int
    p: float | None


@dataclass(frozen=True)
class BestFit:
    """The fit to the data with μ free, which may be negative.

    - From ``low`` to ``high`` the profiled −2 ln L is within 1 of its least.
    - ``significance`` is that of an excess, and 0 for a deficit, where ``signed_significance`` is negative.
    - ``pulls`` has a value and an error for each parameter, but for μ and those of single bins.
    - ``signal`` and ``backgrounds`` are the counts after the fit, and the latter include any further signals, by the
      names of their strengths. ``total_error`` is the error on the sum of them all.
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
        """Half the width of the interval."""
        return (self.high - self.low) / 2

    def pull(self, true: float) -> float:
        """How far μ lies above the ``true`` strength, in units of the error on the side where that is."""
        error = self.high - self.mu if true > self.mu else self.mu - self.low
        return (self.mu - true) / error


def fit(
    likelihood: Likelihood,
    start: FloatArray | None = None,
    fixed: FixedParameters | None = None,
    counts: FloatArray | None = None,
    to_minimum: Callable[..., Minimum] = minimise,
) -> Minimum:
    """The lowest minimum for these ``counts``, or for the model's own. It copes with a negative signal in empty bins.

    With ``descend`` as the way ``to_minimum``, it is the nearest one.
    """
    data = likelihood.data if counts is None else likelihood.data.with_counts(counts)
    for least_count in _EARLIER_LEAST_COUNTS:
        if data.counts.min() >= least_count:
            break
        padded = data.with_counts(np.maximum(data.counts, least_count))
        start = descend(likelihood, padded, start, fixed).point
    padded = data.with_counts(np.maximum(data.counts, _LAST_LEAST_COUNT))
    return to_minimum(likelihood, padded, start, fixed)


def null_fit(likelihood: Likelihood) -> Minimum:
    """The minimum with no signal."""
    return fit(likelihood, fixed={MU: 0.0})


def free_fit(likelihood: Likelihood) -> Minimum:
    """The minimum with μ free, as it is reached from the one with no signal."""
    return fit(likelihood, start=null_fit(likelihood).point)


def sigmas_above(held: Minimum, best: Minimum) -> float:
    """How many standard deviations a fit with μ held lies from the best one: the root of the rise in −2 ln L."""
    return float(np.sqrt(max(held.deviance - best.deviance, 0)))


def _start_at(likelihood: Likelihood, mu: float, nearest: FloatArray, spread: ParameterCovariance) -> FloatArray:
    """The best start for a fit at this μ, from the ``nearest`` point that has been fitted.

    The other parameters may follow μ as their covariance says, or stay as they are, or only make room for it.
    """
    parameters = likelihood.parameters
    change_of_mu = mu - parameters.coordinate(nearest, MU)
    following = nearest + spread.row(MU) / spread.variance(MU) * change_of_mu
    staying = parameters.moved(nearest, {MU: mu})
    starts = [parameters.within_range(following), staying, likelihood.with_room(staying)]
    return min(starts, key=lambda point: likelihood.deviance(point, likelihood.data))


def _interval_end(likelihood: Likelihood, best: Minimum, spread: ParameterCovariance, side: int) -> float:
    """The μ at which the profiled −2 ln L has risen by 1, on the ``side`` −1 or +1 of the best fit."""
    parameters = likelihood.parameters
    fitted_points = [best.point]

    def sigmas_at(distance: float) -> float:
        mu = best.mu + side * distance
        start = _start_at(likelihood, mu, nearest_in_mu(parameters, fitted_points, mu), spread)
        if not np.isfinite(likelihood.deviance(start, likelihood.data)):
            return np.inf
        held = fit(likelihood, start, fixed={MU: parameters.coordinate(start, MU)})
        fitted_points.append(held.point)
        return sigmas_above(held, best)

    return float(best.mu + side * crossing(sigmas_at, level=1.0, guess=spread.error(MU)))


def goodness_of(likelihood: Likelihood, best: Minimum) -> GoodnessOfFit:
    """The goodness of the fit in which every parameter is fitted."""
    free_parameters = len(likelihood.parameters) - len(likelihood.parameters.constrained)
    dof = len(likelihood.data.counts) - free_parameters
    p = float(chdtrc(dof, max(best.deviance, 0))) if dof > 0 else None
    return GoodnessOfFit(best.deviance, dof, p)


def pulls_of(best: Minimum) -> dict[str, tuple[float, float]]:
    """A value and an error for each parameter, but for μ and those of single bins."""
    errors = value_errors(best)
    return {
        name: (value, errors[name])
        for name, value in best.values.items()
        if name != MU and not best.parameters.belongs_to_one_bin(name)
    }


def best_fit(model: FitModel) -> BestFit:
    """Fit the model to its data, with μ free."""
    likelihood = Likelihood(model)
    null = null_fit(likelihood)
    best = fit(likelihood, start=null.point)
    spread = covariance(best)
    signed_significance = float(np.sign(best.mu) * sigmas_above(null, best))
    yields = likelihood.yields(best.point)
    jacobian = likelihood.jacobian(best.point)
    return BestFit(
        mu=best.mu,
        low=_interval_end(likelihood, best, spread, side=-1),
        high=_interval_end(likelihood, best, spread, side=+1),
        significance=max(signed_significance, 0.0),
        signed_significance=signed_significance,
        goodness=goodness_of(likelihood, best),
        pulls=pulls_of(best),
        signal=best.mu * yields.signal,
        backgrounds=dict(zip([*model.backgrounds, *model.further], yields.others, strict=True)),
        total_error=np.sqrt((jacobian * (spread.matrix @ jacobian)).sum(axis=0)),
    )


def expected_significance(model: FitModel) -> float:
    """The median significance of the signal as given, on top of the nominal background."""
    likelihood = Likelihood(model.with_data(model.expected(1.0)))
    null = minimise(likelihood, likelihood.data, fixed={MU: 0.0})
    return float(np.sqrt(max(null.deviance, 0)))
