"""Distortions of the 4b/3b ratio that pseudo-experiments take as true.

That ratio is learnt by a network, and so is too easy a test: another network readily learns it again.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from hh4b_coffea.arrays import FloatArray
from hh4b_coffea.config.schema import Config
from hh4b_coffea.config.selection import Selection
from hh4b_coffea.config.vbf import IS_VBF, VBF_VARIABLES
from hh4b_coffea.selection.regions import half_width_of_sr
from hh4b_coffea.selection.sample import Sample

_CRACK = 1.2, 1.6  # In |η|: about where a barrel meets its endcaps.
_STEP_IN_VARIABLES = 0.3


class Distortion(NamedTuple):
    """A change of the true ratio.

    Attributes:
        name, description: What the page calls it, and says of it.
        factor: Gives what multiplies the ratio of each event. Only its shape counts: the SR's yield is kept.
    """

    name: str
    description: str
    factor: Callable[[Sample, Selection], FloatArray]


def _ranks(values: FloatArray, sample: Sample) -> FloatArray:
    """Each value's rank among those of the SR's events, from −1 for the lowest to 1 for the highest."""
    ordered = np.sort(values[sample.in_sr])
    return 2 * np.searchsorted(ordered, values) / len(ordered) - 1


def _unchanged(sample: Sample, _: Selection) -> FloatArray:
    return np.ones(len(sample.weight))


def _edges(sample: Sample, _: Selection) -> FloatArray:
    abs_eta = np.abs(sample.jets[..., 1])
    jets_in_the_crack = ((_CRACK[0] < abs_eta) & (abs_eta < _CRACK[1])).sum(axis=1)
    softest_pt = sample.jets[..., 0].min(axis=1)
    is_hard = _ranks(softest_pt, sample) > 0
    return 0.75**jets_in_the_crack * np.where(is_hard, 1.25, 1.0)


def _event_shape(sample: Sample, _: Selection) -> FloatArray:
    pt = sample.jets[..., 0]
    phi = sample.jets[..., 2]
    sphericity = 1 - np.abs((pt * np.exp(2j * phi)).sum(axis=1)) / pt.sum(axis=1)
    return 1 + 0.3 * _ranks(sphericity, sample)


def _mass_tilt(sample: Sample, selection: Selection) -> FloatArray:
    above_the_sr = sample.masses.sum(axis=0) - sum(selection.sr_centre)
    heaviness = 1 + _ranks(sample.values["m_hh"], sample)  # From 0 to 2.
    return np.exp(0.15 * np.tanh(above_the_sr / 100) * heaviness)


def _product_of_features(sample: Sample, _: Selection) -> FloatArray:
    """No sum of functions of one feature each can follow it."""
    ranks = [_ranks(values, sample) for values in list(sample.features.values())[:2]]
    return 1 + 0.3 * ranks[0] * ranks[-1]


def _tilt_in_a_table(sample: Sample, selection: Selection) -> FloatArray:
    above_the_sr = sample.masses.mean(axis=0) - np.mean(selection.sr_centre)
    first_feature = 1 + _ranks(next(iter(sample.features.values())), sample)  # From 0 to 2.
    return np.exp(0.15 * np.tanh(0.4 * above_the_sr / half_width_of_sr(selection)) * first_feature)


def _stepped(variables: Sequence[str], masses: Sequence[str], selection: Selection) -> list[str]:
    """The user's own variables. A step in a table's mass, within the SR, is nothing that a method could learn."""
    built_in = (*masses, *(VBF_VARIABLES if selection.vbf else ()))
    return [name for name in variables if name not in built_in]


def _vbf_jets(sample: Sample, _: Selection) -> FloatArray:
    return np.where(sample.values[IS_VBF], 0.7, 1.0) * (1 + 0.3 * np.tanh(sample.values["m_jj"] / 1500))


def _steps_in_variables(sample: Sample, selection: Selection) -> FloatArray:
    """Each variable has a step at its median in the SR. Several together change the ratio about as much as one."""
    names = _stepped(sample.network_variables, sample.mass_names, selection)
    height = _STEP_IN_VARIABLES / np.sqrt(len(names))
    factor = np.ones(len(sample.weight))
    for name in names:
        values = sample.values[name]
        median = np.median(values[sample.in_sr])
        # A flag's median is one of its two values, and the step must lie between them.
        is_high = values > median if (values[sample.in_sr] > median).any() else values >= median
        factor *= np.where(is_high, 1 + height, 1 - height)
    return factor


DISTORTIONS = (
    Distortion("learnt", "the ratio of your data outside the SR, as a network learns it", _unchanged),
    Distortion(
        "edges",
        "25% lower for each candidate at 1.2 < |η| < 1.6, and 25% higher above the median pT of the softest one",
        _edges,
    ),
    Distortion("event shape", "from 30% lower to 30% higher, with the transverse sphericity", _event_shape),
    Distortion("mass tilt", "rising across the mass plane: by up to ±30% at high m_HH, and not at low", _mass_tilt),
)


_OF_A_TABLE = (
    DISTORTIONS[0],
    Distortion("two features", "up to ±30%, with the product of the first two features' ranks", _product_of_features),
    Distortion("mass tilt", "rising with the masses: by up to ±30% where the first feature is high", _tilt_in_a_table),
)


def distortions_for(config: Config) -> tuple[Distortion, ...]:
    """The usual distortions for these events, and one more each for VBF jets and for variables of the user's."""
    usual: tuple[Distortion, ...] = _OF_A_TABLE if config.table else DISTORTIONS
    if config.selection.vbf:
        usual += (Distortion("VBF jets", "30% lower in the VBF category, and up to 30% higher with m_jj", _vbf_jets),)
    variables = _stepped(config.network_variables, config.mass_names, config.selection)
    if not variables:
        return usual
    description = f"with a step at the median of {', '.join(variables)}: from 30% lower to 30% higher in all"
    return (*usual, Distortion("your variables", description, _steps_in_variables))
