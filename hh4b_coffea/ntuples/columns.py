"""A range of entries, branch by branch, as checked numbers."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import awkward as ak
import numpy as np

from hh4b_coffea.arrays import Array, IntArray
from hh4b_coffea.errors import UserError
from hh4b_coffea.ntuples.branches import Available
from hh4b_coffea.ntuples.naming import some


def _numbers(values: ak.Array, branch: str) -> Array:
    """A missing value is NaN."""
    if values.layout.is_option:
        values = ak.fill_none(values, np.nan) if ak.any(ak.is_none(values)) else ak.drop_none(values)
    numbers = ak.to_numpy(values)
    if numbers.dtype.kind not in "biuf" or numbers.ndim != 1:
        raise UserError(f'has a branch "{branch}" that does not hold numbers')
    return numbers


@dataclass(frozen=True)
class Columns:
    """``first`` is the file entry of the first of ``size`` events."""

    source: Available
    first: int
    size: int

    def _read(self, branch: str) -> ak.Array:
        values = self.source.read(branch, self.first, self.first + self.size)
        if values.fields:
            raise UserError(f'has a branch "{branch}" of objects. Name one of its members: {some(values.fields)}')
        return values

    def flat(self, branch: str) -> Array:
        """A list that always has one element stands for that element."""
        values = self._read(branch)
        if values.ndim == 2 and ak.all(ak.num(values) == 1):
            values = ak.flatten(values)
        if values.ndim != 1:
            raise UserError(
                f'has a branch "{branch}" that is not one number for each event; name an element, such as "{branch}[0]"'
            )
        return _numbers(values, branch)

    def lists(self, names: list[str]) -> tuple[Array, IntArray]:
        """The values end to end and each event's count, from one jagged branch or several flat ones."""
        if len(names) > 1:
            values = np.column_stack([self.flat(name) for name in names])
            return values.ravel(), np.full(len(values), len(names))
        lists = self._read(names[0])
        if lists.ndim != 2:
            raise UserError(f'has a branch "{names[0]}" that is not a list of numbers for each event')
        return _numbers(ak.flatten(lists), names[0]), ak.to_numpy(ak.fill_none(ak.num(lists), 0))

    def require_finite(self, values: Array, branch: str, event: Callable[[], IntArray], wanted: Any = True) -> None:
        if not np.isfinite(values).all() and (bad := ~np.isfinite(values) & wanted).any():
            place = int(bad.argmax())
            kind = "an infinite value" if np.isinf(values[place]) else "NaN or no value" if "[" in branch else "NaN"
            raise UserError(f'has {kind} in branch "{branch}" at entry {self.first + event()[place]}')
