"""The uncertainty of a model's histogram, from the data alone. ``docs/uncertainties.md`` gives the reasoning."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from hh4b_coffea.analysis.absorption.absorbed import Absorbed
from hh4b_coffea.analysis.histograms import Binning
from hh4b_coffea.analysis.multijet.weights import BackgroundModels
from hh4b_coffea.analysis.uncertainties.bias import Bias, estimate_biases
from hh4b_coffea.analysis.uncertainties.nonclosure import NonClosure, measure_nonclosure
from hh4b_coffea.analysis.uncertainties.trends import TERMS
from hh4b_coffea.analysis.validation.near_sr import NearSrClosure
from hh4b_coffea.analysis.validation.regions import ValidationRegion
from hh4b_coffea.analysis.validation.shares import ShareClosure
from hh4b_coffea.analysis.validation.steps import above
from hh4b_coffea.analysis.validation.verdict import Check, verdict
from hh4b_coffea.arrays import BoolArray, FloatArray
from hh4b_coffea.background.methods.catalogue import BENCHMARK, described
from hh4b_coffea.config.background import Uncertainty
from hh4b_coffea.selection.sample import Sample

SOURCES = ("statistical", "extrapolation", "method")
_STATISTICAL_MODES, _NEAR_SR_MODES = 6, 2


@dataclass(frozen=True)
class TemplateVariation:
    """One standard deviation of a nuisance parameter: a relative change of the yield, and of each bin's share."""

    source: str
    normalisation: float
    shape: FloatArray


@dataclass(frozen=True)
class Template:
    """``variance`` is the part of the statistical variance that is independent from bin to bin."""

    nominal: FloatArray
    variance: FloatArray
    variations: dict[str, TemplateVariation] = field(default_factory=dict)

    def error(self, *sources: str) -> FloatArray:
        chosen = sources or SOURCES
        squares = [
            (self.nominal * (v.normalisation + v.shape)) ** 2 for v in self.variations.values() if v.source in chosen
        ]
        return np.sqrt(sum(squares, self.variance * ("statistical" in chosen)))

    def yield_error(self, source: str) -> float:
        """Relative to the yield."""
        own = self.variance.sum() / self.nominal.sum() ** 2 if source == "statistical" else 0.0
        return float(np.sqrt(own + sum(v.normalisation**2 for v in self.variations.values() if v.source == source)))


def _ratio(top: FloatArray, bottom: FloatArray) -> FloatArray:
    return np.divide(top, bottom, out=np.zeros_like(top), where=bottom > 0)


def _variation(source: str, change: FloatArray, nominal: FloatArray) -> TemplateVariation:
    normalisation = float(change.sum() / nominal.sum())
    return TemplateVariation(source, normalisation, _ratio(change, nominal) - normalisation)


def leading_modes(changes: FloatArray, scale: FloatArray, most: int) -> list[FloatArray]:
    """Of the covariance that some independent changes of a histogram add up to, in units of ``scale``."""
    _, sizes, directions = np.linalg.svd(_ratio(changes, np.broadcast_to(scale, changes.shape)), False)
    return [
        size * scale * direction * np.sign(direction[np.abs(direction).argmax()])
        for size, direction in zip(sizes[:most], directions, strict=False)
        if size > 1e-6
    ]


def statistical_modes(replicas: FloatArray, scale: FloatArray) -> tuple[list[FloatArray], FloatArray]:
    """Split the covariance of replica histograms into its leading modes and each bin's rest."""
    deviations = (replicas - replicas.mean(axis=0)) / np.sqrt(len(replicas) - 1)
    modes = leading_modes(deviations, scale, _STATISTICAL_MODES)
    return modes, np.maximum((deviations**2).sum(axis=0) - sum(mode**2 for mode in modes), 0)


@dataclass(frozen=True)
class BiasStudy:
    nonclosure: NonClosure
    biases: dict[str, Bias]


@dataclass(frozen=True)
class MultijetTemplates:
    """Makes each method's multijet histogram, in any bins, with its uncertainties.

    The methods are judged along ``variable``. ``shares`` are by method, and ``absorbed`` by process and method.
    """

    three_tag: Sample
    models: BackgroundModels
    regions: list[ValidationRegion]
    variable: str
    settings: Uncertainty
    near_sr: NearSrClosure | None = None
    shares: dict[str, ShareClosure] = field(default_factory=dict)
    absorbed: dict[str, dict[str, Absorbed]] = field(default_factory=dict)
    _assessments: dict[str, BiasStudy] = field(default_factory=dict)

    @property
    def weights(self) -> dict[str, FloatArray]:
        """Of all selected three-tag events, by method."""
        return self.models.weights

    def assessment(self, variable: str) -> BiasStudy:
        if variable not in self._assessments:
            nonclosure = measure_nonclosure(self.three_tag, self.models, self.regions, variable)
            self._assessments[variable] = BiasStudy(nonclosure, estimate_biases(nonclosure, self.settings.bias_prior))
        return self._assessments[variable]

    def forget(self, variable: str) -> None:
        """An assessment holds several numbers for each event, and a mass scan makes one for each hypothesis."""
        if variable != self.variable:
            self._assessments.pop(variable, None)

    @property
    def recommended(self) -> str:
        """The first method, in the order of their precision, that has not failed validation; or else the first."""
        methods = [method for method in self.weights if not described(method).is_benchmark]
        sound = (method for method in methods if verdict(self.checks_of(method)) != "failed")
        return next(sound, methods[0] if methods else BENCHMARK)

    def checks_of(self, method: str) -> list[Check]:
        """Those that judge this method alone."""
        checks = self.assessment(self.variable).biases[method].checks
        return checks + (self.shares[method].checks if method in self.shares else [])

    def blind_checks(self, method: str) -> list[Check]:
        """All that need no data of the SR. A non-closure near it is a property of the data, and so of every method."""
        return self.checks_of(method) + ([self.near_sr.check] if self.near_sr else [])

    def statistical(self, method: str, bins: Binning) -> Template:
        """Enough in the CR, where nothing is extrapolated."""
        weight = self.weights[method]
        nominal, own = bins.sums(weight), bins.sums(weight**2)
        if not (self.models.replicas and nominal.sum() > 0):
            return Template(nominal, own)
        replicas = np.array([bins.sums(one) for one in self.models.replicas[method]])
        modes, rest = statistical_modes(replicas, np.sqrt(own))
        variations = {f"statistical_{k + 1}": _variation("statistical", mode, nominal) for k, mode in enumerate(modes)}
        # The replicas resample the CR's events, and leave those of the SR as they are.
        return Template(nominal, bins.sums(weight**2 * self.three_tag.in_sr) + rest, variations)

    def extrapolated(self, method: str, bins: Binning) -> Template:
        """For bins of the SR."""
        own = self.statistical(method, bins)
        if described(method).is_benchmark or not own.nominal.sum() > 0:
            return own
        assessment, in_sr = self.assessment(bins.variable), self.three_tag.in_sr
        bias, of_sr = assessment.biases[method], Binning(bins.variable, bins.index[in_sr], bins.size)
        changes = np.array([of_sr.sums(self.weights[method][in_sr] * shape) for shape in assessment.nonclosure.shapes])
        variations = dict(own.variations)
        for term, width, change in zip(TERMS, bias.width, changes, strict=True):
            if self.settings.extrapolation and change.any():
                variations[f"extrapolation_{term}"] = _variation("extrapolation", width * change, own.nominal)
        for k, mode in enumerate(self._near_sr_modes(self.weights[method][in_sr], of_sr), start=1):
            variations[f"extrapolation_bend_{k}"] = _variation("extrapolation", mode, own.nominal)
        if bias.shift.any():
            variations["method_difference"] = _variation("method", bias.shift @ changes, own.nominal)
        return Template(own.nominal, own.variance, variations)

    @cached_property
    def _above_cuts(self) -> BoolArray:
        assert self.near_sr
        return above(self.near_sr.steps.cuts, self.three_tag, self.three_tag.in_sr)

    def _near_sr_modes(self, weight: FloatArray, bins: Binning) -> list[FloatArray]:
        """Of the SR's events. Each step leaves the yield as it is."""
        if not (self.near_sr and self.settings.extrapolation):
            return []
        nominal, heights = bins.sums(weight), self.near_sr.heights[:, None]
        changes = [bins.sums(own := weight * side) - nominal * own.sum() / weight.sum() for side in self._above_cuts]
        return leading_modes(heights * np.array(changes), nominal, _NEAR_SR_MODES)
