"""Whether the pseudo-experiments show a fault, show that there is none, or cannot tell."""

from typing import NamedTuple

import numpy as np

from hh4b_coffea.coverage.tally import Mean, Tally
from hh4b_coffea.stats.limits import LEVEL

# With fewer experiments, their scatter is too poorly known to judge by.
FEWEST_TO_JUDGE = 10
# A figure is a fault if it is worse than its bound by two of its errors.
LARGEST_MEAN = 0.25  # Of the pulls, at the full size.
LARGEST_WIDTH = 1.15  # Of the pulls.
LEAST_FOUND = 0.9  # Of an added signal.
MOST_FOUND = 1.1
# To pass, the experiments must rule out so large a bias at the full size, by two of their errors.
RULED_OUT = 0.5


class CoverageVerdict(NamedTuple):
    """The verdict on the recommended method.

    Attributes:
        word: ``passed``, ``failed`` or ``inconclusive``. It is also the class of its box on the page.
        reason: Why, in whole sentences.
    """

    word: str
    reason: str


def bias_at_full_size(tally: Tally, growth: float) -> Mean:
    """The mean pull that the real data would have, whose error on μ is ``growth`` times smaller.

    The bias is taken to be a fixed share of the background.
    """
    value, error = tally.pull_mean
    return Mean(None if value is None else growth * value, None if error is None else growth * error)


def _is_beyond(figure: Mean, low: float = -np.inf, high: float = np.inf) -> bool:
    """Whether it lies two errors outside these bounds. One that was not measured does not."""
    if figure.value is None or figure.error is None:
        return False
    return not low - 2 * figure.error <= figure.value <= high + 2 * figure.error


def faults(tally: Tally, growth: float) -> list[str]:
    """What the experiments show to be wrong, in words. See ``bias_at_full_size`` for ``growth``."""
    if tally.analyses < FEWEST_TO_JUDGE:
        return []
    shows = {
        "μ is biased": _is_beyond(bias_at_full_size(tally, growth), -LARGEST_MEAN, LARGEST_MEAN),
        "the error on μ is too small": _is_beyond(tally.pull_width, high=LARGEST_WIDTH),
        "the limit covers too rarely": _is_beyond(tally.limit_coverage, low=1 - LEVEL),
        "an added signal is not found at its strength": _is_beyond(tally.signal_found, LEAST_FOUND, MOST_FOUND),
    }
    return [fault for fault, is_shown in shows.items() if is_shown]


def judge(tally: Tally, growth: float) -> CoverageVerdict:
    """The verdict, from the recommended method's ``tally``. See ``bias_at_full_size`` for ``growth``."""
    bias, error = bias_at_full_size(tally, growth)
    if tally.analyses < FEWEST_TO_JUDGE or bias is None or error is None:
        return CoverageVerdict("inconclusive", "There are too few analyses to judge by.")
    at_full_size = f"At the full size, the bias of μ would be {bias:+.2f}σ ± {error:.2f}σ.".replace("-", "−")
    if shown := faults(tally, growth):
        return CoverageVerdict("failed", f"With the recommended method, {', and '.join(shown)}. {at_full_size}")
    if abs(bias) + 2 * error > RULED_OUT:
        return CoverageVerdict(
            "inconclusive",
            f"No fault shows, but the analyses are too few or too small to rule out a bias of {RULED_OUT}σ. "
            f"{at_full_size} Raise --analyses, or --size if you can.",
        )
    return CoverageVerdict("passed", f"The recommended method shows no fault. {at_full_size}")
