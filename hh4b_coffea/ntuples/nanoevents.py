"""A chunk as coffea's NanoEvents, for a plug-in. A branch is read when it is first touched."""

import warnings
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

# These files hold objects, which coffea must read itself. Each schema goes with a branch that marks such a file.
_OF_OBJECTS = {"PHYSLITESchema": "AnalysisJetsAuxDyn.pt", "DelphesSchema": "Jet/Jet.PT"}
_LEPTONS = ("Electron", "Muon", "Tau")


class Provenance(NamedTuple):
    """What ``events.metadata`` tells a plug-in. ``year`` and ``part`` are empty where the config has none."""

    sample: str
    year: str
    simulated: bool
    part: str
    filename: str


def _as_typed(values: ak.Array, kind: BranchType) -> ak.Array:
    """A missing list is empty, and a missing number NaN or 0."""
    for axis in range(kind.lists):
        values = ak.from_regular(ak.fill_none(values, [], axis=axis), axis=axis + 1)
    filler = np.dtype(kind.dtype).type(np.nan if kind.dtype.startswith("float") else 0)
    return ak.to_packed(ak.values_astype(ak.fill_none(values, filler, axis=-1), kind.dtype))


@cache
def _empty(kind: BranchType) -> ak.Array:
    layout: Any = ak.contents.NumpyArray(np.zeros(0, kind.dtype))
    for _ in range(kind.lists):
        layout = ak.contents.ListOffsetArray(ak.index.Index64(np.zeros(1, np.int64)), layout)
    return ak.Array(layout)


class _LazyColumns(dict[str, ak.Array]):
    """coffea learns the types from the items, which are empty, and later looks up the branches that it needs."""

    def __init__(self, size: int) -> None:
        self.metadata = {"uuid": "chunk", "num_rows": size, "object_path": "events"}
        self._readers: dict[str, Callable[[], ak.Array]] = {}

    def add(self, name: str, kind: BranchType, read: Callable[[], ak.Array]) -> None:
        self[name], self._readers[name] = _empty(kind), cache(lambda: _as_typed(read(), kind))

    def __getitem__(self, name: str) -> ak.Array:
        return self._readers[name]()


def _own_columns(source: Available) -> list[str]:
    return [*source.columns, *_own_columns(source.stored)] if isinstance(source, WithColumns) else []


def _stored(source: Available) -> Available:
    return _stored(source.stored) if isinstance(source, WithColumns) else source


def _as_collections(source: Available, read: Callable[[str], ak.Array], columns: _LazyColumns) -> list[str]:
    """Adds the branches as NanoAOD names them, with a count for each collection. Returns those that stand alone."""
    types, own = source.types, _own_columns(source)
    is_nested = "Jet_pt" not in _stored(source).types
    stored_prefixes = {name.replace(".", "_").partition("_")[0] for name in _stored(source).types}
    members: dict[str, list[str]] = {}
    for name, kind in types.items():
        prefix, mark, _ = name.replace(".", "_").partition("_")
        if mark and kind.lists and ("." in name or not is_nested or (name in own and prefix in stored_prefixes)):
            members.setdefault(prefix, []).append(name)

    def member(name: str, prefix: str) -> ak.Array:
        values = read(name)
        if not ak.all(ak.fill_none(ak.num(values), 0) == columns[f"n{prefix}"]):
            raise UserError(f'"{name}" and the other branches of {prefix} have different numbers of entries')
        return values

    alone = []
    for name, kind in types.items():
        field = name.replace(".", "_")
        prefix = field.partition("_")[0]
        is_member = name in members.get(prefix, ())
        columns.add(field, kind, partial(member, name, prefix) if is_member else partial(read, name))
        is_new = name in own and name not in _stored(source)
        if field != prefix and not is_member and (prefix in members or is_new or (is_nested and "." not in name)):
            alone.append(field)
    for prefix, names in members.items():
        replaced = [name for name in names if name in own or name.replace(".", "_") in own]
        if replaced or f"n{prefix}" not in types:
            counted = next(iter(replaced or [name for name in names if name[len(prefix) + 1 :] == "pt"] or names))
            columns.add(f"n{prefix}", BranchType("int64", 0), partial(lambda name: ak.num(read(name)), counted))
    return alone


def _plainer_collections(branches: set[str]) -> dict[str, str]:
    """coffea refuses a muon that has no charge, and a four-vector that lacks a coordinate. A skim may have either."""
    plainer = {name: "PtEtaPhiMCollection" for name in _LEPTONS if f"{name}_charge" not in branches}
    for name in (*_LEPTONS, "Jet", "FatJet", "GenJet"):
        if not branches >= {f"{name}_{coordinate}" for coordinate in ("pt", "eta", "phi", "mass")}:
            plainer[name] = "NanoCollection"
    return plainer


def _nanoaod_schema(alone: list[str]) -> type:
    from coffea.nanoevents import NanoAODSchema

    class SkimSchema(NanoAODSchema):
        """It needs no event number, and does not take ``no_leptons`` for a member of ``no``."""

        error_missing_event_ids = False

        def __init__(self, base_form: dict[str, Any]) -> None:
            forms = dict(zip(base_form["fields"], base_form["contents"], strict=True))
            self.mixins = NanoAODSchema.mixins | _plainer_collections(set(forms))
            apart = {name: forms.pop(name) for name in alone}
            super().__init__(base_form | {"fields": list(forms), "contents": list(forms.values())})
            self.form["fields"] += list(apart)
            self.form["contents"] += list(apart.values())

    return SkimSchema


def _of_objects(source: Available, start: int, stop: int, origin: Provenance) -> Any:
    """None unless coffea has a schema for the file's objects, and can build it."""
    from coffea import nanoevents

    stored = _stored(source)
    for schema, mark in _OF_OBJECTS.items():
        if isinstance(stored, Catalogue) and stored.is_of_root and mark in stored and "Jet_pt" not in set(stored):
            span = {"treepath": stored.tree.object_path, "entry_start": start, "entry_stop": stop}
            with suppress(KeyError):  # Its schemas take every branch of a full file for granted.
                events = nanoevents.NanoEventsFactory.from_root(
                    stored.tree.file.root_directory,
                    **span,
                    schemaclass=getattr(nanoevents, schema),
                    metadata=origin._asdict(),
                ).events()
                for name in _own_columns(source):
                    events[name] = source.read(name, start, stop)
                return events
    return None


def nano_events(source: Available, start: int, stop: int, origin: Provenance, rows: IntArray | None = None) -> Any:
    """Of these entries, or of some ``rows`` of them."""
    from coffea.nanoevents import BaseSchema, NanoEventsFactory

    def read(name: str) -> ak.Array:
        with reading("ROOT or Parquet"):
            values = source.read(name, start, stop)
        return values if rows is None else values[rows]

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # A skim lacks most of what a schema knows of.
        if (events := _of_objects(source, start, stop, origin)) is not None:
            return events if rows is None else events[rows]
        columns, schema = _LazyColumns(stop - start if rows is None else len(rows)), BaseSchema
        if any(name == "Jet_pt" or "." in name for name in _stored(source).types):
            schema = _nanoaod_schema(_as_collections(source, read, columns))
        else:
            for name, kind in source.types.items():
                columns.add(name, kind, partial(read, name))
        factory = NanoEventsFactory.from_preloaded(columns, schemaclass=schema, metadata=origin._asdict())
        factory._mapping._virtual = True  # coffea offers this for its own readers alone.
        return factory.events()
