"""The whole method again, around other centres of the mass plane, where the four-tag data may be seen."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from hh4b_coffea.analysis.multijet.splits import INNER_CR, Split
from hh4b_coffea.arrays import FloatArray
from hh4b_coffea.background.events import Events
from hh4b_coffea.background.methods.extrapolation import Extrapolation
from hh4b_coffea.background.methods.settings import MethodSettings
from hh4b_coffea.background.methods.training import train_methods
from hh4b_coffea.background.methods.user_methods import users_predictions
from hh4b_coffea.selection.regions import Masses
from hh4b_coffea.selection.sample import Sample
from hh4b_coffea.work.resources import Resources
from hh4b_coffea.work.tasks import SERIAL, Pool, Threads

_EVENTS_AT_ONCE = 1_500_000


@dataclass(frozen=True)
class ValidationRegion:
    """The methods' predictions in one validation region, and the data there. All jets are as if they lay in the SR.

    Attributes:
        name, centre, extrapolation_factor: Those of its ``Split``.
        target: Its three-tag events.
        predicted: By method, a weight for each of those.
        observed: Its multijet events: the four-tag data, and the simulated backgrounds at negative weights.
        control_events: The effective number of four-tag events in its control region.
    """

    name: str
    centre: Masses
    extrapolation_factor: float
    target: Events
    predicted: dict[str, FloatArray]
    observed: Events
    control_events: float

    @property
    def is_inner_cr(self) -> bool:
        return self.name == INNER_CR


def _predict(settings: MethodSettings, extrapolation: Extrapolation, pool: Pool = SERIAL) -> dict[str, FloatArray]:
    trained = train_methods(extrapolation, settings, Resources(pool, pool))
    return {method: prediction.target for method, prediction in trained.predictions.items()}


def _as_if_in_the_sr(sample: Sample, split: Split) -> Events:
    """The events with each dijet scaled into the SR, so that SvB, which knows the Higgs mass, finds their tail.

    Of a table's events only the masses move, since nothing says how its features depend on them.
    """
    masses = sample.masses
    moved = split.as_if_in_the_sr(masses)
    if sample.is_table:
        return sample.with_values(**dict(zip(sample.mass_names, moved, strict=True))).events()
    lead_scale, subl_scale = np.maximum(moved, 1.0) / np.maximum(masses, 1.0)
    in_lead_dijet = (sample.partner[:, :, None] == np.arange(4)).any(axis=1)
    scale_of_jet = np.where(in_lead_dijet, lead_scale[:, None], subl_scale[:, None])
    jets = sample.jets.copy()
    jets[..., [0, 3]] *= scale_of_jet[..., None]  # pT and mass.
    return replace(sample.events(), jets=jets)


def _region(split: Split, predicted: dict[str, FloatArray], control_events: float) -> ValidationRegion:
    return ValidationRegion(
        split.name,
        split.centre,
        split.extrapolation_factor,
        target=_as_if_in_the_sr(split.plane.three_tag.data.take(split.three_tag.target), split),
        predicted=predicted,
        observed=Events.joined([_as_if_in_the_sr(sample, split) for sample in split.observed()]),
        control_events=control_events,
    )


def _in_groups(splits: list[Split]) -> Iterator[dict[int, Extrapolation]]:
    """The splits' extrapolations by number, a few at a time, since each holds a copy of its events."""
    group: dict[int, Extrapolation] = {}
    size = 0
    for number, split in enumerate(splits):
        group[number] = split.extrapolation()
        size += sum(int(part.sum()) for part in (*split.three_tag, *split.four_tag))
        if size > _EVENTS_AT_ONCE or number == len(splits) - 1:
            yield group
            group = {}
            size = 0


def _predict_group(
    group: dict[int, Extrapolation], settings: MethodSettings, resources: Resources
) -> dict[int, dict[str, FloatArray]]:
    """By region and method: the weights of the target."""
    built_in = settings.without_user_methods()
    recipe = settings.fvt.recipe
    tasks = {number: extrapolation.with_only(settings.variables) for number, extrapolation in group.items()}
    if recipe.user_code or 2 * len(group) > resources.pool.workers:  # Each region is one worker's task.
        predicted = resources.stages.map("validation", _predict, built_in, tasks, recipe.pool_in(resources))
    else:  # That would leave most workers idle, so each region runs here and shares out its own parts.
        predicted = resources.stages.map(
            "validation", partial(_predict, pool=resources.pool), built_in, tasks, Threads()
        )
    of_user_methods = users_predictions(group, settings.user_methods, settings.seed, resources, "validation")
    for number, by_method in of_user_methods.items():
        predicted[number] |= {method: prediction.target for method, prediction in by_method.items()}
    return predicted


def validate(splits: list[Split], settings: MethodSettings, resources: Resources) -> list[ValidationRegion]:
    """Run the methods in each of these places."""
    regions = []
    for group in _in_groups(splits):
        predicted = _predict_group(group, settings, resources)
        for number, extrapolation in group.items():
            regions.append(_region(splits[number], predicted[number], extrapolation.four_tag.effective))
    return regions
