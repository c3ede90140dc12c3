"""``blind: partial``: after a blind analysis, the four-tag files are read again for the SR's signal-poor events.

An event's bin is known only once it has its score. So the whole SR passes through memory here, and nothing is stored.
"""

from dataclasses import replace

import numpy as np

from hh4b_coffea.analysis.fit.open_bins import OpenRegion, OpenTest, PoorBins, compare_in_open_region
from hh4b_coffea.analysis.scores.scoring import Scorer
from hh4b_coffea.analysis.study import Study
from hh4b_coffea.ntuples.inputs import Inputs
from hh4b_coffea.selection.normalisation import without_negative_weights
from hh4b_coffea.selection.running import select_files
from hh4b_coffea.selection.sample import Sample
from hh4b_coffea.selection.samples import gather_four_tag_sr
from hh4b_coffea.work.executors import Compute
from hh4b_coffea.work.stages import Stages


def _open_events(region: OpenRegion, study: Study, inputs: Inputs, compute: Compute) -> Sample:
    config, unstored = study.config, Stages.unstored()
    numbers = [k for k, file in enumerate(study.files) if "four_tag" in file.source.role.categories]
    again = replace(inputs, files=[study.files[k].source for k in numbers], skipped=[])
    unblinded = config.model_copy(update={"blind": False, "skip_bad_files": False})
    in_sr = gather_four_tag_sr(select_files(again, unblinded, compute, unstored)[0], unblinded)
    scored = Scorer(study.scores, unstored, compute.scans).sample("", replace(in_sr, file=np.take(numbers, in_sr.file)))
    shown = scored.take(region.holds(scored))
    return without_negative_weights(shown, "four_tag", config.negative_weights, config.year_names)


def _open_signals(region: OpenRegion, study: Study, compute: Compute) -> dict[str, float]:
    """Each signal's events there. Of a mass scan, only the main hypothesis's."""
    config, scorer = study.config, Scorer(study.scores, Stages.unstored(), compute.scans)

    def events(sample: Sample) -> float:
        if study.scores.shared:  # A signal has only its own one of those scores, but the region cuts on them all.
            sample = scorer.sample("", replace(sample, varied={}))
        return float(sample.weight[region.holds(sample)].sum())

    shown = (name for name in config.signal_samples if name == config.main_signal or name not in config.hypotheses)
    return {name: events(study.samples[name]) for name in shown}


def open_signal_poor_bins(study: Study, inputs: Inputs, compute: Compute) -> OpenTest:
    """The bins are chosen before any event of the SR is read."""
    search = study.search
    assert search
    by_signal = search.signals | {search.main: search.methods[search.recommended]}
    fits = [by_signal[name] for name in study.config.searched_signals]
    region = OpenRegion(tuple(PoorBins.of(one.layout, one.signal, one.model) for one in fits))
    data, models = _open_events(region, study, inputs, compute), {m: one.model for m, one in search.methods.items()}
    test = compare_in_open_region(region, data, search.layout, models, study.samples, study.templates, study.config)
    return replace(test, signals=_open_signals(region, study, compute))
