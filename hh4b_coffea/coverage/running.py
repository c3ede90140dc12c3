"""The command from end to end. Each experiment is one task, and is kept as it finishes."""

import json
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hh4b_coffea.analysis.modelling import checked_signal_split
from hh4b_coffea.analysis.multijet.overlap import require_overlap_in_all
from hh4b_coffea.analysis.multijet.recipes import RunRecipes
from hh4b_coffea.config.loading import ConfigSource, load_config
from hh4b_coffea.config.schema import Config
from hh4b_coffea.coverage.blind import for_the_main_fit, with_signals
from hh4b_coffea.coverage.experiment import DRAWS, Experiment, weights_alone
from hh4b_coffea.coverage.page import write_page
from hh4b_coffea.coverage.pseudodata import draw
from hh4b_coffea.coverage.ratios import DISTORTIONS, Distortion, distortions_for
from hh4b_coffea.coverage.results import CoverageStudy, coverage_summary
from hh4b_coffea.coverage.source import LARGEST_SIZE, EventSource, chosen_size, event_source
from hh4b_coffea.coverage.tasks import RealData, blaming_the_size, run_task
from hh4b_coffea.coverage.visibility import KINDS, first_method_alone
from hh4b_coffea.errors import UserError
from hh4b_coffea.preflight.check import require_enough_events
from hh4b_coffea.preflight.forecast import Size, modelling_seconds, relearning_seconds
from hh4b_coffea.preflight.job import Job, Where, prepared
from hh4b_coffea.selection.sample import Sample
from hh4b_coffea.work.folder import COVERAGE
from hh4b_coffea.work.progress import duration
from hh4b_coffea.work.tasks import as_finished

# In errors on μ. Their number shares no factor with that of the distortions, so that each meets each in turn.
SIGNALS = (2.0, 0.0, 5.0)
_SECONDS_FOR_A_FIT = 0.08


class Campaign(NamedTuple):
    """How many experiments to run, and each one's ``size`` as a share of the data."""

    analyses: int
    size: float | None = None

    def experiments(self, distortions: Sequence[Distortion]) -> list[Experiment]:
        """A larger number begins with those of a smaller one."""
        return [
            Experiment(distortions[k % len(distortions)], SIGNALS[k % len(SIGNALS)], k) for k in range(self.analyses)
        ]


def _typical_samples(source: EventSource) -> dict[str, Sample]:
    """Of one experiment. If they are too few, that shows before the long work."""
    with blaming_the_size(source):
        samples = draw(source, DISTORTIONS[0], 0.0, np.random.default_rng(0)).samples
        require_enough_events(samples, source.config)
    return samples


def _sizes(samples: dict[str, Sample]) -> dict[str, Size]:
    return {
        name: Size(one.in_sr.sum(), one.in_cr.sum(), len(one.in_the_plane.weight) - len(one.weight))
        for name, one in samples.items()
    }


def _forecast(source: EventSource, real: RealData, experiments: list[Experiment], workers: int) -> str:
    config, typical = source.config, _sizes(_typical_samples(source))
    each = modelling_seconds(typical, config) + _SECONDS_FOR_A_FIT * DRAWS * (2 + len(config.methods))
    tasks = [each + bool(one.signal) * modelling_seconds(typical, weights_alone(config)) for one in experiments]
    whole, first = _sizes(real.samples), first_method_alone(real.config)
    tasks.append(modelling_seconds(whole, first) + len(KINDS) * relearning_seconds(whole, first))
    return (
        f"{len(experiments)} analyses, each with {source.size:.1%} of the data. With {workers} worker(s), expect about "
        f"{duration(max(sum(tasks) / workers, *tasks))} ({duration(sum(tasks))} of CPU), less what is already stored."
        + " That leaves out your own code."
        * bool(config.used_plugins)
    )


def _require_testable(config: Config, campaign: Campaign) -> None:
    if campaign.analyses < 1:
        raise UserError(f"--analyses must be at least 1, not {campaign.analyses}")
    if campaign.size is not None and not 0 < campaign.size <= LARGEST_SIZE:
        raise UserError(f"--size is a share of the data, above 0 and up to {LARGEST_SIZE}, but is {campaign.size:g}")
    if not config.fits:
        raise UserError("hh4b coverage tests a fit, so the config needs a signal and a method")
    if config.svb.background == "four_tag":
        raise UserError("hh4b coverage reads no four-tag event of the SR, which svb.background: four_tag needs")


def source_of(job: Job, samples: dict[str, Sample]) -> EventSource:
    """At the size of the real data."""
    recipes, resources = RunRecipes.of(job.config), job.resources
    split = checked_signal_split(samples, job.config, recipes.subtraction, resources)
    require_overlap_in_all(split, job.config, recipes.overlap, resources)
    return event_source(samples, split.plane, for_the_main_fit(job.config), recipes.known_ratio, resources)


def _study(job: Job, campaign: Campaign) -> CoverageStudy:
    real = RealData(job.select().samples, job.config)
    distortions = distortions_for(job.config.network_variables)
    experiments = campaign.experiments(distortions)
    source = source_of(job, real.samples)
    source = source.at(chosen_size(source, distortions, campaign.size))
    job.stages.reporter.say(_forecast(source, real, experiments, job.compute.workers))
    items = {"full_size": real} | {str(one.number): one for one in experiments}  # The longest task comes first.
    with job.stages.reporter.stage("analyses"):
        found: dict[str, Any] = job.stages.map(
            "analyses", run_task, source, items, job.compute.tasks, order=as_finished
        )
    visibility = found.pop("full_size")
    return CoverageStudy(job.config, source, experiments, list(found.values()), visibility)


def run_coverage(
    given: ConfigSource, out: Path, campaign: Campaign, where: Where, quiet: bool = False
) -> dict[str, Any]:
    """Returns the content of coverage.json. Whatever the config says, the run is blind and reads no truth sample."""
    start, (config, folder) = time.perf_counter(), load_config(given)
    _require_testable(config, campaign)
    blind = with_signals(config, config.searched_signals)
    with prepared(blind, folder, out, where, quiet, COVERAGE, whole=config) as job:
        summary, stages = coverage_summary(_study(job, campaign)), job.stages
        with job.output.publishing() as draft:
            write_page(draft, summary)
            summary["seconds"] = stages.reporter.seconds | {"whole": round(time.perf_counter() - start, 3)}
            summary["stages"] = {"computed": stages.computed, "reused": stages.reused}
            (draft / COVERAGE).write_text(json.dumps(summary, indent=1, allow_nan=False))
        used = {*stages.computed, *stages.reused}
        stages.discard(keep=lambda name: name in used or name.startswith("analyses/"))
    return summary
