"""From a chunk of any layout to checked jets in GeV."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import awkward as ak
import numpy as np

from hh4b_coffea.arrays import Array, BoolArray, FloatArray, IntArray
from hh4b_coffea.errors import UserError
from hh4b_coffea.ntuples.golden import GoldenJson
from hh4b_coffea.ntuples.layouts import Layout, Ratio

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
        columns: list[Any] = [None if column is None else column[which] for column in self]
        return Jets(*columns)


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

    def filters(self, size: int, golden_json: GoldenJson | None) -> dict[str, BoolArray]:
        """The events left after each filter in turn."""
        layout, passed, steps = self.layout, np.ones(size, bool), {}
        if layout.lumi and golden_json:
            run, block = (self.flat(name).astype(np.uint32) for name in layout.lumi)
            steps["golden_json"] = passed = passed & golden_json.passes(run, block)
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

    def varied_weights(self, ratio: Ratio, rows: IntArray) -> FloatArray:
        def read(name: str) -> Array:
            values = self.flat(name)[rows]
            self.require_finite(values, name, lambda: rows)
            return values

        weight = np.ones(len(rows))
        for name in ratio.factors:
            weight *= read(name)
        if ratio.divisor is None:
            return weight
        nominal = read(ratio.divisor)
        if not nominal.all():
            raise UserError(
                f'has 0 in branch "{ratio.divisor}" at entry {self.first + rows[nominal == 0][0]}, and a systematic '
                "divides by it. List it in input.branches.weight"
            )
        return weight / nominal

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
            self._require_same_jets(own_counts, counts, label)
            if quantity != "btag" and not np.isfinite(values).all():  # Taggers may give up on jets that we cut.
                self.require_finite(values, label, lambda: event, wanted[event])
        self._check_unit(read["pt"][0])
        found = {quantity: values for quantity, (values, _) in read.items()}
        return Jets(event, mass_or_energy=found.pop("energy" if "energy" in found else "mass"), **found)

    def varied_jets(self, jets: Jets, names: list[str], wanted: BoolArray) -> Jets:
        """With the pT of other branches. The whole four-momentum scales with it."""
        (pt, counts), label = self._per_jet(names), ", ".join(names)
        self._require_same_jets(counts, np.bincount(jets.event, minlength=len(wanted)), label)
        self.require_finite(pt, label, lambda: jets.event, wanted[jets.event])
        with np.errstate(invalid="ignore"):  # Events that the filters drop may hold anything.
            factor = np.divide(pt, jets.pt, out=np.ones(len(pt)), where=jets.pt != 0, dtype=np.float64)
            return jets._replace(pt=pt, mass_or_energy=jets.mass_or_energy * factor)

    def _require_same_jets(self, counts: IntArray, expected: IntArray, label: str) -> None:
        if (differs := counts != expected).any():
            entry, nominal = self.first + differs.argmax(), self.layout.jets["pt"][0]
            raise UserError(f'has different numbers of jets in "{label}" and "{nominal}" at entry {entry}')

    def _check_unit(self, pt: Array) -> None:
        some = pt[:10_000][pt[:10_000] > 0] / self.layout.units_per_gev
        typical = float(np.median(some)) if len(some) else _PLAUSIBLE_PT[0]
        if typical > _PLAUSIBLE_PT[1]:
            raise UserError(f"has a median jet pT of {typical:.0f}, which looks like MeV. Set input.momentum_unit: MeV")
        if typical < _PLAUSIBLE_PT[0] and self.layout.units_per_gev != 1:
            raise UserError(f"has a median jet pT of {typical:.2g} GeV if read as MeV. Set input.momentum_unit: GeV")
