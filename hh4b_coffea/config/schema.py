"""The whole config, and the rules that span its parts."""

from typing import Self

from pydantic import model_validator

from hh4b_coffea.config.background import BackgroundSettings
from hh4b_coffea.config.events import SampleSettings
from hh4b_coffea.config.fit import BACKGROUND_UNCERTAINTY, FitSettings
from hh4b_coffea.config.histograms import FVT_SCORE, VARIABLES
from hh4b_coffea.config.plots import PlotSettings
from hh4b_coffea.config.roles import BUILT_IN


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
        if self.fit.variable not in known:
            raise ValueError(f'fit.variable is "{self.fit.variable}", but must be one of {", ".join(known)}')
        if self.fit.variable == FVT_SCORE and self.methods and not self.uses_classifier:
            raise ValueError("fit.variable is fvt, which needs fvt or ot_fvt among the methods")
        if FVT_SCORE in self.fit.cut_on and self.methods and not self.uses_classifier:
            raise ValueError("fit.categories cuts on fvt, which needs fvt or ot_fvt among the methods")
        if self.svb.background == "four_tag" and self.blind:
            raise ValueError("svb.background: four_tag reads the 4b signal region, and needs blind: false")
        if isinstance(self.style.energy, dict) and set(self.style.energy) != set(self.years):
            raise ValueError(f"style.energy must be one number, or one for each year: {', '.join(self.years)}")
        return self

    @property
    def extra_branches(self) -> dict[str, str]:
        """A category's cut on anything but a variable is on the branch of that name."""
        scores = [f"svb_{name}" for name, sample in self.signal_samples.items() if sample.own_svb]
        variables = {*VARIABLES, *self.histograms, *scores}
        return super().extra_branches | {name: name for name in self.fit.cut_on if name not in variables}
