"""What a background model takes in of a simulated process, because the data that it is made from hold that process.

    A = Σ t(x) w  +  L

The sum is over the process's three-tag events in the SR, which are reweighted like any others, by the transfer factor
t. L is what the method learns from the process's events in the sideband. The four-tag data less the model then hold
only S − A of a signal S. For a background, A is what the subtraction has taken from the model.
"""

from dataclasses import dataclass, replace

from hh4b_coffea.analysis.multijet.weights import BackgroundModels
from hh4b_coffea.analysis.processes import SimulatedProcess
from hh4b_coffea.arrays import FloatArray
from hh4b_coffea.config.roles import Role
from hh4b_coffea.selection.sample import Sample, Varied


@dataclass(frozen=True)
class Absorbed:
    """Of one process, by one method, as weighted events of the SR.

    ``three_tag`` is the process's own, with weights t w, under each systematic too. ``learnt`` is the three-tag data,
    with weights that add up to L.
    """

    three_tag: Sample
    learnt: Sample

    def net(self, four_tag: Sample, strength: float = 1.0) -> list[Sample]:
        """The events that add up to S − A."""
        terms = (four_tag, strength), (self.three_tag, -strength), (self.learnt, -strength)
        return [sample.take(sample.in_sr).times(factor) for sample, factor in terms]


def absorbed_factors(sample: Sample, role: Role, models: BackgroundModels, stage: str) -> dict[str, FloatArray]:
    """By method: the factor with which a process's three-tag events in the SR enter the multijet model.

    A signal's must first pass the subtraction of the backgrounds. They would pass with their purity p if its classifier
    took no notice of them, and whole if it learnt that they are there. It does some of each, so we take (1 + p) / 2.
    """
    events = sample.events(sample.in_sr)
    factors = models.transfer.of(events, stage)
    if role.kind != "signal":
        return factors
    passing = (1 + models.split.plane.three_tag.purity_of(events, models.transfer.resources.pool)) / 2
    return {method: passing * factor for method, factor in factors.items()}


def _reweighted(process: SimulatedProcess, models: BackgroundModels) -> dict[str, Sample]:
    """By method: the three-tag events in the SR, as they enter the model."""
    sample, label = process.three_tag, process.name

    def factors_of(one: Sample, stage: str) -> dict[str, FloatArray]:
        return absorbed_factors(one, process.role, models, stage)

    def times(one: Sample, factors: dict[str, FloatArray]) -> dict[str, Sample]:
        inside = one.take(one.in_sr)
        return {method: replace(inside, weight=inside.weight * factor) for method, factor in factors.items()}

    def varied(one: Sample, stage: str) -> dict[str, Sample]:
        return times(one, nominal if one.has_events_of(sample) else factors_of(one, stage))

    nominal = factors_of(sample, label)
    ups = {key: varied(one.up, f"{label}-{key}-up") for key, one in sample.varied.items()}
    downs = {key: varied(one.down, f"{label}-{key}-down") for key, one in sample.varied.items()}
    return {
        method: replace(one, varied={key: Varied(ups[key][method], downs[key][method]) for key in sample.varied})
        for method, one in times(sample, nominal).items()
    }


def absorbed_parts(
    processes: list[SimulatedProcess], three_tag: Sample, models: BackgroundModels
) -> dict[str, dict[str, Absorbed]]:
    """By process and method. ``three_tag`` is the data."""
    target = three_tag.take(models.split.three_tag.target[: len(three_tag.weight)])
    return {
        process.name: {
            method: Absorbed(own, replace(target, weight=models.learnt[process.name][method]))
            for method, own in _reweighted(process, models).items()
        }
        for process in processes
    }
