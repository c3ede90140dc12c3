"""The branches of a TTree, an RNTuple or a Parquet file, under every name by which ROOT or uproot shows them.

Three classes can be ``Available``. Each answers ``name in available``, lists its names when iterated, has the ``types``
of its branches, and can ``read`` one of them from one entry of the file to another.
"""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import cached_property
from typing import Any, NamedTuple

import awkward as ak
import uproot

from hh4b_coffea.errors import UserError
from hh4b_coffea.ntuples.forms import BranchType, branch_types
from hh4b_coffea.ntuples.parquet import ParquetTable
from hh4b_coffea.ntuples.spelling import Elements, elements_in, loosely, take_elements, without_elements
from hh4b_coffea.ntuples.truncated import read_truncated, require_plain_member, truncated_type

# The level that an RNTuple adds for a base class, as in Jet.:_0.pt.
_BASE_CLASS = re.compile(r"\.:?_\d+(?=\.)")
_BEFORE_MEMBER = re.compile(r"[./]")


class _Address(NamedTuple):
    """Where a name's values are: the ``key`` that uproot reads, ``members`` of that, and then some ``elements``."""

    key: str
    members: tuple[str, ...] = ()
    elements: Elements = ()


class _Alias(NamedTuple):
    name: str
    address: _Address


def _unambiguous(aliases: Iterable[_Alias]) -> dict[str, _Address]:
    """The address of each name. A name that two branches share stands for neither."""
    candidates: dict[str, set[_Address]] = defaultdict(set)
    for name, address in aliases:
        candidates[name].add(address)
    return {name: addresses.pop() for name, addresses in candidates.items() if len(addresses) == 1}


def _ttree_aliases(key: str, branch: Any) -> Iterator[_Alias]:
    """A TTree's branch also goes by its own name, by that after its top branch's, and by the names of its leaves."""
    top = key.partition("/")[0]
    yield _Alias(branch.name, _Address(key))
    yield _Alias(f"{top}.{branch.name}", _Address(key))
    if branch.classname != "TBranch":
        return
    leaves = [leaf.member("fName") for leaf in branch.member("fLeaves")]
    for leaf in leaves:
        address = _Address(key, (leaf,)) if len(leaves) > 1 else _Address(key)
        yield _Alias(leaf, address)
        yield _Alias(f"{key}.{leaf}", address)


class Catalogue:
    """The branches that a file stores in one ``tree``: a TTree, an RNTuple or a ``ParquetTable``."""

    def __init__(self, tree: Any) -> None:
        self.tree = tree
        self._is_ttree = isinstance(tree, uproot.TTree)
        # By uproot's key. Only a TTree has an object for each branch.
        self._branches: dict[str, Any] = dict(tree.iteritems()) if self._is_ttree else dict.fromkeys(tree.keys())
        self._addresses: dict[str, _Address | None] = {}

    @property
    def is_of_root(self) -> bool:
        return not isinstance(self.tree, ParquetTable)

    def __iter__(self) -> Iterator[str]:
        return (key.rpartition("/")[2] for key in self._branches)

    def __contains__(self, name: object) -> bool:
        return isinstance(name, str) and self._address(name) is not None

    def read(self, name: str, start: int, stop: int) -> ak.Array:
        """A branch's values in these entries. An element that a list is too short for is None."""
        address = self._address(name)
        if address is None:
            raise UserError(f'has no branch "{name}"')
        return self._read(address, name, start, stop)

    def is_truncated(self, name: str) -> bool:
        """Whether a branch holds ROOT's truncated floats, which uproot alone may misread."""
        address = self._address(name)
        return bool(address and self._is_ttree and truncated_type(self._branches[address.key]))

    @cached_property
    def types(self) -> dict[str, BranchType]:
        """The type of each branch that holds numbers. None is read to learn it."""
        if isinstance(self.tree, ParquetTable):
            return self.tree.types
        if not self._is_ttree:
            types = branch_types(self.tree.to_akform()[0])
            # ROOT gives the members of its unnamed collections a second name, at the top.
            return {name: kind for name, kind in types.items() if not name.startswith("_collection")}
        types = {}
        for branch in self._branches.values():
            with suppress(Exception):  # uproot has many ways to say that it cannot describe a branch.
                if not branch.branches:
                    types |= branch_types(branch.interpretation.awkward_form(None), branch.name)
        return types

    # From a name to its address.

    def _address(self, name: str) -> _Address | None:
        if name not in self._addresses:
            self._addresses[name] = self._listed(name) or self._within_a_branch(name)
        return self._addresses[name]

    @cached_property
    def _aliases(self) -> list[_Alias]:
        aliases = []
        for key, branch in self._branches.items():
            aliases.append(_Alias(key, _Address(key)))
            aliases.append(_Alias(_BASE_CLASS.sub("", key), _Address(key)))
            if self._is_ttree:
                aliases += _ttree_aliases(key, branch)
        return aliases

    @cached_property
    def _by_exact_name(self) -> dict[str, _Address]:
        return _unambiguous(self._aliases)

    @cached_property
    def _by_loose_name(self) -> dict[str, _Address]:
        return _unambiguous(_Alias(loosely(name), address) for name, address in self._aliases)

    def _listed(self, name: str) -> _Address | None:
        """The address of a whole branch or leaf, in any of its spellings."""
        if name in self._branches:
            return _Address(name)
        if name in self._by_exact_name:
            return self._by_exact_name[name]
        if elements_in(name):
            return None
        return self._by_loose_name.get(loosely(name))

    def _within_a_branch(self, name: str) -> _Address | None:
        """The address of a name that picks elements of a branch, or members of its objects."""
        plain = without_elements(name)
        address = self._listed(plain) or self._in_unsplit_object(plain)
        return address._replace(elements=elements_in(name)) if address else None

    def _in_unsplit_object(self, name: str) -> _Address | None:
        """The address of a member, in the branch that has the longest beginning of the ``name`` as its own."""
        if not self._is_ttree:
            return None
        for separator in reversed(list(_BEFORE_MEMBER.finditer(name))):
            whole = self._listed(name[: separator.start()])
            if whole and not self._branches[whole.key].branches:
                members = tuple(_BEFORE_MEMBER.split(name[separator.end() :]))
                return self._with_members(whole, members, name)
        return None

    def _with_members(self, whole: _Address, members: tuple[str, ...], name: str) -> _Address | None:
        """None if the objects at ``whole`` lack these members, which shows only once one of them is read."""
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

    # From an address to its values.

    def _read(self, address: _Address, name: str, start: int, stop: int) -> ak.Array:
        if isinstance(self.tree, ParquetTable):
            values = self.tree.read(address.key, start, stop)
        elif self._is_ttree:
            values = self._from_ttree(address.key, name, start, stop)
        else:
            values = self._from_rntuple(address.key, start, stop)
        for member in address.members:
            values = values[member]
        return take_elements(values, address.elements, name)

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

    def _dotted_field(self, key: str) -> str | None:
        """The field of an RNTuple that holds the ``key``, if that field has a dot in its own name."""
        if "." not in key:
            return None
        dotted = [field.name for field in self.tree.fields if "." in field.name]
        holding = [name for name in dotted if key == name or key.startswith(f"{name}.")]
        return max(holding, key=len, default=None)

    def _from_rntuple(self, key: str, start: int, stop: int) -> ak.Array:
        field = self._dotted_field(key)
        if field is None:
            return self.tree[key].array(entry_start=start, entry_stop=stop)
        # uproot would take the dot in this field's own name for a step into a record.
        values = self.tree.arrays(filter_name=[key], entry_start=start, entry_stop=stop)[field]
        for member in key.removeprefix(field).split(".")[1:]:
            values = values[member]
        return values


class GivenEvents:
    """The branches of one chunk of ``events`` from a user's own coffea Runner. The user may have changed them.

    The ``stored`` branches, if the file is at hand, supply what coffea cannot read or misreads.
    """

    def __init__(self, events: Any, stored: Catalogue | None) -> None:
        self._events = events
        self._fields = set(events.fields)
        self._stored = stored

    def __iter__(self) -> Iterator[str]:
        return iter(self._fields)

    def __contains__(self, name: object) -> bool:
        return name in self._fields or (self._stored is not None and name in self._stored)

    def read(self, name: str, start: int, stop: int) -> ak.Array:
        """A branch's values. One that the events have is returned for the whole chunk, whatever the entries."""
        if self._stored is not None and (name not in self._fields or self._stored.is_truncated(name)):
            return self._stored.read(name, start, stop)
        return ak.materialize(self._events[name])

    @cached_property
    def types(self) -> dict[str, BranchType]:
        """The type of each branch that holds numbers."""
        return branch_types(self._events.layout.form)


class WithColumns:
    """A chunk's ``stored`` branches, and in front of them some ``columns`` that begin at the entry ``first``."""

    def __init__(self, stored: "Available", columns: dict[str, ak.Array], first: int) -> None:
        self.stored = stored
        self.columns = columns
        self._first = first
        self._by_loose_name = {loosely(name): name for name in columns}

    def __iter__(self) -> Iterator[str]:
        return iter(dict.fromkeys([*self.stored, *self.columns]))

    def __contains__(self, name: object) -> bool:
        return name in self.stored or (isinstance(name, str) and self.column_for(name) is not None)

    def column_for(self, name: str) -> str | None:
        """The column that stands for a name, if any. ``Jet_pt`` also stands for ``Jet.pt`` and for ``Jet_pt[0]``."""
        return name if name in self.columns else self._by_loose_name.get(loosely(name))

    def read(self, name: str, start: int, stop: int) -> ak.Array:
        """The values of a column, or else of a stored branch, in these entries of the file."""
        column = self.column_for(name)
        if column is None:
            return self.stored.read(name, start, stop)
        row = max(start - self._first, 0)
        values = ak.materialize(self.columns[column][row : row + stop - start])
        return values if column == name else take_elements(values, elements_in(name), name)

    @cached_property
    def types(self) -> dict[str, BranchType]:
        """The type of each column and branch. A column that replaces a branch is listed under that branch's name."""
        column_types = {}
        for name, values in self.columns.items():
            for kind in branch_types(values.layout.form).values():
                column_types[name] = kind
        types = dict(self.stored.types)
        replacing = set()
        for name in self.stored.types:
            column = self.column_for(name)
            if column in column_types:
                types[name] = column_types[column]
                replacing.add(column)
        return types | {name: kind for name, kind in column_types.items() if name not in replacing}


Available = Catalogue | GivenEvents | WithColumns


def holds_a_number(available: Available, name: str) -> bool:
    """Whether the first event has a number in this branch. A layout's optional branches are used only then."""
    if name not in available:
        return False
    value = available.read(name, 0, 1)[:1].tolist()
    while isinstance(value, list) and value:
        value = value[0]
    return isinstance(value, int | float)
