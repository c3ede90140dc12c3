"""A plug-in under ``plugins.methods``, as a method that the library can run."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hh4b_coffea.arrays import FloatArray
from hh4b_coffea.background.events import Events
from hh4b_coffea.background.methods.extrapolation import BothTags, Extrapolation, Prediction
from hh4b_coffea.plugins.plugin import Plugin


class Problem(NamedTuple):
    """What a user's method is given. The four-tag events of the region to predict are never among these."""

    control: Events
    four_tag: Events
    target: Events
    sideband: BothTags | None
    seed: int


def _copied(events: Events) -> Events:
    """Events with which the method may do as it likes."""
    values = {name: column.copy() for name, column in events.values.items()}
    return Events(
        events.jets.copy(), events.weight.copy(), events.others.astype(float), events.year.astype(int), values
    )


@dataclass(frozen=True)
class PluginMethod:
    """A ``UserMethod`` that calls the ``plugin``, and checks what it returns."""

    plugin: Plugin

    def __call__(self, extrapolation: Extrapolation, seed: int) -> Prediction:
        control, four_tag, target = extrapolation.control, extrapolation.four_tag, extrapolation.target
        sideband = BothTags(*map(_copied, extrapolation.sideband)) if extrapolation.sideband else None
        problem = Problem(_copied(control), _copied(four_tag), _copied(target), sideband, seed)
        with self.plugin.running(seed) as method:
            returned = method(problem)
            if not (isinstance(returned, tuple | list) and len(returned) == 2):
                kind = type(returned).__name__
                raise self.plugin.refusal(f"must return control_weights, target_weights, but returned a {kind}")
            return Prediction(
                self._checked(returned[0], "control", control), self._checked(returned[1], "target", target)
            )

    def _checked(self, returned: object, region: str, events: Events) -> FloatArray:
        """What the plug-in has returned for these events, as their weights."""
        from hh4b_coffea.plugins.returns import one_each  # It imports awkward, which a config need not wait for.

        weight = one_each(self.plugin, f"the {region} weights", returned, len(events))
        if negative := np.count_nonzero(weight < 0):
            raise self.plugin.refusal(f"returned a negative weight for {negative} of the {len(events)} {region} events")
        if not np.bincount(events.year, weight)[np.unique(events.year)].all():
            where = " of one year" if weight.any() else ""
            raise self.plugin.refusal(f"returned only zeros as the {region} weights{where}")
        return weight
