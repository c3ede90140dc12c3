"""The data against a prediction, as a step at each of some cuts on the events' kinematics.

A step's height is the data over the prediction above the cut, less the same below it, at equal yields.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from hh4b_coffea.analysis.validation.verdict import p_of_largest
from hh4b_coffea.arrays import BoolArray, FloatArray
from hh4b_coffea.selection.sample import Sample
from hh4b_coffea.stats.measured import Measured
from hh4b_coffea.stats.weighted import weighted_quantiles

# Each quantity's title and unit.
_QUANTITIES = {
    "m_hh": ("m_HH", " GeV"),
    "sum_pt": ("Σ pT", " GeV"),
    "delta_r_close": ("ΔR close", ""),
    "delta_r_other": ("ΔR other", ""),
    "delta_eta": ("widest Δη", ""),
    "n_jets": ("jet count", ""),
}
_SHARES_BELOW_CUTS = np.array([0.2, 0.5, 0.8, 0.95])  # Of the SR's three-tag events.
_FEWEST_EXPECTED = 10  # Effective events of the data, on each side of a cut.


class KinematicCut(NamedTuple):
    """The events whose ``quantity`` is above the ``edge``. A reader is told its ``label`` and its ``unit``."""

    quantity: str
    edge: float
    label: str
    unit: str

    @property
    def title(self) -> str:
        digits = 4 if self.edge > 999 else 3
        return f"{self.label} > {self.edge:.{digits}g}{self.unit}"


class NearbyPulls(NamedTuple):
    """What the test next to the SR adds to one inside it.

    Attributes:
        pulls, method_shares: Those of its ``Steps``, by cut.
        extrapolation_factor: A true step is so many times as high inside the SR.
    """

    pulls: dict[KinematicCut, float]
    method_shares: dict[KinematicCut, float]
    extrapolation_factor: float

    def combined_with(self, steps: "Steps", pulls_in_sr: FloatArray) -> FloatArray:
        """One pull for each cut of the SR's ``steps``. A true step shows in both places, so each counts by its height.

        Counting noise is independent in the two places. What a working method gets wrong is the same in both.
        """
        is_measured = np.array([cut in self.pulls for cut in steps.cuts])
        nearby_pulls = np.array([self.pulls.get(cut, 0.0) for cut in steps.cuts])
        nearby_shares = np.array([self.method_shares.get(cut, 0.0) for cut in steps.cuts])
        weight = is_measured / self.extrapolation_factor
        correlation = steps.method_shares * nearby_shares
        return (pulls_in_sr + weight * nearby_pulls) / np.sqrt(1 + weight**2 + 2 * weight * correlation)


@dataclass(frozen=True)
class Steps:
    """The steps that have been measured in one place. Every array has an entry for each of the ``cuts``.

    Attributes:
        height: Each step's, with its statistical error.
        prior_width: The height that a method which works gets wrong.
        nearby: For steps inside the SR, those next to it, with which they are judged.
    """

    cuts: list[KinematicCut]
    height: Measured
    prior_width: float
    nearby: NearbyPulls | None = None

    @property
    def scatter(self) -> FloatArray:
        """The RMS height that a working method would show."""
        return np.hypot(self.height.error, self.prior_width)

    @property
    def method_shares(self) -> FloatArray:
        """The share of each ``scatter`` that is the method's own, and no noise."""
        return self.prior_width / self.scatter

    @property
    def pulls(self) -> FloatArray:
        return self.height.value / self.scatter

    @property
    def significances(self) -> FloatArray:
        """The pulls, combined with any that are ``nearby``."""
        return self.nearby.combined_with(self, self.pulls) if self.nearby else self.pulls

    @property
    def largest(self) -> int:
        """The index of the most significant cut."""
        return int(np.abs(self.significances).argmax())

    @property
    def p_value(self) -> float:
        """The p-value of so large a significance at any cut. The cuts overlap, so it is somewhat too high."""
        return p_of_largest(self.significances[self.largest], len(self.cuts))

    def pull_at(self, p: float) -> float:
        """The significance at any one cut that gives this p-value."""
        return float(-ndtri(p / (2 * len(self.cuts))))

    @property
    def finding(self) -> str:
        """The most significant step, in words."""
        largest = self.largest
        pull = self.pulls[largest]
        # A height is nearly the logarithm of a ratio, and may be below −1.
        change = np.expm1(self.height.value[largest])
        direction = "more" if pull > 0 else "less"
        together = f", or {abs(self.significances[largest]):.1f}σ with those next to the SR" if self.nearby else ""
        return (
            f"events with {self.cuts[largest].title} are {abs(change):.0%} {direction} common than predicted, "
            f"relative to the other events ({abs(pull):.1f}σ{together})"
        )


def _quantities(sample: Sample, rows: BoolArray | slice) -> dict[str, FloatArray]:
    if sample.is_table:
        return {name: values[rows] for name, values in sample.features.items()}
    from_jets = {
        "sum_pt": sample.jets[rows, :, 0].sum(axis=1),
        "delta_eta": np.ptp(sample.jets[rows, :, 1], axis=1),
        "n_jets": sample.n_jets[rows],
    }
    return {name: from_jets[name] if name in from_jets else sample.values[name][rows] for name in _QUANTITIES}


def above_cuts(cuts: list[KinematicCut], sample: Sample, rows: BoolArray | slice = slice(None)) -> BoolArray:
    """(cuts, events): whether each of these ``rows`` lies above each cut."""
    values = _quantities(sample, rows)
    return np.array([values[cut.quantity] > cut.edge for cut in cuts])


def _finite(edges: FloatArray, values: FloatArray) -> FloatArray:
    """The edges, with one just below all the numbers in place of one among the missing ``values``."""
    numbers = values[np.isfinite(values)]
    if np.isfinite(edges).all() or not len(numbers):
        return edges[np.isfinite(edges)]
    return np.maximum(edges, np.nextafter(numbers.min(), -np.inf))


def _cuts(three_tag: Sample) -> list[KinematicCut]:
    """The cuts at some quantiles of the SR. So they are the same, wherever the steps are measured."""
    weight = three_tag.weight[three_tag.in_sr]
    cuts = []
    for quantity, values in _quantities(three_tag, three_tag.in_sr).items():
        edges = np.unique(weighted_quantiles(values, weight, _SHARES_BELOW_CUTS))
        label, unit = (quantity, "") if three_tag.is_table else _QUANTITIES[quantity]
        cuts += [KinematicCut(quantity, float(edge), label, unit) for edge in _finite(edges, values)]
    return cuts


def _sums_by_side(is_above: BoolArray, weight: FloatArray) -> FloatArray:
    """(2, cuts): the sums of the weights above and below each cut."""
    above = np.einsum("ce,e", is_above, weight, dtype=float)
    return np.array([above, weight.sum(dtype=float) - above])


def _heights(sums: FloatArray, reference: FloatArray) -> FloatArray:
    """Each step's height, from two ``_sums_by_side``. It takes square roots, in which a count is nearly Gaussian."""
    to_equal_yields = reference.sum(axis=0) / sums.sum(axis=0)
    above, below = np.sqrt(np.maximum(sums, 0) / reference * to_equal_yields)
    return 2 * (above - below)


def measure_steps(
    three_tag: Sample,
    rows: BoolArray,
    predicted: FloatArray,
    replicas: FloatArray,
    observed: Sequence[Sample],
    prior_width: float,
) -> Steps | None:
    """The steps between the data and a prediction, or None where no cut leaves enough events on both sides.

    Args:
        three_tag: The three-tag data, whose SR sets the cuts.
        rows: Those of its events that make the prediction.
        predicted: Their weights.
        replicas: (replicas, events): the bootstrap replicas of those weights.
        observed: Weighted samples that add up to the multijet events of the data.
        prior_width: The height that a method which works gets wrong.
    """
    all_cuts = _cuts(three_tag)
    if not all_cuts:
        return None
    model_above = above_cuts(all_cuts, three_tag, rows)
    model_sums = _sums_by_side(model_above, predicted)
    data = np.concatenate([sample.weight for sample in observed])
    # The data's noise is that expected under the prediction, so that a deficit does not shrink its own error.
    expected_events = model_sums * max(data.sum(), 0) / ((data**2).sum() or 1.0)

    usable = np.flatnonzero((expected_events >= _FEWEST_EXPECTED).all(axis=0))
    if not len(usable):
        return None
    cuts = [all_cuts[index] for index in usable]
    model_above = model_above[usable]
    model_sums = model_sums[:, usable]

    data_above = np.hstack([above_cuts(cuts, sample) for sample in observed])
    heights = _heights(_sums_by_side(data_above, data), model_sums)

    data_variance = 1 / expected_events[:, usable]
    template_variance = _sums_by_side(model_above, predicted**2) / model_sums**2
    counting = (data_variance + template_variance).sum(axis=0)
    replica_heights = [_heights(_sums_by_side(model_above, replica), model_sums) for replica in replicas]
    learning = np.var(replica_heights, axis=0, ddof=1)
    return Steps(cuts, Measured(heights, np.sqrt(counting + learning)), prior_width)
