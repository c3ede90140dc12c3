"""``blind: partial``: after a blind analysis, the four-tag files are read again for the SR's signal-poor events.

An event's bin is known only once it has its score. So the whole SR passes through memory here, and nothing is stored.
"""

from dataclasses import replace

import numpy as np

from hh4b_coffea.analysis.fit.open_bins import OpenRegion, OpenTest, PoorBins, compare_in_open_region
from hh4b_coffea.analysis.scores.scoring import Scorer
from hh4b_coffea.analysis.study import Study
from hh4b_coffea.ntuples.inputs import Inputs
from hh4b_coffea.selection.gathering import gather_four_tag_sr
from hh4b_coffea.selection.normalisation import without_negative_weights
from hh4b_coffea.selection.running import select_files
from hh4b_coffea.selection.sample import Sample
from hh4b_coffea.work.executors import Compute
from hh4b_coffea.work.stages import Stages


def _four_tag_sr(study: Study, inputs: Inputs, compute: Compute) -> Sample:
    """All the four-tag data of the SR, read again from their files."""
    file_numbers = [number for number, file in enumerate(study.files) if "four_tag" in file.source.role.categories]
    four_tag_inputs = replace(inputs, files=[study.files[number].source for number in file_numbers], skipped=[])
    unblinded = study.config.model_copy(update={"blind": False, "skip_bad_files": False})
    files, _ = select_files(four_tag_inputs, unblinded, compute, Stages.unstored())
    sample = gather_four_tag_sr(files, unblinded)
    return replace(sample, file=np.take(file_numbers, sample.file))  # Numbered among all the run's files again.


def _open_data(region: OpenRegion, study: Study, inputs: Inputs, compute: Compute) -> Sample:
    """The four-tag data in the open region, with their scores."""
    scorer = Scorer(study.scores, Stages.unstored(), compute.kernel_pool)
    in_sr = scorer.sample("", _four_tag_sr(study, inputs, compute))
    opened = in_sr.take(region.holds(in_sr))
    return without_negative_weights(opened, "four_tag", study.config.negative_weights, study.config.year_names)


def _open_signal_yields(region: OpenRegion, study: Study, compute: Compute) -> dict[str, float]:
    """Each signal's yield in the open region. Of a mass scan, only the main hypothesis's."""
    config = study.config
    scorer = Scorer(study.scores, Stages.unstored(), compute.kernel_pool)
    yields = {}
    for name in config.signal_samples:
        if name in config.hypotheses and name != config.main_signal:
            continue
        signal = study.samples[name]
        if study.scores.shared:  # A signal has only its own one of those scores, but the region cuts on them all.
            signal = scorer.sample("", replace(signal, varied={}))
        yields[name] = float(signal.weight[region.holds(signal)].sum())
    return yields


def open_signal_poor_bins(study: Study, inputs: Inputs, compute: Compute) -> OpenTest:
    """Open the bins that are poor in every signal, and test the models there.

    The bins are chosen before any four-tag event of the SR is read.
    """
    search = study.search
    assert search
    fit_of_signal = search.signals | {search.main: search.methods[search.recommended]}
    fits = [fit_of_signal[name] for name in study.config.searched_signals]
    region = OpenRegion(tuple(PoorBins.of(fit.layout, fit.signal, fit.model) for fit in fits))

    data = _open_data(region, study, inputs, compute)
    models = {method: fit.model for method, fit in search.methods.items()}
    test = compare_in_open_region(region, data, search.layout, models, study.samples, study.templates, study.config)
    return replace(test, signals=_open_signal_yields(region, study, compute))
