"""The whole config, and the rules that span its parts."""

from typing import Self

from pydantic import model_validator

from hh4b_coffea.config.background import BackgroundSettings
from hh4b_coffea.config.events import SampleSettings
from hh4b_coffea.config.fit import BACKGROUND_UNCERTAINTY, FitSettings
from hh4b_coffea.config.histograms import FVT_SCORE, HIGHEST_SCORE, LIKELIEST, SVB_SCORE, VARIABLES
from hh4b_coffea.config.plots import PlotSettings
from hh4b_coffea.config.roles import BUILT_IN
from hh4b_coffea.config.samples import SampleKeys
from hh4b_coffea.plugins.plugin import Plugin


class Config(PlotSettings, FitSettings, BackgroundSettings, SampleSettings):
    def normalisation_uncertainty(self, background: str) -> float:
        """Relative, of a simulated background."""
        own = self.periods[0].samples[background].uncertainty
        default = self.fit.ttbar_uncertainty if background in BUILT_IN else BACKGROUND_UNCERTAINTY
        return default if own is None else own

    @property
    def fits(self) -> bool:
        return bool(self.methods and self.signal_samples)

    @property
    def main_signal(self) -> str:
        """The one that every method is fitted for, and whose score is called ``svb``."""
        return next(iter(self.signal_samples), "")

    @property
    def hypotheses(self) -> dict[str, SampleKeys]:
        """The signals that have a mass."""
        return {name: sample for name, sample in self.signal_samples.items() if sample.mass}

    @property
    def sharing_svb(self) -> list[str]:
        """The hypotheses that have no SvB of their own."""
        return [name for name, sample in self.hypotheses.items() if not sample.own_svb]

    @property
    def fitted_together(self) -> list[str]:
        """By default, under the preset that has an SR for each: HH, and the signals that are no variant of it."""
        signals, chosen = self.signal_samples, self.fit.together
        if chosen is None and self.selection.preset == "cms_zz_zh":
            chosen = [
                name
                for name, one in signals.items()
                if name == "signal" or not (one.mass or one.kappa_lambda is not None)
            ]
        together = [name for name in signals if name in (chosen or ())]
        return together if len(together) > 1 else []

    @property
    def searched_signals(self) -> list[str]:
        """All but the further values of κλ, which are the main signal again and are fitted in its bins."""
        signals = self.signal_samples.items()
        return [name for name, one in signals if name in self.own_scores or one.kappa_lambda is None]

    @property
    def fitted_variable(self) -> str:
        return HIGHEST_SCORE if self.fitted_together else self.fit.variable

    @property
    def own_scores(self) -> dict[str, str]:
        """By signal, the name of a score that is made for it."""
        together, main = self.fitted_together, self.main_signal
        own = [
            name for name, one in self.signal_samples.items() if one.own_svb or one.mass or name in (main, *together)
        ]
        return {name: SVB_SCORE if name == "signal" else f"{SVB_SCORE}_{name}" for name in own}

    @property
    def validates(self) -> bool:
        """Whether the validation regions run: they do where there is a fit or an error band to use them."""
        return bool(
            self.methods and self.uncertainty.extrapolation and (self.signal_samples or self.uncertainty.replicas)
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
        if self.opens_in_part and not self.fits:
            raise ValueError("blind: partial needs a signal and a method, to tell which bins are signal-poor")
        if isinstance(self.style.energy, dict) and set(self.style.energy) != set(self.years):
            raise ValueError(f"style.energy must be one number, or one for each year: {', '.join(self.years)}")
        self._check_signals()
        for name in self.plugins.methods:
            if name.lower() in map(str.lower, self.sample_names):
                raise ValueError(f"plugins.methods.{name}: a sample has that name too")
        return self

    def _check_signals(self) -> None:
        signals, together = self.signal_samples, self.fitted_together
        for name in self.fit.together or ():
            if name not in signals or signals[name].mass:
                raise ValueError(f'fit.together: "{name}" must be one of the signals, and have no mass')
        if together and self.main_signal not in together:
            raise ValueError(f"fit.together must include {self.main_signal}, which is the first signal")
        if together and (self.fit.variable != SVB_SCORE or self.fit.edges):
            raise ValueError(
                "signals that are fitted together have bins of their own scores: "
                "leave out fit.variable and fit.edges, or set fit.together: []"
            )
        for name in together:
            if f"{SVB_SCORE}_{name}" in (HIGHEST_SCORE, LIKELIEST):
                raise ValueError(f'signals: the name "{name}" is reserved')
        if "signal" not in signals and (
            plain := [name for name, one in signals.items() if not (one.mass or one.own_svb or name in together)]
        ):
            raise ValueError(
                f"signals needs samples.signal, the signal that the discriminant is trained on; "
                f"or give {plain[0]} a mass or own_svb"
            )

    @property
    def used_variables(self) -> dict[str, str]:
        """The user's variables that the fit, a category or SvB uses, each with a key that names it.

        The built-in ones and the scores are left out: they follow from the jets, which every method sees.
        """
        named = {
            "svb.variables": self.svb.variables,
            "fit.variable": [self.fit.variable],
            "fit.categories": self.fit.cut_on,
        }
        from_branches = {name for name, histogram in self.histograms.items() if histogram.branch}
        built_in = set(VARIABLES) - from_branches
        used = {name: key for key, names in named.items() for name in names if name not in built_in}
        if not (used and self.fits):
            return {}
        scores = self.own_scores.values()
        return {name: key for name, key in used.items() if name not in scores}

    @property
    def modelled_variables(self) -> list[str]:
        """A model is right only in what it sees, so it sees whatever the search uses."""
        return list(dict.fromkeys([*self.network.variables, *self.used_variables]))

    @property
    def network_variables(self) -> list[str]:
        return list(dict.fromkeys([*self.modelled_variables, *self.svb.variables]))

    @property
    def variables_or_branches(self) -> dict[str, str]:
        scores = [f"{SVB_SCORE}_{name}" for name, sample in self.signal_samples.items() if sample.own_svb]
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
