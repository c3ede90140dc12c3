"""The summary's keys for what reviewers ask of the main fit."""

from pydantic import Field

from hh4b_coffea.summary.entry import Entry, ValueAndError

# The rows of the yields that are no process. No sample's name has a space.
TOTAL_BACKGROUND = "total background"
TOTAL = "signal and background"


class YieldEntry(Entry):
    """The events of one ``process`` in one ``channel``, or with an empty name in all.

    The signal is the net one, and is at μ = 1 before the fit. The fits to the data are None while blind. The
    total with the signal has only those.
    """

    channel: str
    process: str
    prefit: ValueAndError | None
    postfit: ValueAndError | None
    background_only: ValueAndError | None


class PartLimitsEntry(Entry):
    """The asymptotic limits from one ``year`` or ``category`` alone, or from both. They are None if that fit failed."""

    year: str
    category: str
    expected: list[float] | None
    observed: float | None

    @property
    def title(self) -> str:
        return ", ".join(filter(None, [self.year, self.category]))


class CorrelationsEntry(Entry):
    """The correlation ``matrix`` of the parameters with these ``names``: μ, and those of largest impact on it."""

    names: list[str]
    matrix: list[list[float]]


class FittedBinsEntry(Entry):
    """Each bin's ``backgrounds`` after the fit with no signal, by process, and the ``error`` on their sum."""

    backgrounds: dict[str, list[float]]
    error: list[float]


class ReviewEntry(Entry):
    """More of the main signal's fit with the recommended method.

    Attributes:
        categories: The names of the fit's, in the order that figures.root numbers them.
        yields: Before and after the fit.
        limits: By year and category. It is empty for a fit of one channel.
        correlations: In the ranking's fit.
        background_only: None while blind.
        expected_before_fit: Unblinded, the five expected limits if the data were the prediction.
    """

    categories: list[str] = Field(default_factory=list)
    yields: list[YieldEntry] = Field(default_factory=list)
    limits: list[PartLimitsEntry] = Field(default_factory=list)
    correlations: CorrelationsEntry | None = None
    background_only: FittedBinsEntry | None = None
    expected_before_fit: list[float] | None = None
