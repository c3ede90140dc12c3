"""The config's systematics as nuisance parameters of the fit: their names, and the bins that each one moves."""

from typing import NamedTuple

import numpy as np

from hh4b_coffea.analysis.fit.bins.layout import FitBins, YearName
from hh4b_coffea.analysis.fit.names import ABSORPTION, DEFICIT_SIGN, normalisation_of, parameter_names, strength_of
from hh4b_coffea.analysis.fit.simulated.smoothing import smoothed
from hh4b_coffea.arrays import BoolArray, FloatArray
from hh4b_coffea.config.roles import Role
from hh4b_coffea.config.schema import Config
from hh4b_coffea.stats.model import BACKGROUND_STATISTICS, NORMALISATION, SIGNAL_STATISTICS, channel_suffix, prefixed
from hh4b_coffea.stats.processes import Effect

# A change of shape that is too small to matter, in standard deviations of the data of all bins together.
_UNSEEN_SHAPE = 0.3


class _SystematicInBins(NamedTuple):
    """What one nuisance parameter stands for: the systematic with this ``key`` in the config, in some ``bins``."""

    key: str
    bins: BoolArray
    wanted_name: str


def _names_in_use(layout: FitBins, config: Config) -> list[str]:
    """The names of the fit's other parameters, which no systematic may take."""
    prefix = config.fit.prefix
    ours = [ABSORPTION, DEFICIT_SIGN, *map(normalisation_of, config.names_of("background"))]
    for channel in layout.channels:
        suffix = channel_suffix(channel.name, prefix)
        ours += [parameter + suffix for parameter in (NORMALISATION, BACKGROUND_STATISTICS, SIGNAL_STATISTICS)]
    return [*(prefixed(prefix, name) for name in ours), *map(strength_of, config.fitted_together)]


class SystematicParameters:
    """The nuisance parameters of a config's systematics in some bins. An uncorrelated one has one for each year."""

    def __init__(self, layout: FitBins, config: Config) -> None:
        self.prefix = config.fit.prefix
        self.acting_on_multijet = list(config.multijet_systematics)
        self._systematics = config.systematics
        self._years = YearName.all_of(config)
        self._year_of_bin = layout.year_of_bin
        self._channels = layout.spans
        # Signals that are fitted together repeat the config's categories, once for each.
        categories = list(config.fit.categories) or [""]
        self._category_of_bin = np.array(categories)[layout.category_of_bin % len(categories)]
        parameters = [parameter for key in self._systematics for parameter in self._parameters_of(key)]
        wanted_names = [parameter.wanted_name for parameter in parameters]
        names = parameter_names(wanted_names, _names_in_use(layout, config), self.prefix)
        self._parameters = dict(zip(names, parameters, strict=True))

    def _parameters_of(self, key: str) -> list[_SystematicInBins]:
        systematic = self._systematics[key]
        years = {place: year for place, year in enumerate(self._years) if systematic.applies_in(year.name)}
        inside = np.isin(self._category_of_bin, systematic.categories or self._category_of_bin)
        run_has_years = bool(self._years[0].name)
        if systematic.correlated or not run_has_years:
            return [_SystematicInBins(key, inside & np.isin(self._year_of_bin, list(years)), wanted_name=key)]
        return [
            _SystematicInBins(key, inside & (self._year_of_bin == place), wanted_name=f"{key}_{year.label}")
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

    def effect(self, key: str, ratios: FloatArray, counts: FloatArray) -> Effect:
        """A systematic's effect on a process with these counts. ``ratios`` has a row for each of its variations."""
        systematic = self._systematics[key]
        effect = Effect.of(*systematic.sides(ratios))
        return smoothed(effect, counts, self._channels) if systematic.smooth else effect

    def effect_of_subtraction(self, key: str, ratios: FloatArray, multijet: FloatArray) -> Effect:
        """The same on the multijet template, for a systematic of a background that was taken out of it.

        The shape that a rate gives the template is left out if no fit could see it, so that the rate stays a pure one.
        """
        effect = self.effect(key, ratios, multijet)
        systematic = self._systematics[key]
        if systematic.weight_list:  # Its up side is more of the background, and so less multijet.
            return Effect(effect.down, effect.up)
        if systematic.rate:
            flat = smoothed(effect, multijet, self._channels, most_terms=1)
            shape_in_sigmas = np.sqrt(np.subtract(effect, flat) ** 2 @ multijet).max()
            return flat if shape_in_sigmas < _UNSEEN_SHAPE else effect
        return effect

    def rate(self, key: str) -> Effect | None:
        """The effect of a systematic that is a rate, in the bins of all years. None for any other."""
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
