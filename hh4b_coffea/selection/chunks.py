"""The selection of one chunk of events."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hh4b_coffea.arrays import Array, BoolArray, FloatArray, IntArray
from hh4b_coffea.config.roles import Role
from hh4b_coffea.config.selection import Selection
from hh4b_coffea.ntuples.golden import GoldenJson
from hh4b_coffea.ntuples.layouts import Variation
from hh4b_coffea.ntuples.reader import Chunk, Jets
from hh4b_coffea.selection.events import CategoryKey, Oddities, Selected, SelectedEvents, Tagged
from hh4b_coffea.selection.fingerprints import fingerprints
from hh4b_coffea.selection.jets import above, good_jets
from hh4b_coffea.selection.reconstruction import reconstruct
from hh4b_coffea.selection.regions import CR, NO_REGION, SR, MassRegions
from hh4b_coffea.selection.weight_sums import WeightSums


class Cuts(NamedTuple):
    role: Role
    selection: Selection
    blind: bool


class _Counted(NamedTuple):
    """The selected jets of the events that have four; and for every event, their number and 3, 4 or 0 tags."""

    jets: Jets
    n_jets: IntArray
    tags: IntArray


def _count_tags(chunk: Chunk, cuts: Cuts, jets: Jets) -> IntArray:
    """3 marks the lower category, even where that is of two tags."""
    layout = chunk.layout
    if layout.tagging and jets.btag is not None:
        tight, loose = (
            np.bincount(jets.event[above(jets.btag, threshold)], minlength=chunk.size)
            for threshold in (layout.tagging.threshold, layout.tagging.loose)
        )
        three, four = loose == cuts.selection.low_tags, tight >= 4
    elif layout.tag_flags:
        three, four = map(chunk.is_true, layout.tag_flags)
    else:
        return np.full(chunk.size, max(cuts.role.categories.values()), np.int8)
    return np.select([four, three], [4, 3], 0).astype(np.int8)


def _count(chunk: Chunk, jets: Jets, wanted: BoolArray, cuts: Cuts) -> _Counted:
    good = good_jets(jets, chunk.layout, cuts.selection) & wanted[jets.event]
    n_jets = np.bincount(jets.event[good], minlength=len(wanted))
    jets = jets.take(good & (n_jets >= 4)[jets.event])
    tags = np.where(n_jets >= 4, _count_tags(chunk, cuts, jets), np.int8(0))
    return _Counted(jets, n_jets, tags)


def _extras(chunk: Chunk, rows: IntArray, in_region: BoolArray) -> dict[str, Array]:
    values = {}
    for name, branch in chunk.layout.extras.items():
        values[name] = chunk.flat(branch)[rows].astype(np.float64)
        chunk.require_finite(values[name], branch, lambda: rows, in_region)
    return values


def _category(
    chunk: Chunk, counted: _Counted, weight: FloatArray, category: str, cuts: Cuts
) -> tuple[SelectedEvents, dict[str, int]]:
    """Blinding happens here, so that nothing downstream ever holds a four-tag SR event."""
    own = counted.tags == cuts.role.categories[category]
    rows, jets = np.flatnonzero(own), counted.jets.take(own[counted.jets.event])
    four, others, (paired, values, partner) = reconstruct(chunk, jets, rows, counted.n_jets[rows], cuts.selection)
    region = np.where(
        paired, MassRegions.of(cuts.selection).codes(values["m_lead"], values["m_subl"]), np.int8(NO_REGION)
    )
    steps = {"tagged": own, "paired": paired, "SR": region == SR, "CR": region == CR}
    kept = paired if cuts.role.plane else region != NO_REGION
    if cuts.blind and category == "four_tag":
        kept = kept & ~steps.pop("SR")
        del steps["paired"]

    rows, in_region = rows[kept], region[kept] != NO_REGION
    values = {name: value[kept] for name, value in values.items()} | _extras(chunk, rows, in_region)
    # A run may have no use for the events outside the SR and the CR, so a NaN among them must not stop it.
    steps["unusable"] = unusable = ~in_region & ~np.all([np.isfinite(value) for value in values.values()], axis=0)
    for value in values.values():
        value[unusable & ~np.isfinite(value)] = 0
    events = SelectedEvents(
        entry=chunk.first + rows,
        region=region[kept],
        weight=np.where(unusable, 0.0, weight[rows]),
        jets=four.with_mass()[kept],
        others=None if others is None else others[kept],
        partner=partner[kept],
        n_jets=counted.n_jets[rows].astype(np.int16),
        values=values,
    )
    return events, {step: int(passed.sum()) for step, passed in steps.items()}


def _with_varied_weights(chunk: Chunk, events: SelectedEvents) -> SelectedEvents:
    in_region = events.region != NO_REGION
    weights: dict[Variation, FloatArray] = {}
    for variation, ratio in chunk.layout.varied_weights.items():
        weights[variation] = np.zeros(len(in_region))
        weights[variation][in_region] = chunk.varied_weights(ratio, events.entry[in_region] - chunk.first)
    return replace(events, varied_weights=weights)


def _under(
    variation: Variation, chunk: Chunk, jets: Jets, wanted: BoolArray, weight: FloatArray, cuts: Cuts
) -> dict[CategoryKey, SelectedEvents]:
    """The whole selection again, in the SR and the CR, with the jets' pT and the branches that move with it varied."""
    pt, moved = chunk.layout.varied_pt[variation]
    if moved:  # A filter or a weight may be among them.
        chunk = replace(chunk, layout=chunk.layout.with_branches(moved), undecided={})
        *_, wanted = np.ones(chunk.size, bool), *chunk.filters(None).values()
        weight = chunk.weights(wanted)
    counted = _count(chunk, chunk.varied_jets(jets, pt, wanted), wanted, cuts)
    in_regions = cuts._replace(role=replace(cuts.role, plane=False))
    return {
        CategoryKey(category, variation): _category(chunk, counted, weight, category, in_regions)[0]
        for category in cuts.role.categories
    }


def select(chunk: Chunk, cuts: Cuts, golden_json: GoldenJson | None) -> Selected:
    steps = {"read": np.ones(chunk.size, bool)} | chunk.filters(golden_json)
    wanted = list(steps.values())[-1]
    weight = chunk.weights(wanted)
    jets = chunk.jets(wanted)
    counted = _count(chunk, jets, wanted, cuts)
    steps["four_jets"] = counted.n_jets >= 4
    events, cutflow = {}, {}
    for category in cuts.role.categories:
        kept, later = _category(chunk, counted, weight, category, cuts)
        events[CategoryKey(category)] = _with_varied_weights(chunk, kept)
        cutflow[category] = {step: int(passed.sum()) for step, passed in steps.items()} | later
    for variation in chunk.layout.varied_pt:
        events |= _under(variation, chunk, jets, wanted, weight, cuts)
    tagged, scores = np.flatnonzero(counted.tags), counted.jets.btag
    return Selected(
        events,
        Tagged(chunk.first + tagged, counted.tags[tagged]),
        cutflow,
        Oddities(0 if scores is None else int(np.isnan(scores).sum()), chunk.undecided),
        None if cuts.role.simulated else fingerprints(chunk, jets, weight, steps["four_jets"]),
        WeightSums.of(chunk, weight, wanted) if cuts.role.simulated else WeightSums(),
    )
