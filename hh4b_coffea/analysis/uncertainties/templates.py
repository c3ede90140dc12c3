"""A model's histogram with its uncertainties, which come from the data alone."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from hh4b_coffea.analysis.absorption.absorbed import Absorbed
from hh4b_coffea.analysis.histograms import Binning
from hh4b_coffea.analysis.multijet.weights import BackgroundModels
from hh4b_coffea.analysis.uncertainties.bias import Bias, estimate_biases
from hh4b_coffea.analysis.uncertainties.nonclosure import NonClosure, measure_nonclosure
from hh4b_coffea.analysis.uncertainties.trends import TREND_NAMES
from hh4b_coffea.analysis.validation.near_sr import NearSrClosure
from hh4b_coffea.analysis.validation.regions import ValidationRegion
from hh4b_coffea.analysis.validation.shares import ShareClosure
from hh4b_coffea.analysis.validation.steps import above_cuts
from hh4b_coffea.analysis.validation.verdict import Check, verdict
from hh4b_coffea.arrays import BoolArray, FloatArray
from hh4b_coffea.background.methods.catalogue import BENCHMARK, described
from hh4b_coffea.config.background import Uncertainty
from hh4b_coffea.selection.sample import Sample

SOURCES = ("statistical", "extrapolation", "method")
# How many nuisance parameters stand for each covariance.
_STATISTICAL_MODES = 6
_NEAR_SR_MODES = 2
_SMALLEST_MODE = 1e-6


@dataclass(frozen=True)
class TemplateVariation:
    """What one standard deviation of a nuisance parameter does to a histogram.

    Attributes:
        source: One of the ``SOURCES``.
        normalisation: The relative change of the yield.
        shape: The relative change of each bin, less that.
    """

    source: str
    normalisation: float
    shape: FloatArray


@dataclass(frozen=True)
class Template:
    """A predicted histogram with its uncertainties.

    Attributes:
        nominal: The prediction.
        variance: The part of the statistical variance that is independent from bin to bin.
        variations: All the rest, by the name of the nuisance parameter.
    """

    nominal: FloatArray
    variance: FloatArray
    variations: dict[str, TemplateVariation] = field(default_factory=dict)

    def _variations_from(self, *sources: str) -> list[TemplateVariation]:
        return [variation for variation in self.variations.values() if variation.source in sources]

    def error(self, *sources: str) -> FloatArray:
        """Each bin's error from these sources, or by default from all."""
        sources = sources or SOURCES
        variance = self.variance if "statistical" in sources else np.zeros_like(self.variance)
        for variation in self._variations_from(*sources):
            change = self.nominal * (variation.normalisation + variation.shape)
            variance = variance + change**2
        return np.sqrt(variance)

    def correlated_variance(self, bins: slice | BoolArray) -> float:
        """The variance that all the ``variations`` give the sum of some bins."""
        changes = [self.nominal * (variation.normalisation + variation.shape) for variation in self.variations.values()]
        return float(sum(change[bins].sum() ** 2 for change in changes))

    def yield_error(self, source: str) -> float:
        """The relative error of the yield, from one source."""
        independent = self.variance.sum() / self.nominal.sum() ** 2 if source == "statistical" else 0.0
        correlated = sum(variation.normalisation**2 for variation in self._variations_from(source))
        return float(np.sqrt(independent + correlated))


def _ratio_or_zero(top: FloatArray, bottom: FloatArray) -> FloatArray:
    return np.divide(top, bottom, out=np.zeros_like(top), where=bottom > 0)


def _variation(source: str, change: FloatArray, nominal: FloatArray) -> TemplateVariation:
    normalisation = float(change.sum() / nominal.sum())
    return TemplateVariation(source, normalisation, _ratio_or_zero(change, nominal) - normalisation)


def _leading_modes(changes: FloatArray, scale: FloatArray, most: int) -> list[FloatArray]:
    """A few changes of a histogram that give nearly the same covariance as many independent ``changes``.

    They are its leading eigenvectors, when each bin is measured in units of its ``scale``.
    """
    scaled_changes = _ratio_or_zero(changes, np.broadcast_to(scale, changes.shape))
    _, sizes, directions = np.linalg.svd(scaled_changes, full_matrices=False)
    modes = []
    for size, direction in zip(sizes[:most], directions[:most], strict=True):
        if size > _SMALLEST_MODE:
            sign = np.sign(direction[np.abs(direction).argmax()])  # An eigenvector has none, so its largest bin rises.
            modes.append(size * scale * direction * sign)
    return modes


def statistical_modes(replicas: FloatArray, scale: FloatArray) -> tuple[list[FloatArray], FloatArray]:
    """Split the covariance of replica histograms into its leading modes, and the rest of each bin's variance."""
    deviations = (replicas - replicas.mean(axis=0)) / np.sqrt(len(replicas) - 1)
    modes = _leading_modes(deviations, scale, _STATISTICAL_MODES)
    variance = (deviations**2).sum(axis=0)
    variance_of_modes = sum(mode**2 for mode in modes)
    return modes, np.maximum(variance - variance_of_modes, 0)


@dataclass(frozen=True)
class BiasStudy:
    """The non-closure along one variable, and each method's bias as it follows from that."""

    nonclosure: NonClosure
    biases: dict[str, Bias]


@dataclass(frozen=True)
class MultijetTemplates:
    """Makes each method's multijet histogram, in any bins, with its uncertainties. It also judges the methods.

    Attributes:
        three_tag: The data of the SR and the CR, with their scores.
        models: Their weights and replicas.
        regions: The validation regions.
        variable: That along which the methods are judged: usually the fit's.
        settings: The config's ``uncertainty``.
        near_sr: The test next to the SR, if it could run.
        shares: By method, the tests of the categories and the variables.
        absorbed: By simulated process and method, what the model takes in of it.
    """

    three_tag: Sample
    models: BackgroundModels
    regions: list[ValidationRegion]
    variable: str
    settings: Uncertainty
    near_sr: NearSrClosure | None = None
    shares: dict[str, ShareClosure] = field(default_factory=dict)
    absorbed: dict[str, dict[str, Absorbed]] = field(default_factory=dict)
    _bias_studies: dict[str, BiasStudy] = field(default_factory=dict)

    @property
    def weights(self) -> dict[str, FloatArray]:
        """By method, a weight for each three-tag event."""
        return self.models.weights

    def bias_study(self, variable: str) -> BiasStudy:
        """The methods' biases along a variable. The result is kept for the next call."""
        if variable not in self._bias_studies:
            nonclosure = measure_nonclosure(self.three_tag, self.models, self.regions, variable)
            self._bias_studies[variable] = BiasStudy(nonclosure, estimate_biases(nonclosure, self.settings.bias_prior))
        return self._bias_studies[variable]

    def forget(self, variable: str) -> None:
        """Let go of a bias study. It holds several numbers for each event, and a mass scan makes many."""
        if variable != self.variable:
            self._bias_studies.pop(variable, None)

    @property
    def recommended(self) -> str:
        """The first method, in the order of their precision, that has not failed validation; or else the first."""
        methods = [method for method in self.weights if not described(method).is_benchmark]
        for method in methods:
            if verdict(self.checks_of(method)) != "failed":
                return method
        return methods[0] if methods else BENCHMARK

    def checks_of(self, method: str) -> list[Check]:
        """The tests that judge this method alone."""
        of_bias = self.bias_study(self.variable).biases[method].checks
        of_shares = self.shares[method].checks if method in self.shares else []
        return of_bias + of_shares

    def blind_checks(self, method: str) -> list[Check]:
        """All the tests that need no four-tag data of the SR.

        A non-closure near the SR is a property of the data, and so counts against every method.
        """
        return self.checks_of(method) + ([self.near_sr.check] if self.near_sr else [])

    def statistical(self, method: str, bins: Binning) -> Template:
        """A histogram with its statistical uncertainty alone: enough in the CR, where nothing is extrapolated."""
        weight = self.weights[method]
        nominal = bins.sums(weight)
        sumw2 = bins.sums(weight**2)
        if not (self.models.replicas and nominal.sum() > 0):
            return Template(nominal, sumw2)
        replicas = np.array([bins.sums(replica) for replica in self.models.replicas[method]])
        modes, rest = statistical_modes(replicas, np.sqrt(sumw2))
        variations = {
            f"statistical_{number}": _variation("statistical", mode, nominal) for number, mode in enumerate(modes, 1)
        }
        # The replicas resample the CR's events, and leave those of the SR as they are.
        sumw2_in_sr = bins.sums(weight**2 * self.three_tag.in_sr)
        return Template(nominal, sumw2_in_sr + rest, variations)

    def extrapolated(self, method: str, bins: Binning) -> Template:
        """A histogram of the SR, with all its uncertainties."""
        template = self.statistical(method, bins)
        nominal = template.nominal
        if described(method).is_benchmark or not nominal.sum() > 0:
            return template
        in_sr = self.three_tag.in_sr
        weight = self.weights[method][in_sr]
        sr_bins = Binning(bins.variable, bins.index[in_sr], bins.size)
        bias_study = self.bias_study(bins.variable)
        bias = bias_study.biases[method]
        change_by_trend = np.array([sr_bins.sums(weight * shape) for shape in bias_study.nonclosure.shapes])

        variations = dict(template.variations)
        if self.settings.extrapolation:
            for term, width, change in zip(TREND_NAMES, bias.width, change_by_trend, strict=True):
                if change.any():
                    variations[f"extrapolation_{term}"] = _variation("extrapolation", width * change, nominal)
            for number, mode in enumerate(self._near_sr_modes(weight, sr_bins), 1):
                variations[f"extrapolation_bend_{number}"] = _variation("extrapolation", mode, nominal)
        if bias.shift.any():
            variations["method_difference"] = _variation("method", bias.shift @ change_by_trend, nominal)
        return Template(nominal, template.variance, variations)

    @cached_property
    def _sr_above_cuts(self) -> BoolArray:
        """(cuts, events of the SR), for the cuts of the test next to it."""
        assert self.near_sr
        return above_cuts(self.near_sr.steps.cuts, self.three_tag, self.three_tag.in_sr)

    def _near_sr_modes(self, weight: FloatArray, bins: Binning) -> list[FloatArray]:
        """The changes of a histogram that stand for a step at any of those cuts. Both arguments are of the SR alone."""
        if not self.near_sr:
            return []
        nominal = bins.sums(weight)
        unit_steps = []
        for is_above in self._sr_above_cuts:
            weight_above = weight * is_above
            at_equal_yield = nominal * weight_above.sum() / weight.sum()
            unit_steps.append(bins.sums(weight_above) - at_equal_yield)
        steps = self.near_sr.heights[:, None] * np.array(unit_steps)
        return _leading_modes(steps, nominal, _NEAR_SR_MODES)
