"""What the summary says of the main fit for its reviewers: yields with errors, limits in parts, and correlations."""

from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np

from hh4b_coffea.analysis.fit.assembly import yield_error
from hh4b_coffea.analysis.fit.for_review import BACKGROUND_ONLY, WITH_SIGNAL, PartLimits
from hh4b_coffea.analysis.fit.names import signal_of
from hh4b_coffea.analysis.fit.results import SearchResults
from hh4b_coffea.analysis.uncertainties.templates import SOURCES, Template
from hh4b_coffea.arrays import BoolArray
from hh4b_coffea.config.systematics import MULTIJET
from hh4b_coffea.ntuples.naming import first_few
from hh4b_coffea.stats.model import FitModel
from hh4b_coffea.stats.post_fit import PostFit
from hh4b_coffea.stats.processes import Process
from hh4b_coffea.summary.entry import ValueAndError
from hh4b_coffea.summary.fit import ChannelEntry, FitEntry, LimitShiftsEntry
from hh4b_coffea.summary.review import (
    TOTAL,
    TOTAL_BACKGROUND,
    CorrelationsEntry,
    FittedBinsEntry,
    PartLimitsEntry,
    ReviewEntry,
    YieldEntry,
)
from hh4b_coffea.summary.run import Summary
from hh4b_coffea.summary.titles import NAMES

_NOTABLE_SHIFT = 0.01


def process_names(search: SearchResults) -> list[str]:
    """The user's name for each of the main model's ``processes``."""
    model = search.methods[search.recommended].model
    _, *simulated = model.backgrounds
    return [search.main, MULTIJET, *simulated, *map(signal_of, model.further)]


def _simulated_yield(process: Process, bins: BoolArray) -> ValueAndError:
    variance = process.variance @ bins + process.yield_variance(bins, list(process.effects))
    return ValueAndError(float(process.nominal @ bins), float(np.sqrt(variance)))


def _multijet_yield(template: Template, model: FitModel, bins: BoolArray) -> ValueAndError:
    """The template has its own uncertainties whole, where the model leaves their yields to the data."""
    multijet = next(iter(model.backgrounds.values()))
    others = [nuisance for nuisance in multijet.effects if model.source_of(nuisance) not in SOURCES]
    variance = template.variance @ bins + template.correlated_variance(bins) + multijet.yield_variance(bins, others)
    return ValueAndError(float(template.nominal @ bins), float(np.sqrt(variance)))


def _before_the_fit(search: SearchResults, bins: BoolArray) -> dict[str, ValueAndError]:
    """The yield of each process in some bins."""
    model = search.methods[search.recommended].model
    processes = [model.signal, *model.backgrounds.values(), *model.further.values()]
    yields = {
        name: _simulated_yield(process, bins) for name, process in zip(process_names(search), processes, strict=True)
    }
    return yields | {MULTIJET: _multijet_yield(search.templates[search.recommended], model, bins)}


def add_errors_by_process(channel: ChannelEntry, search: SearchResults) -> None:
    """Complete a channel of the recommended fit."""
    model = search.methods[search.recommended].model
    each_bin = np.eye(len(model.background), dtype=bool)[channel.bins]
    by_bin = [_before_the_fit(search, in_one_bin) for in_one_bin in each_bin]
    channel.process_errors = {name: [yields[name].error for yields in by_bin] for name in process_names(search)}
    if fit := search.review.after.get(WITH_SIGNAL):
        is_background = np.isin(np.arange(len(fit.counts)), 1 + np.arange(len(model.backgrounds)))
        channel.postfit_error = fit.sums(1.0 * each_bin[:, None] * is_background[:, None]).error.tolist()


def _yields(search: SearchResults, channel: str, bins: BoolArray) -> Iterator[YieldEntry]:
    """The backgrounds, their total, the signals, and the total of all."""
    model = search.methods[search.recommended].model
    template = search.templates[search.recommended]
    names = process_names(search)
    before = _before_the_fit(search, bins)
    backgrounds = names[1 : 1 + len(model.backgrounds)]
    signals = [name for name in names if name not in backgrounds]
    background = ValueAndError(float(model.background @ bins), yield_error(template, model, bins))

    def entry(process: str, prefit: ValueAndError | None, summed: list[str]) -> YieldEntry:
        factors = np.outer(np.isin(names, summed), bins).astype(float)[None]
        after = {
            stage: ValueAndError(*np.ravel(fit.sums(factors)).tolist()) for stage, fit in search.review.after.items()
        }
        return YieldEntry(
            channel=channel,
            process=process,
            prefit=prefit,
            postfit=after.get(WITH_SIGNAL),
            background_only=after.get(BACKGROUND_ONLY),
        )

    yield from (entry(name, before[name], [name]) for name in backgrounds)
    yield entry(TOTAL_BACKGROUND, background, backgrounds)
    yield from (entry(name, before[name], [name]) for name in signals)
    if not model.blind:
        yield entry(TOTAL, None, names)


def _part_limits(found: PartLimits) -> PartLimitsEntry:
    part, limits = found
    expected, observed = (limits.expected, limits.observed) if limits else (None, None)
    return PartLimitsEntry(year=part.year, category=part.category, expected=expected, observed=observed)


def _fitted_bins(fit: PostFit, model: FitModel) -> FittedBinsEntry:
    _, *counts = fit.counts.tolist()
    each_bin = np.repeat(np.eye(len(model.background))[:, None], len(fit.counts), axis=1)
    return FittedBinsEntry(
        backgrounds=dict(zip([*model.backgrounds, *model.further], counts, strict=True)),
        error=fit.sums(each_bin).error.tolist(),
    )


def review_entry(search: SearchResults) -> ReviewEntry:
    """All of it."""
    model = search.methods[search.recommended].model
    review = search.review
    channel_of_bin = np.repeat(
        [channel.name for channel in model.channels], [channel.size for channel in model.channels]
    )
    bins_by_channel = {channel.name: channel_of_bin == channel.name for channel in model.channels}
    if len(model.channels) > 1:
        bins_by_channel[""] = np.ones(len(channel_of_bin), bool)
    matrix = review.correlations
    return ReviewEntry(
        categories=list(search.layout.categories),
        yields=[entry for channel, bins in bins_by_channel.items() for entry in _yields(search, channel, bins)],
        limits=[_part_limits(found) for found in review.by_part],
        correlations=CorrelationsEntry(names=matrix.names, matrix=matrix.matrix.tolist()) if matrix else None,
        background_only=_fitted_bins(review.after[BACKGROUND_ONLY], model) if BACKGROUND_ONLY in review.after else None,
        expected_before_fit=review.before_the_fit.expected if review.before_the_fit else None,
    )


def add_limit_shifts(summary: Summary, shifts: dict[Path, LimitShiftsEntry]) -> None:
    """Say how far the limits of the workspaces by process differ. The ``shifts`` are by their folders in ``fit/``."""
    by_folder: dict[str, Mapping[str, FitEntry]] = {
        "": summary.fit,
        "signals": summary.signals,
        "production": summary.limits_by_production,
    }
    notable = []
    for path, shift in shifts.items():
        by_folder[path.parent.name][path.name].by_process = shift
        if abs(shift.largest) > _NOTABLE_SHIFT:
            notable.append(f"{NAMES[path.name]} by {shift.largest:+.1%}".replace("by -", "by −"))
    has_failed = summary.validation and summary.validation.verdict == "failed"  # Its large pulls then explain this.
    if notable and not has_failed:
        summary.warnings.append(
            f"The limits of workspace_by_process.json differ from ours: for {first_few(notable)}. It adds the shapes "
            "of several systematics, where we multiply them. workspace.json has our own likelihood."
        )
