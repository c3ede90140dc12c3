"""Keeping the output folder ``coverage`` from being taken for the Python package of that name.

Python imports any folder in the working directory as an empty package, unless a real one is installed. numba tries
``import coverage``, and fails on what it then gets. No library looks for a name of our other default folders.
"""

import sys
from importlib.util import find_spec


def refuse_folder_as_coverage() -> None:
    """Where the real package is absent, makes ``import coverage`` fail whatever folders there are, now or later."""
    if "coverage" in sys.modules:
        return
    found = find_spec("coverage")
    if found is None or found.origin is None:  # A bare folder has no origin.
        sys.modules["coverage"] = None  # type: ignore[assignment]
