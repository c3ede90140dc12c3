"""Closure in each category and each variable: the share of the events in some part, as predicted and as observed.

The other tests are inclusive. A model can pass them all, and still put the wrong share of events into a category.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hh4b_coffea.analysis.validation.verdict import Check, Test, p_of_largest
from hh4b_coffea.arrays import BoolArray, FloatArray
from hh4b_coffea.background.events import Events
from hh4b_coffea.config.cuts import first_passed
from hh4b_coffea.config.fit import Fit
from hh4b_coffea.stats.weighted import effective_events, weighted_quantiles

# The shares of the predicted events below each cut on a variable. The observed median is one more.
_BELOW_CUTS = np.array([0.05, 0.2, 0.35, 0.5, 0.65, 0.8, 0.95])
_FEWEST_EXPECTED = 10


class ShareComparison(NamedTuple):
    """A prediction, and the data with negative weights for what is subtracted.

    ``control_events`` is the effective number of four-tag events that the prediction has learnt from.
    Where the method works, the excess of the data in a part and that in the rest differ by about ``prior_step``.
    """

    predicted: Events
    observed: Events
    control_events: float
    prior_step: float


class Share(NamedTuple):
    """The share of the events that are in some ``part``. The ``pull`` is the difference, in standard deviations."""

    part: str
    predicted: float
    observed: float
    pull: float


@dataclass(frozen=True)
class ShareTest:
    """The shares that test one category or one variable."""

    shares: list[Share]

    @property
    def worst(self) -> Share:
        return max(self.shares, key=lambda share: abs(share.pull))

    @property
    def p_value(self) -> float:
        """Of so large a pull in any of the parts."""
        return p_of_largest(self.worst.pull, len(self.shares))

    @property
    def finding(self) -> str:
        part, predicted, observed, pull = self.worst
        return f"{part}: {predicted:.1%} of the model, but {observed:.1%} of the data ({abs(pull):.1f}σ)"


def _scaled_variance(weight: FloatArray, inside: BoolArray, share: float) -> float:
    """The variance of a share of weighted events, over share × (1 − share). For equal weights it is 1 / events."""
    in_this_part = (weight**2 @ (inside - share) ** 2) / (weight.sum() ** 2 * share * (1 - share))
    return max(float(in_this_part), 1 / effective_events(weight))  # A deficit must not shrink its own error.


def _share(part: str, ours: BoolArray, theirs: BoolArray, comparison: ShareComparison) -> Iterator[Share]:
    """That of the predicted events ``ours`` and the observed ``theirs``, unless they or the rest are too few."""
    prediction, data = comparison.predicted.weight, comparison.observed.weight
    predicted = float(np.clip(prediction @ ours / prediction.sum(), 0, 1))
    observed = float(np.clip(data @ theirs / data.sum(), 0, 1))
    mean = (predicted + observed) / 2
    if min(mean, 1 - mean) * effective_events(data) < _FEWEST_EXPECTED:
        return
    counting = _scaled_variance(prediction, ours, mean) + _scaled_variance(data, theirs, mean)
    learning = 1 / comparison.control_events
    allowed = comparison.prior_step**2 * mean * (1 - mean)
    # As 2 arcsin √share, a binomial share is nearly Gaussian with a variance of 1 / events, even close to 0 or 1.
    difference = 2 * (np.arcsin(np.sqrt(observed)) - np.arcsin(np.sqrt(predicted)))
    yield Share(part, predicted, observed, float(difference / np.sqrt(counting + learning + allowed)))


def _along(variable: str, comparison: ShareComparison, where: str = "") -> Iterator[Share]:
    predicted, observed = comparison.predicted, comparison.observed
    if not (predicted.weight.sum() > 0 and observed.weight.sum() > 0):
        return
    ours, theirs = predicted.values[variable], observed.values[variable]
    cuts = np.append(
        weighted_quantiles(ours, predicted.weight, _BELOW_CUTS), weighted_quantiles(theirs, observed.weight, 0.5)
    )
    for cut in np.unique(cuts):
        yield from _share(f"{variable} > {cut:.4g}{where}", ours > cut, theirs > cut, comparison)


def _of_category(number: int, name: str, fit: Fit, variable: str, comparison: ShareComparison) -> Iterator[Share]:
    """The category's share of all the events, and then its own shape along the fit's ``variable``."""
    predicted, observed = comparison.predicted, comparison.observed
    ours = first_passed(predicted.values, fit.categories) == number
    theirs = first_passed(observed.values, fit.categories) == number
    yield from _share(f'the category "{name}"', ours, theirs, comparison)
    control_events = comparison.control_events * predicted.weight[ours].sum() / predicted.weight.sum()
    within = ShareComparison(predicted[ours], observed[theirs], control_events, comparison.prior_step)
    yield from _along(variable, within, f' in the category "{name}"')


@dataclass(frozen=True)
class ShareClosure:
    """One method's tests, by name. Of the ``variables``, the limit depends on those that are ``used``."""

    categories: dict[str, ShareTest]
    variables: dict[str, ShareTest]
    used: list[str]

    @classmethod
    def of(
        cls, comparison: ShareComparison, fit: Fit, fitted: str, variables: Sequence[str], used: Sequence[str]
    ) -> "ShareClosure":
        """``fitted`` is the fit's variable. Whatever has too few events for any share is left out."""
        by_category = {
            name: list(_of_category(number, name, fit, fitted, comparison))
            for number, name in enumerate(fit.categories)
        }
        by_variable = {name: list(_along(name, comparison)) for name in dict.fromkeys([*variables, *used])}
        return cls(
            {name: ShareTest(shares) for name, shares in by_category.items() if shares},
            {name: ShareTest(shares) for name, shares in by_variable.items() if shares},
            [name for name in used if by_variable[name]],
        )

    @property
    def checks(self) -> list[Check]:
        """One for the categories and the used variables together, if there are any."""
        tests = [*self.categories.values(), *(self.variables[name] for name in self.used)]
        if not tests:
            return []
        worst = min(tests, key=lambda test: test.p_value)
        named = [test for test in tests if test is worst or len(tests) * test.p_value < Test.CATEGORIES.value.level]
        finding = f"Outside the SR it does not close in {'; nor in '.join(test.finding for test in named)}."
        return [Check(Test.CATEGORIES, min(1.0, len(tests) * worst.p_value), finding)]

    @property
    def mismodelled(self) -> list[str]:
        """The variables that do not close, but on which the limit does not depend."""
        level = Test.CATEGORIES.value.level / max(len(self.variables), 1)
        return [name for name, test in self.variables.items() if test.p_value < level and name not in self.used]
