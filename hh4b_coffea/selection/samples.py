"""The selected events of each category, gathered from their files."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from hh4b_coffea.arrays import BoolArray, FloatArray, IntArray
from hh4b_coffea.background.networks.identity import canonical_order
from hh4b_coffea.config.schema import Config
from hh4b_coffea.errors import UserError
from hh4b_coffea.ntuples.inputs import InputFile
from hh4b_coffea.selection.chunks import CATEGORIES
from hh4b_coffea.selection.events import Events, Tagged, join_events
from hh4b_coffea.selection.kinematics import CR, REGIONS, SR

_STEPS = ("read", "golden_json", "triggers", "flags", "four_jets", "tagged", "paired", "SR", "CR")
_ALWAYS = ("read", "four_jets", "tagged", "paired", "SR", "CR")
_KINEMATICS = ("m_hh", "m_lead", "m_subl", "delta_r_close", "delta_r_other")


@dataclass(frozen=True)
class SelectedFile:
    source: InputFile
    events: dict[str, Events]
    tagged: Tagged
    cutflow: Mapping[str, Mapping[str, int]]


@dataclass(frozen=True)
class Sample:
    """Events in a region, in an order that does not depend on their files. ``file`` numbers the run's files."""

    file: IntArray
    entry: IntArray
    region: IntArray
    weight: FloatArray
    jets: FloatArray
    values: dict[str, FloatArray]
    cutflow: dict[str, int | None] = field(default_factory=dict)
    negative_weights: int = 0

    @property
    def in_sr(self) -> BoolArray:
        return self.region == SR

    @property
    def in_cr(self) -> BoolArray:
        return self.region == CR

    def with_values(self, **values: FloatArray) -> "Sample":
        return replace(self, values=self.values | values)


def _without_negative_weights(sample: Sample, category: str, treatment: str) -> Sample:
    negative = sample.weight < 0
    if not negative.any():
        return sample
    if treatment == "refuse":
        raise UserError(
            f"{category}: {negative.sum()} of {len(negative)} selected events ({100 * negative.mean():.3g}%) have a "
            "negative weight, which has no meaning for transport. Set negative_weights: rescale to give them no "
            "weight and scale the others down to keep each region's total"
        )
    weight = np.maximum(sample.weight, 0)
    for name, code in REGIONS.items():
        inside = sample.region == code
        if negative[inside].any():
            if sample.weight[inside].sum() <= 0:
                raise UserError(f"{category}: the weights in the {name} do not add up to a positive total")
            weight[inside] *= sample.weight[inside].sum() / weight[inside].sum()
    return replace(sample, weight=weight, negative_weights=int(negative.sum()))


def _gather(files: list[SelectedFile], sample: str, category: str, config: Config) -> Sample:
    none, values = np.zeros(0, np.int64), {name: np.zeros(0) for name in (*_KINEMATICS, *config.extra_branches)}
    own = {number: file for number, file in enumerate(files) if file.source.sample == sample and file.source.entries}
    pieces, counts = [file.events[category] for file in own.values()], Counter[str]()
    for file in own.values():
        counts.update(file.cutflow[category])
    events = join_events([Events(none, none, np.zeros(0), np.zeros((0, 4, 4)), values), *pieces])
    order = canonical_order(events.jets, events.weight)
    hidden = ("paired", "SR") if config.blind and category == "four_tag" else ()
    return Sample(
        file=np.repeat(np.array(list(own), int), [len(piece.entry) for piece in pieces])[order],
        entry=events.entry[order],
        region=events.region[order],
        weight=events.weight[order] * config.samples.given()[sample].scale,
        jets=events.jets[order],
        values={name: value[order] for name, value in events.values.items()},
        cutflow={
            step: None if step in hidden else counts[step] for step in _STEPS if step in counts or step in _ALWAYS
        },
    )


def gather_samples(files: list[SelectedFile], config: Config) -> dict[str, Sample]:
    samples = {
        category: _gather(files, sample, category, config)
        for sample in config.samples.given()
        for category in CATEGORIES[sample]
    }
    for category in ("three_tag", "four_tag"):
        samples[category] = _without_negative_weights(samples[category], category, config.negative_weights)
    return samples
