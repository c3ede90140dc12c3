"""A run from end to end: ntuples → selection → background → closure → fit → outputs."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from hh4b_coffea.analysis import histograms
from hh4b_coffea.analysis.closure import closure_study
from hh4b_coffea.analysis.models import Modeller
from hh4b_coffea.analysis.scores import add_scores, require_events
from hh4b_coffea.analysis.tuning import Trial, try_settings
from hh4b_coffea.analysis.uncertainties import Templates
from hh4b_coffea.config.loading import ConfigSource, load_config
from hh4b_coffea.config.schema import Config
from hh4b_coffea.fit.search import search
from hh4b_coffea.ntuples.inputs import Inputs, open_inputs
from hh4b_coffea.outputs.stored import Result, load
from hh4b_coffea.outputs.writing import write_study
from hh4b_coffea.selection.running import select_files
from hh4b_coffea.selection.samples import gather_samples
from hh4b_coffea.study import Study
from hh4b_coffea.work.executors import Compute, check_options, open_compute
from hh4b_coffea.work.folder import OutputFolder, claim, require_ours
from hh4b_coffea.work.progress import Reporter
from hh4b_coffea.work.stages import Stages


def analyse(config: Config, inputs: Inputs, compute: Compute, stages: Stages) -> Study:
    timed = stages.reporter.stage
    with timed("selection"):
        files, skipped = select_files(inputs, config, compute, stages)
        samples = gather_samples(files, config)
    require_events(samples, config)
    fits = bool(config.methods) and "signal" in samples
    with_ring = config.uncertainty.extrapolation and (fits or config.uncertainty.replicas > 0)
    models = Modeller(config, compute, stages).models(samples["three_tag"], samples["four_tag"], with_ring)
    samples, classifiers = add_scores(samples, models, config, stages, compute.tasks)
    variables, closure, found = histograms.variables(config, samples["three_tag"]), {}, None
    templates = Templates(samples, models)
    if config.methods and config.closure:
        with timed("closure"):
            closure = closure_study(samples, models, variables, config, stages, compute.tasks)
    if fits:
        with timed("fit"):
            found = search(samples, templates, variables[config.fit.variable], config, stages, compute.tasks)
    return Study(config, files, skipped, samples, variables, models, templates, classifiers, closure, found)


@contextmanager
def prepared(
    source: ConfigSource, out: Path, executor: str | None, workers: int | None, scheduler: str | None, quiet: bool
) -> Iterator[tuple[Config, Inputs, Compute, Stages, OutputFolder]]:
    """Everything is checked before the output folder is touched."""
    config, folder = load_config(source)
    check_options(executor, workers, scheduler)
    require_ours(out)
    reporter = Reporter(quiet)
    with open_compute(executor, workers, scheduler) as compute:
        inputs = open_inputs(config, folder, compute.tasks)
        for line in inputs.describe():
            reporter.say(line)
        with claim(out) as output:
            yield config, inputs, compute, Stages(output.stages, reporter), output


def run(
    config: ConfigSource,
    out: str | os.PathLike[str] = "results",
    *,
    executor: str | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    quiet: bool = False,
) -> Result:
    """Run a config, a YAML file's path or a mapping, into the folder ``out``, reusing the stages finished there.

    ``executor`` is "iterative", "futures" (the default) or "dask"; ``scheduler`` is the address of a dask cluster to
    join. None of them changes the result. A mistake in the config or the inputs raises ``UserError``.
    """
    with prepared(config, Path(out), executor, workers, scheduler, quiet) as (
        settings,
        inputs,
        compute,
        stages,
        output,
    ):
        study = analyse(settings, inputs, compute, stages)
        with output.publishing() as draft:
            write_study(draft, study, stages, compute.tasks)
        # Costly stages stay for a later run, but nothing that may have seen the four-tag SR outlives a blind one.
        used = {*stages.computed, *stages.reused}
        stages.discard(
            keep=lambda name: (
                name in used or name in ("fvt", "coupling", "knn", "knn_own") or name.startswith(("ring_", "replica_"))
            )
        )
        return load(output.path)


def tune(
    config: ConfigSource,
    out: Path,
    radii: Sequence[float],
    knn_radii: Sequence[float],
    ks: Sequence[int],
    executor: str | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
) -> list[Trial]:
    """Shares its stages with a run into the same folder, and writes nothing else there."""
    with prepared(config, out, executor, workers, scheduler, quiet=False) as (settings, inputs, compute, stages, _):
        with stages.reporter.stage("selection"):
            samples = gather_samples(select_files(inputs, settings, compute, stages)[0], settings)
        with stages.reporter.stage("tuning"):
            return try_settings(Modeller(settings, compute, stages), samples, radii, knn_radii, ks)
