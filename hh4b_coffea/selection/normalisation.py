"""From the weights that files hold to those of the analysis."""

import math
from dataclasses import replace
from itertools import product

import numpy as np

from hh4b_coffea.config.samples import Dataset
from hh4b_coffea.config.years import PartName, Period, titled
from hh4b_coffea.errors import UserError
from hh4b_coffea.ntuples.opening import InputFile
from hh4b_coffea.selection.regions import NO_REGION, REGIONS
from hh4b_coffea.selection.sample import Sample


def sum_of_weights(name: PartName, period: Period, files: list[InputFile]) -> float:
    """Before any skim. ``files`` are those of this part and year that could be read."""
    in_the_trees = (job.total for file in files for job in file.generated or ())
    total = period.datasets[name].sum_of_weights or math.fsum(in_the_trees)
    if not total > 0:
        raise UserError(
            f"{titled(name.sample, period.name, name.part)}: genEventSumw adds up to {total:g} in the Runs trees, and "
            f"must be positive. Set {period.roles[name.sample].key_of(name.part)}.sum_of_weights"
        )
    return total


def normalisation(dataset: Dataset, luminosity: float | None, generated: float) -> float:
    """The factor on every weight of a dataset that has a cross-section, from its sum of weights."""
    assert dataset.cross_section
    assert luminosity
    return dataset.scale * dataset.cross_section * luminosity / generated


def without_negative_weights(
    sample: Sample, category: str, treatment: str, years: list[str], remark: str = ""
) -> Sample:
    """For data. Outside the SR and the CR they never stop a run, which may have no use for those events."""
    negative, in_region = sample.weight < 0, sample.region != NO_REGION
    if not negative.any():
        return sample
    inside = negative[in_region]
    if treatment == "refuse" and inside.any():
        raise UserError(
            f"{category}: {inside.sum()} of {len(inside)} selected events ({100 * inside.mean():.3g}%) have a "
            "negative weight, which has no meaning for transport. Set negative_weights: rescale to give them no "
            f"weight and scale the others down to keep each region's total{remark}"
        )
    weight = np.maximum(sample.weight, 0)
    for (number, year), (name, code) in product(enumerate(years), (REGIONS | {"rest": NO_REGION}).items()):
        part = (sample.year == number) & (sample.region == code)
        if treatment == "rescale" and negative[part].any():
            if (total := sample.weight[part].sum()) > 0:
                weight[part] *= total / weight[part].sum()
            elif code != NO_REGION:
                raise UserError(
                    f"{titled(category, year)}: the weights in the {name} do not add up to a positive total"
                )
    outside = int(negative.sum() - inside.sum())
    return replace(sample, weight=weight, negative_weights=int(inside.sum()), unusable=sample.unusable + outside)
