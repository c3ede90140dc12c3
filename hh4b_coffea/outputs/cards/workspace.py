"""The model as a pyhf workspace.

pyhf's only shape modifier adds, and so can take a bin below zero. A process whose shape varies is therefore split into
one sample for each bin, and every nuisance parameter is a ``normsys``.
"""

from collections.abc import Sequence
from itertools import compress
from typing import Any

import numpy as np

from hh4b_coffea.analysis.fit.names import DEFICIT_SIGN
from hh4b_coffea.arrays import FloatArray
from hh4b_coffea.outputs.cards.process_names import SIGNAL_PROCESS, deficit_of, further_process
from hh4b_coffea.outputs.cards.ranges import range_of_further, range_of_mu
from hh4b_coffea.stats.limits import sensitivity
from hh4b_coffea.stats.model import (
    BACKGROUND_STATISTICS,
    NORMALISATION,
    NORMALISATION_RANGE,
    SIGNAL_STATISTICS,
    Channel,
    FitModel,
    prefixed,
)
from hh4b_coffea.stats.processes import Process
from hh4b_coffea.stats.signals import MU

# An object of the workspace's JSON, with the keys of pyhf's schema.
Json = dict[str, Any]

# Where a parameter starts whose two sides are equal.
_OFF_THE_SADDLE = 0.1
# pyhf's default minimiser fails on a range of no width, even for a fixed parameter.
_RANGE_OF_THE_SIGN = (-1.1, -0.9)


def _pieces(name: str, process: Process) -> dict[str, Process]:
    """By the names of their samples: the whole process, or if its shape varies, each of its bins alone."""
    if process.rates.keys() == process.effects.keys():
        return {name: process}
    return {
        f"{name}_bin{number}": Process(process.nominal * mask, process.variance * mask, process.effects)
        for number, mask in enumerate(np.eye(len(process.nominal)))
    }


def _normsys_modifiers(piece: Process) -> list[Json]:
    """One for each nuisance parameter. All filled bins of a piece have the same factors, so the first serves."""
    filled = np.flatnonzero(piece.nominal > 0)
    if not len(filled):
        return []
    first = filled[0]
    return [
        {"name": nuisance, "type": "normsys", "data": {"hi": float(effect.up[first]), "lo": float(effect.down[first])}}
        for nuisance, effect in piece.effects.items()
    ]


def _samples(name: str, process: Process, factors: Sequence[str], statistics: str | None = None) -> list[Json]:
    """The samples of one channel's part of a process.

    The free parameters in ``factors`` multiply it. ``statistics`` names those of its bins' errors, if it has any.
    """
    samples = []
    for sample_name, piece in _pieces(name, process).items():
        errors = np.sqrt(piece.variance)
        if not (piece.nominal.any() or errors.any()):
            continue
        modifiers: list[Json] = [{"name": factor, "type": "normfactor", "data": None} for factor in factors]
        if statistics:
            modifiers.append({"name": statistics, "type": "staterror", "data": errors.tolist()})
        modifiers += _normsys_modifiers(piece)
        samples.append({"name": sample_name, "data": piece.nominal.astype(float).tolist(), "modifiers": modifiers})
    return samples


def _statistics_parameter(name: str, channel: Channel, variance: FloatArray) -> str | None:
    """The channel's parameter of this name, or None if its bins have no errors."""
    return channel.parameter(name) if variance.any() else None


def _signal_samples(
    name: str, signal: Process, strength: str, channel: Channel, bins: slice, statistics: str | None
) -> list[Json]:
    """The samples of a signal's positive bins, and then those of its negative ones."""
    excess = _samples(name, signal.excess.within(bins), [strength], statistics)
    deficit = _samples(
        deficit_of(name), signal.deficit.within(bins), [strength, prefixed(channel.prefix, DEFICIT_SIGN)]
    )
    return excess + deficit


def _background_samples(model: FitModel, channel: Channel, bins: slice) -> list[Json]:
    """The samples of all backgrounds, which share the errors of their bins. Only the first can float."""
    statistics = _statistics_parameter(BACKGROUND_STATISTICS, channel, model.background_variance[bins])
    samples = []
    for place, (name, process) in enumerate(model.backgrounds.items()):
        factors = [channel.parameter(NORMALISATION)] if channel.floats and place == 0 else []
        samples += _samples(name, process.within(bins), factors, statistics)
    return samples


def _channel(model: FitModel, channel: Channel, bins: slice) -> Json:
    signal = model.fitted_signal
    statistics = _statistics_parameter(SIGNAL_STATISTICS, channel, signal.excess.variance[bins])
    samples = _signal_samples(SIGNAL_PROCESS, signal, MU, channel, bins, statistics)
    for strength, further in model.further.items():
        samples += _signal_samples(further_process(strength), further, strength, channel, bins, statistics=None)
    samples += _background_samples(model, channel, bins)
    return {"name": channel.name, "samples": samples}


def _with_equal_sides(model: FitModel) -> list[str]:
    """The parameters that do the same at +θ and −θ, where that is notable. From θ = 0, pyhf would never move them."""
    nuisances = model.nuisances
    up, down = np.concatenate([process.factors_of(nuisances) for process in model.processes], axis=2).swapaxes(0, 1)
    are_equal = np.isclose(up, down, rtol=1e-3).all(axis=1)
    is_notable = np.abs(up - 1).max(axis=1) > 0.01
    return list(compress(nuisances, are_equal & is_notable))


def _setting(name: str, bounds: tuple[float, float], start: float) -> Json:
    return {"name": name, "bounds": [list(bounds)], "inits": [start]}


def _parameter_settings(model: FitModel) -> list[Json]:
    """The ranges and the starting values of the parameters for which pyhf's defaults will not do."""
    settings = [_setting(MU, range_of_mu(model), start=1.0 if model.prefix else min(1.0, sensitivity(model)))]
    settings += [{"name": nuisance, "inits": [_OFF_THE_SADDLE]} for nuisance in _with_equal_sides(model)]
    for strength in model.further:
        settings.append(_setting(strength, range_of_further(model, strength), start=1.0))
    if any(signal.deficit.nominal.any() for signal in (model.signal, *model.further.values())):
        settings.append(
            _setting(prefixed(model.prefix, DEFICIT_SIGN), _RANGE_OF_THE_SIGN, start=-1.0) | {"fixed": True}
        )
    for channel in model.channels:
        if channel.floats:
            settings.append(_setting(channel.parameter(NORMALISATION), NORMALISATION_RANGE, start=1.0))
    return settings


def workspace(model: FitModel) -> Json:
    """The specification from which ``pyhf.Workspace`` builds this model."""
    return {
        "channels": [_channel(model, channel, bins) for channel, bins in model.spans()],
        "observations": [{"name": channel.name, "data": model.data[bins].tolist()} for channel, bins in model.spans()],
        "measurements": [{"name": "hh4b", "config": {"poi": MU, "parameters": _parameter_settings(model)}}],
        "version": "1.0.0",
    }
