"""The files that are normalised together, and whether they belong together."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from hh4b_coffea.config.roles import Role
from hh4b_coffea.config.sample_settings import SampleSettings
from hh4b_coffea.config.samples import Dataset
from hh4b_coffea.config.years import titled
from hh4b_coffea.ntuples.generated import Generated
from hh4b_coffea.ntuples.layouts import Layout
from hh4b_coffea.ntuples.naming import first_few
from hh4b_coffea.ntuples.opening import InputFile
from hh4b_coffea.selection.selected_file import SelectedFile

FEWEST_EVENTS = 30  # For a typical weight to mean anything.
_FB_PER_PB = 1000.0
_SAME_CROSS_SECTION = 0.02  # A relative tolerance.
# Files of one dataset agree within these factors, or within so many standard deviations.
_SAME_WEIGHT = 1.03
_SAME_EFFICIENCY = 1.5
_SIGMAS = 5


@dataclass(frozen=True)
class ReadDataset:
    """One year of a sample, or of one of its parts, with its files.

    Attributes:
        title: Its name in a message.
        key: Its place in the config.
        settings: What the config says there.
    """

    title: str
    key: str
    role: Role
    settings: Dataset
    files: list[SelectedFile]

    @property
    def sources(self) -> list[InputFile]:
        """Its files as they were opened."""
        return [file.source for file in self.files]

    @property
    def layouts(self) -> list[Layout]:
        """The layout of each file that has events."""
        return [source.layout for source in self.sources if source.layout]

    @property
    def has_generator_weights(self) -> bool:
        """Whether the generator's weight is among the weight branches of every file that has events."""
        return all(layout.generator_weight for layout in self.layouts)


def read_datasets(files: list[SelectedFile], config: SampleSettings) -> Iterator[ReadDataset]:
    """Each dataset of the config, with its share of the run's files."""
    for year, period in enumerate(config.periods):
        of_year = [file for file in files if file.source.year == year]
        for (sample, part), settings in period.datasets.items():
            of_dataset = [file for file in of_year if file.source.sample == sample and file.source.part == part]
            role = period.roles[sample]
            yield ReadDataset(titled(sample, period.name, part), role.key_of(part), role, settings, of_dataset)


def dataset_warnings(dataset: ReadDataset) -> Iterator[str]:
    """The warnings about a dataset whose files are of the wrong kind, wrongly weighted, or of unlike processes."""
    yield from _data_or_simulation(dataset)
    yield from _weight_branches(dataset)
    # Unlike cross-sections in the fileset would explain unlike files, so one warning is enough.
    warning = _against_the_fileset(dataset) or _unlike_files(dataset)
    if warning:
        yield warning


def _data_or_simulation(dataset: ReadDataset) -> Iterator[str]:
    title = dataset.title
    other_kind = not dataset.role.simulated
    misplaced = sorted({source.origin.dataset for source in dataset.sources if source.origin.simulated == other_kind})
    simulated = [source.path for source in dataset.sources if source.layout and source.layout.simulated]
    if misplaced and dataset.role.simulated:
        yield f"{title} is simulation, but holds {first_few(misplaced)}, which its fileset calls data (isMC)."
    elif misplaced:
        yield f"{title} counts as data, but holds {first_few(misplaced)}, which its fileset calls simulation (isMC)."
    elif 0 < len(simulated) < len(dataset.layouts):
        yield f"{title} holds simulation beside real data, as in {simulated[0]}. Its events count as data."


def _weight_branches(dataset: ReadDataset) -> Iterator[str]:
    title = dataset.title
    settings = dataset.settings
    is_weighted = [bool(layout.weights) for layout in dataset.layouts]
    if any(is_weighted) and not all(is_weighted):
        yield f"Some files of {title} have a weight branch and some have none; those count with weight 1."
    branches = [layout.generator_weight for layout in dataset.layouts if layout.generator_weight]
    is_normalised = settings.cross_section or settings.scale != 1
    if branches and not is_normalised and dataset.role.is_process:
        lost = "its signal strength μ has" if dataset.role.kind == "signal" else "its yield, and so the multijet's, has"
        yield f"{title} is weighted by raw {branches[0]}, so {lost} no meaning. Set {dataset.key}.cross_section."
    if settings.cross_section and not settings.sum_of_weights and not dataset.has_generator_weights:
        yield f"{title} is divided by the sum of genWeight in its Runs trees, but genWeight is not among its weights."


def _against_the_fileset(dataset: ReadDataset) -> str | None:
    """A warning if the fileset's cross-sections differ from one another, or from the config's."""
    given = dataset.settings.cross_section
    stated = {source.origin.dataset: source.origin.xsec for source in dataset.sources if source.origin.xsec}
    any_generator_weight = any(layout.generator_weight for layout in dataset.layouts)
    if not (stated and dataset.role.simulated and (given or any_generator_weight)):
        return None
    xsec = min(stated.values())
    if not _is_same_cross_section(xsec, max(stated.values())):
        listed = first_few([f"{name} {value:g}" for name, value in stated.items()], 6)
        return (
            f"{dataset.title} has one cross-section for datasets whose xsec differ: {listed}. They are then mixed in "
            "the wrong proportions. Make each one of the sample's parts, with its own cross_section."
        )
    if not given:
        return None
    in_fb = _FB_PER_PB * xsec
    if _is_same_cross_section(given, in_fb) or _is_same_cross_section(given * dataset.settings.scale, in_fb):
        return None
    return (
        f"{dataset.title} has a cross_section of {given:g} fb, but its fileset's xsec is {xsec:g}. If that is in "
        f"pb, as is usual, it means {in_fb:g} fb. The config's value is used."
    )


def _is_same_cross_section(first: float, second: float) -> bool:
    return math.isclose(first, second, rel_tol=_SAME_CROSS_SECTION)


class _FileValue(NamedTuple):
    """Something measured in one file, with its statistical error."""

    path: str
    value: float
    error: float


def _unlike_files(dataset: ReadDataset) -> str | None:
    """A warning if the files that share one cross-section differ in their typical weight or in their efficiency."""
    if not (dataset.settings.cross_section and dataset.has_generator_weights):
        return None
    files = [file for file in dataset.files if file.weights.events >= FEWEST_EVENTS]
    start = f"{dataset.title} has one cross-section for unlike files"
    advice = "make each one of the sample's parts"
    extremes = _surely_apart([_typical_weight(file) for file in files], _SAME_WEIGHT)
    if extremes:
        weights = " and ".join(f"{extreme.value:.3g} in {extreme.path}" for extreme in extremes)
        return f"{start}: the typical generator weight is {weights}. If they are different processes, {advice}."
    if dataset.settings.sum_of_weights:
        return None
    extremes = _surely_apart(list(_efficiencies(files)), _SAME_EFFICIENCY)
    if extremes:
        shares = " and ".join(f"{100 * extreme.value:.3g}% in {extreme.path}" for extreme in extremes)
        return (
            f"{start}: of the events that their Runs trees count, those with four jets are {shares}. Either a tree "
            f"is wrong, or they are different processes: then {advice}."
        )
    return None


def _typical_weight(file: SelectedFile) -> _FileValue:
    return _FileValue(file.source.path, file.weights.typical, file.weights.spread / file.weights.events**0.5)


def _efficiencies(files: list[SelectedFile]) -> Iterator[_FileValue]:
    """The share of each file's generated events that has four jets, where their number is known."""
    for file in files:
        generated = Generated.added(file.source.generated or ()).events
        if generated:
            cutflow = next(iter(file.cutflow.values()))
            tried = generated * (cutflow["read"] or 0) / file.source.entries
            passed = cutflow["four_jets"] or 0  # Only data are blinded, and these are simulated.
            yield _FileValue(file.source.path, passed / tried, (passed + 1) ** 0.5 / tried)


def _surely_apart(files: list[_FileValue], factor: float) -> tuple[_FileValue, _FileValue] | None:
    """The lowest and the highest, if they surely differ by more than this factor."""
    if not files:
        return None
    low = min(files, key=lambda file: file.value + _SIGMAS * file.error)
    high = max(files, key=lambda file: file.value - _SIGMAS * file.error)
    excess = high.value - factor * low.value
    if excess > _SIGMAS * math.hypot(high.error, factor * low.error):
        return low, high
    return None
