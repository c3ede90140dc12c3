"""How much of a signal the fit would miss because some of it lies in the sideband, and is learnt as background."""

from contextlib import suppress

import numpy as np

from hh4b_coffea.arrays import FloatArray
from hh4b_coffea.fit.estimate import null_and_best
from hh4b_coffea.fit.inference import FitResult
from hh4b_coffea.fit.likelihood import Likelihood
from hh4b_coffea.fit.minimiser import FitError
from hh4b_coffea.fit.search import SearchResults
from hh4b_coffea.selection.sample import Sample


def missed_shares(search: SearchResults, three_tag: Sample, leak: dict[str, FloatArray]) -> dict[str, float]:
    """By method, for a signal at the expected limit. ``leak`` is the rise of each weight at a strength of 1."""
    shares = {}
    for method, fitted in search.methods.items():
        if isinstance(fitted.result, FitResult):
            model, strength = fitted.model, fitted.result.limits.expected[2]
            excess = model.signal.nominal - fitted.layout.sums(three_tag, leak[method])
            data = np.maximum(model.background + strength * excess, 0)
            with suppress(FitError):  # The fit of the same model has its own warning.
                shares[method] = float(1 - null_and_best(Likelihood(model.with_data(data)))[1].mu / strength)
    return shares
