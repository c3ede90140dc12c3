"""How far the limits of a workspace by process lie from ours.

pyhf would take minutes to find them. But its likelihood is so near to ours that its minima lie next to ours, and so
it is enough to ask pyhf for its counts at the points that we have fitted.
"""

from collections.abc import Callable

import numpy as np
import pyhf

from hh4b_coffea.arrays import FloatArray
from hh4b_coffea.outputs.cards.workspace import Json
from hh4b_coffea.stats.likelihood.parameters import ModelParameters
from hh4b_coffea.stats.limits import Exclusion, Limits, log_cls_of
from hh4b_coffea.stats.model import FitModel
from hh4b_coffea.summary.fit import LimitShiftsEntry

# The slope of a test statistic is taken over this relative change of μ.
_STEP = 0.01
_LEAST_COUNT = 1e-6  # pyhf's shapes can take a bin below zero.


class _CountsInPyhf:
    """The counts that a workspace expects at a point of our own ``parameters``."""

    def __init__(self, specification: Json, parameters: ModelParameters) -> None:
        self._model = pyhf.Workspace(specification, validate=False).model(validate=False)
        self._parameters = parameters
        places = {name: place for place, name in enumerate(self._model.config.par_names)}
        # pyhf does not number the statistical errors of a channel with one bin.
        self._places = [places.get(name, places.get(name.removesuffix("[0]"))) for name in parameters.names]

    def __call__(self, point: FloatArray) -> FloatArray:
        values = self._model.config.suggested_init()
        for place, value in zip(self._places, self._parameters.values(point), strict=True):
            if place is not None:
                values[place] = value
        return np.maximum(self._model.expected_actualdata(values), _LEAST_COUNT)


def limit_shifts(model: FitModel, ours: Limits, specification: Json) -> LimitShiftsEntry:
    """The relative differences of the workspace's asymptotic limits from ``ours``, to first order."""
    exclusion = Exclusion(model)
    likelihood = exclusion.likelihood
    counts_at = _CountsInPyhf(specification, likelihood.parameters)
    null = exclusion.null.point
    asimov = likelihood.asimov(null).with_counts(counts_at(null))

    def separation(mu: float) -> float:
        point = exclusion.asimov(mu).point
        return float(np.sqrt(likelihood.deviance(point, asimov, counts_at(point))))

    def deviance(point: FloatArray) -> float:
        return likelihood.deviance(point, likelihood.data, counts_at(point))

    def log_cls(mu: float) -> float:
        statistic = deviance(exclusion.observed(mu).point) - deviance(exclusion.best.point)
        return log_cls_of(max(statistic, 0), separation(mu))

    def shift(mu: float, our_test: Callable[[float], float], their_test: Callable[[float], float]) -> float:
        at_our_limit = our_test(mu)
        slope = (our_test(mu * (1 + _STEP)) - at_our_limit) / _STEP
        return (at_our_limit - their_test(mu)) / slope

    return LimitShiftsEntry(
        expected=shift(ours.median, exclusion.separation, separation),
        observed=shift(ours.observed, exclusion.log_cls, log_cls) if ours.observed else None,
    )
