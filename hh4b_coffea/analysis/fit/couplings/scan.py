"""The limit and the likelihood against one coupling, with the others at 1."""

from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline, PchipInterpolator

from hh4b_coffea.analysis.fit.couplings.bases import Morphing, negative_bins
from hh4b_coffea.analysis.fit.couplings.left_out import leave_each_out
from hh4b_coffea.analysis.fit.couplings.model import ALL_MODES, CouplingModel
from hh4b_coffea.analysis.fit.couplings.results import RISES, LikelihoodScan, NegativeBins, Scan
from hh4b_coffea.arrays import FloatArray
from hh4b_coffea.config.couplings import COUPLING_TITLES, STANDARD_MODEL
from hh4b_coffea.stats import best_fit
from hh4b_coffea.stats.inference import FitFailure
from hh4b_coffea.stats.intervals import Intervals, intervals_below
from hh4b_coffea.stats.likelihood.binned import Likelihood
from hh4b_coffea.stats.likelihood.expansion import FitError
from hh4b_coffea.stats.limits import Limits, limits
from hh4b_coffea.stats.model import HANDFUL, FitModel
from hh4b_coffea.stats.signals import MU
from hh4b_coffea.stats.toys.cls import ToySettings, from_toys
from hh4b_coffea.work.tasks import Pool

_SPLINE_POINTS = 3001  # The likelihood's least is looked for at so many.
# Noise that adds this share to the sensitivity makes a limit 5% too strong.
_NOTABLE_NOISE = 0.1


class ScanGrid(NamedTuple):
    """Where a ``coupling`` is scanned. The limits are on the ``production`` mode of this name.

    The likelihood is fitted at the ``limit_values`` and at more.
    """

    coupling: str
    production: str
    limit_values: list[float]
    likelihood_values: list[float]


def _values(*stretches: tuple[float, float, float]) -> list[float]:
    """The values of some stretches, each from a start to a stop in steps. Both ends are among them."""
    values = np.concatenate([np.arange(start, stop + step / 2, step) for start, stop, step in stretches])
    return np.unique(values.round(6) + 0.0).tolist()


# Each is finest where the diagrams cancel, and the signal changes fastest.
SCAN_GRIDS = (
    ScanGrid("kappa_lambda", ALL_MODES, _values((-10, 20, 1), (-5, 12, 0.5)), _values((-10, 20, 0.25))),
    ScanGrid(
        "kappa_2v",
        "vbf",
        limit_values=_values((-6, 8, 1), (-2, 0, 0.25), (0, 2, 0.1), (2, 4, 0.25)),
        likelihood_values=_values((-6, -2, 0.25), (-2, 0, 0.125), (0, 2, 0.1), (2, 4, 0.125), (4, 8, 0.25)),
    ),
)


class ScanRequest(NamedTuple):
    """All that a scan depends on. Without ``toys``, its limits are asymptotic."""

    model: CouplingModel
    grid: ScanGrid
    toys: ToySettings | None = None


def _where_above_one(values: list[float], upper_limits: list[float]) -> Intervals:
    """Where the limit is above 1. Its inverse goes with the signal's yield, so that is what is interpolated."""
    inverse = PchipInterpolator(values, 1 / np.array(upper_limits))
    return intervals_below(inverse, 1.0)


def _allowed(values: list[float], limits_by_value: list[Limits]) -> dict[str, Intervals]:
    allowed = {"expected": _where_above_one(values, [limit.median for limit in limits_by_value])}
    if observed := [limit.observed for limit in limits_by_value if limit.observed]:
        allowed["observed"] = _where_above_one(values, observed)
    return allowed


def _likelihood_scan(values: list[float], deviance: FloatArray) -> LikelihoodScan:
    """The curve and its intervals, from the deviance at each of the ``values``."""
    fine_values = np.linspace(values[0], values[-1], _SPLINE_POINTS)
    smooth = CubicSpline(values, deviance)(fine_values)
    least = max(min(smooth.min(), deviance.min()), 0)  # A spline may dip below zero, but no deviance does.
    rise = deviance - least
    curve = CubicSpline(values, rise)
    return LikelihoodScan(
        values=values,
        rise=rise.tolist(),
        best=round(float(fine_values[smooth.argmin()]), 2),
        intervals={confidence: intervals_below(curve, level) for confidence, level in RISES.items()},
    )


def _is_thin(model: FitModel) -> bool:
    """Whether noise passes for sensitivity. That is Σ s² / b, to which noise in s adds Σ var(s) / b."""
    sensitivity = (model.signal.nominal**2 / model.background).sum()
    from_noise = (model.signal.variance / model.background).sum()
    return bool(model.fewest_signal_events < HANDFUL and from_noise / sensitivity > _NOTABLE_NOISE)


class _AtOneValue(NamedTuple):
    """The fits at one value: the ``deviances`` by dataset, and at some values the ``limits`` and ``is_thin``."""

    deviances: dict[str, float]
    limits: Limits | None = None
    is_thin: bool = False


def _fit_at(request: ScanRequest, value: float) -> _AtOneValue:
    model, grid, toys = request
    couplings = {grid.coupling: value}
    likelihood = Likelihood(model.at(couplings))
    deviances = {
        name: best_fit.fit(likelihood, fixed={MU: 1.0}, counts=counts).deviance
        for name, counts in model.datasets.items()
    }
    if value not in grid.limit_values:
        return _AtOneValue(deviances)
    if not model.signal(couplings, grid.production).four_tag.max() > 0:
        raise FitError(f"at {COUPLING_TITLES[grid.coupling]} = {value:g} the samples morph to no signal at all")
    limited = model.at(couplings, grid.production)
    asymptotic = limits(limited)
    return _AtOneValue(
        deviances, from_toys(limited, asymptotic, toys).limits if toys else asymptotic, _is_thin(limited)
    )


def _cross_sections(model: CouplingModel, grid: ScanGrid) -> list[float] | None:
    """The theory's at each value. None if a sample has none, or if they morph to one that is not positive."""
    by_value = [model.cross_section({grid.coupling: value}, grid.production) or 0.0 for value in grid.limit_values]
    return by_value if min(by_value) > 0 else None


def _values_with_negative_bins(mode: Morphing, grid: ScanGrid) -> list[NegativeBins]:
    entries = []
    for value in grid.likelihood_values:
        four_tag = mode.signal({**STANDARD_MODEL, grid.coupling: value}).four_tag
        negative = negative_bins(four_tag)
        if negative.any():
            share = float(-four_tag[negative].sum() / four_tag[four_tag > 0].sum())
            entries.append(NegativeBins(value, np.flatnonzero(negative).tolist(), share))
    return entries


def _scan(request: ScanRequest, pool: Pool) -> Scan:
    model, grid, _ = request
    (mode,) = model.leading_modes([grid.coupling])
    fits = dict(zip(grid.likelihood_values, pool.map(_fit_at, request, grid.likelihood_values), strict=True))
    limits_by_value = [fit.limits for fit in fits.values() if fit.limits]
    deviances = {name: np.array([fit.deviances[name] for fit in fits.values()]) for name in model.datasets}
    background = model.background.background
    return Scan(
        coupling=grid.coupling,
        production=grid.production,
        samples={basis.name: basis.couplings[grid.coupling] for basis in mode.bases},
        values=grid.limit_values,
        limits=limits_by_value,
        cross_sections=_cross_sections(model, grid),
        allowed=_allowed(grid.limit_values, limits_by_value),
        likelihood={name: _likelihood_scan(grid.likelihood_values, deviances[name]) for name in deviances},
        left_out=leave_each_out(model.background, mode),
        negative=_values_with_negative_bins(mode, grid),
        thin=[value for value, fit in fits.items() if fit.is_thin],
        noise=[mode.noise({**STANDARD_MODEL, grid.coupling: value}, background) for value in grid.limit_values],
    )


def scan(request: ScanRequest, pool: Pool) -> Scan | FitFailure:
    """The whole scan, or the reason why one of its fits failed."""
    try:
        return _scan(request, pool)
    except FitError as error:
        return FitFailure(str(error))
