"""What a background model takes in of a simulated process, because the data that it is made from hold that process.

    A = Σ t(x) w  +  L

The sum is over the process's three-tag events in the SR, which are reweighted like any others, by the transfer factor
t. L is what the method learns from the process's events in the sideband. The four-tag data less the model then hold
only S − A of a signal S. For a background, A is what the subtraction has taken from the model.
"""

from dataclasses import dataclass, replace
from functools import partial

from hh4b_coffea.analysis.multijet.weights import BackgroundModels
from hh4b_coffea.analysis.processes import SimulatedProcess
from hh4b_coffea.arrays import FloatArray
from hh4b_coffea.config.roles import Role
from hh4b_coffea.selection.sample import Sample


@dataclass(frozen=True)
class Absorbed:
    """What one method absorbs of one process, as weighted events of the SR.

    Attributes:
        three_tag: The process's three-tag events, with weights t w, under each systematic too.
        learnt: The three-tag data, with weights that add up to L.
    """

    three_tag: Sample
    learnt: Sample

    def net(self, four_tag: Sample, strength: float = 1.0) -> list[Sample]:
        """The weighted events that add up to ``strength`` × (S − A), where S is the process's ``four_tag`` events."""
        terms = (four_tag, strength), (self.three_tag, -strength), (self.learnt, -strength)
        return [sample.take(sample.in_sr).times(factor) for sample, factor in terms]


def absorbed_factors(sample: Sample, role: Role, models: BackgroundModels, stage: str) -> dict[str, FloatArray]:
    """By method: the factor with which each of a process's three-tag events in the SR enters the multijet model.

    A signal's must first pass the subtraction of the backgrounds. They would pass with their purity p if its classifier
    took no notice of them, and whole if it learnt that they are there. It does some of each, so we take (1 + p) / 2.
    """
    events = sample.events(sample.in_sr)
    transfer_factors = models.transfer.of(events, stage)
    if role.kind != "signal":
        return transfer_factors
    purity = models.split.plane.three_tag.purity_of(events, models.transfer.resources.pool)
    passing = (1 + purity) / 2
    return {method: passing * factor for method, factor in transfer_factors.items()}


def _reweighted_three_tag(process: SimulatedProcess, models: BackgroundModels) -> dict[str, Sample]:
    """By method: the process's three-tag events in the SR as they enter the model, under each systematic too."""
    nominal = process.three_tag
    nominal_factors = absorbed_factors(nominal, process.role, models, process.name)

    in_sr = nominal.take(nominal.in_sr)
    factors_by_variation: dict[str, dict[str, FloatArray]] = {}

    def reweighted(method: str, variation: Sample, name: str) -> Sample:
        if variation.has_events_of(nominal):  # Only the weights differ, and a factor does not depend on those.
            return replace(in_sr, weight=variation.weight[nominal.in_sr] * nominal_factors[method])
        if name not in factors_by_variation:
            factors_by_variation[name] = absorbed_factors(variation, process.role, models, f"{process.name}-{name}")
        return variation.take(variation.in_sr).times(factors_by_variation[name][method])

    return {
        method: replace(in_sr.times(factor), varied=nominal.map_varied(partial(reweighted, method)))
        for method, factor in nominal_factors.items()
    }


def absorbed_parts(
    processes: list[SimulatedProcess], three_tag_data: Sample, models: BackgroundModels
) -> dict[str, dict[str, Absorbed]]:
    """What is absorbed, by process and method. The ``models`` must hold what they have learnt from these processes."""
    # The split's masks cover the whole plane, which begins with this sample's events.
    is_target = models.split.three_tag.target[: len(three_tag_data.weight)]
    target = three_tag_data.take(is_target)
    absorbed: dict[str, dict[str, Absorbed]] = {}
    for process in processes:
        absorbed[process.name] = {}
        for method, three_tag in _reweighted_three_tag(process, models).items():
            learnt = replace(target, weight=models.learnt[process.name][method])
            absorbed[process.name][method] = Absorbed(three_tag, learnt)
    return absorbed
