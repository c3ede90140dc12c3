"""The selection as coffea processors."""

import gc
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
import uproot
from coffea import processor

from hh4b_coffea.config.events import SampleSettings
from hh4b_coffea.config.loading import ConfigSource, load_config
from hh4b_coffea.config.years import Period, titled
from hh4b_coffea.errors import UserError
from hh4b_coffea.ntuples.access import reading
from hh4b_coffea.ntuples.branches import Available, Catalogue, GivenEvents
from hh4b_coffea.ntuples.golden import GoldenJson, read_golden_json
from hh4b_coffea.ntuples.layouts import Layout
from hh4b_coffea.ntuples.nanoevents import Provenance
from hh4b_coffea.ntuples.own_columns import with_columns
from hh4b_coffea.ntuples.reader import Chunk
from hh4b_coffea.ntuples.recognition import find_layout
from hh4b_coffea.ntuples.triggers import DataTriggers, with_data_triggers
from hh4b_coffea.selection.blinding import is_blinded, is_concealed
from hh4b_coffea.selection.chunks import select, select_entries
from hh4b_coffea.selection.events import Selected, join_events
from hh4b_coffea.selection.normalisation import normalisation
from hh4b_coffea.selection.sample import Cutflow

_COLLECT_EVERY = 1_000_000
_entries_since_collection = 0


def _free_finished_chunks(entries: int) -> None:
    """Reference cycles keep a chunk's arrays until a full collection, which Python alone puts off for dozens."""
    global _entries_since_collection
    if _entries_since_collection >= _COLLECT_EVERY:
        gc.collect()
        _entries_since_collection = 0
    _entries_since_collection += entries


def _tree(events: Any) -> Any:
    """None unless coffea made the events from a ROOT file that is still at hand."""
    file = getattr(events.attrs.get("@events_factory"), "file_handle", None)
    name = events.metadata.get("treename")
    return file[name] if name and isinstance(file, uproot.ReadOnlyDirectory) else None


def _branches_of(events: Any) -> GivenEvents:
    """Once a user has cut events away, the tree's entries no longer match them."""
    tree, span = _tree(events), events.metadata.get("entrystop", 0) - events.metadata["entrystart"]
    return GivenEvents(events, Catalogue(tree) if tree is not None and len(events) == span else None)


class _Selection(processor.ProcessorABC):
    def __init__(self, config: SampleSettings, golden_jsons: list[GoldenJson | None]) -> None:
        self._config, self._golden_jsons = config, golden_jsons

    def postprocess(self, accumulator: Any) -> Any:
        return accumulator


class SelectionProcessor(_Selection):
    """The selection of a config, for your own coffea ``Runner`` with ``schema=BaseSchema``.

    Name each dataset after a sample, a background or a signal, or give that name as ``sample`` in its metadata. With
    years, the metadata must give the ``year``, and for a sample with parts, the ``part``.

    The output maps each dataset to a ``cutflow`` and to ``events``: column accumulators, for the events in the SR or
    the CR, of ``entry``, ``region``, ``tags``, ``weight``, ``jets`` and ``others`` (n, 4, 4: pT, η, φ, mass),
    ``n_jets`` and each variable. The config's ``blind`` applies, and so do its own columns, variables and cuts.
    While blind, the data's ``cutflow`` has NaN for the steps that a run shows as blind.

    A chunk cannot know which files its dataset has. So a sample with a ``cross_section`` needs ``sum_of_weights``, in
    the dataset's metadata or else in the config. For the same reason, repeated events are not looked for,
    and simulation follows unlike triggers of ``three_tag`` and ``four_tag`` only where their own ``input`` names them.

    Args:
        config: The path of a YAML file, or a mapping with the same keys.

    Example:
        >>> from coffea.nanoevents import BaseSchema
        >>> from coffea.processor import IterativeExecutor, Runner
        >>> runner = Runner(IterativeExecutor(), schema=BaseSchema)
        >>> fileset = {"three_tag": {"files": {"three_tag.root": "Tree"}}}
        >>> found = runner(fileset, hh4b_coffea.SelectionProcessor("config.yaml"))  # doctest: +ELLIPSIS
        Preprocessing...
        >>> found["three_tag"]["events"]["jets"].value.shape[1:]
        (4, 4)
    """

    def __init__(self, config: ConfigSource) -> None:
        loaded, _ = load_config(config, selection_only=True)
        self._periods = loaded.periods
        super().__init__(loaded, [read_golden_json(period.filters.golden_json) for period in self._periods])

    def _year(self, metadata: dict[str, Any]) -> int:
        names = self._config.year_names
        if not self._config.years:
            return 0
        if "year" not in metadata or str(metadata["year"]) not in names:
            raise UserError(f'the dataset "{metadata["dataset"]}" needs a year in its metadata: {", ".join(names)}')
        return names.index(str(metadata["year"]))

    def process(self, events: Any) -> dict[str, Any]:
        dataset, year = events.metadata["dataset"], self._year(events.metadata)
        period = self._periods[year]
        known = list(period.roles)
        sample = dataset if dataset in known else events.metadata.get("sample")
        if sample not in known:
            raise UserError(
                f'the dataset "{dataset}" must be named after a sample, or name one as "sample" in its metadata: '
                + ", ".join(known)
            )
        if len(events) == 0:
            return {}
        factor = _factor(sample, period, events.metadata)
        is_simulated = period.roles[sample].simulated
        factors = {tags: factor * period.simulation_factor(tags) if is_simulated else factor for tags in (3, 4)}
        try:
            _free_finished_chunks(len(events))
            role = period.roles[sample]
            first = events.metadata["entrystart"]
            part = str(events.metadata.get("part", ""))
            origin = Provenance(sample, period.name, role.simulated, part, events.metadata["filename"])
            branches = with_columns(
                self._config.plugins.columns, _branches_of(events), first, first + len(events), origin
            )
            chunk = Chunk(branches, first, len(events), _layout(self._config, period, sample, branches))
            role = replace(role, categories=role.exported, plane=False)
            selected = select(chunk, self._config, role, origin, self._golden_jsons[year])
        except UserError as error:
            raise UserError(f"{titled(sample, period.name)}: {events.metadata['filename']} {error}") from None
        blinded = is_blinded(self._config, role, chunk.layout)
        cutflow = {category: _summable(counts, category, blinded) for category, counts in selected.cutflow.items()}
        return {dataset: {"cutflow": cutflow, "events": _accumulators(selected, factors)}}


def _layout(config: SampleSettings, period: Period, sample: str, branches: Available) -> Layout:
    """A Runner has no place for a warning, so triggers that cannot follow the data's are refused."""
    layout = find_layout(config, period, sample, branches)
    layout = with_data_triggers(layout, DataTriggers.in_config(period), period, sample, branches)
    gives_three_tags = 3 in period.roles[sample].exported.values()
    for unmatched in layout.unmatched_triggers:
        if gives_three_tags or unmatched.tag_count == "four-tag":
            raise UserError(f"is simulation: {unmatched.in_words}. Set its input.branches.trigger")
    return layout


def _summable(cutflow: Cutflow, category: str, blinded: bool) -> dict[str, float]:
    """The cutflow with NaN for each concealed step, since coffea adds the chunks' counts up."""
    steps = [step for step in cutflow if step != "unusable"]
    return {step: np.nan if blinded and is_concealed(step, category) else cutflow[step] or 0 for step in steps}


def _factor(name: str, period: Period, metadata: dict[str, Any]) -> float:
    if name not in period.samples:
        return 1.0
    parts, part = period.samples[name].by_part, str(metadata.get("part", "")) if period.samples[name].parts else ""
    if part not in parts:
        raise UserError(f'the dataset "{metadata["dataset"]}" needs a part in its metadata: {", ".join(parts)}')
    dataset, total = parts[part], metadata.get("sum_of_weights")
    if not dataset.cross_section:
        return dataset.scale
    total = dataset.sum_of_weights if total is None else total
    if not (isinstance(total, Real) and 0 < float(total) < np.inf):
        raise UserError(
            f"{titled(name, period.name, part)}: in your own Runner, a cross_section needs a positive sum_of_weights, "
            f"in the dataset's metadata or in {period.roles[name].key_of(part)}: the sum of genEventSumw over the "
            "Runs trees of its files"
        )
    return normalisation(dataset, period.luminosity, float(total))


def _accumulators(selected: Selected, factors: dict[int, float]) -> dict[str, Any]:
    """The output's columns. The ``factors`` on the weights are by tag count."""
    kept = join_events(list(selected.events.values()))
    tags = selected.tagged.tags[np.searchsorted(selected.tagged.entry, kept.entry)]
    columns = (
        {
            "entry": kept.entry,
            "region": kept.region,
            "tags": tags,
            "weight": kept.weight * np.where(tags == 3, factors[3], factors[4]),
            "jets": kept.jets,
            "others": kept.other_jets(),
            "n_jets": kept.n_jets,
        }
        | kept.values
        | kept.variables
    )
    order = np.argsort(kept.entry)
    return {name: processor.column_accumulator(value[order]) for name, value in columns.items()}


class KeyedSelection(_Selection):
    """Keeps each chunk apart, since chunks merge in any order. It reads the tree itself, which coffea has opened."""

    def process(self, events: Any) -> dict[tuple[int, int], Any]:
        number, file, start, stop = (events.metadata[key] for key in ("number", "source", "entrystart", "entrystop"))
        _free_finished_chunks(stop - start)
        found = select_entries(
            file, Catalogue(_tree(events)), (start, stop), self._config, self._golden_jsons[file.year]
        )
        return {(number, start): [found]}


class BlamingRunner(processor.Runner):
    """A chunk that fails, even as coffea opens its file, comes back as data, for the client to name or skip."""

    @staticmethod
    def automatic_retries(retries: int, skipbadfiles: Any, function: Any, task: Any, **_: Any) -> Any:
        item = task[0] if isinstance(task, tuple) else task  # On dask, each comes paired with the processor.
        try:
            with reading():
                return function(task)
        except UserError as error:
            mistake = type(error)(str(error))
            return {"out": {(item.usermeta["number"], item.entrystart): [mistake]}, "processed": {item}}
