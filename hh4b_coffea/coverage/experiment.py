"""One pseudo-experiment: a blind analysis, which is then fitted to many draws of its SR's data.

The models never see those data, so they need not be made again for each draw.
"""

import zlib
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hh4b_coffea.analysis.fit.goodness import fit_checks
from hh4b_coffea.analysis.fit.open_bins import compare_in_open_region
from hh4b_coffea.analysis.validation.unblinded import misfit_checks, steps_after_the_fit
from hh4b_coffea.analysis.validation.verdict import Check
from hh4b_coffea.arrays import FloatArray
from hh4b_coffea.config.schema import Config
from hh4b_coffea.coverage.blind import BlindAnalysis
from hh4b_coffea.coverage.pseudodata import PseudoData, draw
from hh4b_coffea.coverage.ratios import Distortion
from hh4b_coffea.coverage.source import EventSource
from hh4b_coffea.selection.sample import Sample
from hh4b_coffea.stats.best_fit import fit, goodness_of, null_and_best, pulls_of
from hh4b_coffea.stats.likelihood import Likelihood
from hh4b_coffea.stats.limits import LEVEL, Exclusion, sensitivity
from hh4b_coffea.stats.minimiser import FitError
from hh4b_coffea.stats.names import signal_of

DRAWS, BEST_BINS = 20, 2
PValues = dict[str, float]  # By the name of the test.


class Experiment(NamedTuple):
    """Its true signal strength is ``signal`` times the error on μ. ``number`` tells it from its like."""

    distortion: Distortion
    signal: float
    number: int

    def rng(self, seed: int, use: int) -> np.random.Generator:
        return np.random.default_rng([seed, zlib.crc32(self.distortion.name.encode()), self.number, use])


class DrawFit(NamedTuple):
    """Of one ``draw`` of the SR's data. The limit ``covers`` if it does not exclude the true strength.

    ``strengths`` are those of the signals that the fit finds. ``p_values`` are those of the fit's own tests.
    """

    draw: int
    pull: float
    covers: bool
    strengths: dict[str, float]
    p_values: PValues


@dataclass(frozen=True)
class MethodOutcome:
    """``fits`` leaves out those that failed. ``error`` is that on μ with no signal, and ``error_ratio`` the same over
    what it would be with a known background.

    ``background_pulls`` are the model less the truth, over their errors, in each channel's best bins.
    """

    fits: list[DrawFit]
    error: float
    error_ratio: float
    background_pulls: FloatArray
    share_found: float | None


class BiasWarnings(NamedTuple):
    """The p-values of a run's tests of the recommended model, at each stage. The lists have an entry for each draw."""

    blind: PValues
    in_open_bins: list[PValues]
    unblinded: list[PValues]


@dataclass(frozen=True)
class Outcome:
    """``step`` is the non-closure in the SR that the fit allows for. ``regions`` counts the validation regions."""

    strength: float
    recommended: str
    methods: dict[str, MethodOutcome]
    warnings: BiasWarnings
    step: float
    regions: int


def weights_alone(config: Config) -> Config:
    """Neither the replicas nor the validation regions change a weight."""
    uncertainty = config.uncertainty.model_copy(update={"replicas": 0, "extrapolation": False})
    return config.model_copy(update={"uncertainty": uncertainty})


def _p_values(checks: list[Check]) -> PValues:
    return {check.test.name: check.p for check in checks}


def _fit_to(analysis: BlindAnalysis, method: str, strength: float, number: int, data: Sample) -> DrawFit:
    """The pull is the root of the rise in −2 ln L up to the true strength: 1 at the end of the 68% interval."""
    model = analysis.builder.model(method, observed=analysis.builder.layout.sums(data))
    likelihood = Likelihood(model)
    at_the_truth = fit(likelihood, likelihood.start(strength), fixed=[0])
    best = fit(likelihood, at_the_truth.point)
    pull = np.sign(best.mu - strength) * np.sqrt(max(at_the_truth.deviance - best.deviance, 0))
    covers = best.mu >= strength or not strength or Exclusion(model).log_cls(strength) > np.log(LEVEL)
    found = zip([analysis.config.main_signal, *map(signal_of, model.further)], best.point.tolist(), strict=False)
    p_values = _p_values(fit_checks(model, goodness_of(likelihood, best), pulls_of(likelihood, best)))
    return DrawFit(number, float(pull), bool(covers), {name: mu for name, mu in found if mu > 0}, p_values)


def _fits(analysis: BlindAnalysis, method: str, strength: float, draws: list[Sample]) -> list[DrawFit]:
    fits = []
    for number, data in enumerate(draws):
        with suppress(FitError):
            fits.append(_fit_to(analysis, method, strength, number, data))
    return fits


def _background_pulls(analysis: BlindAnalysis, method: str, strength: float, truth: Sample) -> FloatArray:
    builder = analysis.builder
    signal, model, _ = builder.build(method)
    predicted = model.expected(0.0) - strength * (signal.three_tag + signal.learnt)
    truth_variance = builder.layout.sums(truth, truth.weight**2)  # It has about as few events as the model.
    error = np.sqrt(builder.templates[method].error() ** 2 + model.simulation_variance + truth_variance)
    pulls, purity = (predicted - builder.layout.sums(truth)) / error, model.signal.nominal / model.background
    return np.concatenate([pulls[bins][np.argsort(purity[bins])[-BEST_BINS:]] for _, bins in model.spans()])


def _share_found(analysis: BlindAnalysis, without: BlindAnalysis, method: str, strength: float) -> float | None:
    """The data are the signal, plus the background as the same analysis ``without`` a signal predicts it.

    So nothing fluctuates, and only what the model has absorbed can mislead the fit.
    """
    builder, model = analysis.builder, analysis.builder.model(method)
    multijet = builder.layout.sums(analysis.scored(without.samples["three_tag"]), without.templates.weights[method])
    simulated = model.expected(0.0) - builder.templates[method].nominal
    counts = np.maximum(multijet + simulated + strength * builder.signal(method).four_tag, 0)
    try:
        return null_and_best(Likelihood(builder.model(method, observed=counts)))[1].mu / strength
    except FitError:
        return None


def _warnings(analysis: BlindAnalysis, draws: list[Sample], fits: list[DrawFit]) -> BiasWarnings:
    config, samples, templates, layout = analysis.config, analysis.samples, analysis.templates, analysis.builder.layout
    best, region = templates.recommended, analysis.open_region()
    models, by_draw = {best: analysis.builder.model(best)}, {fitted.draw: fitted for fitted in fits}

    def in_open_bins(data: Sample) -> PValues:
        return _p_values(compare_in_open_region(region, data, layout, models, samples, templates, config).checks)

    def unblinded(data: Sample, fitted: DrawFit | None) -> PValues:
        steps = steps_after_the_fit(samples | {"four_tag": data}, config, templates, fitted.strengths if fitted else {})
        return (fitted.p_values if fitted else {}) | _p_values(misfit_checks(steps if config.validates else None))

    return BiasWarnings(
        _p_values(templates.blind_checks(best)),
        [in_open_bins(data) for data in draws],
        [unblinded(data, by_draw.get(number)) for number, data in enumerate(draws)],
    )


def run_experiment(source: EventSource, experiment: Experiment) -> Outcome:
    """One with a signal is first analysed without it, to find the error on μ and what the signal then changes."""
    seed = source.config.seed
    config = source.config.model_copy(update={"seed": int(experiment.rng(seed, 0).integers(2**31))})

    def drawn(strength: float) -> PseudoData:
        return draw(source, experiment.distortion, strength, experiment.rng(seed, 1))

    without = BlindAnalysis.of(drawn(0.0).samples, weights_alone(config)) if experiment.signal else None
    strength = experiment.signal * sensitivity(without.builder.model(config.methods[0])) if without else 0.0
    data, rng = drawn(strength), experiment.rng(seed, 2)
    analysis = BlindAnalysis.of(data.samples, config)
    truth = PseudoData(analysis.samples, analysis.scored(data.background), analysis.scored(data.signal))
    draws = [truth.unblinded(rng) for _ in range(DRAWS)]

    def outcome(method: str) -> MethodOutcome:
        model = analysis.builder.model(method)
        return MethodOutcome(
            fits=_fits(analysis, method, strength, draws),
            error=(error := sensitivity(model)),
            error_ratio=error * float((model.signal.nominal**2 / model.background).sum()) ** 0.5,
            background_pulls=_background_pulls(analysis, method, strength, truth.background),
            share_found=_share_found(analysis, without, method, strength) if without else None,
        )

    methods, templates = {method: outcome(method) for method in config.methods}, analysis.templates
    warnings = _warnings(analysis, draws, methods[templates.recommended].fits)
    step = templates.near_sr.size if templates.near_sr else 0.0
    return Outcome(strength, templates.recommended, methods, warnings, step, len(templates.regions))
