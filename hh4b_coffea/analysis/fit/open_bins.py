"""The SR's signal-poor bins, which ``blind: partial`` opens: which they are, and whether their data fit the model."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from hh4b_coffea.analysis.fit.bins.edges import FEWEST_EXPECTED
from hh4b_coffea.analysis.fit.bins.layout import FitBins
from hh4b_coffea.analysis.fit.simulated.net_signal import NetSignal
from hh4b_coffea.analysis.histograms import NO_BIN
from hh4b_coffea.analysis.uncertainties.templates import MultijetTemplates
from hh4b_coffea.analysis.validation.steps import Steps
from hh4b_coffea.analysis.validation.unblinded import steps_in_the_sr
from hh4b_coffea.analysis.validation.verdict import Check, Test
from hh4b_coffea.arrays import BoolArray, FloatArray
from hh4b_coffea.config.schema import Config
from hh4b_coffea.selection.sample import Sample
from hh4b_coffea.stats.best_fit import GoodnessOfFit, null_fit
from hh4b_coffea.stats.likelihood.binned import Likelihood
from hh4b_coffea.stats.likelihood.expansion import FitError
from hh4b_coffea.stats.model import FitModel
from hh4b_coffea.stats.processes import Process
from hh4b_coffea.stats.signals import SignalComponent

# The share of a signal's Σ S² / B, which is its significance squared, that the open bins may hold. So a signal of 5σ
# shows there at 1σ at most.
OPEN_SHARE = 0.04


def signal_poor(signal: FloatArray, background: FloatArray) -> BoolArray:
    """The bins of lowest S / B, as long as they hold no more than ``OPEN_SHARE`` of the sensitivity."""
    poorest_first = np.argsort(signal / background, kind="stable")
    sensitivity_so_far = np.cumsum((signal**2 / background)[poorest_first])
    is_poor = np.zeros(len(signal), bool)
    is_poor[poorest_first] = sensitivity_so_far <= OPEN_SHARE * sensitivity_so_far[-1]
    return is_poor


class PoorBins(NamedTuple):
    """For each bin in the ``layout`` of one signal's fit, whether it ``is_poor`` in that signal."""

    layout: FitBins
    is_poor: BoolArray

    @classmethod
    def of(cls, layout: FitBins, signal: NetSignal, model: FitModel) -> "PoorBins":
        """The bins where a signal would show neither as an excess nor, if the model absorbs more, as a deficit."""
        visible = np.maximum(signal.four_tag, np.abs(signal.net.nominal))
        return cls(layout, signal_poor(visible, model.background))

    def holds(self, sample: Sample) -> BoolArray:
        """Which events lie in a poor bin."""
        index = self.layout.bin_of(sample)
        return (index != NO_BIN) & self.is_poor[index]


@dataclass(frozen=True)
class OpenRegion:
    """The part of the SR that lies in a poor bin of every one of the ``signals`` that are searched for."""

    signals: tuple[PoorBins, ...]

    def holds(self, sample: Sample) -> BoolArray:
        """Which events lie in the region."""
        inside = sample.in_sr
        for poor_bins in self.signals:
            inside = inside & poor_bins.holds(sample)
        return inside

    def sums(self, layout: FitBins, sample: Sample, weight: FloatArray | None = None) -> FloatArray:
        """The sum in the open part of each bin, of the sample's weights or of another ``weight`` for its events."""
        if weight is None:
            weight = sample.weight
        return layout.sums(sample, weight * self.holds(sample))


class OpenPrediction(NamedTuple):
    """One method's whole ``background`` in the open part of each bin, and the ``goodness`` of its fit to the data."""

    background: FloatArray
    goodness: GoodnessOfFit | None


def _open_part(process: Process, open_share: FloatArray, kept: BoolArray) -> Process:
    """The open share of a process, in the bins that are ``kept``."""
    effects = {name: effect.within(kept) for name, effect in process.effects.items()}
    return Process((process.nominal * open_share)[kept], (process.variance * open_share)[kept], effects)


def _open_model(model: FitModel, open_background: FloatArray, counts: FloatArray) -> FitModel:
    """The fit's own model, with no signal, for the open part of the bins that expect enough events there."""
    kept = open_background >= FEWEST_EXPECTED
    open_share = open_background / model.background
    channels = []
    for channel, bins in model.spans():
        size = kept[bins].sum()
        if size:
            channels.append(replace(channel, edges=np.arange(size + 1.0)))
    return FitModel(
        channels=tuple(channels),
        components=(SignalComponent(Process.empty(int(kept.sum()))),),
        backgrounds={name: _open_part(process, open_share, kept) for name, process in model.backgrounds.items()},
        observed=counts[kept],
    )


def _background_goodness(model: FitModel) -> GoodnessOfFit | None:
    """How well the background alone fits the data. None if the fit has no degree of freedom, or fails."""
    bins = sum(channel.size for channel in model.channels)
    normalisations = sum(channel.floats for channel in model.channels)
    dof = bins - normalisations
    if dof < 1:
        return None
    try:
        chi2 = max(null_fit(Likelihood(model)).deviance, 0.0)
    except FitError:
        return None
    return GoodnessOfFit(chi2, dof, float(chdtrc(dof, chi2)))


@dataclass(frozen=True)
class OpenTest:
    """The ``data`` of the open ``region``, with their ``counts`` in the main fit's bins, against the blind models.

    ``methods`` has each one's prediction. The kinematic ``steps`` and the checks are of the ``recommended`` one.
    ``signals`` has the events that each signal expects there at μ = 1.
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
        """Whether nothing was opened."""
        return not self.methods[self.recommended].background.any()

    @property
    def checks(self) -> list[Check]:
        """What the open data say of the recommended method."""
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
    """Hold the open region's data against the blind ``models``, which are by method and in the bins of ``layout``.

    ``data`` are four-tag events of the SR, of which only the open ones are kept.
    """
    open_data = data.take(region.holds(data))
    counts = layout.sums(open_data)
    simulated = sum(np.maximum(region.sums(layout, samples[name]), 0) for name in config.names_of("background"))
    predictions = {}
    for method, model in models.items():
        background = region.sums(layout, samples["three_tag"], templates.weights[method]) + simulated
        goodness = _background_goodness(_open_model(model, background, counts))
        predictions[method] = OpenPrediction(background, goodness)
    recommended = templates.recommended
    steps = steps_in_the_sr(samples | {"four_tag": open_data}, config, templates, recommended, seen=region.holds)
    return OpenTest(region, open_data, counts, predictions, recommended, steps)
