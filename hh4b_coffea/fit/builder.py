"""From selected samples and background templates to the fit model of any signal and method."""

from typing import NamedTuple

import numpy as np

from hh4b_coffea.analysis.histograms import Binning, Variable
from hh4b_coffea.analysis.processes import SimulatedProcess, simulated
from hh4b_coffea.analysis.uncertainties.templates import MultijetTemplates, Template
from hh4b_coffea.arrays import FloatArray
from hh4b_coffea.config.histograms import SVB_SCORE
from hh4b_coffea.config.schema import Config
from hh4b_coffea.fit.assembly import SimulatedBackground, build_model
from hh4b_coffea.fit.layout import Backgrounds, YearName, choose_layout
from hh4b_coffea.fit.model import Channel, FitModel
from hh4b_coffea.fit.net_signal import NetSignal, evident_strength, without_idle_deficit
from hh4b_coffea.fit.simulation import SimulatedTemplates
from hh4b_coffea.selection.sample import Sample

_REFITS = 2


class SignalModel(NamedTuple):
    """``counted`` is the share of each bin's L that the signal has: less than all, where the data show it."""

    signal: NetSignal
    model: FitModel
    counted: FloatArray


class ModelBuilder:
    """The samples in the bins that suit one ``signal``. Makes the model of any signal and method in those bins."""

    def __init__(
        self,
        samples: dict[str, Sample],
        templates: MultijetTemplates,
        variable: Variable,
        config: Config,
        signal: str = "signal",
    ) -> None:
        self._samples, self._config, self._source = samples, config, templates
        self._backgrounds = simulated("background", samples, config)
        self._signals = {one.name: one for one in simulated("signal", samples, config)}
        weights = {method: templates.weights[method] for method in config.methods}
        backgrounds = Backgrounds(samples["three_tag"], weights, [one.four_tag for one in self._backgrounds])
        years = list(map(YearName, config.year_names, config.year_labels))
        own_score = signal != "signal"
        fit = config.fit.model_copy(update={"edges": {}}) if own_score else config.fit  # They are for fit.variable.
        net = templates.absorbed[signal][config.methods[0]].net(samples[signal])
        self.layout = choose_layout(variable, net, backgrounds, years, fit, own_score or variable.name == SVB_SCORE)
        self._simulation = SimulatedTemplates(self.layout, config.systematics, years, config.names_of("background"))
        self.templates: dict[str, Template] = {}
        self._simulated: dict[str, dict[str, SimulatedBackground]] = {}

    @property
    def parameters(self) -> dict[str, list[str]]:
        """Each systematic's names in the fit."""
        return self._simulation.parameters

    def _template(self, method: str) -> Template:
        if method not in self.templates:
            bins = Binning(self.layout.variable, self.layout.bin_of(self._samples["three_tag"]), self.layout.size)
            self.templates[method] = self._source.extrapolated(method, bins)
        return self.templates[method]

    def _background(self, method: str, process: SimulatedProcess) -> SimulatedBackground:
        absorbed, multijet = self._source.absorbed[process.name][method], self._template(method).nominal
        uncertainty = self._config.normalisation_uncertainty(process.name)
        return self._simulation.background(process, absorbed, multijet, uncertainty)

    def signal(self, method: str, name: str = "signal", counted: FloatArray | float = 1.0) -> NetSignal:
        absorbed = self._source.absorbed[name][method]
        return self._simulation.signal(self._signals[name], absorbed, self._template(method).nominal, counted)

    def _model(self, method: str, signal: NetSignal, observed: FloatArray | None) -> FitModel:
        if method not in self._simulated:
            self._simulated[method] = {one.name: self._background(method, one) for one in self._backgrounds}
        channels = [Channel(slot.name, slot.edges, self._config.fit.float_normalisation) for slot in self.layout.slots]
        model = build_model(channels, signal.net, self._template(method), self._simulated[method], observed)
        return without_idle_deficit(model)

    def build(self, method: str, name: str = "signal", observed: FloatArray | None = None) -> SignalModel:
        """Unless other counts are ``observed``, they are the run's own, or none while it is blind.

        L is measured as the rise of all the three-tag weights. A strong signal's own events are among those, and
        Σ t w already has their rise, so only a bin's purity p should count. But its three-tag events in the sideband
        have also damped that rise: not at all if they are few, and by p if they are as common as in the SR. So once
        the data show a signal, L counts (1 + p) / 2.
        """
        if observed is None and not self._config.blind:
            observed = self.layout.sums(self._samples["four_tag"])
        multijet, counted = self._template(method).nominal, np.ones(self.layout.size)
        signal = self.signal(method, name)
        model = self._model(method, signal, observed)
        for _ in range(_REFITS):
            if not (strength := evident_strength(model)):
                break
            own_share = np.divide(strength * signal.three_tag, multijet, out=0 * multijet, where=multijet > 0)
            purity = np.maximum(1 - own_share, 0)
            counted = (1 + purity) / 2
            signal = self.signal(method, name, counted)
            model = self._model(method, signal, observed)
        return SignalModel(signal, model, counted)

    def model(self, method: str, name: str = "signal", observed: FloatArray | None = None) -> FitModel:
        return self.build(method, name, observed).model
