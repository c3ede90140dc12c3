"""Whether the pseudo-experiments show a fault, show that there is none, or cannot tell."""

from typing import NamedTuple

import numpy as np

from hh4b_coffea.coverage.tally import Mean, Tally
from hh4b_coffea.stats.limits import LEVEL

# With fewer experiments, their scatter is too poorly known to judge by.
FEWEST_TO_JUDGE = 10
# A figure is a fault if it is worse than this by two of its errors.
LARGEST_MEAN, LARGEST_WIDTH, LEAST_FOUND, MOST_FOUND = 0.25, 1.15, 0.9, 1.1
# To pass, the experiments must rule out so large a bias at the full size, by two of their errors.
RULED_OUT = 0.5


class CoverageVerdict(NamedTuple):
    """``word`` is passed, failed or inconclusive, and is also the class of its box on the page."""

    word: str
    reason: str


def bias_at_full_size(tally: Tally, growth: float) -> Mean:
    """The mean pull, if the bias is a fixed share of the background and the error on μ ``growth`` times smaller."""
    value, error = tally.pull_mean
    return Mean(None if value is None else growth * value, None if error is None else growth * error)


def _beyond(figure: Mean, low: float = -np.inf, high: float = np.inf) -> bool:
    value, error = figure
    return value is not None and error is not None and not low - 2 * error <= value <= high + 2 * error


def faults(tally: Tally, growth: float) -> list[str]:
    checks = {
        "μ is biased": _beyond(bias_at_full_size(tally, growth), -LARGEST_MEAN, LARGEST_MEAN),
        "the error on μ is too small": _beyond(tally.pull_width, high=LARGEST_WIDTH),
        "the limit covers too rarely": _beyond(tally.limit_coverage, low=1 - LEVEL),
        "an added signal is not found at its strength": _beyond(tally.signal_found, LEAST_FOUND, MOST_FOUND),
    }
    return [fault for fault, found in checks.items() if found and tally.analyses >= FEWEST_TO_JUDGE]


def judge(tally: Tally, growth: float) -> CoverageVerdict:
    """Of the recommended method's ``tally``."""
    bias, error = bias_at_full_size(tally, growth)
    if tally.analyses < FEWEST_TO_JUDGE or bias is None or error is None:
        return CoverageVerdict("inconclusive", "There are too few analyses to judge by.")
    at_full_size = f"At the full size, the bias of μ would be {bias:+.2f}σ ± {error:.2f}σ.".replace("-", "−")
    if found := faults(tally, growth):
        return CoverageVerdict("failed", f"With the recommended method, {', and '.join(found)}. {at_full_size}")
    if abs(bias) + 2 * error > RULED_OUT:
        return CoverageVerdict(
            "inconclusive",
            f"No fault shows, but the analyses are too few or too small to rule out a bias of {RULED_OUT}σ. "
            f"{at_full_size} Raise --analyses, or --size if you can.",
        )
    return CoverageVerdict("passed", f"The recommended method shows no fault. {at_full_size}")
