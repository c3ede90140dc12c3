"""All that the data say of each method's bias, as sizes of trends along one variable, with their noise."""

from dataclasses import dataclass

import numpy as np

from hh4b_coffea.analysis.multijet.weights import BackgroundModels
from hh4b_coffea.analysis.uncertainties.trends import RawTrends, Trends, slope_and_steps
from hh4b_coffea.analysis.validation.regions import ValidationRegion
from hh4b_coffea.arrays import FloatArray
from hh4b_coffea.background.methods.catalogue import BENCHMARK, counterparts, described
from hh4b_coffea.selection.sample import Sample
from hh4b_coffea.stats.measured import Measured


@dataclass(frozen=True)
class RegionTest:
    """One method in one validation region.

    Attributes:
        region: Its name.
        extrapolation_factor: How many times longer the step into the SR is than this region's.
        excess: For each trend, the data over the prediction, less one.
    """

    region: str
    extrapolation_factor: float
    excess: Measured


@dataclass(frozen=True)
class NonClosure:
    """The evidence on every method's bias.

    Attributes:
        shapes: (trends, events): the trends' values for the three-tag events of the SR.
        tests: By method, one for each validation region.
        differences: By method, the other kind of method over this one in the SR, less one, for each trend. The kinds
            are FvT and the OT methods.
    """

    shapes: FloatArray
    tests: dict[str, list[RegionTest]]
    differences: dict[str, Measured]


@dataclass(frozen=True)
class _SrPredictions:
    """The methods' predictions for the three-tag events of the SR.

    Attributes:
        shapes: (trends, events): the values of the ``trends``.
        weights: By method.
        replica_sums: By method, (replicas, trends) of Σ w × trend. It is empty without replicas.
        control_events: The effective number of four-tag events in the CR.
    """

    trends: Trends
    shapes: FloatArray
    weights: dict[str, FloatArray]
    replica_sums: dict[str, FloatArray]
    control_events: float

    @classmethod
    def of(cls, trends: Trends, three_tag: Sample, variable: str, models: BackgroundModels) -> "_SrPredictions":
        in_sr = three_tag.in_sr
        shapes = trends(three_tag.values[variable][in_sr])
        # Zeros for the CR's events take far less memory than a copy of the replicas' SR part.
        padded_shapes = np.zeros((len(in_sr), len(shapes)), np.float32)
        padded_shapes[in_sr] = shapes.T
        sums = {method: (replicas @ padded_shapes).astype(float) for method, replicas in models.replicas.items()}
        weights = {method: weight[in_sr] for method, weight in models.weights.items()}
        return cls(trends, shapes, weights, sums, models.extrapolation.four_tag.effective)

    def _variance_over_replicas(self, sums: FloatArray, references: FloatArray) -> FloatArray:
        sizes = [self.trends.compare(replica, reference) for replica, reference in zip(sums, references, strict=True)]
        return np.var(sizes, axis=0, ddof=1)

    def learning_variance(self, method: str) -> FloatArray:
        """What a prediction inherits from the CR: its replicas' variance, or failing those that of the CR's count."""
        if not self.replica_sums:
            return self.trends.variance_of_count(self.control_events)
        sums = self.replica_sums[method]
        nominal = self.shapes @ self.weights[method]
        return self._variance_over_replicas(sums, np.broadcast_to(nominal, sums.shape))

    def _learning_variance_of_difference(self, method: str, others: list[str]) -> FloatArray:
        """The methods learn from the same events, so they are compared replica by replica."""
        if not self.replica_sums:
            return self.trends.variance_of_count(self.control_events)
        sums_of_others = np.mean([self.replica_sums[other] for other in others], axis=0)
        return self._variance_over_replicas(sums_of_others, self.replica_sums[method])

    def _template_variance_of_difference(self, weight: FloatArray, other_weight: FloatArray) -> FloatArray:
        """Both weight the same events, so only the difference d of their weights, at equal yields, fluctuates:

        Σ (d × trend)² / (Σ w × ⟨trend²⟩)²
        """
        difference = other_weight * (weight.sum() / other_weight.sum()) - weight
        return self.shapes**2 @ difference**2 / (weight.sum() * self.trends.squares) ** 2

    def difference(self, method: str, others: list[str]) -> Measured:
        """For each trend, the mean of the ``others`` over this method, less one."""
        weight = self.weights[method]
        other_weight = np.mean([self.weights[other] for other in others], axis=0)
        sizes = self.trends.compare(self.shapes @ other_weight, self.shapes @ weight)
        learning = self._learning_variance_of_difference(method, others)
        template = self._template_variance_of_difference(weight, other_weight)
        return Measured(sizes, np.sqrt(learning + template))


def region_tests(
    region: ValidationRegion, variable: str, trends: Trends, model_noise: dict[str, FloatArray]
) -> dict[str, RegionTest]:
    """Each method's test in one region.

    ``model_noise`` is, by method, the variance that a prediction would inherit from a CR of one event.
    """
    data = region.observed.weight
    data_sums = trends(region.observed.values[variable]) @ data
    shapes = trends(region.target.values[variable])
    tests = {}
    for method, noise in model_noise.items():
        predicted = region.predicted[method]
        if data.sum() > 0:
            excess = trends.compare(data_sums, shapes @ predicted)
            # The data's noise is that expected under the prediction, so that a deficit does not shrink its own error.
            expected_events = predicted.sum() * data.sum() / (data**2).sum()
        else:
            excess = -np.eye(len(shapes))[0]  # The whole yield is missing, and there is no shape to compare.
            expected_events = predicted.sum()
        counting = trends.variance_of_count(expected_events) + trends.variance_of_weighted(shapes, predicted)
        error = np.sqrt(counting + noise / region.control_events)
        tests[method] = RegionTest(region.name, region.extrapolation_factor, Measured(excess, error))
    return tests


def measure_nonclosure(
    three_tag: Sample,
    models: BackgroundModels,
    regions: list[ValidationRegion],
    variable: str,
    raw: RawTrends = slope_and_steps,
) -> NonClosure:
    """Every method's non-closure along a ``variable``, in these ``raw`` trends.

    The first method's prediction defines the trends for all.
    """
    methods = list(models.weights)
    first_method = next((method for method in methods if not described(method).is_benchmark), BENCHMARK)
    in_sr = three_tag.in_sr
    trends = Trends.of(three_tag.values[variable][in_sr], models.weights[first_method][in_sr], raw)
    predictions = _SrPredictions.of(trends, three_tag, variable, models)

    # Only the SR has replicas. A region's variance is scaled from theirs, by the number of events learnt from.
    model_noise = {method: predictions.learning_variance(method) * predictions.control_events for method in methods}
    tests: dict[str, list[RegionTest]] = {method: [] for method in methods}
    for region in regions:
        region_trends = Trends.of(region.target.values[variable], region.predicted[first_method], raw)
        for method, test in region_tests(region, variable, region_trends, model_noise).items():
            tests[method].append(test)

    differences = {}
    for method in methods:
        if others := counterparts(method, methods):
            differences[method] = predictions.difference(method, others)
    return NonClosure(predictions.shapes, tests, differences)
