"""Typed records as plain arrays, so that a stage can store them without a pickle."""

import dataclasses
import json
from collections.abc import Mapping
from importlib import import_module
from typing import Any

import numpy as np
from scipy import sparse

from hh4b_coffea.arrays import Array
from hh4b_coffea.work.user_code import UserCode

_OUTLINE, _PACKAGE = "outline", "hh4b_coffea."


def _is_record(kind: type) -> bool:
    return dataclasses.is_dataclass(kind) or (issubclass(kind, tuple) and hasattr(kind, "_fields"))


def fields_of(record: Any) -> dict[str, Any]:
    """The fields of a dataclass or a named tuple."""
    names = getattr(record, "_fields", None) or [field.name for field in dataclasses.fields(record)]
    return {name: getattr(record, name) for name in names}


def to_arrays(record: Any) -> dict[str, Array]:
    """Takes this package's dataclasses and named tuples, arrays, CSR matrices, bytes, and what JSON can hold."""
    arrays: dict[str, Array] = {}

    def outline(value: Any) -> Any:
        if isinstance(value, np.generic):
            return value.item()
        if value is None or isinstance(value, str | int | float):
            return value
        if isinstance(value, UserCode):  # Its code comes from the config, never from a stored stage.
            return None
        if isinstance(value, np.ndarray):
            arrays[name := f"array_{len(arrays)}"] = value
            return ["array", name]
        if isinstance(value, bytes):
            return ["bytes", outline(np.frombuffer(value, np.uint8))]
        if isinstance(value, sparse.csr_matrix):
            return ["sparse", outline((value.data, value.indices, value.indptr)), value.shape]
        if _is_record(kind := type(value)):
            return ["record", kind.__module__, kind.__name__, outline(fields_of(value))]
        if isinstance(value, Mapping):
            return ["dict", [[outline(key), outline(item)] for key, item in value.items()]]
        if isinstance(value, list | tuple):
            return ["list" if isinstance(value, list) else "tuple", [outline(item) for item in value]]
        raise TypeError(f"cannot store a {kind.__name__}")

    text = json.dumps(outline(record))
    return arrays | {_OUTLINE: np.frombuffer(text.encode(), np.uint8)}


def _record_class(module: str, name: str) -> type:
    """A stored file chooses the class, so it may name nothing but a record of ours."""
    kind = getattr(import_module(module), name, None) if module.startswith(_PACKAGE) and "__" not in module else None
    if not (isinstance(kind, type) and _is_record(kind) and kind.__module__ == module):
        raise ValueError(f"{module}.{name} is not a record")
    return kind


def from_arrays(arrays: Mapping[str, Array]) -> Any:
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
