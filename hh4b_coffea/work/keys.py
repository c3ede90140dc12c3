"""The key of a stored stage: a digest of all the values and the code that its result comes from."""

import dataclasses
import inspect
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import xxhash
from pydantic import BaseModel
from scipy import sparse

from hh4b_coffea.work.code_digests import module_digest
from hh4b_coffea.work.records import fields_of
from hh4b_coffea.work.user_code import UserCode


def _simpler(value: Any) -> Any:
    """What stands for a value in a digest. A function or a record stands for its module's code too."""
    if isinstance(value, bytes):
        return np.frombuffer(value, np.uint8)
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, UserCode):
        return value.fingerprint
    if isinstance(value, sparse.csr_matrix):
        return value.data, value.indices, value.indptr
    if hasattr(value, "to_numpy"):  # A histogram.
        return value.to_numpy()
    if isinstance(value, BaseModel):
        return value.model_dump()
    if isinstance(value, Mapping):
        return sorted(value.items(), key=lambda item: item[0])
    if isinstance(value, partial):
        return value.func  # Its arguments may be such as a pool, which changes no result. Name the others as inputs.
    if inspect.isroutine(value):
        return value.__qualname__, module_digest(value.__module__)
    if dataclasses.is_dataclass(value):
        return fields_of(value), module_digest(type(value).__module__)
    raise TypeError(f"cannot digest a {type(value).__name__}")


def _feed(state: xxhash.xxh3_128, value: Any) -> None:
    if isinstance(value, np.ndarray):
        state.update(f"{value.dtype}{value.shape}".encode())
        state.update(np.ascontiguousarray(value).reshape(-1).view(np.uint8).data)
    elif isinstance(value, list | tuple):
        state.update(f"[{len(value)}".encode())
        for item in value:
            _feed(state, item)
    elif value is None or (isinstance(value, str | int | float) and not isinstance(value, np.generic)):
        state.update(f"{value!r},".encode())
    else:
        _feed(state, _simpler(value))


def digest(*values: Any) -> str:
    """A short text that differs whenever the values do. They may be arrays, records, settings and functions."""
    state = xxhash.xxh3_128()
    _feed(state, values)
    return state.hexdigest()[:24]
