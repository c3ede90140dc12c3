"""A fit model from histograms: the multijet template with its variations, and the simulated processes."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hh4b_coffea.analysis.fit.names import ABSORPTION, normalisation_of, parameter_names
from hh4b_coffea.analysis.uncertainties.templates import Template, TemplateVariation
from hh4b_coffea.arrays import BoolArray, FloatArray
from hh4b_coffea.stats.model import MULTIJET_SOURCE, SIMULATION_SOURCE, Channel, FitModel, channel_spans, prefixed
from hh4b_coffea.stats.processes import Effect, Process, nuisances_of
from hh4b_coffea.stats.signals import MU, SignalComponent

# With fewer bins a free normalisation and μ would fit any data.
_FEWEST_BINS_TO_FLOAT = 3


class SimulatedBackground(NamedTuple):
    """A simulated background's ``process``, and what its nuisance parameters do ``on_multijet``.

    They move that template too, because the background was subtracted from the data that it is made of.
    """

    process: Process
    on_multijet: dict[str, Effect]


def _can_float(multijet: FloatArray) -> bool:
    """Whether a channel with this template can leave its normalisation free.

    The signal has no say. One shaped like the background would otherwise gain from a normalisation held fixed.
    """
    return bool(len(multijet) >= _FEWEST_BINS_TO_FLOAT and multijet.min() > 0)


def _floating_where_able(channels: Sequence[Channel], multijet: FloatArray) -> tuple[Channel, ...]:
    return tuple(
        replace(channel, floats=channel.floats and _can_float(multijet[bins]))
        for channel, bins in channel_spans(channels)
    )


def _without_errors_where_absent(process: Process, channels: Sequence[Channel]) -> Process:
    """The process, with no statistical error in a channel where it has nothing."""
    is_present = np.zeros(len(process.nominal), bool)
    for _, bins in channel_spans(channels):
        is_present[bins] = process.nominal[bins].any()
    return replace(process, variance=process.variance * is_present)


def _with_fitted_errors(component: SignalComponent, channels: Sequence[Channel]) -> SignalComponent:
    """The component with only the statistical errors that the fit takes. A further signal has none."""
    process = component.process
    if component.strength == MU:
        return replace(component, process=_without_errors_where_absent(process, channels))
    return replace(component, process=replace(process, variance=0 * process.variance))


def _variation_effect(variation: TemplateVariation, multijet: FloatArray, channels: Sequence[Channel]) -> Effect:
    """What one of the template's variations does. Where the normalisation floats, it changes only the shape."""
    change = variation.normalisation + variation.shape
    for channel, bins in channel_spans(channels):
        if channel.floats:
            change[bins] -= np.average(change[bins], weights=multijet[bins])
    return Effect.relative(change)


def _multiplied(groups: Iterable[Mapping[str, Effect]]) -> dict[str, Effect]:
    """The effects of all the groups on one process. The factors of a parameter that is in several multiply."""
    effects: dict[str, Effect] = {}
    for group in groups:
        for nuisance, effect in group.items():
            up, down = np.multiply(effects.get(nuisance, 1.0), effect)
            effects[nuisance] = Effect.of(up, down)
    return effects


def _simulation_sources(
    components: Sequence[SignalComponent], backgrounds: dict[str, Process], prefix: str
) -> dict[str, str]:
    """The source of uncertainty of each nuisance parameter of the simulated processes."""
    signals = [component.process for component in components]
    sources = dict.fromkeys(nuisances_of([*signals, *backgrounds.values()]), SIMULATION_SOURCE)
    sources |= {prefixed(prefix, normalisation_of(name)): name for name in backgrounds}
    sources[prefixed(prefix, ABSORPTION)] = "absorption"
    return sources


def build_model(
    channels: Sequence[Channel],
    components: Sequence[SignalComponent],
    multijet: Template,
    backgrounds: Mapping[str, SimulatedBackground] | None = None,
    observed: FloatArray | None = None,
    on_multijet: Mapping[str, Effect] | None = None,
) -> FitModel:
    """The model of a signal with these components, on top of the multijet template and the simulated backgrounds.

    A channel that asks to float does so if it has the bins for that. The user's systematics act ``on_multijet``.
    """
    backgrounds = backgrounds or {}
    on_multijet = on_multijet or {}
    prefix = channels[0].prefix
    channels = _floating_where_able(channels, multijet.nominal)
    simulated = {
        name: _without_errors_where_absent(background.process, channels) for name, background in backgrounds.items()
    }

    sources = dict.fromkeys(on_multijet, MULTIJET_SOURCE) | _simulation_sources(components, simulated, prefix)
    nuisances = parameter_names([prefixed(prefix, name) for name in multijet.variations], taken=sources)
    effects = {}
    for nuisance, variation in zip(nuisances, multijet.variations.values(), strict=True):
        effects[nuisance] = _variation_effect(variation, multijet.nominal, channels)
        sources[nuisance] = variation.source
    effects |= _multiplied([on_multijet, *(background.on_multijet for background in backgrounds.values())])

    multijet_name = "multijet" if simulated else "background"
    return FitModel(
        channels=channels,
        components=tuple(_with_fitted_errors(component, channels) for component in components),
        backgrounds={multijet_name: Process(multijet.nominal, multijet.variance, effects)} | simulated,
        sources=sources,
        observed=observed,
    )


def yield_error(multijet: Template, model: FitModel, bins: slice | BoolArray) -> float:
    """The error on the sum of all backgrounds in some bins, before the fit. The model is made of that template."""
    correlated = multijet.correlated_variance(bins) + sum(shift[bins].sum() ** 2 for shift in model.systematic_shifts)
    return float(np.sqrt(model.background_variance[bins].sum() + correlated))
