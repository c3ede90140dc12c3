"""The selection of one chunk of events."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from hh4b_coffea.arrays import Array, BoolArray, FloatArray, IntArray
from hh4b_coffea.config.events import SampleSettings
from hh4b_coffea.config.roles import Role
from hh4b_coffea.config.selection import Selection
from hh4b_coffea.errors import UserError
from hh4b_coffea.ntuples.branches import Available, Catalogue
from hh4b_coffea.ntuples.golden import GoldenJson
from hh4b_coffea.ntuples.layouts import Variation
from hh4b_coffea.ntuples.nanoevents import Provenance, nano_events
from hh4b_coffea.ntuples.opening import InputFile
from hh4b_coffea.ntuples.own_columns import columns_of, naming_the_plugin, with_columns
from hh4b_coffea.ntuples.reader import Chunk, Jets
from hh4b_coffea.plugins.plugin import Plugin
from hh4b_coffea.selection.blinding import concealed, is_blinded
from hh4b_coffea.selection.events import CategoryKey, Oddities, Selected, SelectedEvents, Tagged
from hh4b_coffea.selection.filters import Filtered
from hh4b_coffea.selection.fingerprints import Fingerprints, fingerprints
from hh4b_coffea.selection.jets import above, good_jets
from hh4b_coffea.selection.own_variables import missing_variable, own_variables, paired_events
from hh4b_coffea.selection.reconstruction import Reconstructed, reconstruct
from hh4b_coffea.selection.regions import CR, NO_REGION, SR, MassRegions
from hh4b_coffea.selection.sample import Cutflow
from hh4b_coffea.selection.weight_sums import WeightSums


class Cuts(NamedTuple):
    role: Role
    selection: Selection
    blinded: bool
    origin: Provenance
    variables: Plugin | None


class _Counted(NamedTuple):
    """The selected jets of the events that have four; and for every event, their number and 3, 4 or 0 tags.

    ``branches`` gives the chunk's branches, as they go with these jets.
    """

    jets: Jets
    n_jets: IntArray
    tags: IntArray
    branches: Callable[[], Available]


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


def _count(chunk: Chunk, jets: Jets, filtered: Filtered, cuts: Cuts) -> _Counted:
    good = good_jets(jets, chunk.layout, cuts.selection) & filtered.wanted[jets.event]
    n_jets = np.bincount(jets.event[good], minlength=chunk.size)
    jets = jets.take(good & (n_jets >= 4)[jets.event])
    tags = np.where(n_jets >= 4, _count_tags(chunk, cuts, jets), np.int8(0))
    for count in (3, 4):
        tags[(tags == count) & ~filtered.passed(count)] = 0
    return _Counted(jets, n_jets, tags, lambda: chunk.source)


def _hidden(chunk: Chunk, counted: _Counted, selection: Selection) -> BoolArray:
    """Which events of the chunk have four tags and lie in the SR."""
    has_four_tags = counted.tags == 4
    rows = np.flatnonzero(has_four_tags)
    jets = counted.jets.take(has_four_tags[counted.jets.event])
    paired, values, _ = reconstruct(chunk, jets, rows, counted.n_jets[rows], selection).pairs
    region = MassRegions.of(selection).codes(values["m_lead"], values["m_subl"])
    hidden = np.zeros(chunk.size, bool)
    hidden[rows] = paired & (region == SR)
    return hidden


def _only(counted: _Counted, kept: BoolArray) -> _Counted:
    """The other events are left with no jets and no tags."""
    return counted._replace(
        jets=counted.jets.take(kept[counted.jets.event]), n_jets=counted.n_jets * kept, tags=counted.tags * kept
    )


class _Category(NamedTuple):
    """``steps`` is its part of the cutflow. ``passed`` is as in ``Tagged``, for all the events of the chunk."""

    events: SelectedEvents
    steps: dict[str, int]
    passed: IntArray


def _own_variables(
    chunk: Chunk, counted: _Counted, jets: Jets, found: Reconstructed, rows: IntArray, wanted: BoolArray, cuts: Cuts
) -> dict[str, FloatArray]:
    if cuts.variables is None or not wanted.any():
        return {}

    def events() -> Any:
        return nano_events(counted.branches(), chunk.first, chunk.first + chunk.size, cuts.origin, rows[wanted])

    return own_variables(cuts.variables, paired_events(jets, found, wanted, chunk.layout, events), chunk.layout)


def _cuts_passed(chunk: Chunk, values: dict[str, Array], rows: IntArray, in_region: BoolArray, cuts: Cuts) -> IntArray:
    """How many of the user's cuts each event passes, before the first that it fails."""
    passed = np.zeros(len(rows), np.int16)
    for number, (name, cut) in enumerate(cuts.selection.cuts.items() if len(rows) else ()):
        if name not in values:
            raise missing_variable(name, "selection.cuts", cuts.variables)
        chunk.require_finite(
            values[name], chunk.layout.extras.get(name, name), lambda: rows, in_region & (passed == number)
        )
        passed += (passed == number) & cut.passes(values[name])
    return passed


def _category(chunk: Chunk, counted: _Counted, weight: FloatArray, category: str, cuts: Cuts) -> _Category:
    own = counted.tags == cuts.role.categories[category]
    tagged, jets = np.flatnonzero(own), counted.jets.take(own[counted.jets.event])
    found = reconstruct(chunk, jets, tagged, counted.n_jets[tagged], cuts.selection)
    paired, values, partner = found.pairs
    region = MassRegions.of(cuts.selection).codes(values["m_lead"], values["m_subl"])
    wanted = paired if cuts.role.plane or cuts.selection.cuts else paired & (region != NO_REGION)

    rows, region, names = tagged[wanted], region[wanted], list(cuts.selection.cuts)
    variables = _own_variables(chunk, counted, jets, found, tagged, wanted, cuts)
    branches = {name: branch for name, branch in chunk.layout.extras.items() if name not in variables}
    values = {name: value[wanted] for name, value in values.items()}
    values |= {name: chunk.flat(branch)[rows].astype(np.float64) for name, branch in branches.items()}
    n_jets, in_region = counted.n_jets[rows].astype(np.int16), region != NO_REGION
    passed = _cuts_passed(chunk, {"n_jets": n_jets} | values | variables, rows, in_region, cuts)
    kept = (passed == len(names)) & (in_region | cuts.role.plane)

    for name, branch in branches.items():
        chunk.require_finite(values[name], branch, lambda: rows, kept & in_region)
    # A run may have no use for the events outside the SR and the CR, so a NaN among them must not stop it.
    unusable = kept & ~in_region & ~np.all([np.isfinite(value) for value in values.values()], axis=0)
    for value in values.values():
        value[unusable & ~np.isfinite(value)] = 0
    place = np.flatnonzero(wanted)[kept]
    events = SelectedEvents(
        entry=chunk.first + rows[kept],
        region=region[kept],
        weight=np.where(unusable, 0.0, weight[rows])[kept],
        jets=found.four.with_mass()[place],
        others=None if found.others is None else found.others[place],
        partner=partner[place],
        n_jets=n_jets[kept],
        values={name: value[kept] for name, value in values.items()},
        variables={name: value[kept] for name, value in variables.items()},
    )
    steps = {"tagged": own, "paired": paired} | {name: passed > k for k, name in enumerate(names)}
    steps |= {"SR": events.region == SR, "CR": events.region == CR, "unusable": unusable}
    reached = np.zeros(chunk.size, np.int16)
    reached[tagged[paired]] = 1
    reached[rows] += passed
    return _Category(events, {step: int(passes.sum()) for step, passes in steps.items()}, reached)


def _with_varied_weights(chunk: Chunk, events: SelectedEvents) -> SelectedEvents:
    in_region = events.region != NO_REGION
    weights: dict[Variation, FloatArray] = {}
    for variation, ratio in chunk.layout.varied_weights.items():
        weights[variation] = np.zeros(len(in_region))
        weights[variation][in_region] = chunk.varied_weights(ratio, events.entry[in_region] - chunk.first)
    return replace(events, varied_weights=weights)


def _under(
    variation: Variation, chunk: Chunk, jets: Jets, filtered: Filtered, weight: FloatArray, cuts: Cuts
) -> dict[CategoryKey, SelectedEvents]:
    """The whole selection again, in the SR and the CR, with the jets' pT and the branches that move with it varied."""
    pt, moved = chunk.layout.varied_pt[variation]
    if moved:  # A filter or a weight may be among them.
        chunk = replace(chunk, layout=chunk.layout.with_branches(moved), undecided={})
        filtered = Filtered.of(chunk, None)
        weight = chunk.weights(filtered.wanted)
    counted = _count(chunk, chunk.varied_jets(jets, pt, filtered.wanted), filtered, cuts)
    counted = counted._replace(branches=lambda: chunk.varied_branches(variation))
    in_regions = cuts._replace(role=replace(cuts.role, plane=False))
    return {
        CategoryKey(category, variation): _category(chunk, counted, weight, category, in_regions).events
        for category in cuts.role.categories
    }


def _oddities(chunk: Chunk, counted: _Counted, visible: BoolArray) -> Oddities:
    scores = counted.jets.btag
    undecided = {branch: int((odd & visible).sum()) for branch, odd in chunk.undecided.items()}
    return Oddities(
        nan_scores=0 if scores is None else int(np.isnan(scores).sum()),
        undecided={branch: count for branch, count in undecided.items() if count},
    )


def _select(chunk: Chunk, cuts: Cuts, golden_json: GoldenJson | None) -> Selected:
    every = np.ones(chunk.size, bool)
    filtered = Filtered.of(chunk, golden_json)
    wanted = filtered.wanted
    jets = chunk.jets(wanted)
    counted = _count(chunk, jets, filtered, cuts)
    visible = every
    if cuts.blinded:  # No line after these meets a hidden event, and nor does a plug-in's variable.
        visible = ~_hidden(chunk, counted, cuts.selection)
        counted = _only(counted, visible)
    weight = chunk.weights(wanted & visible)
    has_four_jets = counted.n_jets >= 4
    events = {}
    cutflow: dict[str, Cutflow] = {}
    reached = np.zeros(chunk.size, np.int16)
    for category, tags in cuts.role.categories.items():
        steps = {"read": every} | {step: passed & visible for step, passed in filtered.steps[tags].items()}
        steps["four_jets"] = has_four_jets & filtered.passed(tags)
        found = _category(chunk, counted, weight, category, cuts)
        reached += found.passed
        events[CategoryKey(category)] = _with_varied_weights(chunk, found.events)
        cutflow[category] = {**{step: int(passed.sum()) for step, passed in steps.items()}, **found.steps}
    for variation in chunk.layout.varied_pt:
        events |= _under(variation, chunk, jets, filtered, weight, cuts)
    tagged = np.flatnonzero(counted.tags)
    selected = Selected(
        events,
        Tagged(chunk.first + tagged, counted.tags[tagged], reached[tagged]),
        cutflow,
        _oddities(chunk, counted, visible),
        None if cuts.role.simulated else fingerprints(chunk, jets, weight, counted.tags, has_four_jets),
        WeightSums.of(chunk, weight, wanted) if cuts.role.simulated else WeightSums(),
    )
    return concealed(selected, chunk, counted.jets) if cuts.blinded else selected


def _cuts_of(chunk: Chunk, config: SampleSettings, role: Role, origin: Provenance) -> Cuts:
    return Cuts(role, config.selection, is_blinded(config, role, chunk.layout), origin, config.plugins.variables)


def select(
    chunk: Chunk, config: SampleSettings, role: Role, origin: Provenance, golden_json: GoldenJson | None
) -> Selected:
    """The chunk's branches include a plug-in's columns."""
    plugin, made = config.plugins.columns, columns_of(chunk.source)
    for name in set(made) ^ set(chunk.layout.columns):
        raise plugin.refusal(f'returned "{name}" for some chunks of this file and not for others')
    with naming_the_plugin(plugin, chunk.source):
        return _select(chunk, _cuts_of(chunk, config, role, origin), golden_json)


def _origin(file: InputFile, config: SampleSettings) -> Provenance:
    return Provenance(file.sample, config.year_names[file.year], file.role.simulated, file.part, file.path)


def _chunk_of(file: InputFile, stored: Catalogue, span: tuple[int, int], config: SampleSettings) -> Chunk:
    assert file.layout
    if stored.tree.num_entries != file.entries:
        raise UserError("changed while it was being read")
    branches = with_columns(config.plugins.columns, stored, *span, _origin(file, config))
    return Chunk(branches, span[0], span[1] - span[0], file.layout)


def select_entries(
    file: InputFile, stored: Catalogue, span: tuple[int, int], config: SampleSettings, golden_json: GoldenJson | None
) -> Selected:
    """Of an open input file, from one entry to another."""
    return select(_chunk_of(file, stored, span, config), config, file.role, _origin(file, config), golden_json)


class Survey(NamedTuple):
    """Which entries of a blinded file are ``hidden``, and fingerprints that include those. It is never stored."""

    hidden: BoolArray
    fingerprints: Fingerprints


def survey_entries(
    file: InputFile, stored: Catalogue, span: tuple[int, int], config: SampleSettings, golden_json: GoldenJson | None
) -> Survey:
    """Of an open input file, from one entry to another."""
    chunk = _chunk_of(file, stored, span, config)
    with naming_the_plugin(config.plugins.columns, chunk.source):
        filtered = Filtered.of(chunk, golden_json)
        jets = chunk.jets(filtered.wanted)
        counted = _count(chunk, jets, filtered, _cuts_of(chunk, config, file.role, _origin(file, config)))
        hidden = _hidden(chunk, counted, config.selection)
        weight = chunk.weights(filtered.wanted, checked=~hidden)
    return Survey(hidden, fingerprints(chunk, jets, weight, counted.tags, counted.n_jets >= 4))
