"""What a set of pseudo-experiments says. The fits of one share its model, so every error is from their scatter."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hh4b_coffea.analysis.validation.verdict import Test
from hh4b_coffea.coverage.experiment import DRAWS, DrawFit, MethodOutcome, Outcome, PValues

_MISLED = 3.0


class Mean(NamedTuple):
    """None where there is nothing to average, and for the error of a single value."""

    value: float | None
    error: float | None

    @classmethod
    def of(cls, values: Sequence[float]) -> "Mean":
        error = float(np.std(values, ddof=1) / np.sqrt(len(values))) if len(values) > 1 else None
        return cls(float(np.mean(values)) if len(values) else None, error)


def _over_fits(outcomes: Sequence[MethodOutcome], value: Callable[[DrawFit], float]) -> Mean:
    return Mean.of([float(np.mean([value(fit) for fit in one.fits])) for one in outcomes if one.fits])


def _width(outcomes: Sequence[MethodOutcome], mean: float) -> Mean:
    variance, error = _over_fits(outcomes, lambda fit: (fit.pull - mean) ** 2)
    return Mean(variance and variance**0.5, variance and error and error / (2 * variance**0.5))


@dataclass(frozen=True)
class Tally:
    """A limit of no signal always covers, so ``limit_coverage`` is of the experiments that have one."""

    analyses: int
    failed_fits: int
    pull_mean: Mean
    pull_width: Mean
    limit_coverage: Mean
    signal_found: Mean
    background_pull_mean: float
    background_pull_width: float
    error: float
    error_ratio: float

    @classmethod
    def of(cls, outcomes: Sequence[Outcome], method: str | None = None) -> "Tally":
        """Of one method, or else of each experiment's recommended one."""
        own = [one.methods[method or one.recommended] for one in outcomes]
        with_signal = [ours for ours, one in zip(own, outcomes, strict=True) if one.strength]
        mean, background = _over_fits(own, lambda fit: fit.pull), np.concatenate([one.background_pulls for one in own])
        return cls(
            analyses=len(own),
            failed_fits=sum(DRAWS - len(one.fits) for one in own),
            pull_mean=mean,
            pull_width=_width(own, mean.value or 0.0),
            limit_coverage=_over_fits(with_signal, lambda fit: fit.covers),
            signal_found=Mean.of([one.share_found for one in own if one.share_found is not None]),
            background_pull_mean=float(background.mean()),
            background_pull_width=float(background.std()),
            error=float(np.median([one.error for one in own])),
            error_ratio=float(np.mean([one.error_ratio for one in own])),
        )


def _any_doubt(p_values: PValues) -> bool:
    return any(p < Test[name].value.level for name, p in p_values.items())


class WarningRates(NamedTuple):
    """The share of draws with a warning of a bias at each stage, or at an earlier one.

    ``misled`` is the share with none, whose fit yet misses μ by over 3σ.
    """

    blind: float
    partial: float
    unblinded: float
    misled: float

    @classmethod
    def of(cls, outcomes: Sequence[Outcome]) -> "WarningRates":
        blind = np.array([[_any_doubt(one.warnings.blind)] for one in outcomes])
        partial = blind | [list(map(_any_doubt, one.warnings.in_open_bins)) for one in outcomes]
        unblinded = partial | [list(map(_any_doubt, one.warnings.unblinded)) for one in outcomes]
        misled = [
            abs(fit.pull) > _MISLED and not warned[fit.draw]
            for one, warned in zip(outcomes, unblinded, strict=True)
            for fit in one.methods[one.recommended].fits
        ]
        return cls(float(blind.mean()), float(partial.mean()), float(unblinded.mean()), sum(misled) / unblinded.size)
