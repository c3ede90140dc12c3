"""The model as a pyhf workspace."""

from typing import Any

from hh4b_coffea.fit.model import CHANNEL, NORMALISATION, NORMALISATION_RANGE, FitModel


def strength_range(model: FitModel) -> tuple[float, float]:
    """Far beyond any limit, and beyond 1, the value that ``pyhf cls`` tests unless told another."""
    excess = 0.0 if model.blind else float(((model.data - model.background) / model.signal).max())
    return 0.0, max(25 * model.sensitivity + 2 * max(excess, 0.0), 2.0)


def workspace(model: FitModel) -> dict[str, Any]:
    modifiers: list[dict[str, Any]] = [
        {"name": "template", "type": "staterror", "data": model.background_error.tolist()}
    ]
    parameters = [{"name": "mu", "bounds": [list(strength_range(model))], "inits": [min(1.0, model.sensitivity)]}]
    if model.floats:
        modifiers.append({"name": NORMALISATION, "type": "normfactor", "data": None})
        parameters.append({"name": NORMALISATION, "bounds": [list(NORMALISATION_RANGE)], "inits": [1.0]})
    for name, nuisance in model.nuisances.items():
        if nuisance.factor is not None:
            modifiers.append(
                {"name": name, "type": "normsys", "data": {"hi": nuisance.factor, "lo": 1 / nuisance.factor}}
            )
        if nuisance.up is not None and nuisance.down is not None:
            shapes = {"hi_data": nuisance.up.tolist(), "lo_data": nuisance.down.tolist()}
            modifiers.append({"name": name, "type": "histosys", "data": shapes})
    samples = [
        {
            "name": "signal",
            "data": model.signal.tolist(),
            "modifiers": [{"name": "mu", "type": "normfactor", "data": None}],
        },
        {"name": "background", "data": model.background.tolist(), "modifiers": modifiers},
    ]
    return {
        "channels": [{"name": CHANNEL, "samples": samples}],
        "observations": [{"name": CHANNEL, "data": model.data.tolist()}],
        "measurements": [{"name": "hh4b", "config": {"poi": "mu", "parameters": parameters}}],
        "version": "1.0.0",
    }
