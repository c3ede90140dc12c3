"""How the kernels are compiled and cached."""

import hashlib
import inspect
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba


@cache
def _digest(*sources: Path) -> str:
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:10]


def _compile(function: Callable[..., Any], siblings: list[Path], **more: Any) -> Any:
    """Reference counting is off: threads would otherwise fight over the counts of the arrays they share."""
    # numba checks only a function's own file for changes, though it takes in code from others.
    function.__qualname__ += f"_{_digest(*sorted(Path(__file__).parent.glob('*.py')), *siblings)}"
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy", "_nrt": False, **more}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # No folder to cache in, as on a read-only batch node.
        return numba.njit(**options)(function)


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function that allocates nothing, to be inlined into others of its folder."""
    return _compile(function, sorted(Path(inspect.getfile(function)).parent.glob("*.py")), forceinline=True)


def routine(function: Callable[..., Any]) -> Any:
    """The same for one that is called from its own file only. It is not inlined, which compiles much faster."""
    return _compile(function, [])
