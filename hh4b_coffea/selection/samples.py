"""From each file's selected events to normalised samples."""

from dataclasses import replace

import numpy as np

from hh4b_coffea.arrays import FloatArray, IntArray
from hh4b_coffea.background.networks.identity import canonical_order
from hh4b_coffea.config.cuts import STEPS
from hh4b_coffea.config.events import SampleSettings
from hh4b_coffea.config.roles import DATA_CATEGORIES, Role
from hh4b_coffea.config.years import PartName
from hh4b_coffea.errors import UserError
from hh4b_coffea.ntuples.layouts import Variation
from hh4b_coffea.ntuples.opening import InputFile
from hh4b_coffea.selection.blinding import concealed_cutflow
from hh4b_coffea.selection.events import CategoryKey, SelectedEvents, SelectedFile, join_events, no_events, reordered
from hh4b_coffea.selection.normalisation import normalisation, sum_of_weights, without_negative_weights
from hh4b_coffea.selection.own_variables import missing_variable
from hh4b_coffea.selection.regions import NO_REGION
from hh4b_coffea.selection.sample import Cutflow, Sample, Varied, added_counts
from hh4b_coffea.selection.thinning import without_unused_jets

__all__ = ["Sample", "SelectedFile", "Varied", "gather_four_tag_sr", "gather_samples", "regions_first"]
_FILTERS = ("golden_json", "triggers", "flags")


def _every_step(cutflow: Cutflow, steps: tuple[str, ...]) -> Cutflow:
    """A file's cutflow, in which a filter that only other files have lets every event pass."""
    filled: Cutflow = {}
    left: int | None = 0
    for step in steps:
        left = cutflow.get(step, left)
        filled[step] = left
    return filled


def _cutflow(files: list[SelectedFile], category: str, config: SampleSettings) -> Cutflow:
    steps = (*STEPS[:-2], *config.selection.cuts, *STEPS[-2:])
    cutflows = [file.cutflow[category] for file in files]
    unused = [step for step in _FILTERS if not any(step in cutflow for cutflow in cutflows)]
    total = added_counts([dict.fromkeys(steps, 0), *(_every_step(cutflow, steps) for cutflow in cutflows)])
    if config.blind and category == "four_tag":  # Even where no file has an entry.
        total = concealed_cutflow(total, category)
    return {step: count for step, count in total.items() if step not in unused}


def _factors(files: list[SelectedFile], config: SampleSettings) -> dict[int, FloatArray]:
    """The normalisation of each file, by tag count."""
    sources, periods, factors = [file.source for file in files], config.periods, {}
    for year, name in dict.fromkeys((one.year, PartName(one.sample, one.part)) for one in sources):
        period, dataset = periods[year], periods[year].datasets[name]
        factors[year, *name] = dataset.scale
        if dataset.cross_section:
            own = [one for one in sources if (one.year, one.sample, one.part) == (year, *name)]
            factors[year, *name] = normalisation(dataset, period.luminosity, sum_of_weights(name, period, own))

    def factor(source: InputFile, tags: int) -> float:
        to_data = periods[source.year].simulation_factor(tags) if source.role.simulated else 1.0
        return factors[source.year, source.sample, source.part] * to_data

    return {tags: np.array([factor(source, tags) for source in sources]) for tags in (3, 4)}


def regions_first(events: SelectedEvents | Sample) -> IntArray:
    order = canonical_order(events.jets, events.weight)
    return order[np.argsort(events.region[order] == NO_REGION, kind="stable")]


def _own_variables(files: list[SelectedFile], config: SampleSettings) -> tuple[str, ...]:
    """The names that the plug-in has returned. Every event must have those, and all that the config asks for."""
    filled = [(file.source, events) for file in files for events in file.events.values() if len(events.entry)]
    names, plugin = tuple(dict.fromkeys(name for _, one in filled for name in one.variables)), config.plugins.variables
    asked = {name: config.variables_or_branches.get(name, "histograms") for name in config.extra_branches}
    for source, events in filled:
        for name in set(names) - events.variables.keys():
            raise UserError(f'{source.sample}: {source.path} has no "{name}", which {plugin} returns for other files')
        for name, key in (asked | config.own_variables).items():
            if name not in events.variables and name not in events.values:
                raise UserError(f"{source.sample}: {source.path}: {missing_variable(name, key, plugin)}")
    return names


def _gather(
    files: list[SelectedFile],
    part: CategoryKey,
    factors: FloatArray,
    config: SampleSettings,
    variables: tuple[str, ...],
) -> tuple[Sample, dict[Variation, FloatArray]]:
    """All the kept events, in a region or not, and their varied weights."""
    own = {number: file for number, file in enumerate(files) if part.category in file.cutflow}
    number = np.repeat(np.array(list(own), np.int32), [len(file.events[part].entry) for file in own.values()])
    pieces = [join_events([file.events.pop(part) for file in own.values()] or [no_events()])]
    order = regions_first(pieces[0])
    events, number = reordered(pieces, order), number[order]
    of_no_events = {} if len(order) else dict.fromkeys([*config.extra_branches, *variables], np.zeros(0))
    sample = Sample(
        file=number,
        entry=events.entry,
        region=events.region,
        weight=events.weight * factors[number],
        jets=events.jets,
        values={"n_jets": events.n_jets} | of_no_events | events.values | events.variables,
        year=np.array([file.source.year for file in files], np.int16)[number],
        others=events.other_jets(),
        partner=events.partner,
        n_jets=events.n_jets,
        own_variables=variables,
        network_variables=tuple(config.network_variables),
    )
    return sample, {variation: weight * factors[number] for variation, weight in events.varied_weights.items()}


def _with_counts(sample: Sample, files: list[SelectedFile], category: str, config: SampleSettings) -> Sample:
    own = [file for file in files if category in file.cutflow]
    by_year = [[file for file in own if file.source.year == year] for year in range(len(config.year_names))]
    return replace(
        sample,
        cutflow=_cutflow(own, category, config),
        year_cutflows=tuple(_cutflow(some, category, config) for some in by_year),
        unusable=sum(file.cutflow[category]["unusable"] or 0 for file in own),
    )


def _weight_makers(files: list[SelectedFile], category: str, config: SampleSettings) -> str:
    """For a message about the weights: the factors that a plug-in has made."""
    layouts = [file.source.layout for file in files if category in file.cutflow and file.source.layout]
    made = sorted({name for layout in layouts for name in layout.weights if name in layout.columns})
    return f'. "{made[0]}" is from {config.plugins.columns}' if made else ""


def _sample(
    files: list[SelectedFile],
    role: Role,
    category: str,
    factors: FloatArray,
    config: SampleSettings,
    variables: tuple[str, ...],
) -> Sample:
    whole, varied_weights = _gather(files, CategoryKey(category), factors, config, variables)
    whole = _with_counts(whole, files, category, config)
    if category in DATA_CATEGORIES:
        whole = without_negative_weights(
            whole, category, config.negative_weights, config.year_names, _weight_makers(files, category, config)
        )
    size = np.count_nonzero(whole.region)
    sample = whole.take(slice(size))

    def under(variation: Variation) -> Sample:
        if config.systematics[variation.systematic].jet_pt:
            return _gather(files, CategoryKey(category, variation), factors, config, variables)[0]
        return replace(sample, weight=varied_weights[variation][:size].copy()) if size else sample

    varied = {
        key: Varied(up=under(Variation(key, "up")), down=under(Variation(key, "down")))
        for key, systematic in config.systematics.items()
        if systematic.applies_to(role) and not systematic.rate
    }
    sample = replace(sample, plane=whole if role.plane else None, varied=varied)
    return sample if role.simulated else without_unused_jets(sample)


def gather_samples(files: list[SelectedFile], config: SampleSettings) -> dict[str, Sample]:
    """Takes the events out of ``files``, so that memory holds them once."""
    factors, variables = _factors(files, config), _own_variables(files, config)
    return {
        category: _sample(files, role, category, factors[tags], config, variables)
        for role in config.roles.values()
        for category, tags in role.categories.items()
    }


def gather_four_tag_sr(files: list[SelectedFile], config: SampleSettings) -> Sample:
    """Each event with its own weight, even a negative one, so that none depends on another."""
    factors = _factors(files, config)[4]
    whole, _ = _gather(files, CategoryKey("four_tag"), factors, config, _own_variables(files, config))
    return whole.take(whole.in_sr)
