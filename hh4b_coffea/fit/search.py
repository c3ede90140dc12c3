"""From selected samples and background templates to fit models, and from those to every result of the search."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hh4b_coffea.analysis.histograms import Binning, Variable
from hh4b_coffea.analysis.processes import simulated
from hh4b_coffea.analysis.uncertainties.templates import MultijetTemplates, Template
from hh4b_coffea.arrays import IntArray
from hh4b_coffea.config.schema import Config
from hh4b_coffea.fit.assembly import build_model
from hh4b_coffea.fit.inference import FitFailure, FitRequest, FitResult, infer
from hh4b_coffea.fit.kappa_lambda import Scan, ScanRequest, scan
from hh4b_coffea.fit.layout import Backgrounds, FitBins, YearName, choose_layout, require_filled_categories
from hh4b_coffea.fit.model import Channel, FitModel, Process
from hh4b_coffea.fit.morphing import Basis, spans_the_scan
from hh4b_coffea.fit.simulation import SimulatedTemplates, with_normalisation
from hh4b_coffea.selection.samples import Sample
from hh4b_coffea.work.stages import Stages
from hh4b_coffea.work.tasks import Pool


@dataclass(frozen=True)
class SignalFit:
    """One signal against one method's background."""

    layout: FitBins
    model: FitModel
    result: FitResult | FitFailure


@dataclass(frozen=True)
class CouplingScan:
    request: ScanRequest
    result: Scan | FitFailure


@dataclass(frozen=True)
class SearchResults:
    """``methods`` has the fits of ``samples.signal``. The further ``signals`` and the scan use the recommended one."""

    layout: FitBins
    recommended: str
    templates: dict[str, Template]
    methods: dict[str, SignalFit]
    signals: dict[str, SignalFit]
    kappa_lambda: CouplingScan | None

    @property
    def strength(self) -> float:
        """The recommended model's best fit, or 0 where that is negative or there is none."""
        result = self.methods[self.recommended].result
        return max(result.best_fit.mu, 0.0) if isinstance(result, FitResult) and result.best_fit else 0.0

    def best_bin_error(self, method: str, source: str) -> float:
        """The relative error that one source gives the method's template in the most signal-like bin."""
        template, best = self.templates[method], self.methods[method].model.best_bin
        return float(template.error(source)[best] / template.nominal[best]) if template.nominal[best] > 0 else 0.0

    def bin_of(self, sample: Sample) -> IntArray:
        """Each event's place in the workspace's data, or −1."""
        return self.layout.bin_of(sample)


class ModelBuilder:
    """The samples in the bins that suit one signal. Makes the model of any signal and method in those bins."""

    def __init__(
        self,
        samples: dict[str, Sample],
        templates: MultijetTemplates,
        variable: Variable,
        config: Config,
        signal: str = "signal",
    ) -> None:
        self._samples, self._config, self._source = samples, config, templates
        weights = {method: templates.weights[method] for method in config.methods}
        self._backgrounds = simulated("background", samples, config)
        self._signals = {one.name: one for one in simulated("signal", samples, config)}
        backgrounds = Backgrounds(samples["three_tag"], weights, [one.four_tag for one in self._backgrounds])
        years = list(map(YearName, config.year_names, config.year_labels))
        own_score = signal != "signal"
        fit = config.fit.model_copy(update={"edges": {}}) if own_score else config.fit  # They are for fit.variable.
        self.layout = choose_layout(
            variable, samples[signal], backgrounds, years, fit, own_score or variable.name == "svb"
        )
        self._simulation = SimulatedTemplates(self.layout, config.systematics, years, config.names_of("background"))
        self.templates: dict[str, Template] = {}

    def process(self, signal: str) -> Process:
        return self._simulation.process(self._signals[signal])

    @cached_property
    def _simulated(self) -> dict[str, Process]:
        uncertainty = self._config.normalisation_uncertainty
        return {
            one.name: with_normalisation(one.name, self._simulation.process(one), uncertainty(one.name))
            for one in self._backgrounds
        }

    def model(self, method: str, signal: str = "signal") -> FitModel:
        layout, config = self.layout, self._config
        if method not in self.templates:
            bins = Binning(layout.variable, layout.bin_of(self._samples["three_tag"]), layout.size)
            self.templates[method] = self._source.extrapolated(method, bins)
        channels = [Channel(slot.name, slot.edges, config.fit.float_normalisation) for slot in layout.slots]
        observed = None if config.blind else layout.sums(self._samples["four_tag"])
        return build_model(channels, self.process(signal), self.templates[method], self._simulated, observed)


def require_channels(samples: dict[str, Sample], config: Config) -> None:
    if config.methods and "signal" in samples:
        backgrounds = [samples[name] for name in ("three_tag", *config.names_of("background"))]
        require_filled_categories(backgrounds, config.fit, config.year_names)


def _scan_request(binned: ModelBuilder, method: str, config: Config) -> ScanRequest | None:
    bases = [
        Basis(name, sample.kappa_lambda, binned.process(name), sample.total_cross_section)
        for name, sample in config.signal_samples.items()
        if sample.kappa_lambda is not None
    ]
    if not spans_the_scan(bases):
        return None
    model = binned.model(method)
    return ScanRequest(replace(model, signal=Process(*np.zeros((2, binned.layout.size)))), bases)


def search(
    samples: dict[str, Sample],
    templates: MultijetTemplates,
    variable: Variable,
    config: Config,
    stages: Stages,
    pool: Pool,
) -> SearchResults:
    common, best = ModelBuilder(samples, templates, variable, config), templates.recommended
    requests = {method: FitRequest(common.model(method), ranked=method == best) for method in config.methods}
    layouts = dict.fromkeys(requests, common.layout)
    further = [name for name in config.signal_samples if name != "signal"]
    for name in further:
        binned = common
        if config.signal_samples[name].own_svb:
            score = Variable(f"svb_{name}", f"SvB score of {name}", np.array([0.0, 1.0]))
            binned = ModelBuilder(samples, templates, score, config, signal=name)
        requests[name], layouts[name] = FitRequest(binned.model(best, name)), binned.layout
    results = stages.map("fit", infer, None, requests, pool)
    fits = {name: SignalFit(layouts[name], request.model, results[name]) for name, request in requests.items()}
    scanned = None
    if request := _scan_request(common, best, config):
        scanned = CouplingScan(request, stages.run("kappa_lambda", request, lambda: scan(request)))
    methods, signals = ({name: fits[name] for name in names} for names in (config.methods, further))
    return SearchResults(common.layout, best, common.templates, methods, signals, scanned)
