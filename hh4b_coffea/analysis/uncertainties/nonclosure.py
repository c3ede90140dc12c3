"""All that the data say of each method's bias, as sizes of trends along one variable, with their noise."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from hh4b_coffea.analysis.measured import Measured
from hh4b_coffea.analysis.models.weights import BackgroundModels
from hh4b_coffea.analysis.uncertainties.trends import Trends
from hh4b_coffea.analysis.validation.regions import ValidationRegion
from hh4b_coffea.arrays import FloatArray
from hh4b_coffea.background.estimators.methods import BENCHMARK, METHODS, counterparts
from hh4b_coffea.selection.sample import Sample


@dataclass(frozen=True)
class RegionTest:
    """One region's data over one method's prediction, less one."""

    region: str
    lever: float
    excess: Measured


@dataclass(frozen=True)
class NonClosure:
    """``differences`` are, in the SR, the other kind of method over this one, less one: FvT against the OT methods.

    ``shapes`` are the trends' values for the three-tag events of the SR.
    """

    shapes: FloatArray
    tests: dict[str, list[RegionTest]]
    differences: dict[str, Measured]


def region_tests(
    region: ValidationRegion, variable: str, trends: Trends, model_noise: dict[str, FloatArray]
) -> Iterator[tuple[str, RegionTest]]:
    """``model_noise`` is, by method, the variance that a prediction would inherit from a CR of one event."""
    seen = region.observed.weight
    ours, observed = trends(region.target.values[variable]), trends(region.observed.values[variable]) @ seen
    for method, noise in model_noise.items():
        predicted = region.predicted[method]
        # The data's noise is that expected under the prediction, so that a deficit does not shrink its own error.
        events = predicted.sum() * seen.sum() / (seen**2).sum() if seen.sum() > 0 else predicted.sum()
        variance = trends.noise(events) + trends.own_noise(ours, predicted) + noise / region.control_events
        value = trends.compare(observed, ours @ predicted) if seen.sum() > 0 else -np.eye(len(variance))[0]
        yield method, RegionTest(region.name, region.lever, Measured(value, np.sqrt(variance)))


@dataclass(frozen=True)
class Witness:
    """Gathers the evidence along ``variable``. The first method's prediction defines the ranks for all."""

    three_tag: Sample
    models: BackgroundModels
    regions: list[ValidationRegion]
    variable: str
    curved: bool = False

    @property
    def _leading(self) -> str:
        return next((method for method in self.models.weights if not METHODS[method].is_benchmark), BENCHMARK)

    def region_trends(self, region: ValidationRegion) -> Trends:
        return Trends.of(region.target.values[self.variable], region.predicted[self._leading], self.curved)

    def evidence(self) -> NonClosure:
        in_sr, models = self.three_tag.in_sr, self.models
        values = self.three_tag.values[self.variable][in_sr]
        weights = {method: weight[in_sr] for method, weight in models.weights.items()}
        trends = Trends.of(values, weights[self._leading], self.curved)
        shapes = trends(values)
        # Each replica's Σ w × trend, as (replicas, trends).
        everywhere = np.zeros((len(in_sr), len(shapes)), np.float32)
        everywhere[in_sr] = shapes.T
        drawn = {method: (replicas @ everywhere).astype(float) for method, replicas in models.replicas.items()}
        control_events = models.problem.four_tag.effective

        def spread(ours: FloatArray, theirs: FloatArray) -> FloatArray:
            return np.var([trends.compare(*pair) for pair in zip(ours, theirs, strict=True)], axis=0, ddof=1)

        model_noise, differences = {}, {}
        for method, weight in weights.items():
            noise = trends.noise(control_events)
            if drawn:
                noise = spread(drawn[method], np.broadcast_to(shapes @ weight, drawn[method].shape))
            model_noise[method] = noise * control_events
            if others := counterparts(method, weights):
                other = np.mean([weights[name] for name in others], axis=0)
                if drawn:
                    noise = spread(np.mean([drawn[name] for name in others], axis=0), drawn[method])
                # Both weight the same events, so only the difference of their weights fluctuates with those.
                unequal = other * (weight.sum() / other.sum()) - weight
                noise = noise + shapes**2 @ unequal**2 / (weight.sum() * trends.squares) ** 2
                differences[method] = Measured(trends.sizes(shapes, other, weight), np.sqrt(noise))
        tests = [dict(region_tests(one, self.variable, self.region_trends(one), model_noise)) for one in self.regions]
        return NonClosure(shapes, {method: [one[method] for one in tests] for method in weights}, differences)
