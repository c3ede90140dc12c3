"""One verdict from all the tests of a background model.

Each test may raise a doubt by chance. Their levels are set together, so that about one sound analysis in ten has
any. The steps inside the SR get most of that allowance, since they best see a non-closure that fakes a signal.
The levels add up to more than that, since most p-values err on the high side, and the steps in the open bins and those
in the whole SR are nearly the same test.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum
from typing import NamedTuple

from scipy.special import ndtr

FAILING_P = 0.0027  # 3σ.


def p_of_largest(pull: float, trials: int) -> float:
    """The p-value of so large a pull, of either sign, in any of so many ``trials``. It errs on the high side."""
    return min(1.0, 2 * trials * float(ndtr(-abs(pull))))


class _Kind(NamedTuple):
    """What a reader calls a test, and the p-value below which it raises a doubt."""

    title: str
    level: float


class Test(Enum):
    """Each kind of test that joins the verdict."""

    REGIONS = _Kind("the validation regions", 0.005)
    METHODS = _Kind("the difference from the other kind of method", 0.005)
    CATEGORIES = _Kind("the categories and your variables", 0.005)
    NEAR_SR = _Kind("the steps next to the SR", 0.005)
    OPEN_STEPS = _Kind("the steps in the open bins", 0.03)
    OPEN_FIT = _Kind("the fit of the open bins", 0.005)
    SR_STEPS = _Kind("the steps in the SR", 0.04)
    SR_FIT = _Kind("the goodness of fit", 0.005)
    NORMALISATION = _Kind("the fitted normalisation", 0.005)


@dataclass(frozen=True)
class Check:
    """The result of a ``test``.

    Attributes:
        p: Its p-value.
        finding: What to say if it raises a doubt, in whole sentences.
        can_fail: Whether it can fail the model, or only raise a doubt.
    """

    test: Test
    p: float
    finding: str
    can_fail: bool = True

    @property
    def doubts(self) -> bool:
        return self.p < self.test.value.level

    @property
    def fails(self) -> bool:
        return self.can_fail and self.p < FAILING_P


def verdict(checks: Sequence[Check]) -> str:
    """``failed``, ``doubtful``, ``passed``, or ``untested`` where no validation region has tested the extrapolation."""
    if any(check.fails for check in checks):
        return "failed"
    if any(check.doubts for check in checks):
        return "doubtful"
    return "passed" if any(check.test is Test.REGIONS for check in checks) else "untested"


def verdict_warning(method: str, checks: Sequence[Check]) -> str | None:
    """One warning with all the findings about the ``method`` of that title, if there are any."""
    findings = " ".join(check.finding for check in checks if check.doubts)
    if not findings:
        return None
    if verdict(checks) == "failed":
        return f"{method} failed validation: do not rely on it. {findings}"
    return f"{method} shows signs of a bias, as about one sound analysis in ten does by chance. {findings}"
