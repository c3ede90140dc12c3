"""A simulated sample as a process of the fit, with its uncertainties.

The letters are those of ``analysis/absorption/absorbed.py``. Of a process with the four-tag counts S, the background
model absorbs A = Σ t w + L: its three-tag events times their transfer factors, and what is learnt in the sideband.
"""

from collections.abc import Callable, Iterable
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
from hh4b_coffea.stats.model import prefixed
from hh4b_coffea.stats.processes import Effect, Process, ratios_to, ratios_to_difference

# The relative uncertainties of the two absorbed parts of a signal. One parameter moves both.
_THREE_TAG_ERROR = 0.05
_LEARNT_ERROR = 0.3


class _AbsorbedCounts(NamedTuple):
    """A in each bin: the ``nominal`` one, and by each systematic's key a row for each variation."""

    nominal: FloatArray
    varied: dict[str, FloatArray]


def _region_yields(sample: Sample) -> tuple[float, float]:
    """In the SR and in the CR."""
    return float(sample.weight @ sample.in_sr), float(sample.weight @ sample.in_cr)


def _learnt_share(difference: FloatArray, learnt: FloatArray, multijet: FloatArray) -> float:
    """The share φ that a method learns of the ``difference`` S − Σ t w, with each bin weighted as a fit would."""
    bin_weight = np.divide(difference, multijet, out=np.zeros(len(multijet)), where=multijet > 0)
    whole = bin_weight @ difference
    return float(np.clip(bin_weight @ learnt / whole, 0, 1)) if whole > 0 else 0.0


class SimulatedTemplates:
    """The maker of the simulated processes in one set of bins."""

    def __init__(self, layout: FitBins, systematics: SystematicParameters) -> None:
        self._layout = layout
        self._systematics = systematics

    def _counts(self, sample: Sample) -> FloatArray:
        """The sample's histogram. A bin that negative weights leave below zero is set to zero."""
        return np.maximum(self._layout.sums(sample), 0)

    def _varied_counts(self, sample: Sample) -> dict[str, FloatArray]:
        """By the key of each systematic that is no rate, the sample's histogram under each of its variations."""
        nominal_bins = self._layout.binning(sample)

        def counts(variation: Sample) -> FloatArray:
            bins = nominal_bins if variation.has_events_of(sample) else self._layout.binning(variation)
            return np.maximum(bins.sums(variation.weight), 0)

        return {key: np.array(list(map(counts, variations))) for key, variations in sample.varied.items()}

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

        varied_four_tag = self._varied_counts(four_tag)
        varied_three_tag = self._varied_counts(absorbed.three_tag)
        in_sr, in_cr = _region_yields(four_tag)

        def under(key: str) -> FloatArray:
            moved_in_sr, moved_in_cr = np.transpose([_region_yields(moved) for moved in four_tag.varied[key]])[
                ..., None
            ]
            sr_factor = moved_in_sr / in_sr if in_sr > 0 else 1.0
            cr_factor = moved_in_cr / in_cr if in_cr > 0 else sr_factor
            moved_three_tag = varied_three_tag.get(key, three_tag)
            change_of_shape = varied_four_tag[key] - moved_three_tag - sr_factor * difference
            return moved_three_tag + cr_factor * learnt + learnt_share * change_of_shape

        nominal = three_tag + learnt
        varied = {}
        for key in self._systematics.acting_on(process.role):
            rate = self._systematics.rate(key)
            varied[key] = under(key) if rate is None else nominal * np.array(rate)
        return _AbsorbedCounts(nominal, varied)

    def _effects(
        self, keys: Iterable[str], counts: FloatArray, ratios_of: Callable[[str], FloatArray]
    ) -> dict[str, Effect]:
        """By parameter, what these systematics do to a process. ``ratios_of`` is asked for those that are no rates."""
        systematics = self._systematics
        effects = {key: systematics.rate(key) or systematics.effect(key, ratios_of(key), counts) for key in keys}
        return systematics.by_parameter(effects)

    def on_multijet(self, multijet: Sample) -> dict[str, Effect]:
        """The effects of the user's systematics on the multijet model itself, which is this sample."""
        counts = self._counts(multijet)
        varied = self._varied_counts(multijet)
        return self._effects(self._systematics.acting_on_multijet, counts, lambda key: ratios_to(counts, varied[key]))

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

        varied_four_tag = self._varied_counts(process.four_tag)

        def ratios_of(key: str) -> FloatArray:
            return ratios_to_difference(
                net, variance, varied_four_tag[key] - normalisation * absorbed_counts.varied[key]
            )

        effects = self._effects(absorbed_counts.varied, net, ratios_of)
        scaled_three_tag = normalisation * self._counts(absorbed.three_tag)
        scaled_learnt = normalisation * learnt
        error = _THREE_TAG_ERROR * scaled_three_tag + _LEARNT_ERROR * scaled_learnt
        absorption = ratios_to_difference(net, variance, np.array([net - error, net + error]))
        effects[prefixed(self._systematics.prefix, ABSORPTION)] = Effect.of(*absorption)
        return NetSignal(Process(net, variance, effects), four_tag, scaled_three_tag, scaled_learnt)

    def background(
        self, process: SimulatedProcess, absorbed: Absorbed, multijet: FloatArray, uncertainty: float
    ) -> SimulatedBackground:
        """A simulated background. ``uncertainty`` is that of its normalisation: one log-normal for all channels."""
        sample = process.four_tag
        nominal = self._counts(sample)
        absorbed_counts = self._absorbed(process, absorbed, self._layout.sums(absorbed.learnt), multijet)

        varied = self._varied_counts(sample)
        systematics = self._systematics

        def multijet_ratios(varied_absorbed: FloatArray) -> FloatArray:
            """More of the background in the data means that the model has absorbed what was not taken out."""
            return ratios_to(multijet, multijet + absorbed_counts.nominal - varied_absorbed)

        normalisation = prefixed(systematics.prefix, normalisation_of(process.name))
        factor = np.full(len(nominal), 1 + uncertainty)
        effects = {normalisation: Effect.of(factor, 1 / factor)}
        effects |= self._effects(absorbed_counts.varied, nominal, lambda key: ratios_to(nominal, varied[key]))

        renormalised = absorbed_counts.nominal * np.array([factor, 1 / factor])
        multijet_effects = {normalisation: Effect.of(*multijet_ratios(renormalised))}
        multijet_effects |= systematics.by_parameter(
            {
                key: systematics.effect_of_subtraction(key, multijet_ratios(varied_absorbed), multijet)
                for key, varied_absorbed in absorbed_counts.varied.items()
            }
        )
        return SimulatedBackground(Process(nominal, self._variance(sample), effects), multijet_effects)
