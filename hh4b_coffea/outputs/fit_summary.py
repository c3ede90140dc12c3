"""What the summary says of the fit."""

from collections.abc import Iterator
from dataclasses import asdict
from typing import Any

import numpy as np

from hh4b_coffea.analysis.fit.checks import clipped_effects, doubts, hides_in_the_normalisation, scan_doubts
from hh4b_coffea.analysis.fit.search import CouplingScan, SearchResults, SignalFit
from hh4b_coffea.analysis.study import NAMES, Study
from hh4b_coffea.config.schema import Config
from hh4b_coffea.ntuples.naming import some
from hh4b_coffea.outputs.absorption_summary import absorbed_entry
from hh4b_coffea.outputs.resonance_summary import hypothesis_entries, own_tail_warnings, resonances_summary
from hh4b_coffea.stats.best_fit import BestFit
from hh4b_coffea.stats.inference import FitResult
from hh4b_coffea.stats.kappa_lambda import Scan
from hh4b_coffea.stats.model import HANDFUL


def _channels(fitted: SignalFit, years: list[str]) -> dict[str, Any]:
    model = fitted.model
    return {
        channel.name: {
            "title": slot.title,
            "year": years[slot.year],
            "edges": channel.edges.tolist(),
            "first_bin": bins.start,
            "normalisation_floats": channel.floats,
            "signal": model.signal.nominal[bins].tolist(),
            "backgrounds": {name: process.nominal[bins].tolist() for name, process in model.backgrounds.items()},
            "further_signals": {name: one.nominal[bins].tolist() for name, one in model.further.items()},
            "data": None if model.blind else model.data[bins].tolist(),
        }
        for slot, (channel, bins) in zip(fitted.layout.slots, model.spans(), strict=True)
    }


def _best_fit(best: BestFit) -> dict[str, Any]:
    return {
        "mu": best.mu,
        "error": best.error,
        "error_down": best.mu - best.low,
        "error_up": best.high - best.mu,
        "significance": best.significance,
        "signed_significance": best.signed_significance,
        "goodness_of_fit": asdict(best.goodness),
        "pulls": {name: list(pull) for name, pull in best.pulls.items()},
        "background": np.sum(list(best.backgrounds.values()), axis=0).tolist(),
        "backgrounds": {name: values.tolist() for name, values in best.backgrounds.items()},
        "signal": best.signal.tolist(),
        "total_error": best.total_error.tolist(),
    }


def _fit(fitted: SignalFit, years: list[str]) -> dict[str, Any]:
    model, result = fitted.model, fitted.result
    entry = {
        "variable": fitted.layout.variable,
        "edges": model.channels[0].edges.tolist(),
        "channels": _channels(fitted, years),
        "normalisation_floats": model.floats,
        "nuisances": model.nuisances,
        "absorbed": absorbed_entry(fitted),
        "clipped": [one._asdict() for one in clipped_effects(model)],
        "best_fit": None,
    }
    if not isinstance(result, FitResult):
        return entry | {"failure": result.reason}
    errors = result.breakdown
    if result.asymptotic:
        entry["asymptotic"] = asdict(result.asymptotic.limits) | {"significance": result.asymptotic.significance}
    return entry | {
        "best_fit": _best_fit(result.best_fit) if result.best_fit else None,
        "expected_significance": result.expected_significance,
        "errors": {"mu": errors.mu, "total": errors.total, "sources": errors.sources} if errors else None,
        "ranking": None if result.ranking is None else [asdict(impact) for impact in result.ranking],
    }


def _limits(fitted: SignalFit) -> dict[str, Any]:
    return (
        asdict(fitted.result.limits) if isinstance(fitted.result, FitResult) else {"expected": None, "observed": None}
    )


def _kappa_lambda(scanned: CouplingScan | None, config: Config) -> dict[str, Any]:
    if scanned is None or not isinstance(scan := scanned.result, Scan):
        return {}
    observed = [one.observed for one in scan.limits]
    entry = {
        "samples": {basis.name: basis.kappa_lambda for basis in scanned.request.bases},
        "values": scan.values,
        "expected": [one.expected for one in scan.limits],
        "observed": None if scanned.request.model.blind else observed,
        "cross_section": scan.cross_sections,
        "cross_section_is_mean": any(len(set(config.cross_sections(one.name))) > 1 for one in scanned.request.bases),
        "allowed": {"observed": None} | scan.allowed,
        "likelihood": {"observed": None} | {name: asdict(one) for name, one in scan.likelihood.items()},
        "leave_one_out": {name: asdict(one) for name, one in scan.left_out.items()},
        "negative_bins": [asdict(one) for one in scan.negative],
        "thin": scan.thin,
    }
    return {"kappa_lambda": entry}


def _uncategorised(study: Study, search: SearchResults) -> dict[str, int]:
    """SR events in no category. A blind run holds no four-tag ones to count."""
    shown = [name for name in study.histogrammed if name != "four_tag" or not study.config.blind]
    return {name: int((study.samples[name].in_sr & (search.bin_of(study.samples[name]) < 0)).sum()) for name in shown}


def fit_summary(study: Study) -> dict[str, Any]:
    search, years = study.search, study.config.year_names
    if search is None:
        return {}
    summary: dict[str, Any] = {
        "limits": {name: _limits(one) for name, one in search.methods.items() if isinstance(one.result, FitResult)},
        "fit": {name: _fit(one, years) for name, one in search.methods.items()},
    }
    for name, one in search.methods.items():
        # The template's error includes that on its yield, which the fit may leave to the data.
        error = np.sqrt(search.templates[name].error() ** 2 + one.model.simulation_variance)
        for channel, bins in one.model.spans():
            summary["fit"][name]["channels"][channel.name]["error"] = error[bins].tolist()
    if leak := {name: one.missed.total for name, one in search.methods.items() if one.missed}:
        summary["signal_leak"] = leak
    if search.signals:
        summary["signals"] = {
            name: _limits(one) | _fit(one, years) | {"signal_leak": one.missed and one.missed.total}
            for name, one in search.signals.items()
        }
    if search.layout.categories:
        summary["uncategorised"] = _uncategorised(study, search)
    if search.main != "signal":
        summary["main_signal"] = search.main
    if together := study.config.fitted_together:
        summary["together"] = together
    for name, entry in hypothesis_entries(study, search).items():
        summary["signals"][name] |= entry
    return summary | resonances_summary(study, search) | _kappa_lambda(search.kappa_lambda, study.config)


def _weighted_data(study: Study, search: SearchResults) -> Iterator[str]:
    data = study.samples["four_tag"]
    counts, squares = search.layout.sums(data), search.layout.sums(data, data.weight**2)
    if not study.config.blind and ((squares > 1.5 * counts) & (counts**2 < HANDFUL * squares)).any():
        yield (
            "The weights of the 4b data leave a bin of the fit only a handful of effective events. They are fitted as "
            "Poisson counts, so the observed limit and the error on μ are not to be trusted."
        )


def fit_warnings(study: Study) -> Iterator[str]:
    search = study.search
    if search is None:
        return
    if hides_in_the_normalisation(search.methods[search.recommended].model):
        yield (
            f"In bins of {search.layout.variable}, the signal is shaped so like the background that the floating "
            "normalisation hides it, and the limit is weak. Fit a variable that tells the two apart."
        )
    # A doubt that several fits share is said once.
    found: dict[str, list[str]] = {}
    for name, fitted in (search.methods | search.signals).items():
        for doubt in doubts(fitted.model, fitted.result):
            found.setdefault(doubt, []).append(NAMES[name] if name in search.methods else name)
    yield from (f"In the fit for {some(fits)}: {doubt}." for doubt, fits in found.items())
    yield from own_tail_warnings(search)
    yield from _weighted_data(study, search)
    if search.layout.categories and (lost := {k: n for k, n in _uncategorised(study, search).items() if n}):
        counts = ", ".join(f"{count:,} of {name}" for name, count in lost.items())
        yield f"Some SR events are in none of fit.categories, and are left out of the fit: {counts}."
    couplings = {one.kappa_lambda for one in study.config.signal_samples.values()} - {None}
    if search.kappa_lambda:
        yield from scan_doubts(search.kappa_lambda.result)
    elif len(couplings) > 1:
        yield "There is no κλ scan, which needs signals at three different values of kappa_lambda."
