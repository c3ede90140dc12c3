"""Typed records as plain arrays, so that a stage can store them without a pickle.

A record becomes its arrays, and an *outline* in JSON that says how to put them together. A number, a text or None
stands there as it is. Anything else is a list that begins with its kind, such as ``["array", "array_0"]``.
"""

import dataclasses
import json
from collections.abc import Mapping
from importlib import import_module
from typing import Any

import numpy as np
from scipy import sparse

from hh4b_coffea.arrays import Array
from hh4b_coffea.work.user_code import UserCode

_OUTLINE = "outline"
_PACKAGE = "hh4b_coffea."


def is_record(kind: type) -> bool:
    """Whether a class is a dataclass or a named tuple."""
    return dataclasses.is_dataclass(kind) or (issubclass(kind, tuple) and hasattr(kind, "_fields"))


def fields_of(record: Any) -> dict[str, Any]:
    """The fields of a dataclass or a named tuple."""
    names = getattr(record, "_fields", None) or [field.name for field in dataclasses.fields(record)]
    return {name: getattr(record, name) for name in names}


def to_arrays(record: Any) -> dict[str, Array]:
    """A record as arrays by name, of which one is its outline.

    It may hold this package's dataclasses and named tuples, arrays, CSR matrices, bytes, and what JSON can hold.
    """
    arrays: dict[str, Array] = {}

    def outline(value: Any) -> Any:
        if isinstance(value, np.generic):
            return value.item()
        if value is None or isinstance(value, str | int | float):
            return value
        if isinstance(value, UserCode):  # Its code comes from the config, never from a stored stage.
            return None
        if isinstance(value, np.ndarray):
            name = f"array_{len(arrays)}"
            arrays[name] = value
            return ["array", name]
        if isinstance(value, bytes):
            return ["bytes", outline(np.frombuffer(value, np.uint8))]
        if isinstance(value, sparse.csr_matrix):
            return ["sparse", outline((value.data, value.indices, value.indptr)), value.shape]
        kind = type(value)
        if is_record(kind):
            return ["record", kind.__module__, kind.__name__, outline(fields_of(value))]
        if isinstance(value, Mapping):
            return ["dict", [[outline(key), outline(item)] for key, item in value.items()]]
        if isinstance(value, list | tuple):
            return ["list" if isinstance(value, list) else "tuple", [outline(item) for item in value]]
        raise TypeError(f"cannot store a {kind.__name__}")

    text = json.dumps(outline(record))
    return arrays | {_OUTLINE: np.frombuffer(text.encode(), np.uint8)}


def _record_class(module: str, name: str) -> type:
    """The class that a stored file names. Anyone may have written that file, so it must be a record of ours."""
    is_ours = module.startswith(_PACKAGE) and "__" not in module  # To import ``__main__`` would run it.
    kind = getattr(import_module(module), name, None) if is_ours else None
    if not (isinstance(kind, type) and is_record(kind) and kind.__module__ == module):
        raise ValueError(f"{module}.{name} is not a record")
    return kind


def from_arrays(arrays: Mapping[str, Array]) -> Any:
    """The record from which ``to_arrays`` made these arrays."""

    def build(part: Any) -> Any:
        match part:
            case ["array", name]:
                return arrays[name]
            case ["bytes", content]:
                return build(content).tobytes()
            case ["sparse", content, shape]:
                return sparse.csr_matrix(build(content), shape=tuple(shape))
            case ["record", module, name, fields]:
                return _record_class(module, name)(**build(fields))
            case ["dict", items]:
                return {build(key): build(item) for key, item in items}
            case ["list", items]:
                return [build(item) for item in items]
            case ["tuple", items]:
                return tuple(build(item) for item in items)
        return part

    return build(json.loads(arrays[_OUTLINE].tobytes()))
