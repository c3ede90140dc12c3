"""From selected samples and background templates to the fit model of any signal and method."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

from hh4b_coffea.analysis.fit.assembly import SimulatedBackground, build_model
from hh4b_coffea.analysis.fit.bins.choosing import Backgrounds, choose_layout, layout_with_edges
from hh4b_coffea.analysis.fit.bins.layout import FitBins, YearName
from hh4b_coffea.analysis.fit.names import strength_of
from hh4b_coffea.analysis.fit.simulated.net_signal import (
    NetSignal,
    TemplateContent,
    fitted_content,
    without_idle_deficit,
)
from hh4b_coffea.analysis.fit.simulated.systematics import SystematicParameters
from hh4b_coffea.analysis.fit.simulated.templates import SimulatedTemplates
from hh4b_coffea.analysis.histograms import Variable
from hh4b_coffea.analysis.processes import SimulatedProcess, simulated
from hh4b_coffea.analysis.uncertainties.templates import MultijetTemplates, Template
from hh4b_coffea.arrays import FloatArray
from hh4b_coffea.config.cuts import Cut
from hh4b_coffea.config.fit import Fit
from hh4b_coffea.config.histograms import CHANNEL_SCORE, LIKELIEST
from hh4b_coffea.config.schema import Config
from hh4b_coffea.selection.sample import Sample
from hh4b_coffea.selection.varying import varied_multijet
from hh4b_coffea.stats.model import Channel, FitModel
from hh4b_coffea.stats.processes import Effect
from hh4b_coffea.stats.signals import MU, SignalComponent


class SignalModel(NamedTuple):
    """A ``signal`` and its fit ``model``. The absorbed part of the signal allows for the template's ``content``."""

    signal: NetSignal
    model: FitModel
    content: TemplateContent


def _split_by_likeliest(fit: Fit, signals: list[str]) -> Fit:
    """The settings with each category split by which of these signals gives an event its highest score."""
    categories = {}
    for place, signal in enumerate(signals):
        is_likeliest = {LIKELIEST: Cut(min=place, max=place + 1)}
        for category, cuts in (fit.categories or {"": {}}).items():
            name = f"{signal}_{category}" if category else signal
            categories[name] = is_likeliest | cuts
    return fit.model_copy(update={"categories": categories})


def main_layout(config: Config, edges: Mapping[str, list[float]]) -> FitBins:
    """The bins of a finished run's main fit, from the ``edges`` of its channels."""
    fit = _split_by_likeliest(config.fit, config.fitted_together) if config.fitted_together else config.fit
    return layout_with_edges(config.fitted_variable, edges, YearName.all_of(config), fit)


class ModelBuilder:
    """The maker of the fit model of any signal and method, all in one set of bins of the ``variable``: its ``layout``.

    The bins suit the named ``signal`` alone, or by default the main one and those that are fitted together with it.
    ``templates`` has the multijet template of each method that has been asked for.
    """

    def __init__(
        self,
        samples: dict[str, Sample],
        templates: MultijetTemplates,
        variable: Variable,
        config: Config,
        signal: str | None = None,
    ) -> None:
        self._samples = samples
        self._multijet = templates
        self._config = config
        self._backgrounds = simulated("background", samples, config)
        self._signals = {process.name: process for process in simulated("signal", samples, config)}
        self._together = [] if signal else config.fitted_together

        years = YearName.all_of(config)
        self.layout = self._choose_layout(variable, self._together or [signal or config.main_signal], years)
        self._systematics = SystematicParameters(self.layout, config)
        self._simulation = SimulatedTemplates(self.layout, self._systematics)

        self.templates: dict[str, Template] = {}
        self._backgrounds_by_method: dict[str, dict[str, SimulatedBackground]] = {}
        self._on_multijet_by_method: dict[str, dict[str, Effect]] = {}

    def _net_events(self, name: str, counts_alike: bool) -> list[Sample]:
        """The terms of a net signal, by the first method that has them. If it ``counts_alike``, its yield is 1."""
        sample = self._samples[name]
        by_method = self._multijet.absorbed[name]
        first_method = self._config.methods[0]
        absorbed = by_method[first_method] if first_method in by_method else next(iter(by_method.values()))
        return absorbed.net(sample, 1 / sample.weight[sample.in_sr].sum() if counts_alike else 1.0)

    def _choose_layout(self, variable: Variable, signals: list[str], years: list[YearName]) -> FitBins:
        fit = self._config.fit
        if variable.name not in (fit.variable, CHANNEL_SCORE):  # The config's edges are those of its own variable.
            fit = fit.model_copy(update={"edges": {}})
        if self._together:
            fit = _split_by_likeliest(fit, self._together)
        backgrounds = Backgrounds(
            three_tag=self._samples["three_tag"],
            weights={method: self._multijet.weights[method] for method in self._config.methods},
            simulated=[process.four_tag for process in self._backgrounds],
        )
        vbf_signals = self._config.signals_by_production.get("vbf", {}) if self._config.selection.vbf else {}
        if variable.name == CHANNEL_SCORE:
            signals = list(dict.fromkeys([*signals, *vbf_signals]))
        terms = [term for name in signals for term in self._net_events(name, counts_alike=len(signals) > 1)]
        return choose_layout(
            variable, terms, backgrounds, years, fit, thin=any(name in vbf_signals for name in signals)
        )

    @property
    def parameters(self) -> dict[str, list[str]]:
        """For the key of each systematic, the names of its parameters in the fit."""
        return self._systematics.names

    def _template(self, method: str) -> Template:
        if method not in self.templates:
            bins = self.layout.binning(self._samples["three_tag"])
            self.templates[method] = self._multijet.extrapolated(method, bins)
        return self.templates[method]

    def _background(self, method: str, process: SimulatedProcess) -> SimulatedBackground:
        absorbed = self._multijet.absorbed[process.name][method]
        uncertainty = self._config.normalisation_uncertainty(process.name)
        return self._simulation.background(process, absorbed, self._template(method).nominal, uncertainty)

    def _simulated_backgrounds(self, method: str) -> dict[str, SimulatedBackground]:
        if method not in self._backgrounds_by_method:
            backgrounds = {process.name: self._background(method, process) for process in self._backgrounds}
            self._backgrounds_by_method[method] = backgrounds
        return self._backgrounds_by_method[method]

    def _on_multijet(self, method: str) -> dict[str, Effect]:
        if method not in self._on_multijet_by_method:
            multijet = replace(self._samples["three_tag"], weight=self._multijet.weights[method])
            self._on_multijet_by_method[method] = self._simulation.on_multijet(varied_multijet(multijet, self._config))
        return self._on_multijet_by_method[method]

    def signal(self, method: str, name: str | None = None, content: TemplateContent | None = None) -> NetSignal:
        """What is left of a signal, by default the main one, over this method's background."""
        name = name or self._config.main_signal
        absorbed = self._multijet.absorbed[name][method]
        multijet = self._template(method).nominal
        return self._simulation.signal(self._signals[name], absorbed, multijet, content or TemplateContent())

    def _fitted_beside(self, name: str) -> list[str]:
        """The further signals in this one's fit. One not among them, such as another κλ, stands for the main one."""
        of_interest = name if name in self._together else self._config.main_signal
        return [other for other in self._together if other != of_interest]

    def _signal_model(
        self, method: str, name: str, observed: FloatArray | None, content: TemplateContent
    ) -> SignalModel:
        signal = self.signal(method, name, content)
        components = [SignalComponent(signal.net, MU)]
        for other in self._fitted_beside(name):
            components.append(SignalComponent(self.signal(method, other, content).net, strength_of(other)))
        fit = self._config.fit
        channels = [
            Channel(channel.name, channel.edges, fit.float_normalisation, fit.prefix)
            for channel in self.layout.channels
        ]
        on_multijet = self._on_multijet(method)
        backgrounds = self._simulated_backgrounds(method)
        model = build_model(channels, components, self._template(method), backgrounds, observed, on_multijet)
        return SignalModel(signal, without_idle_deficit(model), content)

    def build(self, method: str, name: str | None = None, observed: FloatArray | None = None) -> SignalModel:
        """A signal, by default the main one, and its model over this method's background.

        Unless other counts are ``observed``, they are the run's own, or none while it is blind.

        The absorbed signal is part of the multijet template, so it depends on what that holds and how it is scaled.
        With data, a first fit therefore finds both, and the net signal is made again with them.
        """
        name = name or self._config.main_signal
        if observed is None and not self._config.blind:
            observed = self.layout.sums(self._samples["four_tag"])
        as_predicted = self._signal_model(method, name, observed, TemplateContent())
        if observed is None:
            return as_predicted
        content = fitted_content(as_predicted.model, as_predicted.signal, self._template(method).nominal)
        return self._signal_model(method, name, observed, content)

    def model(self, method: str, name: str | None = None, observed: FloatArray | None = None) -> FitModel:
        """The model alone, of what ``build`` returns."""
        return self.build(method, name, observed).model
