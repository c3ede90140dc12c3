"""The selection of one category's events in a chunk, once their tags are counted: pairing, regions and user's cuts."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from hh4b_coffea.arrays import Array, BoolArray, FloatArray, IntArray
from hh4b_coffea.background.ranks import MISSING
from hh4b_coffea.ntuples.branches import Available
from hh4b_coffea.ntuples.nanoevents import nano_events
from hh4b_coffea.ntuples.reader import Chunk
from hh4b_coffea.selection._kept_columns import KeptColumns
from hh4b_coffea.selection.plugin_variables import missing_variable, paired_events, run_variables_plugin
from hh4b_coffea.selection.reconstruction import Reconstructed, reconstruct
from hh4b_coffea.selection.regions import CR, NO_REGION, SR
from hh4b_coffea.selection.rules import ChunkRules
from hh4b_coffea.selection.table import take_out_missing
from hh4b_coffea.selection.tagging import CountedJets
from hh4b_coffea.selection.vbf import VbfJets


class SelectedCategory(NamedTuple):
    """What one category finds in a chunk.

    Attributes:
        events: Those that it keeps.
        cutflow: Its counts from the step "tagged" on.
        steps_passed: As in ``Tagged``, but for every event of the chunk. It is 0 for those of other categories.
    """

    events: KeptColumns
    cutflow: dict[str, int]
    steps_passed: IntArray


@dataclass(frozen=True)
class CategorySelector:
    """Selects the events of any category from one chunk.

    Attributes:
        weight: For every event of the chunk.
        branches: Gives a plug-in the chunk's branches, as they go with the ``counted`` jets, whose pT may be varied.
    """

    chunk: Chunk
    counted: CountedJets
    weight: FloatArray
    branches: Callable[[], Available]
    rules: ChunkRules

    def select(self, category: str) -> SelectedCategory:
        """The kept events of one of the role's categories, and its counts."""
        role = self.rules.role
        cuts = self.rules.selection.cuts
        tagged = reconstruct(self.chunk, self.counted, role.categories[category], self.rules.selection)
        paired = tagged.pairs.paired
        # The cutflow counts a user's cuts on all paired events, even where only those in a region are kept.
        examined = paired if role.plane or cuts else paired & (tagged.region != NO_REGION)

        # From here on, the arrays are of the examined events.
        rows = tagged.rows[examined]
        region = tagged.region[examined]
        in_region = region != NO_REGION
        n_jets = self.counted.n_jets[rows].astype(np.int16)
        selection = self.rules.selection
        vbf_jets = VbfJets.among(tagged.further_jets(), rows, self.chunk.layout, selection) if selection.vbf else None
        plugin_variables = self._plugin_variables(tagged, examined, vbf_jets.pair if vbf_jets else None)
        branches = {name: branch for name, branch in self.chunk.layout.extras.items() if name not in plugin_variables}
        values = {name: column[examined] for name, column in tagged.pairs.values.items()}
        if vbf_jets and selection.vbf:
            values |= vbf_jets.variables(tagged.candidates.of_events(examined), selection.vbf)
        values |= {name: self.chunk.flat(branch)[rows].astype(np.float64) for name, branch in branches.items()}

        cuts_passed = self._cuts_passed({"n_jets": n_jets} | values | plugin_variables, rows, in_region)
        kept = (cuts_passed == len(cuts)) & (in_region | role.plane)
        missing = take_out_missing(values, self.chunk.layout.table)
        for name, branch in branches.items():
            self.chunk.require_finite(values[name], branch, lambda: rows, kept & in_region)
        # A run may have no use for the events outside the SR and the CR, so a NaN among them must not stop it.
        unusable = _zero_what_is_not_finite(values, among=kept & ~in_region)
        for name, is_missing in missing.items():
            values[name][is_missing] = MISSING

        kept_of_tagged = np.flatnonzero(examined)[kept]
        events = KeptColumns(
            entry=self.chunk.first + rows[kept],
            region=region[kept],
            weight=np.where(unusable, 0.0, self.weight[rows])[kept],
            jets=tagged.candidates.with_mass()[kept_of_tagged],
            others=None if tagged.others is None else tagged.others[kept_of_tagged],
            partner=tagged.pairs.partner[kept_of_tagged],
            n_jets=n_jets[kept],
            values={name: column[kept] for name, column in values.items()},
            plugin_variables={name: column[kept] for name, column in plugin_variables.items()},
        )
        steps_passed = np.zeros(self.chunk.size, np.int16)
        steps_passed[tagged.rows[paired]] = 1
        steps_passed[rows] += cuts_passed
        return SelectedCategory(events, self._cutflow(paired, cuts_passed, events.region, unusable), steps_passed)

    def _plugin_variables(self, tagged: Reconstructed, examined: BoolArray, vbf_jets: Any) -> dict[str, FloatArray]:
        plugin = self.rules.variables_plugin
        if plugin is None or not examined.any():
            return {}
        chunk = self.chunk

        def read_nano_events() -> Any:
            stop = chunk.first + chunk.size
            return nano_events(self.branches(), chunk.first, stop, self.rules.provenance, tagged.rows[examined])

        events = paired_events(tagged, examined, vbf_jets, chunk.layout, read_nano_events)
        return run_variables_plugin(plugin, events, chunk.layout)

    def _cuts_passed(self, values: dict[str, Array], rows: IntArray, in_region: BoolArray) -> IntArray:
        """How many of the user's cuts each event passes, before the first that it fails."""
        cuts_passed = np.zeros(len(rows), np.int16)
        if not len(rows):  # No plug-in has been called, so its variables are missing.
            return cuts_passed
        for number, (name, cut) in enumerate(self.rules.selection.cuts.items()):
            if name not in values:
                raise missing_variable(name, "selection.cuts", self.rules.variables_plugin)
            meets_this_cut = cuts_passed == number
            branch = self.chunk.layout.extras.get(name, name)
            self.chunk.require_finite(values[name], branch, lambda: rows, in_region & meets_this_cut)
            cuts_passed += meets_this_cut & cut.passes(values[name])
        return cuts_passed

    def _cutflow(
        self, paired: BoolArray, cuts_passed: IntArray, kept_region: IntArray, unusable: BoolArray
    ) -> dict[str, int]:
        cutflow = {"tagged": len(paired), "paired": int(paired.sum())}
        for number, name in enumerate(self.rules.selection.cuts):
            cutflow[name] = int((cuts_passed > number).sum())
        cutflow["SR"] = int((kept_region == SR).sum())
        cutflow["CR"] = int((kept_region == CR).sum())
        cutflow["unusable"] = int(unusable.sum())
        return cutflow


def _zero_what_is_not_finite(values: dict[str, Array], among: BoolArray) -> BoolArray:
    """Put 0, in place, for each NaN or infinity ``among`` some events. Returns which events had any."""
    had_any = np.zeros(len(among), bool)
    for column in values.values():
        not_finite = among & ~np.isfinite(column)
        column[not_finite] = 0
        had_any |= not_finite
    return had_any
