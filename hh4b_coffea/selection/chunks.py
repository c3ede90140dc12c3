"""The selection of one chunk of events."""

from typing import Any

import awkward as ak
import numpy as np

from hh4b_coffea.arrays import Array, BoolArray, FloatArray, IntArray
from hh4b_coffea.config.selection import Selection
from hh4b_coffea.ntuples.reader import Chunk, LumiMask
from hh4b_coffea.selection.kinematics import CR, NO_REGION, SR, pair_jets, regions

# The categories that each sample feeds, and the tag count of their events.
CATEGORIES = {
    "three_tag": {"three_tag": 3},
    "four_tag": {"four_tag": 4},
    "data": {"three_tag": 3, "four_tag": 4},
    "signal": {"signal": 4},
    "truth": {"truth": 4},
}
Columns = dict[str, Array]
Cutflow = dict[str, dict[str, int]]


def _above(values: Array, threshold: Any) -> BoolArray:
    """Compared in the branch's own precision, so that a value stored as the threshold is not above it."""
    return values > (values.dtype.type(threshold) if values.dtype.kind == "f" else threshold)


def _good_jets(chunk: Chunk, jets: Columns, selection: Selection) -> BoolArray:
    good = _above(jets["pt"], selection.jet_pt_min * chunk.layout.units_per_gev)
    good &= _above(-np.abs(jets["eta"]), -selection.jet_abs_eta_max)
    if "jet_id" in jets:
        good &= jets["jet_id"] >= chunk.layout.jet_id_minimum
    return good


def _count_tags(chunk: Chunk, sample: str, jets: Columns, event: IntArray, size: int) -> IntArray:
    if "btag" in jets:
        count = np.bincount(event[_above(jets["btag"], chunk.layout.btag_threshold)], minlength=size)
        three, four = count == 3, count >= 4
    elif chunk.layout.tag_flags:
        three, four = (chunk.flat(name).astype(bool) for name in chunk.layout.tag_flags)
    else:
        three, four = np.full(size, sample == "three_tag"), np.full(size, sample != "three_tag")
    return np.select([four, three], [4, 3], 0).astype(np.int8)


def _candidates(chunk: Chunk, jets: Columns, counts: IntArray) -> tuple[FloatArray, FloatArray]:
    """The four highest b-tag scores, ties going to the higher pT: (n, 4, 4) of pT, η, φ, energy, and their masses."""
    index = ak.unflatten(np.arange(counts.sum()), counts)
    for key in ("pt", "btag") if "btag" in jets else ("pt",):
        values = ak.unflatten(jets[key][ak.to_numpy(ak.flatten(index))], counts)
        index = index[ak.argsort(values, ascending=False, stable=True)]
    chosen = ak.to_numpy(ak.flatten(index[:, :4])).astype(np.int64).reshape(-1, 4)
    chosen = np.take_along_axis(chosen, np.argsort(-jets["pt"][chosen].astype(float), axis=1, kind="stable"), axis=1)
    fourth = "energy" if "energy" in jets else "mass"
    pt, eta, phi, other = (jets[key][chosen].astype(np.float64) for key in ("pt", "eta", "phi", fourth))
    pt, other = pt / chunk.layout.units_per_gev, other / chunk.layout.units_per_gev
    momentum = pt * np.cosh(eta)
    # Rounding makes m² of a massless jet slightly negative. ROOT then stores a negative mass.
    energy = other if fourth == "energy" else np.sqrt(np.maximum(momentum**2 + other * np.abs(other), 0))
    return np.stack([pt, eta, phi, energy], axis=2), np.sqrt(np.maximum(energy**2 - momentum**2, 0))


def select(
    chunk: Chunk, size: int, sample: str, selection: Selection, blind: bool, lumi_mask: LumiMask | None
) -> tuple[Columns, Columns, Cutflow]:
    """Returns the events in a region, the entry and tags of all tagged events, and each category's cutflow.

    Blinding happens here, so that nothing downstream ever holds a four-tag SR event.
    """
    steps = {"read": np.ones(size, bool)} | chunk.filters(size, lumi_mask)
    wanted = list(steps.values())[-1]
    weight = chunk.weights(size, wanted)
    jets, event = chunk.jets(wanted)
    good = np.flatnonzero(_good_jets(chunk, jets, selection))
    counts = np.bincount(event[good], minlength=size)
    steps["four_jets"] = wanted & (counts >= 4)
    good = good[steps["four_jets"][event[good]]]
    jets, event = {key: values[good] for key, values in jets.items()}, event[good]
    if "btag" in jets:
        chunk.require_finite(jets["btag"], ", ".join(chunk.layout.jets["btag"]), lambda: event)
    tags = np.where(steps["four_jets"], _count_tags(chunk, sample, jets, event, size), np.int8(0))
    ours = np.isin(tags, list(CATEGORIES[sample].values()))
    rows, theirs = np.flatnonzero(ours), ours[event]
    candidates, mass = _candidates(chunk, {key: values[theirs] for key, values in jets.items()}, counts[rows])
    paired, variables = pair_jets(candidates, selection)
    region = np.where(paired, regions(variables["m_lead"], variables["m_subl"], selection), np.int8(NO_REGION))

    cutflow = {}
    for category, tag in CATEGORIES[sample].items():
        own = tags[rows] == tag
        later = {"tagged": own, "paired": own & paired, "SR": own & (region == SR), "CR": own & (region == CR)}
        if blind and category == "four_tag":
            region[later.pop("SR")] = NO_REGION
            del later["paired"]
        cutflow[category] = {step: int(passed.sum()) for step, passed in (steps | later).items()}
    kept = region != NO_REGION
    rows = rows[kept]
    selected = {"entry": chunk.first + rows, "region": region[kept], "tags": tags[rows], "weight": weight[rows]}
    selected["jets"] = np.concatenate([candidates[kept, :, :3], mass[kept, :, None]], axis=2)
    selected |= {f"value.{name}": values[kept] for name, values in variables.items()}
    for name, branch in chunk.layout.extras.items():
        selected[f"value.{name}"] = chunk.flat(branch)[rows].astype(np.float64)
        chunk.require_finite(selected[f"value.{name}"], branch, lambda: rows)
    tagged = np.flatnonzero(tags)
    return selected, {"entry": chunk.first + tagged, "tags": tags[tagged]}, cutflow
