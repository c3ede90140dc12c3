"""The model as a pyhf workspace.

pyhf's only shape modifier adds, and so can take a bin below zero. A process whose shape varies is therefore split into
one sample for each bin, and every nuisance parameter is a ``normsys``.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from hh4b_coffea.stats.limits import sensitivity
from hh4b_coffea.stats.model import (
    BACKGROUND_STATISTICS,
    DEFICIT,
    DEFICIT_SIGN,
    NORMALISATION,
    NORMALISATION_RANGE,
    SIGNAL_STATISTICS,
    FitModel,
    Process,
)
from hh4b_coffea.stats.names import deficit_of, further_process

_OFF_THE_SADDLE = 0.1


def highest_strength(model: FitModel) -> float:
    """Far beyond any limit. Where a bin expects almost nothing, limits are set by a few signal events instead."""
    signal, best = model.signal.nominal, model.best_bin
    excess = np.maximum(model.data - model.background, 0)
    fitted = (excess * signal / model.background).sum() / (signal**2 / model.background).sum()
    in_the_best_bin = excess[best] / signal[best] if signal[best] > 0 else 0.0
    return float(max(25 * sensitivity(model), 25 / np.abs(signal).sum()) + 3 * max(fitted, in_the_best_bin))


def strength_range(model: FitModel, strength: str) -> tuple[float, float]:
    """Of a further signal: far above any fit, and as far below 0 as leaves each bin a tenth of its background."""
    own = model.further[strength].nominal
    lowest = -0.9 / (np.maximum(own, 0) / model.background).max() if own.max() > 0 else 0.0
    return float(lowest), max(highest_strength(replace(model, signal=model.further[strength], further={})), 2.0)


def _samples(name: str, process: Process, statistics: str | None, factors: list[str]) -> Iterator[dict[str, Any]]:
    """``process`` is one channel's part."""
    filled = np.flatnonzero(process.nominal > 0)
    whole = all(process.rate_of(nuisance) for nuisance in process.effects)
    size = len(process.nominal)
    pieces = {name: np.ones(size)} if whole else {f"{name}_bin{k}": np.eye(size)[k] for k in range(size)}
    for label, inside in pieces.items():
        nominal, errors = process.nominal * inside, np.sqrt(process.variance) * inside
        if not (nominal.any() or errors.any()):
            continue
        modifiers: list[dict[str, Any]] = [{"name": one, "type": "normfactor", "data": None} for one in factors]
        if statistics:
            modifiers.append({"name": statistics, "type": "staterror", "data": errors.tolist()})
        for k in filled[inside[filled] > 0][:1]:
            modifiers += [
                {"name": nuisance, "type": "normsys", "data": {"hi": float(up[k]), "lo": float(down[k])}}
                for nuisance, (up, down) in process.effects.items()
            ]
        yield {"name": label, "data": nominal.tolist(), "modifiers": modifiers}


def _one_sided(model: FitModel) -> list[str]:
    """The parameters that do the same at +θ and −θ. From θ = 0, pyhf's minimiser would never move them."""
    processes = [model.fitted_signal, *model.backgrounds.values(), *model.further.values()]
    return [
        name
        for name in model.nuisances
        if all(np.allclose(*one.effects[name], rtol=1e-3) for one in processes if name in one.effects)
        and any(np.abs(one.effects[name].up - 1).max() > 0.01 for one in processes if name in one.effects)
    ]


def workspace(model: FitModel) -> dict[str, Any]:
    # ``pyhf cls`` tests a strength of 1 unless told another, so the range holds that too.
    bounds, start = [0.0, max(highest_strength(model), 2.0)], min(1.0, sensitivity(model))
    parameters: list[dict[str, Any]] = [{"name": "mu", "bounds": [bounds], "inits": [start]}]
    parameters += [{"name": name, "inits": [_OFF_THE_SADDLE]} for name in _one_sided(model)]
    channels = []
    excess, deficit = model.fitted_signal.excess, model.fitted_signal.deficit
    parameters += [
        {"name": name, "bounds": [list(strength_range(model, name))], "inits": [1.0]} for name in model.further
    ]
    if any(one.deficit.nominal.any() for one in (model.signal, *model.further.values())):
        # pyhf's default minimiser fails on a range of no width, even for a fixed parameter.
        parameters.append({"name": DEFICIT_SIGN, "bounds": [[-1.1, -0.9]], "inits": [-1.0], "fixed": True})
    for channel, bins in model.spans():
        own = channel.own(SIGNAL_STATISTICS) if excess.variance[bins].any() else None
        shared = channel.own(BACKGROUND_STATISTICS) if model.background_variance[bins].any() else None
        samples = list(_samples("signal", excess.within(bins), own, ["mu"]))
        samples += _samples(DEFICIT, deficit.within(bins), None, ["mu", DEFICIT_SIGN])
        for strength, process in model.further.items():
            name = further_process(strength)
            samples += _samples(name, process.excess.within(bins), None, [strength])
            samples += _samples(deficit_of(name), process.deficit.within(bins), None, [strength, DEFICIT_SIGN])
        free = [channel.own(NORMALISATION)] if channel.floats else []
        parameters += [{"name": name, "bounds": [list(NORMALISATION_RANGE)], "inits": [1.0]} for name in free]
        for k, (name, process) in enumerate(model.backgrounds.items()):
            samples += _samples(name, process.within(bins), shared, [] if k else free)
        channels.append({"name": channel.name, "samples": samples})
    return {
        "channels": channels,
        "observations": [{"name": channel.name, "data": model.data[bins].tolist()} for channel, bins in model.spans()],
        "measurements": [{"name": "hh4b", "config": {"poi": "mu", "parameters": parameters}}],
        "version": "1.0.0",
    }
