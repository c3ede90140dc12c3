"""Opening every input before any long work, to learn its layout or what is wrong with it."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import uproot

from hh4b_coffea.config.loading import is_url
from hh4b_coffea.config.schema import Config
from hh4b_coffea.errors import UserError
from hh4b_coffea.ntuples.files import list_files, read_json
from hh4b_coffea.ntuples.layouts import KNOWN_TREES, Layout, find_layout
from hh4b_coffea.ntuples.reader import Chunk
from hh4b_coffea.work.tasks import SERIAL, Pool

GoldenJson = dict[str, list[list[int]]]
_TRIAL_ENTRIES = 500
_FILES_WORTH_A_POOL = 16


@dataclass(frozen=True)
class InputFile:
    """``stamp`` changes whenever the file does. An empty file needs no layout."""

    sample: str
    path: str
    tree: str
    entries: int
    layout: Layout | None
    stamp: tuple[Any, ...]


@dataclass(frozen=True)
class BadFile:
    sample: str
    path: str
    reason: str

    def __str__(self) -> str:
        return f"{self.sample}: {self.path} {self.reason}"


@dataclass(frozen=True)
class Inputs:
    files: list[InputFile]
    skipped: list[BadFile]
    golden_json: GoldenJson | None

    def describe(self) -> Iterator[str]:
        for sample in dict.fromkeys(file.sample for file in self.files):
            files = [file for file in self.files if file.sample == sample]
            formats = ", ".join(sorted({file.layout.format for file in files if file.layout})) or "none"
            yield f"{sample}: {sum(file.entries for file in files):,} events in {len(files)} file(s), format {formats}"
        yield from (f"skipping {bad}" for bad in self.skipped)


class UnreadableError(UserError):
    """The file is missing or damaged. Only this kind of mistake can be skipped."""


@contextmanager
def reading() -> Iterator[None]:
    """Damaged bytes fail in any of a dozen ways inside uproot and its decompressors."""
    try:
        yield
    except (UserError, MemoryError):
        raise
    except FileNotFoundError:
        raise UnreadableError("does not exist") from None
    except Exception as error:
        detail = " ".join(str(error).split())[:160]
        raise UnreadableError(f"cannot be read as a ROOT file ({type(error).__name__}: {detail})") from error


def _find_tree(file: Any, asked: str | None, format_: str) -> str:
    trees = [
        name for name, kind in file.classnames(cycle=False).items() if kind in ("TTree", "TNtuple") or "RNTuple" in kind
    ]
    wanted = (asked or "").strip("/") or KNOWN_TREES.get(format_)
    candidates = [wanted] if wanted else [*KNOWN_TREES.values(), *(trees if len(trees) == 1 else [])]
    for name in candidates:
        if name in trees:
            return name
    what = f'"{wanted}"' if wanted else 'named "Events" or "Tree"'
    problem = UserError if trees else UnreadableError
    raise problem(f"has no tree {what}; its trees: {', '.join(trees) or 'none'}. Set input.tree")


def _open(config: Config, sample: str, path: str, tree_name: str | None) -> InputFile:
    spec = config.input_for(sample)
    if Path(path).is_dir():
        raise UserError("is a folder; name its files with a glob such as folder/*.root")
    with reading(), uproot.open({path: None}) as file:
        size = file.file.source.num_bytes
        if file.file.fEND > size:
            raise UnreadableError(f"is truncated: it has {size:,} of its {file.file.fEND:,} bytes")
        tree_name = _find_tree(file, tree_name or spec.tree, spec.format)
        tree = file[tree_name]
        entries, layout = int(tree.num_entries), None
        if entries:
            layout = find_layout(config, sample, set(tree.keys(full_paths=False)))
            trial = min(entries, _TRIAL_ENTRIES)
            head = {name: tree[name].array(entry_stop=trial) for name in layout.branches}
            Chunk(head, layout, 0).jets(np.zeros(trial, bool))
        changed = None if is_url(path) else Path(path).stat().st_mtime_ns
        return InputFile(sample, path, tree_name, entries, layout, (bytes(file.file.fUUID).hex(), size, changed))


def _inspect(config: Config, item: tuple[str, str, str | None]) -> InputFile | BadFile:
    try:
        return _open(config, *item)
    except UserError as error:
        bad = BadFile(item[0], item[1], str(error))
        if config.skip_bad_files and isinstance(error, UnreadableError):
            return bad
        raise UserError(str(bad)) from None


def read_golden_json(config: Config) -> GoldenJson | None:
    path = config.filters.golden_json
    if not path:
        return None
    runs = read_json(path)
    try:
        edges = [
            np.array(blocks, np.uint32).reshape(len(blocks), 2).ravel() for run, blocks in runs.items() if int(run) >= 0
        ]
        if any((np.diff(run.astype(int)) < 0).any() for run in edges):
            raise ValueError
    except (AttributeError, TypeError, ValueError, OverflowError):
        raise UserError(
            f"filters.golden_json: {path} must map runs to rising [first, last] luminosity blocks"
        ) from None
    return runs


def require_files_left(config: Config, files: list[InputFile], skipped: list[BadFile]) -> None:
    for name in config.samples.given():
        if not any(file.sample == name for file in files):
            first = next(bad for bad in skipped if bad.sample == name)
            raise UserError(f"{name}: no file can be read; {first.path} {first.reason}")


def open_inputs(config: Config, folder: Path, pool: Pool = SERIAL) -> Inputs:
    golden_json = read_golden_json(config)
    listed = [
        (name, *file) for name, sample in config.samples.given().items() for file in list_files(name, sample, folder)
    ]
    opened = list((pool if len(listed) > _FILES_WORTH_A_POOL else SERIAL).map(_inspect, config, listed))
    files, skipped = [f for f in opened if isinstance(f, InputFile)], [f for f in opened if isinstance(f, BadFile)]
    require_files_left(config, files, skipped)
    return Inputs(files, skipped, golden_json)
