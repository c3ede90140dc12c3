"""The branches of a TTree or an RNTuple, under every name by which ROOT or uproot shows them."""

import re
from collections import defaultdict
from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

import awkward as ak
import uproot

from hh4b_coffea.errors import UserError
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


class Catalogue:
    """Says which names a tree has, and reads them."""

    def __init__(self, tree: Any) -> None:
        self._tree, self._is_ttree = tree, isinstance(tree, uproot.TTree)
        self._branches: dict[str, Any] = dict(tree.iteritems()) if self._is_ttree else dict.fromkeys(tree.keys())
        self._addresses: dict[str, _Address | None] = {}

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
                elements = tuple(int(place) if place.isdigit() else None for place in _ELEMENT.findall(name))
                address = address._replace(elements=elements)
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
        dotted = [field.name for field in self._tree.fields if "." in field.name] if "." in key else []
        top = max((name for name in dotted if f"{key}.".startswith(f"{name}.")), key=len, default=None)
        if top is None:
            return self._tree[key].array(entry_start=start, entry_stop=stop)
        # uproot would take the dot in this field's own name for a step into a record.
        values = self._tree.arrays(filter_name=[key], entry_start=start, entry_stop=stop)[top]
        for member in key.removeprefix(top).split(".")[1:]:
            values = values[member]
        return values

    def _read(self, address: _Address, name: str, start: int, stop: int) -> ak.Array:
        key = address.key
        values = self._from_ttree(key, name, start, stop) if self._is_ttree else self._from_rntuple(key, start, stop)
        for member in address.members:
            values = values[member]
        axis = 1
        for place in address.elements:
            if values.ndim <= axis:
                raise UserError(f'has no list from which to take the element "{name}"')
            if place is None:
                axis += 1
            else:
                values = ak.pad_none(values, place + 1, axis=axis)[(slice(None),) * axis + (place,)]
        return values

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


Available = Catalogue | GivenEvents


def holds_a_number(available: Available, name: str) -> bool:
    """Whether the first event has one there. A layout's optional branches are used only then."""
    if name not in available:
        return False
    first = available.read(name, 0, 1)[:1].tolist()
    while isinstance(first, list) and first:
        first = first[0]
    return isinstance(first, int | float)
