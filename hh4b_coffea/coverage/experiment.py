"""One pseudo-experiment: a blind analysis, which is then fitted to many draws of its SR's data.

The models never see those data, so they need not be made again for each draw.
"""

import zlib
from contextlib import suppress
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from hh4b_coffea.analysis.fit.assembly import yield_error
from hh4b_coffea.analysis.fit.goodness import fit_checks
from hh4b_coffea.analysis.fit.names import signal_of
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
from hh4b_coffea.stats.best_fit import fit, free_fit, goodness_of, pulls_of, sigmas_above
from hh4b_coffea.stats.likelihood.binned import Likelihood
from hh4b_coffea.stats.likelihood.expansion import FitError
from hh4b_coffea.stats.limits import LEVEL, Exclusion, sensitivity
from hh4b_coffea.stats.minimiser import Minimum
from hh4b_coffea.stats.model import FitModel
from hh4b_coffea.stats.signals import MU

# How often the SR's data are drawn for each analysis.
DRAWS = 20
# In so many of each channel's most signal-like bins, the background is held against the truth.
BEST_BINS = 2

# An experiment has a stream of random numbers for each of these.
_STREAM_OF_THE_SEED = 0
_STREAM_OF_THE_EVENTS = 1
_STREAM_OF_THE_DRAWS = 2

# The p-values of some tests, by the name of each.
PValues = dict[str, float]


class Experiment(NamedTuple):
    """Which pseudo-experiment to make.

    ``distortion`` sets its true four-tag background. Its true signal strength is ``signal`` times the error on μ.
    ``number`` tells it from others of its kind.
    """

    distortion: Distortion
    signal: float
    number: int

    def rng(self, seed: int, use: int) -> np.random.Generator:
        """A new generator for one ``use``. It does not depend on the signal, so the background stays the same."""
        return np.random.default_rng([seed, zlib.crc32(self.distortion.name.encode()), self.number, use])


class DrawFit(NamedTuple):
    """The fit to the ``draw`` of the SR's data that has this number.

    ``pull`` is how many standard deviations μ lies above the true strength, by the rise in −2 ln L: it is 1 at the
    end of the 68% interval. The limit ``covers`` if it does not exclude the true strength. ``strengths`` are those of
    the signals that the fit finds, and ``p_values`` those of the fit's own tests.
    """

    draw: int
    pull: float
    covers: bool
    strengths: dict[str, float]
    p_values: PValues


class CategoryYield(NamedTuple):
    """A category's background: the model over the truth, and their difference over its error."""

    ratio: float
    pull: float


@dataclass(frozen=True)
class MethodOutcome:
    """What one method makes of a pseudo-experiment.

    - ``fits`` has one for each draw, but for those that failed.
    - ``error`` is that on μ with no signal, and ``error_ratio`` the same over what it would be with a known background.
    - ``background_pulls`` are the model less the truth, over their errors, in each channel's best bins.
    - ``share_found`` is the fitted strength over the true one if nothing fluctuates, or None without a signal.
    - ``categories`` is by their names in the config.
    """

    fits: list[DrawFit]
    error: float
    error_ratio: float
    background_pulls: FloatArray
    share_found: float | None
    categories: dict[str, CategoryYield] = field(default_factory=dict)


class BiasPValues(NamedTuple):
    """The p-values of a run's tests of the recommended model, at each stage. The lists have an entry for each draw."""

    blind: PValues
    in_open_bins: list[PValues]
    unblinded: list[PValues]


@dataclass(frozen=True)
class Outcome:
    """All that is kept of one pseudo-experiment, whose true signal has this ``strength``.

    ``step`` is the non-closure in the SR that the fit allows for. ``regions`` counts the validation regions.
    """

    strength: float
    recommended: str
    methods: dict[str, MethodOutcome]
    p_values: BiasPValues
    step: float
    regions: int


class _AnalysedExperiment(NamedTuple):
    """A blind ``analysis``, and what it cannot see: the true ``strength`` and ``background``, and the SR's ``draws``.

    ``without_signal`` is the analysis of the same events less the signal, if there is one.
    """

    analysis: BlindAnalysis
    without_signal: BlindAnalysis | None
    strength: float
    background: Sample
    draws: list[Sample]


def weights_alone(config: Config) -> Config:
    """The config with neither replicas nor validation regions. It gives the same weights in less time."""
    uncertainty = config.uncertainty.model_copy(update={"replicas": 0, "extrapolation": False})
    return config.model_copy(update={"uncertainty": uncertainty})


def _p_values(checks: list[Check]) -> PValues:
    return {check.test.name: check.p for check in checks}


def _covers(model: FitModel, best: Minimum, true_strength: float) -> bool:
    """Whether the upper limit lies above the true strength."""
    if not true_strength or best.mu >= true_strength:
        return True
    return bool(Exclusion(model).log_cls(true_strength) > np.log(LEVEL))


def _signals_found(model: FitModel, best: Minimum, main_signal: str) -> dict[str, float]:
    """The fitted strengths that are positive, by the name of the signal."""
    strengths = {main_signal: best.mu}
    strengths |= {signal_of(parameter): best.values[parameter] for parameter in model.further}
    return {signal: strength for signal, strength in strengths.items() if strength > 0}


def _fit_to_draw(analysed: _AnalysedExperiment, method: str, number: int) -> DrawFit:
    builder = analysed.analysis.builder
    model = builder.model(method, observed=builder.layout.sums(analysed.draws[number]))
    likelihood = Likelihood(model)
    at_the_truth = fit(likelihood, fixed={MU: analysed.strength})
    best = fit(likelihood, start=at_the_truth.point)
    return DrawFit(
        draw=number,
        pull=float(np.sign(best.mu - analysed.strength) * sigmas_above(at_the_truth, best)),
        covers=_covers(model, best, analysed.strength),
        strengths=_signals_found(model, best, analysed.analysis.config.main_signal),
        p_values=_p_values(fit_checks(model, goodness_of(likelihood, best), pulls_of(best))),
    )


def _fits_to_draws(analysed: _AnalysedExperiment, method: str) -> list[DrawFit]:
    fits = []
    for number in range(len(analysed.draws)):
        with suppress(FitError):
            fits.append(_fit_to_draw(analysed, method, number))
    return fits


def _background_pulls(analysed: _AnalysedExperiment, method: str) -> FloatArray:
    """The predicted background less the true one, over their errors, in each channel's best bins."""
    builder = analysed.analysis.builder
    signal, model, _ = builder.build(method)
    absorbed_signal = analysed.strength * (signal.three_tag + signal.learnt)
    predicted = model.expected(0.0) - absorbed_signal
    predicted_variance = builder.templates[method].error() ** 2 + model.systematic_variance

    truth = analysed.background
    true_variance = builder.layout.sums(truth, truth.weight**2)  # It has about as few events as the model.
    pulls = (predicted - builder.layout.sums(truth)) / np.sqrt(predicted_variance + true_variance)

    purity = model.signal.nominal / model.background
    by_channel = []
    for _, bins in model.spans():
        best_bins = np.argsort(purity[bins])[-BEST_BINS:]
        by_channel.append(pulls[bins][best_bins])
    return np.concatenate(by_channel)


def _category_yields(analysed: _AnalysedExperiment, method: str) -> dict[str, CategoryYield]:
    """Those before the fit, summed over the years. One that the truth leaves empty is left out."""
    builder = analysed.analysis.builder
    layout = builder.layout
    signal, model, _ = builder.build(method)
    predicted = model.expected(0.0) - analysed.strength * (signal.three_tag + signal.learnt)
    truth = layout.sums(analysed.background)
    true_variance = layout.sums(analysed.background, analysed.background.weight**2)
    yields = {}
    for place, name in enumerate(layout.categories):
        bins = layout.category_of_bin == place
        if truth[bins].sum() > 0:
            error = np.hypot(yield_error(builder.templates[method], model, bins), np.sqrt(true_variance[bins].sum()))
            yields[name] = CategoryYield(
                predicted[bins].sum() / truth[bins].sum(), (predicted - truth)[bins].sum() / error
            )
    return yields


def _share_found(analysed: _AnalysedExperiment, method: str) -> float | None:
    """The share of the true strength that the fit finds. None without a signal, or if that fit fails.

    The data are the signal, plus the background as the analysis without a signal predicts it. So nothing fluctuates,
    and only what the model has absorbed can mislead the fit.
    """
    without_signal = analysed.without_signal
    if without_signal is None:
        return None
    builder = analysed.analysis.builder
    simulated = builder.model(method).expected(0.0) - builder.templates[method].nominal
    three_tag = analysed.analysis.scored(without_signal.samples["three_tag"])
    multijet = builder.layout.sums(three_tag, without_signal.templates.weights[method])
    signal = analysed.strength * builder.signal(method).four_tag
    counts = np.maximum(multijet + simulated + signal, 0)
    try:
        best = free_fit(Likelihood(builder.model(method, observed=counts)))
    except FitError:
        return None
    return best.mu / analysed.strength


def _method_outcome(analysed: _AnalysedExperiment, method: str) -> MethodOutcome:
    model = analysed.analysis.builder.model(method)
    error = sensitivity(model)
    # With a known background, the error on μ would be 1 over the root of this.
    information = float((model.signal.nominal**2 / model.background).sum())
    return MethodOutcome(
        fits=_fits_to_draws(analysed, method),
        error=error,
        error_ratio=error * information**0.5,
        background_pulls=_background_pulls(analysed, method),
        share_found=_share_found(analysed, method),
        categories=_category_yields(analysed, method),
    )


def _p_values_in_open_bins(analysis: BlindAnalysis, draws: list[Sample]) -> list[PValues]:
    """For each draw, those of the tests that ``blind: partial`` makes."""
    recommended = analysis.templates.recommended
    region = analysis.open_region()
    models = {recommended: analysis.builder.model(recommended)}
    p_values = []
    for data in draws:
        test = compare_in_open_region(
            region, data, analysis.builder.layout, models, analysis.samples, analysis.templates, analysis.config
        )
        p_values.append(_p_values(test.checks))
    return p_values


def _p_values_unblinded(analysis: BlindAnalysis, data: Sample, fitted: DrawFit | None) -> PValues:
    """Those of the tests that a run makes once it sees these data. ``fitted`` is None if their fit has failed."""
    strengths = fitted.strengths if fitted else {}
    of_the_fit = fitted.p_values if fitted else {}
    samples = analysis.samples | {"four_tag": data}
    steps = steps_after_the_fit(samples, analysis.config, analysis.templates, strengths)
    return of_the_fit | _p_values(misfit_checks(steps if analysis.config.validates else None))


def _p_values_by_stage(analysis: BlindAnalysis, draws: list[Sample], fits: list[DrawFit]) -> BiasPValues:
    """``fits`` are the recommended method's."""
    fit_of_draw = {fitted.draw: fitted for fitted in fits}
    return BiasPValues(
        blind=_p_values(analysis.templates.blind_checks(analysis.templates.recommended)),
        in_open_bins=_p_values_in_open_bins(analysis, draws),
        unblinded=[_p_values_unblinded(analysis, data, fit_of_draw.get(number)) for number, data in enumerate(draws)],
    )


def _analyse(source: EventSource, experiment: Experiment) -> _AnalysedExperiment:
    """Draw an experiment's events, analyse them blind, and draw the SR's data.

    One with a signal is first analysed without it, to find the error on μ and what the signal then changes.
    """
    seed = source.config.seed
    analysis_seed = int(experiment.rng(seed, _STREAM_OF_THE_SEED).integers(2**31))
    config = source.config.model_copy(update={"seed": analysis_seed})

    def events_with(strength: float) -> PseudoData:
        return draw(source, experiment.distortion, strength, experiment.rng(seed, _STREAM_OF_THE_EVENTS))

    without_signal = None
    strength = 0.0
    if experiment.signal:
        without_signal = BlindAnalysis.of(events_with(0.0).samples, weights_alone(config))
        strength = experiment.signal * sensitivity(without_signal.builder.model(config.methods[0]))

    events = events_with(strength)
    analysis = BlindAnalysis.of(events.samples, config)
    truth = PseudoData(analysis.samples, analysis.scored(events.background), analysis.scored(events.signal))
    rng = experiment.rng(seed, _STREAM_OF_THE_DRAWS)
    draws = [truth.unblinded(rng) for _ in range(DRAWS)]
    return _AnalysedExperiment(analysis, without_signal, strength, truth.background, draws)


def run_experiment(source: EventSource, experiment: Experiment) -> Outcome:
    """Make one pseudo-experiment from these events, analyse it with every method, and hold that against its truth."""
    analysed = _analyse(source, experiment)
    analysis = analysed.analysis
    templates = analysis.templates
    methods = {method: _method_outcome(analysed, method) for method in analysis.config.methods}
    return Outcome(
        strength=analysed.strength,
        recommended=templates.recommended,
        methods=methods,
        p_values=_p_values_by_stage(analysis, analysed.draws, methods[templates.recommended].fits),
        step=templates.near_sr.size if templates.near_sr else 0.0,
        regions=len(templates.regions),
    )
