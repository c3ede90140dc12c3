"""Gathering the kept events of all the files into one normalised ``Sample`` for each category."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from hh4b_coffea.arrays import Array, FloatArray, IntArray
from hh4b_coffea.background.events import Events
from hh4b_coffea.background.networks.identity import canonical_order, marks_of
from hh4b_coffea.config.cuts import STEPS
from hh4b_coffea.config.roles import DATA_CATEGORIES, Role
from hh4b_coffea.config.sample_settings import SampleSettings
from hh4b_coffea.errors import UserError
from hh4b_coffea.ntuples.layouts import ALL_ENTRIES, Variation
from hh4b_coffea.selection._kept_columns import CategoryKey, KeptColumns, join_columns, take_rows
from hh4b_coffea.selection.blinding import concealed_cutflow
from hh4b_coffea.selection.normalisation import file_factors, without_negative_weights
from hh4b_coffea.selection.plugin_variables import missing_variable
from hh4b_coffea.selection.regions import NO_REGION, REGIONS
from hh4b_coffea.selection.sample import Cutflow, Sample, Varied, added_counts
from hh4b_coffea.selection.selected_file import SelectedFile
from hh4b_coffea.selection.thinning import without_unused_jets
from hh4b_coffea.selection.varying import with_other_simulations

_FILTERS = ("golden_json", "triggers", "flags")


def gather_samples(files: list[SelectedFile], config: SampleSettings) -> dict[str, Sample]:
    """The sample of each category. It takes the events out of ``files``, so that memory holds them once."""
    gatherer = _Gatherer.of(files, config)
    samples = {}
    for role in config.roles.values():
        for category in role.categories:
            samples[category] = gatherer.sample(role, category)
    return with_other_simulations(samples, config)


def gather_one_role(files: list[SelectedFile], role: Role, config: SampleSettings) -> dict[str, Sample]:
    """The same for files that are all of one sample."""
    gatherer = _Gatherer.of(files, config)
    return {category: gatherer.sample(role, category) for category in role.categories}


def gather_four_tag_sr(files: list[SelectedFile], config: SampleSettings) -> Sample:
    """The four-tag data in the SR. Each event keeps its weight, even a negative one, so none depends on another."""
    events = _Gatherer.of(files, config).merged(CategoryKey("four_tag"), tags=4).events
    return events.take(events.in_sr)


def regions_first(events: KeptColumns | Sample, marks: Array | None) -> IntArray:
    """The order of a sample: the events in the SR or the CR, and then the rest, each by a hash of their content."""
    order = canonical_order(events.jets, events.weight, marks)
    return order[np.argsort(events.region[order] == NO_REGION, kind="stable")]


class _Merged(NamedTuple):
    """All the kept events of a category, in a region or not, and their weights under each systematic of weights."""

    events: Sample
    varied_weights: dict[Variation, FloatArray]


@dataclass(frozen=True)
class _Gatherer:
    """A run's files, with what all their categories share. ``factors`` are those of ``file_factors``."""

    files: list[SelectedFile]
    config: SampleSettings
    factors: dict[int, FloatArray]
    plugin_variables: tuple[str, ...]

    @classmethod
    def of(cls, files: list[SelectedFile], config: SampleSettings) -> "_Gatherer":
        factors = file_factors([file.source for file in files], config)
        return cls(files, config, factors, _plugin_variables(files, config))

    def sample(self, role: Role, category: str) -> Sample:
        """A category's whole sample, with its counts, its plane and its systematics."""
        config = self.config
        tags = role.categories[category]
        files = [file for file in self.files if category in file.cutflow]
        plane, varied_weights = self.merged(CategoryKey(category), tags)
        plane = _with_counts(plane, files, category, config)
        if category in DATA_CATEGORIES:
            remark = _plugins_weight(files, config)
            plane = without_negative_weights(plane, category, config.negative_weights, config.year_names, remark)
        size = np.count_nonzero(plane.region != NO_REGION)
        sample = plane.take(slice(size))

        def reweighted(variation: Variation) -> Varied:
            weights = varied_weights[variation][:size].T.copy() if size else sample.weight
            return tuple(replace(sample, weight=weight) for weight in np.atleast_2d(weights))

        varied = {}
        for key, systematic in config.systematics.items():
            if not systematic.applies_to(role):
                continue
            up, down = Variation(key, "up"), Variation(key, "down")
            if systematic.jet_pt:
                varied[key] = tuple(self.merged(CategoryKey(category, side), tags).events for side in (up, down))
            elif systematic.weight:
                varied[key] = reweighted(up) + reweighted(down)
            elif systematic.weight_list:
                varied[key] = reweighted(Variation(key, ALL_ENTRIES))
        sample = replace(sample, plane=plane if role.plane else None, varied=varied)
        return sample if role.simulated else without_unused_jets(sample)

    def merged(self, key: CategoryKey, tags: int) -> _Merged:
        """Take these events out of all the files, put them in order, and normalise their weights."""
        files = {number: file for number, file in enumerate(self.files) if key.category in file.cutflow}
        sizes = [len(file.events[key].entry) for file in files.values()]
        pieces = [file.events.pop(key) for file in files.values()]
        holder = [join_columns(pieces or [KeptColumns.empty(jets=0 if self.config.table else 4)])]
        marks = self._marks(holder[0])
        order = regions_first(holder[0], marks)
        columns = take_rows(holder, order)
        file_number = np.repeat(np.array(list(files), np.int32), sizes)[order]

        factor_of_file = self.factors[tags]
        year_of_file = np.array([file.source.year for file in self.files], np.int16)
        events = Sample(
            file=file_number,
            entry=columns.entry,
            region=columns.region,
            weight=columns.weight * factor_of_file[file_number],
            jets=columns.jets,
            values=self._values(columns),
            year=year_of_file[file_number],
            others=columns.other_jets(),
            partner=columns.partner,
            n_jets=columns.n_jets,
            plugin_variables=self.plugin_variables,
            network_variables=tuple(self.config.network_variables),
            mass_names=self.config.mass_names,
            feature_names=tuple(self.config.table.other_features if self.config.table else ()),
            marks=None if marks is None else marks[order],
        )
        varied_weights: dict[Variation, FloatArray] = {
            variation: (weight.T * factor_of_file[file_number]).T
            for variation, weight in columns.varied_weights.items()
        }
        return _Merged(events, varied_weights)

    def _marks(self, columns: KeptColumns) -> Array | None:
        if self.config.table is None:
            return None
        events = Events(columns.jets, columns.weight, values=self._values(columns))
        return marks_of(events, self.config.table.variables)

    def _values(self, columns: KeptColumns) -> dict[str, Array]:
        values: dict[str, Array] = {} if self.config.table else {"n_jets": columns.n_jets}
        if not len(columns.entry):  # Even a sample without events has every variable.
            names = [*self.config.vbf_variables, *self.config.extra_branches, *self.plugin_variables]
            values |= dict.fromkeys(names, np.zeros(0))
        return values | columns.values | columns.plugin_variables


def _plugin_variables(files: list[SelectedFile], config: SampleSettings) -> tuple[str, ...]:
    """The names that the plug-in has returned. Every event must have those, and all that the config asks for."""
    plugin = config.plugins.variables
    filled = [(file.source, columns) for file in files for columns in file.events.values() if len(columns.entry)]
    returned = tuple(dict.fromkeys(name for _, columns in filled for name in columns.plugin_variables))
    # Each name that the config asks for, with the key that asks.
    asked = {name: config.variables_or_branches.get(name, "histograms") for name in config.extra_branches}
    asked |= config.plugin_variables
    for source, columns in filled:
        where = f"{source.sample}: {source.path}"
        for name in returned:
            if name not in columns.plugin_variables:
                raise UserError(f'{where} has no "{name}", which {plugin} returns for other files')
        for name, key in asked.items():
            if name not in columns.plugin_variables and name not in columns.values:
                raise UserError(f"{where}: {missing_variable(name, key, plugin)}")
    return returned


def _plugins_weight(files: list[SelectedFile], config: SampleSettings) -> str:
    """For the end of a message about the weights: which of their factors a plug-in has made, if any."""
    layouts = [file.source.layout for file in files if file.source.layout]
    made = [name for layout in layouts for name in layout.weights if name in layout.columns]
    return f'. "{min(made)}" is from {config.plugins.columns}' if made else ""


def _with_counts(sample: Sample, files: list[SelectedFile], category: str, config: SampleSettings) -> Sample:
    """The sample with the cutflows of the ``files`` that feed its category."""
    year_cutflows = []
    for year in range(len(config.year_names)):
        of_year = [file for file in files if file.source.year == year]
        year_cutflows.append(_total_cutflow(of_year, category, config))
    return replace(
        sample,
        cutflow=_total_cutflow(files, category, config),
        year_cutflows=tuple(year_cutflows),
        unusable=sum(file.cutflow[category]["unusable"] or 0 for file in files),
    )


def _total_cutflow(files: list[SelectedFile], category: str, config: SampleSettings) -> Cutflow:
    """The sum of the files' cutflows, without the filters that none of them has."""
    before_the_regions = [step for step in STEPS if step not in REGIONS]
    steps = [*before_the_regions, *config.selection.cuts, *REGIONS]
    cutflows = [file.cutflow[category] for file in files]
    filled = [_with_every_step(cutflow, steps) for cutflow in cutflows]
    total = added_counts([dict.fromkeys(steps, 0), *filled])
    if config.blind and category == "four_tag":  # Even where no file has an entry.
        total = concealed_cutflow(total, category)
    for step in _FILTERS:
        if not any(step in cutflow for cutflow in cutflows):
            del total[step]
    return total


def _with_every_step(cutflow: Cutflow, steps: list[str]) -> Cutflow:
    """A file's cutflow, in which a filter that only other files have lets every event pass."""
    filled: Cutflow = {}
    left: int | None = 0
    for step in steps:
        left = cutflow.get(step, left)
        filled[step] = left
    return filled
