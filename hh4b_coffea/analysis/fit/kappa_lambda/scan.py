"""The limit and the likelihood against κλ."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline, PchipInterpolator

from hh4b_coffea.analysis.fit.kappa_lambda.bases import (
    Basis,
    morphed_cross_section,
    morphed_four_tag,
    morphed_model,
    negative_bins,
)
from hh4b_coffea.analysis.fit.kappa_lambda.left_out import leave_each_out
from hh4b_coffea.analysis.fit.kappa_lambda.results import RISES, LikelihoodScan, NegativeBins, Scan
from hh4b_coffea.arrays import FloatArray
from hh4b_coffea.stats.inference import FitFailure
from hh4b_coffea.stats.intervals import Intervals, intervals_below
from hh4b_coffea.stats.likelihood.binned import Likelihood
from hh4b_coffea.stats.limits import Limits, limits
from hh4b_coffea.stats.minimiser import FitError, minimise
from hh4b_coffea.stats.model import HANDFUL, FitModel
from hh4b_coffea.stats.signals import MU
from hh4b_coffea.work.tasks import Pool

# The values of κλ with a limit. They are finest where the two diagrams cancel, and the signal changes fastest.
_LIMIT_VALUES = np.concatenate([np.arange(-10, -5), np.arange(-5, 12, 0.5), np.arange(12, 21)]).astype(float)
# The likelihood is fitted at more values, and its least is looked for on a spline at still more.
_LIKELIHOOD_VALUES = np.arange(_LIMIT_VALUES[0], _LIMIT_VALUES[-1] + 0.1, 0.25)
_SPLINE_VALUES = np.linspace(_LIMIT_VALUES[0], _LIMIT_VALUES[-1], 3001)
# Noise that adds this share to the sensitivity makes a limit 5% too strong.
_NOTABLE_NOISE = 0.1


class ScanRequest(NamedTuple):
    """All that a scan depends on. The signal of the ``model`` is not used: the ``bases`` are morphed in its place."""

    model: FitModel
    bases: list[Basis]


def _where_above_one(upper_limits: Sequence[float]) -> Intervals:
    """Where the limit is above 1. Its inverse goes with the signal's yield, so that is what is interpolated."""
    inverse = PchipInterpolator(_LIMIT_VALUES, 1 / np.array(upper_limits))
    return intervals_below(inverse, 1.0)


def _allowed(model: FitModel, limits_by_value: list[Limits]) -> dict[str, Intervals]:
    allowed = {"expected": _where_above_one([limit.median for limit in limits_by_value])}
    if not model.blind:
        allowed["observed"] = _where_above_one([limit.observed for limit in limits_by_value if limit.observed])
    return allowed


def _likelihood_scan(deviance: FloatArray) -> LikelihoodScan:
    """The curve and its intervals, from the deviance at each of the likelihood's values."""
    smooth = CubicSpline(_LIKELIHOOD_VALUES, deviance)(_SPLINE_VALUES)
    least = max(min(smooth.min(), deviance.min()), 0)  # A spline may dip below zero, but no deviance does.
    rise = deviance - least
    curve = CubicSpline(_LIKELIHOOD_VALUES, rise)
    return LikelihoodScan(
        values=_LIKELIHOOD_VALUES.tolist(),
        rise=rise.tolist(),
        best=round(float(_SPLINE_VALUES[smooth.argmin()]), 2),
        intervals={confidence: intervals_below(curve, level) for confidence, level in RISES.items()},
    )


class _AtOneValue(NamedTuple):
    """The fits at one κλ. Only some values have ``limits``.

    ``deviances`` is by dataset: the counts that the Standard Model expects, and unless blind the observed ones.
    """

    limits: Limits | None
    deviances: dict[str, float]


def _fit_at(request: ScanRequest, value: float) -> _AtOneValue:
    model, bases = request
    morphed = morphed_model(model, bases, value)
    datasets = {"expected": morphed_model(model, bases, 1.0).expected(1.0)}
    if not model.blind:
        datasets["observed"] = model.data
    likelihood = Likelihood(morphed)
    deviances = {
        name: minimise(likelihood, likelihood.data.with_counts(counts), fixed={MU: 1.0}).deviance
        for name, counts in datasets.items()
    }
    return _AtOneValue(limits(morphed) if value in _LIMIT_VALUES else None, deviances)


def _likelihood_scans(fits: list[_AtOneValue]) -> dict[str, LikelihoodScan]:
    """By dataset, the scan through the fits at all of the likelihood's values."""
    return {name: _likelihood_scan(np.array([fit.deviances[name] for fit in fits])) for name in fits[0].deviances}


def _cross_sections(bases: list[Basis]) -> list[float] | None:
    """The theory's at each value. None if a sample has none, or if they morph to one that is not positive."""
    cross_sections = [morphed_cross_section(bases, value) or 0.0 for value in _LIMIT_VALUES]
    return cross_sections if min(cross_sections) > 0 else None


def _values_with_negative_bins(bases: list[Basis]) -> list[NegativeBins]:
    entries = []
    for value in _LIKELIHOOD_VALUES.tolist():
        four_tag = morphed_four_tag(bases, value)
        negative = negative_bins(four_tag)
        if negative.any():
            share = float(-four_tag[negative].sum() / four_tag[four_tag > 0].sum())
            entries.append(NegativeBins(value, np.flatnonzero(negative).tolist(), share))
    return entries


def _is_thin(model: FitModel) -> bool:
    """Whether noise passes for sensitivity. That is Σ s² / b, to which noise in s adds Σ var(s) / b."""
    sensitivity = (model.signal.nominal**2 / model.background).sum()
    from_noise = (model.signal.variance / model.background).sum()
    return bool(model.fewest_signal_events < HANDFUL and from_noise / sensitivity > _NOTABLE_NOISE)


def _scan(request: ScanRequest, pool: Pool) -> Scan:
    model, bases = request
    fits = list(pool.map(_fit_at, request, _LIKELIHOOD_VALUES.tolist()))
    models = {value: morphed_model(model, bases, value) for value in _LIMIT_VALUES.tolist()}
    limits_by_value = [fit.limits for fit in fits if fit.limits]
    return Scan(
        values=list(models),
        limits=limits_by_value,
        cross_sections=_cross_sections(bases),
        allowed=_allowed(model, limits_by_value),
        likelihood=_likelihood_scans(fits),
        left_out=leave_each_out(model, bases),
        negative=_values_with_negative_bins(bases),
        thin=[value for value, morphed in models.items() if _is_thin(morphed)],
    )


def scan(request: ScanRequest, pool: Pool) -> Scan | FitFailure:
    """The whole scan, or the reason why one of its fits failed."""
    try:
        return _scan(request, pool)
    except FitError as error:
        return FitFailure(str(error))
