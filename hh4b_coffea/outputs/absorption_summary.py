"""What the summary and the warnings say of the signal that the background models absorb."""

import math
from collections.abc import Iterator

import numpy as np

from hh4b_coffea.analysis.fit.results import SignalFit
from hh4b_coffea.analysis.study import Study
from hh4b_coffea.arrays import FloatArray
from hh4b_coffea.selection.selected_file import SelectedFile
from hh4b_coffea.stats.inference import FitResult
from hh4b_coffea.stats.limits import strength_per_event
from hh4b_coffea.summary.fit import AbsorbedEntry, AbsorbedShares, SignalYields
from hh4b_coffea.summary.titles import NAMES

# Shares of a signal.
_NEARLY_ALL = 0.8
_MOST = 0.5
_NOTABLE = 0.05
# A file with no more tagged events may lack one of the tag counts by chance.
_FEW_EVENTS = 20
_TAGGING_EFFICIENCIES = np.array([0.8, 0.7])


def absorbed_entry(fitted: SignalFit) -> AbsorbedEntry:
    """The signal's yields in the fit's bins, and the share of it that each absorbed part would hide."""
    signal = fitted.signal
    yields = SignalYields(
        four_tag=float(signal.four_tag.sum()),
        three_tag=float(signal.three_tag.sum()),
        sideband=float(signal.learnt.sum()),
    )
    shares = AbsorbedShares.of(fitted.absorbed) if fitted.absorbed else None
    return AbsorbedEntry(yields=yields, missed=shares)


def _has_tags(file: SelectedFile, tags: int) -> bool:
    return bool((file.tagged.tags == tags).any())


def _skimmed_to_four_tags(files: dict[int, SelectedFile]) -> list[int]:
    """The numbers of those of one year's signal ``files`` whose three-tag events are lost.

    A year's files may also be split by their tags, and a small one may have no three-tag event by chance.
    """
    without = [number for number, file in files.items() if not _has_tags(file, 3)]
    if len(without) == len(files):
        return without
    large = {number: file for number, file in files.items() if len(file.tagged.tags) > _FEW_EVENTS}
    are_split_by_tags = not all(_has_tags(file, 4) for file in large.values())
    return [] if are_split_by_tags else [number for number in without if number in large]


def _files_without_three_tags(study: Study, signal: str) -> list[int]:
    """The numbers of the signal's files, of any year, whose three-tag events are lost."""
    of_the_signal = {number: file for number, file in enumerate(study.files) if file.source.sample == signal}
    skimmed = []
    for year in range(len(study.config.year_names)):
        of_the_year = {number: file for number, file in of_the_signal.items() if file.source.year == year}
        skimmed += _skimmed_to_four_tags(of_the_year)
    return skimmed


def _unseen_share(study: Study, signal: str, fitted: SignalFit, files: list[int]) -> FloatArray:
    """How much of the signal the absent events would hide, for a high and a low efficiency ε of the tagger.

    With n tags missed there are C(4, n) ((1 − ε) / ε)ⁿ of them for each four-tag event. They are taken to lie in the
    same bins, and to get the mean transfer factor there.
    """
    layout = fitted.layout
    sample = study.samples[signal]
    four_tag = layout.sums(sample, sample.weight * np.isin(sample.file, files))

    three_tag = study.samples["three_tag"]
    data = layout.sums(three_tag)
    model = layout.sums(three_tag, study.models.weights[study.templates.recommended])
    transfer_factor = np.divide(model, data, out=np.zeros_like(model), where=data > 0)

    missed_tags = 4 - study.config.selection.low_tags
    per_four_tag = math.comb(4, missed_tags) * ((1 - _TAGGING_EFFICIENCIES) / _TAGGING_EFFICIENCIES) ** missed_tags
    return per_four_tag * float(strength_per_event(fitted.model) @ (four_tag * transfer_factor))


def _uncorrected(study: Study, signal: str, fitted: SignalFit) -> Iterator[str]:
    """A warning if a notable share of the signal comes from files that have lost their three-tag events."""
    files = _files_without_three_tags(study, signal)
    sample = study.samples[signal]
    is_skimmed = np.isin(sample.file, files)
    skimmed_share = sample.weight[sample.in_sr & is_skimmed].sum() / sample.weight[sample.in_sr].sum()
    if skimmed_share < _NOTABLE:
        return
    if skimmed_share > 0.999:
        subject = signal
    else:
        subject = f"{skimmed_share:.0%} of {signal}, as in {study.files[files[0]].source.path},"
    if study.config.table:
        yield (
            f"{subject} has no loose events, so its limit cannot be corrected for those that the background model "
            "absorbs, and may be too strong. Use signal files that were not skimmed to tight events."
        )
        return
    low, high = np.clip(_unseen_share(study, signal, fitted, files), 0, 1)
    weaker = f"up to {1 / (1 - high):.2g} times higher" if high < _NEARLY_ALL else "many times higher"
    yield (
        f"{subject} has no three-tag events, so its limit cannot be corrected for those that the background model "
        f"absorbs. If 70% to 80% of b jets are tagged, the fit misses about {low:.0%} to {high:.0%} of a real signal, "
        f"and the true limit is {weaker}. Use signal files that were not skimmed to four tags."
    )


def _cost_of_variables(study: Study, fitted: SignalFit) -> Iterator[str]:
    """A warning if the search uses variables of the user's, and most of the signal is absorbed."""
    names = list(study.config.used_variables)
    if names and fitted.absorbed and fitted.absorbed.three_tag > _MOST:
        yield (
            f"The signal's three-tag events hide {fitted.absorbed.three_tag:.0%} of it. The background must model "
            f"{', '.join(names)}, and gives those events large weights if they look four-tag there, as in a b-tag "
            "score. The limit allows for that, but may be much stronger if the search does without."
        )


def absorption_warnings(study: Study) -> Iterator[str]:
    """Where the recommended model absorbs very much of a signal, or where a limit cannot allow for what it does."""
    search = study.search
    if search is None:
        return
    main_fit = search.methods[search.recommended]
    yield from _cost_of_variables(study, main_fit)
    for signal, fitted in ({search.main: main_fit} | search.signals).items():
        if fitted.absorbed is None or not isinstance(fitted.result, FitResult):
            continue
        absorbed = fitted.absorbed.total
        if absorbed > _NEARLY_ALL:
            share = "all" if absorbed > 0.995 else f"{absorbed:.0%}"
            yield (
                f"{NAMES[search.recommended]} absorbs {share} of {signal}, through its three-tag events and the "
                "sideband. The limit allows for that, but rests on the little that is left, and is not reliable."
            )
        else:
            yield from _uncorrected(study, signal, fitted)
