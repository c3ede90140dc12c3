"""What a blind run may know of the data, and what it may count.

The *hidden* events, those of four tags in the SR, are taken out of a chunk before anything is kept of it. That alone is
not enough: a file's length is known, so a count of all its other entries would leave the hidden number. Of a blinded
file only the *shown* events are therefore counted: those of three tags, and those of four tags in the CR.
"""

from dataclasses import replace

import numpy as np

from hh4b_coffea.arrays import BoolArray
from hh4b_coffea.config.roles import Role
from hh4b_coffea.config.sample_settings import SampleSettings
from hh4b_coffea.config.selection import Selection
from hh4b_coffea.ntuples.layouts import Layout
from hh4b_coffea.ntuples.reader import Chunk, Jets
from hh4b_coffea.selection._kept_columns import CategoryKey, KeptColumns
from hh4b_coffea.selection.reconstruction import reconstruct
from hh4b_coffea.selection.regions import CR, SR
from hh4b_coffea.selection.sample import Cutflow, Sample
from hh4b_coffea.selection.selected_file import Oddities, SelectedEntries
from hh4b_coffea.selection.tagging import CountedJets

# These steps come before the tags, so they count four-tag events in either category's cutflow.
_BEFORE_THE_TAGS = ("golden_json", "triggers", "flags", "four_jets")
_SHOWN_FOUR_TAG_STEPS = ("read", "CR", "unusable")


def is_blinded(config: SampleSettings, role: Role, layout: Layout | None) -> bool:
    """Whether a file may hold hidden events. One of ``three_tag`` may too, unless it has no tags to count."""
    if not config.blind or role.simulated:
        return False
    return "four_tag" in role.categories or (layout is not None and layout.has_tags)


def hidden_events(chunk: Chunk, counted: CountedJets, selection: Selection) -> BoolArray:
    """Which events of the chunk have four tags and lie in the SR."""
    four_tag = reconstruct(chunk, counted, 4, selection)
    hidden = np.zeros(chunk.size, bool)
    hidden[four_tag.rows] = four_tag.pairs.paired & (four_tag.region == SR)
    return hidden


def is_concealed(step: str, category: str) -> bool:
    """Whether a blinded file's cutflow has no count for this step."""
    if category == "four_tag":
        return step not in _SHOWN_FOUR_TAG_STEPS
    return step in _BEFORE_THE_TAGS


def concealed_cutflow(cutflow: Cutflow, category: str) -> Cutflow:
    """The cutflow with None for each concealed step. A filter that nothing passes keeps its 0, to show the mistake."""
    concealed = dict(cutflow)
    for step, count in cutflow.items():
        stops_everything = count == 0 and step in _BEFORE_THE_TAGS
        if is_concealed(step, category) and not stops_everything:
            concealed[step] = None
    return concealed


def concealed(selected: SelectedEntries, chunk: Chunk, jets: Jets) -> SelectedEntries:
    """A blinded chunk's result, with counts of its shown events alone. ``jets`` are its selected jets.

    The four-tag events outside the SR and the CR stay in ``events``, since the models learn from them.
    """
    four_tag = selected.events.get(CategoryKey("four_tag"), KeptColumns.empty())
    in_four_tag_cr = np.isin(selected.tagged.entry, four_tag.entry[four_tag.region == CR])
    shown = selected.tagged.take((selected.tagged.tags == 3) | in_four_tag_cr)
    is_shown = np.zeros(chunk.size, bool)
    is_shown[shown.entry - chunk.first] = True

    assert selected.fingerprints is not None
    is_shown_or_kept = np.isin(selected.fingerprints.entry, np.concatenate([shown.entry, four_tag.entry]))
    return replace(
        selected,
        tagged=shown,
        cutflow={category: concealed_cutflow(cutflow, category) for category, cutflow in selected.cutflow.items()},
        oddities=_shown_oddities(selected.oddities, jets, is_shown),
        fingerprints=selected.fingerprints.take(is_shown_or_kept),
    )


def _shown_oddities(oddities: Oddities, jets: Jets, is_shown: BoolArray) -> Oddities:
    """The count of NaN scores in the shown events. Of all other oddities, only that they occur is kept."""
    nan_scores = 0 if jets.btag is None else int(np.isnan(jets.btag[is_shown[jets.event]]).sum())
    return Oddities(nan_scores, dict.fromkeys(oddities.undecided), more_nan_scores=oddities.nan_scores > nan_scores)


def shown_plane(sample: Sample, category: str, config: SampleSettings) -> Sample:
    """The events of a category's mass plane that an output may show: while blind, of four-tag data the CR alone."""
    return sample if config.blind and category == "four_tag" else sample.every_mass
