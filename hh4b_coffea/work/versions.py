"""The versions that an output records: that of its format, and those of the software that made it."""

import platform
from functools import cache
from importlib import metadata
from pathlib import Path

from hh4b_coffea import __version__
from hh4b_coffea.errors import UserError

FORMAT_VERSION = 3
_LIBRARIES = ("awkward", "coffea", "hist", "numba", "numpy", "pyhf", "scipy", "torch", "uproot", "vector")


def require_format(version: object, path: Path) -> None:
    """Refuse a stored file whose format this release cannot read."""
    if version not in range(1, FORMAT_VERSION + 1):
        raise UserError(
            f"{path} has format version {version}, and this hh4b_coffea reads up to {FORMAT_VERSION}; upgrade it"
        )


@cache
def versions() -> dict[str, str]:
    """By name, those of this package, of Python, and of the libraries that a result depends on."""
    libraries = {name: metadata.version(name) for name in _LIBRARIES}
    return {"hh4b_coffea": __version__, "python": platform.python_version(), **libraries}
