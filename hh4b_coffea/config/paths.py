"""What a path in a config stands for: a URL, or a place from the config's folder, with ``~`` and ``$NAME``."""

import glob
import os
import re
from pathlib import Path

from hh4b_coffea.errors import UserError

_VARIABLE = re.compile(r"\$\{(?P<braced>\w+)\}|\$(?P<bare>[A-Za-z_]\w*)")


def is_url(path: str) -> bool:
    return "://" in path


def with_variables(path: str, folder: Path) -> str:
    """The path with the environment in place of $NAME and ${NAME}, unless a file has that very name."""

    def value(match: re.Match[str]) -> str:
        name = match["braced"] or match["bare"]
        if name in os.environ:
            return os.environ[name]
        if match["bare"] and is_url(path):  # A URL may have a $ of its own.
            return match[0]
        raise UserError(f'"{path}" needs the environment variable {name}, which is not set')

    if "$" not in path or os.path.lexists(folder / path):
        return path
    return _VARIABLE.sub(value, path)


def absolute(path: str, folder: Path) -> str:
    """The path from the root, if it starts from the ``folder``. Links are not followed, and a URL stays as it is."""
    return path if is_url(path) else os.path.abspath(folder / os.path.expanduser(path))  # noqa: PTH100, PTH111


def glob_from(pattern: str, folder: Path) -> list[str]:
    """The paths that a pattern matches, in no order. They are relative to the ``folder`` if the pattern is."""
    # root_dir keeps any brackets in the folder's own name from being read as a pattern.
    return glob.glob(os.path.expanduser(pattern), root_dir=folder, recursive=True)  # noqa: PTH111, PTH207
