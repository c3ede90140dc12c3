"""The summary's keys for the inputs and the selection."""

from pydantic import Field

from hh4b_coffea.summary.entry import Entry

# For each category of events, such as three_tag, the entries that are left after each step. None is hidden while blind.
Cutflows = dict[str, dict[str, int | None]]


class EventCounts(Entry):
    """A category's entries that were ``read``, and those in each region. None is hidden while blind."""

    read: int | None
    SR: int | None
    CR: int | None


class YearEntry(Entry):
    """One year's part of the like-named keys of the whole summary.

    The ``luminosity`` is in 1/fb. The ``label`` is the year's name as it stands in those of files and histograms.
    """

    luminosity: float | None
    events: dict[str, EventCounts]
    cutflow: Cutflows
    label: str
    yields: dict[str, float]


class SkippedFileEntry(Entry):
    """A file of this ``sample`` that could not be read. It names a ``year`` and a ``part`` only if it has one."""

    sample: str
    path: str
    reason: str = ""
    year: str = ""
    part: str = ""


class YieldChangeEntry(Entry):
    """The factors on a process's four-tag SR yield in one year, when a systematic is 1σ ``down`` and 1σ ``up``."""

    process: str
    year: str
    down: float
    up: float


class SystematicEntry(Entry):
    """A systematic's ``parameters`` in the fit, and what it does to the ``yields`` in its ``categories``, or in all."""

    parameters: list[str]
    yields: list[YieldChangeEntry]
    categories: list[str] = Field(default_factory=list)


class InputSummary(Entry):
    """What was read and selected.

    Attributes:
        events: By category, the ends of its cutflow.
        cutflow: By category, over all the years.
        years: By name. It is empty if the config names none.
        formats: By sample, those of its files.
        skipped_files: Those that ``skip_bad_files`` let the run do without.
        negative_weights: By category of data, how many events had one.
        repeated_events: By sample of data, how many events were copies of others.
        nan_scores: By sample, how many selected jets had a b-tag score of NaN.
        systematics: By their keys in the config.
    """

    events: dict[str, EventCounts] = Field(default_factory=dict)
    cutflow: Cutflows = Field(default_factory=dict)
    years: dict[str, YearEntry] = Field(default_factory=dict)
    formats: dict[str, list[str]] = Field(default_factory=dict)
    skipped_files: list[SkippedFileEntry] = Field(default_factory=list)
    negative_weights: dict[str, int] = Field(default_factory=dict)
    repeated_events: dict[str, int] = Field(default_factory=dict)
    nan_scores: dict[str, int] = Field(default_factory=dict)
    systematics: dict[str, SystematicEntry] = Field(default_factory=dict)
