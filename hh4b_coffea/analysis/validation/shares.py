"""Closure in each category and each variable: the share of the events in some part, as predicted and as observed.

The other tests are inclusive. A model can pass them all, and still put the wrong share of events into a category.
"""

from collections.abc import Sequence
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
_FEWEST_EXPECTED = 10  # Effective events of the data, both in a part and outside it.


class ShareComparison(NamedTuple):
    """A prediction, and the data that it is tested on.

    Attributes:
        predicted: The model's weighted events.
        observed: The data, and at negative weights what is subtracted from them.
        control_events: The effective number of four-tag events that the prediction has learnt from.
        prior_step: Where the method works, the data's excess in a part and that in the rest differ by about this.
    """

    predicted: Events
    observed: Events
    control_events: float
    prior_step: float

    @property
    def has_events(self) -> bool:
        return bool(self.predicted.weight.sum() > 0 and self.observed.weight.sum() > 0)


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
        """The share with the largest pull."""
        return max(self.shares, key=lambda share: abs(share.pull))

    @property
    def p_value(self) -> float:
        """The p-value of so large a pull in any of the parts."""
        return p_of_largest(self.worst.pull, len(self.shares))

    @property
    def finding(self) -> str:
        """The worst share, in words."""
        part, predicted, observed, pull = self.worst
        return f"{part}: {predicted:.1%} of the model, but {observed:.1%} of the data ({abs(pull):.1f}σ)"


def _scaled_variance(weight: FloatArray, inside: BoolArray, share: float) -> float:
    """The variance of a share of weighted events, over share × (1 − share). For equal weights it is 1 / events."""
    in_this_part = (weight**2 @ (inside - share) ** 2) / (weight.sum() ** 2 * share * (1 - share))
    return max(float(in_this_part), 1 / effective_events(weight))  # A deficit must not shrink its own error.


def _share(part: str, model_inside: BoolArray, data_inside: BoolArray, comparison: ShareComparison) -> Share | None:
    """The share of the events that these masks pick. None if those, or the rest, are too few."""
    model = comparison.predicted.weight
    data = comparison.observed.weight
    predicted = float(np.clip(model @ model_inside / model.sum(), 0, 1))
    observed = float(np.clip(data @ data_inside / data.sum(), 0, 1))
    mean = (predicted + observed) / 2
    if min(mean, 1 - mean) * effective_events(data) < _FEWEST_EXPECTED:
        return None
    # As 2 arcsin √share, a binomial share is nearly Gaussian with a variance of 1 / events, even close to 0 or 1.
    difference = 2 * (np.arcsin(np.sqrt(observed)) - np.arcsin(np.sqrt(predicted)))
    counting = _scaled_variance(model, model_inside, mean) + _scaled_variance(data, data_inside, mean)
    learning = 1 / comparison.control_events
    allowed = comparison.prior_step**2 * mean * (1 - mean)
    return Share(part, predicted, observed, float(difference / np.sqrt(counting + learning + allowed)))


def _shares_along(variable: str, comparison: ShareComparison, where: str = "") -> list[Share]:
    """The shares above some cuts on a variable. ``where`` ends the title of each."""
    if not comparison.has_events:
        return []
    model_values = comparison.predicted.values[variable]
    data_values = comparison.observed.values[variable]
    model_quantiles = weighted_quantiles(model_values, comparison.predicted.weight, _BELOW_CUTS)
    data_median = weighted_quantiles(data_values, comparison.observed.weight, 0.5)
    shares = []
    for cut in np.unique(np.append(model_quantiles, data_median)):
        share = _share(f"{variable} > {cut:.4g}{where}", model_values > cut, data_values > cut, comparison)
        if share:
            shares.append(share)
    return shares


def _shares_of_category(number: int, name: str, fit: Fit, variable: str, comparison: ShareComparison) -> list[Share]:
    """The category's share of all the events, and then its shape along the fit's ``variable``."""
    model = comparison.predicted
    data = comparison.observed
    model_inside = first_passed(model.values, fit.categories) == number
    data_inside = first_passed(data.values, fit.categories) == number
    of_all_events = _share(f'the category "{name}"', model_inside, data_inside, comparison)

    control_events = comparison.control_events * model.weight[model_inside].sum() / model.weight.sum()
    in_category = ShareComparison(model[model_inside], data[data_inside], control_events, comparison.prior_step)
    of_shape = _shares_along(variable, in_category, f' in the category "{name}"')
    return [of_all_events, *of_shape] if of_all_events else of_shape


@dataclass(frozen=True)
class ShareClosure:
    """One method's tests.

    Attributes:
        categories, variables: The test of each, by its name.
        used: The variables on which the limit depends. Only their tests, and the categories', join the verdict.
    """

    categories: dict[str, ShareTest]
    variables: dict[str, ShareTest]
    used: list[str]

    @classmethod
    def of(
        cls, comparison: ShareComparison, fit: Fit, fitted: str, variables: Sequence[str], used: Sequence[str]
    ) -> "ShareClosure":
        """Test the fit's categories and these variables. ``fitted`` is the fit's variable.

        Whatever has too few events for any share is left out.
        """
        category_tests = {}
        for number, name in enumerate(fit.categories):
            if shares := _shares_of_category(number, name, fit, fitted, comparison):
                category_tests[name] = ShareTest(shares)
        variable_tests = {}
        for name in dict.fromkeys([*variables, *used]):
            if shares := _shares_along(name, comparison):
                variable_tests[name] = ShareTest(shares)
        return cls(category_tests, variable_tests, [name for name in used if name in variable_tests])

    @property
    def checks(self) -> list[Check]:
        """One check for the categories and the used variables together, if there are any."""
        tests = [*self.categories.values(), *(self.variables[name] for name in self.used)]
        if not tests:
            return []
        trials = len(tests)
        worst = min(tests, key=lambda test: test.p_value)
        named = [test for test in tests if test is worst or trials * test.p_value < Test.CATEGORIES.value.level]
        findings = "; nor in ".join(test.finding for test in named)
        p_value = min(1.0, trials * worst.p_value)
        return [Check(Test.CATEGORIES, p_value, f"Outside the SR it does not close in {findings}.")]

    @property
    def mismodelled(self) -> list[str]:
        """The variables that do not close, but on which the limit does not depend."""
        level = Test.CATEGORIES.value.level / max(len(self.variables), 1)
        return [name for name, test in self.variables.items() if test.p_value < level and name not in self.used]
