"""The files in ``tables/``: each table as CSV, and as LaTeX with titles and rounded numbers."""

import math
import re
from pathlib import Path

import pandas as pd
from pylatexenc.latexencode import unicode_to_latex

from hh4b_coffea.analysis.fit.for_review import STAGE_TITLES
from hh4b_coffea.outputs.tables import ERROR, tables
from hh4b_coffea.plots.labels import split_mathematics
from hh4b_coffea.summary.run import Summary

_HEADINGS = STAGE_TITLES | {
    "error": r"Error on $\mu$",
    "expected_m2": r"$-2\sigma$",
    "expected_m1": r"$-1\sigma$",
    "expected_p1": r"$+1\sigma$",
    "expected_p2": r"$+2\sigma$",
    "impact_up": r"$\Delta\mu$ at $+1\sigma$",
    "impact_down": r"$\Delta\mu$ at $-1\sigma$",
}
_ROW_TITLES = {"ttbar": r"$t\bar{t}$", "multijet": "Multijet", "data": "Data"}
_STARTS_A_FORMULA = re.compile(r"^(?=[=+\-@])")  # In a spreadsheet.


def _latex(text: str) -> str:
    """The user's text. Its mathematics stays so, and all else is escaped."""
    pieces = []
    for piece, is_mathematics in split_mathematics(" ".join(text.split())):
        if is_mathematics:
            escaped = re.sub(r"(?<!\\)[%#&]", r"\\\g<0>", piece)
            pieces.append(f"${unicode_to_latex(escaped, non_ascii_only=True, unknown_char_policy='replace')}$")
        else:
            pieces.append(unicode_to_latex(piece, unknown_char_policy="replace", unknown_char_warning=False))
    return re.sub(r"^(?=[\[*])", "{}", "".join(pieces))  # The end of the row before would take these as its own.


def _rounded(value: float, error: float = math.nan) -> str:
    """A value to the second digit of its error, or with none to three digits."""
    if math.isnan(value):
        return "--"
    scale = 10 * error if error > 0 else abs(value) or 100
    decimals = min(max(2 - math.floor(math.log10(scale)), 0), 6)
    return rf"${value:.{decimals}f} \pm {error:.{decimals}f}$" if error > 0 else f"${value:.{decimals}f}$"


def _text_titles(column: str, summary: Summary) -> dict[str, str]:
    """What a reader sees in place of the names in a column."""
    titles = summary.settings.titles
    if column == "source":
        return summary.source_titles | {"total": "Total"}
    if column == "method":
        return {method: titles[method] for method in summary.methods}
    return _ROW_TITLES | titles.labels if column in ("process", "signal") else {}


def _as_latex(name: str, frame: pd.DataFrame, summary: Summary) -> str:
    """A tabular, for the booktabs package. A value and its error share a cell."""
    is_matrix = name == "correlations"
    headings, columns, alignment = [], [], ""
    for column, values in frame.items():
        heading = str(column)
        if heading.endswith(ERROR) and not is_matrix:
            continue
        is_text = not pd.api.types.is_numeric_dtype(values)
        alignment += "l" if is_text else "r"
        if is_text:
            titles = _text_titles(heading, summary)
            columns.append([_latex(titles.get(text, text)) for text in values])
        elif is_matrix:
            columns.append([f"${value:.2f}$" for value in values])
        else:
            columns.append(list(map(_rounded, values, frame.get(heading + ERROR, [math.nan] * len(frame)))))
        headings.append(
            _latex(heading if is_matrix else _HEADINGS.get(heading, heading.replace("_", " ").capitalize()))
        )
    cells = pd.DataFrame(zip(*columns, strict=True), columns=headings)
    return cells.style.hide().to_latex(column_format=alignment, hrules=True)


def write_tables(folder: Path, summary: Summary) -> None:
    """Write all of a run's."""
    (folder / "tables").mkdir()
    for name, frame in tables(summary).items():
        frame.replace(_STARTS_A_FORMULA, "'", regex=True).to_csv(folder / "tables" / f"{name}.csv", index=False)
        (folder / "tables" / f"{name}.tex").write_text(_as_latex(name, frame, summary), encoding="utf-8")
