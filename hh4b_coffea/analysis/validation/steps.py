"""The data against a prediction, as a step at each of some cuts on the events' kinematics."""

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
_SHARES, _FEWEST_EXPECTED = np.array([0.2, 0.5, 0.8, 0.95]), 10


class KinematicCut(NamedTuple):
    quantity: str
    edge: float

    @property
    def title(self) -> str:
        name, unit = _QUANTITIES[self.quantity]
        return f"{name} > {self.edge:.{4 if self.edge > 999 else 3}g}{unit}"


class NearbyPulls(NamedTuple):
    """The ``pulls`` next to the SR, by cut. A true step is ``extrapolation_factor`` times as high inside the SR.

    ``method_shares`` are those of ``Steps``, by cut too.
    """

    pulls: dict[KinematicCut, float]
    method_shares: dict[KinematicCut, float]
    extrapolation_factor: float

    def combined_with(self, steps: "Steps", pulls_in_sr: FloatArray) -> FloatArray:
        """One pull for each cut of the SR's ``steps``. A true step shows in both places, so each counts by its height.

        Counting noise is independent in the two places. What a working method gets wrong is the same in both.
        """
        nearby = np.array([self.pulls.get(cut, 0.0) for cut in steps.cuts])
        weight = np.array([cut in self.pulls for cut in steps.cuts]) / self.extrapolation_factor
        correlation = steps.method_shares * np.array([self.method_shares.get(cut, 0.0) for cut in steps.cuts])
        return (pulls_in_sr + weight * nearby) / np.sqrt(1 + weight**2 + 2 * weight * correlation)


@dataclass(frozen=True)
class Steps:
    """For each cut, the data over the prediction above it, less the same below it, at equal yields.

    ``prior_width`` is what a method that works gets wrong. Steps in the SR are judged with those ``nearby``.
    """

    cuts: list[KinematicCut]
    height: Measured
    prior_width: float
    nearby: NearbyPulls | None = None

    @property
    def scatter(self) -> FloatArray:
        """Of a working method's steps."""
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
        return int(np.abs(self.significances).argmax())

    @property
    def p_value(self) -> float:
        """Of so large a significance at any cut. The cuts overlap, so it is somewhat too high."""
        return p_of_largest(self.significances[self.largest], len(self.cuts))

    def pull_at(self, p: float) -> float:
        """The significance at any one cut that gives this p-value."""
        return float(-ndtri(p / (2 * len(self.cuts))))

    @property
    def finding(self) -> str:
        k, pull = self.largest, self.pulls[self.largest]
        change = np.expm1(self.height.value[k])  # A height is nearly the logarithm of a ratio, and may be below −1.
        together = f", or {abs(self.significances[k]):.1f}σ with those next to the SR" if self.nearby else ""
        return (
            f"events with {self.cuts[k].title} are {abs(change):.0%} "
            f"{'more' if pull > 0 else 'less'} common than predicted, relative to the other events "
            f"({abs(pull):.1f}σ{together})"
        )


def _quantities(sample: Sample, rows: BoolArray | slice) -> dict[str, FloatArray]:
    pt, eta = sample.jets[rows, :, 0], sample.jets[rows, :, 1]
    own = {"sum_pt": pt.sum(axis=1), "delta_eta": np.ptp(eta, axis=1), "n_jets": sample.n_jets[rows]}
    return {name: own[name] if name in own else sample.values[name][rows] for name in _QUANTITIES}


def above(cuts: list[KinematicCut], sample: Sample, rows: BoolArray | slice = slice(None)) -> BoolArray:
    """(cuts, events)."""
    values = _quantities(sample, rows)
    return np.array([values[quantity] > edge for quantity, edge in cuts])


def _cuts(three_tag: Sample) -> list[KinematicCut]:
    weight = three_tag.weight[three_tag.in_sr]
    return [
        KinematicCut(name, float(edge))
        for name, values in _quantities(three_tag, three_tag.in_sr).items()
        for edge in np.unique(weighted_quantiles(values, weight, _SHARES))
    ]


def _sides(is_above: BoolArray, weight: FloatArray) -> FloatArray:
    """(2, cuts): the sums above and below."""
    upper = np.einsum("ce,e", is_above, weight, dtype=float)
    return np.array([upper, weight.sum(dtype=float) - upper])


def _height(sums: FloatArray, reference: FloatArray) -> FloatArray:
    """By square roots, in which a count's noise is nearly Gaussian."""
    upper, lower = np.sqrt(np.maximum(sums, 0) / reference * (reference.sum(axis=0) / sums.sum(axis=0)))
    return 2 * (upper - lower)


def measure_steps(
    three_tag: Sample,
    rows: BoolArray,
    predicted: FloatArray,
    drawn: FloatArray,
    observed: Sequence[Sample],
    prior_width: float,
) -> Steps | None:
    """``predicted`` weights these ``rows`` of the three-tag data. ``drawn`` holds its bootstrap replicas.

    ``observed`` adds up to the multijet events. None where no cut leaves enough of those on both sides.
    """
    cuts = _cuts(three_tag)
    seen = np.concatenate([sample.weight for sample in observed])
    ours = above(cuts, three_tag, rows)
    expected = _sides(ours, predicted)
    # The data's noise is that expected under the prediction, so that a deficit does not shrink its own error.
    events = expected * max(seen.sum(), 0) / ((seen**2).sum() or 1.0)
    usable = np.flatnonzero((events >= _FEWEST_EXPECTED).all(axis=0))
    if not len(usable):
        return None
    cuts, ours, expected = [cuts[k] for k in usable], ours[usable], expected[:, usable]
    counting = (1 / events[:, usable] + _sides(ours, predicted**2) / expected**2).sum(axis=0)
    learning = np.var([_height(_sides(ours, one), expected) for one in drawn], axis=0, ddof=1)
    theirs = np.hstack([above(cuts, sample) for sample in observed])
    return Steps(cuts, Measured(_height(_sides(theirs, seen), expected), np.sqrt(counting + learning)), prior_width)
