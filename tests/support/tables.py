"""Toy events that are plain values, whose true transfer factor is known."""

import numpy as np
from scipy.special import expit

from hh4b_coffea.background import Events


def columns(size, seed):
    """A skewed value, a count, a flag, and one that a third of the events lack."""
    rng = np.random.default_rng(seed)
    return {
        "pt": 20 + rng.lognormal(3, 0.7, size),
        "n_jets": rng.poisson(1.5, size),
        "flag": rng.random(size) < 0.3,
        "eta_jet": np.where(rng.random(size) < 1 / 3, np.nan, rng.normal(0, 1.5, size)),
    }


def true_ratio(values):
    """Tight over loose. Each of the values matters."""
    logit = 0.6 * np.log(values["pt"] / 45) - 0.25 * values["n_jets"] + 0.6 * values["flag"]
    return 0.5 * np.exp(logit + 0.5 * np.isnan(values["eta_jet"]))


def loose_and_tight(size, seed):
    """Two ``Events``, with ``size`` events between them."""
    values = columns(size, seed)
    is_tight = np.random.default_rng([seed, 1]).random(size) < expit(np.log(true_ratio(values)))
    events = Events(values=values)
    return events[~is_tight], events[is_tight]
