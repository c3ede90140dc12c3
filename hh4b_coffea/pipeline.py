"""A run from end to end: ntuples → selection → background → closure → fit → outputs."""

import os
import re
from dataclasses import replace
from pathlib import Path

from hh4b_coffea.analysis import histograms
from hh4b_coffea.analysis.closure.comparison import closure_study
from hh4b_coffea.analysis.fit.search import search
from hh4b_coffea.analysis.modelling import mass_plane, model_background
from hh4b_coffea.analysis.multijet.recipes import RunRecipes
from hh4b_coffea.analysis.multijet.tuning import SettingsGrid, TunedSetting, try_settings
from hh4b_coffea.analysis.processes import simulated
from hh4b_coffea.analysis.scores.copies import with_copies
from hh4b_coffea.analysis.study import Study
from hh4b_coffea.analysis.unblinding import open_signal_poor_bins
from hh4b_coffea.analysis.validation.unblinded import steps_after_the_fit
from hh4b_coffea.config.loading import ConfigSource, load_config
from hh4b_coffea.outputs.stored import Result, load
from hh4b_coffea.outputs.writing import write_study
from hh4b_coffea.preflight.job import Job, Where, prepared

# How the names of the stages begin that have never seen the four-tag SR.
_NEVER_SEE_THE_SR = "fvt$|reweighting|coupling|knn|inner_cr_|replicas/|bend|validation/|subtraction/|methods/"


def analyse(job: Job) -> Study:
    """Every stage of a run, in order."""
    config, resources, timed = job.config, job.resources, job.stages.reporter.stage
    samples, files, skipped = job.select()
    trained_on = sum(int(samples[name].in_sr.sum()) for name in ("three_tag", *config.signal_samples))
    recipes = RunRecipes.for_samples(config, samples).with_steadier_svb(trained_on).with_loss_curves()
    samples, templates, scores = model_background(samples, config, recipes, resources)
    scores = with_copies(scores, templates.models, config)
    variables = histograms.variables(config, samples["three_tag"])
    closure = found = misfit = None
    if config.methods and config.closure:
        with timed("closure"):
            backgrounds = simulated("background", samples, config)
            closure = closure_study(samples, backgrounds, templates.models, variables, recipes.closure, resources)
    if config.fits:
        with timed("fit"):
            found = search(
                samples, templates, variables[config.fitted_variable], config, job.stages, job.compute.short_task_pool
            )
    if config.validates and not config.blind:
        misfit = steps_after_the_fit(samples, config, templates, found.strengths if found else {})
    study = Study(config, files, skipped, samples, variables, templates, scores, closure, found, misfit)
    if config.opens_in_part:
        with timed("opening"):
            study = replace(study, opened=open_signal_poor_bins(study, job.inputs, job.compute))
    return study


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
        study = analyse(job)
        with job.output.publishing() as draft:
            write_study(draft, study, job.stages, job.compute.short_task_pool)
        # Costly stages stay for a later run, but nothing that may have seen the four-tag SR outlives a blind one.
        used = {*job.stages.computed, *job.stages.reused}
        job.stages.discard(keep=lambda name: name in used or re.match(_NEVER_SEE_THE_SR, name) is not None)
        return load(job.output.path)


def tune(config: ConfigSource, out: Path, choices: SettingsGrid, where: Where) -> list[TunedSetting]:
    """Try each setting of the grid. It shares its stages with a run into the same folder, and writes nothing else."""
    with prepared(*load_config(config), out, where, quiet=False) as job:
        samples = job.select().samples
        recipes = RunRecipes.for_samples(job.config, samples).with_loss_curves()
        plane = mass_plane(samples, job.config, recipes.subtraction, job.resources)
        return try_settings(plane, recipes.methods, choices, job.resources)
