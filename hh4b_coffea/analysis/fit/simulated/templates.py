"""A simulated sample as a process of the fit, with its uncertainties.

The letters are those of ``analysis/absorption/absorbed.py``. Of a process with the four-tag counts S, the background
model absorbs A = Σ t w + L: its three-tag events times their transfer factors, and what is learnt in the sideband.
"""

from typing import NamedTuple

import numpy as np

from hh4b_coffea.analysis.absorption.absorbed import Absorbed
from hh4b_coffea.analysis.fit.assembly import SimulatedBackground
from hh4b_coffea.analysis.fit.bins.layout import FitBins
from hh4b_coffea.analysis.fit.names import ABSORPTION, normalisation_of
from hh4b_coffea.analysis.fit.simulated.net_signal import NetSignal, TemplateContent
from hh4b_coffea.analysis.fit.simulated.systematics import SystematicParameters
from hh4b_coffea.analysis.processes import SimulatedProcess
from hh4b_coffea.arrays import FloatArray
from hh4b_coffea.selection.sample import Sample
from hh4b_coffea.stats.processes import Effect, Process

# The relative uncertainties of the two absorbed parts of a signal. One parameter moves both.
_THREE_TAG_ERROR = 0.05
_LEARNT_ERROR = 0.3


class _VariedCounts(NamedTuple):
    """A histogram at +1σ and at −1σ of a systematic."""

    up: FloatArray
    down: FloatArray


class _AbsorbedCounts(NamedTuple):
    """A in each bin: the ``nominal`` one, and by its key that under each systematic of the process."""

    nominal: FloatArray
    varied: dict[str, _VariedCounts]


def _ratio(top: float, bottom: float, otherwise: float) -> float:
    return float(top / bottom) if bottom > 0 else otherwise


def _learnt_share(difference: FloatArray, learnt: FloatArray, multijet: FloatArray) -> float:
    """The share φ that a method learns of the ``difference`` S − Σ t w, with each bin weighted as a fit would."""
    bin_weight = np.divide(difference, multijet, out=np.zeros(len(multijet)), where=multijet > 0)
    share = _ratio(float(bin_weight @ learnt), float(bin_weight @ difference), otherwise=0.0)
    return np.clip(share, 0, 1)


class SimulatedTemplates:
    """The maker of the simulated processes in one set of bins."""

    def __init__(self, layout: FitBins, systematics: SystematicParameters) -> None:
        self._layout = layout
        self._systematics = systematics

    def _counts(self, sample: Sample) -> FloatArray:
        """The sample's histogram. A bin that negative weights leave below zero is set to zero."""
        return np.maximum(self._layout.sums(sample), 0)

    def _varied_counts(self, sample: Sample, key: str) -> _VariedCounts:
        """The sample's histograms under a systematic with branches. One that does not have them stays as it is."""
        up, down = sample.varied.get(key, (sample, sample))
        return _VariedCounts(self._counts(up), self._counts(down))

    def _variance(self, sample: Sample) -> FloatArray:
        return self._layout.sums(sample, sample.weight**2)

    def _absorbed(
        self, process: SimulatedProcess, absorbed: Absorbed, learnt: FloatArray, multijet: FloatArray
    ) -> _AbsorbedCounts:
        """What the model absorbs of a process, if L is ``learnt``.

        Under a systematic the methods are not run again. L then follows the process's yield in the CR, and of any
        change in the shape of S − Σ t w, the method learns the share φ that it has learnt of that difference itself.
        """
        four_tag = process.four_tag
        three_tag = self._counts(absorbed.three_tag)
        difference = self._counts(four_tag) - three_tag
        learnt_share = _learnt_share(difference, learnt, multijet)

        def on_one_side(moved: Sample, moved_three_tag: FloatArray) -> FloatArray:
            sr_factor = _ratio(moved.weight[moved.in_sr].sum(), four_tag.weight[four_tag.in_sr].sum(), 1.0)
            cr_factor = _ratio(moved.weight[moved.in_cr].sum(), four_tag.weight[four_tag.in_cr].sum(), sr_factor)
            change_of_shape = self._counts(moved) - moved_three_tag - sr_factor * difference
            return moved_three_tag + cr_factor * learnt + learnt_share * change_of_shape

        nominal = three_tag + learnt
        varied = {}
        for key in self._systematics.acting_on(process.role):
            rate = self._systematics.rate(key)
            if rate is not None:
                varied[key] = _VariedCounts(nominal * rate.up, nominal * rate.down)
            else:
                samples = four_tag.varied[key]
                three_tags = self._varied_counts(absorbed.three_tag, key)
                up = on_one_side(samples.up, three_tags.up)
                down = on_one_side(samples.down, three_tags.down)
                varied[key] = _VariedCounts(up, down)
        return _AbsorbedCounts(nominal, varied)

    def signal(
        self, process: SimulatedProcess, absorbed: Absorbed, multijet: FloatArray, content: TemplateContent
    ) -> NetSignal:
        """The net signal S − A. What the multijet template absorbs is scaled by that template's normalisation.

        L is measured as the rise of every three-tag weight in the data. Σ t w already holds the rise of the signal's
        own events among those, so only the template's purity counts.
        """
        normalisation = content.normalisation
        four_tag = self._counts(process.four_tag)
        learnt = content.purity * self._layout.sums(absorbed.learnt)
        absorbed_counts = self._absorbed(process, absorbed, learnt, multijet)
        net = four_tag - normalisation * absorbed_counts.nominal
        variance = self._variance(process.four_tag) + normalisation**2 * self._variance(absorbed.three_tag)

        def effect_of(key: str) -> Effect:
            rate = self._systematics.rate(key)
            if rate is not None:
                return rate
            varied_four_tag = self._varied_counts(process.four_tag, key)
            varied_absorbed = absorbed_counts.varied[key]
            up = varied_four_tag.up - normalisation * varied_absorbed.up
            down = varied_four_tag.down - normalisation * varied_absorbed.down
            return Effect.on_difference(net, variance, up, down)

        effects = self._systematics.by_parameter({key: effect_of(key) for key in absorbed_counts.varied})
        scaled_three_tag = normalisation * self._counts(absorbed.three_tag)
        scaled_learnt = normalisation * learnt
        error = _THREE_TAG_ERROR * scaled_three_tag + _LEARNT_ERROR * scaled_learnt
        effects[ABSORPTION] = Effect.on_difference(net, variance, up=net - error, down=net + error)
        return NetSignal(Process(net, variance, effects), four_tag, scaled_three_tag, scaled_learnt)

    def background(
        self, process: SimulatedProcess, absorbed: Absorbed, multijet: FloatArray, uncertainty: float
    ) -> SimulatedBackground:
        """A simulated background. ``uncertainty`` is that of its normalisation: one log-normal for all channels."""
        sample = process.four_tag
        nominal = self._counts(sample)
        absorbed_counts = self._absorbed(process, absorbed, self._layout.sums(absorbed.learnt), multijet)

        def on_itself(key: str) -> Effect:
            rate = self._systematics.rate(key)
            if rate is not None:
                return rate
            up, down = self._varied_counts(sample, key)
            return Effect.between(nominal, up, down)

        def on_multijet(varied: _VariedCounts) -> Effect:
            """More of the background in the data means that the model has absorbed what was not taken out."""
            unsubtracted = multijet + absorbed_counts.nominal
            return Effect.between(multijet, unsubtracted - varied.up, unsubtracted - varied.down)

        normalisation = normalisation_of(process.name)
        factor = np.full(len(nominal), 1 + uncertainty)
        effects = {normalisation: Effect.of(factor, 1 / factor)}
        effects |= self._systematics.by_parameter({key: on_itself(key) for key in absorbed_counts.varied})

        renormalised = _VariedCounts(absorbed_counts.nominal * factor, absorbed_counts.nominal / factor)
        multijet_effects = {normalisation: on_multijet(renormalised)}
        multijet_effects |= self._systematics.by_parameter(
            {key: on_multijet(varied) for key, varied in absorbed_counts.varied.items()}
        )
        return SimulatedBackground(Process(nominal, self._variance(sample), effects), multijet_effects)
