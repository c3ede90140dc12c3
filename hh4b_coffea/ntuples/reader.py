"""From a chunk of any layout to checked filters, weights and jets."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import awkward as ak
import numpy as np

from hh4b_coffea.arrays import Array, BoolArray, FloatArray, IntArray
from hh4b_coffea.background.jets import HIGHEST_ETA, HIGHEST_TYPICAL_PT, LOWEST_TYPICAL_PT
from hh4b_coffea.errors import UserError
from hh4b_coffea.ntuples.branches import Available, WithColumns
from hh4b_coffea.ntuples.columns import Columns, Lists
from hh4b_coffea.ntuples.formats import TaggerLink
from hh4b_coffea.ntuples.golden import GoldenJson
from hh4b_coffea.ntuples.jet_order import require_one_order
from hh4b_coffea.ntuples.layouts import Layout, Ratio, TaggerOutputs, Tagging, Variation, WeightList

_JETS_TO_TELL_THE_UNIT = 10_000


class Jets(NamedTuple):
    """The jets of a chunk end to end, as stored, but with a pT of 0 for padding that was NaN.

    ``event`` is each one's place in the chunk, and ``slot`` its place in its event, where a skim's pairing needs it.
    ``btag`` is its score, and ``regression`` the factor on its momentum. What the layout lacks is None.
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
        """The jets of a mask."""
        index = np.flatnonzero(which)
        columns: list[Any] = [None if column is None else column[index] for column in self]
        return Jets(*columns)

    def joined_with(self, others: "Jets") -> "Jets":
        """These jets and the others of the same chunk, by event, and within an event with the hardest first."""
        order = np.lexsort((-np.append(self.pt, others.pt).astype(float), np.append(self.event, others.event)))
        columns: list[Any] = [
            None if first is None or second is None else np.append(first, second)[order]
            for first, second in zip(self, others, strict=True)
        ]
        return Jets(*columns)


def _without_nan_padding(pt: Array, eta: Array, phi: Array) -> Array:
    """The pT, with 0 for each NaN that only pads a list. One beside a real direction stays, to be refused."""
    is_missing = np.isnan(pt)
    if not is_missing.any():
        return pt
    has_no_direction = (eta == phi) | (np.isnan(eta) & np.isnan(phi))
    return np.where(is_missing & has_no_direction, 0, pt)


def _starts(counts: IntArray) -> IntArray:
    """Where each list begins, if lists of these lengths lie end to end."""
    return np.cumsum(counts) - counts


def _bit_of(masks: Array, bit: int) -> Array:
    """One bit of each mask. A filler that is negative or NaN has none set."""
    integers = np.where(masks > 0, masks, 0).astype(np.int64)
    return ((integers >> bit) & 1).astype(np.int8)


@dataclass(frozen=True)
class Chunk(Columns):
    """Some consecutive events of a file, whose filters, weights and jets are read by its ``layout``.

    ``undecided`` marks, for each trigger or flag read so far, the events where it was neither 0 nor 1. Where a method
    takes a mask of the ``wanted`` events, the others may hold any values.
    """

    layout: Layout
    undecided: dict[str, BoolArray] = field(default_factory=dict)

    def is_true(self, branch: str) -> BoolArray:
        """Where a trigger or a flag is 1. Ntuples use −1, 2, −999 and NaN for "not in the menu" and the like."""
        values = self.flat(branch)
        is_odd = (values != 0) & (values != 1)
        if is_odd.any():
            self.undecided[branch] = is_odd
        return values == 1

    def filters(self, golden_json: GoldenJson | None, tags: int) -> dict[str, BoolArray]:
        """The events left after each filter in turn, of the filters for this tag count."""
        layout = self.layout
        passed = np.ones(self.size, bool)
        steps = {}
        if layout.lumi and golden_json:
            run = self.flat(layout.lumi[0]).astype(np.uint32)
            block = self.flat(layout.lumi[1]).astype(np.uint32)
            passed = passed & golden_json.passes(run, block)
            steps["golden_json"] = passed
        if triggers := layout.triggers_of(tags):
            passed = passed & np.any([self.is_true(name) for name in triggers], axis=0)
            steps["triggers"] = passed
        if layout.flags:
            passed = passed & np.all([self.is_true(name) for name in layout.flags], axis=0)
            steps["flags"] = passed
        return steps

    # The weights.

    def weights(self, wanted: BoolArray, checked: BoolArray | bool = True) -> FloatArray:
        """Each event's weight, or 1 if it is not ``wanted``. Those that are also ``checked`` must be finite."""
        product = np.ones(self.size)
        for name in self.layout.weights:
            values = self.flat(name)
            self.require_finite(values, name, lambda: np.arange(self.size), wanted & checked)
            product[wanted] *= values[wanted]
        return product

    def _finite_in_rows(self, branch: str, rows: IntArray) -> Array:
        values = self.flat(branch)[rows]
        self.require_finite(values, branch, lambda: rows)
        return values

    def listed_factors(self, weights: WeightList, rows: IntArray) -> FloatArray:
        """(events, entries): a list of factors on the weights of the events in some ``rows`` of the chunk."""
        branch, entries = weights
        values, counts = self.lists([branch])
        if not len(rows):
            return np.zeros((0, 0))
        lengths = counts[rows]
        if lengths.min() != lengths.max():
            raise UserError(
                f'has from {lengths.min()} to {lengths.max()} entries in "{branch}", and not always as many'
            )
        if lengths[0] <= max(entries or [0]):
            raise UserError(
                f'has {lengths[0]} entries in "{branch}", too few for its systematic. Check the entries of that, which '
                "count from 0, or leave this sample out of its samples"
            )
        factors = values[_starts(counts)[rows, None] + np.array(entries or range(lengths[0]))]
        self.require_finite(factors.ravel(), branch, lambda: np.repeat(rows, factors.shape[1]))
        return factors

    def varied_weights(self, ratio: Ratio, rows: IntArray) -> FloatArray:
        """The weights of the events in some ``rows`` of the chunk, under one variation."""
        weight = np.ones(len(rows))
        for name in ratio.factors:
            weight *= self._finite_in_rows(name, rows)
        if ratio.divisor is None:
            return weight
        nominal = self._finite_in_rows(ratio.divisor, rows)
        if not nominal.all():
            entry = self.first + rows[nominal == 0][0]
            raise UserError(
                f'has 0 in branch "{ratio.divisor}" at entry {entry}, and a systematic divides by it. List it in '
                "input.branches.weight"
            )
        return weight / nominal

    # The jets.

    def jets(self, wanted: BoolArray) -> Jets:
        """The jets of all the events, with their scores and their regression. A table has none."""
        layout = self.layout
        if layout.table:
            return Jets(np.zeros(0, int), *np.zeros((4, 0)))
        stored = {quantity: self.lists(names) for quantity, names in layout.jets.items()}
        counts = stored["pt"].counts
        for quantity, names in layout.jets.items():
            self._require_same_jets(stored[quantity].counts, counts, names)
        require_one_order(self, layout)
        values = {quantity: lists.values for quantity, lists in stored.items()}
        event = np.repeat(np.arange(len(counts)), counts)

        values["pt"] = _without_nan_padding(values["pt"], values["eta"], values["phi"])
        self._require_finite_momenta(values, event, wanted)
        self._check_unit(values["pt"][:_JETS_TO_TELL_THE_UNIT], values["eta"][:_JETS_TO_TELL_THE_UNIT])
        return Jets(
            event=event,
            pt=values["pt"],
            eta=values["eta"],
            phi=values["phi"],
            mass_or_energy=values[self._fourth_coordinate],
            btag=self._scores(values["btag"], event, layout.tagging) if layout.tagging else None,
            jet_id=values.get("jet_id"),
            regression=self._regression(counts) if layout.regression.factors else None,
            slot=np.arange(len(event)) - _starts(counts)[event] if layout.pairing else None,
        )

    @property
    def _fourth_coordinate(self) -> str:
        return "energy" if "energy" in self.layout.jets else "mass"

    def _require_same_jets(self, counts: IntArray, expected: IntArray, names: list[str]) -> None:
        """Refuses branches of these ``names`` that have other ``counts`` of jets than the pT has."""
        differs = counts != expected
        if differs.any():
            entry = self.first + differs.argmax()
            pt = self.layout.jets["pt"][0]
            raise UserError(f'has different numbers of jets in "{", ".join(names)}" and "{pt}" at entry {entry}')

    def _require_finite_momenta(self, values: dict[str, Array], event: IntArray, wanted: BoolArray) -> None:
        """Padding, whose pT is not above 0, may hold anything."""
        for quantity in ("pt", "eta", "phi", self._fourth_coordinate):
            if np.isfinite(values[quantity]).all():
                continue
            is_padding = values["pt"] <= 0
            branches = ", ".join(self.layout.jets[quantity])
            self.require_finite(values[quantity], branches, lambda: event, wanted[event] & ~is_padding)

    def _check_unit(self, pt: Array, eta: Array) -> None:
        """Refuses jets that seem to be in another unit than the layout says."""
        is_real = (pt > 0) & (np.abs(eta) < HIGHEST_ETA)
        if not is_real.any():
            return
        typical = float(np.median(pt[is_real] / self.layout.units_per_gev))
        if typical > HIGHEST_TYPICAL_PT:
            raise UserError(f"has a median jet pT of {typical:.0f}, which looks like MeV. Set input.momentum_unit: MeV")
        if typical < LOWEST_TYPICAL_PT and self.layout.units_per_gev != 1:
            raise UserError(f"has a median jet pT of {typical:.2g} GeV if read as MeV. Set input.momentum_unit: GeV")

    def _scores(self, stored: Array, event: IntArray, tagging: Tagging) -> Array:
        """Each jet's b-tag score, from what is ``stored`` in its btag branch."""
        if tagging.tagger:
            outputs = self._tagger_scores(tagging.tagger)
            link = tagging.tagger.link
            return self._linked(outputs, link, stored, event) if link else outputs.values
        if tagging.bit is not None:
            return _bit_of(stored, tagging.bit)
        return stored

    def _tagger_scores(self, tagger: TaggerOutputs) -> Lists:
        """The score of each of a tagger's outputs. It is NaN where the tagger gave up, and wrote −1 in all."""
        bottom, counts = self.lists([tagger.bottom])
        others = np.zeros(len(bottom))
        for name, fraction in tagger.others.items():
            probabilities = self.lists([name])
            if (probabilities.counts != counts).any():
                raise UserError(f'has different numbers of entries in "{tagger.bottom}" and "{name}"')
            others += fraction * probabilities.values.astype(np.float64)
        with np.errstate(divide="ignore", invalid="ignore"):
            return Lists(np.where(bottom >= 0, np.log(bottom / others), np.nan), counts)

    def _linked(self, outputs: Lists, link: TaggerLink, places: Array, event: IntArray) -> FloatArray:
        """For each jet, the output at its place among those of its event. NaN if its link leads nowhere."""
        is_linked = (places >= 0) & (places < outputs.counts[event])
        if link.key:
            is_linked &= self.lists([link.key]).values != 0
        index = _starts(outputs.counts)[event[is_linked]] + places[is_linked].astype(np.int64)
        scores = np.full(len(places), np.nan)
        scores[is_linked] = outputs.values[index]
        return scores

    def _of_each_jet(self, names: list[str], counts: IntArray) -> FloatArray:
        lists = self.lists(names)
        self._require_same_jets(lists.counts, counts, names)
        return lists.values.astype(np.float64)

    def _regression(self, counts: IntArray) -> FloatArray:
        """The factor on each jet's momentum."""
        regression = self.layout.regression
        to_raw = 1 - self._of_each_jet(regression.raw_factor, counts) if regression.raw_factor else 1.0
        # Two fillers of −1 must not multiply to a factor that looks sound.
        factors = [np.maximum(self._of_each_jet(names, counts), 0) for names in regression.factors]
        return to_raw * np.prod(factors, axis=0)

    def varied_jets(self, jets: Jets, names: list[str], wanted: BoolArray) -> Jets:
        """The ``jets`` with the pT in the branches of these ``names``. The whole four-momentum scales with it."""
        varied = self.lists(names)
        self._require_same_jets(varied.counts, np.bincount(jets.event, minlength=len(wanted)), names)
        pt = np.where(jets.pt > 0, varied.values, 0)
        self.require_finite(pt, ", ".join(names), lambda: jets.event, wanted[jets.event])
        with np.errstate(invalid="ignore"):  # Events that the filters drop may hold anything.
            factor = np.divide(pt, jets.pt, out=np.ones(len(pt)), where=jets.pt != 0, dtype=np.float64)
            return jets._replace(pt=pt, mass_or_energy=jets.mass_or_energy * factor)

    def varied_branches(self, variation: Variation) -> Available:
        """The chunk's branches as a plug-in sees them under a variation of the jets' pT.

        The four-momenta, and the flat branches that move with them, are varied under their usual names.
        """
        varied = self.layout.varied_pt[variation]
        pt_names = self.layout.jets["pt"]
        fourth_names = self.layout.jets[self._fourth_coordinate]
        columns = {}
        for pt_name, fourth_name, varied_name in zip(pt_names, fourth_names, varied.pt, strict=False):
            nominal_pt = self._read(pt_name)
            varied_pt = self._read(varied_name)
            columns[pt_name] = varied_pt
            columns[fourth_name] = self._read(fourth_name) * varied_pt / ak.where(nominal_pt == 0, 1, nominal_pt)
        for name, varied_name in varied.moved.items():
            columns[name] = self._read(varied_name)
        return WithColumns(self.source, columns, self.first)

    # A skim's own pairing.

    def _slot(self, name: str) -> Array:
        """One paired jet's place in each event. The ``name`` is a branch, or a number that holds for all."""
        return np.full(self.size, int(name)) if name.isdecimal() else self.flat(name)

    def _slots_in_list(self, branch: str) -> FloatArray:
        values, counts = self.lists([branch])
        if (counts > 4).any():
            raise UserError(f'has more than four places in "{branch}", which input.branches.pairing names')
        slots = np.full((self.size, 4), -1.0)
        slots[np.arange(4) < counts[:, None]] = values
        return slots

    def paired_slots(self) -> IntArray:
        """(size, 4): the places among an event's jets of a skim's two dijets, or −1 where it has none."""
        names = self.layout.pairing
        if len(names) == 4:
            slots = np.column_stack([self._slot(name) for name in names])
        else:
            slots = self._slots_in_list(names[0])
        is_a_place = (slots >= 0) & (slots < 2**16)  # Anything else is a filler.
        return np.where(is_a_place, slots.astype(np.float64), -1).astype(np.int64)
