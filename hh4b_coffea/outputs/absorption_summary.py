"""What the summary and the warnings say of the signal that the background models absorb."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from hh4b_coffea.analysis.fit.search import SignalFit
from hh4b_coffea.analysis.study import NAMES, Study
from hh4b_coffea.arrays import FloatArray
from hh4b_coffea.selection.events import SelectedFile
from hh4b_coffea.stats.inference import FitResult
from hh4b_coffea.stats.limits import strength_per_event

_NEARLY_ALL, _MOST, _FEW_EVENTS, _NOTABLE = 0.8, 0.5, 20, 0.05
_TAGGING_EFFICIENCIES = np.array([0.8, 0.7])


def absorbed_entry(fitted: SignalFit) -> dict[str, Any]:
    """The yields in the fit's bins, and the share of a signal that each absorbed part would hide."""
    signal, missed = fitted.signal, fitted.missed
    yields = {"four_tag": signal.four_tag, "three_tag": signal.three_tag, "sideband": signal.learnt}
    return {
        "yields": {name: float(values.sum()) for name, values in yields.items()},
        "missed": missed and missed._asdict() | {"total": missed.total},
    }


def _has_tags(file: SelectedFile, tags: int) -> bool:
    return bool((file.tagged.tags == tags).any())


def _files_without_three_tags(study: Study, signal: str) -> list[int]:
    """Their numbers. A year's files may also be split by their tags, and a small one may have none by chance."""
    lacking = []
    for year in range(len(study.config.year_names)):
        own = {k: f for k, f in enumerate(study.files) if (f.source.sample, f.source.year) == (signal, year)}
        without = [k for k, file in own.items() if not _has_tags(file, 3)]
        if len(without) == len(own):
            lacking += without
        elif all(_has_tags(file, 4) for file in own.values() if len(file.tagged.tags) > _FEW_EVENTS):
            lacking += [k for k in without if len(own[k].tagged.tags) > _FEW_EVENTS]
    return lacking


def _unseen_share(study: Study, signal: str, fitted: SignalFit, files: list[int]) -> FloatArray:
    """How much of the signal the absent events would hide, for a high and a low efficiency ε of the tagger.

    With n tags missed there are C(4, n) ((1 − ε) / ε)ⁿ of them for each four-tag event. They are taken to lie in the
    same bins, and to get the mean transfer factor there.
    """
    layout, sample, three_tag = fitted.layout, study.samples[signal], study.samples["three_tag"]
    four_tag = layout.sums(sample, sample.weight * np.isin(sample.file, files))
    data, model = layout.sums(three_tag), layout.sums(three_tag, study.models.weights[study.templates.recommended])
    absorbed = four_tag * np.divide(model, data, out=0 * model, where=data > 0)
    missed_tags = 4 - study.config.selection.low_tags
    per_four_tag = math.comb(4, missed_tags) * ((1 - _TAGGING_EFFICIENCIES) / _TAGGING_EFFICIENCIES) ** missed_tags
    return per_four_tag * float(strength_per_event(fitted.model) @ absorbed)


def _uncorrected(study: Study, signal: str, fitted: SignalFit) -> Iterator[str]:
    files, sample = _files_without_three_tags(study, signal), study.samples[signal]
    lacking = sample.weight[sample.in_sr & np.isin(sample.file, files)].sum() / sample.weight[sample.in_sr].sum()
    if lacking < _NOTABLE:
        return
    which = signal if lacking > 0.999 else f"{lacking:.0%} of {signal}, as in {study.files[files[0]].source.path},"
    low, high = np.clip(_unseen_share(study, signal, fitted, files), 0, 1)
    weaker = f"up to {1 / (1 - high):.2g} times higher" if high < _NEARLY_ALL else "many times higher"
    yield (
        f"{which} has no three-tag events, so its limit cannot be corrected for those that the background model "
        f"absorbs. If 70% to 80% of b jets are tagged, the fit misses about {low:.0%} to {high:.0%} of a real signal, "
        f"and the true limit is {weaker}. Use signal files that were not skimmed to four tags."
    )


def _cost_of_variables(study: Study, fitted: SignalFit) -> Iterator[str]:
    names = list(study.config.used_variables)
    if names and fitted.missed and fitted.missed.three_tag > _MOST:
        yield (
            f"The signal's three-tag events hide {fitted.missed.three_tag:.0%} of it. The background must model "
            f"{', '.join(names)}, and gives those events large weights if they look four-tag there, as in a b-tag "
            "score. The limit allows for that, but may be much stronger if the search does without."
        )


def absorption_warnings(study: Study) -> Iterator[str]:
    search = study.search
    if search is None:
        return
    yield from _cost_of_variables(study, search.methods[search.recommended])
    for signal, fitted in ({search.main: search.methods[search.recommended]} | search.signals).items():
        if fitted.missed is None or not isinstance(fitted.result, FitResult):
            continue
        if (total := fitted.missed.total) > _NEARLY_ALL:
            share = "all" if total > 0.995 else f"{total:.0%}"
            yield (
                f"{NAMES[search.recommended]} absorbs {share} of {signal}, through its three-tag events and the "
                "sideband. The limit allows for that, but rests on the little that is left, and is not reliable."
            )
        else:
            yield from _uncorrected(study, signal, fitted)
