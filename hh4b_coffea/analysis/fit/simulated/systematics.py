"""The config's systematics as nuisance parameters of the fit: their names, and the bins that each one moves."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from hh4b_coffea.analysis.fit.bins.layout import FitBins, YearName
from hh4b_coffea.analysis.fit.names import ABSORPTION, DEFICIT_SIGN, normalisation_of, parameter_names, strength_of
from hh4b_coffea.arrays import BoolArray
from hh4b_coffea.config.roles import Role
from hh4b_coffea.config.systematics import Systematic
from hh4b_coffea.stats.model import BACKGROUND_STATISTICS, NORMALISATION, SIGNAL_STATISTICS, channel_parameter
from hh4b_coffea.stats.processes import Effect


class _SystematicInBins(NamedTuple):
    """What one nuisance parameter stands for: the systematic with this ``key`` in the config, in some ``bins``."""

    key: str
    bins: BoolArray
    wanted_name: str


def _names_in_use(layout: FitBins, backgrounds: Sequence[str], signals: Sequence[str]) -> list[str]:
    """The names of the fit's other parameters, which no systematic may take."""
    names = [ABSORPTION, DEFICIT_SIGN]
    names += [normalisation_of(background) for background in backgrounds]
    names += [strength_of(signal) for signal in signals]
    for channel in layout.channels:
        for parameter in (NORMALISATION, BACKGROUND_STATISTICS, SIGNAL_STATISTICS):
            names.append(channel_parameter(parameter, channel.name))
    return names


class SystematicParameters:
    """The nuisance parameters of the ``systematics`` in some bins. One that is not correlated has one for each year.

    ``backgrounds`` and ``signals`` name the samples that have a parameter of their own in the same fit.
    """

    def __init__(
        self,
        layout: FitBins,
        systematics: Mapping[str, Systematic],
        years: list[YearName],
        backgrounds: Sequence[str],
        signals: Sequence[str],
    ) -> None:
        self._systematics = systematics
        self._years = years
        self._year_of_bin = layout.year_of_bin
        parameters = [parameter for key in systematics for parameter in self._parameters_of(key)]
        wanted_names = [parameter.wanted_name for parameter in parameters]
        names = parameter_names(wanted_names, taken=_names_in_use(layout, backgrounds, signals))
        self._parameters = dict(zip(names, parameters, strict=True))

    def _parameters_of(self, key: str) -> list[_SystematicInBins]:
        systematic = self._systematics[key]
        years = {place: year for place, year in enumerate(self._years) if systematic.applies_in(year.name)}
        run_has_years = bool(self._years[0].name)
        if systematic.correlated or not run_has_years:
            return [_SystematicInBins(key, np.isin(self._year_of_bin, list(years)), wanted_name=key)]
        return [
            _SystematicInBins(key, self._year_of_bin == place, wanted_name=f"{key}_{year.label}")
            for place, year in years.items()
        ]

    @property
    def names(self) -> dict[str, list[str]]:
        """For the key of each systematic, the names of its parameters."""
        names: dict[str, list[str]] = {key: [] for key in self._systematics}
        for name, parameter in self._parameters.items():
            names[parameter.key].append(name)
        return names

    def acting_on(self, role: Role) -> list[str]:
        """The keys of the systematics that apply to a sample."""
        return [key for key, systematic in self._systematics.items() if systematic.applies_to(role)]

    def rate(self, key: str) -> Effect | None:
        """The effect of a systematic that is a rate, in the bins of all years. None for one that has branches."""
        systematic = self._systematics[key]
        if not systematic.rate:
            return None
        by_year = np.array([systematic.rate_for(year.name) or (1.0, 1.0) for year in self._years])
        down, up = by_year[self._year_of_bin].T
        return Effect.of(up, down)

    def by_parameter(self, effects_by_key: dict[str, Effect]) -> dict[str, Effect]:
        """The effects of whole systematics, shared out among their parameters. Each moves only its own bins."""
        effects = {}
        for name, parameter in self._parameters.items():
            if parameter.key in effects_by_key:
                up, down = np.where(parameter.bins, effects_by_key[parameter.key], 1.0)
                effects[name] = Effect(up, down)
        return effects
