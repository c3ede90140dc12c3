"""A simulated sample as a process of the fit, with its uncertainties."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hh4b_coffea.analysis.processes import SimulatedProcess
from hh4b_coffea.arrays import BoolArray
from hh4b_coffea.config.systematics import Systematic
from hh4b_coffea.fit.layout import FitBins, YearName
from hh4b_coffea.fit.model import BACKGROUND_STATISTICS, NORMALISATION, SIGNAL_STATISTICS, Channel, Effect, Process
from hh4b_coffea.fit.names import RESERVED, normalisation_of, safe_names
from hh4b_coffea.selection.samples import Sample


class _Parameter(NamedTuple):
    """A nuisance parameter: the systematic of that ``key`` in the config, in some bins."""

    key: str
    bins: BoolArray


class SimulatedTemplates:
    """Histograms samples in one layout. A systematic that is not correlated has a parameter for each year."""

    def __init__(
        self, layout: FitBins, systematics: Mapping[str, Systematic], years: list[YearName], backgrounds: list[str]
    ) -> None:
        self._layout, self._systematics, self._years = layout, systematics, years
        self._year_of_bin = layout.by_bin([slot.year for slot in layout.slots])
        wanted, parameters = [], []
        for key, systematic in systematics.items():
            whole = systematic.correlated or not years[0].name
            wanted += [key] if whole else [f"{key}_{year.label}" for year in years]
            spans = [self._year_of_bin >= 0] if whole else [self._year_of_bin == k for k in range(len(years))]
            parameters += [_Parameter(key, bins) for bins in spans]
        ours = (NORMALISATION, BACKGROUND_STATISTICS, SIGNAL_STATISTICS)
        taken = [Channel(slot.name, slot.edges).own(name) for slot in layout.slots for name in ours]
        names = safe_names(wanted, [*RESERVED, *map(normalisation_of, backgrounds), *taken])
        self._parameters = dict(zip(names, parameters, strict=True))

    def _effect(self, key: str, sample: Sample) -> Effect:
        systematic, sums = self._systematics[key], self._layout.sums
        if systematic.rate:
            by_year = np.array([systematic.rate_for(year.name) or (1.0, 1.0) for year in self._years])
            down, up = by_year[self._year_of_bin].T
            return Effect.of(up, down)
        return Effect.between(sums(sample), sums(sample.varied[key].up), sums(sample.varied[key].down))

    def process(self, process: SimulatedProcess) -> Process:
        sample = process.four_tag
        whole = {
            key: self._effect(key, sample) for key, one in self._systematics.items() if one.applies_to(process.role)
        }
        effects = {
            parameter: Effect(*np.where(bins, whole[key], 1.0))
            for parameter, (key, bins) in self._parameters.items()
            if key in whole
        }
        return Process(self._layout.sums(sample), self._layout.sums(sample, sample.weight**2), effects)


def with_normalisation(name: str, background: Process, uncertainty: float) -> Process:
    """One log-normal for all channels."""
    factor = np.full(len(background.nominal), 1 + uncertainty)
    return replace(background, effects={normalisation_of(name): Effect.of(factor, 1 / factor)} | background.effects)
