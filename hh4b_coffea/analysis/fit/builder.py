"""From selected samples and background templates to the fit model of any signal and method."""

from typing import NamedTuple

from hh4b_coffea.analysis.fit.assembly import SimulatedBackground, build_model
from hh4b_coffea.analysis.fit.bins.choosing import Backgrounds, choose_layout
from hh4b_coffea.analysis.fit.bins.layout import YearName
from hh4b_coffea.analysis.fit.net_signal import NetSignal, TemplateContent, fitted_content, without_idle_deficit
from hh4b_coffea.analysis.fit.simulation import SimulatedTemplates
from hh4b_coffea.analysis.histograms import Variable
from hh4b_coffea.analysis.processes import SimulatedProcess, simulated
from hh4b_coffea.analysis.uncertainties.templates import MultijetTemplates, Template
from hh4b_coffea.arrays import FloatArray
from hh4b_coffea.config.cuts import Cut
from hh4b_coffea.config.fit import Fit
from hh4b_coffea.config.histograms import LIKELIEST
from hh4b_coffea.config.schema import Config
from hh4b_coffea.selection.sample import Sample
from hh4b_coffea.stats.model import Channel, FitModel, Process
from hh4b_coffea.stats.names import strength_of


class SignalModel(NamedTuple):
    """A signal and its fit model. The absorbed part of the signal allows for the template's ``content``."""

    signal: NetSignal
    model: FitModel
    content: TemplateContent


def _by_likeliest(fit: Fit, signals: list[str]) -> Fit:
    """Each category is split by which of the signals gives an event its highest score."""
    categories = {
        "_".join(filter(None, [signal, name])): {LIKELIEST: Cut(min=k, max=k + 1)} | cuts
        for k, signal in enumerate(signals)
        for name, cuts in (fit.categories or {"": {}}).items()
    }
    return fit.model_copy(update={"categories": categories}) if signals else fit


class ModelBuilder:
    """The samples in the bins that suit one ``signal``: by default the main one, and those fitted together with it.

    It makes the model of any signal and method in those bins.
    """

    def __init__(
        self,
        samples: dict[str, Sample],
        templates: MultijetTemplates,
        variable: Variable,
        config: Config,
        signal: str | None = None,
    ) -> None:
        self._samples, self._config, self._source = samples, config, templates
        self._backgrounds = simulated("background", samples, config)
        self._signals = {one.name: one for one in simulated("signal", samples, config)}
        weights = {method: templates.weights[method] for method in config.methods}
        backgrounds = Backgrounds(samples["three_tag"], weights, [one.four_tag for one in self._backgrounds])
        years = list(map(YearName, config.year_names, config.year_labels))
        self._main, self._together = config.main_signal, [] if signal else config.fitted_together
        fit = config.fit if variable.name == config.fit.variable else config.fit.model_copy(update={"edges": {}})
        net = [term for name in self._together or [signal or self._main] for term in self._net_events(name)]
        self.layout = choose_layout(variable, net, backgrounds, years, _by_likeliest(fit, self._together))
        self._simulation = SimulatedTemplates(
            self.layout, config.systematics, years, config.names_of("background"), self._together
        )
        self.templates: dict[str, Template] = {}
        self._simulated: dict[str, dict[str, SimulatedBackground]] = {}

    def _net_events(self, name: str) -> list[Sample]:
        """By the first method that has them. Signals that are fitted together count alike, whatever their yields."""
        sample, absorbed = self._samples[name], next(iter(self._source.absorbed[name].values()))
        absorbed = self._source.absorbed[name].get(self._config.methods[0], absorbed)
        return absorbed.net(sample, 1 / sample.weight[sample.in_sr].sum() if self._together else 1.0)

    @property
    def parameters(self) -> dict[str, list[str]]:
        """Each systematic's names in the fit."""
        return self._simulation.parameters

    def _template(self, method: str) -> Template:
        if method not in self.templates:
            bins = self.layout.binning(self._samples["three_tag"])
            self.templates[method] = self._source.extrapolated(method, bins)
        return self.templates[method]

    def _background(self, method: str, process: SimulatedProcess) -> SimulatedBackground:
        absorbed, multijet = self._source.absorbed[process.name][method], self._template(method).nominal
        uncertainty = self._config.normalisation_uncertainty(process.name)
        return self._simulation.background(process, absorbed, multijet, uncertainty)

    def signal(self, method: str, name: str | None = None, content: TemplateContent | None = None) -> NetSignal:
        name = name or self._main
        absorbed = self._source.absorbed[name][method]
        return self._simulation.signal(
            self._signals[name], absorbed, self._template(method).nominal, content or TemplateContent()
        )

    def _further(self, method: str, name: str, content: TemplateContent) -> dict[str, Process]:
        """Those fitted beside this signal. One that is not among them, such as another κλ, stands for the main one."""
        own = name if name in self._together else self._main
        others = [other for other in self._together if other != own]
        return {strength_of(other): self.signal(method, other, content).net for other in others}

    def _model(self, method: str, name: str, observed: FloatArray | None, content: TemplateContent) -> SignalModel:
        if method not in self._simulated:
            self._simulated[method] = {one.name: self._background(method, one) for one in self._backgrounds}
        channels = [Channel(slot.name, slot.edges, self._config.fit.float_normalisation) for slot in self.layout.slots]
        signal = self.signal(method, name, content)
        further = self._further(method, name, content)
        model = build_model(channels, signal.net, self._template(method), self._simulated[method], observed, further)
        return SignalModel(signal, without_idle_deficit(model), content)

    def build(self, method: str, name: str | None = None, observed: FloatArray | None = None) -> SignalModel:
        """Unless other counts are ``observed``, they are the run's own, or none while it is blind.

        The absorbed signal is part of the multijet template, so it depends on what that holds and how it is scaled.
        With data, a first fit therefore finds both, and the net signal is made again with them.
        """
        if observed is None and not self._config.blind:
            observed = self.layout.sums(self._samples["four_tag"])
        name = name or self._main
        as_predicted = self._model(method, name, observed, TemplateContent())
        if observed is None:
            return as_predicted
        content = fitted_content(as_predicted.model, as_predicted.signal, self._template(method).nominal)
        return self._model(method, name, observed, content)

    def model(self, method: str, name: str | None = None, observed: FloatArray | None = None) -> FitModel:
        return self.build(method, name, observed).model
