"""From a chunk of any layout to checked jets in GeV."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import awkward as ak
import numpy as np

from hh4b_coffea.arrays import Array, BoolArray, FloatArray, IntArray
from hh4b_coffea.errors import UserError
from hh4b_coffea.ntuples.layouts import Layout

LumiMask = Callable[[Array, Array], BoolArray]
# No collider makes jets whose typical pT, in GeV, lies outside this range.
_PLAUSIBLE_PT = (2.0, 5000.0)


class Jets(NamedTuple):
    """The jets of a chunk end to end, as stored. ``event`` is each one's place in the chunk."""

    event: IntArray
    pt: Array
    eta: Array
    phi: Array
    mass_or_energy: Array
    btag: Array | None = None
    jet_id: Array | None = None

    def take(self, which: Array) -> "Jets":
        return self._make(None if column is None else column[which] for column in self)


@dataclass(frozen=True)
class Chunk:
    """``events`` gives a branch by name. ``first`` is the file entry of the chunk's first event."""

    events: Any
    layout: Layout
    first: int

    def flat(self, branch: str) -> Array:
        values = self.events[branch]
        if values.ndim != 1 or values.fields:
            raise UserError(f'has a branch "{branch}" that is not one number for each event')
        return self._numbers(values, branch)

    def _numbers(self, values: ak.Array, branch: str) -> Array:
        numbers = ak.to_numpy(ak.fill_none(values, np.nan) if values.layout.is_option else values)
        if numbers.dtype.kind not in "biuf":
            raise UserError(f'has a branch "{branch}" that does not hold numbers')
        return numbers

    def require_finite(self, values: Array, branch: str, event: Callable[[], IntArray], wanted: Any = True) -> None:
        if not np.isfinite(values).all() and (bad := ~np.isfinite(values) & wanted).any():
            place = int(bad.argmax())
            kind = "NaN" if np.isnan(values[place]) else "an infinite value"
            raise UserError(f'has {kind} in branch "{branch}" at entry {self.first + event()[place]}')

    def filters(self, size: int, lumi_mask: LumiMask | None) -> dict[str, BoolArray]:
        """The events left after each filter in turn."""
        layout, passed, steps = self.layout, np.ones(size, bool), {}
        if layout.lumi and lumi_mask:
            run, block = (self.flat(name).astype(np.uint32) for name in layout.lumi)
            steps["golden_json"] = passed = passed & lumi_mask(run, block)
        if layout.triggers:
            steps["triggers"] = passed = passed & np.any([self.flat(name) for name in layout.triggers], axis=0)
        if layout.flags:
            steps["flags"] = passed & np.all([self.flat(name) for name in layout.flags], axis=0)
        return steps

    def weights(self, size: int, wanted: BoolArray) -> FloatArray:
        product = np.ones(size)
        for name in self.layout.weights:
            values = self.flat(name)
            self.require_finite(values, name, lambda: np.arange(size), wanted)
            product[wanted] *= values[wanted]
        return product

    def _per_jet(self, names: list[str]) -> tuple[Array, IntArray]:
        if len(names) > 1:
            values = np.column_stack([self.flat(name) for name in names])
            return values.ravel(), np.full(len(values), len(names))
        lists = ak.materialize(self.events[names[0]])
        if lists.ndim != 2 or lists.fields:
            raise UserError(f'has a branch "{names[0]}" that is not a list of numbers for each event')
        return self._numbers(ak.flatten(lists), names[0]), ak.to_numpy(ak.num(lists))

    def jets(self, wanted: BoolArray) -> Jets:
        names = self.layout.jets
        read = {quantity: self._per_jet(branches) for quantity, branches in names.items()}
        counts = read["pt"][1]
        event = np.repeat(np.arange(len(counts)), counts)
        for quantity, (values, own_counts) in read.items():
            label = ", ".join(names[quantity])
            if (differs := own_counts != counts).any():
                entry = self.first + differs.argmax()
                raise UserError(f'has different numbers of jets in "{label}" and "{names["pt"][0]}" at entry {entry}')
            if quantity != "btag" and not np.isfinite(values).all():  # Taggers may give up on jets that we cut.
                self.require_finite(values, label, lambda: event, wanted[event])
        self._check_unit(read["pt"][0])
        found = {quantity: values for quantity, (values, _) in read.items()}
        return Jets(event, mass_or_energy=found.pop("energy" if "energy" in found else "mass"), **found)

    def _check_unit(self, pt: Array) -> None:
        some = pt[:10_000][pt[:10_000] > 0] / self.layout.units_per_gev
        typical = float(np.median(some)) if len(some) else _PLAUSIBLE_PT[0]
        if typical > _PLAUSIBLE_PT[1]:
            raise UserError(f"has a median jet pT of {typical:.0f}, which looks like MeV. Set input.momentum_unit: MeV")
        if typical < _PLAUSIBLE_PT[0] and self.layout.units_per_gev != 1:
            raise UserError(f"has a median jet pT of {typical:.2g} GeV if read as MeV. Set input.momentum_unit: GeV")
