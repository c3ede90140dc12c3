"""What the methods learn from a simulated process's events outside the SR, found by adding those to the data."""

from collections.abc import Callable, Sequence

import numpy as np

from hh4b_coffea.analysis.multijet.splits import Split
from hh4b_coffea.analysis.processes import SimulatedProcess
from hh4b_coffea.analysis.subtraction.skims import within_reach
from hh4b_coffea.arrays import BoolArray, FloatArray
from hh4b_coffea.background.methods.extrapolation import BothTags, Extrapolation
from hh4b_coffea.background.methods.rerun import Reruns
from hh4b_coffea.background.methods.response import Addition, find_responses
from hh4b_coffea.selection.sample import Sample

# How much is added: this many standard deviations of the SR's count, but no more than this share of the sideband.
# That is enough to stand out from rounding and noise, and little enough for the response to be linear.
_ADDED_DEVIATIONS = 2.0
_LARGEST_SHARE = 0.05


def _absolute_yield(sample: Sample, place: Callable[[Sample], BoolArray]) -> float:
    return np.abs(sample.weight[place(sample)]).sum()


def _strength(process: SimulatedProcess, split: Split, extrapolation: Extrapolation) -> float:
    """The factor by which the process is scaled, for the right amount to be added."""
    control = extrapolation.control
    four_tag = extrapolation.four_tag
    four_over_three = four_tag.total / control.total

    def size(place: Callable[[Sample], BoolArray]) -> float:
        """The process's four-tag yield there, or what its three-tag events stand for if that is more."""
        of_three_tag = _absolute_yield(process.three_tag.in_the_plane, place)
        of_four_tag = _absolute_yield(process.four_tag.in_the_plane, place)
        return float(max(four_over_three * of_three_tag, of_four_tag))

    in_sideband = size(lambda sample: sample.in_cr | split.parts(sample).sideband)
    if not in_sideband:  # There is nothing to add.
        return 1.0
    data_in_sideband = four_tag.total + (extrapolation.sideband.four_tag.total if extrapolation.sideband else 0)

    in_sr_or_cr = max(size(lambda sample: sample.in_sr), size(lambda sample: sample.in_cr))
    events_in_sr = four_tag.effective * extrapolation.target.total / control.total
    deviation = extrapolation.abcd_yield / np.sqrt(events_in_sr)
    return 1 / max(in_sr_or_cr / (_ADDED_DEVIATIONS * deviation), in_sideband / (_LARGEST_SHARE * data_in_sideband))


def _addition(process: SimulatedProcess, split: Split, extrapolation: Extrapolation) -> Addition:
    """The process's events of both tag counts outside the SR, scaled to join the data."""
    strength = _strength(process, split, extrapolation)
    control = []
    sideband = []
    for sample in (process.three_tag.in_the_plane, process.four_tag.in_the_plane):
        parts = split.parts(sample)
        where_data_are = within_reach(sample, split.plane.selection, split.plane.reach)
        control.append(sample.events(parts.control).times(strength))
        sideband.append(sample.events(parts.sideband & where_data_are).times(strength))
    return Addition(BothTags(*control), BothTags(*sideband), strength)


def learnt_in_sideband(
    processes: Sequence[SimulatedProcess], split: Split, reruns: Reruns, stage: str
) -> dict[str, dict[str, FloatArray]]:
    """By process and method: how much each weight in the SR rises if the data hold the process once more."""
    additions = {process.name: _addition(process, split, reruns.trained.extrapolation) for process in processes}
    return find_responses(additions, reruns, stage)
