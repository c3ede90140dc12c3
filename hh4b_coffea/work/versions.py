"""What made an output."""

import platform
from importlib import metadata
from pathlib import Path

from hh4b_coffea import __version__
from hh4b_coffea.errors import UserError

FORMAT_VERSION = 3
_LIBRARIES = ("awkward", "coffea", "hist", "numba", "numpy", "pyhf", "scipy", "torch", "uproot", "vector")


def require_format(version: object, path: Path) -> None:
    if version not in range(1, FORMAT_VERSION + 1):
        raise UserError(
            f"{path} has format version {version}, and this hh4b_coffea reads up to {FORMAT_VERSION}; upgrade it"
        )


def versions() -> dict[str, str]:
    return {"hh4b_coffea": __version__, "python": platform.python_version()} | {
        name: metadata.version(name) for name in _LIBRARIES
    }
