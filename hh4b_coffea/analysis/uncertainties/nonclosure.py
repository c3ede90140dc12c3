"""All that the data say of each method's bias, as sizes of trends along one variable, with their noise."""

from dataclasses import dataclass

import numpy as np

from hh4b_coffea.analysis.multijet.weights import BackgroundModels
from hh4b_coffea.analysis.uncertainties.trends import Trends
from hh4b_coffea.analysis.validation.regions import ValidationRegion
from hh4b_coffea.arrays import FloatArray
from hh4b_coffea.background.methods.catalogue import BENCHMARK, counterparts, described
from hh4b_coffea.selection.sample import Sample
from hh4b_coffea.stats.measured import Measured


@dataclass(frozen=True)
class RegionTest:
    """One region's data over one method's prediction, less one. ``Split`` defines the factor."""

    region: str
    extrapolation_factor: float
    excess: Measured


@dataclass(frozen=True)
class NonClosure:
    """``differences`` are, in the SR, the other kind of method over this one, less one: FvT against the OT methods.

    ``shapes`` are the trends' values for the three-tag events of the SR.
    """

    shapes: FloatArray
    tests: dict[str, list[RegionTest]]
    differences: dict[str, Measured]


@dataclass(frozen=True)
class _PredictedTrends:
    """The methods' predictions in the SR.

    ``shapes`` is (trends, events). ``replicas`` holds each replica's Σ w × trend, as (replicas, trends), if there are
    any. ``control_events`` is the effective number of four-tag events in the CR.
    """

    trends: Trends
    shapes: FloatArray
    weights: dict[str, FloatArray]
    replicas: dict[str, FloatArray]
    control_events: float

    def _spread(self, sums: FloatArray, references: FloatArray) -> FloatArray:
        sizes = [self.trends.compare(*pair) for pair in zip(sums, references, strict=True)]
        return np.var(sizes, axis=0, ddof=1)

    def model_variance(self, method: str) -> FloatArray:
        """What a prediction inherits from the CR: its replicas' variance, or failing those that of the CR's count."""
        if not self.replicas:
            return self.trends.noise(self.control_events)
        drawn = self.replicas[method]
        return self._spread(drawn, np.broadcast_to(self.shapes @ self.weights[method], drawn.shape))

    def _bootstrap_variance(self, method: str, others: list[str]) -> FloatArray:
        """Of a difference. The methods learn from the same events, so they are compared replica by replica."""
        if not self.replicas:
            return self.trends.noise(self.control_events)
        return self._spread(np.mean([self.replicas[name] for name in others], axis=0), self.replicas[method])

    def _template_variance(self, weight: FloatArray, other: FloatArray) -> FloatArray:
        """Both weight the same events, so only the difference d of their weights, at equal yields, fluctuates:

        Σ (d × trend)² / (Σ w × ⟨trend²⟩)²
        """
        unequal = other * (weight.sum() / other.sum()) - weight
        return self.shapes**2 @ unequal**2 / (weight.sum() * self.trends.squares) ** 2

    def difference(self, method: str, others: list[str]) -> Measured:
        """The mean of the ``others`` over this method, less one."""
        weight, other = self.weights[method], np.mean([self.weights[name] for name in others], axis=0)
        variance = self._bootstrap_variance(method, others) + self._template_variance(weight, other)
        return Measured(self.trends.sizes(self.shapes, other, weight), np.sqrt(variance))


def _predicted_trends(trends: Trends, three_tag: Sample, variable: str, models: BackgroundModels) -> _PredictedTrends:
    in_sr = three_tag.in_sr
    shapes = trends(three_tag.values[variable][in_sr])
    everywhere = np.zeros((len(in_sr), len(shapes)), np.float32)  # Far smaller than a copy of the replicas' SR part.
    everywhere[in_sr] = shapes.T
    replicas = {method: (drawn @ everywhere).astype(float) for method, drawn in models.replicas.items()}
    weights = {method: weight[in_sr] for method, weight in models.weights.items()}
    return _PredictedTrends(trends, shapes, weights, replicas, models.extrapolation.four_tag.effective)


def region_tests(
    region: ValidationRegion, variable: str, trends: Trends, model_noise: dict[str, FloatArray]
) -> dict[str, RegionTest]:
    """``model_noise`` is, by method, the variance that a prediction would inherit from a CR of one event."""
    seen, tests = region.observed.weight, {}
    ours, observed = trends(region.target.values[variable]), trends(region.observed.values[variable]) @ seen
    for method, noise in model_noise.items():
        predicted = region.predicted[method]
        # The data's noise is that expected under the prediction, so that a deficit does not shrink its own error.
        events = predicted.sum() * seen.sum() / (seen**2).sum() if seen.sum() > 0 else predicted.sum()
        variance = trends.noise(events) + trends.own_noise(ours, predicted) + noise / region.control_events
        value = trends.compare(observed, ours @ predicted) if seen.sum() > 0 else -np.eye(len(variance))[0]
        tests[method] = RegionTest(region.name, region.extrapolation_factor, Measured(value, np.sqrt(variance)))
    return tests


def measure_nonclosure(
    three_tag: Sample, models: BackgroundModels, regions: list[ValidationRegion], variable: str, curved: bool = False
) -> NonClosure:
    """Along ``variable``. The first method's prediction defines the ranks for all."""
    methods, in_sr = list(models.weights), three_tag.in_sr
    first = next((method for method in methods if not described(method).is_benchmark), BENCHMARK)
    trends = Trends.of(three_tag.values[variable][in_sr], models.weights[first][in_sr], curved)
    in_the_sr = _predicted_trends(trends, three_tag, variable, models)

    model_noise = {method: in_the_sr.model_variance(method) * in_the_sr.control_events for method in methods}
    tests: dict[str, list[RegionTest]] = {method: [] for method in methods}
    for region in regions:
        own_trends = Trends.of(region.target.values[variable], region.predicted[first], curved)
        for method, test in region_tests(region, variable, own_trends, model_noise).items():
            tests[method].append(test)

    differences = {
        method: in_the_sr.difference(method, others) for method in methods if (others := counterparts(method, methods))
    }
    return NonClosure(in_the_sr.shapes, tests, differences)
