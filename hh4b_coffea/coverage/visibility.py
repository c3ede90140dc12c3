"""How large a non-closure must be before the real data would show it, and what it does to μ.

This needs no pseudo-experiment, and so holds at the full size. A non-closure of a known height is put into the real
four-tag sideband, as weights. The method and the test next to the SR run again with the same random numbers, and
every change is taken to be proportional to that height.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from hh4b_coffea.analysis.fit.open_bins import OpenRegion
from hh4b_coffea.analysis.modelling import closure_near_the_sr
from hh4b_coffea.analysis.multijet.recipes import RunRecipes
from hh4b_coffea.analysis.multijet.splits import masses, signal_split
from hh4b_coffea.analysis.multijet.weights import nominal_models
from hh4b_coffea.analysis.subtraction.plane import MassPlane
from hh4b_coffea.analysis.validation.steps import NearbyPulls, Steps
from hh4b_coffea.analysis.validation.unblinded import steps_in_the_sr
from hh4b_coffea.analysis.validation.verdict import Test
from hh4b_coffea.arrays import BoolArray, FloatArray
from hh4b_coffea.config.schema import Config
from hh4b_coffea.coverage.blind import BlindAnalysis
from hh4b_coffea.selection.regions import signal_region
from hh4b_coffea.selection.sample import Sample
from hh4b_coffea.stats.limits import sensitivity, strength_per_event
from hh4b_coffea.stats.weighted import weighted_quantiles
from hh4b_coffea.work.resources import Resources

# The height that is put in; the share of the SR's events that it affects; and how much of it is left in the mid CR.
_HEIGHT, _AFFECTED, LEFT_IN_CR = 0.5, 1 / 3, 0.25
# The events that gain: a title with a place for the cut, a quantity, and whether they lie above the cut.
KINDS: tuple[tuple[str, Callable[[Sample], FloatArray], bool], ...] = (
    ("m_HH > {:.0f} GeV", lambda sample: sample.values["m_hh"], True),
    ("softest pT > {:.0f} GeV", lambda sample: sample.jets[..., 0].min(axis=1), True),
    ("widest Δη < {:.1f}", lambda sample: np.ptp(sample.jets[..., 1], axis=1), False),
)


class Bump(NamedTuple):
    """A non-closure of height 1 at the SR's centre: ``shape`` is the share by which each event's 4b/3b ratio rises.

    It falls as a Gaussian. Unless it ``reaches_out``, it ends at the SR's edge.
    """

    events: str
    reaches_out: bool
    shape: Callable[[Sample], FloatArray]


@dataclass(frozen=True)
class BumpEffect:
    """``shift`` is that of μ for a height of 1. The heights are those at which each test is expected to warn."""

    events: str
    reaches_out: bool
    shift: float
    height_blind: float | None
    height_in_open_bins: float | None


@dataclass(frozen=True)
class Visibility:
    """By this ``method``, whose ``error`` on μ that is. ``open_share`` is that of the background in the open bins."""

    method: str
    error: float
    regions: int
    open_share: float
    bumps: list[BumpEffect]


def first_method_alone(config: Config) -> Config:
    return config.model_copy(update={"methods": config.methods[:1]})


def _bumps(three_tag: Sample, weight: FloatArray, config: Config) -> Iterator[Bump]:
    def distance(sample: Sample) -> FloatArray:
        return signal_region(config.selection).distance(*masses(sample))

    def shape(affected: Callable[[Sample], BoolArray], reaches_out: bool, sample: Sample) -> FloatArray:
        return affected(sample) * LEFT_IN_CR ** (distance(sample) / mid_cr) ** 2 * (sample.in_sr | reaches_out)

    def beyond(quantity: Callable[[Sample], FloatArray], cut: FloatArray, above: bool, sample: Sample) -> BoolArray:
        return (quantity(sample) > cut) == above

    in_sr, in_cr = three_tag.in_sr, three_tag.in_cr
    mid_cr = weighted_quantiles(distance(three_tag)[in_cr], weight[in_cr], 0.5)
    for reaches_out in (True, False):
        for title, quantity, above in KINDS:
            cut = weighted_quantiles(quantity(three_tag)[in_sr], weight[in_sr], 1 - _AFFECTED if above else _AFFECTED)
            yield Bump(
                title.format(cut), reaches_out, partial(shape, partial(beyond, quantity, cut, above), reaches_out)
            )


def _with_bump(plane: MassPlane, bump: Bump) -> MassPlane:
    """Only the multijet part of each four-tag event's weight grows."""
    four = plane.four_tag
    multijet = four.purity * (1 + _HEIGHT * bump.shape(four.data))
    whole = multijet + (1 - four.purity)
    data = replace(four.data, weight=four.data.weight * whole)
    return replace(plane, four_tag=replace(four, data=data, purity=multijet / whole))


def _rises(noise: Steps, before: Steps | None, after: Steps | None) -> FloatArray:
    """How far each pull moves from ``before`` the bump to ``after``. ``noise`` gives the test's cuts and scatter."""
    if not (before and after):
        return np.zeros(len(noise.cuts))
    old, new = (dict(zip(one.cuts, one.height.value, strict=True)) for one in (before, after))
    rises = [new[cut] - old[cut] if cut in old and cut in new else 0.0 for cut in noise.cuts]
    return np.array(rises) / noise.scatter


def _height_that_warns(test: Test, noise: Steps, rises: FloatArray) -> float | None:
    largest = float(np.abs(rises).max())
    return _HEIGHT * noise.pull_at(test.value.level) / largest if largest else None


def _height_in_open_bins(
    analysis: BlindAnalysis, region: OpenRegion, method: str, missed: FloatArray, nearby: NearbyPulls | None
) -> float | None:
    """``missed`` is, as weights of the three-tag events, what the data would hold beyond the model.

    ``nearby`` is how far the bump moves the pulls next to the SR.
    """
    config, samples, templates = analysis.config, analysis.samples, analysis.templates

    def expected(more: FloatArray | float) -> Sample:
        multijet = replace(samples["three_tag"], weight=templates.weights[method] + more)
        whole = Sample.joined([multijet, *(samples[name] for name in config.names_of("background"))])
        return whole.take(whole.in_sr)

    def steps(data: Sample) -> Steps | None:
        return steps_in_the_sr(samples | {"four_tag": data}, config, templates, method, seen=region.holds)

    asimov = expected(0.0)
    counts = np.random.default_rng(config.seed).poisson(np.maximum(asimov.weight, 0))
    counted = replace(asimov, weight=np.ones(len(counts))).take(np.repeat(np.arange(len(counts)), counts))
    if not (noise := steps(counted)):
        return None
    rises = _rises(noise, steps(asimov), steps(expected(missed)))
    return _height_that_warns(Test.OPEN_STEPS, noise, nearby.combined_with(noise, rises) if nearby else rises)


def measure_visibility(samples: dict[str, Sample], config: Config) -> Visibility:
    """``samples`` are the real ones, blind. The first method alone is run."""
    config = first_method_alone(config)
    analysis, method = BlindAnalysis.of(samples, config), config.methods[0]
    three_tag, templates, layout = analysis.samples["three_tag"], analysis.templates, analysis.builder.layout
    weight, model, region = templates.weights[method], analysis.builder.model(method), analysis.open_region()
    recipes, nominal = RunRecipes.of(config), templates.near_sr

    def effect(bump: Bump) -> BumpEffect:
        missed, with_bump = _HEIGHT * bump.shape(three_tag) * weight, None
        if bump.reaches_out:
            plane = _with_bump(templates.models.split.plane, bump)
            missed -= (
                nominal_models(signal_split(plane), recipes.methods, Resources(), len(weight)).weights[method] - weight
            )
            with_bump = closure_near_the_sr(plane, config, recipes.near_sr, Resources()) if nominal else None
        height_blind, nearby = None, None
        if nominal:
            rises = _rises(nominal.steps, nominal.steps, with_bump.steps if with_bump else None)
            height_blind = _height_that_warns(Test.NEAR_SR, nominal.steps, rises)
            nearby = nominal.nearby(rises)
        shift = float(strength_per_event(model) @ layout.sums(three_tag, missed)) / _HEIGHT
        height_open = _height_in_open_bins(analysis, region, method, missed, nearby)
        return BumpEffect(bump.events, bump.reaches_out, shift, height_blind, height_open)

    open_share = float(weight[region.holds(three_tag)].sum() / weight[three_tag.in_sr].sum())
    bumps = [effect(bump) for bump in _bumps(three_tag, weight, config)]
    return Visibility(method, sensitivity(model), len(templates.regions), open_share, bumps)
