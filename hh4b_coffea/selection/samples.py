"""The selected events of each category, gathered from their files."""

from collections import Counter
from dataclasses import dataclass, field, replace

import numpy as np

from hh4b_coffea.arrays import BoolArray, FloatArray, IntArray
from hh4b_coffea.background.networks.identity import canonical_order
from hh4b_coffea.config.schema import Config
from hh4b_coffea.errors import UserError
from hh4b_coffea.ntuples.inputs import InputFile
from hh4b_coffea.selection.chunks import CATEGORIES, Columns, Cutflow
from hh4b_coffea.selection.kinematics import CR, REGIONS, SR

_STEPS = ("read", "golden_json", "triggers", "flags", "four_jets", "tagged", "paired", "SR", "CR")
_ALWAYS = ("read", "four_jets", "tagged", "paired", "SR", "CR")
_KINEMATICS = ("m_hh", "m_lead", "m_subl", "delta_r_close", "delta_r_other")


@dataclass(frozen=True)
class SelectedFile:
    source: InputFile
    selected: Columns
    tagged: Columns
    cutflow: Cutflow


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
    shapes: Columns = {name: np.zeros(0, np.int64) for name in ("file", "entry", "region")}
    shapes |= {"weight": np.zeros(0), "jets": np.zeros((0, 4, 4))}
    shapes |= {f"value.{name}": np.zeros(0) for name in (*_KINEMATICS, *config.extra_branches)}
    pieces, counts = [shapes], Counter[str]()
    for number, file in enumerate(files):
        if file.source.sample == sample and file.source.entries:
            own = file.selected["tags"] == CATEGORIES[sample][category]
            pieces.append(
                {name: value[own] for name, value in file.selected.items()} | {"file": np.full(own.sum(), number)}
            )
            counts.update(file.cutflow[category])
    columns = {name: np.concatenate([piece[name] for piece in pieces]) for name in shapes}
    order = canonical_order(columns["jets"], columns["weight"])
    columns = {name: value[order] for name, value in columns.items()}
    hidden = ("paired", "SR") if config.blind and category == "four_tag" else ()
    return Sample(
        file=columns["file"],
        entry=columns["entry"],
        region=columns["region"],
        weight=columns["weight"] * config.samples.given()[sample].scale,
        jets=columns["jets"],
        values={name.removeprefix("value."): value for name, value in columns.items() if name.startswith("value.")},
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
