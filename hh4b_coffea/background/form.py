"""The form in which the methods take a user's events: the one that a run gives them."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from hh4b_coffea.arrays import Array, IntArray
from hh4b_coffea.background.events import Events
from hh4b_coffea.background.jets import hardest_first, have_masses
from hh4b_coffea.background.networks.identity import fingerprints, marks_of
from hh4b_coffea.background.ranks import with_missing_lowest
from hh4b_coffea.errors import UserError

_NO_YEAR = ("", "0")  # The name of a run's only period, and the default of ``Events``.
_MOST_CONFUSED = 0.01  # The share of the events that may differ, and yet have the same |η|.


def _year_name(year: object) -> str:
    is_whole_float = isinstance(year, float) and year.is_integer()
    return f"{year:.0f}" if is_whole_float else str(year)


def year_names(parts: Iterable[Events]) -> tuple[str, ...]:
    """The names of all the years that occur, in order. They are sorted as text if any part's are text."""
    years = {year for part in parts for year in np.unique(part.year).tolist()}
    are_numbers = not any(isinstance(year, str | bytes) for year in years)
    return tuple(dict.fromkeys(map(_year_name, sorted(years, key=None if are_numbers else _year_name))))


def needs_marks(events: Events, variables: Sequence[str]) -> bool:
    """Whether the jets' |η| fail to tell apart events that differ in their pT or in these ``variables``."""
    if not events.jet_count:
        return True
    by_eta = len(np.unique(fingerprints(events.jets, None, 0)))
    by_all = len(np.unique(fingerprints(events.jets, marks_of(events, variables), 0)))
    return by_all - by_eta > _MOST_CONFUSED * len(events)


@dataclass(frozen=True)
class EventForm:
    """What the events of one model have.

    Attributes:
        jet_count: The number of their candidates, which is 0 for plain values.
        has_masses: Whether those have masses.
        share_with_others: The share of the events that have further jets.
        variables: The names of the values that the model sees.
        years: Their names. Within the package, a year is a place among these.
        marked_by: The values that go into the events' marks. None if they need no marks.
    """

    jet_count: int
    has_masses: bool
    share_with_others: float
    variables: tuple[str, ...]
    years: tuple[str, ...]
    marked_by: tuple[str, ...] | None

    @classmethod
    def of(
        cls, events: Events, variables: Sequence[str], years: Sequence[str], marked_by: Sequence[str] | None
    ) -> "EventForm":
        """The form of these three-tag events."""
        return cls(
            jet_count=events.jet_count,
            has_masses=have_masses(events.jets),
            share_with_others=events.share_with_others,
            variables=tuple(variables),
            years=tuple(years),
            marked_by=None if marked_by is None else tuple(marked_by),
        )

    def _place_of(self, year: str) -> int:
        if len(self.years) == 1 and (year in _NO_YEAR or self.years[0] in _NO_YEAR):
            return 0
        if year not in self.years:
            raise UserError(f"the events' year must be one of {', '.join(self.years)}, not {year}")
        return self.years.index(year)

    def _year_places(self, given: Array) -> IntArray:
        years, year_of_each = np.unique(given, return_inverse=True)
        places = [self._place_of(_year_name(year)) for year in years.tolist()]
        return np.array(places, np.int16)[year_of_each]

    def standard(self, given: Events) -> Events:
        """A user's events in this form, in the same order. Whatever the model has never seen is left out."""
        jets = hardest_first(given.jets.astype(float))
        if have_masses(jets) and not self.has_masses:
            jets[..., 3] = 0
        others = hardest_first(given.others).astype(np.float32) if self.share_with_others else None
        values = {name: with_missing_lowest(given.values[name]) for name in self.variables}
        events = Events(jets, given.weight, others, self._year_places(given.year), values)  # type: ignore[arg-type]
        return events if self.marked_by is None else replace(events, _marks=marks_of(events, self.marked_by))
