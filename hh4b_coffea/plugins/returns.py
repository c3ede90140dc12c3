"""Checks of the arrays that a plug-in returns."""

from collections.abc import Mapping
from typing import Any

import awkward as ak
import numpy as np

from hh4b_coffea.arrays import FloatArray
from hh4b_coffea.plugins.plugin import Plugin


def _as_array(plugin: Plugin, name: str, values: Any) -> ak.Array:
    """The values as an array that holds neither records nor text."""
    try:
        array = ak.Array(values if isinstance(values, ak.Array | list | tuple) else np.atleast_1d(values))
    except (TypeError, ValueError):
        raise plugin.refusal(f"returned {name} as a {type(values).__name__}, which is no array of numbers") from None
    if array.fields:
        raise plugin.refusal(f"returned {name} as records. Return each of their members under a name of its own")
    if "string" in str(array.type) or "bytes" in str(array.type):
        raise plugin.refusal(f"returned {name} as text, which is no array of numbers")
    return array


def numbers(plugin: Plugin, name: str, values: Any, size: int) -> ak.Array:
    """The ``values``, if they are a finite number, or lists of them, for each of ``size`` events.

    ``name`` is what the messages call them. A list may be padded with None.
    """
    array = _as_array(plugin, name, values)
    if len(array) != size or np.isscalar(values):
        raise plugin.refusal(f"returned {name} in a wrong shape: {len(array)} entries for {size} events")
    # Only the numbers are kept, with nothing that ties them to coffea's events or to their file.
    array = ak.without_parameters(ak.Array(ak.materialize(array).layout))
    if ak.any(ak.is_none(array)):
        raise plugin.refusal(f"returned {name} with missing values (None). Give them one, with ak.fill_none")
    if not any(ak.any(ak.is_none(array, axis=axis)) for axis in range(1, array.ndim)):
        array = ak.drop_none(array)  # No value is missing, but the type may still allow for it.
    flat = ak.to_numpy(ak.flatten(array, axis=None))
    if flat.dtype.kind not in "biuf":
        raise plugin.refusal(f"returned {name} as {flat.dtype}, which is no array of numbers")
    if np.isnan(flat).any():
        raise plugin.refusal(f"returned {name} with NaN")
    if np.isinf(flat).any():
        raise plugin.refusal(f"returned {name} with an infinite value")
    return ak.values_astype(array, flat.dtype)


def is_collection(values: Any) -> bool:
    """Whether these are lists of records, such as ``events.Jet``."""
    return isinstance(values, ak.Array) and bool(values.fields) and values.ndim == 2


def members(plugin: Plugin, name: str, collection: ak.Array, size: int) -> dict[str, ak.Array]:
    """The members of a collection, as ``Jet_pt`` and so on. None is read or checked until it is used."""
    if len(collection) != size:
        raise plugin.refusal(f'returned "{name}" in a wrong shape: {len(collection)} entries for {size} events')
    return {f"{name}_{field}": ak.Array(collection[field].layout) for field in collection.fields}


def one_number_each(plugin: Plugin, name: str, values: Any, size: int) -> FloatArray:
    """The ``values`` as floats, if they are one finite number for each of ``size`` events."""
    array = numbers(plugin, name, values, size)
    if array.ndim != 1:
        raise plugin.refusal(f"returned {name} in a wrong shape: {array.type}, not one number for each event")
    return ak.to_numpy(array).astype(np.float64)


def by_name(plugin: Plugin, returned: Any) -> Mapping[str, Any]:
    """What was ``returned``, if it is a mapping whose keys are names."""
    if not (isinstance(returned, Mapping) and all(isinstance(name, str) for name in returned)):
        raise plugin.refusal(f"must return a dict of arrays by their names, but returned a {type(returned).__name__}")
    return returned
