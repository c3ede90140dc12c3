"""How the kernels are compiled and cached."""

import hashlib
import inspect
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core import entrypoints
from numba.core.compiler_lock import global_compiler_lock


@cache
def _digest(*sources: Path) -> str:
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:10]


def _sources_in(folder: Path) -> list[Path]:
    return sorted(folder.glob("*.py"))


def _compile(function: Callable[..., Any], siblings: list[Path], **more: Any) -> Any:
    """The function as numba compiles it, anew after any edit to this folder or to one of the ``siblings``."""
    # numba checks only a function's own file for changes, though it takes in code from others.
    function.__qualname__ += f"_{_digest(*_sources_in(Path(__file__).parent), *siblings)}"
    # Reference counting (_nrt) is off: threads would otherwise fight over the counts of the arrays they share.
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy", "_nrt": False, **more}
    try:
        compiled = numba.njit(cache=True, **options)(function)
    except RuntimeError:  # No folder to cache in, as on a read-only batch node.
        compiled = numba.njit(**options)(function)
    # numba loads its extensions at the first call, outside its lock. A thread that compiled meanwhile could crash.
    compiled._compilation_chain_init_hook = global_compiler_lock(entrypoints.init_all)
    return compiled


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function that allocates nothing, to be inlined into others of its folder."""
    folder = Path(inspect.getfile(function)).parent
    return _compile(function, _sources_in(folder), forceinline=True)


def routine(function: Callable[..., Any]) -> Any:
    """Compile a function that allocates nothing, and that compiled code calls from its own file only.

    It is not inlined, and so compiles much faster than a ``kernel``.
    """
    return _compile(function, [])
