"""The limit and the likelihood against the Higgs self-coupling κλ."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline, PchipInterpolator

from hh4b_coffea.arrays import BoolArray, FloatArray
from hh4b_coffea.stats.inference import FitFailure
from hh4b_coffea.stats.likelihood import Likelihood
from hh4b_coffea.stats.limits import Limits, limits, signal_noise, strength_per_event
from hh4b_coffea.stats.minimiser import FitError, minimise
from hh4b_coffea.stats.model import HANDFUL, FitModel
from hh4b_coffea.stats.morphing import Basis, SampleDifference, cross_section, morph, morphed_four_tag, spans_the_scan

# Finest where the two diagrams cancel, and the signal changes fastest.
VALUES = np.concatenate([np.arange(-10, -5), np.arange(-5, 12, 0.5), np.arange(12, 21)]).astype(float)
_LIKELIHOOD_VALUES = np.arange(VALUES[0], VALUES[-1] + 0.1, 0.25)
# The rise of −2 ln L at 68% and 95% confidence.
RISES = {"68": 1.0, "95": 3.841}
_NOTABLE_NOISE = 0.1  # It makes a limit 5% too strong.

# An end that lies beyond the scan is None.
Intervals = list[tuple[float | None, float | None]]


class ScanRequest(NamedTuple):
    """The model's own signal is not used."""

    model: FitModel
    bases: list[Basis]


@dataclass(frozen=True)
class LikelihoodScan:
    """The profiled −2 Δln L at a signal strength of 1."""

    values: list[float]
    rise: list[float]
    best: float
    intervals: dict[str, Intervals]


@dataclass(frozen=True)
class LeftOut:
    """A sample's median expected limit: its own, and that of the signal that the other samples predict.

    ``noise`` is the relative difference that the samples' statistics give the two at 1σ, and ``p`` the probability
    that their bins differ by those statistics alone. ``pull`` is the difference in a fitted μ over that noise: unlike
    the difference of the limits, it is Gaussian.
    """

    kappa_lambda: float
    own: float
    predicted: float | None
    noise: float
    p: float
    pull: float


@dataclass(frozen=True)
class NegativeBins:
    """Bins whose four-tag signal was morphed below zero, which were set to zero.

    ``share`` is their sum over that of the other bins.
    """

    kappa_lambda: float
    bins: list[int]
    share: float


@dataclass(frozen=True)
class Scan:
    """``allowed`` and ``likelihood`` have an ``expected`` entry, and unless blind an ``observed`` one.

    The expected limits are those of no signal, and the expected likelihood is that of a signal at κλ = 1.
    ``thin`` has the values at which the morphed signal is a small difference of large, noisy samples.
    """

    values: list[float]
    limits: list[Limits]
    cross_sections: list[float] | None
    allowed: dict[str, Intervals]
    likelihood: dict[str, LikelihoodScan]
    left_out: dict[str, LeftOut]
    negative: list[NegativeBins]
    thin: list[float]


def _is_negative(four_tag: FloatArray) -> BoolArray:
    """By more than rounding."""
    return four_tag < -1e-9 * four_tag.max()


def at(model: FitModel, bases: Sequence[Basis], kappa_lambda: float) -> FitModel:
    signal, four_tag = morph(bases, kappa_lambda), morphed_four_tag(bases, kappa_lambda)
    signal = replace(signal, nominal=np.where(_is_negative(four_tag), 0, signal.nominal))
    if not four_tag.max() > 0:
        raise FitError(f"at κλ = {kappa_lambda:g} the samples morph to no signal at all")
    return replace(model, signal=signal)


def _below(curve: CubicSpline | PchipInterpolator, level: float) -> Intervals:
    ends = [curve.x[0], *np.unique(curve.solve(level, extrapolate=False)), curve.x[-1]]
    return [
        (None if k == 0 else float(ends[k]), None if k == len(ends) - 2 else float(ends[k + 1]))
        for k in range(len(ends) - 1)
        if curve((ends[k] + ends[k + 1]) / 2) < level
    ]


def _allowed(upper_limits: Sequence[float]) -> Intervals:
    """Where the limit is above 1. Its inverse goes with the signal's yield, so that is what is interpolated."""
    return _below(PchipInterpolator(VALUES, 1 / np.array(upper_limits)), 1.0)


def _likelihood_scans(model: FitModel, bases: list[Basis]) -> dict[str, LikelihoodScan]:
    counts: dict[str, FloatArray] = {"expected": at(model, bases, 1.0).expected(1.0)}
    counts |= {} if model.blind else {"observed": model.data}
    deviances: dict[str, list[float]] = {name: [] for name in counts}
    for value in _LIKELIHOOD_VALUES:
        likelihood = Likelihood(at(model, bases, value))
        for name, data in counts.items():
            found = minimise(likelihood, likelihood.data._replace(counts=data), likelihood.start(1.0), fixed=[0])
            deviances[name].append(found.deviance)
    return {name: _likelihood_scan(np.array(one)) for name, one in deviances.items()}


def _likelihood_scan(deviance: FloatArray) -> LikelihoodScan:
    fine = np.linspace(VALUES[0], VALUES[-1], 3001)
    smooth = CubicSpline(_LIKELIHOOD_VALUES, deviance)(fine)
    rise = deviance - max(min(smooth.min(), deviance.min()), 0)
    intervals = {name: _below(CubicSpline(_LIKELIHOOD_VALUES, rise), level) for name, level in RISES.items()}
    return LikelihoodScan(_LIKELIHOOD_VALUES.tolist(), rise.tolist(), round(float(fine[smooth.argmin()]), 2), intervals)


def _left_out(model: FitModel, bases: list[Basis]) -> dict[str, LeftOut]:
    blind, found = model.with_data(None), {}
    for basis in bases:
        others = [other for other in bases if other is not basis]
        if spans_the_scan(others):
            own, mismatch = replace(blind, signal=basis.process), SampleDifference.of(basis, others)
            try:
                predicted = limits(at(blind, others, basis.kappa_lambda)).expected[2]
            except FitError:
                predicted = None
            noise, shift = signal_noise(own, mismatch.variance), float(strength_per_event(own) @ mismatch.difference)
            found[basis.name] = LeftOut(
                basis.kappa_lambda, limits(own).expected[2], predicted, noise, mismatch.p_value, shift / noise
            )
    return found


def _negative(bases: list[Basis]) -> list[NegativeBins]:
    morphed = {float(value): morphed_four_tag(bases, value) for value in _LIKELIHOOD_VALUES}
    return [
        NegativeBins(value, np.flatnonzero(below).tolist(), float(-signal[below].sum() / signal[signal > 0].sum()))
        for value, signal in morphed.items()
        if (below := _is_negative(signal)).any()
    ]


def _is_thin(model: FitModel) -> bool:
    """The sensitivity is Σ s² / b, to which noise in s adds Σ var(s) / b."""
    signal, background = model.signal, model.background
    from_noise = (signal.variance / background).sum() / (signal.nominal**2 / background).sum()
    return bool(model.fewest_signal_events < HANDFUL and from_noise > _NOTABLE_NOISE)


def _scan(model: FitModel, bases: list[Basis]) -> Scan:
    models = {float(value): at(model, bases, value) for value in VALUES}
    found = [limits(one) for one in models.values()]
    allowed = {"expected": _allowed([one.expected[2] for one in found])}
    allowed |= {} if model.blind else {"observed": _allowed([one.observed for one in found if one.observed])}
    theory = [cross_section(bases, value) or 0.0 for value in VALUES]
    return Scan(
        values=VALUES.tolist(),
        limits=found,
        cross_sections=theory if min(theory) > 0 else None,
        allowed=allowed,
        likelihood=_likelihood_scans(model, bases),
        left_out=_left_out(model, bases),
        negative=_negative(bases),
        thin=[value for value, one in models.items() if _is_thin(one)],
    )


def scan(request: ScanRequest) -> Scan | FitFailure:
    try:
        return _scan(*request)
    except FitError as error:
        return FitFailure(str(error))
