"""How large a non-closure must be before the real data would show it, and what it does to μ.

This needs no pseudo-experiment, and so holds at the full size. A non-closure of a known height is put into the real
four-tag sideband, as weights. The method and the test next to the SR run again with the same random numbers, and
every change is taken to be proportional to that height.
"""

from dataclasses import dataclass, replace

import numpy as np

from hh4b_coffea.analysis.fit.open_bins import OpenRegion
from hh4b_coffea.analysis.modelling import closure_near_the_sr
from hh4b_coffea.analysis.multijet.recipes import RunRecipes
from hh4b_coffea.analysis.multijet.splits import signal_split
from hh4b_coffea.analysis.multijet.weights import nominal_models
from hh4b_coffea.analysis.subtraction.plane import MassPlane
from hh4b_coffea.analysis.validation.steps import NearbyPulls, Steps
from hh4b_coffea.analysis.validation.unblinded import steps_in_the_sr
from hh4b_coffea.analysis.validation.verdict import Test
from hh4b_coffea.arrays import FloatArray
from hh4b_coffea.config.schema import Config
from hh4b_coffea.coverage.blind import BlindAnalysis
from hh4b_coffea.coverage.bumps import Bump, bumps_for
from hh4b_coffea.selection.sample import Sample
from hh4b_coffea.stats.limits import sensitivity, strength_per_event
from hh4b_coffea.stats.model import FitModel
from hh4b_coffea.work.resources import Resources

_HEIGHT = 0.5  # Of the bump that is put in.


@dataclass(frozen=True)
class BumpEffect:
    """What one bump would do to the real analysis.

    Attributes:
        events: Those that gain, in words.
        reaches_out: Whether it goes on beyond the SR's edge.
        shift: That of μ, for a height of 1.
        height_blind: The height at which the test next to the SR is expected to warn. None if it cannot.
        height_in_open_bins: The same for the steps in the open bins.
    """

    events: str
    reaches_out: bool
    shift: float
    height_blind: float | None
    height_in_open_bins: float | None


@dataclass(frozen=True)
class Visibility:
    """The real, blind analysis, and what each of the ``bumps`` would do to it.

    Attributes:
        method: The one that was run.
        error: That on μ.
        regions: The number of validation regions.
        open_share: The share of the multijet background that lies in the open bins.
    """

    method: str
    error: float
    regions: int
    open_share: float
    bumps: list[BumpEffect]


def first_method_alone(config: Config) -> Config:
    """The config without its other methods."""
    return config.model_copy(update={"methods": config.methods[:1]})


def _plane_with_bump(plane: MassPlane, bump: Bump) -> MassPlane:
    """The same events, with the bump in the four-tag weights. Only the multijet part of each weight grows."""
    four_tag = plane.four_tag
    multijet_part = four_tag.purity * (1 + _HEIGHT * bump.shape(four_tag.data))
    growth = multijet_part + (1 - four_tag.purity)
    return replace(plane, four_tag=replace(four_tag, data=four_tag.data.times(growth), purity=multijet_part / growth))


def _rises_of_pulls(test: Steps, before: Steps | None, after: Steps | None) -> FloatArray:
    """How far each pull moves from ``before`` the bump to ``after``, with the cuts and the scatter of the ``test``."""
    if not (before and after):
        return np.zeros(len(test.cuts))
    old = dict(zip(before.cuts, before.height.value, strict=True))
    new = dict(zip(after.cuts, after.height.value, strict=True))
    rises = [new[cut] - old[cut] if cut in old and cut in new else 0.0 for cut in test.cuts]
    return np.array(rises) / test.scatter


def _height_that_warns(test: Test, steps: Steps, rises: FloatArray) -> float | None:
    """The height of the bump at which the largest of these ``rises`` would reach the test's level."""
    largest = float(np.abs(rises).max())
    return _HEIGHT * steps.pull_at(test.value.level) / largest if largest else None


def _expected_data(analysis: BlindAnalysis, method: str, excess: FloatArray | float = 0.0) -> Sample:
    """The four-tag SR as the model expects it, with an ``excess`` in the weight of each three-tag event."""
    samples = analysis.samples
    multijet = replace(samples["three_tag"], weight=analysis.templates.weights[method] + excess)
    backgrounds = [samples[name] for name in analysis.config.names_of("background")]
    whole = Sample.joined([multijet, *backgrounds])
    return whole.take(whole.in_sr)


def _poisson_draw(expected: Sample, seed: int) -> Sample:
    """Events of weight 1, each repeated a Poisson number of times."""
    counts = np.random.default_rng(seed).poisson(np.maximum(expected.weight, 0))
    rows = np.repeat(np.arange(len(counts)), counts)
    return replace(expected, weight=np.ones(len(counts))).take(rows)


def _height_in_open_bins(
    analysis: BlindAnalysis, region: OpenRegion, method: str, excess: FloatArray, nearby: NearbyPulls | None
) -> float | None:
    """The height at which the steps in the open bins would warn.

    ``excess`` is what the data would hold beyond the model, as weights of the three-tag events. ``nearby`` is how far
    the bump moves the pulls next to the SR.
    """

    def steps_of(data: Sample) -> Steps | None:
        samples = analysis.samples | {"four_tag": data}
        return steps_in_the_sr(samples, analysis.config, analysis.templates, method, seen=region.holds)

    # The errors must be those of real counts, but the rises are best found from data that do not fluctuate.
    expected = _expected_data(analysis, method)
    with_real_errors = steps_of(_poisson_draw(expected, analysis.config.seed))
    if not with_real_errors:
        return None
    rises = _rises_of_pulls(with_real_errors, steps_of(expected), steps_of(_expected_data(analysis, method, excess)))
    if nearby:
        rises = nearby.combined_with(with_real_errors, rises)
    return _height_that_warns(Test.OPEN_STEPS, with_real_errors, rises)


def _effect(bump: Bump, analysis: BlindAnalysis, model: FitModel, region: OpenRegion) -> BumpEffect:
    """What a bump does to an analysis with one method, whose fit has this ``model``."""
    config = analysis.config
    (method,) = config.methods
    three_tag = analysis.samples["three_tag"]
    weight = analysis.templates.weights[method]
    near_sr = analysis.templates.near_sr

    excess = _HEIGHT * bump.shape(three_tag) * weight
    near_sr_with_bump = None
    if bump.reaches_out:  # The method learns some of it, and the test next to the SR sees some.
        recipes = RunRecipes.for_samples(config, analysis.samples)
        plane = _plane_with_bump(analysis.templates.models.split.plane, bump)
        relearnt = nominal_models(signal_split(plane), recipes.methods, Resources(), len(weight))
        excess -= relearnt.weights[method] - weight
        if near_sr:
            near_sr_with_bump = closure_near_the_sr(plane, config, recipes.near_sr, Resources())

    height_blind = None
    nearby = None
    if near_sr:
        rises = _rises_of_pulls(near_sr.steps, near_sr.steps, near_sr_with_bump.steps if near_sr_with_bump else None)
        height_blind = _height_that_warns(Test.NEAR_SR, near_sr.steps, rises)
        nearby = near_sr.nearby(rises)

    excess_in_bins = analysis.builder.layout.sums(three_tag, excess)
    shift = float(strength_per_event(model) @ excess_in_bins) / _HEIGHT
    height_in_open_bins = _height_in_open_bins(analysis, region, method, excess, nearby)
    return BumpEffect(bump.title, bump.reaches_out, shift, height_blind, height_in_open_bins)


def measure_visibility(samples: dict[str, Sample], config: Config) -> Visibility:
    """Analyse the real, blind ``samples`` with the first method alone, and try each bump on them."""
    method = config.methods[0]
    analysis = BlindAnalysis.of(samples, first_method_alone(config))
    three_tag = analysis.samples["three_tag"]
    weight = analysis.templates.weights[method]
    model = analysis.builder.model(method)
    region = analysis.open_region()
    open_share = float(weight[region.holds(three_tag)].sum() / weight[three_tag.in_sr].sum())
    effects = [_effect(bump, analysis, model, region) for bump in bumps_for(three_tag, weight, config.selection)]
    return Visibility(method, sensitivity(model), len(analysis.templates.regions), open_share, effects)
