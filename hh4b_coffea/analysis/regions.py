"""Which events play which part: from the CR to the SR, or from the CR's outer ring to its inner one."""

from dataclasses import dataclass

import numpy as np

from hh4b_coffea.arrays import BoolArray, FloatArray
from hh4b_coffea.background.estimators.extrapolation import Events, Extrapolation, Prediction
from hh4b_coffea.config.schema import Config
from hh4b_coffea.config.selection import Selection
from hh4b_coffea.selection.kinematics import signal_distance
from hh4b_coffea.selection.samples import Sample


def weighted_quantiles(values: FloatArray, weight: FloatArray, shares: FloatArray | float) -> FloatArray:
    order = np.argsort(values, kind="stable")
    cumulative = np.maximum.accumulate(np.cumsum(weight[order]))
    return values[order][np.minimum(np.searchsorted(cumulative, shares * cumulative[-1]), len(values) - 1)]


@dataclass(frozen=True)
class Split:
    """``control`` and ``target`` mark three-tag events. ``source`` and ``check`` mark the four-tag events in them."""

    problem: Extrapolation
    control: BoolArray
    target: BoolArray
    source: BoolArray
    check: BoolArray

    @classmethod
    def of(
        cls, three_tag: Sample, four_tag: Sample, three_parts: list[BoolArray], four_parts: list[BoolArray]
    ) -> "Split":
        # An event of no weight stands for nothing, and must not be anyone's neighbour.
        control, target = (part & (three_tag.weight > 0) for part in three_parts)
        source, check = (part & (four_tag.weight > 0) for part in four_parts)
        parts = (three_tag, control), (four_tag, source), (three_tag, target)
        problem = Extrapolation(*(Events(sample.jets[part], sample.weight[part]) for sample, part in parts))
        return cls(problem, control, target, source, check)

    def spread(self, prediction: Prediction) -> FloatArray:
        """One weight for every three-tag event."""
        weight = np.zeros(len(self.control))
        weight[self.control], weight[self.target] = prediction
        return weight

    def shortage(self, config: Config, control: str, target: str) -> str | None:
        """Why the methods cannot run on these events, if they cannot."""
        parts = [("three_tag", control), ("four_tag", control), ("three_tag", target)]
        for (sample, region), events in zip(parts, self.problem, strict=True):
            count = len(events.weight)
            has = f"{sample} has {count} events of positive weight in the {region}"
            if count == 0:
                return f"{sample} has no events of positive weight in the {region}, and {config.methods[0]} needs some"
            if sample == "three_tag" and config.uses_transport and count < config.transport.batches:
                return f"{has}, fewer than transport.batches = {config.transport.batches}"
            if (sample, region) == parts[0] and "ot_knn" in config.methods and count < config.knn.k:
                return f"{has}, fewer than knn.k = {config.knn.k}"
            if region == control and config.uses_classifier and count < config.network.folds:
                return f"{has}, fewer than network.folds = {config.network.folds}"
        return None


def signal_split(three_tag: Sample, four_tag: Sample) -> Split:
    nothing = np.zeros(len(four_tag.weight), bool)
    return Split.of(three_tag, four_tag, [three_tag.in_cr, three_tag.in_sr], [four_tag.in_cr, nothing])


def ring_split(three_tag: Sample, four_tag: Sample, selection: Selection) -> tuple[Split, float]:
    """Halve the CR by distance from the Higgs mass.

    Also returns the lever: how many times farther it is from the CR to the SR than from the outer ring to the inner.
    """
    three, four = (signal_distance(s.values["m_lead"], s.values["m_subl"], selection) for s in (three_tag, four_tag))
    border = weighted_quantiles(three[three_tag.in_cr], three_tag.weight[three_tag.in_cr], 0.5)
    parts = [[s.in_cr & (x > border), s.in_cr & (x <= border)] for s, x in ((three_tag, three), (four_tag, four))]
    split = Split.of(three_tag, four_tag, *parts)
    if not split.control.any():
        return split, 1.0
    cr, sr, outer, inner = (
        np.average(three[part], weights=three_tag.weight[part])
        for part in (three_tag.in_cr, three_tag.in_sr, *parts[0])
    )
    return split, float((cr - sr) / (outer - inner))
