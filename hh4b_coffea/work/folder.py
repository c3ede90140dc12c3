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

# Each marks a complete folder, of its own command.
SUMMARY, COVERAGE = "summary.json", "coverage.json"
_COMMANDS = {SUMMARY: "run", COVERAGE: "coverage"}
_PRIVATE = ".hh4b"


@contextmanager
def whole_file(path: Path) -> Iterator[Path]:
    """Yields a name to write to; the file takes its real name only once it is complete and on disk."""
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
    path: Path
    marker: str = SUMMARY

    @property
    def stages(self) -> Path:
        return self.path / _PRIVATE / "stages"

    @contextmanager
    def publishing(self) -> Iterator[Path]:
        """Yields an empty folder. What is written there then replaces the last run's files, and no others."""
        draft = self.path / _PRIVATE / "draft"
        shutil.rmtree(draft, ignore_errors=True)
        draft.mkdir()
        try:
            yield draft
            self._publish(draft)
        finally:
            shutil.rmtree(draft, ignore_errors=True)

    def _publish(self, draft: Path) -> None:
        new = sorted(path.relative_to(draft).as_posix() for path in draft.rglob("*") if path.is_file())
        manifest = self.path / _PRIVATE / "files.json"
        old = json.loads(manifest.read_text()) if manifest.exists() else []
        # Every step that needs disk space comes first, while the last run's results are still whole.
        for name in new:
            _flush(draft / name)
            (self.path / name).parent.mkdir(parents=True, exist_ok=True)
        with whole_file(manifest) as file:
            file.write_text(json.dumps(sorted({*old, *new})))
        # The marker is the first file to go and the last to come.
        (self.path / self.marker).unlink(missing_ok=True)
        for name in sorted(new, key=lambda name: name == self.marker):
            if name == self.marker:
                self._remove(set(old) - set(new))
            (draft / name).replace(self.path / name)
        with suppress(OSError), whole_file(manifest) as file:
            file.write_text(json.dumps(new))

    def _remove(self, names: set[str]) -> None:
        for name in names:
            if not Path(name).is_absolute() and ".." not in Path(name).parts:
                (self.path / name).unlink(missing_ok=True)
                for parent in Path(name).parents[:-1]:
                    with suppress(OSError):
                        (self.path / parent).rmdir()


def require_ours(path: Path, marker: str = SUMMARY) -> None:
    if path.exists() and not (path.is_dir() and ((path / _PRIVATE).is_dir() or not any(path.iterdir()))):
        raise UserError(f"{path} exists and is not an hh4b output folder; choose a new or empty folder with --out")
    for other, command in _COMMANDS.items():
        if (path / other).exists() and not (path / marker).exists():
            raise UserError(f"{path} holds the results of hh4b {command}; choose another folder with --out")


@contextmanager
def claim(path: Path, marker: str = SUMMARY) -> Iterator[OutputFolder]:
    """The lock is the operating system's, so it ends with the process, however that dies."""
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
        yield OutputFolder(path, marker)
    finally:
        lock.release()
