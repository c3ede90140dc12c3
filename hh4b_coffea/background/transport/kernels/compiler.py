"""How the kernels are compiled and cached."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba

_SOURCES = sorted(Path(__file__).parent.glob("*.py"))
_DIGEST = hashlib.sha256(b"".join(path.read_bytes() for path in _SOURCES)).hexdigest()[:10]


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function that allocates nothing, and cache the machine code.

    Reference counting is off: threads would otherwise fight over the counts of the arrays they share.
    """
    # numba checks only a function's own file for changes, though it inlines code from others.
    function.__qualname__ += f"_{_DIGEST}"
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy", "_nrt": False, "forceinline": True}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # No folder to cache in, as on a read-only batch node.
        return numba.njit(**options)(function)
