"""Printing to the terminal, where users' text is never read as markup."""

from collections.abc import Iterable, Sequence

from rich import box
from rich.console import Console
from rich.table import Table


def say(*lines: object) -> None:
    console = Console(markup=False, highlight=False, emoji=False)
    for line in lines:
        console.print(line, soft_wrap=isinstance(line, str))


def table(titles: Sequence[str], rows: Iterable[Sequence[str]]) -> Table:
    drawn = Table(box=box.SIMPLE_HEAD)
    for k, title in enumerate(titles):
        drawn.add_column(title, justify="right" if k else "left")
    for row in rows:
        drawn.add_row(*row)
    return drawn
