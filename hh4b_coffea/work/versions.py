"""What made an output."""

import hashlib
import platform
from functools import cache
from importlib import metadata
from pathlib import Path

from hh4b_coffea import __version__
from hh4b_coffea.errors import UserError

FORMAT_VERSION = 3
_LIBRARIES = ("awkward", "coffea", "hist", "numba", "numpy", "pyhf", "scipy", "torch", "uproot", "vector")
_COMPUTING = (
    "analysis",
    "background",
    "config",
    "coverage",
    "stats",
    "ntuples",
    "plots",
    "plugins",
    "selection",
    "work",
)


def require_format(version: object, path: Path) -> None:
    if version not in range(1, FORMAT_VERSION + 1):
        raise UserError(
            f"{path} has format version {version}, and this hh4b_coffea reads up to {FORMAT_VERSION}; upgrade it"
        )


def versions() -> dict[str, str]:
    return {"hh4b_coffea": __version__, "python": platform.python_version()} | {
        name: metadata.version(name) for name in _LIBRARIES
    }


@cache
def code_digest() -> str:
    """Changes with any code that computes a result, which a version number does not between releases."""
    package = Path(__file__).parents[1]
    sources = [path for name in _COMPUTING for path in sorted((package / name).rglob("*.py"))]
    sources.append(package / "pipeline.py")  # A pseudo-experiment runs it within a task.
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()
