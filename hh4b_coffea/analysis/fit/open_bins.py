"""The SR's signal-poor bins: which they are, and whether their data agree with the background."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from hh4b_coffea.analysis.fit.bins.edges import FEWEST_EXPECTED
from hh4b_coffea.analysis.fit.bins.layout import FitBins
from hh4b_coffea.analysis.fit.net_signal import NetSignal
from hh4b_coffea.analysis.uncertainties.templates import MultijetTemplates
from hh4b_coffea.analysis.validation.steps import Steps
from hh4b_coffea.analysis.validation.unblinded import steps_in_the_sr
from hh4b_coffea.analysis.validation.verdict import Check, Test
from hh4b_coffea.arrays import BoolArray, FloatArray
from hh4b_coffea.config.schema import Config
from hh4b_coffea.selection.sample import Sample
from hh4b_coffea.stats.best_fit import GoodnessOfFit, fit
from hh4b_coffea.stats.likelihood import Likelihood
from hh4b_coffea.stats.minimiser import FitError
from hh4b_coffea.stats.model import Channel, Effect, FitModel, Process

# Of a signal's Σ S² / B, which is its significance squared. So a signal of 5σ shows there at 1σ at most.
OPEN_SHARE = 0.04


def signal_poor(signal: FloatArray, background: FloatArray) -> BoolArray:
    """The bins of lowest S / B, as long as they hold no more than ``OPEN_SHARE`` of the sensitivity."""
    order = np.argsort(signal / background, kind="stable")
    sensitivity, poor = np.cumsum((signal**2 / background)[order]), np.zeros(len(order), bool)
    poor[order] = sensitivity <= OPEN_SHARE * sensitivity[-1]
    return poor


class PoorBins(NamedTuple):
    """Of one signal, in the bins of its own fit."""

    layout: FitBins
    is_poor: BoolArray

    @classmethod
    def of(cls, layout: FitBins, signal: NetSignal, model: FitModel) -> "PoorBins":
        """Where the model absorbs more than a bin holds, the signal would show as a deficit."""
        return cls(layout, signal_poor(np.maximum(signal.four_tag, np.abs(signal.net.nominal)), model.background))


@dataclass(frozen=True)
class OpenRegion:
    """The part of the SR that is poor in every signal that is searched for, and in a bin of each one's fit."""

    signals: tuple[PoorBins, ...]

    def holds(self, sample: Sample) -> BoolArray:
        inside = sample.in_sr
        for layout, is_poor in self.signals:
            inside &= np.append(is_poor, False)[layout.bin_of(sample)]
        return inside

    def sums(self, layout: FitBins, sample: Sample, weight: FloatArray | None = None) -> FloatArray:
        return layout.sums(sample, (sample.weight if weight is None else weight) * self.holds(sample))


class OpenPrediction(NamedTuple):
    """One method's whole background for the open part of each bin, and how well it can be fitted to the data."""

    background: FloatArray
    goodness: GoodnessOfFit | None


def _part(process: Process, share: FloatArray, bins: BoolArray) -> Process:
    effects = {name: Effect(one.up[bins], one.down[bins]) for name, one in process.effects.items()}
    return Process((process.nominal * share)[bins], (process.variance * share)[bins], effects)


def _background_fit(model: FitModel, background: FloatArray, counts: FloatArray) -> GoodnessOfFit | None:
    """The fit's own model, with no signal, in the bins that expect enough open events."""
    bins, share = background >= FEWEST_EXPECTED, background / model.background
    sizes = [(channel, bins[own].sum()) for channel, own in model.spans()]
    channels = tuple(Channel(one.name, np.arange(size + 1.0), one.floats) for one, size in sizes if size)
    if (dof := int(bins.sum()) - sum(one.floats for one in channels)) < 1:
        return None
    backgrounds = {name: _part(process, share, bins) for name, process in model.backgrounds.items()}
    likelihood = Likelihood(FitModel(channels, Process(*np.zeros((2, bins.sum()))), backgrounds, observed=counts[bins]))
    try:
        chi2 = max(fit(likelihood, likelihood.start(), fixed=[0]).deviance, 0.0)
    except FitError:
        return None
    return GoodnessOfFit(chi2, dof, float(chdtrc(dof, chi2)))


@dataclass(frozen=True)
class OpenTest:
    """The ``data`` of the open region, with their ``counts`` in the main fit's bins, against the blind models.

    The ``steps`` and the checks are of the ``recommended`` one. ``signals`` are the events expected there at μ = 1.
    """

    region: OpenRegion
    data: Sample
    counts: FloatArray
    methods: dict[str, OpenPrediction]
    recommended: str
    steps: Steps | None
    signals: dict[str, float] = field(default_factory=dict)

    @property
    def is_empty(self) -> bool:
        return not self.methods[self.recommended].background.any()

    @property
    def checks(self) -> list[Check]:
        checks = []
        if self.steps:
            finding = (
                f"In the SR's open bins, {self.steps.finding}. They hold too little signal for that: find the cause "
                "before you open the rest."
            )
            checks.append(Check(Test.OPEN_STEPS, self.steps.p_value, finding))
        goodness = self.methods[self.recommended].goodness
        if goodness and goodness.p is not None:
            finding = f"The background fits the SR's open bins badly, with χ² = {goodness.chi2:.0f} for {goodness.dof}."
            checks.append(Check(Test.OPEN_FIT, goodness.p, finding))
        return checks


def compare_in_open_region(
    region: OpenRegion,
    data: Sample,
    layout: FitBins,
    models: dict[str, FitModel],
    samples: dict[str, Sample],
    templates: MultijetTemplates,
    config: Config,
) -> OpenTest:
    """``data`` are four-tag events of the SR, of which only the open ones are kept. ``models`` are by method."""
    data, best = data.take(region.holds(data)), templates.recommended
    counts, predictions = layout.sums(data), {}
    simulated = sum(np.maximum(region.sums(layout, samples[name]), 0) for name in config.names_of("background"))
    for method, model in models.items():
        background = region.sums(layout, samples["three_tag"], templates.weights[method]) + simulated
        predictions[method] = OpenPrediction(background, _background_fit(model, background, counts))
    steps = steps_in_the_sr(samples | {"four_tag": data}, config, templates, best, seen=region.holds)
    return OpenTest(region, data, counts, predictions, best, steps)
