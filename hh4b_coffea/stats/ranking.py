"""What the error on the signal strength is made of: by source of uncertainty, and by parameter."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from hh4b_coffea.arrays import FloatArray
from hh4b_coffea.stats.best_fit import fit, free_fit
from hh4b_coffea.stats.likelihood.binned import Likelihood
from hh4b_coffea.stats.minimiser import Minimum, ParameterCovariance, covariance, value_errors, variance_of_mu
from hh4b_coffea.stats.model import FitModel
from hh4b_coffea.stats.signals import MU

# A scale that is moved down by its error keeps at least this share of its value.
_LEAST_SHARE_LEFT = 0.01
# So many parameters of largest impact get whole fits.
_FITTED = 25
_STEPS = 3  # For each of the others.


@dataclass(frozen=True)
class Impact:
    """A parameter's fitted ``value`` and ``error``, and how far μ moves when it is held one error ``up``, or ``down``.

    ``pull`` is its distance from its constraint's centre, and ``constraint`` its error, both in units of that
    constraint's width. A free parameter has neither. One that is ``of_one_bin`` is its statistical error.
    """

    name: str
    source: str
    value: float
    error: float
    up: float
    down: float
    pull: float | None
    constraint: float | None
    of_one_bin: bool


@dataclass(frozen=True)
class Breakdown:
    """The parabolic error on μ at the best fit ``mu``: the ``total``, and its parts.

    In ``sources``, a part is what fixing that source's parameters removes in quadrature, and ``data`` is what is left
    with all fixed. ``shares`` has the share of the variance that fixing each constrained parameter alone removes.
    """

    mu: float
    total: float
    sources: dict[str, float]
    shares: dict[str, float]


def _errors_by_source(best: Minimum, whole_variance: float) -> dict[str, float]:
    names_by_source: dict[str, set[str]] = {}
    for name, source in best.parameters.sources.items():
        names_by_source.setdefault(source, set()).add(name)

    all_but_mu = set(best.parameters.names) - {MU}
    errors = {"data": float(np.sqrt(variance_of_mu(best, fixed=all_but_mu)))}
    for source, names in names_by_source.items():
        errors[source] = float(np.sqrt(max(whole_variance - variance_of_mu(best, fixed=names), 0)))
    return errors


def breakdown(model: FitModel) -> Breakdown:
    """The error on μ in the fit to the model's data, and its parts."""
    best = free_fit(Likelihood(model))
    parameters = best.parameters
    spread = covariance(best)
    squared_correlations = spread.row(MU) ** 2 / spread.variance(MU) / np.diag(spread.matrix)
    return Breakdown(
        mu=best.mu,
        total=spread.error(MU),
        sources=_errors_by_source(best, spread.variance(MU)),
        shares={name: float(squared_correlations[parameters.place(name)]) for name in parameters.constrained},
    )


@dataclass(frozen=True)
class _Shifts:
    """How far the fitted μ moves when a parameter is held one error from its ``best`` value, on the side +1 or −1."""

    likelihood: Likelihood
    best: Minimum
    spread: ParameterCovariance

    def _start(self, name: str, side: int) -> FloatArray:
        """The point with that parameter moved, and the others following it as their covariance says."""
        parameters = self.likelihood.parameters
        change = side * self.spread.error(name)
        if parameters.is_scale(name):  # A scale moves by its own error, not by that of its logarithm.
            change = np.log(max(1 + change, _LEAST_SHARE_LEFT))
        held = {name: parameters.coordinate(self.best.point, name) + change}
        following = self.best.point + change * self.spread.row(name) / self.spread.variance(name)
        return parameters.moved(parameters.within_range(following), held)

    def estimated(self, name: str, side: int) -> float:
        """By a few Newton steps from there, all with the best fit's Hessian."""
        likelihood = self.likelihood
        place = likelihood.parameters.place(name)
        spread = self.spread.matrix
        point = self._start(name, side)
        for _ in range(_STEPS):
            step = -spread @ likelihood.gradient(point, likelihood.data)
            with_it_held = step - spread[place] * step[place] / spread[place, place]
            point = likelihood.parameters.within_range(point + with_it_held)
        return float(np.nan_to_num(likelihood.parameters.coordinate(point, MU), nan=np.inf)) - self.best.mu

    def fitted(self, name: str, side: int) -> float:
        """By a whole fit."""
        likelihood = self.likelihood
        parameters = likelihood.parameters
        start = self._start(name, side)
        if not np.isfinite(likelihood.deviance(start, likelihood.data)):
            start = parameters.moved(start, {MU: max(parameters.coordinate(start, MU), 0)})
        return fit(likelihood, start, fixed={name: parameters.coordinate(start, name)}).mu - self.best.mu


def _size(impact: Impact) -> float:
    return max(abs(impact.up), abs(impact.down))


def _largest_first(impacts: Iterable[Impact]) -> list[Impact]:
    return sorted(impacts, key=_size, reverse=True)


def ranking(model: FitModel) -> list[Impact]:
    """The impact of every parameter on μ, the largest first. Only the leading ones are found by whole fits."""
    likelihood = Likelihood(model)
    parameters = likelihood.parameters
    best = free_fit(likelihood)
    shifts = _Shifts(likelihood, best, covariance(best))
    values = best.values
    errors = value_errors(best)

    def impact_of(name: str, shift: Callable[[str, int], float]) -> Impact:
        width = parameters.widths[parameters.place(name)]
        centre = likelihood.data.centres[parameters.place(name)]
        is_constrained = np.isfinite(width)
        return Impact(
            name=name,
            source=parameters.sources[name],
            value=values[name],
            error=errors[name],
            up=shift(name, +1),
            down=shift(name, -1),
            pull=float((values[name] - centre) / width) if is_constrained else None,
            constraint=float(errors[name] / width) if is_constrained else None,
            of_one_bin=parameters.belongs_to_one_bin(name),
        )

    with np.errstate(all="ignore"):  # An estimate that runs away puts its parameter among the leading ones.
        estimated = _largest_first(impact_of(name, shifts.estimated) for name in parameters.sources)
    leading = [impact_of(impact.name, shifts.fitted) for impact in estimated[:_FITTED]]
    # An estimate larger than the error on μ has not converged.
    others = [
        impact_of(impact.name, shifts.fitted) if _size(impact) > shifts.spread.error(MU) else impact
        for impact in estimated[_FITTED:]
    ]
    return _largest_first(leading + others)
