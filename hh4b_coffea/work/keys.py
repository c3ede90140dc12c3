"""The key of a stored stage: a digest of all the values and the code that its result comes from.

A function stands for the source of its module, and of all our modules that this imports. So does the class of any
record, settings or plug-in among the values, since the stage may call its methods.
"""

import inspect
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import xxhash
from pydantic import BaseModel
from scipy import sparse

from hh4b_coffea.work.code_digests import module_digest
from hh4b_coffea.work.records import fields_of, is_record
from hh4b_coffea.work.user_code import UserCode


def _code_of(definition: Any) -> tuple[str, str]:
    """What stands for a function or a class: its name, and all our code that its module can run."""
    return definition.__qualname__, module_digest(definition.__module__)


def _functions_of(call: partial[Any]) -> Any:
    """What stands for a partial: its function, and any functions among its arguments.

    Other arguments may be such as a pool, which changes no result. A stage must name those that do among its inputs.
    """
    arguments = [*call.args, *call.keywords.values()]
    functions = [argument for argument in arguments if inspect.isroutine(argument) or isinstance(argument, partial)]
    return [call.func, *functions] if functions else call.func


def _simpler(value: Any) -> Any:
    """What stands for a value in a digest. Step by step, that leads to arrays, sequences, numbers and texts."""
    kind = type(value)
    if isinstance(value, bytes):
        return np.frombuffer(value, np.uint8)
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, UserCode):
        return _code_of(kind), value.fingerprint
    if isinstance(value, sparse.csr_matrix):
        return value.data, value.indices, value.indptr
    if hasattr(value, "to_numpy"):  # A histogram.
        return value.to_numpy(), value.variances()
    if isinstance(value, BaseModel):
        return _code_of(kind), value.model_dump()
    if isinstance(value, Mapping):
        return sorted(value.items(), key=lambda item: item[0])
    if isinstance(value, partial):
        return _functions_of(value)
    if inspect.isroutine(value):
        return _code_of(value)
    if is_record(kind):
        return _code_of(kind), fields_of(value)
    raise TypeError(f"cannot digest a {kind.__name__}")


def _feed(state: xxhash.xxh3_128, value: Any) -> None:
    """Add a value to the digest. Sizes go in too, so that no two values run together alike."""
    if isinstance(value, np.ndarray):
        state.update(f"{value.dtype}{value.shape}".encode())
        state.update(np.ascontiguousarray(value).reshape(-1).view(np.uint8).data)
    elif isinstance(value, list | tuple) and not is_record(type(value)):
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
