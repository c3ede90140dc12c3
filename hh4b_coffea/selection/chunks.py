"""The selection of one chunk of events."""

import numpy as np

from hh4b_coffea.arrays import IntArray
from hh4b_coffea.config.selection import Selection
from hh4b_coffea.ntuples.reader import Chunk, Jets, LumiMask
from hh4b_coffea.selection.events import Events, Selected, Tagged
from hh4b_coffea.selection.jets import above, candidates, good_jets, momenta
from hh4b_coffea.selection.kinematics import CR, NO_REGION, SR, pair_jets, regions

# The categories that each sample feeds, and the tag count of their events.
CATEGORIES = {
    "three_tag": {"three_tag": 3},
    "four_tag": {"four_tag": 4},
    "data": {"three_tag": 3, "four_tag": 4},
    "signal": {"signal": 4},
    "truth": {"truth": 4},
}


def _count_tags(chunk: Chunk, sample: str, jets: Jets, size: int) -> IntArray:
    if jets.btag is not None:
        count = np.bincount(jets.event[above(jets.btag, chunk.layout.btag_threshold)], minlength=size)
        three, four = count == 3, count >= 4
    elif chunk.layout.tag_flags:
        three, four = (chunk.flat(name).astype(bool) for name in chunk.layout.tag_flags)
    else:
        three, four = np.full(size, sample == "three_tag"), np.full(size, sample != "three_tag")
    return np.select([four, three], [4, 3], 0).astype(np.int8)


def select(
    chunk: Chunk, size: int, sample: str, selection: Selection, blind: bool, lumi_mask: LumiMask | None
) -> Selected:
    """Blinding happens here, so that nothing downstream ever holds a four-tag SR event."""
    layout = chunk.layout
    steps = {"read": np.ones(size, bool)} | chunk.filters(size, lumi_mask)
    wanted = list(steps.values())[-1]
    weight = chunk.weights(size, wanted)
    jets = chunk.jets(wanted)
    good = good_jets(jets, layout, selection)
    counts = np.bincount(jets.event[good], minlength=size)
    steps["four_jets"] = wanted & (counts >= 4)
    jets = jets.take(good & steps["four_jets"][jets.event])
    if jets.btag is not None:
        chunk.require_finite(jets.btag, ", ".join(layout.jets["btag"]), lambda: jets.event)
    tags = np.where(steps["four_jets"], _count_tags(chunk, sample, jets, size), np.int8(0))

    events, cutflow = {}, {}
    for category, tag in CATEGORIES[sample].items():
        rows, own = np.flatnonzero(tags == tag), jets.take(tags[jets.event] == tag)
        four = momenta(own, candidates(own, counts[rows]), layout)
        paired, variables = pair_jets(four.with_energy(), selection)
        region = np.where(paired, regions(variables["m_lead"], variables["m_subl"], selection), np.int8(NO_REGION))
        later = {"tagged": tags == tag, "paired": paired, "SR": region == SR, "CR": region == CR}
        if blind and category == "four_tag":
            region[later.pop("SR")] = NO_REGION
            del later["paired"]
        cutflow[category] = {step: int(passed.sum()) for step, passed in (steps | later).items()}
        kept = region != NO_REGION
        rows, values = rows[kept], {name: value[kept] for name, value in variables.items()}
        for name, branch in layout.extras.items():
            values[name] = chunk.flat(branch)[rows].astype(np.float64)
            chunk.require_finite(values[name], branch, rows.copy)
        events[category] = Events(chunk.first + rows, region[kept], weight[rows], four.with_mass()[kept], values)
    tagged = np.flatnonzero(tags)
    return Selected(events, Tagged(chunk.first + tagged, tags[tagged]), cutflow)
