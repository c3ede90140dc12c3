"""What a command prints at its end: the answer, the warnings, the main figures, and where the report is."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from rich.table import Table

from hh4b_coffea.cli.terminal import say, table
from hh4b_coffea.report.headline import Headline, headline
from hh4b_coffea.summary.applied import AppliedSummary
from hh4b_coffea.summary.comparison import ComparisonSummary
from hh4b_coffea.summary.coverage import CoverageSummary
from hh4b_coffea.summary.run import Summary

if TYPE_CHECKING:
    from hh4b_coffea.analysis.multijet.tuning import TunedSetting
    from hh4b_coffea.projecting import Projection, Scenario


def _answer_lines(answer: Headline) -> Iterator[str]:
    if answer.method:
        yield f"Recommended method: {answer.method}"
    for finding in answer.findings:
        line = f"{finding.title}: {finding.value}"
        yield f"{line} ({finding.remark})" if finding.remark else line
    if answer.why_no_limit:
        yield answer.why_no_limit
    if answer.verdict:
        yield f"Validation: {answer.verdict.word}. {answer.verdict.reason}"


def _warning_lines(warnings: list[str]) -> list[str]:
    return [f"Warning: {warning}" for warning in warnings]


def _yields_table(summary: Summary) -> Table:
    """A row for each method and simulated background. A column that none of them has is left out."""
    closure = summary.meaningful_closure
    columns = {
        "SR yield": {name: f"{value:,.1f}" for name, value in summary.yields.items()},
        "effective events": {name: f"{value:,.0f}" for name, value in summary.effective_events.items()},
        "closure AUC": {method: f"{test.auc:.3f} ({test.region})" for method, test in closure.items()},
        "expected limit": {method: f"{limits.median:.3g}" for method, limits in summary.limits.items()},
        "observed": {method: f"{limits.observed:.3g}" for method, limits in summary.limits.items() if limits.observed},
    }
    filled = {title: cells for title, cells in columns.items() if cells}
    rows = [[name, *(cells.get(name, "") for cells in filled.values())] for name in summary.yields]
    return table(["method", *filled], rows)


def say_closing(summary: Summary, folder: Path) -> None:
    """Print the outcome of a run into this ``folder``."""
    say(*_answer_lines(headline(summary)))
    if summary.warnings:
        say("", *_warning_lines(summary.warnings))
    say(_yields_table(summary))
    if summary.simulated_backgrounds:
        backgrounds = ", ".join(summary.simulated_backgrounds)
        say(f"A method's yield is multijet alone: add {backgrounds} for the whole background.")
    say(f"Report: {folder / 'report.html'}")


def say_applied(summary: AppliedSummary, folder: Path) -> None:
    """Print the outcome of ``hh4b apply`` into this ``folder``."""
    say(*_warning_lines(summary.warnings))
    say(table(["method", "SR yield"], [[method, f"{value:,.1f}"] for method, value in summary.yields.items()]))
    say(f"Friend trees: {folder / 'weights'}")


def say_coverage(summary: CoverageSummary, folder: Path) -> None:
    """Print the outcome of pseudo-experiments into this ``folder``."""
    from hh4b_coffea.coverage.page import FIGURE_TITLES, figure_cells

    say(f"Coverage: {summary.verdict.word}. {summary.verdict.reason}", *_warning_lines(summary.warnings))
    rows = [[method, *figure_cells(tally)] for method, tally in summary.methods.items()]
    say(table(["method", *FIGURE_TITLES], rows))
    say(f"Report: {folder / 'report.html'}")


def say_comparison(comparison: ComparisonSummary, folder: Path) -> None:
    """Print the outcome of ``hh4b compare`` into this ``folder``."""
    say(f"The configs differ in: {', '.join(row.key for row in comparison.config) or 'nothing'}")
    for section, names in comparison.beyond_noise.items():
        say(f"Beyond training noise, in the {section}: {'; '.join(names)}")
    if not comparison.beyond_noise:
        say("Nothing differs by more than training noise.")
    say(f"Report: {folder / 'report.html'}")


def _projection_row(projection: "Projection") -> list[str]:
    signal, luminosity, limits, significance = projection
    if limits is None:
        return [signal, f"{luminosity:g}", "the fit failed"]
    lowest, low, median, high, highest = (f"{limit:.3g}" for limit in limits.expected)
    return [signal, f"{luminosity:g}", median, f"{low} to {high}", f"{lowest} to {highest}", f"{significance:.2f}σ"]


def say_projections(projections: "list[Projection]", scenario: "Scenario") -> None:
    """Print the expected results at each luminosity, and what they assume."""
    titles = ["signal", "fb⁻¹", "expected limit", "±1σ", "±2σ", "at μ = 1"]
    exceptions = ", ".join(f"{name} × {factor:g}" for name, factor in scenario.factors.items())
    say(
        table(titles, map(_projection_row, projections)),
        "Asymptotic limits on μ at 95% CL. Each signal's first row is the run itself.",
        f"The templates' statistical errors are scaled, and the other uncertainties {scenario.uncertainties}"
        + (f", but for {exceptions}." if exceptions else "."),
        "The bins, the networks and the cross-sections stay as they are.",
    )


def _tuning_row(trial: "TunedSetting") -> list[str]:
    settings = (trial.transport_radius, trial.knn_radius, trial.k)
    return [
        trial.method,
        *(f"{value:g}" if value else "" for value in settings),
        "yes" if trial.debias else "",
        f"{trial.mismatch:.2f}",
        f"{trial.effective_share:.0%}",
    ]


def say_tuning(trials: "list[TunedSetting]") -> None:
    """Print how each setting of ``hh4b tune`` fared, and the best one as keys for the config."""
    from hh4b_coffea.analysis.multijet.tuning import LEAST_EFFECTIVE_SHARE, best_setting

    titles = ["method", "transport R", "kNN R", "k", "debias", "chi2 / ndf", "effective share"]
    say(table(titles, map(_tuning_row, trials)))
    best = best_setting(trials)
    # Unless told, reweighting follows knn.debias.
    reweight = "" if best.reweighted == best.debias else f", reweight: {str(best.reweighted).lower()}"
    say(
        f"The best setting that keeps {min(LEAST_EFFECTIVE_SHARE, best.effective_share):.0%} of the events' power:",
        f"transport: {{radius: {best.transport_radius:g}{reweight}}}",
        f"knn: {{radius: {best.knn_radius:g}, k: {best.k}, debias: {str(best.debias).lower()}}}",
    )
