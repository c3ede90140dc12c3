"""Printing to the terminal, where users' text is never read as markup."""

from collections.abc import Iterable, Sequence

from rich import box
from rich.console import Console
from rich.table import Table


def say(*lines: object) -> None:
    """Print lines of text, or tables. Text is never broken, so that a path can be copied whole."""
    console = Console(markup=False, highlight=False, emoji=False)
    for line in lines:
        console.print(line, soft_wrap=isinstance(line, str))


def table(titles: Sequence[str], rows: Iterable[Sequence[str]]) -> Table:
    """A table for ``say``, with the first column set left and the others right."""
    drawn = Table(box=box.SIMPLE_HEAD)
    for column, title in enumerate(titles):
        drawn.add_column(title, justify="left" if column == 0 else "right")
    for row in rows:
        drawn.add_row(*row)
    return drawn
