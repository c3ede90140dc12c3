"""The figures that sum up a set of pseudo-experiments.

The fits of one experiment share its model, and so are not independent. Every error is therefore from the scatter
between the experiments.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from hh4b_coffea.analysis.validation.verdict import Test
from hh4b_coffea.coverage.experiment import DRAWS, DrawFit, MethodOutcome, Outcome, PValues

_MISLEADING_PULL = 3.0


class Mean(NamedTuple):
    """A mean and its error. Both are None where there is nothing to average, and the error for a single value."""

    value: float | None
    error: float | None

    @classmethod
    def of(cls, values: Sequence[float]) -> "Mean":
        mean = float(np.mean(values)) if len(values) else None
        error = float(np.std(values, ddof=1) / np.sqrt(len(values))) if len(values) > 1 else None
        return cls(mean, error)


def _mean_over_fits(outcomes: Sequence[MethodOutcome], value: Callable[[DrawFit], float]) -> Mean:
    """The mean over the experiments of each one's mean over its fits."""
    means = []
    for outcome in outcomes:
        if outcome.fits:
            means.append(float(np.mean([value(fit) for fit in outcome.fits])))
    return Mean.of(means)


def _pull_width(outcomes: Sequence[MethodOutcome], pull_mean: float) -> Mean:
    variance = _mean_over_fits(outcomes, lambda fit: (fit.pull - pull_mean) ** 2)
    if not variance.value:
        return Mean(variance.value, variance.value)
    width = variance.value**0.5
    return Mean(width, None if variance.error is None else variance.error / (2 * width))


class CategoryTally(NamedTuple):
    """A category's yield before the fit: the mean ``ratio`` of the model to the truth, and the RMS ``pull``."""

    ratio: float
    ratio_error: float | None
    pull: float


def _category_tallies(results: Sequence[MethodOutcome]) -> dict[str, CategoryTally]:
    tallies = {}
    for name in dict.fromkeys(name for result in results for name in result.categories):
        ratios, pulls = np.transpose([result.categories[name] for result in results if name in result.categories])
        tallies[name] = CategoryTally(float(ratios.mean()), Mean.of(ratios).error, float(np.sqrt(np.mean(pulls**2))))
    return tallies


@dataclass(frozen=True)
class Tally:
    """How one method has done in some experiments.

    Attributes:
        analyses: The number of experiments.
        failed_fits: The number of their fits that failed, and are left out.
        pull_mean, pull_width: Of the fitted μ less the true one, in errors.
        limit_coverage: The share of fits whose limit lies above the true signal. It is of the experiments that have
            one, since a limit always covers a signal of zero.
        signal_found: The share of an added signal that the fit finds.
        background_pull_mean, background_pull_width: Of the model less the truth, in the most signal-like bins.
        error: The median error on μ.
        error_ratio: The mean of that error over what it would be with a known background.
        categories: By their names.
    """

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
    categories: dict[str, CategoryTally] = field(default_factory=dict)

    @classmethod
    def of(cls, outcomes: Sequence[Outcome], method: str | None = None) -> "Tally":
        """The tally of one method, or else of each experiment's recommended one."""

        def of_method(outcome: Outcome) -> MethodOutcome:
            return outcome.methods[method or outcome.recommended]

        results = [of_method(outcome) for outcome in outcomes]
        with_signal = [of_method(outcome) for outcome in outcomes if outcome.strength]
        pull_mean = _mean_over_fits(results, lambda fit: fit.pull)
        background_pulls = np.concatenate([result.background_pulls for result in results])
        return cls(
            analyses=len(results),
            failed_fits=sum(DRAWS - len(result.fits) for result in results),
            pull_mean=pull_mean,
            pull_width=_pull_width(results, pull_mean.value or 0.0),
            limit_coverage=_mean_over_fits(with_signal, lambda fit: fit.covers),
            signal_found=Mean.of([result.share_found for result in results if result.share_found is not None]),
            background_pull_mean=float(background_pulls.mean()),
            background_pull_width=float(background_pulls.std()),
            error=float(np.median([result.error for result in results])),
            error_ratio=float(np.mean([result.error_ratio for result in results])),
            categories=_category_tallies(results),
        )


def _any_doubt(p_values: PValues) -> bool:
    return any(p < Test[name].value.level for name, p in p_values.items())


def _doubts(by_draw: list[PValues]) -> list[bool]:
    return [_any_doubt(p_values) for p_values in by_draw]


class WarningRates(NamedTuple):
    """The share of draws in which a run would have warned of a bias, at each stage or at an earlier one.

    Attributes:
        blind: While blind.
        partial: With the signal-poor bins open.
        unblinded: With the whole SR open.
        misled: The share with no warning at all, whose fit yet misses μ by over 3σ.
    """

    blind: float
    partial: float
    unblinded: float
    misled: float

    @classmethod
    def of(cls, outcomes: Sequence[Outcome]) -> "WarningRates":
        # Each is (experiments, draws), but the first has one column: all of an experiment's draws share its blind run.
        blind = np.array([[_any_doubt(outcome.p_values.blind)] for outcome in outcomes])
        partial = blind | np.array([_doubts(outcome.p_values.in_open_bins) for outcome in outcomes])
        unblinded = partial | np.array([_doubts(outcome.p_values.unblinded) for outcome in outcomes])
        misled = 0
        for outcome, warned in zip(outcomes, unblinded, strict=True):
            for fit in outcome.methods[outcome.recommended].fits:
                if abs(fit.pull) > _MISLEADING_PULL and not warned[fit.draw]:
                    misled += 1
        return cls(float(blind.mean()), float(partial.mean()), float(unblinded.mean()), misled / unblinded.size)
