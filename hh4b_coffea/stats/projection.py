"""A fit model at another luminosity."""

from collections.abc import Callable
from dataclasses import replace

from hh4b_coffea.stats.model import FitModel
from hh4b_coffea.stats.processes import Effect, Process


def projected(model: FitModel, growth: float, size_of: Callable[[str], float]) -> FitModel:
    """The blind model with ``growth`` times the events, in the same bins.

    The templates are made of so many times the events too. Each nuisance parameter's effect is scaled by the
    ``size_of`` its name.
    """

    def grown(process: Process) -> Process:
        effects = {
            name: Effect.of(effect.up ** size_of(name), effect.down ** size_of(name))
            for name, effect in process.effects.items()
        }
        return Process(growth * process.nominal, growth * process.variance, effects)

    return replace(
        model,
        components=tuple(replace(part, process=grown(part.process)) for part in model.components),
        backgrounds={name: grown(process) for name, process in model.backgrounds.items()},
        observed=None,
    )
