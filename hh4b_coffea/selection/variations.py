"""A chunk's events under each systematic that has branches: with other weights, or selected anew with other pT."""

from dataclasses import replace

import numpy as np

from hh4b_coffea.arrays import FloatArray
from hh4b_coffea.ntuples.layouts import Variation
from hh4b_coffea.ntuples.reader import Chunk, Jets
from hh4b_coffea.selection._kept_columns import CategoryKey, KeptColumns
from hh4b_coffea.selection.categories import CategorySelector
from hh4b_coffea.selection.filters import Filtered
from hh4b_coffea.selection.regions import NO_REGION
from hh4b_coffea.selection.rules import ChunkRules
from hh4b_coffea.selection.tagging import count_jets


def with_varied_weights(chunk: Chunk, events: KeptColumns) -> KeptColumns:
    """The same events, with their ``varied_weights`` filled in."""
    in_region = events.region != NO_REGION
    rows = events.entry[in_region] - chunk.first
    weights: dict[Variation, FloatArray] = {}
    for variation, ratio in chunk.layout.varied_weights.items():
        weights[variation] = np.zeros(len(in_region))
        weights[variation][in_region] = chunk.varied_weights(ratio, rows)
    for variation, weight_list in chunk.layout.weight_lists.items():
        factors = chunk.listed_factors(weight_list, rows)
        weights[variation] = np.zeros((len(in_region), factors.shape[1]) if len(rows) else len(in_region))
        if len(rows):
            weights[variation][in_region] = events.weight[in_region, None] * factors
    return replace(events, varied_weights=weights)


def select_with_varied_pt(
    variation: Variation, chunk: Chunk, jets: Jets, filtered: Filtered, weight: FloatArray, rules: ChunkRules
) -> dict[CategoryKey, KeptColumns]:
    """The whole selection again, in the SR and the CR, with the jets' pT and the branches that move with it varied.

    ``jets``, ``filtered`` and ``weight`` are the chunk's nominal ones, before any jet cut.
    """
    pt_branches, moved_branches = chunk.layout.varied_pt[variation]
    if moved_branches:  # A filter or a weight may be among them.
        chunk = replace(chunk, layout=chunk.layout.with_branches(moved_branches), undecided={})
        filtered = Filtered.of(chunk, golden_json=None)
        weight = chunk.weights(filtered.wanted)
    varied_jets = chunk.varied_jets(jets, pt_branches, filtered.wanted)
    counted = count_jets(chunk, varied_jets, filtered, rules.role, rules.selection)
    regions_only = rules._replace(role=replace(rules.role, plane=False))
    selector = CategorySelector(chunk, counted, weight, lambda: chunk.varied_branches(variation), regions_only)
    return {CategoryKey(category, variation): selector.select(category).events for category in rules.role.categories}
