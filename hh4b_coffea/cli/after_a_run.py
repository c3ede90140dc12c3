"""What a command prints at its end: the answer, the warnings, the main figures, and where the report is."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from rich.table import Table

from hh4b_coffea.analysis.study import simulated_yields
from hh4b_coffea.cli.terminal import say, table
from hh4b_coffea.report.headline import Headline, headline


def _answer(found: Headline) -> Iterator[str]:
    if found.method:
        yield f"Recommended method: {found.method}"
    for title, value, remark in found.findings:
        yield f"{title}: {value}" + (f" ({remark})" if remark else "")
    if found.gap:
        yield found.gap
    if found.verdict:
        yield f"Validation: {found.verdict.word}. {found.verdict.reason}"


def _yields(summary: dict[str, Any]) -> Table:
    limits = summary.get("limits", {})
    columns = {
        "SR yield": {method: f"{value:,.1f}" for method, value in summary["yields"].items()},
        "effective events": {method: f"{value:,.0f}" for method, value in summary["effective_events"].items()},
        "closure AUC": {
            method: f"{one['auc']:.3f} ({one['region']})"
            for method, one in summary.get("closure", {}).items()
            if not one["caveat"]
        },
        "expected limit": {method: f"{one['expected'][2]:.3g}" for method, one in limits.items()},
        "observed": {method: f"{one['observed']:.3g}" for method, one in limits.items() if one["observed"]},
    }
    columns = {title: cells for title, cells in columns.items() if cells}
    rows = [[method, *(cells.get(method, "") for cells in columns.values())] for method in summary["yields"]]
    return table(["method", *columns], rows)


def say_closing(summary: dict[str, Any], folder: Path) -> None:
    say(*_answer(headline(summary)))
    if summary["warnings"]:
        say("", *(f"Warning: {warning}" for warning in summary["warnings"]))
    say(_yields(summary))
    if backgrounds := simulated_yields(summary):
        say(f"A method's yield is multijet alone: add {', '.join(backgrounds)} for the whole background.")
    say(f"Report: {folder / 'report.html'}")


def say_coverage(summary: dict[str, Any], folder: Path) -> None:
    from hh4b_coffea.coverage.page import FIGURE_TITLES, figure_cells

    say(
        "Coverage: {word}. {reason}".format(**summary["verdict"]),
        *(f"Warning: {warning}" for warning in summary["warnings"]),
    )
    say(table(["method", *FIGURE_TITLES], [[method, *figure_cells(one)] for method, one in summary["methods"].items()]))
    say(f"Report: {folder / 'report.html'}")
