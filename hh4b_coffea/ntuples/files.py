"""From a sample's paths, lists and filesets to its files."""

import math
import re
from collections.abc import Iterator
from functools import cached_property
from itertools import pairwise
from pathlib import Path
from typing import Any

from hh4b_coffea.config.paths import is_url
from hh4b_coffea.config.roles import BUILT_IN, Role
from hh4b_coffea.config.samples import Dataset
from hh4b_coffea.config.text import read_json, read_text, read_yaml
from hh4b_coffea.config.years import Period, titled
from hh4b_coffea.errors import UserError
from hh4b_coffea.ntuples.paths import Listed, Origin, Steps, expand, identity

_FILESET = re.compile(r"\.(json|ya?ml)(\.gz)?$", re.IGNORECASE)
_LIST = re.compile(r"\.(txt|list|lst|filelist)(\.gz)?$", re.IGNORECASE)


def _read_fileset(path: str) -> dict[str, Any]:
    fileset = read_yaml(Path(path)) if re.search(r"\.ya?ml(\.gz)?$", path, re.IGNORECASE) else read_json(path)
    if not isinstance(fileset, dict | list) or not fileset:
        raise UserError(f"{path} is not a coffea fileset, which maps dataset names to files")
    return {"": fileset} if isinstance(fileset, list) else fileset


def _joined(steps: Steps, path: str) -> Steps:
    """Rising, with those that touch made one."""
    steps = tuple(sorted(step for step in steps if step[0] < step[1]))
    if any(before[1] > after[0] for before, after in pairwise(steps)):
        raise UserError(f"{path} has steps that overlap, so some of its events would count twice")
    starts, stops = ({step[side] for step in steps} for side in (0, 1))
    return tuple(zip(sorted(starts - stops), sorted(stops - starts), strict=True))


def _described(file: Listed, keys: Any, tree: str | None) -> Listed:
    """With what a fileset says of it: nothing, a tree, or coffea's keys."""
    keys = keys if isinstance(keys, dict) else {"object_path": keys}
    steps, entries, tree = keys.get("steps"), keys.get("num_entries"), keys.get("object_path") or file.tree or tree
    if not isinstance(tree, str | None):
        raise UserError(f"the fileset gives {file.path} a tree that is not a name")
    if steps is None:
        return file._replace(tree=tree)
    try:
        pairs = [steps] if steps and not isinstance(steps[0], list) else steps
        ranges = tuple((int(start), int(stop)) for start, stop in pairs)
        if not all(0 <= start <= stop for start, stop in ranges):
            raise ValueError
        entries = None if entries is None else int(entries)
    except (TypeError, ValueError, KeyError, OverflowError):
        raise UserError(f"the steps of {file.path} must be pairs [start, stop] of entries") from None
    return file._replace(tree=tree, steps=_joined(ranges, file.path), entries=entries)


def _origin(dataset: str, entry: Any) -> Origin:
    """With what the dataset's metadata say. A value that makes no sense says nothing."""
    metadata = entry.get("metadata") if isinstance(entry, dict) else None
    if not isinstance(metadata, dict):
        return Origin(dataset=dataset)
    try:
        xsec = float(metadata["xsec"])
    except (KeyError, TypeError, ValueError, OverflowError):
        xsec = 0.0
    simulated = {"true": True, "1": True, "false": False, "0": False}.get(str(metadata.get("isMC")).lower())
    return Origin("", dataset, xsec if 0 < xsec < math.inf else None, simulated)


def _once_each(found: list[Listed]) -> list[Listed]:
    seen: dict[object, Listed] = {}
    for file in found:
        first = seen.get(key := identity(file.path))
        if first and file.tree and first.tree and file.tree != first.tree:
            raise UserError(f"{file.path} is listed with two trees, but has one friend tree in a sample")
        if first and (first.steps is None or file.steps is None):
            also = "" if first.path == file.path else f" (also as {first.path})"
            raise UserError(f"{file.path} is listed twice{also}, so its events would count twice")
        seen[key] = (
            first._replace(steps=_joined((*(first.steps or ()), *(file.steps or ())), file.path)) if first else file
        )
    return list(seen.values())


class FileLister:
    """Lists the files of any sample of a config. It knows them all, since they may share a fileset."""

    def __init__(self, periods: list[Period], folder: Path) -> None:
        self._periods, self._folder = periods, folder

    def _named(self, sample: Dataset) -> Iterator[tuple[Listed, bool]]:
        """Each file that the config names, and whether it is a fileset."""
        for name in [*sample.files, *filter(None, [sample.fileset])]:
            for file in expand(name, self._folder):
                yield file, name == sample.fileset or bool(_FILESET.search(file.path))

    @cached_property
    def _claims(self) -> set[tuple[object, str]]:
        """Each fileset with the datasets that some sample would take from it by name."""
        claims = set()
        for (name, part), sample in (item for period in self._periods for item in period.datasets.items()):
            try:
                filesets = [identity(file.path) for file, is_fileset in self._named(sample) if is_fileset]
            except UserError:  # That sample's own turn will report it.
                continue
            claims |= {(fileset, dataset) for fileset in filesets for dataset in sample.datasets or [part or name]}
        return claims

    def _unclaimed(self, role: Role, path: str, fileset: dict[str, Any]) -> list[str]:
        """Where the fileset has both data and simulation, by its ``isMC``, a sample takes only its own kind."""
        simulation = [other for other, own in BUILT_IN.items() if own.simulated]
        rest = [one for one in fileset if (identity(path), one) not in self._claims and one not in simulation]
        if not rest:
            raise UserError(f"every dataset of {path} belongs to another sample. Name this one's in its datasets")
        return [one for one in rest if _origin(one, fileset[one]).simulated in (None, role.simulated)] or rest

    def _from_fileset(self, name: str, role: Role, sample: Dataset, path: str) -> Iterator[Listed]:
        fileset = _read_fileset(path)
        named = sample.datasets or ([name] if name in fileset else [])
        for dataset in named or self._unclaimed(role, path, fileset):
            if dataset not in fileset:
                raise UserError(f'{path} has no dataset "{dataset}"; it has {", ".join(fileset)}')
            entry = fileset[dataset]
            files, tree = (entry.get("files"), entry.get("treename")) if isinstance(entry, dict) else (entry, None)
            if not isinstance(files, list | dict) or not all(isinstance(file, str) for file in files):
                raise UserError(f'dataset "{dataset}" of {path} has no list of files')
            for pattern in files:
                keys = files[pattern] if isinstance(files, dict) else None
                for file in expand(pattern, Path(path).parent, self._folder):
                    brought_by = file.origin.pattern if named or len(fileset) == 1 else path
                    origin = _origin(dataset, entry)._replace(pattern=brought_by)
                    yield _described(file._replace(origin=origin), keys, tree)

    def _from_list(self, listed: Listed) -> Iterator[Listed]:
        for line in read_text(Path(listed.path)).splitlines():
            if pattern := re.sub(r"(^|\s)#.*", "", line).strip():
                for file in expand(pattern, Path(listed.path).parent, self._folder):
                    yield file._replace(tree=file.tree or listed.tree)

    def files(self, name: str, part: str, period: Period) -> list[Listed]:
        sample, found = period.samples[name].by_part[part], list[Listed]()
        try:
            for file, is_fileset in self._named(sample):
                if is_url(file.path) and (is_fileset or _LIST.search(file.path)):
                    raise UserError(f"{file.path} lists files, and such a list must be on this machine")
                if is_fileset:
                    found += self._from_fileset(part or name, period.roles[name], sample, file.path)
                else:
                    found += self._from_list(file) if _LIST.search(file.path) else [file]
            if not found:
                raise UserError("the sample lists no file")
            return _once_each(found)
        except UserError as error:
            raise UserError(f"{titled(name, period.name, part)}: {error}") from None
