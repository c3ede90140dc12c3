"""Whole samples under the systematics that have no branches: another simulation, and a factor on the weights."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from hh4b_coffea.arrays import BoolArray
from hh4b_coffea.config.cuts import first_passed
from hh4b_coffea.config.sample_settings import SampleSettings
from hh4b_coffea.config.schema import Config
from hh4b_coffea.config.systematics import Systematic
from hh4b_coffea.selection.sample import Sample


def in_its_years(systematic: Systematic, sample: Sample, config: SampleSettings) -> BoolArray:
    """Which events are of a year in which a systematic holds."""
    return np.array([systematic.applies_in(year) for year in config.year_names])[sample.year]


def in_its_categories(systematic: Systematic, sample: Sample, config: Config) -> BoolArray:
    """Which events of the SR a systematic holds for. All, if a category needs a score that they do not have yet."""
    if not systematic.categories or any(name not in sample.values for name in config.fit.cut_on):
        return sample.in_sr
    places = [list(config.fit.categories).index(name) for name in systematic.categories]
    return sample.in_sr & np.isin(first_passed(sample.values, config.fit.categories), places)


def with_other_simulations(samples: dict[str, Sample], config: SampleSettings) -> dict[str, Sample]:
    """The samples, each with the other simulations that vary it. In other years, those are the sample itself."""
    samples = dict(samples)
    for key, role in config.variation_roles.items():
        for (category, tags), other_category in zip(role.nominal.categories.items(), role.categories, strict=True):
            nominal, other = samples[category], samples[other_category]
            is_replaced = in_its_years(config.systematics[key], nominal, config)
            if tags == 3 and not (is_replaced.any() and len(other.weight)):  # One of them is skimmed to four tags.
                variation = nominal.take(slice(None))
            else:
                variation = Sample.joined([nominal.take(~is_replaced), other])
            samples[category] = replace(nominal, varied=nominal.varied | {key: (variation,)})
    return samples


def _with_factors(sample: Sample, systematics: Mapping[str, Systematic], config: Config) -> Sample:
    """The sample, also under each of these that is a factor. One whose variable is a score must wait for that."""
    varied = dict(sample.varied)
    for key, systematic in systematics.items():
        if systematic.factor and systematic.factor.variable in sample.values:
            factors = systematic.factor.at(sample.values[systematic.factor.variable])
            weights = sample.weight * np.where(in_its_years(systematic, sample, config), factors, 1)
            varied[key] = tuple(replace(sample, weight=weight, plane=None, varied={}) for weight in weights)
    return replace(sample, varied=varied)


def with_factors(samples: dict[str, Sample], config: Config) -> dict[str, Sample]:
    """The samples, with the simulated ones also under their factors."""
    samples = dict(samples)
    for role in config.roles.values():
        systematics = {key: systematic for key, systematic in config.systematics.items() if systematic.applies_to(role)}
        for category in role.categories if systematics else ():
            samples[category] = _with_factors(samples[category], systematics, config)
    return samples


def varied_multijet(multijet: Sample, config: Config) -> Sample:
    """The three-tag data with a model's weights, also under the factors on that model."""
    return _with_factors(multijet, config.multijet_systematics, config)
