"""The non-closures that ``visibility`` tries: a rise of the 4b/3b ratio about the SR's centre, for some events."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from hh4b_coffea.arrays import FloatArray
from hh4b_coffea.config.selection import Selection
from hh4b_coffea.selection.regions import signal_region
from hh4b_coffea.selection.sample import Sample
from hh4b_coffea.stats.weighted import weighted_quantiles

_AFFECTED_SHARE = 1 / 3  # Of the SR's events.
_LEFT_IN_MID_CR = 0.25  # Of the height at the centre.


class BumpKind(NamedTuple):
    """Which events gain: those ``above`` a cut on a ``quantity``, or else below. The cut goes into the ``title``."""

    title: str
    quantity: Callable[[Sample], FloatArray]
    above: bool


BUMP_KINDS = (
    BumpKind("m_HH > {:.0f} GeV", lambda sample: sample.values["m_hh"], above=True),
    BumpKind("softest pT > {:.0f} GeV", lambda sample: sample.jets[..., 0].min(axis=1), above=True),
    BumpKind("widest Δη < {:.1f}", lambda sample: np.ptp(sample.jets[..., 1], axis=1), above=False),
)


def _feature(name: str, sample: Sample) -> FloatArray:
    return sample.values[name]


def _kinds_for(sample: Sample) -> Sequence[BumpKind]:
    """The usual kinds; or for a table, one for each of its first features."""
    if not sample.is_table:
        return BUMP_KINDS
    names = list(sample.features)[: len(BUMP_KINDS)]
    return [BumpKind(name + " > {:.3g}", partial(_feature, name), above=True) for name in names]


def _distance(sample: Sample, selection: Selection) -> FloatArray:
    return signal_region(selection).distance(*sample.masses)


@dataclass(frozen=True)
class Bump:
    """A non-closure of height 1 at the SR's centre, which falls as a Gaussian.

    Attributes:
        kind, cut: Which events gain.
        reaches_out: Whether it goes on beyond the SR's edge, where the methods can learn some of it.
        mid_cr: The median distance of the CR's events from the SR's centre.
    """

    kind: BumpKind
    cut: FloatArray
    reaches_out: bool
    mid_cr: FloatArray
    selection: Selection

    @property
    def title(self) -> str:
        """The events that gain, in words."""
        return self.kind.title.format(self.cut)

    def shape(self, sample: Sample) -> FloatArray:
        """The share by which each event's 4b/3b ratio rises."""
        gains = (self.kind.quantity(sample) > self.cut) == self.kind.above
        gaussian = _LEFT_IN_MID_CR ** (_distance(sample, self.selection) / self.mid_cr) ** 2
        is_reached = sample.in_sr | self.reaches_out
        return gains * gaussian * is_reached


def bumps_for(three_tag: Sample, weight: FloatArray, selection: Selection) -> list[Bump]:
    """Every kind, first reaching out of the SR and then not. The cuts are quantiles under this ``weight``."""
    in_sr = three_tag.in_sr
    in_cr = three_tag.in_cr
    mid_cr = weighted_quantiles(_distance(three_tag, selection)[in_cr], weight[in_cr], 0.5)
    bumps = []
    for reaches_out in (True, False):
        for kind in _kinds_for(three_tag):
            share_below = 1 - _AFFECTED_SHARE if kind.above else _AFFECTED_SHARE
            cut = weighted_quantiles(kind.quantity(three_tag)[in_sr], weight[in_sr], share_below)
            bumps.append(Bump(kind, cut, reaches_out, mid_cr, selection))
    return bumps
