"""What the summary says of a mass scan."""

from collections.abc import Iterator
from typing import Any

from scipy.special import ndtri

from hh4b_coffea.analysis.fit.search import SearchResults, SignalFit
from hh4b_coffea.analysis.study import Study
from hh4b_coffea.analysis.validation.verdict import FAILING_P
from hh4b_coffea.ntuples.naming import some
from hh4b_coffea.stats.inference import FitResult
from hh4b_coffea.stats.look_elsewhere import local_p_value


def _in_femtobarns(fitted: SignalFit, cross_section: float | None) -> dict[str, Any] | None:
    if not (cross_section and isinstance(fitted.result, FitResult)):
        return None
    limits = fitted.result.limits
    observed = None if limits.observed is None else cross_section * limits.observed
    return {"expected": [cross_section * one for one in limits.expected], "observed": observed}


def hypothesis_entries(study: Study, search: SearchResults) -> dict[str, dict[str, Any]]:
    """What a signal with a mass adds to its entry."""
    entries = {}
    for name, keys in study.config.hypotheses.items():
        fitted, cross_section = search.signals[name], study.config.mean_cross_section(name)
        entries[name] = {
            "mass": keys.mass,
            "second_mass": keys.second_mass,
            "cross_section": cross_section,
            "limit_fb": _in_femtobarns(fitted, cross_section),
            "local_p": local_p_value(fitted.best_fit.significance) if fitted.best_fit else None,
            "validation": {
                "verdict": fitted.bias.verdict,
                "chi2": fitted.bias.chi2,
                "ndf": fitted.bias.ndf,
                "p": fitted.bias.p_value,
            },
        }
    return entries


def resonances_summary(study: Study, search: SearchResults) -> dict[str, Any]:
    if not (hypotheses := list(study.config.hypotheses)):
        return {}
    entry: dict[str, Any] = {"hypotheses": hypotheses} | dict.fromkeys(("largest", "local_p", "global_p"))
    if largest := search.largest:
        global_p = largest.test.p_value(largest.local_p)
        entry |= {"largest": largest.signal, "local_p": largest.local_p, "global_p": global_p}
        entry |= {"global_significance": max(-float(ndtri(max(global_p, 1e-300))), 0.0)}
        entry |= {"toys": largest.test.toys, "toys_as_large": largest.test.as_large}
    return {"resonances": entry}


def _fits_badly(fitted: SignalFit, fits: int) -> bool:
    """Allowing for the number of such ``fits``."""
    p = fitted.best_fit.goodness.p if fitted.best_fit else None
    return p is not None and p * fits < FAILING_P


def own_tail_warnings(search: SearchResults) -> Iterator[str]:
    """Of the signals that are fitted in a score of their own."""
    own = {name: one for name, one in search.signals.items() if one.layout.variable != search.layout.variable}
    if failed := [name for name, fitted in own.items() if fitted.bias.verdict == "failed"]:
        yield (
            f"Along the score of {some(failed)}, the background fails validation. The extrapolation uncertainty has "
            "grown, but an excess there may still be the model's own: do not rely on it."
        )
    already_said = any(check.doubts for check in search.checks(search.recommended))
    if not already_said and (bad := [name for name, fitted in own.items() if _fits_badly(fitted, len(own))]):
        yield f"Along the score of {some(bad)}, the model describes the data badly. They may hold another signal."
