"""A range of entries, branch by branch, as checked numbers."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import awkward as ak
import numpy as np

from hh4b_coffea.arrays import Array, IntArray
from hh4b_coffea.errors import UserError
from hh4b_coffea.ntuples.branches import Available
from hh4b_coffea.ntuples.naming import first_few


class Lists(NamedTuple):
    """A list of numbers for each event: all their ``values`` end to end, and the ``counts`` of them by event."""

    values: Array
    counts: IntArray


def _numbers(values: ak.Array, branch: str) -> Array:
    """A flat array as numpy's numbers. A missing value is NaN."""
    if values.layout.is_option:
        values = ak.fill_none(values, np.nan) if ak.any(ak.is_none(values)) else ak.drop_none(values)
    numbers = ak.to_numpy(values)
    if numbers.dtype.kind not in "biuf" or numbers.ndim != 1:
        raise UserError(f'has a branch "{branch}" that does not hold numbers')
    return numbers


@dataclass(frozen=True)
class Columns:
    """The branches of a ``source``, for ``size`` events from the file's entry ``first`` on."""

    source: Available
    first: int
    size: int

    def _read(self, branch: str) -> ak.Array:
        values = self.source.read(branch, self.first, self.first + self.size)
        if values.fields:
            raise UserError(f'has a branch "{branch}" of objects. Name one of its members: {first_few(values.fields)}')
        return values

    def flat(self, branch: str) -> Array:
        """A branch's one number for each event. A list that always has one element stands for that element."""
        values = self._read(branch)
        if values.ndim == 2 and ak.all(ak.num(values) == 1):
            values = ak.flatten(values)
        if values.ndim != 1:
            raise UserError(
                f'has a branch "{branch}" that is not one number for each event; name an element, such as "{branch}[0]"'
            )
        return _numbers(values, branch)

    def lists(self, names: list[str]) -> Lists:
        """A list for each event, from one jagged branch or from several flat ones."""
        if len(names) > 1:
            table = np.column_stack([self.flat(name) for name in names])
            return Lists(table.ravel(), np.full(len(table), len(names)))
        branch = names[0]
        jagged = self._read(branch)
        if jagged.ndim != 2:
            raise UserError(f'has a branch "{branch}" that is not a list of numbers for each event')
        values = _numbers(ak.flatten(jagged), branch)
        counts = ak.to_numpy(ak.fill_none(ak.num(jagged), 0))
        return Lists(values, counts)

    def require_finite(self, values: Array, branch: str, event: Callable[[], IntArray], wanted: Any = True) -> None:
        """Refuses a NaN or an infinity among those ``values`` of a ``branch`` that are ``wanted``.

        ``event`` gives the place of each value's event in the chunk. It is called only for the message.
        """
        is_finite = np.isfinite(values)
        if is_finite.all():
            return
        is_bad = ~is_finite & wanted
        if not is_bad.any():
            return
        place = int(is_bad.argmax())
        if np.isinf(values[place]):
            what = "an infinite value"
        elif "[" in branch:  # The list may be too short for this element.
            what = "NaN or no value"
        else:
            what = "NaN"
        raise UserError(f'has {what} in branch "{branch}" at entry {self.first + event()[place]}')
