"""From one name in a config or a list to the files that it stands for."""

import glob
import os
import re
from pathlib import Path
from typing import NamedTuple

from hh4b_coffea.config.paths import absolute, glob_from, is_url, with_variables
from hh4b_coffea.errors import UserError
from hh4b_coffea.ntuples.access import patiently, require_protocols
from hh4b_coffea.ntuples.parquet import dataset_parts, is_side_file

Steps = tuple[tuple[int, int], ...]  # Ranges of entries, each from a start up to a stop.
_WITH_TREE = re.compile(r"(?P<file>.*\.root(?:\.\d+)?):(?P<tree>[^:]+)(?<!\.root)", re.IGNORECASE)


class Origin(NamedTuple):
    """How a file came into its sample. Files that one ``pattern`` or fileset brought in were not asked for by name.

    A fileset may say of its ``dataset`` whether it is ``simulated``, and give an ``xsec``, which is usually in pb.
    """

    pattern: str = ""
    dataset: str = ""
    xsec: float | None = None
    simulated: bool | None = None


class Listed(NamedTuple):
    """A file of a sample, before it is opened. Its ``path`` is absolute, or a URL.

    A fileset may give the ``steps`` to read, and how many ``entries`` it found in all.
    """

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
    """The URLs that one stands for. Only a star makes it a pattern, and not on the web, which lists no folders."""
    without_query = url.partition("?")[0]
    if "*" not in without_query or "::" in url or url.startswith("http"):
        return [url]
    import fsspec

    try:
        require_protocols(url)
        system, pattern = fsspec.url_to_fs(url)
        # The matches come without their protocol and their server.
        server = url[: url.rindex(pattern)] if pattern in url else url.partition("://")[0] + "://"
        matches = patiently(lambda: system.glob(pattern))
    except UserError as error:
        raise UserError(f"{url} {error}") from None
    return sorted(server + match for match in matches if not is_side_file(Path(match)))


def _files_in(path: str) -> list[str]:
    """The parts of a Parquet dataset, if the path is the folder of one. Otherwise the path itself."""
    parts = dataset_parts(Path(path)) if Path(path).is_dir() else []
    return parts or [path]


def _matches(pattern: str, folder: Path) -> list[str]:
    """The absolute paths that a name stands for: its own if that exists, or else those that it matches."""
    path = absolute(pattern, folder)
    if is_url(path):
        return _remote_matches(path)
    if os.path.lexists(path):
        return _files_in(path)
    matches = sorted(absolute(match, folder) for match in glob_from(pattern, folder))
    return [file for match in matches if not is_side_file(Path(match)) for file in _files_in(match)]


def _split_off_tree(name: str, folder: Path) -> tuple[str, str | None]:
    """The file and the tree of a name such as a.root:Events.

    A colon may also belong to a port, a protocol or a file's own name.
    """
    is_local = not is_url(name)
    if ":" not in name or (is_local and _matches(name, folder)):
        return name, None
    if match := _WITH_TREE.fullmatch(name):
        return match["file"], match["tree"]
    file, _, tree = name.rpartition(":")
    if file and is_local and any(Path(path).is_file() for path in _matches(file, folder)):
        return file, tree
    return name, None


def expand(name: str, *folders: Path) -> list[Listed]:
    """The files that a name stands for. A relative one starts from the first of the ``folders`` in which it exists.

    A pattern must match something. A missing file is left for its opening to report, since it may be skipped.
    """
    name = with_variables(name, folders[0])
    for folder in folders:
        pattern, tree = _split_off_tree(name, folder)
        if paths := _matches(pattern, folder):
            origin = Origin(pattern) if len(paths) > 1 else Origin()
            return [Listed(path, tree, origin=origin) for path in paths]
    if glob.has_magic(pattern):
        raise UserError(f'no file matches "{pattern}" (from {folders[0]})')
    return [Listed(absolute(pattern, folders[0]), tree)]
