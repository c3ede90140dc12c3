"""The whole config, and the rules that span its parts."""

from typing import Self

from pydantic import model_validator

from hh4b_coffea.config.background import BackgroundSettings
from hh4b_coffea.config.events import SampleSettings
from hh4b_coffea.config.fit import BACKGROUND_UNCERTAINTY, FitSettings
from hh4b_coffea.config.histograms import FVT_SCORE, VARIABLES
from hh4b_coffea.config.plots import PlotSettings
from hh4b_coffea.config.roles import BUILT_IN
from hh4b_coffea.plugins.plugin import Plugin


class Config(PlotSettings, FitSettings, BackgroundSettings, SampleSettings):
    def normalisation_uncertainty(self, background: str) -> float:
        """Relative, of a simulated background."""
        own = self.periods[0].samples[background].uncertainty
        default = self.fit.ttbar_uncertainty if background in BUILT_IN else BACKGROUND_UNCERTAINTY
        return default if own is None else own

    @property
    def fits(self) -> bool:
        return bool(self.methods) and self.has("signal")

    @property
    def validates(self) -> bool:
        """Whether the validation regions run: they do where there is a fit or an error band to use them."""
        return bool(
            self.methods and self.uncertainty.extrapolation and (self.has("signal") or self.uncertainty.replicas)
        )

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        known = list(dict.fromkeys([*VARIABLES, *self.histograms]))
        if self.fit.variable not in known and self.plugins.variables is None:
            raise ValueError(f'fit.variable is "{self.fit.variable}", but must be one of {", ".join(known)}')
        if self.fit.variable == FVT_SCORE and self.methods and not self.uses_classifier:
            raise ValueError("fit.variable is fvt, which needs fvt or ot_fvt among the methods")
        if FVT_SCORE in self.fit.cut_on and self.methods and not self.uses_classifier:
            raise ValueError("fit.categories cuts on fvt, which needs fvt or ot_fvt among the methods")
        if self.svb.background == "four_tag" and self.blind:
            raise ValueError("svb.background: four_tag reads the 4b signal region, and needs blind: false")
        if isinstance(self.style.energy, dict) and set(self.style.energy) != set(self.years):
            raise ValueError(f"style.energy must be one number, or one for each year: {', '.join(self.years)}")
        for name in self.plugins.methods:
            if name.lower() in map(str.lower, self.sample_names):
                raise ValueError(f"plugins.methods.{name}: a sample has that name too")
        return self

    @property
    def network_variables(self) -> list[str]:
        return list(dict.fromkeys([*self.network.variables, *self.svb.variables]))

    @property
    def variables_or_branches(self) -> dict[str, str]:
        scores = [f"svb_{name}" for name, sample in self.signal_samples.items() if sample.own_svb]
        named = {
            "fit.categories": self.fit.cut_on,
            "network.variables": self.network.variables,
            "svb.variables": self.svb.variables,
        }
        return {
            name: key for key, names in named.items() for name in names if name not in scores
        } | super().variables_or_branches

    @property
    def own_variables(self) -> dict[str, str]:
        is_known = self.fit.variable in (*VARIABLES, *self.histograms)
        return super().own_variables | ({} if is_known else {self.fit.variable: "fit.variable"})

    @property
    def used_plugins(self) -> list[Plugin]:
        fvt, svb = self.plugins.fvt if self.uses_classifier else None, self.plugins.svb if self.fits else None
        return [*self.plugins.of_selection, *self.own_methods.values(), *filter(None, [fvt, svb])]
