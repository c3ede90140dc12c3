"""From a sample's paths, lists and filesets to its files."""

import re
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from hh4b_coffea.config.paths import is_url
from hh4b_coffea.config.roles import BUILT_IN, Role
from hh4b_coffea.config.samples import Dataset
from hh4b_coffea.config.text import read_text
from hh4b_coffea.config.years import Period, titled
from hh4b_coffea.errors import UserError
from hh4b_coffea.ntuples.filesets import Fileset, joined_steps
from hh4b_coffea.ntuples.paths import Listed, expand, identity

_FILESET = re.compile(r"\.(json|ya?ml)(\.gz)?$", re.IGNORECASE)
_LIST = re.compile(r"\.(txt|list|lst|filelist)(\.gz)?$", re.IGNORECASE)
_COMMENT = re.compile(r"(^|\s)#.*")
# A dataset of such a name is meant for that sample, even in a config that has none.
_SIMULATED_SAMPLES = [name for name, role in BUILT_IN.items() if role.simulated]


class _NamedFile(NamedTuple):
    """A file that the config itself names. It may hold events, or be a list of files or a fileset."""

    file: Listed
    is_fileset: bool


class _Claim(NamedTuple):
    """A ``dataset`` that some sample takes by name, with the ``identity`` of its fileset."""

    fileset: object
    dataset: str


def _merged(first: Listed, again: Listed) -> Listed:
    """A file that is listed twice. That is allowed only for different steps of one tree."""
    if again.tree and first.tree and again.tree != first.tree:
        raise UserError(f"{again.path} is listed with two trees, but has one friend tree in a sample")
    if first.steps is None or again.steps is None:
        also = "" if first.path == again.path else f" (also as {first.path})"
        raise UserError(f"{again.path} is listed twice{also}, so its events would count twice")
    return first._replace(steps=joined_steps(first.steps + again.steps, again.path))


def _once_each(files: list[Listed]) -> list[Listed]:
    by_identity: dict[object, Listed] = {}
    for file in files:
        key = identity(file.path)
        by_identity[key] = _merged(by_identity[key], file) if key in by_identity else file
    return list(by_identity.values())


class FileLister:
    """Lists the files of any sample of a config. It knows all the samples, since they may share a fileset.

    ``folder`` is the config's, from which its paths start.
    """

    def __init__(self, periods: list[Period], folder: Path) -> None:
        self._periods = periods
        self._folder = folder

    def files(self, name: str, part: str, period: Period) -> list[Listed]:
        """The files of the sample of this ``name``, or of one ``part`` of it, in one year."""
        keys = period.samples[name].by_part[part]
        try:
            files = list(self._every_mention(keys, part or name, period.roles[name]))
            if not files:
                raise UserError("the sample lists no file")
            return _once_each(files)
        except UserError as error:
            raise UserError(f"{titled(name, period.name, part)}: {error}") from None

    def _named_files(self, keys: Dataset) -> Iterator[_NamedFile]:
        names = [*keys.files, keys.fileset] if keys.fileset else keys.files
        for name in names:
            for file in expand(name, self._folder):
                yield _NamedFile(file, is_fileset=name == keys.fileset or bool(_FILESET.search(file.path)))

    def _every_mention(self, keys: Dataset, name: str, role: Role) -> Iterator[Listed]:
        """The files with events that the ``keys`` lead to, each as often as it is listed."""
        for file, is_fileset in self._named_files(keys):
            is_list = bool(_LIST.search(file.path))
            if is_url(file.path) and (is_fileset or is_list):
                raise UserError(f"{file.path} lists files, and such a list must be on this machine")
            if is_fileset:
                yield from self._from_fileset(Fileset(file.path), keys, name, role)
            elif is_list:
                yield from self._from_list(file)
            else:
                yield file

    def _from_list(self, listing: Listed) -> Iterator[Listed]:
        """The files in a text file with one path a line."""
        path = Path(listing.path)
        for line in read_text(path).splitlines():
            pattern = _COMMENT.sub("", line).strip()
            if pattern:
                for file in expand(pattern, path.parent, self._folder):
                    yield file._replace(tree=file.tree or listing.tree)

    def _from_fileset(self, fileset: Fileset, keys: Dataset, name: str, role: Role) -> Iterator[Listed]:
        """The files of the datasets that the ``keys`` name, or else of the one of this ``name``, or else the rest."""
        named = keys.datasets or ([name] if name in fileset.datasets else [])
        is_swept_up = not named and len(fileset.datasets) > 1
        for dataset in named or self._unclaimed(fileset, role):
            origin = fileset.origin(dataset)
            for entry in fileset.file_entries(dataset):
                for file in expand(entry.pattern, Path(fileset.path).parent, self._folder):
                    brought_by = fileset.path if is_swept_up else file.origin.pattern
                    yield entry.applied_to(file)._replace(origin=origin._replace(pattern=brought_by))

    def _unclaimed(self, fileset: Fileset, role: Role) -> list[str]:
        """The datasets that no sample takes by name.

        Where those are both data and simulation, by their ``isMC``, a sample takes only its own kind.
        """
        this_fileset = identity(fileset.path)
        claimed = {claim.dataset for claim in self._claims if claim.fileset == this_fileset}
        rest = [dataset for dataset in fileset.datasets if dataset not in claimed and dataset not in _SIMULATED_SAMPLES]
        if not rest:
            raise UserError(
                f"every dataset of {fileset.path} belongs to another sample. Name this one's in its datasets"
            )
        of_its_kind = [dataset for dataset in rest if fileset.origin(dataset).simulated in (None, role.simulated)]
        return of_its_kind or rest

    @cached_property
    def _claims(self) -> set[_Claim]:
        claims: set[_Claim] = set()
        for period in self._periods:
            for (name, part), keys in period.datasets.items():
                claims.update(self._claims_of(keys, part or name))
        return claims

    def _claims_of(self, keys: Dataset, name: str) -> list[_Claim]:
        try:
            filesets = [identity(file.path) for file, is_fileset in self._named_files(keys) if is_fileset]
        except UserError:  # That sample's own turn will report it.
            return []
        return [_Claim(fileset, dataset) for fileset in filesets for dataset in keys.datasets or [name]]
