"""From a chunk of any layout to checked filters, weights and jets."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import awkward as ak
import numpy as np

from hh4b_coffea.arrays import Array, BoolArray, FloatArray, IntArray
from hh4b_coffea.errors import UserError
from hh4b_coffea.ntuples.branches import Available, WithColumns
from hh4b_coffea.ntuples.columns import Columns
from hh4b_coffea.ntuples.golden import GoldenJson
from hh4b_coffea.ntuples.layouts import Layout, Ratio, TaggerOutputs, Tagging, Variation

# No collider makes jets whose typical pT, in GeV, lies outside this range, or a jet beyond this |η|.
_PLAUSIBLE_PT, _PLAUSIBLE_ETA = (2.0, 5000.0), 10


class Jets(NamedTuple):
    """The jets of a chunk end to end, as stored, but with a pT of 0 for padding that was NaN.

    ``event`` is each one's place in the chunk, and ``slot`` its place in its event, where a skim's pairing needs it.
    """

    event: IntArray
    pt: Array
    eta: Array
    phi: Array
    mass_or_energy: Array
    btag: Array | None = None
    jet_id: Array | None = None
    regression: Array | None = None
    slot: IntArray | None = None

    def take(self, which: BoolArray) -> "Jets":
        index = np.flatnonzero(which)
        columns: list[Any] = [None if column is None else column[index] for column in self]
        return Jets(*columns)


def _without_nan_padding(pt: Array, eta: Array, phi: Array) -> Array:
    """A NaN pT beside a real direction is no padding, and stays to be refused."""
    missing = np.isnan(pt)
    return np.where(missing & ((eta == phi) | (np.isnan(eta) & np.isnan(phi))), 0, pt) if missing.any() else pt


@dataclass(frozen=True)
class Chunk(Columns):
    """``undecided`` marks, for each trigger or flag read so far, the events where it was neither 0 nor 1."""

    layout: Layout
    undecided: dict[str, BoolArray] = field(default_factory=dict)

    def is_true(self, branch: str) -> BoolArray:
        """Ntuples use −1, 2, −999 and NaN for "not in the menu", "error" and the like."""
        values = self.flat(branch)
        odd = (values != 0) & (values != 1)
        if odd.any():
            self.undecided[branch] = odd
        return values == 1

    def filters(self, golden_json: GoldenJson | None, tags: int) -> dict[str, BoolArray]:
        """The events left after each filter in turn, of the filters for this tag count."""
        layout, passed, steps = self.layout, np.ones(self.size, bool), {}
        if layout.lumi and golden_json:
            run, block = (self.flat(name).astype(np.uint32) for name in layout.lumi)
            steps["golden_json"] = passed = passed & golden_json.passes(run, block)
        if triggers := layout.triggers_of(tags):
            steps["triggers"] = passed = passed & np.any([self.is_true(name) for name in triggers], axis=0)
        if layout.flags:
            steps["flags"] = passed & np.all([self.is_true(name) for name in layout.flags], axis=0)
        return steps

    def weights(self, wanted: BoolArray, checked: BoolArray | bool = True) -> FloatArray:
        """Each event's weight, or 1 if it is not ``wanted``. Those that are also ``checked`` must be finite."""
        product = np.ones(self.size)
        for name in self.layout.weights:
            values = self.flat(name)
            self.require_finite(values, name, lambda: np.arange(self.size), wanted & checked)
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

    def _discriminant(self, tagger: TaggerOutputs, stored: Array, event: IntArray) -> FloatArray:
        """``stored`` is each jet's link, if the tagger has one. A jet whose link leads nowhere gets NaN."""
        bottom, counts = self.lists([tagger.bottom])
        others = np.zeros(len(bottom))
        for name, fraction in tagger.others.items():
            probability, own_counts = self.lists([name])
            if (own_counts != counts).any():
                raise UserError(f'has different numbers of entries in "{tagger.bottom}" and "{name}"')
            others += fraction * probability.astype(np.float64)
        with np.errstate(divide="ignore", invalid="ignore"):
            scores = np.where(bottom >= 0, np.log(bottom / others), np.nan)  # A tagger that gives up writes −1 in all.
        if tagger.link is None:
            return scores
        linked = (stored >= 0) & (stored < counts[event])
        if tagger.link.key:
            linked &= self.lists([tagger.link.key])[0] != 0
        of_jets = np.full(len(stored), np.nan)
        of_jets[linked] = scores[(np.cumsum(counts) - counts)[event[linked]] + stored[linked].astype(np.int64)]
        return of_jets

    def _scores(self, stored: Array, event: IntArray, tagging: Tagging) -> Array:
        if tagging.tagger:
            return self._discriminant(tagging.tagger, stored, event)
        if tagging.bit is not None:
            return (np.where(stored > 0, stored, 0).astype(np.int64) >> tagging.bit & 1).astype(np.int8)
        return stored

    def _regression(self, counts: IntArray) -> FloatArray:
        def read(names: list[str]) -> FloatArray:
            values, own_counts = self.lists(names)
            self._require_same_jets(own_counts, counts, ", ".join(names))
            return values.astype(np.float64)

        factors, raw_factor = self.layout.regression
        to_raw = 1 - read(raw_factor) if raw_factor else 1.0
        # Two fillers of −1 must not multiply to a factor that looks sound.
        return to_raw * np.prod([np.maximum(read(names), 0) for names in factors], axis=0)

    def jets(self, wanted: BoolArray) -> Jets:
        names = self.layout.jets
        read = {quantity: self.lists(branches) for quantity, branches in names.items()}
        counts, found = read["pt"][1], {quantity: values for quantity, (values, _) in read.items()}
        event = np.repeat(np.arange(len(counts)), counts)
        for quantity, (_, own_counts) in read.items():
            self._require_same_jets(own_counts, counts, ", ".join(names[quantity]))
        found["pt"] = pt = _without_nan_padding(found["pt"], found["eta"], found["phi"])
        fourth = "energy" if "energy" in found else "mass"
        for quantity in ("pt", "eta", "phi", fourth):
            if not np.isfinite(found[quantity]).all():
                real = wanted[event] & ~(pt <= 0)
                self.require_finite(found[quantity], ", ".join(names[quantity]), lambda: event, real)
        self._check_unit(pt[:10_000], found["eta"][:10_000])
        if self.layout.tagging:
            found["btag"] = self._scores(found["btag"], event, self.layout.tagging)
        if self.layout.regression.factors:
            found["regression"] = self._regression(counts)
        if self.layout.pairing:
            found["slot"] = np.arange(len(event)) - (np.cumsum(counts) - counts)[event]
        return Jets(event, mass_or_energy=found.pop(fourth), **found)

    def varied_jets(self, jets: Jets, names: list[str], wanted: BoolArray) -> Jets:
        """With the pT of other branches. The whole four-momentum scales with it."""
        (pt, counts), label = self.lists(names), ", ".join(names)
        self._require_same_jets(counts, np.bincount(jets.event, minlength=len(wanted)), label)
        pt = np.where(jets.pt > 0, pt, 0)
        self.require_finite(pt, label, lambda: jets.event, wanted[jets.event])
        with np.errstate(invalid="ignore"):  # Events that the filters drop may hold anything.
            factor = np.divide(pt, jets.pt, out=np.ones(len(pt)), where=jets.pt != 0, dtype=np.float64)
            return jets._replace(pt=pt, mass_or_energy=jets.mass_or_energy * factor)

    def varied_branches(self, variation: Variation) -> Available:
        """With the jets' four-momenta, and the flat branches that move with them, varied under their usual names."""
        (varied_pt, moved), names, columns = self.layout.varied_pt[variation], self.layout.jets, {}
        fourth = names.get("energy") or names["mass"]
        for pt, mass, varied in zip(names["pt"], fourth, varied_pt, strict=False):
            before, columns[pt] = self._read(pt), self._read(varied)
            columns[mass] = self._read(mass) * columns[pt] / ak.where(before == 0, 1, before)
        return WithColumns(
            self.source, columns | {name: self._read(other) for name, other in moved.items()}, self.first
        )

    def paired_slots(self) -> IntArray:
        """(size, 4): the places among an event's jets of a skim's two dijets, or −1 where it has none."""
        names = self.layout.pairing
        if len(names) == 4:
            slots = np.column_stack([np.full(self.size, int(n)) if n.isdecimal() else self.flat(n) for n in names])
        else:
            values, counts = self.lists(names)
            if (counts > 4).any():
                raise UserError(f'has more than four places in "{names[0]}", which input.branches.pairing names')
            slots = np.full((self.size, 4), -1.0)
            slots[np.arange(4) < counts[:, None]] = values
        return np.where((slots >= 0) & (slots < 2**16), slots.astype(np.float64), -1).astype(np.int64)

    def _require_same_jets(self, counts: IntArray, expected: IntArray, label: str) -> None:
        if (differs := counts != expected).any():
            entry, nominal = self.first + differs.argmax(), self.layout.jets["pt"][0]
            raise UserError(f'has different numbers of jets in "{label}" and "{nominal}" at entry {entry}')

    def _check_unit(self, pt: Array, eta: Array) -> None:
        some = pt[(pt > 0) & (np.abs(eta) < _PLAUSIBLE_ETA)] / self.layout.units_per_gev
        typical = float(np.median(some)) if len(some) else _PLAUSIBLE_PT[0]
        if typical > _PLAUSIBLE_PT[1]:
            raise UserError(f"has a median jet pT of {typical:.0f}, which looks like MeV. Set input.momentum_unit: MeV")
        if typical < _PLAUSIBLE_PT[0] and self.layout.units_per_gev != 1:
            raise UserError(f"has a median jet pT of {typical:.2g} GeV if read as MeV. Set input.momentum_unit: GeV")
