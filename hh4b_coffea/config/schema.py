"""The whole config: what follows from several of its parts, and the rules that span them."""

from typing import Any, Self

from pydantic import model_validator

from hh4b_coffea.config.background import BackgroundSettings
from hh4b_coffea.config.couplings import COUPLING_TITLES, MODES, STANDARD_MODEL, SimulatedAt, remedy, varied_couplings
from hh4b_coffea.config.fit import BACKGROUND_UNCERTAINTY, Fit
from hh4b_coffea.config.histograms import CHANNEL_SCORE, FVT_SCORE, HIGHEST_SCORE, LIKELIEST, SVB_SCORE
from hh4b_coffea.config.plots import Style
from hh4b_coffea.config.resolving import once
from hh4b_coffea.config.roles import BUILT_IN
from hh4b_coffea.config.sample_settings import SampleSettings
from hh4b_coffea.config.samples import SampleKeys
from hh4b_coffea.config.vbf import is_asked_for, with_vbf_category
from hh4b_coffea.plugins.plugin import Plugin
from hh4b_coffea.sections import Names
from hh4b_coffea.stats.morphing import CouplingValues


def _key_of_each(names_by_key: dict[str, list[str]]) -> dict[str, str]:
    """For each name, the last key that lists it."""
    return {name: key for key, names in names_by_key.items() for name in names}


class Config(BackgroundSettings, SampleSettings):
    """Every key of a run, and what follows from the keys. docs/config.md explains each key.

    What follows is a property, in one of three classes:

    - ``SampleSettings`` has the years and the samples, such as ``periods``, ``roles`` and ``signal_samples``.
    - ``BackgroundSettings`` has the methods, such as ``method_settings``.
    - This class has what needs more than one of those: how each signal is searched for, the variables that the search
      uses, and which stages run.

    A config never changes, so whatever takes any work is done ``@once``. For other keys, make a ``model_copy``.
    """

    fit: Fit = Fit()
    label: str = ""
    style: Style = Style()
    plots: Names = []

    @model_validator(mode="before")
    @classmethod
    def _vbf_is_a_category(cls, given: Any) -> Any:
        selection = given.get("selection") if isinstance(given, dict) else None
        if not isinstance(selection, dict) or not is_asked_for(selection.get("vbf")):
            return given
        fit = given.get("fit") or {}
        categories = (fit.get("categories") or {}) if isinstance(fit, dict) else None
        if not isinstance(categories, dict):
            return given  # It will be refused.
        return given | {"fit": fit | {"categories": with_vbf_category(categories)}}

    # Which stages run.

    @property
    def fits(self) -> bool:
        """Whether there is a fit. It needs a background model and a signal."""
        return bool(self.methods and self.signal_samples)

    @property
    def validates(self) -> bool:
        """Whether the validation regions run: they do where there is a fit or an error band to use them."""
        is_of_use = bool(self.signal_samples or self.uncertainty.replicas)
        return bool(self.methods) and self.uncertainty.extrapolation and is_of_use

    @property
    def used_plugins(self) -> list[Plugin]:
        """The plug-ins that some stage of this run calls."""
        plugins = [*self.plugins.of_selection, *self.plugin_methods.values()]
        if self.plugins.fvt and self.uses_classifier:
            plugins.append(self.plugins.fvt)
        if self.plugins.svb and self.fits:
            plugins.append(self.plugins.svb)
        return plugins

    # How each signal is searched for.

    @property
    def main_signal(self) -> str:
        """The first signal, which every method is fitted for, and whose score is called ``svb``. Empty with none."""
        return next(iter(self.signal_samples), "")

    @property
    @once
    def hypotheses(self) -> dict[str, SampleKeys]:
        """The signals that have a mass."""
        return {name: signal for name, signal in self.signal_samples.items() if signal.mass}

    @property
    @once
    def signals_by_production(self) -> dict[str, dict[str, CouplingValues]]:
        """For each production mode that has samples, the couplings of each, by its name.

        Beside VBF samples, a main signal with no such keys is ggF in the Standard Model.
        """
        points = {name: signal.simulated_at for name, signal in self.signal_samples.items()}
        if self.has_vbf_signal and self.main_signal == "signal" and not points["signal"]:
            points["signal"] = SimulatedAt("ggf", STANDARD_MODEL)
        by_production = {
            production: {name: at.couplings for name, at in points.items() if at and at.production == production}
            for production in MODES
        }
        return {production: signals for production, signals in by_production.items() if signals}

    @property
    def has_vbf_signal(self) -> bool:
        return any(signal.production == "vbf" for signal in self.signal_samples.values())

    @property
    @once
    def production_scores(self) -> dict[str, str]:
        """With VBF jets, the name of the score that learns from all the samples of each production mode.

        That of the main signal's mode is the main signal's own.
        """
        if not self.selection.vbf:
            return {}
        return {
            production: self.score_names[self.main_signal]
            if self.main_signal in signals
            else f"{SVB_SCORE}_{production}"
            for production, signals in self.signals_by_production.items()
        }

    @property
    @once
    def sharing_svb(self) -> list[str]:
        """The hypotheses that have no SvB of their own. The shared one needs four jets."""
        return [] if self.table else [name for name, signal in self.hypotheses.items() if not signal.own_svb]

    @property
    @once
    def fitted_together(self) -> list[str]:
        """The signals that share one fit, each with its own strength: two or more, or none."""
        chosen = self._together_by_default() if self.fit.together is None else self.fit.together
        together = [name for name in self.signal_samples if name in chosen]
        return together if len(together) > 1 else []

    def _together_by_default(self) -> list[str]:
        """HH and the signals that are no variant of it, under the preset that has an SR for each."""
        if self.selection.preset != "cms_zz_zh":
            return []
        together = []
        for name, signal in self.signal_samples.items():
            is_variant = signal.mass is not None or bool(signal.coupling_keys)
            if name == "signal" or not is_variant:
                together.append(name)
        return together

    @property
    @once
    def score_names(self) -> dict[str, str]:
        """For each signal that has a score made for it, the name of that score."""
        scores = {}
        for name, signal in self.signal_samples.items():
            if signal.own_svb or signal.mass or name == self.main_signal or name in self.fitted_together:
                scores[name] = SVB_SCORE if name == "signal" else f"{SVB_SCORE}_{name}"
        return scores

    @property
    @once
    def searched_signals(self) -> list[str]:
        """All signals but ggF at further couplings, which is the main signal again and is fitted in its bins."""
        main_is_ggf = self.main_signal not in self.signals_by_production.get("vbf", {})
        variants = self.signals_by_production.get("ggf", {}) if main_is_ggf else {}
        return [name for name in self.signal_samples if name in self.score_names or name not in variants]

    @property
    def fitted_variable(self) -> str:
        """The variable in whose bins the main signal is fitted."""
        if self.fitted_together:
            return HIGHEST_SCORE
        has_both_scores = len(self.production_scores) > 1 and self.main_signal not in self.hypotheses
        return CHANNEL_SCORE if has_both_scores and self.fit.variable == SVB_SCORE else self.fit.variable

    @property
    def main_variable(self) -> str:
        """The variable along which the methods are judged if there is no fit."""
        return self.table.masses[0] if self.table else "m_hh"

    def normalisation_uncertainty(self, background: str) -> float:
        """The relative uncertainty of a simulated background's yield."""
        given = self.periods[0].samples[background].uncertainty
        if given is not None:
            return given
        return self.fit.ttbar_uncertainty if background in BUILT_IN else BACKGROUND_UNCERTAINTY

    # The variables. All but the first of these extend a property of a base class.

    @property
    @once
    def used_variables(self) -> dict[str, str]:
        """The user's variables that the fit, a category or SvB uses, each with a key that names it.

        The built-in ones and the scores are left out: they follow from the jets, which every method sees. So are a
        table's masses and features.
        """
        if not self.fits:
            return {}
        keys = _key_of_each(
            {
                "svb.variables": self.svb.variables,
                "fit.variable": [self.fit.variable],
                "fit.categories": self.fit.cut_on,
            }
        )
        from_branches = {name for name, histogram in self.histograms.items() if histogram.branch}
        scores = {*self.score_names.values(), *self.production_scores.values()}
        from_jets = (set(self.built_in_variables) - from_branches) | scores | set(self.table_variables)
        return {name: key for name, key in keys.items() if name not in from_jets}

    @property
    @once
    def modelled_variables(self) -> list[str]:
        """The variables that every network which gives weights sees, beside the jets.

        A model is right only in what it sees, so it sees whatever the search uses.
        """
        names = [*self.table_variables, *self.network.variables, *self.vbf_variables, *self.used_variables]
        return list(dict.fromkeys(names))

    @property
    def svb_variables(self) -> list[str]:
        """The variables that SvB sees beside the jets."""
        return list(dict.fromkeys([*self.svb.variables, *self.vbf_variables]))

    @property
    @once
    def network_variables(self) -> list[str]:
        """The variables that some network sees beside the jets."""
        return list(dict.fromkeys([*self.modelled_variables, *self.svb.variables]))

    @property
    def _factor_variables(self) -> dict[str, str]:
        """Those on which a systematic's factor depends, each with a key that names it."""
        factors = {key: systematic.factor for key, systematic in self.systematics.items()}
        return {factor.variable: f"systematics.{key}.factor.variable" for key, factor in factors.items() if factor}

    @property
    @once
    def variables_or_branches(self) -> dict[str, str]:
        """The names that stand for a variable or else for a flat branch, each with a key that gives it."""
        keys = _key_of_each(
            {
                "fit.categories": self.fit.cut_on,
                "network.variables": self.network.variables,
                "svb.variables": self.svb.variables,
            }
        )
        keys = self._factor_variables | keys
        scores = [f"{SVB_SCORE}_{name}" for name, signal in self.signal_samples.items() if signal.own_svb]
        scores += self.production_scores.values()
        without_scores = {name: key for name, key in keys.items() if name not in scores}
        return without_scores | super().variables_or_branches

    @property
    @once
    def plugin_variables(self) -> dict[str, str]:
        """The names that only ``plugins.variables`` can give, each with a key that needs it."""
        if self.fit.variable in (*self.given_variables, *self.histograms):
            return super().plugin_variables
        return super().plugin_variables | {self.fit.variable: "fit.variable"}

    @property
    def may_be_missing(self) -> list[str]:
        """The variables that an event of a table need not have. The fit's is not among them."""
        return [name for name in super().may_be_missing if name != self.fit.variable]

    # The rules. They are checked in this order.

    @model_validator(mode="after")
    def _fits_the_kind_of_events(self) -> Self:
        if self.table and self.network.is_papers:
            raise ValueError("network.architecture: the paper's network sees four jets, and a table has none")
        if self.selection.vbf and self.network.is_papers and self.methods:
            raise ValueError("selection.vbf: the paper's network sees the four candidates alone, and no VBF jets")
        if self.selection.vbf and self.uses_transport and not self.reweights:
            raise ValueError("selection.vbf needs transport.reweight: the transport alone sees no VBF jets")
        masses = len(self.mass_names)
        if any(len(centre) != masses for centre in self.validation.centres or ()):
            raise ValueError(f"validation.centres: each must have an entry for each of the {masses} mass(es)")
        return self

    @model_validator(mode="after")
    def _the_fits_variables_exist(self) -> Self:
        known = list(dict.fromkeys([*self.given_variables, *self.histograms]))
        if self.fit.variable not in known and self.plugins.variables is None:
            raise ValueError(f'fit.variable is "{self.fit.variable}", but must be one of {", ".join(known)}')
        if self.methods and not self.uses_classifier:
            if self.fit.variable == FVT_SCORE:
                raise ValueError("fit.variable is fvt, which needs fvt or ot_fvt among the methods")
            if FVT_SCORE in self.fit.cut_on:
                raise ValueError("fit.categories cuts on fvt, which needs fvt or ot_fvt among the methods")
        return self

    @model_validator(mode="after")
    def _systematics_have_their_categories(self) -> Self:
        for key, systematic in self.systematics.items():
            for name in systematic.categories or ():
                if name not in self.fit.categories:
                    known = ", ".join(self.fit.categories) or "there are none"
                    raise ValueError(f'systematics.{key}.categories: "{name}" is not among fit.categories: {known}')
        return self

    @model_validator(mode="after")
    def _blinding_can_hold(self) -> Self:
        if self.svb.background == "four_tag" and self.blind:
            raise ValueError("svb.background: four_tag reads the 4b signal region, and needs blind: false")
        if self.opens_in_part and not self.fits:
            raise ValueError("blind: partial needs a signal and a method, to tell which bins are signal-poor")
        return self

    @model_validator(mode="after")
    def _each_year_has_an_energy(self) -> Self:
        if isinstance(self.style.energy, dict) and set(self.style.energy) != set(self.years):
            raise ValueError(f"style.energy must be one number, or one for each year: {', '.join(self.years)}")
        return self

    @model_validator(mode="after")
    def _signals_can_be_fitted_together(self) -> Self:
        for name in self.fit.together or ():
            if name not in self.signal_samples or name in self.hypotheses:
                raise ValueError(f'fit.together: "{name}" must be one of the signals, and have no mass')
        if not self.fitted_together:
            return self
        if self.main_signal not in self.fitted_together:
            raise ValueError(f"fit.together must include {self.main_signal}, which is the first signal")
        if self.fit.variable != SVB_SCORE or self.fit.edges:
            raise ValueError(
                "signals that are fitted together have bins of their own scores: "
                "leave out fit.variable and fit.edges, or set fit.together: []"
            )
        for name in self.fitted_together:
            if f"{SVB_SCORE}_{name}" in (HIGHEST_SCORE, LIKELIEST):
                raise ValueError(f'signals: the name "{name}" is reserved')
        return self

    @model_validator(mode="after")
    def _each_signal_has_a_score(self) -> Self:
        if "signal" in self.signal_samples:
            return self
        for name, signal in self.signal_samples.items():
            if not (signal.mass or signal.own_svb or name in self.fitted_together):
                raise ValueError(
                    "signals needs samples.signal, the signal that the discriminant is trained on; "
                    f"or give {name} a mass or own_svb"
                )
        return self

    @model_validator(mode="after")
    def _the_scores_names_are_free(self) -> Self:
        of_the_modes = {*self.production_scores.values(), CHANNEL_SCORE} if self.production_scores else set()
        for name, score in self.score_names.items():
            if name != self.main_signal and score in of_the_modes:
                raise ValueError(f"signals.{name}: with selection.vbf the score {score} is taken. Rename this signal")
        return self

    @model_validator(mode="after")
    def _the_samples_fix_the_couplings(self) -> Self:
        """One sample is just that signal. Two values of κλ alone give a warning, as they did in earlier releases."""
        only_kappa_lambda = all(
            set(signal.coupling_keys) <= {"kappa_lambda"} for signal in self.signal_samples.values()
        )
        for production, signals in self.signals_by_production.items():
            points = list(signals.values())
            if only_kappa_lambda or all(point == points[0] for point in points):
                continue
            varied = varied_couplings(points)
            if advice := remedy(production, points, varied):
                titles = ", ".join(COUPLING_TITLES[name] for name in varied)
                raise ValueError(
                    f"signals: the {MODES[production].title} samples {', '.join(signals)} cannot fix how that signal "
                    f"depends on {titles}. {advice}"
                )
        return self

    @model_validator(mode="after")
    def _no_method_is_named_as_a_sample(self) -> Self:
        for name in self.plugins.methods:
            if name.lower() in map(str.lower, self.sample_names):
                raise ValueError(f"plugins.methods.{name}: a sample has that name too")
        return self
