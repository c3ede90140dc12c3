"""A workspace in the form that other analyses have: one sample for each process, with ``normsys`` and ``histosys``.

It has the counts of ``workspace.py`` at ±1σ of each parameter. But pyhf adds the shapes of several, where we multiply.
"""

import re
from collections import defaultdict

import numpy as np

from hh4b_coffea.arrays import FloatArray
from hh4b_coffea.outputs.cards.workspace import Json

_OF_ONE_BIN = re.compile(r"_bin\d+$")
_ROUNDING = 1e-9


def _rate_and_shape(nuisance: str, nominal: FloatArray, varied: FloatArray) -> list[Json]:
    """The modifiers that turn a sample into the ``varied`` counts, which are (up and down, bins)."""
    rates = varied.sum(axis=1) / nominal.sum()
    shapes = varied / rates[:, None]
    modifiers: list[Json] = []
    if np.abs(rates - 1).max() > _ROUNDING:
        modifiers.append({"name": nuisance, "type": "normsys", "data": {"hi": float(rates[0]), "lo": float(rates[1])}})
    if (np.abs(shapes - nominal) > _ROUNDING * nominal).any():
        data = {"hi_data": shapes[0].tolist(), "lo_data": shapes[1].tolist()}
        modifiers.append({"name": nuisance, "type": "histosys", "data": data})
    return modifiers


def _joined(name: str, pieces: list[Json]) -> Json:
    """One sample from the samples of its bins."""
    nominal = np.sum([piece["data"] for piece in pieces], axis=0)
    shared: dict[str, Json] = {}
    varied: dict[str, FloatArray] = defaultdict(lambda: np.array([nominal, nominal]))
    for piece in pieces:
        place = int(np.argmax(piece["data"]))
        for modifier in piece["modifiers"]:
            parameter, data = modifier["name"], modifier["data"]
            if modifier["type"] == "normsys":
                varied[parameter][:, place] *= data["hi"], data["lo"]
            elif modifier["type"] == "staterror" and parameter in shared:
                shared[parameter] = modifier | {"data": np.hypot(shared[parameter]["data"], data).tolist()}
            else:
                shared[parameter] = modifier
    modifiers = list(shared.values())
    for nuisance, counts in varied.items():
        modifiers += _rate_and_shape(nuisance, nominal, counts)
    return {"name": name, "data": nominal.tolist(), "modifiers": modifiers}


def _channel(channel: Json) -> Json:
    pieces = defaultdict(list)
    for sample in channel["samples"]:
        pieces[_OF_ONE_BIN.sub("", sample["name"])].append(sample)
    samples = [parts[0] if parts[0]["name"] == name else _joined(name, parts) for name, parts in pieces.items()]
    return channel | {"samples": samples}


def joined_by_process(specification: Json) -> Json:
    """From a workspace of this release or an earlier one."""
    return specification | {"channels": [_channel(channel) for channel in specification["channels"]]}
