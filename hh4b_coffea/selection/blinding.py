"""What a blind run may know of the data, and what it may count.

The hidden events, those of four tags in the SR, are taken out of a chunk before anything is kept of it. That alone is
not enough: a file's length is known, so a count of all its other entries would leave the hidden number. Of a blinded
file only the *shown* events are therefore counted: those of three tags, and those of four tags in the CR.
"""

from dataclasses import replace

import numpy as np

from hh4b_coffea.arrays import BoolArray
from hh4b_coffea.config.events import SampleSettings
from hh4b_coffea.config.roles import Role
from hh4b_coffea.ntuples.layouts import Layout
from hh4b_coffea.ntuples.reader import Chunk, Jets
from hh4b_coffea.selection.events import CategoryKey, Oddities, Selected, Tagged
from hh4b_coffea.selection.regions import CR
from hh4b_coffea.selection.sample import Cutflow, Sample

# These steps come before the tags, so they count four-tag events in either category's cutflow.
_BEFORE_THE_TAGS = ("golden_json", "triggers", "flags", "four_jets")
_OF_FOUR_TAGS_SHOWN = ("read", "CR", "unusable")


def is_blinded(config: SampleSettings, role: Role, layout: Layout | None) -> bool:
    """Whether a file may hold hidden events. One of ``three_tag`` may too, unless it has no tags to count."""
    if not config.blind or role.simulated:
        return False
    return "four_tag" in role.categories or (layout is not None and layout.has_tags)


def is_concealed(step: str, category: str) -> bool:
    """Whether a blinded file's cutflow has no count for this step."""
    return step not in _OF_FOUR_TAGS_SHOWN if category == "four_tag" else step in _BEFORE_THE_TAGS


def concealed_cutflow(cutflow: Cutflow, category: str) -> Cutflow:
    """The cutflow with None for each concealed step. A filter that nothing passes keeps its 0, to show the mistake."""
    concealed = dict(cutflow)
    for step, count in cutflow.items():
        stops_everything = count == 0 and step in _BEFORE_THE_TAGS
        if is_concealed(step, category) and not stops_everything:
            concealed[step] = None
    return concealed


def _shown_oddities(jets: Jets, is_shown: BoolArray, found: Oddities) -> Oddities:
    """NaN scores are counted in the shown events. Of all else, only that it occurs is kept."""
    nan_scores = 0 if jets.btag is None else int(np.isnan(jets.btag[is_shown[jets.event]]).sum())
    return Oddities(nan_scores, dict.fromkeys(found.undecided), more_nan_scores=found.nan_scores > nan_scores)


def concealed(selected: Selected, chunk: Chunk, jets: Jets) -> Selected:
    """A blinded chunk's result, with counts of its shown events alone. ``jets`` are its selected jets.

    The four-tag events outside the SR and the CR stay in ``events``, since the models learn from them.
    """
    four_tag = selected.events.get(CategoryKey("four_tag"))
    no_entries = np.zeros(0, np.int64)
    kept_four_tag = no_entries if four_tag is None else four_tag.entry
    in_cr = no_entries if four_tag is None else four_tag.entry[four_tag.region == CR]
    shown = (selected.tagged.tags == 3) | np.isin(selected.tagged.entry, in_cr)
    tagged = Tagged(*(column[shown] for column in selected.tagged))
    is_shown = np.zeros(chunk.size, bool)
    is_shown[tagged.entry - chunk.first] = True

    assert selected.fingerprints is not None
    is_known = np.isin(selected.fingerprints.entry, np.concatenate([tagged.entry, kept_four_tag]))
    return replace(
        selected,
        tagged=tagged,
        cutflow={category: concealed_cutflow(cutflow, category) for category, cutflow in selected.cutflow.items()},
        oddities=_shown_oddities(jets, is_shown, selected.oddities),
        fingerprints=selected.fingerprints.take(is_known),
    )


def shown_plane(sample: Sample, category: str, config: SampleSettings) -> Sample:
    """The events of a category's mass plane that an output may show: while blind, of four-tag data the CR alone."""
    return sample if config.blind and category == "four_tag" else sample.every_mass
