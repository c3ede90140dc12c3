"""The files that are normalised together, and whether they belong together."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from hh4b_coffea.config.events import SampleSettings
from hh4b_coffea.config.roles import Role
from hh4b_coffea.config.samples import Dataset
from hh4b_coffea.config.years import titled
from hh4b_coffea.ntuples.generated import Generated
from hh4b_coffea.ntuples.naming import some
from hh4b_coffea.selection.events import SelectedFile

_FB_PER_PB, _SAME_CROSS_SECTION = 1000.0, 0.02
# Files of one dataset agree within these factors, or within five standard deviations.
_SAME_WEIGHT, _SAME_EFFICIENCY, _SIGMAS, _FEWEST_EVENTS = 1.03, 1.5, 5, 30


@dataclass(frozen=True)
class ReadDataset:
    """One year of a sample, or of one of its parts. ``key`` is its place in the config."""

    title: str
    key: str
    role: Role
    keys: Dataset
    files: list[SelectedFile]

    @property
    def generator_weights(self) -> list[str | None]:
        """Of each file that has events."""
        return [file.source.layout.generator_weight for file in self.files if file.source.layout]


def read_datasets(files: list[SelectedFile], config: SampleSettings) -> Iterator[ReadDataset]:
    for year, period in enumerate(config.periods):
        for (name, part), keys in period.datasets.items():
            own = [one for one in files if (one.source.sample, one.source.part, one.source.year) == (name, part, year)]
            role = period.roles[name]
            yield ReadDataset(titled(name, period.name, part), role.key_of(part), role, keys, own)


def _of_the_other_kind(dataset: ReadDataset) -> Iterator[str]:
    sources, title = [file.source for file in dataset.files], dataset.title
    marked = sorted({one.origin.dataset for one in sources if one.origin.simulated == (not dataset.role.simulated)})
    simulated = [one.path for one in sources if one.layout and one.layout.simulated]
    if marked and dataset.role.simulated:
        yield f"{title} is simulation, but holds {some(marked)}, which its fileset calls data (isMC)."
    elif marked:
        yield f"{title} counts as data, but holds {some(marked)}, which its fileset calls simulation (isMC)."
    elif 0 < len(simulated) < len(dataset.generator_weights):
        yield f"{title} holds simulation beside real data, as in {simulated[0]}. Its events count as data."


def _unscaled(dataset: ReadDataset) -> Iterator[str]:
    title, keys, generator = dataset.title, dataset.keys, dataset.generator_weights
    if len({bool(file.source.layout.weights) for file in dataset.files if file.source.layout}) > 1:
        yield f"Some files of {title} have a weight branch and some have none; those count with weight 1."
    raw = next(filter(None, generator), None)
    if raw and not keys.cross_section and keys.scale == 1 and dataset.role.is_process:
        lost = "its signal strength μ has" if dataset.role.kind == "signal" else "its yield, and so the multijet's, has"
        yield f"{title} is weighted by raw {raw}, so {lost} no meaning. Set {dataset.key}.cross_section."
    if keys.cross_section and not keys.sum_of_weights and not all(generator):
        yield f"{title} is divided by the sum of genWeight in its Runs trees, but genWeight is not among its weights."


def _against_the_fileset(dataset: ReadDataset) -> Iterator[str]:
    origins, given = [file.source.origin for file in dataset.files], dataset.keys.cross_section
    stated = {one.dataset: one.xsec for one in origins if one.xsec}
    if not (stated and dataset.role.simulated and (given or any(dataset.generator_weights))):
        return
    if not math.isclose(xsec := min(stated.values()), max(stated.values()), rel_tol=_SAME_CROSS_SECTION):
        yield (
            f"{dataset.title} has one cross-section for datasets whose xsec differ: "
            f"{some([f'{name} {value:g}' for name, value in stated.items()], 6)}. They are then mixed in the wrong "
            "proportions. Make each one of the sample's parts, with its own cross_section."
        )
    elif given and not any(
        math.isclose(one, _FB_PER_PB * xsec, rel_tol=_SAME_CROSS_SECTION) for one in (given, given * dataset.keys.scale)
    ):
        yield (
            f"{dataset.title} has a cross_section of {given:g} fb, but its fileset's xsec is {xsec:g}. If that is in "
            f"pb, as is usual, it means {_FB_PER_PB * xsec:g} fb. The config's value is used."
        )


class _OfAFile(NamedTuple):
    path: str
    value: float
    error: float


def _apart(measured: list[_OfAFile], factor: float) -> tuple[_OfAFile, _OfAFile] | None:
    """The lowest and the highest, if they surely differ by more than this factor."""
    low = min(measured, key=lambda one: one.value + _SIGMAS * one.error, default=None)
    high = max(measured, key=lambda one: one.value - _SIGMAS * one.error, default=None)
    if low and high and high.value - factor * low.value > _SIGMAS * math.hypot(high.error, factor * low.error):
        return low, high
    return None


def _efficiencies(files: list[SelectedFile]) -> Iterator[_OfAFile]:
    """The share of each file's generated events that has four jets."""
    for file in files:
        if generated := Generated.added(file.source.generated or ()).events:
            cutflow = next(iter(file.cutflow.values()))
            tried = generated * (cutflow["read"] or 0) / file.source.entries
            passed = cutflow["four_jets"] or 0  # Only data are blinded, and these are simulated.
            yield _OfAFile(file.source.path, passed / tried, (passed + 1) ** 0.5 / tried)


def _unlike_files(dataset: ReadDataset) -> Iterator[str]:
    if not (dataset.keys.cross_section and all(dataset.generator_weights)):
        return
    files = [file for file in dataset.files if file.weights.events >= _FEWEST_EVENTS]
    sums = {file.source.path: file.weights for file in files}
    weights = [_OfAFile(path, one.typical, one.spread / one.events**0.5) for path, one in sums.items()]
    start, advice = f"{dataset.title} has one cross-section for unlike files", "make each one of the sample's parts"
    if pair := _apart(weights, _SAME_WEIGHT):
        sizes = " and ".join(f"{one.value:.3g} in {one.path}" for one in pair)
        yield f"{start}: the typical generator weight is {sizes}. If they are different processes, {advice}."
    elif not dataset.keys.sum_of_weights and (pair := _apart(list(_efficiencies(files)), _SAME_EFFICIENCY)):
        shares = " and ".join(f"{100 * one.value:.3g}% in {one.path}" for one in pair)
        yield (
            f"{start}: of the events that their Runs trees count, those with four jets are {shares}. Either a tree "
            f"is wrong, or they are different processes: then {advice}."
        )


def dataset_warnings(dataset: ReadDataset) -> Iterator[str]:
    yield from _of_the_other_kind(dataset)
    yield from _unscaled(dataset)
    yield from list(_against_the_fileset(dataset)) or _unlike_files(dataset)


def year_warnings(config: SampleSettings) -> Iterator[str]:
    periods = config.periods
    for name in periods[0].datasets:
        sums = [one.datasets[name].sum_of_weights for one in periods if name in one.datasets]
        if any(total and sums.count(total) > 1 for total in sums):
            title = titled(name.sample, "", name.part)
            yield f"{title} has the same sum_of_weights in several years. It must be the sum of one year's files."
    couplings = [name for name, sample in config.signal_samples.items() if sample.kappa_lambda is not None]
    steady = [name for name in couplings if len(set(config.cross_sections(name))) == 1]
    if 0 < len(steady) < len(couplings):
        yield (
            f"The cross-section of {', '.join(steady)} is the same in every year, while that of the other κλ samples "
            "is not. If the years differ in energy, give each year its own."
        )
