"""Fit models and scored samples whose truth is known."""

import warnings

import numpy as np
import pyhf
from scipy.special import expit

from hh4b_coffea.analysis.fit.assembly import SimulatedBackground, build_model
from hh4b_coffea.analysis.uncertainties.templates import Template, TemplateVariation
from hh4b_coffea.outputs.cards.workspace import workspace
from hh4b_coffea.selection.sample import Sample
from hh4b_coffea.stats.model import Channel
from hh4b_coffea.stats.processes import Effect, Process
from hh4b_coffea.stats.signals import SignalComponent


def two_years(scale=1.0, floats=True, size=4, tilt=0.15):
    """Falling backgrounds with tt̄, and a signal with a rate and a shape uncertainty, both asymmetric."""
    rank, year = np.tile(np.linspace(0, 1, size), 2), np.repeat([1.0, 1.7], size)
    multijet, signal = 900 * year * 0.01**rank, scale * year * (2 + 6 * rank) / size
    variations = {
        "statistical_1": TemplateVariation("statistical", 0.01, 0.05 * rank**2),
        "extrapolation_yield": TemplateVariation("extrapolation", 0.04, 0 * rank),
        "extrapolation_slope": TemplateVariation("extrapolation", 0.0, tilt * (rank - 0.1)),
    }
    effects = {"lumi": Effect(1.06 + 0 * rank, 0.9 + 0 * rank), "jes": Effect(1 + 0.2 * rank, 1.02 - 0.1 * rank)}
    of_ttbar = {
        "ttbar_normalisation": Effect(1.2 + 0 * rank, 1 / 1.2 + 0 * rank),
        "jes": Effect(1.1 - 0.1 * rank, 0.95 + 0 * rank),
    }
    ttbar = Process(0.08 * multijet * (1.5 - rank), 0.01 * multijet, of_ttbar)
    return build_model(
        [Channel(f"SR_{name}", np.linspace(0, 1, size + 1), floats) for name in (2017, 2018)],
        [SignalComponent(Process(signal, (0.08 * signal) ** 2, effects))],
        Template(multijet, 0.2 * multijet, variations),
        {"ttbar": SimulatedBackground(ttbar, {"ttbar_normalisation": Effect(0.99 + 0 * rank, 1.01 - 0.005 * rank)})},
    )


def unblinded(model, mu, seed=0):
    return model.with_data(np.random.default_rng(seed).poisson(1.05 * model.background + mu * model.signal.nominal))


def in_pyhf(model):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)
        space = pyhf.Workspace(workspace(model))
        pdf = space.model()
    return pdf, np.array(space.data(pdf))


def scored(size, mean, total, seed, years=1, spread=0.0):
    """SR events whose score is the likelihood ratio of unit Gaussians at 0 and 3, and so crowds near 1."""
    rng = np.random.default_rng(seed)
    x, weight = rng.normal(mean, 1, size), rng.lognormal(-(spread**2) / 2, spread, size) * total / size
    values = {"svb": expit(3 * x - 4.5), "m_hh": 450 + 60 * x + rng.normal(0, 80, size)}
    number, jets = np.arange(size), np.broadcast_to(0.0, (size, 4, 4))
    return Sample(0 * number, number, np.ones(size, int), weight, jets, values, year=number % years)
