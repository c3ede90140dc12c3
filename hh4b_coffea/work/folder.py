"""An output folder that is ours alone, and whose results appear whole or not at all."""

import json
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from filelock import FileLock, Timeout

from hh4b_coffea.errors import UserError

# Each of these files is a *marker*: it says that the folder holds the complete results of its command.
SUMMARY = "summary.json"
COVERAGE = "coverage.json"
COMPARISON = "comparison.json"
_COMMANDS = {SUMMARY: "run", COVERAGE: "coverage", COMPARISON: "compare"}
_PRIVATE = ".hh4b"  # The stages, the lock, and the list of the files that we have written.
_OWNER = "command"  # The file there that names the command which has last claimed the folder.


@contextmanager
def whole_file(path: Path) -> Iterator[Path]:
    """A context that yields a name to write to. The file takes its real name only once it is complete and on disk."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{path.name}.partial")
    try:
        yield partial
        _flush(partial)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def _flush(path: Path) -> None:
    with path.open("rb+") as file:
        os.fsync(file.fileno())


@dataclass(frozen=True)
class OutputFolder:
    """The folder at this ``path``, as ``claim`` yields it to the command with this ``marker``."""

    path: Path
    marker: str = SUMMARY

    @property
    def stages(self) -> Path:
        """The folder for the stored stages."""
        return self.path / _PRIVATE / "stages"

    @contextmanager
    def publishing(self) -> Iterator[Path]:
        """A context that yields an empty folder, whose files then replace those of the last run, and no others."""
        draft = self.path / _PRIVATE / "draft"
        shutil.rmtree(draft, ignore_errors=True)
        draft.mkdir()
        try:
            yield draft
            self._publish(draft)
        finally:
            shutil.rmtree(draft, ignore_errors=True)

    def _publish(self, draft: Path) -> None:
        """Move the draft's files into place. The manifest lists every file of ours at any moment, in case of a kill."""
        new = sorted(path.relative_to(draft).as_posix() for path in draft.rglob("*") if path.is_file())
        old = self._read_manifest()
        # Every step that needs disk space comes first, while the last run's results are still whole.
        for name in new:
            _flush(draft / name)
            (self.path / name).parent.mkdir(parents=True, exist_ok=True)
        self._write_manifest(sorted({*old, *new}))
        # The marker is the first file to go and the last to come.
        (self.path / self.marker).unlink(missing_ok=True)
        for name in new:
            if name != self.marker:
                (draft / name).replace(self.path / name)
        if self.marker in new:
            for name in set(old) - set(new):
                self._remove(Path(name))
            (draft / self.marker).replace(self.path / self.marker)
        with suppress(OSError):  # A list with too many names does no harm.
            self._write_manifest(new)

    @property
    def _manifest(self) -> Path:
        return self.path / _PRIVATE / "files.json"

    def _read_manifest(self) -> list[str]:
        return json.loads(self._manifest.read_text()) if self._manifest.exists() else []

    def _write_manifest(self, names: list[str]) -> None:
        with whole_file(self._manifest) as file:
            file.write_text(json.dumps(names))

    def _remove(self, name: Path) -> None:
        """Delete one of the manifest's files, and the folders that this leaves empty."""
        if name.is_absolute() or ".." in name.parts:  # A manifest that someone has edited must reach nothing outside.
            return
        (self.path / name).unlink(missing_ok=True)
        for parent in name.parents[:-1]:
            with suppress(OSError):
                (self.path / parent).rmdir()


def _is_ours_or_empty(path: Path) -> bool:
    return (path / _PRIVATE).is_dir() or (path.is_dir() and not any(path.iterdir()))


def _owner_of_the_stages(path: Path) -> str | None:
    """The command that has stored stages in this folder, if any. Each deletes those that it has no use for."""
    stages = OutputFolder(path).stages
    owner = path / _PRIVATE / _OWNER
    if (stages / "analyses").is_dir():  # This tells even in a folder that names no owner.
        return _COMMANDS[COVERAGE]
    return owner.read_text() if owner.exists() and any(stages.rglob("*.npz")) else None


def require_ours(path: Path, marker: str = SUMMARY) -> None:
    """Refuse a folder that holds someone's own files, or the results of a command with another marker."""
    if path.exists() and not _is_ours_or_empty(path):
        raise UserError(f"{path} exists and is not an hh4b output folder; choose a new or empty folder with --out")
    if (path / marker).exists():
        return
    for other_marker, command in _COMMANDS.items():
        if (path / other_marker).exists():
            raise UserError(f"{path} holds the results of hh4b {command}; choose another folder with --out")
    owner = _owner_of_the_stages(path)
    if owner not in (None, _COMMANDS[marker]):
        raise UserError(f"{path} holds the unfinished work of hh4b {owner}; choose another folder with --out")


@contextmanager
def claim(path: Path, marker: str = SUMMARY) -> Iterator[OutputFolder]:
    """The output folder at this path, made if need be, and locked against other runs within the context.

    The lock is the operating system's, so it ends with the process, however that dies.
    """
    path = path.absolute()
    require_ours(path, marker)
    lock = FileLock(path / _PRIVATE / "lock", timeout=0)
    try:
        (path / _PRIVATE).mkdir(parents=True, exist_ok=True)
        lock.acquire()
    except Timeout:
        raise UserError(f"another run is writing to {path}; wait for it, or choose another folder with --out") from None
    except OSError as error:
        raise UserError(f"cannot write to {path}: {error.strerror}") from None
    try:
        with whole_file(path / _PRIVATE / _OWNER) as owner:
            owner.write_text(_COMMANDS[marker])
        yield OutputFolder(path, marker)
    finally:
        lock.release()
