"""From one name in a config or a list to the files that it stands for."""

import glob
import os
import re
from pathlib import Path
from typing import NamedTuple

from hh4b_coffea.config.paths import absolute, is_url, with_variables
from hh4b_coffea.errors import UserError
from hh4b_coffea.ntuples.access import patiently, require_plug_in

Steps = tuple[tuple[int, int], ...]
_WITH_TREE = re.compile(r"(.*\.root(?:\.\d+)?):([^:]+)(?<!\.root)", re.IGNORECASE)


class Origin(NamedTuple):
    """How a file came into its sample. Files that one ``pattern`` or fileset brought in were not asked for by name.

    A fileset may say of its ``dataset`` whether it is ``simulated``, and give an ``xsec``, which is usually in pb.
    """

    pattern: str = ""
    dataset: str = ""
    xsec: float | None = None
    simulated: bool | None = None


class Listed(NamedTuple):
    """An absolute path or a URL. A fileset may give the ranges of entries to read, and how many it found in all."""

    path: str
    tree: str | None = None
    steps: Steps | None = None
    entries: int | None = None
    origin: Origin = Origin()


def identity(path: str) -> object:
    """What two paths to one file have in common, through links too."""
    try:
        status = Path(path.removeprefix("file://")).stat()
    except (OSError, ValueError):
        return path
    return (status.st_dev, status.st_ino) if status.st_ino else path


def _remote_matches(url: str) -> list[str]:
    """Only a star makes a pattern of a URL, and not on the web, where no folder can be listed."""
    if "*" not in url.partition("?")[0] or "::" in url or url.startswith("http"):
        return [url]
    import fsspec

    try:
        require_plug_in(url)
        system, pattern = fsspec.url_to_fs(url)
        server = url[: url.rindex(pattern)] if pattern in url else url.partition("://")[0] + "://"
        return sorted(server + match for match in patiently(lambda: system.glob(pattern)))
    except UserError as error:
        raise UserError(f"{url} {error}") from None


def _matches(pattern: str, folder: Path) -> list[str]:
    path = absolute(pattern, folder)
    if is_url(path):
        return _remote_matches(path)
    if os.path.lexists(path):
        return [path]
    # root_dir keeps any brackets in the folder's own name from being read as a pattern.
    found = glob.glob(os.path.expanduser(pattern), root_dir=folder, recursive=True)  # noqa: PTH111, PTH207
    return sorted(absolute(match, folder) for match in found)


def _split(name: str, folder: Path) -> tuple[str, str | None]:
    """A colon may also belong to a port, a protocol or a file's own name."""
    if ":" not in name or (not is_url(name) and _matches(name, folder)):
        return name, None
    if match := _WITH_TREE.fullmatch(name):
        return match[1], match[2]
    file, _, tree = name.rpartition(":")
    is_file = file and not is_url(name) and any(Path(path).is_file() for path in _matches(file, folder))
    return (file, tree) if is_file else (name, None)


def expand(name: str, *folders: Path) -> list[Listed]:
    """A relative name starts from the first folder in which it exists. A missing file is left for its opening."""
    name = with_variables(name, folders[0])
    for folder in folders:
        pattern, tree = _split(name, folder)
        if found := _matches(pattern, folder):
            return [Listed(path, tree, origin=Origin(pattern if len(found) > 1 else "")) for path in found]
    if glob.has_magic(pattern):
        raise UserError(f'no file matches "{pattern}" (from {folders[0]})')
    return [Listed(absolute(pattern, folders[0]), tree)]
