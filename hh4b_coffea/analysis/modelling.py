"""From selected samples to the background's templates: the steps that a run and a pseudo-experiment share."""

from contextlib import nullcontext
from dataclasses import replace
from typing import NamedTuple

from hh4b_coffea.analysis.absorption.absorbed import absorbed_parts
from hh4b_coffea.analysis.fit.search import require_channels
from hh4b_coffea.analysis.multijet.overlap import require_overlap_in_all, require_overlap_in_each
from hh4b_coffea.analysis.multijet.recipes import RunRecipes, for_validation
from hh4b_coffea.analysis.multijet.splits import Split, signal_split
from hh4b_coffea.analysis.multijet.weights import nominal_models, with_studies
from hh4b_coffea.analysis.processes import fitted_processes, further_hypotheses, simulated
from hh4b_coffea.analysis.scores.scores import RunScores
from hh4b_coffea.analysis.scores.scoring import Scorer
from hh4b_coffea.analysis.scores.svb import train_scores
from hh4b_coffea.analysis.subtraction.plane import MassPlane, multijet_plane
from hh4b_coffea.analysis.uncertainties.templates import MultijetTemplates
from hh4b_coffea.analysis.validation.near_sr import NearSrClosure, near_sr_closure
from hh4b_coffea.analysis.validation.placement import near_sr_split, validation_splits
from hh4b_coffea.analysis.validation.regions import ValidationRegion, validate
from hh4b_coffea.analysis.validation.shares_by_method import share_closures
from hh4b_coffea.background.networks.recipe import Recipe
from hh4b_coffea.config.schema import Config
from hh4b_coffea.errors import UserError
from hh4b_coffea.selection.sample import Sample
from hh4b_coffea.selection.varying import with_factors
from hh4b_coffea.work.resources import Resources


class ModelledSearch(NamedTuple):
    """A search up to its fit.

    Attributes:
        samples: The selected events, with their scores.
        templates: The multijet models, with their uncertainties.
        scores: The classifiers that gave the scores.
    """

    samples: dict[str, Sample]
    templates: MultijetTemplates
    scores: RunScores


def _require_events_in_sr(samples: dict[str, Sample], config: Config) -> None:
    purposes = dict.fromkeys(config.signal_samples, "SvB and the fit need")
    if config.closure:
        purposes["truth"] = "the closure test needs"
    for name, purpose in purposes.items():
        sample = samples.get(name)
        if config.methods and sample and not sample.weight[sample.in_sr].sum() > 0:
            raise UserError(f"{name} has no events, or no positive total weight, in the SR, which {purpose}")
    if config.svb.background == "four_tag" and config.signal_samples and not samples["four_tag"].in_sr.any():
        raise UserError("four_tag has no events in the SR, which svb.background: four_tag needs")


def mass_plane(samples: dict[str, Sample], config: Config, recipe: Recipe | None, resources: Resources) -> MassPlane:
    """The data, less the simulated backgrounds. Without a classifier's ``recipe``, those are taken out evenly."""
    backgrounds = simulated("background", samples, config)
    with resources.stages.reporter.stage("subtraction") if backgrounds else nullcontext():
        return multijet_plane(samples, backgrounds, config.selection, config.year_names, recipe, resources)


def checked_signal_split(
    samples: dict[str, Sample], config: Config, subtraction: Recipe | None, resources: Resources
) -> Split:
    """The split that predicts the SR from the CR. ``subtraction`` is the recipe for ``mass_plane``.

    Raises ``UserError`` if the methods or the fit could not work on these events.
    """
    _require_events_in_sr(samples, config)
    split = signal_split(mass_plane(samples, config, subtraction, resources))
    if config.methods and (reason := split.shortage(config.method_settings)):
        raise UserError(reason)
    if config.methods and config.modelled_variables:
        require_overlap_in_each(split.control_classes(config.modelled_variables), config)
    return split


def closure_near_the_sr(plane: MassPlane, config: Config, recipe: Recipe, resources: Resources) -> NearSrClosure | None:
    """The test of the events next to the SR, or None where there are too few for it."""
    with resources.stages.reporter.stage("bend"):
        split = near_sr_split(plane)
        return near_sr_closure(split, recipe, config.uncertainty.near_sr_prior, resources) if split else None


def _scored_samples(samples: dict[str, Sample], scorer: Scorer, config: Config) -> dict[str, Sample]:
    signal_roles = [role for role in config.roles.values() if role.kind == "signal"]
    signal_of_sample = {category: role.name for role in signal_roles for category in role.categories}
    scored = {name: scorer.sample(name, sample, signal_of_sample.get(name)) for name, sample in samples.items()}
    for key, systematic in config.systematics.items():
        if systematic.factor and systematic.factor.variable not in scored["three_tag"].values:
            raise UserError(f"systematics.{key}.factor.variable: the run has no score {systematic.factor.variable}")
    return with_factors(scored, config)


def _scored_region(number: int, region: ValidationRegion, scorer: Scorer) -> ValidationRegion:
    target = scorer.events(f"region-{number}-target", region.target)
    observed = scorer.events(f"region-{number}-observed", region.observed)
    return replace(region, target=target, observed=observed)


def _with_absorbed(templates: MultijetTemplates, samples: dict[str, Sample], config: Config) -> MultijetTemplates:
    """The templates with what each method absorbs. A mass scan's further signals get the recommended one alone."""
    three_tag = samples["three_tag"]
    models = templates.models
    absorbed = absorbed_parts(fitted_processes(samples, config), three_tag, models)
    if hypotheses := further_hypotheses(samples, config):
        recommended = models.of_method(templates.recommended, hypotheses)
        absorbed |= absorbed_parts(hypotheses, three_tag, recommended)
    return replace(templates, absorbed=absorbed)


def model_background(
    samples: dict[str, Sample], config: Config, recipes: RunRecipes, resources: Resources
) -> ModelledSearch:
    """Run the methods, validate them, score every event, and find what the models absorb.

    No weight and no uncertainty depends on the four-tag data of the SR. Where the samples hold those they are scored,
    and SvB learns from them if ``svb.background`` says so.
    """
    timed = resources.stages.reporter.stage
    split = checked_signal_split(samples, config, recipes.subtraction if config.methods else None, resources)
    require_overlap_in_all(split, config, recipes.overlap, resources)
    require_channels(samples, config)
    region_splits = validation_splits(split.plane, config) if config.validates else []

    models = nominal_models(split, recipes.methods, resources, len(samples["three_tag"].weight))
    models = with_studies(models, config.uncertainty.replicas, fitted_processes(samples, config))
    with timed("validation") if region_splits else nullcontext():
        regions = validate(region_splits, for_validation(recipes.methods, config), resources)
    near_sr = closure_near_the_sr(split.plane, config, recipes.near_sr, resources) if region_splits else None

    scores = train_scores(samples, models, config, recipes)
    scorer = Scorer(scores, resources.stages, resources.pool)
    with timed("scores") if scores.classifiers else nullcontext():
        samples = _scored_samples(samples, scorer, config)
        regions = [_scored_region(number, region, scorer) for number, region in enumerate(regions)]

    three_tag = samples["three_tag"]
    variable = config.fitted_variable if config.fitted_variable in three_tag.values else config.main_variable
    shares = share_closures(samples, models, regions, variable, config)
    templates = MultijetTemplates(three_tag, models, regions, variable, config.uncertainty, near_sr, shares)
    if config.fits:
        with timed("leak"):
            templates = _with_absorbed(templates, samples, config)
    return ModelledSearch(samples, templates, scores)
