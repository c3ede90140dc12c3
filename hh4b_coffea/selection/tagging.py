"""Counting each event's selected jets and its b-tags."""

from typing import NamedTuple

import numpy as np

from hh4b_coffea.arrays import BoolArray, IntArray
from hh4b_coffea.config.roles import Role
from hh4b_coffea.config.selection import Selection
from hh4b_coffea.ntuples.reader import Chunk, Jets
from hh4b_coffea.selection.filters import Filtered
from hh4b_coffea.selection.jets import above, good_jets
from hh4b_coffea.selection.table import tags_by_cuts


class CountedJets(NamedTuple):
    """A chunk after the jet cuts.

    Attributes:
        jets: The selected jets of the events that have four or more.
        n_jets: For every event of the chunk, the number of its selected jets.
        tags: For every event, 4, 3, or 0 for neither. 3 marks the lower category, even where that is of two tags.
        has_four_jets: For every event, whether it has so many selected jets. In a table, any that passes the filters.
        soft_or_forward: The jets of the same events that pass only the cuts for a VBF jet.
    """

    jets: Jets
    n_jets: IntArray
    tags: IntArray
    has_four_jets: BoolArray
    soft_or_forward: Jets

    def only(self, kept: BoolArray) -> "CountedJets":
        """The same, with no jets and no tags for the events that are not ``kept``."""
        return CountedJets(
            jets=self.jets.take(kept[self.jets.event]),
            n_jets=self.n_jets * kept,
            tags=self.tags * kept,
            has_four_jets=self.has_four_jets & kept,
            soft_or_forward=self.soft_or_forward.take(kept[self.soft_or_forward.event]),
        )


def count_jets(chunk: Chunk, jets: Jets, filtered: Filtered, role: Role, selection: Selection) -> CountedJets:
    """Apply the jet cuts to all the ``jets`` of a chunk, and count the tags among those that pass."""
    is_selected = good_jets(jets, chunk.layout, selection.jet_pt_min, selection.jet_abs_eta_max)
    is_selected &= filtered.wanted[jets.event]
    n_jets = np.bincount(jets.event[is_selected], minlength=chunk.size)
    has_four_jets = filtered.wanted if chunk.layout.table else n_jets >= 4
    vbf = selection.vbf
    is_further = good_jets(jets, chunk.layout, vbf.pt_min, vbf.abs_eta_max) if vbf else is_selected
    soft_or_forward = jets.take(is_further & ~is_selected & has_four_jets[jets.event])
    jets = jets.take(is_selected & has_four_jets[jets.event])
    tags = np.where(has_four_jets, _tag_counts(chunk, jets, role, selection), np.int8(0))
    for count in (3, 4):  # Each tag count may have triggers of its own.
        tags[(tags == count) & ~filtered.passed(count)] = 0
    return CountedJets(jets, n_jets, tags, has_four_jets, soft_or_forward)


def _tag_counts(chunk: Chunk, jets: Jets, role: Role, selection: Selection) -> IntArray:
    """Each event's 4, 3 or 0: by a table's cuts, the jets' scores, the file's flags, or else its sample's name."""
    layout = chunk.layout
    if layout.table and layout.table.tight:
        return tags_by_cuts(chunk, layout.table)
    if layout.tagging and jets.btag is not None:
        n_tight = np.bincount(jets.event[above(jets.btag, layout.tagging.threshold)], minlength=chunk.size)
        n_loose = np.bincount(jets.event[above(jets.btag, layout.tagging.loose)], minlength=chunk.size)
        is_three_tag = n_loose == selection.low_tags
        is_four_tag = n_tight >= 4
    elif layout.tag_flags:
        three_tag_flag, four_tag_flag = layout.tag_flags
        is_three_tag = chunk.is_true(three_tag_flag)
        is_four_tag = chunk.is_true(four_tag_flag)
    else:
        return np.full(chunk.size, max(role.categories.values()), np.int8)
    return np.select([is_four_tag, is_three_tag], [4, 3], 0).astype(np.int8)
