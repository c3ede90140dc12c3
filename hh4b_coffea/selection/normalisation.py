"""From the weights that files hold to those of the analysis."""

import math
from dataclasses import replace

import numpy as np

from hh4b_coffea.arrays import FloatArray
from hh4b_coffea.config.sample_settings import SampleSettings
from hh4b_coffea.config.samples import Dataset
from hh4b_coffea.config.years import PartName, Period, titled
from hh4b_coffea.errors import UserError
from hh4b_coffea.ntuples.opening import InputFile
from hh4b_coffea.selection.regions import NO_REGION, REGIONS
from hh4b_coffea.selection.sample import Sample


def normalisation(dataset: Dataset, luminosity: float | None, sum_of_weights: float) -> float:
    """The factor on every weight of a dataset that has a cross-section."""
    assert dataset.cross_section
    assert luminosity
    return dataset.scale * dataset.cross_section * luminosity / sum_of_weights


def file_factors(files: list[InputFile], config: SampleSettings) -> dict[int, FloatArray]:
    """By tag count, the factor on the weights of each file. ``files`` are all of the run's that could be read."""
    periods = config.periods
    by_dataset: dict[tuple[int, PartName], list[int]] = {}
    for number, file in enumerate(files):
        by_dataset.setdefault((file.year, PartName(file.sample, file.part)), []).append(number)

    factors: dict[int, FloatArray] = {tags: np.ones(len(files)) for tags in (3, 4)}
    for (year, name), numbers in by_dataset.items():
        period = periods[year]
        factor = _dataset_factor(name, period, [files[number] for number in numbers])
        is_simulated = files[numbers[0]].role.simulated
        for tags, of_files in factors.items():
            of_files[numbers] = factor * period.simulation_factor(tags) if is_simulated else factor
    return factors


def _dataset_factor(name: PartName, period: Period, files: list[InputFile]) -> float:
    dataset = period.datasets[name]
    if not dataset.cross_section:
        return dataset.scale
    return normalisation(dataset, period.luminosity, _sum_of_weights(name, period, files))


def _sum_of_weights(name: PartName, period: Period, files: list[InputFile]) -> float:
    """A dataset's sum of weights before any skim: the config's, or else that of the ``Runs`` trees of its files."""
    in_the_trees = (job.total for file in files for job in file.generated or ())
    total = period.datasets[name].sum_of_weights or math.fsum(in_the_trees)
    if not total > 0:
        raise UserError(
            f"{titled(name.sample, period.name, name.part)}: genEventSumw adds up to {total:g} in the Runs trees, and "
            f"must be positive. Set {period.roles[name.sample].key_of(name.part)}.sum_of_weights"
        )
    return total


def without_negative_weights(
    sample: Sample, category: str, treatment: str, years: list[str], remark: str = ""
) -> Sample:
    """A category of data, with 0 for each negative weight. The ``treatment`` is the config's ``negative_weights``.

    Outside the SR and the CR such weights never stop a run, which may have no use for those events. The ``remark`` ends
    the message of a refusal.
    """
    is_negative = sample.weight < 0
    if not is_negative.any():
        return sample
    negative_in_regions = is_negative[sample.region != NO_REGION]
    inside = int(negative_in_regions.sum())
    outside = int(is_negative.sum()) - inside
    if treatment == "refuse" and inside:
        raise UserError(
            f"{category}: {inside} of {len(negative_in_regions)} selected events "
            f"({100 * negative_in_regions.mean():.3g}%) have a negative weight, which has no meaning for transport. "
            "Set negative_weights: rescale to give them no weight and scale the others down to keep each region's "
            f"total{remark}"
        )
    weight = _rescaled(sample, category, years) if treatment == "rescale" else np.maximum(sample.weight, 0)
    return replace(sample, weight=weight, negative_weights=inside, unusable=sample.unusable + outside)


def _rescaled(sample: Sample, category: str, years: list[str]) -> FloatArray:
    """The weights with 0 for the negative ones, and the others scaled to keep each year's total in each region."""
    weight = np.maximum(sample.weight, 0)
    for number, year in enumerate(years):
        for name, code in (REGIONS | {"rest": NO_REGION}).items():
            part = (sample.year == number) & (sample.region == code)
            if not (sample.weight[part] < 0).any():
                continue
            total = sample.weight[part].sum()
            if total > 0:
                weight[part] *= total / weight[part].sum()
            elif code != NO_REGION:
                raise UserError(
                    f"{titled(category, year)}: the weights in the {name} do not add up to a positive total"
                )
    return weight
