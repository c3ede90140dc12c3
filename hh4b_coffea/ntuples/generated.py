"""The sums of generator weights before any skim, which normalise simulation."""

import math
from typing import Any, NamedTuple

from hh4b_coffea.errors import UserError


class Generated(NamedTuple):
    """The sum of some events' weights, and where they are known, their number and the sum of their squares."""

    total: float
    events: float | None
    squares: float | None

    @classmethod
    def added(cls, parts: "list[Generated] | tuple[Generated, ...]") -> "Generated":
        def total(values: list[Any]) -> Any:
            return None if None in values else math.fsum(values)

        return cls(*(total([part[k] for part in parts]) for k in range(len(cls._fields))))


RunsTree = tuple[Generated, ...]  # An entry for each job that made the file.


def _column(runs: Any, name: str) -> list[float | None]:
    """Some versions of NanoAOD end the names in an underscore. A merge of both kinds has 0 where a name was absent."""
    spellings = [runs[one].array().tolist() for one in (name, f"{name}_") if one in set(runs.keys())]
    if not spellings:
        return [None] * runs.num_entries
    if not all(isinstance(one, int | float) and math.isfinite(one) for values in spellings for one in values):
        raise UserError(f"has a {name} in its Runs tree that is not a finite number")
    filled = [[one for one in values if one] or [0.0] for values in zip(*spellings, strict=True)]
    if not all(math.isclose(values[0], values[-1], rel_tol=1e-6) for values in filled):
        raise UserError(f"has both {name} and {name}_ in its Runs tree, and they differ")
    return [float(values[0]) for values in filled]


def _cross_check(runs: Any, name: str, totals: list[Any]) -> list[float | None]:
    """A count or a sum of squares. Some tools leave those unfilled."""
    try:
        values = _column(runs, name)
    except UserError:
        return [None] * runs.num_entries
    return [one if (one or 0) > 0 else None if total else 0.0 for one, total in zip(values, totals, strict=True)]


def read_runs(file: Any, entries: int) -> RunsTree:
    """From an open file with so many events. Errors have messages that follow its name."""
    if "Runs" not in file:
        raise UserError("has no Runs tree, which its cross_section needs")
    runs = file["Runs"]
    totals: list[Any] = _column(runs, "genEventSumw")
    if None in totals or (entries and not totals):
        raise UserError("has no genEventSumw in its Runs tree, which its cross_section needs")
    counts, squares = (_cross_check(runs, name, totals) for name in ("genEventCount", "genEventSumw2"))
    return tuple(map(Generated, totals, counts, squares))
