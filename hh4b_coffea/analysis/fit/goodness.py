"""What a fit to the SR's data says of the background model."""

from collections.abc import Mapping

import numpy as np

from hh4b_coffea.analysis.validation.verdict import Check, Test, p_of_largest
from hh4b_coffea.stats.best_fit import GoodnessOfFit
from hh4b_coffea.stats.model import NORMALISATION, NORMALISATION_RANGE, FitModel

_USUAL_MISS = 0.05  # Of the yield, by a method that works.


def _normalisation_check(channel: str, value: float, error: float, channels: int) -> Check:
    """``channels`` counts those that float, any of which might be far from 1 by chance."""
    if np.isclose(value, NORMALISATION_RANGE, rtol=1e-3).any():
        finding = (
            f"The background's normalisation in {channel} is at its bound of {value:.2g}, so the fit cannot follow "
            "the data, and may put the difference into μ."
        )
        return Check(Test.NORMALISATION, 0.0, finding)
    # The predicted yield rests on about as many four-tag events as the fit has, so their error counts twice.
    pull = np.log(value) / np.hypot(np.sqrt(2) * error / value, _USUAL_MISS)
    finding = (
        f"The background's normalisation in {channel} is {value:.2f} ± {error:.2f}, far from 1. It floats, but a "
        "model that misses the yield so far may have the wrong shape too."
    )
    return Check(Test.NORMALISATION, p_of_largest(pull, channels), finding, can_fail=False)


def fit_checks(model: FitModel, goodness: GoodnessOfFit, pulls: Mapping[str, tuple[float, float]]) -> list[Check]:
    """The goodness of fit, and the normalisation that is farthest from 1. ``pulls`` are values and their errors."""
    checks = []
    if goodness.p is not None:
        finding = f"The model describes the data badly: χ² = {goodness.chi2:.1f} for {goodness.dof} degrees of freedom."
        checks.append(Check(Test.SR_FIT, goodness.p, finding))
    floating = [channel for channel in model.channels if channel.floats]
    normalisations = [
        _normalisation_check(channel.name, *pulls[channel.own(NORMALISATION)], len(floating)) for channel in floating
    ]
    if normalisations:
        checks.append(min(normalisations, key=lambda check: (check.p, not check.can_fail)))
    return checks
