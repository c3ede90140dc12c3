"""A run's tables as pandas frames. They are made from the summary alone."""

from collections.abc import Callable
from itertools import groupby
from math import nan

import pandas as pd

from hh4b_coffea.analysis.fit.for_review import STAGE_TITLES
from hh4b_coffea.summary.fit import LimitsEntry
from hh4b_coffea.summary.run import Summary

ERROR = "_error"  # How the column of another's error ends.
_BANDS = ("expected_m2", "expected_m1", "expected", "expected_p1", "expected_p2")
_ALL = "all"


def _yields_without_a_fit(summary: Summary) -> pd.DataFrame:
    """The errors of simulation are then statistical alone."""
    rows = []
    for name, events in summary.background_yields.items():
        rows.append({"channel": "SR", "process": name, "prefit": events.value, f"prefit{ERROR}": events.error})
    return pd.DataFrame(rows)


def _yields(summary: Summary) -> pd.DataFrame:
    """A row for each process of each channel, and one for the data. A blind run has no columns for the fits."""
    if summary.review is None:
        return _yields_without_a_fit(summary)
    channels = summary.fit[summary.main_method].channels
    titles = {name: channel.title or "SR" for name, channel in channels.items()} | {"": _ALL}
    observed = {name: sum(channel.data) for name, channel in channels.items() if channel.data is not None}
    observed[""] = sum(observed.values())
    stages = ["prefit"] if summary.settings.blind else list(STAGE_TITLES)
    rows = []
    for channel, entries in groupby(summary.review.yields, lambda entry: entry.channel):
        for entry in entries:
            row: dict[str, str | float] = {"channel": titles[channel], "process": entry.process}
            for stage in stages:
                row[stage], row[stage + ERROR] = getattr(entry, stage) or (nan, nan)
            rows.append(row)
        if not summary.settings.blind:
            rows.append({"channel": titles[channel], "process": "data"} | dict.fromkeys(stages, observed[channel]))
    return pd.DataFrame(rows)


def _errors(summary: Summary) -> pd.DataFrame:
    """The error on μ by source, the largest first, and the total."""
    fit = summary.fit.get(summary.main_method)
    if not (fit and fit.errors):
        return pd.DataFrame()
    largest_first = sorted(fit.errors.sources.items(), key=lambda item: -item[1])
    frame = pd.DataFrame([*largest_first, ("total", fit.errors.total)], columns=["source", "error"])
    return frame.assign(share_of_total=frame["error"] / fit.errors.total)


def _limit_cells(expected: list[float] | None, observed: float | None, summary: Summary) -> dict[str, float]:
    cells = dict(zip(_BANDS, expected or [nan] * len(_BANDS), strict=True))
    return cells if summary.settings.blind else cells | {"observed": observed or nan}


def _limits(summary: Summary) -> pd.DataFrame:
    """By year and category, and last that of the whole fit."""
    whole = summary.limits.get(summary.main_method)
    if whole is None:
        return pd.DataFrame()
    rows = [
        {"year": part.year or _ALL, "category": part.category or _ALL}
        | _limit_cells(part.expected, part.observed, summary)
        for part in (summary.review.limits if summary.review else [])
    ]
    return pd.DataFrame(
        [*rows, {"year": _ALL, "category": _ALL} | _limit_cells(whole.expected, whole.observed, summary)]
    )


def _limits_by(title: str, limits: dict[str, LimitsEntry], summary: Summary) -> pd.DataFrame:
    rows = [{title: name} | _limit_cells(entry.expected, entry.observed, summary) for name, entry in limits.items()]
    return pd.DataFrame(rows)


def _ranking(summary: Summary) -> pd.DataFrame:
    fit = summary.fit.get(summary.main_method)
    rows = [
        (impact.name, impact.source, impact.value, impact.error, impact.up, impact.down)
        for impact in (fit.ranking or [] if fit else [])
    ]
    return pd.DataFrame(rows, columns=["parameter", "source", "value", f"value{ERROR}", "impact_up", "impact_down"])


def _correlations(summary: Summary) -> pd.DataFrame:
    if not (summary.review and summary.review.correlations):
        return pd.DataFrame()
    names = summary.review.correlations.names
    frame = pd.DataFrame(summary.review.correlations.matrix, columns=names)
    frame.insert(0, "parameter", names, allow_duplicates=True)
    return frame


_MAKERS: dict[str, Callable[[Summary], pd.DataFrame]] = {
    "yields": _yields,
    "errors": _errors,
    "limits": _limits,
    "limits_by_method": lambda summary: _limits_by("method", summary.limits, summary),
    "limits_by_signal": lambda summary: _limits_by("signal", summary.limits_by_signal, summary),
    "ranking": _ranking,
    "correlations": _correlations,
}


def tables(summary: Summary) -> dict[str, pd.DataFrame]:
    """Those that the run has rows for, by name."""
    frames = {name: make(summary) for name, make in _MAKERS.items()}
    return {name: frame for name, frame in frames.items() if len(frame)}
