"""The selection as a coffea processor, for a user's own ``Runner``."""

from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
from coffea import processor

from hh4b_coffea.config.loading import ConfigSource, load_config
from hh4b_coffea.config.sample_settings import SampleSettings
from hh4b_coffea.config.years import Period, titled
from hh4b_coffea.errors import UserError
from hh4b_coffea.ntuples.branches import Available, Catalogue, GivenEvents
from hh4b_coffea.ntuples.golden import read_golden_json
from hh4b_coffea.ntuples.layouts import Layout
from hh4b_coffea.ntuples.nanoevents import Provenance
from hh4b_coffea.ntuples.plugin_columns import with_columns
from hh4b_coffea.ntuples.reader import Chunk
from hh4b_coffea.ntuples.recognition import find_layout
from hh4b_coffea.ntuples.triggers import DataTriggers, with_data_triggers
from hh4b_coffea.selection._kept_columns import join_columns
from hh4b_coffea.selection.blinding import is_blinded, is_concealed
from hh4b_coffea.selection.chunks import select_chunk
from hh4b_coffea.selection.coffea_runner import free_finished_chunks, tree_of
from hh4b_coffea.selection.normalisation import normalisation
from hh4b_coffea.selection.sample import Cutflow
from hh4b_coffea.selection.selected_file import SelectedEntries

Metadata = dict[str, Any]  # Of a chunk, from coffea and from the user's fileset.


class SelectionProcessor(processor.ProcessorABC):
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
        self._config, _ = load_config(config, selection_only=True)
        self._periods = self._config.periods
        self._golden_jsons = [read_golden_json(period.filters.golden_json) for period in self._periods]

    def process(self, events: Any) -> dict[str, Any]:
        """Select one chunk."""
        metadata = events.metadata
        year = _year(self._config, metadata)
        period = self._periods[year]
        sample = _sample(period, metadata)
        if len(events) == 0:
            return {}
        factors = _factors(sample, period, metadata)
        role = period.roles[sample]
        role = replace(role, categories=role.exported, plane=False)
        provenance = Provenance(
            role.nominal.name,
            period.name,
            role.simulated,
            _part(metadata),
            metadata["filename"],
            bool(self._config.table),
        )
        free_finished_chunks(len(events))
        try:
            chunk = self._chunk(events, period, sample, provenance)
            selected = select_chunk(chunk, self._config, role, provenance, self._golden_jsons[year])
        except UserError as error:
            raise UserError(f"{titled(sample, period.name)}: {metadata['filename']} {error}") from None
        blinded = is_blinded(self._config, role, chunk.layout)
        cutflow = {category: _summable(counts, category, blinded) for category, counts in selected.cutflow.items()}
        return {metadata["dataset"]: {"cutflow": cutflow, "events": _accumulators(selected, factors)}}

    def postprocess(self, accumulator: Any) -> Any:
        """The chunks' results, unchanged."""
        return accumulator

    def _chunk(self, events: Any, period: Period, sample: str, provenance: Provenance) -> Chunk:
        first = events.metadata["entrystart"]
        stop = first + len(events)
        branches = with_columns(self._config.plugins.columns, _branches_of(events), first, stop, provenance)
        return Chunk(branches, first, len(events), _layout(self._config, period, sample, branches))


def _year(config: SampleSettings, metadata: Metadata) -> int:
    """The chunk's place among the config's years."""
    if not config.years:
        return 0
    names = config.year_names
    if "year" not in metadata or str(metadata["year"]) not in names:
        raise UserError(f'the dataset "{metadata["dataset"]}" needs a year in its metadata: {", ".join(names)}')
    return names.index(str(metadata["year"]))


def _sample(period: Period, metadata: Metadata) -> str:
    known = list(period.roles)
    dataset = metadata["dataset"]
    sample = dataset if dataset in known else metadata.get("sample")
    if sample not in known:
        raise UserError(
            f'the dataset "{dataset}" must be named after a sample, or name one as "sample" in its metadata: '
            + ", ".join(known)
        )
    return sample


def _part(metadata: Metadata) -> str:
    return str(metadata.get("part", ""))


def _branches_of(events: Any) -> GivenEvents:
    """The chunk's branches. They include its tree's, unless a user has cut events away, and the two do not match."""
    tree = tree_of(events)
    entries = events.metadata.get("entrystop", 0) - events.metadata["entrystart"]
    matches_the_tree = tree is not None and len(events) == entries
    return GivenEvents(events, Catalogue(tree) if matches_the_tree else None)


def _layout(config: SampleSettings, period: Period, sample: str, branches: Available) -> Layout:
    """The chunk's layout. A Runner has no place for a warning, so triggers that cannot be the data's are refused."""
    layout = find_layout(config, period, sample, branches)
    layout = with_data_triggers(layout, DataTriggers.in_config(period), period, sample, branches)
    gives_three_tags = 3 in period.roles[sample].exported.values()
    for unmatched in layout.unmatched_triggers:
        if gives_three_tags or unmatched.tag_count == "four-tag":
            raise UserError(f"is simulation: {unmatched.in_words}. Set its input.branches.trigger")
    return layout


def _factors(sample: str, period: Period, metadata: Metadata) -> dict[int, float]:
    """By tag count, the factor on the chunk's weights."""
    factor = _dataset_factor(sample, period, metadata)
    if not period.roles[sample].simulated:
        return {3: factor, 4: factor}
    return {tags: factor * period.simulation_factor(tags) for tags in (3, 4)}


def _dataset_factor(sample: str, period: Period, metadata: Metadata) -> float:
    if sample not in period.samples:
        return 1.0
    datasets = period.samples[sample].by_part
    part = _part(metadata) if period.samples[sample].parts else ""
    if part not in datasets:
        raise UserError(f'the dataset "{metadata["dataset"]}" needs a part in its metadata: {", ".join(datasets)}')
    dataset = datasets[part]
    if not dataset.cross_section:
        return dataset.scale
    sum_of_weights = metadata.get("sum_of_weights")
    if sum_of_weights is None:
        sum_of_weights = dataset.sum_of_weights
    if not (isinstance(sum_of_weights, Real) and 0 < float(sum_of_weights) < np.inf):
        raise UserError(
            f"{titled(sample, period.name, part)}: in your own Runner, a cross_section needs a positive "
            f"sum_of_weights, in the dataset's metadata or in {period.roles[sample].key_of(part)}: the sum of "
            "genEventSumw over the Runs trees of its files"
        )
    return normalisation(dataset, period.luminosity, float(sum_of_weights))


def _summable(cutflow: Cutflow, category: str, blinded: bool) -> dict[str, float]:
    """The cutflow with NaN for each concealed step, since coffea adds the chunks' counts up."""
    summable: dict[str, float] = {}
    for step, count in cutflow.items():
        if step != "unusable":
            summable[step] = np.nan if blinded and is_concealed(step, category) else (count or 0)
    return summable


def _accumulators(selected: SelectedEntries, factors: dict[int, float]) -> dict[str, Any]:
    """The output's columns, in the order of the entries. The ``factors`` on the weights are by tag count."""
    kept = join_columns(list(selected.events.values()))
    tags = selected.tagged.tags[np.searchsorted(selected.tagged.entry, kept.entry)]
    columns = {
        "entry": kept.entry,
        "region": kept.region,
        "tags": tags,
        "weight": kept.weight * np.where(tags == 3, factors[3], factors[4]),
        "jets": kept.jets,
        "others": kept.other_jets(),
        "n_jets": kept.n_jets,
        **kept.values,
        **kept.plugin_variables,
    }
    order = np.argsort(kept.entry)
    return {name: processor.column_accumulator(column[order]) for name, column in columns.items()}
