"""The spellings of one branch's name, and the elements that a name such as ``Jet_pt[0]`` picks from it."""

import re

import awkward as ak

from hh4b_coffea.errors import UserError

_BRACKET = re.compile(r"\[(\d*|:)\]")
Elements = tuple[int | None, ...]  # For each axis within an event, the place of one element, or None for all.


def without_elements(name: str) -> str:
    return _BRACKET.sub("", name)


def elements_in(name: str) -> Elements:
    """What a name's brackets pick: ``x[0][]`` gives (0, None)."""
    return tuple(int(place) if place.isdigit() else None for place in _BRACKET.findall(name))


def loosely(name: str) -> str:
    """What all spellings of a name have in common. Writers and converters join its parts with any of . / : _"""
    return re.sub(r"[./:_]+", ".", without_elements(name)).strip(".")


def take_elements(values: ak.Array, elements: Elements, name: str) -> ak.Array:
    """These elements of each event's lists. One that a list is too short for is None. ``name`` is for the message."""
    axis = 1
    for place in elements:
        if values.ndim <= axis:
            raise UserError(f'has no list from which to take the element "{name}"')
        if place is None:
            axis += 1
        else:
            all_of_outer_axes = (slice(None),) * axis
            values = ak.pad_none(values, place + 1, axis=axis)[(*all_of_outer_axes, place)]
    return values
