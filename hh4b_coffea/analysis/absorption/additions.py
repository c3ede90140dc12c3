"""What the methods learn from a simulated process's events outside the SR, found by adding those to the data."""

from collections.abc import Callable, Sequence

import numpy as np

from hh4b_coffea.analysis.multijet.splits import Split
from hh4b_coffea.analysis.processes import SimulatedProcess
from hh4b_coffea.analysis.subtraction.skims import within
from hh4b_coffea.arrays import BoolArray, FloatArray
from hh4b_coffea.background.methods.extrapolation import BothTags, Extrapolation
from hh4b_coffea.background.methods.rerun import Reruns
from hh4b_coffea.background.methods.response import Addition, find_responses
from hh4b_coffea.selection.sample import Sample

# How much is added: this many standard deviations of the SR's count, but no more than this share of the sideband.
# That is enough to stand out from rounding and noise, and little enough for the response to be linear.
_ADDED_DEVIATIONS = 2.0
_LARGEST_SHARE = 0.05


def _strength(process: SimulatedProcess, split: Split, extrapolation: Extrapolation) -> float:
    """The factor by which the process is scaled, for the right amount to be added."""
    control, four_tag, target = extrapolation.control, extrapolation.four_tag, extrapolation.target
    ratio = four_tag.total / control.total

    def size(place: Callable[[Sample], BoolArray]) -> float:
        """That of the larger of the process's two parts there, in four-tag events."""
        samples = process.three_tag.in_the_plane, process.four_tag.in_the_plane
        of_three_tag, of_four_tag = (np.abs(sample.weight[place(sample)]).sum() for sample in samples)
        return float(max(ratio * of_three_tag, of_four_tag))

    near = max(size(lambda sample: sample.in_sr), size(lambda sample: sample.in_cr))
    around = size(lambda sample: sample.in_cr | split.parts(sample).sideband)
    if not around:  # There is nothing to add.
        return 1.0
    learnt_from = four_tag.total + (extrapolation.sideband.four_tag.total if extrapolation.sideband else 0)
    noise = extrapolation.abcd_yield / np.sqrt(four_tag.effective * target.total / control.total)
    return 1 / max(near / (_ADDED_DEVIATIONS * noise), around / (_LARGEST_SHARE * learnt_from))


def _addition(process: SimulatedProcess, split: Split, extrapolation: Extrapolation) -> Addition:
    strength = _strength(process, split, extrapolation)
    control, sideband = [], []
    for sample in (process.three_tag.in_the_plane, process.four_tag.in_the_plane):
        parts = split.parts(sample)
        where_data_are = within(sample, split.plane.selection, split.plane.reach)
        control.append(sample.events(parts.control).times(strength))
        sideband.append(sample.events(parts.sideband & where_data_are).times(strength))
    return Addition(BothTags(*control), BothTags(*sideband), strength)


def learnt_in_sideband(
    processes: Sequence[SimulatedProcess], split: Split, reruns: Reruns, stage: str
) -> dict[str, dict[str, FloatArray]]:
    """By process and method: how much each weight in the SR rises if the data hold the process once more."""
    additions = {process.name: _addition(process, split, reruns.trained.extrapolation) for process in processes}
    return find_responses(additions, reruns, stage)
