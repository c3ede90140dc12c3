"""A chunk as coffea's NanoEvents, for a plug-in. A branch is read when it is first touched.

coffea is handed the branches, and does not open the file itself. So the events have a plug-in's columns and any varied
jets, and may come from an RNTuple or a Parquet file. Only for PHYSLITE and Delphes does coffea do the reading.
"""

import warnings
from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from typing import Any, NamedTuple

import awkward as ak
import numpy as np

from hh4b_coffea.arrays import IntArray
from hh4b_coffea.errors import UserError
from hh4b_coffea.ntuples.access import reading
from hh4b_coffea.ntuples.branches import Available, Catalogue, WithColumns
from hh4b_coffea.ntuples.forms import BranchType
from hh4b_coffea.ntuples.missing_values import as_typed, with_masks

# coffea's schemas for files of objects, each with a branch that marks such a file.
_OBJECT_SCHEMAS = {"PHYSLITESchema": "AnalysisJetsAuxDyn.pt", "DelphesSchema": "Jet/Jet.PT"}
_LEPTONS = ("Electron", "Muon", "Tau")
ReadBranch = Callable[[str], ak.Array]


class Provenance(NamedTuple):
    """Where some events come from. ``year`` and ``part`` are empty where the config has none."""

    sample: str
    year: str
    simulated: bool
    part: str
    filename: str
    of_table: bool = False

    @property
    def metadata(self) -> dict[str, Any]:
        """What ``events.metadata`` tells a plug-in."""
        return {key: value for key, value in self._asdict().items() if key != "of_table"}


@cache
def _empty(kind: BranchType) -> ak.Array:
    """An array of this type with no events."""
    layout: Any = ak.contents.NumpyArray(np.zeros(0, kind.dtype))
    for _ in range(kind.lists):
        layout = ak.contents.ListOffsetArray(ak.index.Index64(np.zeros(1, np.int64)), layout)
    return ak.Array(layout)


class _LazyColumns(dict[str, ak.Array]):
    """The columns of ``size`` events, as coffea's ``from_preloaded`` takes them, though none is loaded yet.

    coffea learns the types from the items, which are empty, and later looks up the branches that it needs.
    """

    def __init__(self, size: int) -> None:
        self.metadata = {"uuid": "chunk", "num_rows": size, "object_path": "events"}
        self.optional: set[str] = set()  # Those with missing values.
        self._readers: dict[str, Callable[[], ak.Array]] = {}

    def add(self, name: str, kind: BranchType, read: Callable[[], ak.Array]) -> None:
        """Adds a column, which ``read`` gives when it is first needed."""
        self[name] = _empty(kind)
        self._readers[name] = cache(lambda: as_typed(read(), kind))
        if kind.optional:
            self.optional.add(name)

    def __getitem__(self, name: str) -> ak.Array:
        return self._readers[name]()


def _made_columns(source: Available) -> list[str]:
    """The names of the columns that lie in front of the file's branches: a plug-in's, or varied ones."""
    return [*source.columns, *_made_columns(source.stored)] if isinstance(source, WithColumns) else []


def _stored(source: Available) -> Available:
    """The file's branches alone."""
    return _stored(source.stored) if isinstance(source, WithColumns) else source


def _nanoaod_name(branch: str) -> str:
    return branch.replace(".", "_")


def _prefix(branch: str) -> str:
    """The collection to which NanoAOD's schema would give a branch: Jet, for Jet_pt and for Jet.pt."""
    return _nanoaod_name(branch).partition("_")[0]


def _named_as_nanoaod(source: Available, origin: Provenance) -> bool:
    """Whether the file has NanoAOD's jets. A table needs none: any collection with a count and a pT will do."""
    stored = _stored(source).types
    if origin.of_table and any(name.endswith("_pt") and f"n{_prefix(name)}" in stored for name in stored):
        return True
    return "Jet_pt" in stored


class _Collections:
    """A chunk's branches, sorted into collections such as ``events.Jet``.

    NanoAOD's schema takes any name with an underscore for a member of a collection. That is right for a file that names
    its branches as NanoAOD does. In a nested file, the members are those with a dot.
    """

    def __init__(self, source: Available, is_nested: bool) -> None:
        self._types = source.types
        self._stored = _stored(source)
        self._made = _made_columns(source)
        self._is_nested = is_nested
        self._stored_prefixes = {_prefix(name) for name in self._stored.types}
        self._members: dict[str, list[str]] = defaultdict(list)  # The jagged branches, by their prefix.
        for name in self._types:
            if self._is_member(name):
                self._members[_prefix(name)].append(name)

    def _is_member(self, name: str) -> bool:
        if "_" not in _nanoaod_name(name) or not self._types[name].lists:
            return False
        joins_a_stored_one = name in self._made and _prefix(name) in self._stored_prefixes
        return "." in name or not self._is_nested or joins_a_stored_one

    def _only_looks_like_a_member(self, name: str) -> bool:
        if "_" not in _nanoaod_name(name) or self._is_member(name):
            return False
        is_new = name in self._made and name not in self._stored
        return _prefix(name) in self._members or is_new or (self._is_nested and "." not in name)

    @property
    def standing_alone(self) -> list[str]:
        """The fields that the schema must leave out of the collections, whatever their names suggest."""
        return [_nanoaod_name(name) for name in self._types if self._only_looks_like_a_member(name)]

    def _branch_to_count(self, prefix: str) -> str | None:
        """The branch whose lists give the sizes of a collection. None if the file's own count, such as nJet, serves."""
        members = self._members[prefix]
        for name in members:
            if name in self._made or _nanoaod_name(name) in self._made:
                return name
        if f"n{prefix}" in self._types:
            return None
        for name in members:
            if _nanoaod_name(name) == f"{prefix}_pt":
                return name
        return members[0]

    def add_to(self, columns: _LazyColumns, read: ReadBranch) -> None:
        """Adds the branches as NanoAOD names them, with a count for each collection."""

        def read_member(name: str) -> ak.Array:
            values = read(name)
            prefix = _prefix(name)
            if not ak.all(ak.fill_none(ak.num(values), 0) == columns[f"n{prefix}"]):
                raise UserError(f'"{name}" and the other branches of {prefix} have different numbers of entries')
            return values

        def read_counts(name: str) -> ak.Array:
            return ak.num(read(name))

        counts = {f"n{prefix}" for prefix in self._members}
        for name, kind in self._types.items():
            kind = kind._replace(optional=False) if name in counts else kind
            reader = read_member if self._is_member(name) else read
            columns.add(_nanoaod_name(name), kind, partial(reader, name))
        for prefix in self._members:
            if counted := self._branch_to_count(prefix):
                columns.add(f"n{prefix}", BranchType("int64", 0), partial(read_counts, counted))


def _plainer_collections(branches: set[str]) -> dict[str, str]:
    """For each collection that lacks what coffea's usual class needs, a class that asks for less.

    coffea refuses a muon that has no charge, and a four-vector that lacks a coordinate. A skim may have either.
    """
    plainer = {name: "PtEtaPhiMCollection" for name in _LEPTONS if f"{name}_charge" not in branches}
    for name in (*_LEPTONS, "Jet", "FatJet", "GenJet"):
        if not all(f"{name}_{coordinate}" in branches for coordinate in ("pt", "eta", "phi", "mass")):
            plainer[name] = "NanoCollection"
    return plainer


def _nanoaod_schema(standing_alone: list[str]) -> type:
    from coffea.nanoevents import NanoAODSchema

    class SkimSchema(NanoAODSchema):
        """NanoAOD's schema. It needs no event number, and does not take ``no_leptons`` for a member of ``no``."""

        error_missing_event_ids = False

        def __init__(self, base_form: dict[str, Any]) -> None:
            forms = dict(zip(base_form["fields"], base_form["contents"], strict=True))
            self.mixins = NanoAODSchema.mixins | _plainer_collections(set(forms))
            apart = {name: forms.pop(name) for name in standing_alone}
            super().__init__(base_form | {"fields": list(forms), "contents": list(forms.values())})
            self.form["fields"] += list(apart)
            self.form["contents"] += list(apart.values())

    return SkimSchema


def _read_by_coffea(source: Available, start: int, stop: int, origin: Provenance) -> Any:
    """The events of a file of objects. None unless coffea has a schema for those, and can build it."""
    from coffea import nanoevents

    stored = _stored(source)
    if not isinstance(stored, Catalogue) or not stored.is_of_root:
        return None
    for schema, mark in _OBJECT_SCHEMAS.items():
        if mark not in stored or "Jet_pt" in set(stored):
            continue
        with suppress(KeyError):  # Its schemas take every branch of a full file for granted.
            events = nanoevents.NanoEventsFactory.from_root(
                stored.tree.file.root_directory,
                treepath=stored.tree.object_path,
                entry_start=start,
                entry_stop=stop,
                schemaclass=getattr(nanoevents, schema),
                metadata=origin.metadata,
            ).events()
            for name in _made_columns(source):
                events[name] = source.read(name, start, stop)
            return events
    return None


def _handed_to_coffea(source: Available, read: ReadBranch, size: int, origin: Provenance) -> Any:
    """The events of any file, with collections if its names suggest those."""
    from coffea.nanoevents import BaseSchema, NanoEventsFactory

    columns = _LazyColumns(size)
    is_nanoaod = _named_as_nanoaod(source, origin)
    if is_nanoaod or any("." in name for name in _stored(source).types):
        collections = _Collections(source, is_nested=not is_nanoaod)
        collections.add_to(columns, read)
        schema = _nanoaod_schema(collections.standing_alone)
    else:
        for name, kind in source.types.items():
            columns.add(name, kind, partial(read, name))
        schema = BaseSchema
    factory = NanoEventsFactory.from_preloaded(
        columns, schemaclass=with_masks(schema, columns.optional), metadata=origin.metadata
    )
    factory._mapping._virtual = True  # coffea offers this for its own readers alone.
    return factory.events()


def nano_events(source: Available, start: int, stop: int, origin: Provenance, rows: IntArray | None = None) -> Any:
    """The NanoEvents of these entries, or of some ``rows`` of them."""

    def read(name: str) -> ak.Array:
        with reading("ROOT or Parquet"):
            values = source.read(name, start, stop)
        return values if rows is None else values[rows]

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # A skim lacks most of what a schema knows of.
        events = _read_by_coffea(source, start, stop, origin)
        if events is not None:
            return events if rows is None else events[rows]
        size = stop - start if rows is None else len(rows)
        return _handed_to_coffea(source, read, size, origin)
