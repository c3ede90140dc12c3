"""Where the three-tag and the four-tag data have unlike triggers, each tag count of a simulation passes its data's."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from hh4b_coffea.config.years import Period
from hh4b_coffea.ntuples.branches import Available
from hh4b_coffea.ntuples.layouts import Layout, UnmatchedTriggers


def _triggers_in_any(layouts: Sequence[Layout]) -> list[str]:
    return sorted({name for layout in layouts for name in layout.triggers})


def _triggers_named_for(sample: str, period: Period) -> list[str]:
    return sorted(set(period.input_for(sample).branches.trigger or []))


class DataTriggers(NamedTuple):
    """The triggers of one year's three-tag and four-tag data. An event needs any one; with none, every event passes."""

    three_tag: list[str]
    four_tag: list[str]

    @classmethod
    def in_files(cls, three_tag: Sequence[Layout], four_tag: Sequence[Layout]) -> "DataTriggers | None":
        """Those that any file of each sample has. None if the two are alike, or a sample has no events."""
        if not three_tag or not four_tag:
            return None
        return cls(_triggers_in_any(three_tag), _triggers_in_any(four_tag))._if_unlike()

    @classmethod
    def in_config(cls, period: Period) -> "DataTriggers | None":
        """Those that the two samples name, where their files are not at hand. None if they are alike."""
        if period.filters.triggers or "data" in period.samples:
            return None
        return cls(_triggers_named_for("three_tag", period), _triggers_named_for("four_tag", period))._if_unlike()

    def _if_unlike(self) -> "DataTriggers | None":
        return self if self.three_tag != self.four_tag else None


def _following(data: DataTriggers, layout: Layout, available: Available) -> Layout:
    """The layout with the data's triggers. A tag count for which the file has none of those keeps the layout's own."""
    absent = list(layout.absent)
    unmatched = []

    def matched(tag_count: str, wanted: list[str]) -> list[str]:
        """Those of the ``wanted`` triggers that the file has. The others are noted."""
        present = [name for name in wanted if name in available]
        if wanted and not present:
            unmatched.append(UnmatchedTriggers(tag_count, wanted, "it has no such branch"))
            return layout.triggers
        absent.extend(name for name in wanted if name not in present and name not in absent)
        return present

    three_tag = matched("three-tag", data.three_tag) if layout.has_tags else None
    four_tag = matched("four-tag", data.four_tag)
    return replace(layout, triggers=four_tag, three_tag_triggers=three_tag, absent=absent, unmatched_triggers=unmatched)


def with_data_triggers(
    layout: Layout, data: DataTriggers | None, period: Period, sample: str, available: Available
) -> Layout:
    """The layout of a simulated process, with the triggers of the data for each tag count.

    A sample whose ``input`` names no trigger of the data, but others or ``[]``, has seen to them itself.
    """
    if data is None or not period.roles[sample].nominal.is_process:
        return layout
    of_data = {*data.three_tag, *data.four_tag, *period.filters.triggers}
    named = period.filters.triggers or period.input_for(sample).branches.trigger
    is_turned_off = named == [] and period.samples[sample].input is not None
    if is_turned_off or (named and of_data.isdisjoint(named)):
        return layout
    if named and not of_data.issuperset(named):
        reason = f"it has the triggers {', '.join(named)}, which are partly the data's and partly its own"
        return replace(layout, unmatched_triggers=[UnmatchedTriggers("three-tag", data.three_tag, reason)])
    return _following(data, layout, available)
