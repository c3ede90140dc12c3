"""The command from end to end. Each experiment is one task, and is kept as it finishes."""

import json
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from hh4b_coffea.analysis.modelling import checked_signal_split
from hh4b_coffea.analysis.multijet.overlap import require_overlap_in_all
from hh4b_coffea.analysis.multijet.recipes import RunRecipes
from hh4b_coffea.config.loading import ConfigSource, load_config
from hh4b_coffea.config.schema import Config
from hh4b_coffea.coverage.blind import for_the_main_fit, learnt_by_production_scores, with_signals, without_labels
from hh4b_coffea.coverage.experiment import Experiment
from hh4b_coffea.coverage.forecast import campaign_forecast
from hh4b_coffea.coverage.page import write_page
from hh4b_coffea.coverage.ratios import Distortion, distortions_for
from hh4b_coffea.coverage.results import CoverageStudy, coverage_summary
from hh4b_coffea.coverage.source import LARGEST_SIZE, EventSource, chosen_size, event_source
from hh4b_coffea.coverage.tasks import RealData, run_task
from hh4b_coffea.errors import UserError
from hh4b_coffea.preflight.job import Job, Where, prepared
from hh4b_coffea.selection.sample import Sample
from hh4b_coffea.summary.coverage import CoverageSummary
from hh4b_coffea.summary.entry import StagesEntry
from hh4b_coffea.work.folder import COVERAGE
from hh4b_coffea.work.tasks import as_finished

# The true signals, in errors on μ.
SIGNALS = (2.0, 0.0, 5.0)
_MOST_ANALYSES = 10_000
_REAL_DATA = "full_size"  # The name of that task.


class Campaign(NamedTuple):
    """How many experiments to run, and each one's ``size`` as a share of the data, unless that is to be chosen."""

    analyses: int
    size: float | None = None

    def experiments(self, distortions: Sequence[Distortion]) -> list[Experiment]:
        """Its experiments, in which each signal meets each distortion. A larger campaign begins with a smaller one."""
        experiments = []
        for number in range(self.analyses):
            distortion = distortions[number % len(distortions)]
            repeats = number // len(distortions) if len(distortions) % len(SIGNALS) == 0 else 0
            signal = SIGNALS[(number + repeats) % len(SIGNALS)]
            experiments.append(Experiment(distortion, signal, number))
        return experiments


def _require_testable(config: Config, campaign: Campaign) -> None:
    if not 1 <= campaign.analyses <= _MOST_ANALYSES:
        raise UserError(f"--analyses must be at least 1 and at most {_MOST_ANALYSES:,}, not {campaign.analyses}")
    if campaign.size is not None and not 0 < campaign.size <= LARGEST_SIZE:
        raise UserError(f"--size is a share of the data, above 0 and up to {LARGEST_SIZE}, but is {campaign.size:g}")
    if not config.fits:
        raise UserError("hh4b coverage tests a fit, so the config needs a signal and a method")
    if config.svb.background == "four_tag":
        raise UserError("hh4b coverage reads no four-tag event of the SR, which svb.background: four_tag needs")


def _deciding(config: Config) -> Config:
    """The config without the keys that change no experiment, so that to edit those redoes none."""
    idle = ("label", "style", "plots", "closure", "chunk_size", "skip_bad_files")
    defaults = {key: Config.model_fields[key].get_default() for key in idle}
    histograms = {name: keys.model_copy(update={"label": None}) for name, keys in config.histograms.items()}
    years = {name: without_labels(year) for name, year in config.years.items()}
    fit = config.fit.model_copy(update={"prefix": ""})
    return without_labels(config).model_copy(update=defaults | {"histograms": histograms, "years": years, "fit": fit})


def source_of(job: Job, samples: dict[str, Sample]) -> EventSource:
    """What to draw experiments from, at the size of the real ``samples``. Raises ``UserError`` as a run would."""
    recipes = RunRecipes.for_samples(job.config, samples)
    resources = job.resources
    split = checked_signal_split(samples, job.config, recipes.subtraction, resources)
    require_overlap_in_all(split, job.config, recipes.overlap, resources)
    return event_source(samples, split.plane, _deciding(for_the_main_fit(job.config)), recipes.known_ratio, resources)


def _study(job: Job, campaign: Campaign) -> CoverageStudy:
    real = RealData(job.select().samples, _deciding(job.config))
    distortions = distortions_for(job.config)
    experiments = campaign.experiments(distortions)
    source = source_of(job, real.samples)
    source = source.at(chosen_size(source, distortions, campaign.size))
    job.stages.reporter.say(campaign_forecast(source, real, experiments, job.compute.workers))

    tasks: dict[str, Experiment | RealData] = {_REAL_DATA: real}  # The longest task comes first.
    tasks |= {str(experiment.number): experiment for experiment in experiments}
    with job.stages.reporter.stage("analyses"):
        results: dict[str, Any] = job.stages.map(
            "analyses", run_task, source, tasks, job.compute.python_pool, order=as_finished
        )
    outcomes = [results[str(experiment.number)] for experiment in experiments]
    return CoverageStudy(job.config, source, experiments, outcomes, results[_REAL_DATA])


def run_coverage(
    given: ConfigSource, out: Path, campaign: Campaign, where: Where, quiet: bool = False
) -> CoverageSummary:
    """Run the campaign, write its page and coverage.json into ``out``, and return that file's content.

    Whatever the config says, the run is blind and reads no truth sample.
    """
    start = time.perf_counter()
    config, folder = load_config(given)
    _require_testable(config, campaign)
    blind = with_signals(config, [*config.searched_signals, *learnt_by_production_scores(config)])
    with prepared(blind, folder, out, where, quiet, COVERAGE, whole=config) as job:
        stages = job.stages
        summary = coverage_summary(_study(job, campaign))
        with job.output.publishing() as draft:
            write_page(draft, summary)
            summary.seconds = stages.reporter.seconds | {"whole": round(time.perf_counter() - start, 3)}
            summary.stages = StagesEntry(computed=stages.computed, reused=stages.reused)
            (draft / COVERAGE).write_text(json.dumps(summary.to_json(), indent=1, allow_nan=False))
        # Every finished experiment stays, for a later and larger campaign.
        used = {*stages.computed, *stages.reused}
        stages.discard(keep=lambda name: name in used or name.startswith("analyses/"))
    return summary
