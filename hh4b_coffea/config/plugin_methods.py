"""A plug-in under ``plugins.methods``, as a method that the library can run."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hh4b_coffea.arrays import FloatArray
from hh4b_coffea.background.events import Events
from hh4b_coffea.background.methods.extrapolation import BothTags, Extrapolation, Prediction
from hh4b_coffea.background.ranks import MISSING
from hh4b_coffea.plugins.plugin import Plugin

_ABSURD = 100  # A factor on the yield.


class Problem(NamedTuple):
    """What a user's method is given: a copy of an ``Extrapolation``, and a ``seed`` for its random numbers.

    ``control`` and ``four_tag`` are the three-tag and the four-tag events of the region to learn from, and ``sideband``
    has more of both. ``target`` has the three-tag events of the region to predict. Its four-tag events are never given.
    """

    control: Events
    four_tag: Events
    target: Events
    sideband: BothTags | None
    seed: int


def _copied(events: Events) -> Events:
    """A copy of the events, with which the method may do as it likes."""
    values = {
        name: np.where(column == MISSING, np.nan, column) if column.dtype.kind == "f" else column.copy()
        for name, column in events.values.items()
    }
    return Events(
        events.jets.copy(), events.weight.copy(), events.others.astype(float), events.year.astype(int), values
    )


def _problem(extrapolation: Extrapolation, seed: int) -> Problem:
    sideband = extrapolation.sideband
    return Problem(
        control=_copied(extrapolation.control),
        four_tag=_copied(extrapolation.four_tag),
        target=_copied(extrapolation.target),
        sideband=BothTags(*map(_copied, sideband)) if sideband else None,
        seed=seed,
    )


@dataclass(frozen=True)
class PluginMethod:
    """A ``UserMethod`` that calls the ``plugin``, and checks what it returns."""

    plugin: Plugin

    def __call__(self, extrapolation: Extrapolation, seed: int) -> Prediction:
        problem = _problem(extrapolation, seed)
        ratio = extrapolation.four_tag.total / extrapolation.control.total
        with self.plugin.running(seed) as method:
            returned = method(problem)
            if not (isinstance(returned, tuple | list) and len(returned) == 2):
                kind = type(returned).__name__
                raise self.plugin.refusal(f"must return control_weights, target_weights, but returned a {kind}")
            control = self._checked(returned[0], "control", extrapolation.control, ratio)
            target = self._checked(returned[1], "target", extrapolation.target, ratio)
            return Prediction(control, target)

    def _checked(self, returned: object, region: str, events: Events, ratio: float) -> FloatArray:
        """What the plug-in has returned for these events, as their weights. ``ratio`` is that of plain ABCD."""
        from hh4b_coffea.plugins.returns import one_number_each  # It imports awkward, which a config need not wait for.

        weight = one_number_each(self.plugin, f"the {region} weights", returned, len(events))
        if negative := np.count_nonzero(weight < 0):
            raise self.plugin.refusal(f"returned a negative weight for {negative} of the {len(events)} {region} events")
        total_by_year = np.bincount(events.year, weight)[np.unique(events.year)]
        if not total_by_year.all():
            where = " of one year" if weight.any() else ""
            raise self.plugin.refusal(f"returned only zeros as the {region} weights{where}")
        over_abcd = weight.sum() / (ratio * events.total)
        if not 1 / _ABSURD < over_abcd < _ABSURD:
            raise self.plugin.refusal(
                f"returned {region} weights that add up to {over_abcd:.3g} times those of plain ABCD. "
                f"The largest is {weight.max():.3g}"
            )
        return weight
