"""Every result of the search: each method's and each signal's fit, and the κλ scan."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hh4b_coffea.analysis.histograms import Variable
from hh4b_coffea.analysis.uncertainties.templates import MultijetTemplates, Template
from hh4b_coffea.arrays import IntArray
from hh4b_coffea.config.schema import Config
from hh4b_coffea.fit.builder import ModelBuilder, SignalModel
from hh4b_coffea.fit.inference import FitFailure, FitRequest, FitResult, infer
from hh4b_coffea.fit.kappa_lambda import Scan, ScanRequest, scan
from hh4b_coffea.fit.layout import FitBins, require_filled_categories
from hh4b_coffea.fit.model import FitModel, Process
from hh4b_coffea.fit.morphing import Basis, spans_the_scan
from hh4b_coffea.fit.net_signal import MissedShares, NetSignal, missed_shares
from hh4b_coffea.selection.samples import Sample
from hh4b_coffea.work.stages import Stages
from hh4b_coffea.work.tasks import Pool


@dataclass(frozen=True)
class SignalFit:
    """One signal against one method's background."""

    layout: FitBins
    signal: NetSignal
    model: FitModel
    result: FitResult | FitFailure

    @cached_property
    def missed(self) -> MissedShares | None:
        return missed_shares(self.model, self.signal)


@dataclass(frozen=True)
class CouplingScan:
    request: ScanRequest
    result: Scan | FitFailure


@dataclass(frozen=True)
class SearchResults:
    """``methods`` has the fits of ``samples.signal``. The further ``signals`` and the scan use the recommended one.

    ``parameters`` has each systematic's names in the fit.
    """

    layout: FitBins
    recommended: str
    templates: dict[str, Template]
    methods: dict[str, SignalFit]
    signals: dict[str, SignalFit]
    kappa_lambda: CouplingScan | None
    parameters: dict[str, list[str]]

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


def require_channels(samples: dict[str, Sample], config: Config) -> None:
    if config.fits:
        backgrounds = [samples[name] for name in ("three_tag", *config.names_of("background"))]
        require_filled_categories(backgrounds, config.fit, config.year_names)


def _scan_request(builder: ModelBuilder, method: str, main: SignalModel, config: Config) -> ScanRequest | None:
    bases = []
    for name, sample in config.signal_samples.items():
        if sample.kappa_lambda is not None:
            signal = builder.signal(method, name, main.counted)
            bases.append(Basis(name, sample.kappa_lambda, signal.net, signal.four_tag, config.mean_cross_section(name)))
    no_signal = Process(*np.zeros((2, builder.layout.size)))
    return ScanRequest(replace(main.model, signal=no_signal), bases) if spans_the_scan(bases) else None


def search(
    samples: dict[str, Sample],
    templates: MultijetTemplates,
    variable: Variable,
    config: Config,
    stages: Stages,
    pool: Pool,
) -> SearchResults:
    common, best = ModelBuilder(samples, templates, variable, config), templates.recommended
    built = {method: common.build(method) for method in config.methods}
    layouts = dict.fromkeys(built, common.layout)
    further = [name for name in config.signal_samples if name != "signal"]
    for name in further:
        builder = common
        if config.signal_samples[name].own_svb:
            score = Variable(f"svb_{name}", f"SvB score of {name}", np.array([0.0, 1.0]))
            builder = ModelBuilder(samples, templates, score, config, signal=name)
        built[name], layouts[name] = builder.build(best, name), builder.layout
    requests = {name: FitRequest(one.model, ranked=name == best) for name, one in built.items()}
    results = stages.map("fit", infer, None, requests, pool)
    fits = {name: SignalFit(layouts[name], one.signal, one.model, results[name]) for name, one in built.items()}
    scanned = None
    if request := _scan_request(common, best, built[best], config):
        scanned = CouplingScan(request, stages.run("kappa_lambda", request, lambda: scan(request)))
    methods, signals = ({name: fits[name] for name in names} for names in (config.methods, further))
    return SearchResults(common.layout, best, common.templates, methods, signals, scanned, common.parameters)
