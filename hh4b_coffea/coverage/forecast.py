"""What ``hh4b coverage`` says before its long work: how long that will take."""

import numpy as np

from hh4b_coffea.coverage.bumps import BUMP_KINDS
from hh4b_coffea.coverage.experiment import DRAWS, Experiment, weights_alone
from hh4b_coffea.coverage.pseudodata import draw
from hh4b_coffea.coverage.ratios import DISTORTIONS
from hh4b_coffea.coverage.source import EventSource
from hh4b_coffea.coverage.tasks import RealData, blaming_the_size
from hh4b_coffea.coverage.visibility import first_method_alone
from hh4b_coffea.preflight.check import require_enough_events
from hh4b_coffea.preflight.forecast import methods_seconds, modelling_seconds, sizes_of
from hh4b_coffea.selection.sample import Sample
from hh4b_coffea.work.progress import duration

_SECONDS_FOR_A_FIT = 0.08


def _typical_samples(source: EventSource) -> dict[str, Sample]:
    """The samples of one experiment. Raises ``UserError`` if they have too few events to be analysed."""
    with blaming_the_size(source):
        samples = draw(source, DISTORTIONS[0], 0.0, np.random.default_rng(0)).samples
        require_enough_events(samples, source.config)
    return samples


def _seconds_of_experiments(source: EventSource, experiments: list[Experiment]) -> list[float]:
    config = source.config
    sizes = sizes_of(_typical_samples(source))
    fitting = _SECONDS_FOR_A_FIT * DRAWS * (2 + len(config.methods))
    without_signal = modelling_seconds(sizes, config) + fitting
    with_signal = without_signal + modelling_seconds(sizes, weights_alone(config))  # It is analysed without it first.
    return [with_signal if experiment.signal else without_signal for experiment in experiments]


def _seconds_of_real_data(real: RealData) -> float:
    sizes = sizes_of(real.samples)
    config = first_method_alone(real.config)
    return modelling_seconds(sizes, config) + len(BUMP_KINDS) * methods_seconds(sizes, config)


def campaign_forecast(source: EventSource, real: RealData, experiments: list[Experiment], workers: int) -> str:
    """The forecast, in sentences. Raises ``UserError`` if an experiment would have too few events."""
    task_seconds = [*_seconds_of_experiments(source, experiments), _seconds_of_real_data(real)]
    cpu = sum(task_seconds)
    wall = max(cpu / workers, *task_seconds)
    caveat = " That leaves out your own code." if source.config.used_plugins else ""
    return (
        f"{len(experiments)} analyses, each with {source.size:.1%} of the data. With {workers} worker(s), expect about "
        f"{duration(wall)} ({duration(cpu)} of CPU), less what is already stored.{caveat}"
    )
