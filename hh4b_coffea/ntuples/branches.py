"""The branches of a TTree, an RNTuple or a Parquet file, under every name by which ROOT or uproot shows them."""

import re
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property
from typing import Any, NamedTuple

import awkward as ak
import uproot

from hh4b_coffea.errors import UserError
from hh4b_coffea.ntuples.forms import BranchType, branch_types
from hh4b_coffea.ntuples.parquet import ParquetTable
from hh4b_coffea.ntuples.truncated import read_truncated, require_plain_member, truncated_type

_ELEMENT = re.compile(r"\[(\d*|:)\]")
_BASE_CLASS = re.compile(r"\.:?_\d+(?=\.)")


class _Address(NamedTuple):
    """What uproot reads, the members to take from that, and then an element (or None, for all) of each axis."""

    key: str
    members: tuple[str, ...] = ()
    elements: tuple[int | None, ...] = ()


def _loosely(name: str) -> str:
    """Writers and converters join the parts of a name with any of these."""
    return re.sub(r"[./:_]+", ".", _ELEMENT.sub("", name)).strip(".")


def _places(name: str) -> tuple[int | None, ...]:
    return tuple(int(place) if place.isdigit() else None for place in _ELEMENT.findall(name))


def _elements(values: ak.Array, places: tuple[int | None, ...], name: str) -> ak.Array:
    axis = 1
    for place in places:
        if values.ndim <= axis:
            raise UserError(f'has no list from which to take the element "{name}"')
        if place is None:
            axis += 1
        else:
            values = ak.pad_none(values, place + 1, axis=axis)[(slice(None),) * axis + (place,)]
    return values


class Catalogue:
    """Says which names a tree has, and reads them."""

    def __init__(self, tree: Any) -> None:
        self.tree, self._is_ttree = tree, isinstance(tree, uproot.TTree)
        self._branches: dict[str, Any] = dict(tree.iteritems()) if self._is_ttree else dict.fromkeys(tree.keys())
        self._addresses: dict[str, _Address | None] = {}

    @property
    def is_of_root(self) -> bool:
        return not isinstance(self.tree, ParquetTable)

    def __iter__(self) -> Iterator[str]:
        return (key.rpartition("/")[2] for key in self._branches)

    def __contains__(self, name: object) -> bool:
        return isinstance(name, str) and self._address(name) is not None

    def _aliases(self, key: str) -> Iterator[tuple[str, _Address]]:
        yield from ((name, _Address(key)) for name in (key, _BASE_CLASS.sub("", key)))
        if not self._is_ttree:
            return
        branch = self._branches[key]
        yield from ((name, _Address(key)) for name in (branch.name, f"{key.partition('/')[0]}.{branch.name}"))
        leaves = branch.member("fLeaves") if branch.classname == "TBranch" else []
        for leaf in (leaf.member("fName") for leaf in leaves):
            address = _Address(key, (leaf,) if len(leaves) > 1 else ())
            yield from ((name, address) for name in (leaf, f"{key}.{leaf}"))

    @cached_property
    def _by_alias(self) -> tuple[dict[str, _Address], dict[str, _Address]]:
        """As spelt, and loosely. A name that two branches share stands for neither."""
        exact, loose = defaultdict(set), defaultdict(set)
        for key in self._branches:
            for name, address in self._aliases(key):
                exact[name].add(address)
                loose[_loosely(name)].add(address)
        first, second = ({name: min(all_) for name, all_ in one.items() if len(all_) == 1} for one in (exact, loose))
        return first, second

    def _listed(self, name: str) -> _Address | None:
        if name in self._branches:
            return _Address(name)
        exact, loose = self._by_alias
        return exact.get(name) or (None if _ELEMENT.search(name) else loose.get(_loosely(name)))

    def _member(self, name: str) -> _Address | None:
        """Members of an object that was not split show only once it is read."""
        for cut in reversed([match.start() for match in re.finditer(r"[./]", name)]):
            if (whole := self._listed(name[:cut])) and self._is_ttree and not self._branches[whole.key].branches:
                members = tuple(re.split(r"[./]", name[cut + 1 :]))
                require_plain_member(self._branches[whole.key], members[-1], name)
                try:
                    values = self._read(whole, name, 0, 1)
                except uproot.DeserializationError:
                    raise UserError(f'has "{name}" in an object that uproot cannot read. Write it split') from None
                for member in members:
                    if member not in values.fields:
                        return None
                    values = values[member]
                return whole._replace(members=whole.members + members)
        return None

    def _address(self, name: str) -> _Address | None:
        if name not in self._addresses:
            address, plain = self._listed(name), _ELEMENT.sub("", name)
            if address is None and (address := self._listed(plain) or self._member(plain)):
                address = address._replace(elements=_places(name))
            self._addresses[name] = address
        return self._addresses[name]

    def is_truncated(self, name: str) -> bool:
        address = self._address(name)
        return bool(address and self._is_ttree and truncated_type(self._branches[address.key]))

    def _from_ttree(self, key: str, name: str, start: int, stop: int) -> ak.Array:
        branch = self._branches[key]
        try:
            if kind := truncated_type(branch):
                return read_truncated(branch, kind, start, stop)
            return branch.array(entry_start=start, entry_stop=stop, array_cache=None)
        except (
            uproot.interpretation.identify.UnknownInterpretation,
            uproot.interpretation.objects.CannotBeAwkward,
            NotImplementedError,
        ):
            raise UserError(f'has a branch "{name}" of a type that uproot cannot read as numbers') from None

    def _from_rntuple(self, key: str, start: int, stop: int) -> ak.Array:
        dotted = [field.name for field in self.tree.fields if "." in field.name] if "." in key else []
        top = max((name for name in dotted if f"{key}.".startswith(f"{name}.")), key=len, default=None)
        if top is None:
            return self.tree[key].array(entry_start=start, entry_stop=stop)
        # uproot would take the dot in this field's own name for a step into a record.
        values = self.tree.arrays(filter_name=[key], entry_start=start, entry_stop=stop)[top]
        for member in key.removeprefix(top).split(".")[1:]:
            values = values[member]
        return values

    def _read(self, address: _Address, name: str, start: int, stop: int) -> ak.Array:
        key = address.key
        if isinstance(self.tree, ParquetTable):
            values = self.tree.read(key, start, stop)
        else:
            values = (
                self._from_ttree(key, name, start, stop) if self._is_ttree else self._from_rntuple(key, start, stop)
            )
        for member in address.members:
            values = values[member]
        return _elements(values, address.elements, name)

    @cached_property
    def types(self) -> dict[str, BranchType]:
        """Of the branches that hold numbers, without reading any."""
        if isinstance(self.tree, ParquetTable):
            return branch_types(self.tree.form)
        if not self._is_ttree:  # ROOT gives the members of its unnamed collections a second name, at the top.
            return {
                name: one
                for name, one in branch_types(self.tree.to_akform()[0]).items()
                if not name.startswith("_collection")
            }
        found: dict[str, BranchType] = {}
        for branch in self._branches.values():
            with suppress(Exception):  # uproot has many ways to say that it cannot describe a branch.
                found |= {} if branch.branches else branch_types(branch.interpretation.awkward_form(None), branch.name)
        return found

    def read(self, name: str, start: int, stop: int) -> ak.Array:
        """An element that a list is too short for is None."""
        if (address := self._address(name)) is None:
            raise UserError(f'has no branch "{name}"')
        return self._read(address, name, start, stop)


class GivenEvents:
    """A catalogue for a user's own events, who may have changed them. The tree supplies what coffea cannot."""

    def __init__(self, events: Any, stored: Catalogue | None) -> None:
        self._events, self._fields, self._stored = events, set(events.fields), stored

    def __iter__(self) -> Iterator[str]:
        return iter(self._fields)

    def __contains__(self, name: object) -> bool:
        return name in self._fields or (self._stored is not None and name in self._stored)

    def read(self, name: str, start: int, stop: int) -> ak.Array:
        if self._stored is not None and (name not in self._fields or self._stored.is_truncated(name)):
            return self._stored.read(name, start, stop)
        return ak.materialize(self._events[name])

    @cached_property
    def types(self) -> dict[str, BranchType]:
        return branch_types(self._events.layout.form)


class WithColumns:
    """A chunk's ``stored`` branches, and in front of them some ``columns`` that begin at the entry ``first``."""

    def __init__(self, stored: "Available", columns: dict[str, ak.Array], first: int) -> None:
        self.stored, self.columns, self._first = stored, columns, first
        self._loose = {_loosely(name): name for name in columns}

    def __iter__(self) -> Iterator[str]:
        return iter(dict.fromkeys([*self.stored, *self.columns]))

    def __contains__(self, name: object) -> bool:
        return name in self.stored or (isinstance(name, str) and self.column_for(name) is not None)

    def column_for(self, name: str) -> str | None:
        """A column ``Jet_pt`` also stands for ``Jet.pt`` and for ``Jet_pt[0]``."""
        return name if name in self.columns else self._loose.get(_loosely(name))

    def read(self, name: str, start: int, stop: int) -> ak.Array:
        if (column := self.column_for(name)) is None:
            return self.stored.read(name, start, stop)
        first = max(start - self._first, 0)
        return _elements(
            self.columns[column][first : first + stop - start], () if column == name else _places(name), name
        )

    @cached_property
    def types(self) -> dict[str, BranchType]:
        own = {
            name: kind for name, values in self.columns.items() for kind in branch_types(values.layout.form).values()
        }
        stored = {name: own.get(self.column_for(name) or "", kind) for name, kind in self.stored.types.items()}
        replaced = set(map(self.column_for, stored))
        return stored | {name: kind for name, kind in own.items() if name not in replaced}


Available = Catalogue | GivenEvents | WithColumns


def holds_a_number(available: Available, name: str) -> bool:
    """Whether the first event has one there. A layout's optional branches are used only then."""
    if name not in available:
        return False
    first = available.read(name, 0, 1)[:1].tolist()
    while isinstance(first, list) and first:
        first = first[0]
    return isinstance(first, int | float)
