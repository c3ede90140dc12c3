"""The whole method again, around other centres of the mass plane, where the four-tag data may be seen."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from hh4b_coffea.analysis.multijet.splits import INNER_CR, Split
from hh4b_coffea.analysis.populations import Population
from hh4b_coffea.arrays import BoolArray, FloatArray
from hh4b_coffea.background.methods.extrapolation import Extrapolation
from hh4b_coffea.background.methods.runner import MethodRunner
from hh4b_coffea.config.background import BackgroundSettings
from hh4b_coffea.selection.regions import Masses
from hh4b_coffea.selection.sample import Sample
from hh4b_coffea.work.tasks import SERIAL, Pool, Threads

_EVENTS_AT_ONCE = 1_500_000


@dataclass(frozen=True)
class ValidationRegion:
    """What each method predicts for a region's three-tag ``target``, and the multijet events ``observed`` there.

    Those are the four-tag data, less simulated backgrounds. Both have their jets as if they lay in the SR.
    ``control_events`` is the effective number of four-tag events in the region's CR.
    """

    name: str
    centre: Masses
    extrapolation_factor: float
    target: Population
    predicted: dict[str, FloatArray]
    observed: Population
    control_events: float

    @property
    def is_inner_cr(self) -> bool:
        return self.name == INNER_CR


def _predict(settings: BackgroundSettings, problem: Extrapolation, pool: Pool = SERIAL) -> dict[str, FloatArray]:
    runner = MethodRunner(settings, pool, traced=False, validating=True)
    predictions = runner.predict(problem, runner.solve(problem).ingredients)
    return {method: prediction.target for method, prediction in predictions.items()}


def _as_if_in_the_sr(sample: Sample, rows: BoolArray, split: Split, sign: float = 1.0) -> Population:
    """SvB knows the Higgs mass. So that it can find a region's signal-like tail, each dijet is scaled into the SR."""
    chosen = Population.of(sample, rows)
    own = np.array([chosen.values["m_lead"], chosen.values["m_subl"]])
    lead, subl = split.as_if_in_the_sr(own) / np.maximum(own, 1.0)
    in_lead = (sample.partner[rows][:, :, None] == np.arange(4)).any(axis=1)
    jets = chosen.events.jets.copy()
    jets[..., [0, 3]] *= np.where(in_lead, lead[:, None], subl[:, None])[..., None]
    return replace(chosen, events=replace(chosen.events, jets=jets).times(sign))


def _region(split: Split, predicted: dict[str, FloatArray], control_events: float) -> ValidationRegion:
    observed = [_as_if_in_the_sr(sample, rows, split, sign) for sample, rows, sign in split.observed()]
    target = _as_if_in_the_sr(split.plane.three_tag.data, split.three_tag.target, split)
    return ValidationRegion(
        split.name,
        split.centre,
        split.extrapolation_factor,
        target,
        predicted,
        Population.joined(observed),
        control_events,
    )


def _in_groups(splits: list[Split]) -> Iterator[dict[int, Extrapolation]]:
    """Each extrapolation holds a copy of its events, so only so many are made at once."""
    group: dict[int, Extrapolation] = {}
    size = 0
    for number, split in enumerate(splits):
        group[number] = split.problem()
        size += sum(int(part.sum()) for part in (*split.three_tag, *split.four_tag))
        if size > _EVENTS_AT_ONCE or number == len(splits) - 1:
            yield group
            group, size = {}, 0


def validate(splits: list[Split], runner: MethodRunner) -> list[ValidationRegion]:
    """Each region is a task. Where that would leave most workers idle, each runs here and shares out its own parts."""
    settings, stages, fvt, regions = runner.settings, runner.stages, runner.recipes.fvt, []
    for group in _in_groups(splits):
        if fvt.own or 2 * len(group) > runner.pool.workers:
            predicted = stages.map("validation", _predict, settings, group, runner.pool_for(fvt))
        else:
            predicted = stages.map("validation", partial(_predict, pool=runner.pool), settings, group, Threads())
        if runner.own:
            whole = {number: splits[number].problem(every_value=True) for number in group}
            for number, own in runner.own.predict(whole, stages, "validation").items():
                predicted[number] |= {method: one.target for method, one in own.items()}
        regions += [_region(splits[k], predicted[k], problem.four_tag.effective) for k, problem in group.items()]
    return regions
