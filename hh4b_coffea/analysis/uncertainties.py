"""The uncertainty of a model's histogram, from the data alone. ``docs/uncertainties.md`` gives the reasoning."""

from dataclasses import dataclass, field

import numpy as np
from scipy.special import ndtri

from hh4b_coffea.analysis.histograms import Binning
from hh4b_coffea.analysis.models import Models, Ring
from hh4b_coffea.arrays import FloatArray
from hh4b_coffea.selection.samples import Sample

SOURCES = ("statistical", "extrapolation", "method")
_STATISTICAL_MODES = 3


@dataclass(frozen=True)
class Variation:
    """One standard deviation of a nuisance parameter: a relative change of the yield, and of each bin's share."""

    source: str
    normalisation: float
    shape: FloatArray


@dataclass(frozen=True)
class Template:
    """``variance`` is the part of the statistical variance that is independent from bin to bin."""

    nominal: FloatArray
    variance: FloatArray
    variations: dict[str, Variation] = field(default_factory=dict)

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


def _variation(source: str, change: FloatArray, nominal: FloatArray) -> Variation:
    normalisation = float(change.sum() / nominal.sum())
    return Variation(source, normalisation, _ratio(change, nominal) - normalisation)


def statistical_modes(replicas: FloatArray, sumw2: FloatArray) -> tuple[list[FloatArray], FloatArray]:
    """Split the covariance of replica histograms into a few correlated modes and an independent rest.

    The replicas already hold the template's own statistics, ``sumw2``. A mode is what they show beyond it, and the
    rest makes up each bin's variance, so nothing is counted twice.
    """
    covariance, scale = np.atleast_2d(np.cov(replicas, rowvar=False)), np.sqrt(sumw2)
    values, vectors = np.linalg.eigh(_ratio(covariance, np.outer(scale, scale)))
    leading = [(value, vector) for value, vector in zip(values[::-1], vectors.T[::-1], strict=True) if value > 1]
    modes = [
        np.sqrt(value - 1) * scale * vector * np.sign(vector[np.abs(vector).argmax()])
        for value, vector in leading[:_STATISTICAL_MODES]
    ]
    return modes, np.maximum(np.diag(covariance) - sum(mode**2 for mode in modes), 0)


def _normal_scores(values: FloatArray, reference: FloatArray, weight: FloatArray) -> FloatArray:
    """Where values lie in a weighted reference sample, in standard deviations of a Gaussian, up to about three."""
    order = np.argsort(reference, kind="stable")
    cumulative = np.concatenate([[0.0], np.cumsum(weight[order])]) / weight.sum()
    rank = sum(cumulative[np.searchsorted(reference[order], values, side=side)] for side in ("left", "right")) / 2
    return ndtri(np.clip(rank, 1e-3, 1 - 1e-3))


def _hermite(z: FloatArray) -> FloatArray:
    """Trends that are orthogonal, and of unit size, over a sample's normal scores."""
    return np.stack([z, (z**2 - 1) / np.sqrt(2)])


def _mean_and_variance(trends: FloatArray, weight: FloatArray) -> tuple[FloatArray, FloatArray]:
    share = weight / weight.sum()
    mean = (trends * share).sum(axis=1)
    return mean, ((trends - mean[:, None]) ** 2 * share**2).sum(axis=1)


def ring_nonclosure(ring: Ring, method: str, name: str, samples: dict[str, Sample]) -> tuple[FloatArray, FloatArray]:
    """The inner ring's data over its prediction, less one: in yield, slope and curvature. Also their errors."""
    split, three, four = ring.split, samples["three_tag"], samples["four_tag"]
    weight = ring.weights[method]
    sides = [
        (four.values[name][split.check], four.weight[split.check]),
        (three.values[name][split.target], weight[split.target]),
        # The prediction inherits the fluctuations of the outer ring's events.
        (four.values[name][split.source], four.weight[split.source]),
        (three.values[name][split.control], three.weight[split.control]),
    ]
    references = [sides[1], sides[1], sides[2], sides[3]]
    moments = [
        _mean_and_variance(_hermite(_normal_scores(values, *reference)), weights)
        for (values, weights), reference in zip(sides, references, strict=True)
    ]
    offset = sides[0][1].sum() / sides[1][1].sum() - 1
    offset_variance = sum((weights**2).sum() / weights.sum() ** 2 for _, weights in sides)
    shift, variance = moments[0][0] - moments[1][0], sum(variance for _, variance in moments)
    return np.append(offset, shift), np.sqrt(np.append(offset_variance, variance))


@dataclass(frozen=True)
class Templates:
    """Makes each method's histogram, in any bins, with its uncertainties."""

    samples: dict[str, Sample]
    models: Models

    @property
    def weights(self) -> dict[str, FloatArray]:
        """Of all selected three-tag events, by method."""
        return self.models.weights

    @property
    def recommended(self) -> str:
        """The method whose limit to quote."""
        return next((method for method in self.weights if method != "scaled"), "scaled")

    def statistical(self, method: str, bins: Binning) -> Template:
        """Enough in the CR, where nothing is extrapolated."""
        nominal, variance = bins.sums(self.weights[method]), bins.sums(self.weights[method] ** 2)
        if not (self.models.replicas and nominal.sum() > 0):
            return Template(nominal, variance)
        modes, variance = statistical_modes(
            np.array([bins.sums(one) for one in self.models.replicas[method]]), variance
        )
        variations = {f"statistical_{k + 1}": _variation("statistical", mode, nominal) for k, mode in enumerate(modes)}
        return Template(nominal, variance, variations)

    def extrapolated(self, method: str, bins: Binning) -> Template:
        """For bins of the SR."""
        own = self.statistical(method, bins)
        if method == "scaled" or not own.nominal.sum() > 0:
            return own
        variations = own.variations | self._extrapolation(method, bins)
        others = [other for other in self.weights if other != "scaled" and (other == "fvt") != (method == "fvt")]
        for other in others:
            change = bins.sums(self.weights[other]) - own.nominal
            variations[f"method_{other}"] = _variation("method", change / np.sqrt(len(others)), own.nominal)
        return Template(own.nominal, own.variance, variations)

    def _extrapolation(self, method: str, bins: Binning) -> dict[str, Variation]:
        ring, three_tag = self.models.ring, self.samples["three_tag"]
        if ring is None:
            return {}
        shift, error = ring_nonclosure(ring, method, bins.variable, self.samples)
        sizes = ring.lever * np.sign(shift) * np.sqrt(np.maximum(shift**2 - error**2, 0))
        values, weight = three_tag.values[bins.variable], self.weights[method] * three_tag.in_sr
        nominal = bins.sums(weight)
        trends = _hermite(_normal_scores(values, values, weight))
        variations = {"extrapolation_yield": Variation("extrapolation", float(sizes[0]), np.zeros(len(nominal)))}
        for name, size, trend in zip(("slope", "curvature"), sizes[1:], trends, strict=True):
            change = size * bins.sums(weight * (trend - np.average(trend, weights=weight)))
            variations[f"extrapolation_{name}"] = Variation("extrapolation", 0.0, _ratio(change, nominal))
        return {name: variation for (name, variation), size in zip(variations.items(), sizes, strict=True) if size}
