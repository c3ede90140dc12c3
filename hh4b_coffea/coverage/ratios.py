"""Distortions of the learnt 4b/3b ratio. A network finds it easy to learn again what its like has learnt."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from hh4b_coffea.arrays import FloatArray
from hh4b_coffea.config.selection import Selection
from hh4b_coffea.selection.sample import Sample

_CRACK = 1.2, 1.6  # In |η|: about where a barrel meets its endcaps.
_STEP_IN_VARIABLES = 0.3


class Distortion(NamedTuple):
    """``factor`` multiplies the ratio of each event. Only its shape counts: the SR's yield is kept."""

    name: str
    description: str
    factor: Callable[[Sample, Selection], FloatArray]


def _ranks(values: FloatArray, sample: Sample) -> FloatArray:
    """From −1 to 1, as the share of the SR's events that lie lower."""
    ordered = np.sort(values[sample.in_sr])
    return 2 * np.searchsorted(ordered, values) / len(ordered) - 1


def _unchanged(sample: Sample, _: Selection) -> FloatArray:
    return np.ones(len(sample.weight))


def _edges(sample: Sample, _: Selection) -> FloatArray:
    eta, softest = np.abs(sample.jets[..., 1]), sample.jets[..., 0].min(axis=1)
    in_the_crack = ((_CRACK[0] < eta) & (eta < _CRACK[1])).sum(axis=1)
    return 0.75**in_the_crack * np.where(_ranks(softest, sample) > 0, 1.25, 1.0)


def _event_shape(sample: Sample, _: Selection) -> FloatArray:
    pt, phi = sample.jets[..., 0], sample.jets[..., 2]
    sphericity = 1 - np.abs((pt * np.exp(2j * phi)).sum(axis=1)) / pt.sum(axis=1)
    return 1 + 0.3 * _ranks(sphericity, sample)


def _mass_tilt(sample: Sample, selection: Selection) -> FloatArray:
    above_the_sr = sample.values["m_lead"] + sample.values["m_subl"] - sum(selection.sr_centre)
    return np.exp(0.15 * np.tanh(above_the_sr / 100) * (1 + _ranks(sample.values["m_hh"], sample)))


def _steps_in_variables(sample: Sample, _: Selection) -> FloatArray:
    """Each variable has a step at its median in the SR. Several together change the ratio about as much as one."""
    height = _STEP_IN_VARIABLES / np.sqrt(len(sample.network_variables))
    factor = np.ones(len(sample.weight))
    for name in sample.network_variables:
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


def distortions_for(variables: Sequence[str]) -> tuple[Distortion, ...]:
    """Those above, and one more where the search uses ``variables`` of the user's."""
    description = f"with a step at the median of {', '.join(variables)}: from 30% lower to 30% higher in all"
    return (*DISTORTIONS, Distortion("your variables", description, _steps_in_variables)) if variables else DISTORTIONS
