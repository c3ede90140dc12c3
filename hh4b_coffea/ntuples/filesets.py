"""coffea's filesets: JSON or YAML files that map the names of datasets to their files.

A dataset's entry is its files, or a mapping with those under ``files``, and perhaps a ``treename`` and ``metadata``.
The files are a list of paths, or a mapping from each path to its tree or to the keys of coffea's preprocessing.
"""

import math
import re
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

from hh4b_coffea.config.text import read_json, read_yaml
from hh4b_coffea.errors import UserError
from hh4b_coffea.ntuples.paths import Listed, Origin, Steps

_YAML = re.compile(r"\.ya?ml(\.gz)?$", re.IGNORECASE)
_TRUTH_VALUES = {"true": True, "1": True, "false": False, "0": False}


class FileEntry(NamedTuple):
    """What a fileset says of the files that match a ``pattern``. None of it is checked yet.

    ``keys`` are coffea's: ``object_path``, ``steps`` and ``num_entries``. ``treename`` is that of the whole dataset.
    """

    pattern: str
    keys: dict[str, Any]
    treename: Any

    def applied_to(self, file: Listed) -> Listed:
        """One of those files, with its tree and with the ranges of entries to read."""
        tree = self.keys.get("object_path") or file.tree or self.treename
        if not isinstance(tree, str | None):
            raise UserError(f"the fileset gives {file.path} a tree that is not a name")
        if self.keys.get("steps") is None:
            return file._replace(tree=tree)
        stated_entries = self.keys.get("num_entries")
        try:
            steps = _as_steps(self.keys["steps"])
            entries = None if stated_entries is None else int(stated_entries)
        except (TypeError, ValueError, KeyError, OverflowError):
            raise UserError(f"the steps of {file.path} must be pairs [start, stop] of entries") from None
        return file._replace(tree=tree, steps=joined_steps(steps, file.path), entries=entries)


def _as_steps(given: Any) -> Steps:
    """One pair [start, stop], or a list of them."""
    is_one_pair = given and not isinstance(given[0], list)
    pairs = [given] if is_one_pair else given
    steps = tuple((int(start), int(stop)) for start, stop in pairs)
    if not all(0 <= start <= stop for start, stop in steps):
        raise ValueError
    return steps


def joined_steps(steps: Steps, path: str) -> Steps:
    """A file's steps in rising order, with those that touch made one. Those that overlap are refused."""
    rising = sorted((start, stop) for start, stop in steps if start < stop)
    for (_, stop), (next_start, _) in pairwise(rising):
        if stop > next_start:
            raise UserError(f"{path} has steps that overlap, so some of its events would count twice")
    starts = {start for start, _ in rising}
    stops = {stop for _, stop in rising}
    # Where two steps touch, one entry is both a stop and a start.
    return tuple(zip(sorted(starts - stops), sorted(stops - starts), strict=True))


def _cross_section(metadata: dict[str, Any]) -> float | None:
    try:
        xsec = float(metadata["xsec"])
    except (KeyError, TypeError, ValueError, OverflowError):
        return None
    return xsec if 0 < xsec < math.inf else None


class Fileset:
    """The fileset at a ``path``. A plain list of files is one dataset, whose name is empty."""

    def __init__(self, path: str) -> None:
        content = read_yaml(Path(path)) if _YAML.search(path) else read_json(path)
        if not isinstance(content, dict | list) or not content:
            raise UserError(f"{path} is not a coffea fileset, which maps dataset names to files")
        self.path = path
        self._entries: dict[str, Any] = {"": content} if isinstance(content, list) else content

    @property
    def datasets(self) -> list[str]:
        return list(self._entries)

    def _keys_of(self, dataset: str) -> dict[str, Any]:
        if dataset not in self._entries:
            raise UserError(f'{self.path} has no dataset "{dataset}"; it has {", ".join(self.datasets)}')
        entry = self._entries[dataset]
        return entry if isinstance(entry, dict) else {"files": entry}

    def origin(self, dataset: str) -> Origin:
        """The origin of a dataset's files, with what its metadata say. A value that makes no sense says nothing."""
        metadata = self._keys_of(dataset).get("metadata")
        if not isinstance(metadata, dict):
            return Origin(dataset=dataset)
        simulated = _TRUTH_VALUES.get(str(metadata.get("isMC")).lower())
        return Origin(dataset=dataset, xsec=_cross_section(metadata), simulated=simulated)

    def file_entries(self, dataset: str) -> list[FileEntry]:
        """An entry for each path or pattern of a dataset."""
        keys = self._keys_of(dataset)
        files = keys.get("files")
        if not isinstance(files, list | dict) or not all(isinstance(file, str) for file in files):
            raise UserError(f'dataset "{dataset}" of {self.path} has no list of files')
        entries = []
        for pattern in files:
            stated = files[pattern] if isinstance(files, dict) else None
            file_keys = stated if isinstance(stated, dict) else {"object_path": stated}
            entries.append(FileEntry(pattern, file_keys, keys.get("treename")))
        return entries
