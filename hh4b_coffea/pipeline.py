"""A run from end to end: ntuples → selection → background → closure → fit → outputs."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from hh4b_coffea.analysis import histograms
from hh4b_coffea.analysis.absorption.absorbed import absorbed_parts
from hh4b_coffea.analysis.closure.comparison import closure_study
from hh4b_coffea.analysis.fit.search import require_channels, search
from hh4b_coffea.analysis.multijet.overlap import require_overlap_in_all, require_overlap_in_each
from hh4b_coffea.analysis.multijet.recipes import RunClassifiers
from hh4b_coffea.analysis.multijet.splits import signal_split
from hh4b_coffea.analysis.multijet.tuning import SettingsGrid, TunedSetting, try_settings
from hh4b_coffea.analysis.multijet.weights import build_models
from hh4b_coffea.analysis.processes import fitted_processes, further_hypotheses, simulated
from hh4b_coffea.analysis.scores.scoring import RunScores, Scorer, require_events, train_classifiers
from hh4b_coffea.analysis.study import Study
from hh4b_coffea.analysis.subtraction.plane import MassPlane, multijet_plane
from hh4b_coffea.analysis.unblinding import open_signal_poor_bins
from hh4b_coffea.analysis.uncertainties.templates import MultijetTemplates
from hh4b_coffea.analysis.validation.near_sr import NearSrClosure, near_sr_closure
from hh4b_coffea.analysis.validation.outside import share_closures
from hh4b_coffea.analysis.validation.placement import check_centres, near_sr_split, validation_splits
from hh4b_coffea.analysis.validation.regions import validate
from hh4b_coffea.analysis.validation.unblinded import steps_after_the_fit
from hh4b_coffea.background.methods.runner import MethodRunner
from hh4b_coffea.config.loading import ConfigSource, load_config
from hh4b_coffea.config.schema import Config
from hh4b_coffea.ntuples.inputs import Inputs, open_inputs
from hh4b_coffea.outputs.stored import Result, load
from hh4b_coffea.outputs.writing import write_study
from hh4b_coffea.preflight.check import memory_warning
from hh4b_coffea.selection.running import select_files
from hh4b_coffea.selection.sample import Sample
from hh4b_coffea.selection.samples import gather_samples
from hh4b_coffea.work.executors import Compute, check_options, open_compute
from hh4b_coffea.work.folder import SUMMARY, OutputFolder, claim, require_ours
from hh4b_coffea.work.progress import Reporter
from hh4b_coffea.work.stages import Stages

_NEVER_SEE_THE_SR = (
    "fvt$|reweighting|coupling|knn|inner_cr_|replicas/|bend|validation/|subtraction/|methods/"  # How their names begin.
)
_MANY_ENTRIES = 3_000_000  # Beyond this, memory counts for more than the seconds that it takes to start workers again.


class Prepared(NamedTuple):
    config: Config
    inputs: Inputs
    compute: Compute
    stages: Stages
    output: OutputFolder


def mass_plane(samples: dict[str, Sample], config: Config, runner: MethodRunner, learnt: bool = True) -> MassPlane:
    """Unless they are ``learnt``, the simulated backgrounds are taken out evenly."""
    recipe, backgrounds = runner.recipes.subtraction if learnt else None, simulated("background", samples, config)
    with runner.stages.reporter.stage("subtraction") if backgrounds else nullcontext():
        return multijet_plane(
            samples, backgrounds, config.selection, config.year_names, recipe, runner.stages, runner.pool
        )


def closure_near_the_sr(plane: MassPlane, config: Config, runner: MethodRunner) -> NearSrClosure | None:
    with runner.stages.reporter.stage("bend"):
        split, prior = near_sr_split(plane), config.uncertainty.near_sr_prior
        return near_sr_closure(split, runner.recipes.near_sr, prior, runner.stages, runner.pool) if split else None


def model_background(
    samples: dict[str, Sample], config: Config, compute: Compute, stages: Stages, stored: bool = True
) -> tuple[dict[str, Sample], MultijetTemplates, RunScores]:
    """Returns the samples with their scores, the models with their uncertainties, and the classifiers.

    Unless those will be ``stored``, they have no loss curves, and no copies for four jets alone.
    """
    timed, runner = stages.reporter.stage, replace(MethodRunner.of(config, compute, stages), traced=stored)
    require_events(samples, config)
    plane = mass_plane(samples, config, runner, bool(config.methods))
    split = signal_split(plane)
    split.require_events(config)
    require_overlap_in_each(split, config)
    require_overlap_in_all(split, config, runner)
    require_channels(samples, config)
    splits = validation_splits(plane, config) if config.validates else []
    size, replicas = len(samples["three_tag"].weight), config.uncertainty.replicas
    models = build_models(runner, split, size, replicas, fitted_processes(samples, config))
    with timed("validation") if splits else nullcontext():
        regions = validate(splits, runner)
    near_sr = closure_near_the_sr(plane, config, runner) if splits else None
    scorer = Scorer(train_classifiers(samples, models, config, runner, stored), stages, compute.scans)
    signals = {
        category: role.name for role in config.roles.values() if role.kind == "signal" for category in role.categories
    }
    with timed("scores") if scorer.scores.classifiers else nullcontext():
        samples = {name: scorer.sample(name, sample, signals.get(name)) for name, sample in samples.items()}
        regions = [scorer.region(number, region) for number, region in enumerate(regions)]
    three_tag = samples["three_tag"]
    variable = config.fitted_variable if config.fitted_variable in three_tag.values else "m_hh"
    shares = share_closures(samples, models, regions, variable, config)
    templates = MultijetTemplates(three_tag, models, regions, variable, config.uncertainty, near_sr, shares)
    with timed("leak") if config.fits else nullcontext():
        absorbed = absorbed_parts(fitted_processes(samples, config), three_tag, models)
        if hypotheses := further_hypotheses(samples, config):
            absorbed |= absorbed_parts(hypotheses, three_tag, models.of_method(templates.recommended, hypotheses))
    return samples, replace(templates, absorbed=absorbed), scorer.scores


def analyse(config: Config, inputs: Inputs, compute: Compute, stages: Stages) -> Study:
    timed = stages.reporter.stage
    with timed("selection"):
        files, skipped = select_files(inputs, config, compute, stages)
        if sum(file.entries_read for file in inputs.files) > _MANY_ENTRIES:
            compute.release()
        samples = gather_samples(files, config)
    samples, templates, scores = model_background(samples, config, compute, stages)
    variables, closure, found = histograms.variables(config, samples["three_tag"]), None, None
    if config.methods and config.closure:
        with timed("closure"):
            recipe = RunClassifiers.of(config).closure
            backgrounds = simulated("background", samples, config)
            closure = closure_study(samples, backgrounds, templates.models, variables, recipe, stages, compute.scans)
    if config.fits:
        with timed("fit"):
            found = search(samples, templates, variables[config.fitted_variable], config, stages, compute.chores)
    misfit = None
    if config.validates and not config.blind:
        misfit = steps_after_the_fit(samples, config, templates, found.strengths if found else {})
    study = Study(config, files, skipped, samples, variables, templates, scores, closure, found, misfit)
    if config.opens_in_part:
        with timed("opening"):
            return replace(study, opened=open_signal_poor_bins(study, inputs, compute))
    return study


class Where(NamedTuple):
    """The options that say where work runs."""

    executor: str | None = None
    workers: int | None = None
    scheduler: str | None = None


@contextmanager
def prepared(
    config: Config,
    folder: Path,
    out: Path,
    where: Where,
    quiet: bool,
    marker: str = SUMMARY,
    whole: Config | None = None,
) -> Iterator[Prepared]:
    """Everything is checked before the output folder is touched. The config's paths start from ``folder``.

    ``whole`` is the user's config, if this one has only some of its samples.
    """
    check_centres(config.validation.centres, config.selection)
    check_options(*where)
    require_ours(out, marker)
    for plugin in config.used_plugins:
        plugin.require()
    reporter = Reporter(quiet)
    with open_compute(*where) as compute:
        inputs = open_inputs(config, folder, compute.chores, whole)
        for line in inputs.describe():
            reporter.say(line)
        if warning := memory_warning(inputs, config, 1 if where.scheduler else compute.workers):
            reporter.say(warning)
        with claim(out, marker) as output:
            yield Prepared(config, inputs, compute, Stages(output.stages, reporter), output)


def selected_samples(job: Prepared) -> dict[str, Sample]:
    with job.stages.reporter.stage("selection"):
        files, skipped = select_files(job.inputs, job.config, job.compute, job.stages)
        for bad in skipped[len(job.inputs.skipped) :]:  # The others were named as they were opened.
            job.stages.reporter.say(f"skipping {bad}")
        return gather_samples(files, job.config)


def run(
    config: ConfigSource,
    out: str | os.PathLike[str] = "results",
    *,
    executor: str | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    quiet: bool = False,
) -> Result:
    """Run a whole analysis, as ``hh4b run`` does.

    Args:
        config: The path of a YAML file, or a mapping with the same keys.
        out: The output folder. Stages that are already finished there are reused.
        executor: ``"iterative"``, ``"futures"`` (the default) or ``"dask"``. It does not change the result.
        workers: How many cores to use. By default, all.
        scheduler: The address of a dask cluster to join.
        quiet: Whether to print no progress.

    Returns:
        The :class:`Result` in that folder.

    Raises:
        UserError: For a mistake in the config or the inputs.

    Example:
        >>> result = hh4b_coffea.run("config.yaml", out="results", workers=1, quiet=True)
        >>> list(result.summary["yields"])
        ['scaled', 'fvt', 'ot_fvt', 'ot_knn']
    """
    with prepared(*load_config(config), Path(out), Where(executor, workers, scheduler), quiet) as job:
        study = analyse(job.config, job.inputs, job.compute, job.stages)
        with job.output.publishing() as draft:
            write_study(draft, study, job.stages, job.compute.chores)
        # Costly stages stay for a later run, but nothing that may have seen the four-tag SR outlives a blind one.
        used = {*job.stages.computed, *job.stages.reused}
        job.stages.discard(keep=lambda name: name in used or re.match(_NEVER_SEE_THE_SR, name) is not None)
        return load(job.output.path)


def tune(config: ConfigSource, out: Path, choices: SettingsGrid, where: Where) -> list[TunedSetting]:
    """Shares its stages with a run into the same folder, and writes nothing else there."""
    with prepared(*load_config(config), out, where, quiet=False) as job:
        runner = MethodRunner.of(job.config, job.compute, job.stages)
        return try_settings(runner, mass_plane(selected_samples(job), job.config, runner), choices)
