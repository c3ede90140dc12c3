"""What the summary and the warnings say of the fits."""

import re
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from hh4b_coffea.analysis.fit.assembly import yield_error
from hh4b_coffea.analysis.fit.couplings.results import Plane, Scan
from hh4b_coffea.analysis.fit.doubts import clipped_effects, doubts, hides_in_the_normalisation
from hh4b_coffea.analysis.fit.results import SearchResults, SignalFit
from hh4b_coffea.analysis.fit.seed_noise import limit_noise
from hh4b_coffea.analysis.study import Study
from hh4b_coffea.config.schema import Config
from hh4b_coffea.ntuples.naming import first_few
from hh4b_coffea.outputs.absorption_summary import absorbed_entry
from hh4b_coffea.outputs.coupling_summary import coupling_warnings, plane_entry, scan_entry
from hh4b_coffea.outputs.resonance_summary import add_hypothesis, own_score_warnings, resonances_entry
from hh4b_coffea.outputs.review_summary import add_errors_by_process, review_entry
from hh4b_coffea.stats.best_fit import BestFit
from hh4b_coffea.stats.inference import FitResult
from hh4b_coffea.stats.model import HANDFUL
from hh4b_coffea.summary.entry import GoodnessEntry, ValueAndError
from hh4b_coffea.summary.fit import (
    AsymptoticEntry,
    BestFitEntry,
    ChannelEntry,
    ClippedEntry,
    ErrorsEntry,
    FitEntry,
    ImpactEntry,
    LimitsEntry,
    SearchSummary,
    SignalEntry,
)
from hh4b_coffea.summary.titles import NAMES, production_title

_NUMBER = re.compile(r"(?<= )[\d.]+")


def _channels(fitted: SignalFit, years: list[str]) -> dict[str, ChannelEntry]:
    model = fitted.model
    channels = {}
    for binned, (channel, bins) in zip(fitted.layout.channels, model.spans(), strict=True):
        channels[channel.name] = ChannelEntry(
            title=binned.title,
            year=years[binned.year],
            category=[*fitted.layout.categories, ""][binned.category],
            edges=channel.edges.tolist(),
            first_bin=bins.start,
            normalisation_floats=channel.floats,
            signal=model.signal.nominal[bins].tolist(),
            backgrounds={name: process.nominal[bins].tolist() for name, process in model.backgrounds.items()},
            further_signals={name: process.nominal[bins].tolist() for name, process in model.further.items()},
            data=None if model.blind else model.data[bins].tolist(),
        )
    return channels


def _best_fit(best: BestFit) -> BestFitEntry:
    return BestFitEntry(
        mu=best.mu,
        error=best.error,
        error_down=best.mu - best.low,
        error_up=best.high - best.mu,
        significance=best.significance,
        signed_significance=best.signed_significance,
        goodness_of_fit=GoodnessEntry.of(best.goodness),
        pulls={name: ValueAndError(*pull) for name, pull in best.pulls.items()},
        background=np.sum(list(best.backgrounds.values()), axis=0).tolist(),
        backgrounds={name: values.tolist() for name, values in best.backgrounds.items()},
        signal=best.signal.tolist(),
        total_error=best.total_error.tolist(),
    )


def _fit(fitted: SignalFit, years: list[str]) -> FitEntry:
    model = fitted.model
    entry = FitEntry(
        variable=fitted.layout.variable,
        edges=model.channels[0].edges.tolist(),
        channels=_channels(fitted, years),
        normalisation_floats=model.floats,
        nuisances=model.nuisances,
        absorbed=absorbed_entry(fitted),
        clipped=[ClippedEntry.of(effect) for effect in clipped_effects(model)],
        best_fit=_best_fit(fitted.best_fit) if fitted.best_fit else None,
    )
    result = fitted.result
    if not isinstance(result, FitResult):
        entry.failure = result.reason
        return entry
    if result.asymptotic:
        limits = result.asymptotic.limits
        significance = result.asymptotic.significance
        entry.asymptotic = AsymptoticEntry(
            expected=limits.expected, observed=limits.observed, significance=significance
        )
    entry.limit_noise = limit_noise(model)
    entry.expected_significance = result.expected_significance
    entry.errors = ErrorsEntry.of(result.breakdown) if result.breakdown else None
    entry.ranking = None if result.ranking is None else [ImpactEntry.of(impact) for impact in result.ranking]
    return entry


def _main_fit(search: SearchResults, method: str, years: list[str]) -> FitEntry:
    """The fit of the main signal, whose channels also have the error on their background."""
    fitted = search.methods[method]
    entry = _fit(fitted, years)
    # The template's error includes that on its yield, which the fit may leave to the data.
    error = np.sqrt(search.templates[method].error() ** 2 + fitted.model.systematic_variance)
    for channel in entry.channels.values():
        channel.error = error[channel.bins].tolist()
        channel.yield_error = yield_error(search.templates[method], fitted.model, channel.bins)
        if method == search.recommended:
            add_errors_by_process(channel, search)
    return entry


def _with_limits(fitted: SignalFit, config: Config) -> SignalEntry:
    limits = fitted.result.limits if isinstance(fitted.result, FitResult) else None
    return SignalEntry(
        **_fit(fitted, config.year_names).to_json(),
        expected=limits.expected if limits else None,
        observed=limits.observed if limits else None,
        signal_leak=fitted.absorbed.total if fitted.absorbed else None,
    )


def _signal(name: str, fitted: SignalFit, config: Config) -> SignalEntry:
    """The fit of one of the config's ``signals``."""
    entry = _with_limits(fitted, config)
    if name in config.hypotheses:
        add_hypothesis(entry, name, fitted, config)
    return entry


def _production_mode(production: str, search: SearchResults, config: Config) -> SignalEntry:
    entry = _with_limits(search.by_production[production], config)
    entry.cross_section = search.couplings.model.cross_section({}, production)
    entry.limit_fb = entry.limits.times(entry.cross_section) if entry.limits and entry.cross_section else None
    return entry


def _add_couplings(summary: SearchSummary, search: SearchResults, config: Config) -> None:
    results = search.couplings
    for coupling, scan in results.scans.items():
        if isinstance(scan, Scan):
            setattr(summary, coupling, scan_entry(scan, config))
    planes = {"_".join(names): plane for names, plane in results.planes.items() if isinstance(plane, Plane)}
    if planes:
        summary.contours = {name: plane_entry(plane, results.model) for name, plane in planes.items()}
    if search.by_production:
        summary.limits_by_production = {mode: _production_mode(mode, search, config) for mode in search.by_production}


def _uncategorised(study: Study, search: SearchResults) -> dict[str, int]:
    """By sample, the SR events in no category. A blind run holds no four-tag ones to count."""
    counts = {}
    for name in study.histogrammed:
        if name == "four_tag" and study.config.blind:
            continue
        sample = study.samples[name]
        counts[name] = int((sample.in_sr & (search.bin_of(sample) < 0)).sum())
    return counts


def fit_summary(study: Study) -> SearchSummary:
    """What the fits have found. It is empty for a run with no fit."""
    search = study.search
    if search is None:
        return SearchSummary()
    config = study.config
    results = {method: fitted.result for method, fitted in search.methods.items()}
    summary = SearchSummary(
        limits={
            method: LimitsEntry.of(result.limits) for method, result in results.items() if isinstance(result, FitResult)
        },
        fit={method: _main_fit(search, method, config.year_names) for method in search.methods},
        review=review_entry(search),
    )
    absorbed = {method: fitted.absorbed.total for method, fitted in search.methods.items() if fitted.absorbed}
    if absorbed:
        summary.signal_leak = absorbed
    if search.signals:
        summary.signals = {name: _signal(name, fitted, config) for name, fitted in search.signals.items()}
    if search.layout.categories:
        summary.uncategorised = _uncategorised(study, search)
    if search.main != summary.main_signal:
        summary.main_signal = search.main
    if config.fitted_together:
        summary.together = config.fitted_together
    if config.hypotheses:
        summary.resonances = resonances_entry(search, config)
    _add_couplings(summary, search, config)
    return summary


def _hidden_signal(search: SearchResults) -> Iterator[str]:
    if hides_in_the_normalisation(search.methods[search.recommended].model):
        yield (
            f"In bins of {search.layout.variable}, the signal is shaped so like the background that the floating "
            "normalisation hides it, and the limit is weak. Fit a variable that tells the two apart."
        )


def _doubtful_fits(search: SearchResults) -> Iterator[str]:
    """A doubt that several fits share is said once, with the numbers of the first."""
    fits = [(NAMES[method], fitted) for method, fitted in search.methods.items()]
    fits += [(production_title(mode, search.by_production), fitted) for mode, fitted in search.by_production.items()]
    by_kind: dict[str, list[tuple[str, str]]] = defaultdict(list)
    for title, fitted in [*fits, *search.signals.items()]:
        for doubt in doubts(fitted.model, fitted.result):
            by_kind[_NUMBER.sub("", doubt)].append((title, doubt))
    for doubted in by_kind.values():
        _, first = doubted[0]
        same = [title for title, doubt in doubted if doubt == first]
        similar = [title for title, doubt in doubted if doubt != first]
        yield f"In the fit for {first_few(same)}: {first}." + (
            f" Likewise for {first_few(similar)}." if similar else ""
        )


def _weighted_data(study: Study, search: SearchResults) -> Iterator[str]:
    if study.config.blind:
        return
    data = study.samples["four_tag"]
    counts = search.layout.sums(data)
    squares = search.layout.sums(data, data.weight**2)
    has_large_weights = squares > 1.5 * counts
    has_few_events = counts**2 < HANDFUL * squares
    if (has_large_weights & has_few_events).any():
        yield (
            "The weights of the 4b data leave a bin of the fit only a handful of effective events. They are fitted as "
            "Poisson counts, so the observed limit and the error on μ are not to be trusted."
        )


def _events_left_out(study: Study, search: SearchResults) -> Iterator[str]:
    if not search.layout.categories:
        return
    counts = [f"{count:,} of {name}" for name, count in _uncategorised(study, search).items() if count]
    if counts:
        yield f"Some SR events are in none of fit.categories, and are left out of the fit: {', '.join(counts)}."


def fit_warnings(study: Study) -> Iterator[str]:
    """Where a fit or a scan is not to be trusted."""
    search = study.search
    if search is None:
        return
    yield from _hidden_signal(search)
    yield from _doubtful_fits(search)
    yield from own_score_warnings(search)
    yield from _weighted_data(study, search)
    yield from _events_left_out(study, search)
    yield from coupling_warnings(search.couplings, study.config)
