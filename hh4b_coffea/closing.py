"""What a run prints at its end."""

from pathlib import Path
from typing import Any

from hh4b_coffea.terminal import say, table


def say_closing(summary: dict[str, Any], folder: Path) -> None:
    columns = {
        "SR yield": {method: f"{value:,.1f}" for method, value in summary["yields"].items()},
        "effective events": {method: f"{value:,.0f}" for method, value in summary["effective_events"].items()},
        "closure AUC": {
            method: f"{one['auc']:.3f} ({one['region']})"
            for method, one in summary.get("closure", {}).items()
            if not one["caveat"]
        },
        "expected limit": {method: f"{one['expected'][2]:.3g}" for method, one in summary.get("limits", {}).items()},
        "observed": {m: f"{one['observed']:.3g}" for m, one in summary.get("limits", {}).items() if one["observed"]},
    }
    columns = {title: cells for title, cells in columns.items() if cells}
    rows = [[method, *(cells.get(method, "") for cells in columns.values())] for method in summary["yields"]]
    warnings = [f"Warning: {warning}" for warning in summary["warnings"]]
    say(*warnings, table(["method", *columns], rows), f"Report: {folder / 'report.html'}")
