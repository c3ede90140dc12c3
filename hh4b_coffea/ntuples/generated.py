"""The sums of generator weights before any skim, which normalise simulation."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from hh4b_coffea.errors import UserError


def _sum_if_known(values: list[float | None]) -> float | None:
    known = [value for value in values if value is not None]
    return math.fsum(known) if len(known) == len(values) else None


class Generated(NamedTuple):
    """The sum of some events' weights, and where they are known, their number and the sum of their squares."""

    total: float
    events: float | None
    squares: float | None

    @classmethod
    def added(cls, parts: "Sequence[Generated]") -> "Generated":
        """The sums over all the ``parts``. One that any of them lacks is unknown."""
        return cls(
            total=math.fsum(part.total for part in parts),
            events=_sum_if_known([part.events for part in parts]),
            squares=_sum_if_known([part.squares for part in parts]),
        )


RunsTree = tuple[Generated, ...]  # An entry for each job that made the file.


def _agreed(spellings: tuple[float, ...], name: str) -> float:
    """One entry's value, from its spellings. A merge of both kinds of file has 0 where a name was absent."""
    filled = [value for value in spellings if value]
    if not filled:
        return 0.0
    if not math.isclose(filled[0], filled[-1], rel_tol=1e-6):
        raise UserError(f"has both {name} and {name}_ in its Runs tree, and they differ")
    return float(filled[0])


def _column(runs: Any, name: str) -> list[float] | None:
    """A branch of the Runs tree, or None if it has none. Some versions of NanoAOD end the names in an underscore."""
    stored = set(runs.keys())
    columns = [runs[spelling].array().tolist() for spelling in (name, f"{name}_") if spelling in stored]
    if not columns:
        return None
    for column in columns:
        if not all(isinstance(value, int | float) and math.isfinite(value) for value in column):
            raise UserError(f"has a {name} in its Runs tree that is not a finite number")
    return [_agreed(spellings, name) for spellings in zip(*columns, strict=True)]


def _cross_check(runs: Any, name: str, totals: list[float]) -> list[float | None]:
    """Each entry's count or sum of squares. It is None where it makes no sense: some tools leave those unfilled."""
    try:
        column = _column(runs, name) or [0.0] * len(totals)
    except UserError:
        return [None] * len(totals)
    values: list[float | None] = []
    for value, total in zip(column, totals, strict=True):
        if value > 0:
            values.append(value)
        else:  # That is right only for a job that made no events.
            values.append(None if total else 0.0)
    return values


def read_runs(file: Any, entries: int) -> RunsTree:
    """The sums in the Runs tree of an open file, which has so many ``entries`` of events."""
    if "Runs" not in file:
        raise UserError("has no Runs tree, which its cross_section needs")
    runs = file["Runs"]
    totals = _column(runs, "genEventSumw") or []
    if not totals and (entries or runs.num_entries):
        raise UserError("has no genEventSumw in its Runs tree, which its cross_section needs")
    counts = _cross_check(runs, "genEventCount", totals)
    squares = _cross_check(runs, "genEventSumw2", totals)
    return tuple(map(Generated, totals, counts, squares))
