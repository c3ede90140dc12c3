"""From a sample's paths, globs and fileset to a list of files."""

import glob
import json
import os
from pathlib import Path
from typing import Any, NamedTuple

from hh4b_coffea.config.loading import absolute, is_url
from hh4b_coffea.config.samples import Sample
from hh4b_coffea.config.text import read_text
from hh4b_coffea.config.years import titled
from hh4b_coffea.errors import UserError


class Listed(NamedTuple):
    """An absolute path or a URL, with its tree where a fileset names one."""

    path: str
    tree: str | None = None


def read_json(path: str) -> Any:
    try:
        return json.loads(read_text(Path(path)))
    except (json.JSONDecodeError, RecursionError) as error:
        raise UserError(f"{path} is not valid JSON: {error}") from None


def _expand(title: str, pattern: str, folder: Path) -> list[str]:
    path = absolute(pattern, folder)
    if is_url(path) or not glob.has_magic(pattern) or Path(path).exists():
        return [path]
    # root_dir keeps any brackets in the folder's own name from being read as a pattern.
    matches = glob.glob(os.path.expanduser(pattern), root_dir=folder, recursive=True)  # noqa: PTH111, PTH207
    if not matches:
        raise UserError(f'{title}: no file matches "{pattern}" (from {folder})')
    return sorted(absolute(match, folder) for match in matches)


def _from_fileset(name: str, title: str, path: str, datasets: list[str] | None) -> list[Listed]:
    fileset = read_json(path)
    if not isinstance(fileset, dict) or not fileset:
        raise UserError(f"{title}: {path} is not a coffea fileset, which maps dataset names to files")
    # A fileset that names a dataset after the sample holds the other samples too.
    chosen = datasets or ([name] if name in fileset else list(fileset))
    found = []
    for dataset in chosen:
        if dataset not in fileset:
            raise UserError(f'{title}: {path} has no dataset "{dataset}"; it has {", ".join(fileset)}')
        entry = fileset[dataset]
        files, tree = (entry.get("files"), entry.get("treename")) if isinstance(entry, dict) else (entry, None)
        if not isinstance(files, list | dict) or not all(isinstance(file, str) for file in files):
            raise UserError(f'{title}: dataset "{dataset}" of {path} has no list of files')
        for file in files:
            own = files[file] if isinstance(files, dict) else None
            own = own.get("object_path") if isinstance(own, dict) else own
            found += [Listed(match, own or tree) for match in _expand(title, file, Path(path).parent)]
    return found


def identity(path: str) -> object:
    """What two paths to one file have in common, through links too."""
    try:
        status = Path(path.removeprefix("file://")).stat()
    except (OSError, ValueError):
        return path
    return (status.st_dev, status.st_ino) if status.st_ino else path


def list_files(name: str, year: str, sample: Sample, folder: Path) -> list[Listed]:
    title, found = titled(name, year), []
    for pattern in [*sample.files, *filter(None, [sample.fileset])]:
        if pattern == sample.fileset or pattern.lower().endswith(".json"):
            found += _from_fileset(name, title, absolute(pattern, folder), sample.datasets)
        else:
            found += [Listed(path) for path in _expand(title, pattern, folder)]
    if not found:
        raise UserError(f"{title}: the sample lists no file")
    seen: dict[object, str] = {}
    for path, _ in found:
        key = identity(path)
        if key in seen:
            also = "" if seen[key] == path else f" (also as {seen[key]})"
            raise UserError(f"{title}: {path} is listed twice{also}, so its events would count twice")
        seen[key] = path
    return found
