"""Every result of the search: each method's and each signal's fit, the κλ scan, and the look-elsewhere effect."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hh4b_coffea.analysis.fit.bins.choosing import require_filled_categories
from hh4b_coffea.analysis.fit.bins.layout import FitBins
from hh4b_coffea.analysis.fit.builder import ModelBuilder, SignalModel
from hh4b_coffea.analysis.fit.goodness import fit_checks
from hh4b_coffea.analysis.fit.net_signal import MissedShares, NetSignal, missed_shares
from hh4b_coffea.analysis.histograms import Variable
from hh4b_coffea.analysis.uncertainties.bias import Bias
from hh4b_coffea.analysis.uncertainties.templates import MultijetTemplates, Template
from hh4b_coffea.analysis.validation.verdict import Check
from hh4b_coffea.arrays import FloatArray, IntArray
from hh4b_coffea.config.histograms import SVB_SCORE
from hh4b_coffea.config.schema import Config
from hh4b_coffea.selection.sample import Sample
from hh4b_coffea.stats.best_fit import BestFit
from hh4b_coffea.stats.inference import FitFailure, FitRequest, FitResult, infer
from hh4b_coffea.stats.kappa_lambda import Scan, ScanRequest, scan
from hh4b_coffea.stats.look_elsewhere import USUAL_TOYS, BinnedBackground, GlobalTest, global_test, local_p_value
from hh4b_coffea.stats.model import FitModel, Process
from hh4b_coffea.stats.morphing import Basis, spans_the_scan
from hh4b_coffea.stats.names import signal_of
from hh4b_coffea.stats.toys import ToySettings
from hh4b_coffea.work.stages import Stages
from hh4b_coffea.work.tasks import Pool


@dataclass(frozen=True)
class SignalFit:
    """One signal against one method's background. ``bias`` is what the validation says along the fit's variable."""

    layout: FitBins
    signal: NetSignal
    model: FitModel
    result: FitResult | FitFailure
    bias: Bias

    @property
    def best_fit(self) -> BestFit | None:
        return self.result.best_fit if isinstance(self.result, FitResult) else None

    @cached_property
    def missed(self) -> MissedShares | None:
        return missed_shares(self.model, self.signal)


@dataclass(frozen=True)
class CouplingScan:
    request: ScanRequest
    result: Scan | FitFailure


class LargestExcess(NamedTuple):
    """Of a mass scan."""

    signal: str
    local_p: float
    test: GlobalTest


@dataclass(frozen=True)
class SearchResults:
    """``methods`` has the fits of the ``main`` signal. The entries of ``signals`` and the scan use the recommended one.

    ``parameters`` has each systematic's names in the fit.
    """

    layout: FitBins
    recommended: str
    main: str
    templates: dict[str, Template]
    methods: dict[str, SignalFit]
    signals: dict[str, SignalFit]
    kappa_lambda: CouplingScan | None
    largest: LargestExcess | None
    parameters: dict[str, list[str]]

    @property
    def _likeliest(self) -> str:
        """The main signal, or in a mass scan that of the largest excess."""
        return self.largest.signal if self.largest and self.main in self.signals else self.main

    @property
    def _likeliest_fit(self) -> SignalFit:
        return self.methods[self.recommended] if self._likeliest == self.main else self.signals[self._likeliest]

    def checks(self, method: str) -> list[Check]:
        """Of this method's fit to the data. In a mass scan, a signal at one mass spoils the fits at the others."""
        fitted = self.methods[method] if self._likeliest == self.main else self._likeliest_fit
        best = fitted.best_fit
        return fit_checks(fitted.model, best.goodness, best.pulls) if best else []

    @property
    def strengths(self) -> dict[str, float]:
        """The signals that the data seem to hold, by the recommended model: of a mass scan, only its largest excess."""
        name, fitted = self._likeliest, self._likeliest_fit
        if not (best := fitted.best_fit):
            return {}
        found = {name: best.mu} | {signal_of(strength): best.pulls[strength][0] for strength in fitted.model.further}
        return {name: strength for name, strength in found.items() if strength > 0}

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
            signal = builder.signal(method, name, main.content)
            cross_section = config.mean_cross_section(name)
            bases.append(Basis(name, sample.kappa_lambda, signal.net, signal.four_tag, cross_section, signal.learnt))
    no_signal = Process(*np.zeros((2, builder.layout.size)))
    return ScanRequest(replace(main.model, signal=no_signal), bases) if spans_the_scan(bases) else None


class UnfittedModel(NamedTuple):
    layout: FitBins
    signal: SignalModel
    bias: Bias


def _own_variable(name: str, variable: Variable, config: Config) -> Variable | None:
    """That of a signal with bins of its own. A resonance is fitted in the common one, unless that is SvB."""
    keys = config.signal_samples[name]
    if name in config.fitted_together or not (keys.own_svb or keys.mass):
        return None
    is_score = keys.own_svb or config.fit.variable == SVB_SCORE
    return Variable(f"{SVB_SCORE}_{name}", f"SvB score of {name}", np.array([0.0, 1.0])) if is_score else variable


def _largest_excess(
    fits: dict[str, SignalFit],
    samples: dict[str, Sample],
    weight: FloatArray,
    config: Config,
    stages: Stages,
    pool: Pool,
) -> LargestExcess | None:
    """``weight`` is the recommended method's."""
    found = {name: best for name in config.hypotheses if (best := fits[name].best_fit)}
    if not found:
        return None
    parts = [replace(samples["three_tag"], weight=weight), *(samples[name] for name in config.names_of("background"))]
    parts = [part.take(part.in_sr) for part in parts]
    bins = [np.concatenate([fits[name].layout.bin_of(part) for part in parts]).astype(np.int16) for name in found]
    background = BinnedBackground(np.concatenate([part.weight for part in parts]), bins)
    inputs = [fits[name].model for name in found], background, ToySettings(config.fit.toys or USUAL_TOYS, config.seed)
    largest = max(found, key=lambda name: found[name].signed_significance)
    test = stages.run("global", inputs, lambda: global_test(*inputs, pool))
    return LargestExcess(largest, local_p_value(found[largest].significance), test)


def signal_models(
    common: ModelBuilder, samples: dict[str, Sample], templates: MultijetTemplates, variable: Variable, config: Config
) -> dict[str, UnfittedModel]:
    """The main signal's by the name of each method, and then the recommended method's by that of each further one."""

    def build(method: str, name: str, own: Variable | None = None) -> UnfittedModel:
        builder = ModelBuilder(samples, templates, own, config, signal=name) if own else common
        made = UnfittedModel(
            builder.layout, builder.build(method, name), templates.assessment(builder.layout.variable).biases[method]
        )
        templates.forget(builder.layout.variable)
        return made

    built = {method: build(method, config.main_signal) for method in config.methods}
    further = (name for name in config.signal_samples if name != "signal")
    return built | {name: build(templates.recommended, name, _own_variable(name, variable, config)) for name in further}


def search(
    samples: dict[str, Sample],
    templates: MultijetTemplates,
    variable: Variable,
    config: Config,
    stages: Stages,
    pool: Pool,
) -> SearchResults:
    common, best = ModelBuilder(samples, templates, variable, config), templates.recommended
    built = signal_models(common, samples, templates, variable, config)
    further = [name for name in built if name not in config.methods]
    toys = ToySettings(config.fit.toys, config.seed) if config.fit.toys else None
    requests = {name: FitRequest(one.signal.model, name == best, toys) for name, one in built.items()}
    results = stages.map("fit", infer, None, requests, pool)
    fits = {
        name: SignalFit(one.layout, one.signal.signal, one.signal.model, results[name], one.bias)
        for name, one in built.items()
    }
    scanned = None
    if request := _scan_request(common, best, built[best].signal, config):
        scanned = CouplingScan(request, stages.run("kappa_lambda", request, lambda: scan(request)))
    methods, signals = ({name: fits[name] for name in names} for names in (config.methods, further))
    largest = _largest_excess(signals, samples, templates.weights[best], config, stages, pool)
    return SearchResults(
        common.layout, best, config.main_signal, common.templates, methods, signals, scanned, largest, common.parameters
    )
