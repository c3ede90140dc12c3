"""From each file's selected events to normalised samples."""

from collections import Counter
from dataclasses import replace

import numpy as np

from hh4b_coffea.arrays import FloatArray, IntArray
from hh4b_coffea.background.networks.identity import canonical_order
from hh4b_coffea.config.events import SampleSettings
from hh4b_coffea.config.samples import DATA_CATEGORIES, role_of
from hh4b_coffea.selection.events import Events, SelectedFile, join_events, no_events, reordered
from hh4b_coffea.selection.kinematics import NO_REGION
from hh4b_coffea.selection.normalisation import normalisation, without_negative_weights
from hh4b_coffea.selection.sample import Cutflow, Sample

__all__ = ["Sample", "SelectedFile", "gather_samples"]
_STEPS = ("read", "golden_json", "triggers", "flags", "four_jets", "tagged", "paired", "SR", "CR")
_FILTERS = ("golden_json", "triggers", "flags")


def _cutflow(files: list[SelectedFile], category: str, blind: bool) -> Cutflow:
    counts, applied = Counter[str](), set()
    for cutflow in (file.cutflow[category] for file in files if file.cutflow):
        applied |= cutflow.keys()
        left = 0
        for step in _STEPS:  # A filter that only another year has lets every event of this one pass.
            left = cutflow.get(step, left)
            counts[step] += left
    hidden = ("paired", "SR") if blind and category == "four_tag" else ()
    return {
        step: None if step in hidden else counts[step] for step in _STEPS if step in applied or step not in _FILTERS
    }


def _factors(files: list[SelectedFile], config: SampleSettings) -> FloatArray:
    """The normalisation of each file."""
    sources, factors = [file.source for file in files], {}
    for year, period in enumerate(config.periods):
        for name in period.samples:
            own = [source for source in sources if (source.sample, source.year) == (name, year)]
            factors[name, year] = normalisation(name, period, own)
    return np.array([factors[source.sample, source.year] for source in sources])


def _regions_first(events: Events) -> IntArray:
    order = canonical_order(events.jets, events.weight)
    return order[np.argsort(events.region[order] == NO_REGION, kind="stable")]


def _gather(files: list[SelectedFile], category: str, factors: FloatArray, config: SampleSettings) -> Sample:
    """All the kept events, in a region or not."""
    own = {number: file for number, file in enumerate(files) if category in file.cutflow}
    number = np.repeat(np.array(list(own), np.int32), [len(file.events[category].entry) for file in own.values()])
    pieces = [file.events.pop(category) for file in own.values()] or [no_events(config.extra_branches)]
    pieces = [join_events(pieces)]
    order = _regions_first(pieces[0])
    events, number = reordered(pieces, order), number[order]
    by_year = [[file for file in own.values() if file.source.year == year] for year in range(len(config.year_names))]
    return Sample(
        file=number,
        entry=events.entry,
        region=events.region,
        weight=events.weight * factors[number],
        jets=events.jets,
        values={"n_jets": events.n_jets} | events.values,
        cutflow=_cutflow(list(own.values()), category, config.blind),
        year=np.array([file.source.year for file in files], np.int16)[number],
        others=events.other_jets(),
        partner=events.partner,
        n_jets=events.n_jets,
        year_cutflows=tuple(_cutflow(some, category, config.blind) for some in by_year),
        unusable=sum(file.cutflow[category]["unusable"] for file in own.values()),
    )


def gather_samples(files: list[SelectedFile], config: SampleSettings) -> dict[str, Sample]:
    """Takes the events out of ``files``, so that memory holds them once."""
    factors, samples = _factors(files, config), {}
    roles = {category: role_of(name) for name in config.sample_names for category in role_of(name).categories}
    for category, role in roles.items():
        whole = _gather(files, category, factors, config)
        if category in DATA_CATEGORIES:
            whole = without_negative_weights(whole, category, config.negative_weights, config.year_names)
        in_regions = whole.take(slice(np.count_nonzero(whole.region)))
        samples[category] = replace(in_regions, plane=whole if role.plane else None)
    return samples
