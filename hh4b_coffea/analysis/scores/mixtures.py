"""Signals that are mixed: all the samples of a production mode for its SvB, and both modes for a channel's score."""

import numpy as np
from scipy.special import expit, logit

from hh4b_coffea.arrays import FloatArray
from hh4b_coffea.config.couplings import STANDARD_MODEL
from hh4b_coffea.config.schema import Config
from hh4b_coffea.selection.sample import Sample

# The share of VBF in the signal that each channel looks for. Half of all VBF events miss their own category.
_VBF_SHARE_IN_ITS_CATEGORY = 0.9
_VBF_SHARE_ELSEWHERE = 0.3


def mixture_factors(production: str, samples: dict[str, Sample], config: Config) -> dict[str, float]:
    """The factor on each sample, by its name. The Standard Model weighs as much as all other couplings together.

    What counts is the four-tag yield in the SR, so a large cross-section does not drown the other samples.
    """
    signals = config.signals_by_production[production]
    standard = [name for name, couplings in signals.items() if couplings == STANDARD_MODEL]
    factors = {}
    for name in signals:
        of_its_kind = len(standard) if name in standard else len(signals) - len(standard)
        factors[name] = 1 / (of_its_kind * samples[name].weight[samples[name].in_sr].sum())
    return factors


def channel_score(ggf_score: FloatArray, vbf_score: FloatArray, is_vbf: FloatArray) -> FloatArray:
    """The score for a mixture of both modes, which is mostly that of the event's channel.

    The odds of each SvB are the ratio of its signal's density to the background's. A mixture's are their mean.
    """
    vbf_share = np.where(is_vbf, _VBF_SHARE_IN_ITS_CATEGORY, _VBF_SHARE_ELSEWHERE)
    return expit(np.logaddexp(logit(ggf_score) + np.log1p(-vbf_share), logit(vbf_score) + np.log(vbf_share)))
