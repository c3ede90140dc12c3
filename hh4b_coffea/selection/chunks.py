"""The selection of one chunk of events, from its filters to its kept events and counts."""

import numpy as np

from hh4b_coffea.arrays import BoolArray
from hh4b_coffea.config.roles import Role
from hh4b_coffea.config.sample_settings import SampleSettings
from hh4b_coffea.errors import UserError
from hh4b_coffea.ntuples.branches import Catalogue
from hh4b_coffea.ntuples.golden import GoldenJson
from hh4b_coffea.ntuples.nanoevents import Provenance
from hh4b_coffea.ntuples.opening import InputFile
from hh4b_coffea.ntuples.plugin_columns import columns_of, naming_the_plugin, with_columns
from hh4b_coffea.ntuples.reader import Chunk
from hh4b_coffea.selection._kept_columns import CategoryKey
from hh4b_coffea.selection.blinding import concealed, hidden_events
from hh4b_coffea.selection.categories import CategorySelector
from hh4b_coffea.selection.filters import Filtered
from hh4b_coffea.selection.fingerprints import Fingerprints
from hh4b_coffea.selection.rules import ChunkRules
from hh4b_coffea.selection.sample import Cutflow
from hh4b_coffea.selection.selected_file import Oddities, SelectedEntries, Tagged
from hh4b_coffea.selection.tagging import CountedJets, count_jets
from hh4b_coffea.selection.variations import select_with_varied_pt, with_varied_weights
from hh4b_coffea.selection.weight_sums import WeightSums

Span = tuple[int, int]  # A chunk's first entry, and the one after its last.
ChunkOutcome = SelectedEntries | UserError  # A task returns its error, for the client to name or skip the file.


def select_entries(
    file: InputFile, stored: Catalogue, span: Span, config: SampleSettings, golden_json: GoldenJson | None
) -> SelectedEntries:
    """Select a span of an open input file, whose branches are ``stored``."""
    chunk = chunk_of(file, stored, span, config)
    return select_chunk(chunk, config, file.role, _provenance(file, config), golden_json)


def chunk_of(file: InputFile, stored: Catalogue, span: Span, config: SampleSettings) -> Chunk:
    """A span of an open input file, with the columns that a plug-in adds to its ``stored`` branches."""
    assert file.layout
    if stored.tree.num_entries != file.entries:
        raise UserError("changed while it was being read")
    start, stop = span
    branches = with_columns(config.plugins.columns, stored, start, stop, _provenance(file, config))
    return Chunk(branches, start, stop - start, file.layout)


def select_chunk(
    chunk: Chunk, config: SampleSettings, role: Role, provenance: Provenance, golden_json: GoldenJson | None
) -> SelectedEntries:
    """Select a chunk, whose branches already include a plug-in's columns."""
    plugin = config.plugins.columns
    unshared = set(columns_of(chunk.source)) ^ set(chunk.layout.columns)
    if unshared:
        raise plugin.refusal(f'returned "{min(unshared)}" for some chunks of this file and not for others')
    with naming_the_plugin(plugin, chunk.source):
        return _select(chunk, ChunkRules.of(config, role, chunk.layout, provenance), golden_json)


def _provenance(file: InputFile, config: SampleSettings) -> Provenance:
    year = config.year_names[file.year]
    return Provenance(file.role.nominal.name, year, file.role.simulated, file.part, file.path, bool(config.table))


def _select(chunk: Chunk, rules: ChunkRules, golden_json: GoldenJson | None) -> SelectedEntries:
    filtered = Filtered.of(chunk, golden_json)
    all_jets = chunk.jets(filtered.wanted)
    counted = count_jets(chunk, all_jets, filtered, rules.role, rules.selection)
    visible = np.ones(chunk.size, bool)
    if rules.blinded:  # No line after these meets a hidden event, and nor does a plug-in's variable.
        visible = ~hidden_events(chunk, counted, rules.selection)
        counted = counted.only(visible)
    weight = chunk.weights(filtered.wanted & visible)

    selector = CategorySelector(chunk, counted, weight, lambda: chunk.source, rules)
    events = {}
    cutflow: dict[str, Cutflow] = {}
    steps_passed = np.zeros(chunk.size, np.int16)
    for category, tags in rules.role.categories.items():
        of_category = selector.select(category)
        events[CategoryKey(category)] = with_varied_weights(chunk, of_category.events)
        cutflow[category] = {**_cutflow_before_the_tags(filtered, counted, visible, tags), **of_category.cutflow}
        steps_passed += of_category.steps_passed
    for variation in chunk.layout.varied_pt:
        events |= select_with_varied_pt(variation, chunk, all_jets, filtered, weight, rules)

    tagged_rows = np.flatnonzero(counted.tags)
    is_simulated = rules.role.simulated
    selected = SelectedEntries(
        events=events,
        tagged=Tagged(chunk.first + tagged_rows, counted.tags[tagged_rows], steps_passed[tagged_rows]),
        cutflow=cutflow,
        oddities=_oddities(chunk, counted, visible),
        fingerprints=None if is_simulated else Fingerprints.of(chunk, all_jets, weight, counted),
        weights=WeightSums.of(chunk, weight, filtered.wanted) if is_simulated else WeightSums(),
    )
    return concealed(selected, chunk, counted.jets) if rules.blinded else selected


def _cutflow_before_the_tags(filtered: Filtered, counted: CountedJets, visible: BoolArray, tags: int) -> dict[str, int]:
    cutflow = {"read": filtered.size}
    for step, passed in filtered.steps[tags].items():
        cutflow[step] = int((passed & visible).sum())
    cutflow["four_jets"] = int((counted.has_four_jets & filtered.passed(tags)).sum())
    return cutflow


def _oddities(chunk: Chunk, counted: CountedJets, visible: BoolArray) -> Oddities:
    scores = counted.jets.btag
    undecided = {branch: int((is_odd & visible).sum()) for branch, is_odd in chunk.undecided.items()}
    return Oddities(
        nan_scores=0 if scores is None else int(np.isnan(scores).sum()),
        undecided={branch: count for branch, count in undecided.items() if count},
    )
