"""The summary's keys for the tests of the background, and for the uncertainties that follow from them.

A non-closure, or excess, is data / prediction − 1. It is measured in four trends along the fit's variable: the
``yield``, a ``slope``, and a further excess in the ``tail`` (the top 5%) and in the ``tip`` (the top 0.5%).
A verdict is passed, doubtful, failed or untested.
"""

from pydantic import Field

from hh4b_coffea.summary.entry import Entry, GoodnessEntry, ValueAndError

ByTrend = dict[str, ValueAndError]
INNER_CR_NAME = "ring"  # Of the region that is the CR's inner half. The others are named by their centres.


class UncertaintyEntry(Entry):
    """One source's relative uncertainty on the SR yield, and in a run with a fit on its most signal-like bin."""

    on_yield: float = Field(validation_alias="yield", serialization_alias="yield")
    signal_bin: float | None = None


class InnerCrEntry(Entry):
    """Each method's ``nonclosure`` in the inner CR, with a ``curvature`` in place of the tail and the tip.

    The ``lever`` is the extrapolation factor: how many times longer the step into the SR is than this one.
    """

    variable: str
    lever: float
    nonclosure: dict[str, ByTrend]


class RegionYields(Entry):
    """A validation region's multijet events: those ``observed``, and those ``predicted`` by each method."""

    observed: float
    predicted: dict[str, float]


class RegionEntry(RegionYields):
    """A validation region: the inner CR, or a copy of the SR around another ``centre`` of the mass plane.

    The ``lever`` is its extrapolation factor, and ``excess`` has each method's non-closure.
    """

    name: str
    centre: tuple[float, ...]
    lever: float
    years: dict[str, RegionYields]
    excess: dict[str, ByTrend]

    @property
    def is_inner_cr(self) -> bool:
        return self.name == INNER_CR_NAME

    @property
    def title(self) -> str:
        """Its name, for a reader."""
        return "Inner CR" if self.is_inner_cr else self.name


class ShareEntry(Entry):
    """The test of one category or variable outside the SR, and the share of the events in its worst ``part``."""

    p: float
    part: str
    predicted: float
    observed: float
    pull: float


class MethodValidationEntry(Entry):
    """How one method fared.

    Attributes:
        verdict: From all the tests that bear on it.
        categories: By the name of each of the fit's.
        variables: By name.
        chi2: Of its non-closure in all the regions, given the prior widths.
        ndf: The number of tests in that.
        p: Its probability.
        bias: By trend, the extrapolation and the method uncertainty together.
        difference: From the methods that rest on another assumption. None if there are none.
        disagreement: The largest of those differences, in standard deviations.
    """

    verdict: str
    categories: dict[str, ShareEntry]
    variables: dict[str, ShareEntry]
    chi2: float
    ndf: int
    p: float
    bias: dict[str, float]
    difference: ByTrend | None
    disagreement: float


class StepEntry(Entry):
    """A cut on a kinematic ``quantity`` at this ``edge``. The ``step`` is the excess above it, less that below it."""

    quantity: str
    edge: float
    title: str
    step: ValueAndError


class StepsEntry(Entry):
    """The steps at several ``cuts``. ``p`` is that of the one at the index ``largest``, allowing for their number."""

    p: float
    largest: int
    cuts: list[StepEntry]

    @property
    def most_significant(self) -> StepEntry:
        return self.cuts[self.largest]


class NearSrEntry(StepsEntry):
    """The steps next to the SR. Inside it, a step would be ``lever`` times as large.

    ``size`` is the RMS step in the SR that the extrapolation uncertainty allows for, after this test.
    """

    lever: float
    size: float


class ValidationEntry(Entry):
    """The tests outside the SR.

    Attributes:
        variable: That along which the trends are measured.
        verdict: On the recommended method.
        regions: Those that were tested.
        left_out: In words, the usual regions that were not, and why.
        methods: By name.
        bend: The closure test next to the SR. None if it did not run.
    """

    variable: str
    verdict: str
    regions: list[RegionEntry]
    left_out: list[str]
    methods: dict[str, MethodValidationEntry]
    bend: NearSrEntry | None


class CheckEntry(Entry):
    """One of the tests behind the verdict. It ``doubts`` the model if ``p`` is below its ``level``."""

    title: str
    p: float
    level: float
    doubts: bool


class OpenPredictionEntry(Entry):
    """A method's ``background`` in the open part of each bin, and its fit to the data there, if there is one."""

    background: list[float]
    goodness_of_fit: GoodnessEntry | None


class OpenBinsEntry(Entry):
    """The SR's signal-poor bins, which ``blind: partial`` opens.

    Attributes:
        data: In each bin of the main fit, or None if it stays hidden. Where other signals hide part of a bin, this
            and the methods' backgrounds count the rest.
        background_share: The share of the SR's expected background that is open.
        signals: By name, the events that are expected there at μ = 1.
        methods: By name.
        steps: Of the open events against the recommended method. None if that test did not run.
    """

    data: list[float | None]
    background_share: float
    signals: dict[str, float]
    methods: dict[str, OpenPredictionEntry]
    steps: StepsEntry | None


class ValidationSummary(Entry):
    """How far the background models can be trusted. A run with no methods has none of this.

    Attributes:
        uncertainties: By method, and then by source: statistical, extrapolation and method.
        ring: None if the inner CR was not tested.
        recommended: The method whose limit to quote.
        validation: The tests outside the SR.
        checks: All the tests of the recommended method, by key.
        open_bins: None unless the run is partly blind.
        misfit: The steps of the SR's own data against the recommended method. None while blind.
    """

    uncertainties: dict[str, dict[str, UncertaintyEntry]] = Field(default_factory=dict)
    ring: InnerCrEntry | None = None
    recommended: str | None = None
    validation: ValidationEntry | None = None
    checks: dict[str, CheckEntry] = Field(default_factory=dict)
    open_bins: OpenBinsEntry | None = None
    misfit: StepsEntry | None = None

    @property
    def validation_regions(self) -> list[RegionEntry]:
        """Those that were tested, if any."""
        return self.validation.regions if self.validation else []
