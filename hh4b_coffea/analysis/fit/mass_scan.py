"""The largest excess of a mass scan, and how often the background alone would give one as large."""

from dataclasses import replace

import numpy as np

from hh4b_coffea.analysis.fit.results import LargestExcess, SignalFit
from hh4b_coffea.arrays import FloatArray
from hh4b_coffea.config.schema import Config
from hh4b_coffea.selection.sample import Sample
from hh4b_coffea.stats.toys.cls import ToySettings
from hh4b_coffea.stats.toys.look_elsewhere import USUAL_TOYS, BinnedBackground, global_test, local_p_value
from hh4b_coffea.work.stages import Stages
from hh4b_coffea.work.tasks import Pool


def _binned_background(fits: list[SignalFit], backgrounds: list[Sample]) -> BinnedBackground:
    """The SR's events of all these backgrounds, in the bins of each fit."""
    in_sr = [sample.take(sample.in_sr) for sample in backgrounds]
    weight = np.concatenate([sample.weight for sample in in_sr])
    bins = []
    for fit in fits:
        index = np.concatenate([fit.layout.bin_of(sample) for sample in in_sr])
        bins.append(index.astype(np.int16))
    return BinnedBackground(weight, bins)


def largest_excess(
    fits: dict[str, SignalFit],
    samples: dict[str, Sample],
    multijet_weight: FloatArray,
    config: Config,
    stages: Stages,
    pool: Pool,
) -> LargestExcess | None:
    """The largest excess among the signals with a mass. None if none has a best fit, as while blind.

    ``fits`` are by signal, and ``multijet_weight`` is their method's, for the three-tag events.
    """
    best_fits = {}
    for name in config.hypotheses:
        best = fits[name].best_fit
        if best is not None:
            best_fits[name] = best
    if not best_fits:
        return None

    scanned = [fits[name] for name in best_fits]
    multijet = replace(samples["three_tag"], weight=multijet_weight)
    simulated = [samples[name] for name in config.names_of("background")]
    models = [fit.model for fit in scanned]
    background = _binned_background(scanned, [multijet, *simulated])
    toys = ToySettings(config.fit.toys or USUAL_TOYS, config.seed)
    test = stages.run("global", (models, background, toys), lambda: global_test(models, background, toys, pool))

    largest = max(best_fits, key=lambda name: best_fits[name].signed_significance)
    return LargestExcess(largest, local_p_value(best_fits[largest].significance), test)
