"""What a fit to the SR's data says of the background model. These checks join the verdict of the validation."""

from collections.abc import Mapping

import numpy as np

from hh4b_coffea.analysis.validation.verdict import Check, Test, p_of_largest
from hh4b_coffea.stats.best_fit import GoodnessOfFit
from hh4b_coffea.stats.model import NORMALISATION, NORMALISATION_RANGE, FitModel

# The share by which a method that works misses the yield.
_USUAL_MISS = 0.05


def _normalisation_check(channel: str, value: float, error: float, floating_channels: int) -> Check:
    """Whether a channel's fitted normalisation is far from 1, if any of so many might be so by chance."""
    if np.isclose(value, NORMALISATION_RANGE, rtol=1e-3).any():
        finding = (
            f"The background's normalisation in {channel} is at its bound of {value:.2g}, so the fit cannot follow "
            "the data, and may put the difference into μ."
        )
        return Check(Test.NORMALISATION, 0.0, finding)
    # The predicted yield rests on about as many four-tag events as the fit has, so their error counts twice.
    statistical_error = np.sqrt(2) * error / value
    pull = np.log(value) / np.hypot(statistical_error, _USUAL_MISS)
    finding = (
        f"The background's normalisation in {channel} is {value:.2f} ± {error:.2f}, far from 1. It floats, but a "
        "model that misses the yield so far may have the wrong shape too."
    )
    return Check(Test.NORMALISATION, p_of_largest(pull, floating_channels), finding, can_fail=False)


def _normalisation_checks(model: FitModel, pulls: Mapping[str, tuple[float, float]]) -> list[Check]:
    floating = [channel for channel in model.channels if channel.floats]
    checks = []
    for channel in floating:
        value, error = pulls[channel.parameter(NORMALISATION)]
        checks.append(_normalisation_check(channel.name, value, error, len(floating)))
    return checks


def fit_checks(model: FitModel, goodness: GoodnessOfFit, pulls: Mapping[str, tuple[float, float]]) -> list[Check]:
    """The checks of the goodness of fit, and of the normalisation that is farthest from 1.

    ``pulls`` has the fitted value and the error of each parameter.
    """
    checks = []
    if goodness.p is not None:
        finding = f"The model describes the data badly: χ² = {goodness.chi2:.1f} for {goodness.dof} degrees of freedom."
        checks.append(Check(Test.SR_FIT, goodness.p, finding))
    normalisations = _normalisation_checks(model, pulls)
    if normalisations:
        # Of two that are equally unlikely, one that can fail the verdict is the worse.
        checks.append(min(normalisations, key=lambda check: (check.p, not check.can_fail)))
    return checks
