"""Opening one input, to learn its tree and layout or what is wrong with it."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hh4b_coffea.config.events import SampleSettings
from hh4b_coffea.config.inputs import Input
from hh4b_coffea.config.paths import is_url
from hh4b_coffea.config.roles import Role
from hh4b_coffea.config.years import Period
from hh4b_coffea.errors import UnreadableError, UserError
from hh4b_coffea.ntuples.access import opened
from hh4b_coffea.ntuples.branches import Catalogue
from hh4b_coffea.ntuples.formats import FORMATS
from hh4b_coffea.ntuples.generated import RunsTree, read_runs
from hh4b_coffea.ntuples.layouts import Layout
from hh4b_coffea.ntuples.naming import some
from hh4b_coffea.ntuples.nanoevents import Provenance
from hh4b_coffea.ntuples.own_columns import naming_the_plugin, with_columns
from hh4b_coffea.ntuples.parquet import is_parquet, opened_parquet
from hh4b_coffea.ntuples.paths import Listed, Origin, Steps
from hh4b_coffea.ntuples.reader import Chunk
from hh4b_coffea.ntuples.recognition import find_layout, has_jets
from hh4b_coffea.ntuples.triggers import DataTriggers, with_data_triggers
from hh4b_coffea.ntuples.variations import with_variations

_TRIAL_ENTRIES = 500
_BOOKKEEPING = ("Runs", "LuminosityBlocks", "MetaData", "ParameterSets")


@dataclass(frozen=True)
class InputFile:
    """``stamp`` changes whenever the file does. An empty file needs no layout, and Parquet has no ``tree``.

    ``year`` is a place among the config's years. ``generated`` has the sums before any skim, where a cross-section
    has a use for them.
    ``steps`` are the ranges of entries that a fileset chose, if it left any out. ``part`` is of its sample.
    """

    role: Role
    path: str
    tree: str
    entries: int
    layout: Layout | None
    stamp: tuple[Any, ...]
    year: int = 0
    generated: RunsTree | None = None
    steps: Steps | None = None
    part: str = ""
    origin: Origin = field(default_factory=Origin)

    @property
    def sample(self) -> str:
        return self.role.name

    @property
    def is_parquet(self) -> bool:
        return not self.tree

    @property
    def ranges(self) -> Steps:
        return ((0, self.entries),) if self.steps is None else self.steps

    @property
    def entries_read(self) -> int:
        return sum(stop - start for start, stop in self.ranges)

    def chunks(self, size: int) -> list[tuple[int, int]]:
        return [(start, min(start + size, end)) for first, end in self.ranges for start in range(first, end, size)]


class Request(NamedTuple):
    sample: str
    year: int
    period: Period
    file: Listed
    part: str = ""
    data_triggers: DataTriggers | None = None

    @property
    def path(self) -> str:
        return self.file.path

    @property
    def role(self) -> Role:
        return self.period.roles[self.sample]


def _find_tree(file: Any, asked: str | None, spec: Input) -> str:
    """A failed job leaves a file without its tree, so that counts as damage."""
    kinds = file.classnames(cycle=";" in (asked or ""))
    trees = [name for name, kind in kinds.items() if kind in ("TTree", "TNtuple", "TNtupleD") or "RNTuple" in kind]
    named = [asked.strip("/")] if asked else FORMATS[spec.format].trees if spec.format in FORMATS else ()
    wanted = named or dict.fromkeys(tree for known in FORMATS.values() for tree in known.trees)
    if found := next((name for name in wanted if name in trees), None):
        return found
    others = [name for name in trees if name not in _BOOKKEEPING]
    if not named and len(others) == 1:
        if has_jets(spec, branches := Catalogue(file[others[0]])):
            return others[0]
        raise UnreadableError(
            f'is in no known layout: its tree "{others[0]}" has none of their jets. Name them in input.branches; '
            f"it has {some(sorted(branches))}"
        )
    what = " or ".join(f'"{name}"' for name in wanted)
    raise UnreadableError(f"has no tree {what}; its trees: {', '.join(trees) or 'none'}. Set input.tree")


def _steps(listed: Listed, entries: int) -> Steps | None:
    if listed.steps is None:
        return None
    if listed.entries not in (None, entries) or any(stop > entries for _, stop in listed.steps):
        raise UserError(f"has {entries:,} entries, and its steps in the fileset are for another number. Make them anew")
    return None if listed.steps == ((0, entries),) or not entries else listed.steps


def _tried_layout(config: SampleSettings, request: Request, tree: Any) -> Layout:
    size, plugin = min(int(tree.num_entries), _TRIAL_ENTRIES), config.plugins.columns
    origin = Provenance(request.sample, request.period.name, request.role.simulated, request.part, request.path)
    branches = with_columns(plugin, Catalogue(tree), 0, size, origin)
    systematics = {name: one for name, one in config.systematics.items() if one.applies_to(request.role)}
    with naming_the_plugin(plugin, branches):
        layout = find_layout(config, request.period, request.sample, branches)
        layout = with_data_triggers(layout, request.data_triggers, request.period, request.sample, branches)
        layout = with_variations(layout, systematics, request.period.name, branches)
        head, none = Chunk(branches, 0, size, layout), np.zeros(size, bool)
        jets = head.jets(none)
        for varied in layout.varied_pt.values():
            head.varied_jets(jets, varied.pt, none)
        for name in layout.flat_branches:
            head.flat(name)
    return layout


def _generated(file: Any, request: Request, entries: int, steps: Steps | None) -> RunsTree | None:
    """Beside a given sum of weights the tree is only a cross-check, and may be missing."""
    keys, key = request.period.samples[request.sample].by_part[request.part], request.role.key_of(request.part)
    if not keys.cross_section:
        return None
    if steps is not None and not keys.sum_of_weights:
        raise UserError(
            f"is read only in the steps of its fileset, but its Runs tree sums it all. Set {key}.sum_of_weights"
        )
    try:
        return read_runs(file, entries)
    except UserError as error:
        if keys.sum_of_weights:
            return None
        raise UserError(
            f"{error}. Set {key}.sum_of_weights to the sum of the generator weights before any skim"
        ) from None


def _described(
    config: SampleSettings, request: Request, file: Any, name: str, tree: Any, identity: tuple[str, int]
) -> InputFile:
    path, entries = request.path, int(tree.num_entries)
    layout, steps = _tried_layout(config, request, tree) if entries else None, _steps(request.file, entries)
    stamp = *identity, None if is_url(path) else Path(path).stat().st_mtime_ns
    place = request.year, _generated(file, request, entries, steps), steps, request.part, request.file.origin
    return InputFile(request.role, path, name, entries, layout, stamp, *place)


def open_input(config: SampleSettings, request: Request) -> InputFile:
    """Raises ``UserError`` with a message that follows the file's name."""
    path, spec = request.file.path, request.period.input_for(request.sample)
    if not is_url(path) and Path(path).is_dir():
        raise UserError("is a folder; name its files with a glob such as folder/*.root")
    if is_parquet(path):
        with opened_parquet(path) as table:
            return _described(config, request, {}, "", table, (table.fingerprint, table.size))
    with opened(path) as file:
        size = file.file.source.num_bytes or file.file.fEND
        if file.file.fEND > size:
            raise UnreadableError(f"is truncated: it has {size:,} of its {file.file.fEND:,} bytes")
        name = _find_tree(file, request.file.tree or spec.tree, spec)
        return _described(config, request, file, name, file[name], (bytes(file.file.fUUID).hex(), size))


@contextmanager
def opened_branches(file: InputFile) -> Iterator[Catalogue]:
    if file.is_parquet:
        with opened_parquet(file.path) as table:
            yield Catalogue(table)
    else:
        with opened(file.path) as root:
            yield Catalogue(root[file.tree])
