"""Opening one input, to learn its tree and layout or what is wrong with it."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hh4b_coffea.config.inputs import Input
from hh4b_coffea.config.paths import is_url
from hh4b_coffea.config.roles import Role
from hh4b_coffea.config.sample_settings import SampleSettings
from hh4b_coffea.config.years import Period
from hh4b_coffea.errors import UnreadableError, UserError
from hh4b_coffea.ntuples.access import opened
from hh4b_coffea.ntuples.branches import Catalogue
from hh4b_coffea.ntuples.formats import FORMATS
from hh4b_coffea.ntuples.generated import RunsTree, read_runs
from hh4b_coffea.ntuples.layouts import Layout
from hh4b_coffea.ntuples.naming import first_few
from hh4b_coffea.ntuples.nanoevents import Provenance
from hh4b_coffea.ntuples.parquet import is_parquet, opened_parquet
from hh4b_coffea.ntuples.paths import Listed, Origin, Steps
from hh4b_coffea.ntuples.plugin_columns import naming_the_plugin, with_columns
from hh4b_coffea.ntuples.reader import Chunk
from hh4b_coffea.ntuples.recognition import find_layout, has_jets
from hh4b_coffea.ntuples.triggers import DataTriggers, with_data_triggers
from hh4b_coffea.ntuples.variations import with_variations

_TRIAL_ENTRIES = 500
_TTREE_CLASSES = ("TTree", "TNtuple", "TNtupleD")
# Trees that never hold events.
_BOOKKEEPING = ("Runs", "LuminosityBlocks", "MetaData", "ParameterSets")


@dataclass(frozen=True)
class InputFile:
    """A file that has been opened, and all that the selection needs to read it.

    Attributes:
        role: That of its sample.
        path: Its absolute path or its URL.
        tree: The name of its tree. It is empty for Parquet.
        entries: The number of all its events.
        layout: Which branches hold what. It is None for a file with no events.
        stamp: Values that change whenever the file does.
        year: The place of its year among the config's.
        generated: The sums before any skim, where a cross-section has a use for them.
        steps: The ranges of entries that a fileset chose, if it left any out.
        part: The part of its sample to which it belongs, if that has parts.
        origin: How it came into its sample.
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
        """The ranges of entries that are read."""
        return ((0, self.entries),) if self.steps is None else self.steps

    @property
    def entries_read(self) -> int:
        return sum(stop - start for start, stop in self.ranges)

    def chunks(self, size: int) -> list[tuple[int, int]]:
        """The ``ranges``, cut into pieces of at most ``size`` entries."""
        chunks = []
        for first, end in self.ranges:
            chunks += [(start, min(start + size, end)) for start in range(first, end, size)]
        return chunks


class Request(NamedTuple):
    """A ``file`` to open, for one ``part`` of a ``sample``. ``year`` is the place of its ``period`` in the config.

    Simulation is told the ``data_triggers`` of that year, where those differ between the tag counts.
    """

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


class _OpenFile(NamedTuple):
    """What ROOT and Parquet files have in common once they are open.

    ``directory`` has all the file's trees by name, and is empty for Parquet. ``size`` is in bytes.
    """

    directory: Any
    tree_name: str
    tree: Any
    uuid: str
    size: int


def _trees_in(file: Any, asked: str | None) -> list[str]:
    """The names of a ROOT file's trees. They end in their cycle, as in Events;2, if the one ``asked`` for does."""
    classes = file.classnames(cycle=";" in (asked or ""))
    return [name for name, kind in classes.items() if kind in _TTREE_CLASSES or "RNTuple" in kind]


def _named_trees(asked: str | None, spec: Input) -> list[str]:
    """The names that the config allows for the tree: outright, or by its format. With none, it leaves that open."""
    if asked:
        return [asked.strip("/")]
    return list(FORMATS[spec.format].trees) if spec.format in FORMATS else []


def _require_jets(file: Any, tree: str, spec: Input) -> None:
    branches = Catalogue(file[tree])
    if not has_jets(spec, branches):
        raise UnreadableError(
            f'is in no known layout: its tree "{tree}" has none of their jets. Name them in input.branches; '
            f"it has {first_few(sorted(branches))}"
        )


def _find_tree(file: Any, asked: str | None, spec: Input, needs_jets: bool) -> str:
    """The name of the tree with the events: the config's, or else a known format's, or else the only one.

    A failed job leaves a file without its tree, so that counts as damage.
    """
    trees = _trees_in(file, asked)
    named = _named_trees(asked, spec)
    usual = dict.fromkeys(tree for known in FORMATS.values() for tree in known.trees)
    wanted = named or list(usual)
    for name in wanted:
        if name in trees:
            return name
    others = [name for name in trees if name not in _BOOKKEEPING]
    if not named and len(others) == 1:
        if needs_jets:
            _require_jets(file, others[0], spec)
        return others[0]
    alternatives = " or ".join(f'"{name}"' for name in wanted)
    raise UnreadableError(f"has no tree {alternatives}; its trees: {', '.join(trees) or 'none'}. Set input.tree")


def _checked_steps(listed: Listed, entries: int) -> Steps | None:
    """A fileset's steps, if they fit a file of so many ``entries``. None if the whole of it is read."""
    if listed.steps is None:
        return None
    if listed.entries not in (None, entries) or any(stop > entries for _, stop in listed.steps):
        raise UserError(f"has {entries:,} entries, and its steps in the fileset are for another number. Make them anew")
    if not entries or listed.steps == ((0, entries),):
        return None
    return listed.steps


def _try_reading(chunk: Chunk) -> None:
    """Reads each branch of the layout, to see that it has the right shape. Odd values are left to the selection."""
    no_event = np.zeros(chunk.size, bool)
    jets = chunk.jets(no_event)
    for varied in chunk.layout.varied_pt.values():
        chunk.varied_jets(jets, varied.pt, no_event)
    for name in chunk.layout.flat_branches:
        chunk.flat(name)
    for weights in chunk.layout.weight_lists.values():
        chunk.listed_factors(weights, np.zeros(0, int))


def _tried_layout(config: SampleSettings, request: Request, tree: Any) -> Layout:
    """The layout of a tree, which has been tried on its first entries."""
    period = request.period
    plugin = config.plugins.columns
    size = min(int(tree.num_entries), _TRIAL_ENTRIES)
    origin = Provenance(
        request.role.nominal.name, period.name, request.role.simulated, request.part, request.path, bool(config.table)
    )
    branches = with_columns(plugin, Catalogue(tree), 0, size, origin)
    systematics = {
        name: systematic for name, systematic in config.systematics.items() if systematic.applies_to(request.role)
    }
    with naming_the_plugin(plugin, branches):
        layout = find_layout(config, period, request.sample, branches)
        layout = with_data_triggers(layout, request.data_triggers, period, request.sample, branches)
        layout = with_variations(layout, systematics, period.name, branches)
        _try_reading(Chunk(branches, 0, size, layout))
    return layout


def _generated(directory: Any, request: Request, entries: int, steps: Steps | None) -> RunsTree | None:
    """The sums in a file's Runs tree, if its sample has a cross-section.

    Beside a given sum of weights the tree is only a cross-check, and may be missing.
    """
    dataset = request.period.samples[request.sample].by_part[request.part]
    key = f"{request.role.key_of(request.part)}.sum_of_weights"
    if not dataset.cross_section:
        return None
    if steps is not None and not dataset.sum_of_weights:
        raise UserError(f"is read only in the steps of its fileset, but its Runs tree sums it all. Set {key}")
    try:
        return read_runs(directory, entries)
    except UserError as error:
        if dataset.sum_of_weights:
            return None
        raise UserError(f"{error}. Set {key} to the sum of the generator weights before any skim") from None


def _described(config: SampleSettings, request: Request, file: _OpenFile) -> InputFile:
    entries = int(file.tree.num_entries)
    layout = _tried_layout(config, request, file.tree) if entries else None
    steps = _checked_steps(request.file, entries)
    modified = None if is_url(request.path) else Path(request.path).stat().st_mtime_ns
    return InputFile(
        role=request.role,
        path=request.path,
        tree=file.tree_name,
        entries=entries,
        layout=layout,
        stamp=(file.uuid, file.size, modified),
        year=request.year,
        generated=_generated(file.directory, request, entries, steps),
        steps=steps,
        part=request.part,
        origin=request.file.origin,
    )


def _open_parquet_input(config: SampleSettings, request: Request) -> InputFile:
    with opened_parquet(request.path) as table:
        file = _OpenFile(directory={}, tree_name="", tree=table, uuid=table.fingerprint, size=table.size)
        return _described(config, request, file)


def _open_root_input(config: SampleSettings, request: Request) -> InputFile:
    spec = request.period.input_for(request.sample)
    with opened(request.path) as directory:
        header = directory.file
        size = header.source.num_bytes or header.fEND
        if size < header.fEND:
            raise UnreadableError(f"is truncated: it has {size:,} of its {header.fEND:,} bytes")
        name = _find_tree(directory, request.file.tree or spec.tree, spec, needs_jets=config.table is None)
        file = _OpenFile(directory, name, directory[name], bytes(header.fUUID).hex(), size)
        return _described(config, request, file)


def open_input(config: SampleSettings, request: Request) -> InputFile:
    """Opens a file, describes it and closes it again. If it cannot be used, raises ``UserError``."""
    if not is_url(request.path) and Path(request.path).is_dir():
        raise UserError("is a folder; name its files with a glob such as folder/*.root")
    if is_parquet(request.path):
        return _open_parquet_input(config, request)
    return _open_root_input(config, request)


@contextmanager
def opened_branches(file: InputFile) -> Iterator[Catalogue]:
    """The branches of a file, which is open within. Any failure there is a ``UserError``."""
    if file.is_parquet:
        with opened_parquet(file.path) as table:
            yield Catalogue(table)
    else:
        with opened(file.path) as directory:
            yield Catalogue(directory[file.tree])
