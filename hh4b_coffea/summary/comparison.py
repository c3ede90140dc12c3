"""The content of comparison.json."""

from collections.abc import Sequence
from typing import Any

from hh4b_coffea.summary.entry import Entry, Versioned


class KeyDifference(Entry):
    """A ``key`` of the config, with its values in the runs ``a`` and ``b``. None where one does not have it."""

    key: str
    a: Any
    b: Any


class Difference(Entry):
    """A quantity in the runs ``a`` and ``b``. None where one does not have it.

    Attributes:
        noise: How far apart two runs of other seeds would typically be.
        beyond_noise: Whether they differ by more than twice that.
    """

    name: str
    a: float | None
    b: float | None
    noise: float | None
    beyond_noise: bool


class ShapeDifference(Difference):
    """The share of the background that lies in one bin of a variable, from ``low`` to ``high``.

    It is the bin that differs most for its noise.
    """

    low: float
    high: float


class ComparisonSummary(Versioned):
    """Two runs side by side.

    Attributes:
        runs: The folders of ``a`` and ``b``.
        remarks: What makes them hard to compare, and the warnings that only one has.
        config: The keys that differ.
        yields: In the SR.
        shapes: Of the recommended backgrounds in the SR, by variable.
        uncertainties: Those of the multijet's yield in per cent, and the errors on μ by source.
        limits: By method and by signal.
    """

    runs: dict[str, str]
    remarks: list[str]
    config: list[KeyDifference]
    yields: list[Difference]
    shapes: list[ShapeDifference]
    uncertainties: list[Difference]
    limits: list[Difference]

    @property
    def beyond_noise(self) -> dict[str, list[str]]:
        """By section, the names of what differs by more than training noise."""
        sections: dict[str, Sequence[Difference]] = {
            "yields": self.yields,
            "shapes": self.shapes,
            "uncertainties": self.uncertainties,
            "limits": self.limits,
        }
        names = {title: [row.name for row in rows if row.beyond_noise] for title, rows in sections.items()}
        return {title: of_section for title, of_section in names.items() if of_section}
