"""Opening every input before any long work, to learn its layout or what is wrong with it."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import uproot

from hh4b_coffea.config.events import SampleSettings
from hh4b_coffea.config.loading import is_url
from hh4b_coffea.config.samples import key_of, role_of
from hh4b_coffea.config.years import Period, titled
from hh4b_coffea.errors import UserError
from hh4b_coffea.ntuples.files import identity, list_files
from hh4b_coffea.ntuples.generated import generated_weight
from hh4b_coffea.ntuples.golden import GoldenJson, read_golden_json
from hh4b_coffea.ntuples.layouts import KNOWN_TREES, Layout, find_layout, with_variations
from hh4b_coffea.ntuples.reader import Chunk
from hh4b_coffea.work.tasks import SERIAL, Pool

_TRIAL_ENTRIES = 500
_FILES_WORTH_A_POOL = 16


@dataclass(frozen=True)
class InputFile:
    """``stamp`` changes whenever the file does. An empty file needs no layout.

    ``year`` is a place among the config's years. ``generated`` is the sum of weights before any skim, where needed.
    """

    sample: str
    path: str
    tree: str
    entries: int
    layout: Layout | None
    stamp: tuple[Any, ...]
    year: int = 0
    generated: float | None = None


@dataclass(frozen=True)
class BadFile:
    sample: str
    path: str
    reason: str
    year: str = ""

    def __str__(self) -> str:
        return f"{titled(self.sample, self.year)}: {self.path} {self.reason}"


@dataclass(frozen=True)
class Inputs:
    files: list[InputFile]
    skipped: list[BadFile]
    golden_jsons: list[GoldenJson | None]
    years: list[str]

    def describe(self) -> Iterator[str]:
        for year, sample in dict.fromkeys((file.year, file.sample) for file in self.files):
            files = [file for file in self.files if (file.year, file.sample) == (year, sample)]
            formats = ", ".join(sorted({file.layout.format for file in files if file.layout})) or "none"
            size = f"{sum(file.entries for file in files):,} events in {len(files)} file(s)"
            yield f"{titled(sample, self.years[year])}: {size}, format {formats}"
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


class _Request(NamedTuple):
    sample: str
    year: int
    period: Period
    path: str
    tree: str | None


def _open(config: SampleSettings, request: _Request) -> InputFile:
    sample, period, path = request.sample, request.period, request.path
    spec, keys = period.input_for(sample), period.samples[sample]
    if Path(path).is_dir():
        raise UserError("is a folder; name its files with a glob such as folder/*.root")
    with reading(), uproot.open({path: None}) as file:
        size = file.file.source.num_bytes
        if file.file.fEND > size:
            raise UnreadableError(f"is truncated: it has {size:,} of its {file.file.fEND:,} bytes")
        tree_name = _find_tree(file, request.tree or spec.tree, spec.format)
        tree = file[tree_name]
        entries, layout = int(tree.num_entries), None
        if entries:
            available = set(tree.keys(full_paths=False))
            systematics = {name: one for name, one in config.systematics.items() if one.applies_to(sample)}
            layout = find_layout(period, sample, config.extra_branches, available)
            layout = with_variations(layout, systematics, available)
            trial = min(entries, _TRIAL_ENTRIES)
            head = {name: tree[name].array(entry_stop=trial) for name in layout.branches}
            Chunk(head, layout, 0).jets(np.zeros(trial, bool))
        changed = None if is_url(path) else Path(path).stat().st_mtime_ns
        stamp = bytes(file.file.fUUID).hex(), size, changed
        from_runs = keys.cross_section and not keys.sum_of_weights
        generated = generated_weight(file, entries, key_of(sample)) if from_runs else None
        return InputFile(sample, path, tree_name, entries, layout, stamp, request.year, generated)


def _inspect(config: SampleSettings, request: _Request) -> InputFile | BadFile:
    try:
        return _open(config, request)
    except UserError as error:
        bad = BadFile(request.sample, request.path, str(error), request.period.name)
        if config.skip_bad_files and isinstance(error, UnreadableError):
            return bad
        raise UserError(str(bad)) from None


def require_files_left(periods: list[Period], files: list[InputFile], skipped: list[BadFile]) -> None:
    for bad in skipped:
        year = [period.name for period in periods].index(bad.year)
        title = titled(bad.sample, bad.year)
        if not any((file.sample, file.year) == (bad.sample, year) for file in files):
            raise UserError(f"{title}: no file can be read; {bad.path} {bad.reason}")
        if periods[year].samples[bad.sample].sum_of_weights:
            raise UserError(f"{bad}. It cannot be skipped, since {key_of(bad.sample)}.sum_of_weights includes it")


def _require_one_year_each(requests: list[_Request]) -> None:
    seen: dict[object, _Request] = {}
    for request in requests:
        simulated = role_of(request.sample).simulated
        first = seen.setdefault((request.sample, request.path) if simulated else identity(request.path), request)
        if first.year != request.year:
            both = f"{request.sample}: {request.path} is in both {first.period.name} and {request.period.name}"
            if not simulated:
                raise UserError(f"{both}, so its events would count twice. Put {{year}} in the path")
            raise UserError(
                f"{both}, but a path has one friend tree, with one year's weights. To share simulation between "
                "years, link the file under a name for each"
            )


def open_inputs(config: SampleSettings, folder: Path, pool: Pool = SERIAL) -> Inputs:
    periods = config.periods
    golden_jsons = [read_golden_json(period.filters.golden_json) for period in periods]
    requests = [
        _Request(name, year, period, *listed)
        for year, period in enumerate(periods)
        for name, sample in period.samples.items()
        for listed in list_files(name, period.name, sample, folder)
    ]
    _require_one_year_each(requests)
    opened = list((pool if len(requests) > _FILES_WORTH_A_POOL else SERIAL).map(_inspect, config, requests))
    files, skipped = [f for f in opened if isinstance(f, InputFile)], [f for f in opened if isinstance(f, BadFile)]
    require_files_left(periods, files, skipped)
    return Inputs(files, skipped, golden_jsons, config.year_names)
