"""Values as they travel to a worker: a small pickle, and beside it the large arrays, named by their content."""

import io
import pickle
import weakref
from collections.abc import Sequence
from typing import Any, NamedTuple

import cloudpickle
import numpy as np
import xxhash

from hh4b_coffea.arrays import Array

LARGE = 2**17  # In bytes. A smaller array costs less to send again than to keep track of.
_opened: dict[int, Any] = {}


class Parcel(NamedTuple):
    """``wrapping`` refers to the arrays by their places."""

    wrapping: Array
    arrays: dict[str, Array]


def _name(array: Array) -> str:
    by_columns = array.flags.f_contiguous and not array.flags.c_contiguous
    state = xxhash.xxh3_128(repr((array.dtype, array.shape, by_columns)).encode())
    state.update(np.ascontiguousarray(array.T if by_columns else array).reshape(-1).view(np.uint8).data)
    return state.hexdigest()


class _Packer(cloudpickle.Pickler):
    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self.arrays: dict[str, Array] = {}

    def persistent_id(self, value: Any) -> int | None:
        if type(value) is not np.ndarray or value.nbytes < LARGE or value.dtype.hasobject:
            return None
        name = _name(value)
        self.arrays.setdefault(name, value)
        return list(self.arrays).index(name)


class _Unpacker(pickle.Unpickler):
    def __init__(self, wrapping: Array, arrays: Sequence[Array]) -> None:
        super().__init__(io.BytesIO(wrapping.data))
        self.arrays = arrays

    def persistent_load(self, place: int) -> Array:
        return self.arrays[place]


def pack(value: Any) -> Parcel:
    """Finds the arrays wherever pickle does: in records, containers and sparse matrices alike."""
    file = io.BytesIO()
    packer = _Packer(file)
    packer.dump(value)
    return Parcel(np.frombuffer(file.getvalue(), np.uint8), packer.arrays)


def unpack(wrapping: Array, *arrays: Array) -> Any:
    return _Unpacker(wrapping, arrays).load()


def unpack_once(wrapping: Array, *arrays: Array) -> Any:
    """The same object for as long as ``wrapping`` lives, so that tasks share whatever it caches, as threads do."""
    if id(wrapping) not in _opened:
        _opened[id(wrapping)] = unpack(wrapping, *arrays)
        weakref.finalize(wrapping, _opened.pop, id(wrapping), None)
    return _opened[id(wrapping)]
