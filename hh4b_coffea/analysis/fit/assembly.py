"""A fit model from histograms: the data-driven template, and the simulated processes."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hh4b_coffea.analysis.uncertainties.templates import Template
from hh4b_coffea.arrays import FloatArray
from hh4b_coffea.stats.model import ABSORPTION, Channel, Effect, FitModel, Process
from hh4b_coffea.stats.names import normalisation_of, parameter_names

# With fewer bins a free normalisation and μ would fit any data.
_FEWEST_BINS_TO_FLOAT = 3


class SimulatedBackground(NamedTuple):
    """``on_multijet`` is what its nuisance parameters do to the multijet template, from which it was subtracted."""

    process: Process
    on_multijet: dict[str, Effect]


def can_float(multijet: FloatArray) -> bool:
    """The signal has no say. One shaped like the background would otherwise gain from a normalisation held fixed."""
    return bool(len(multijet) >= _FEWEST_BINS_TO_FLOAT and multijet.min() > 0)


def _subtraction_effects(backgrounds: Iterable[SimulatedBackground]) -> dict[str, Effect]:
    """A parameter may move several backgrounds."""
    effects: dict[str, Effect] = {}
    for name, effect in (item for background in backgrounds for item in background.on_multijet.items()):
        effects[name] = Effect.of(*np.multiply(effects.get(name, 1.0), effect))
    return effects


def _multijet(template: Template, model: FitModel, names: dict[str, str], subtraction: dict[str, Effect]) -> Process:
    effects = {}
    for name, variation in template.variations.items():
        change = variation.normalisation + variation.shape
        for channel, bins in model.spans():
            if channel.floats:
                change[bins] -= np.average(change[bins], weights=template.nominal[bins])
        effects[names[name]] = Effect.relative(change)
    return Process(template.nominal, template.variance, effects | subtraction)


def _usable(process: Process, model: FitModel) -> Process:
    """A channel in which a process has nothing has no error from it either."""
    present = np.concatenate([[process.nominal[bins].any()] * channel.size for channel, bins in model.spans()])
    return replace(process, variance=process.variance * present)


def build_model(
    channels: list[Channel],
    signal: Process,
    multijet: Template,
    backgrounds: Mapping[str, SimulatedBackground] | None = None,
    observed: FloatArray | None = None,
    further: Mapping[str, Process] | None = None,
) -> FitModel:
    """A channel that asks to float does so if it has the bins for that. ``further`` signals lose their variance."""
    bare = FitModel(tuple(channels), signal, {})
    backgrounds = backgrounds or {}
    signal, simulated = _usable(signal, bare), {name: _usable(one.process, bare) for name, one in backgrounds.items()}
    able = [
        replace(channel, floats=channel.floats and can_float(multijet.nominal[bins])) for channel, bins in bare.spans()
    ]
    others = {name: replace(one, variance=0 * one.variance) for name, one in (further or {}).items()}
    model = FitModel(tuple(able), signal, {}, observed=observed, further=others)
    sources = {
        name: "simulation" for process in (signal, *simulated.values(), *others.values()) for name in process.effects
    }
    sources |= {normalisation_of(name): name for name in simulated} | {ABSORPTION: "absorption"}
    names = dict(zip(multijet.variations, parameter_names(list(multijet.variations), sources), strict=True))
    sources |= {names[name]: variation.source for name, variation in multijet.variations.items()}
    subtraction = _subtraction_effects(backgrounds.values())
    from_data = {"multijet" if simulated else "background": _multijet(multijet, model, names, subtraction)}
    return replace(model, backgrounds=from_data | simulated, sources=sources)
