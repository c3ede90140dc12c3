"""What is compared of one run, each with about how much another seed would move it.

Training noise is a steady share of a quantity's own uncertainty. ``benchmarks/review.py`` tests those shares.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from hh4b_coffea.arrays import FloatArray
from hh4b_coffea.background.methods.catalogue import BENCHMARK
from hh4b_coffea.background.options import SCORES
from hh4b_coffea.config.histograms import SVB_SCORE
from hh4b_coffea.plots.distributions import RegionSpectrum
from hh4b_coffea.plots.inputs import FigureInputs
from hh4b_coffea.summary.fit import FitEntry, LimitsEntry
from hh4b_coffea.summary.run import Summary

_OF_A_YIELDS_STATISTICAL_ERROR = 0.15
_OF_A_BINS_ERROR = 0.2  # Of the noisiest of many bins.
_OF_AN_UNCERTAINTY = 0.15
_OF_THE_ERROR_ON_MU = 0.4  # In the best fit. The data's events change bins too.
_LIMIT_NOISE_IF_NOT_STORED = 0.05


class Quantity(NamedTuple):
    """A number of one run, and its training ``noise``."""

    value: float
    noise: float = 0.0


Named = Iterator[tuple[str, Quantity]]


def _limit_noise(fit: FitEntry) -> float:
    return fit.limit_noise or _LIMIT_NOISE_IF_NOT_STORED


def yields(summary: Summary) -> Named:
    """Each method's multijet and each simulated background, and the fit's signal and data."""
    for name, events in summary.yields.items():
        sources = summary.uncertainties.get(name, {})
        is_trained = name in summary.methods and name != BENCHMARK
        # The replicas' error is the larger by far, but a run may have none.
        statistical = max(
            sources["statistical"].on_yield if "statistical" in sources else 0,
            2 / math.sqrt(summary.effective_events.get(name) or math.inf),
        )
        yield name, Quantity(events, _OF_A_YIELDS_STATISTICAL_ERROR * statistical * events if is_trained else 0.0)
    fit = summary.fit.get(summary.main_method)
    if fit and fit.absorbed:
        yield f"{summary.main_signal}, before absorption", Quantity(fit.absorbed.yields.four_tag)
    if (entries := summary.events["four_tag"].SR) is not None:
        yield "data", Quantity(entries)


def uncertainties(summary: Summary) -> Named:
    """The sources of each method's error on its yield, and of the main fit's on μ."""
    for method, sources in summary.uncertainties.items():
        whole = 100 * math.hypot(*(size.on_yield for size in sources.values()))
        for source, size in sources.items():
            yield f"{method} yield, {source} [%]", Quantity(100 * size.on_yield, _OF_AN_UNCERTAINTY * whole)
    fit = summary.fit.get(summary.main_method)
    if fit and fit.errors:
        # With data they are taken at the best fit, which moves too.
        noise = (3 if fit.best_fit else 2) * _limit_noise(fit) * fit.errors.total
        for source, error in (fit.errors.sources | {"total": fit.errors.total}).items():
            yield f"error on μ, {source}", Quantity(error, noise)


def _of_one_fit(name: str, found: LimitsEntry, fit: FitEntry) -> Named:
    relative = _limit_noise(fit)
    yield f"{name}, expected", Quantity(found.median, relative * found.median)
    of_mu = _OF_THE_ERROR_ON_MU * found.median / 2
    if found.observed is not None:
        yield f"{name}, observed", Quantity(found.observed, math.hypot(of_mu, relative * found.observed))
    if fit.best_fit:
        yield f"{name}, best fit", Quantity(fit.best_fit.mu, math.hypot(of_mu, relative * fit.best_fit.mu))


def limits(summary: Summary) -> Named:
    """The main signal's by each method, and then each further signal's and production mode's."""
    for method, found in summary.limits.items():
        yield from _of_one_fit(method, found, summary.fit[method])
    modes = {f"production {mode}": fit for mode, fit in summary.limits_by_production.items()}
    for name, signal in (summary.signals | modes).items():
        if signal.limits:
            yield from _of_one_fit(name, signal.limits, signal)


class Shape(NamedTuple):
    """The ``shares`` of the whole background in the bins between some ``edges``, and their training ``noise``."""

    edges: list[float]
    shares: FloatArray
    noise: FloatArray


def shapes(inputs: FigureInputs) -> dict[str, Shape]:
    """Of the recommended model in the SR, by variable. A score is left out, since each run has its own."""
    by_variable = {}
    for name, variable in inputs.summary.variables.items():
        model = RegionSpectrum(inputs, name, "SR", None).model("")
        total = model.values.sum()
        is_a_score = name in SCORES or name.startswith(f"{SVB_SCORE}_")
        if not is_a_score and total > 0 and model.variances is not None:
            by_variable[name] = Shape(
                variable.edges, model.values / total, _OF_A_BINS_ERROR * np.sqrt(model.variances) / total
            )
    return by_variable
