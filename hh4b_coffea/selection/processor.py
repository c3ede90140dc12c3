"""The selection as coffea processors."""

import gc
import json
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from coffea import processor

from hh4b_coffea.config.loading import ConfigSource, load_config
from hh4b_coffea.config.schema import Config
from hh4b_coffea.errors import UserError
from hh4b_coffea.ntuples.inputs import GoldenJson, read_golden_json, reading
from hh4b_coffea.ntuples.layouts import Layout, find_layout
from hh4b_coffea.ntuples.reader import Chunk, LumiMask
from hh4b_coffea.selection.chunks import CATEGORIES, select
from hh4b_coffea.selection.events import Selected, join_events

_COLLECT_EVERY = 1_000_000
_entries_since_collection = 0


def _free_finished_chunks(entries: int) -> None:
    """Reference cycles keep a chunk's arrays until a full collection, which Python alone puts off for dozens."""
    global _entries_since_collection
    if _entries_since_collection >= _COLLECT_EVERY:
        gc.collect()
        _entries_since_collection = 0
    _entries_since_collection += entries


def _lumi_mask(runs: GoldenJson | None) -> LumiMask | None:
    if runs is None:
        return None
    from coffea import lumi_tools  # Importing it compiles a kernel.

    with tempfile.TemporaryDirectory() as folder:  # coffea reads plain UTF-8 only, from a path free of patterns.
        clean = Path(folder, "golden.json")
        clean.write_text(json.dumps(runs))
        return lumi_tools.LumiMask(str(clean))


class _Selection(processor.ProcessorABC):
    def __init__(self, config: Config, golden_json: GoldenJson | None) -> None:
        self._config, self._lumi_mask = config, _lumi_mask(golden_json)

    def _select(self, events: Any, layout: Layout) -> Selected:
        _free_finished_chunks(len(events))
        chunk, config = Chunk(events, layout, events.metadata["entrystart"]), self._config
        return select(chunk, len(events), events.metadata["dataset"], config.selection, config.blind, self._lumi_mask)

    def postprocess(self, accumulator: Any) -> Any:
        return accumulator


class SelectionProcessor(_Selection):
    """The selection of a config, for your own coffea ``Runner`` with ``schema=BaseSchema``.

    Name each dataset after a sample: three_tag, four_tag, data, signal or truth. The output maps each to a
    ``cutflow`` and to ``events``: column accumulators, for the events in a region, of ``entry``, ``region``,
    ``tags``, ``weight``, ``jets`` (n, 4, 4: pT, η, φ, mass) and each variable. The config's ``blind`` applies.
    """

    def __init__(self, config: ConfigSource) -> None:
        loaded, _ = load_config(config)
        super().__init__(loaded, read_golden_json(loaded))

    def process(self, events: Any) -> dict[str, Any]:
        sample, path = events.metadata["dataset"], events.metadata["filename"]
        if sample not in CATEGORIES:
            raise UserError(f'the dataset "{sample}" must be named after a sample: {", ".join(CATEGORIES)}')
        if len(events) == 0:
            return {}
        try:
            selected = self._select(events, find_layout(self._config, sample, set(events.fields)))
        except UserError as error:
            raise UserError(f"{sample}: {path} {error}") from None
        kept, own = join_events(selected.events.values()), self._config.samples.given().get(sample)
        columns = {
            "entry": kept.entry,
            "region": kept.region,
            "tags": selected.tagged.tags[np.searchsorted(selected.tagged.entry, kept.entry)],
            "weight": kept.weight * (own.scale if own else 1.0),
            "jets": kept.jets,
        } | kept.values
        order = np.argsort(kept.entry)
        accumulators = {name: processor.column_accumulator(value[order]) for name, value in columns.items()}
        return {sample: {"cutflow": selected.cutflow, "events": accumulators}}


class KeyedSelection(_Selection):
    """Keeps each chunk apart, since chunks merge in any order. A mistake comes back as data, for the client to name."""

    def process(self, events: Any) -> dict[tuple[int, int], Any]:
        key = events.metadata["number"], events.metadata["entrystart"]
        try:
            with reading():
                return {key: [self._select(events, events.metadata["layout"])]}
        except UserError as error:
            return {key: [type(error)(str(error))]}
