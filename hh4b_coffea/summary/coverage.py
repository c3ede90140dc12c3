"""The whole of coverage.json, which ``hh4b coverage`` writes of its pseudo-experiments."""

from functools import cached_property
from typing import Any

from pydantic import Field

from hh4b_coffea.summary.entry import Entry, StagesEntry, Versioned
from hh4b_coffea.summary.settings import StoredSettings


class WarnedEntry(Entry):
    """The share of draws in which a run would have warned of a bias, at each stage or at an earlier one.

    ``misled`` is the share with no warning, whose fit yet misses μ by over 3σ.
    """

    blind: float
    partial: float
    unblinded: float
    misled: float


class CategoryEntry(Entry):
    """A category's background before the fit: the mean ``ratio`` of the model to the truth, and the RMS ``pull``."""

    ratio: float
    ratio_error: float | None
    pull: float


class TallyEntry(Entry):
    """What some of the pseudo-experiments say together.

    A figure is None if there is nothing to average. Its ``…_error`` is from the scatter between the analyses, and is
    None if there is only one.

    Attributes:
        analyses: How many.
        failed_fits: How many of their draws are left out.
        pull_mean: Of the fitted μ less the true one, over its error.
        pull_width: Of the same.
        limit_coverage: The share of the limits that lie above a true signal.
        signal_found: The share of an added signal that the fit finds.
        background_pull_mean: Of the model less the truth, over its error, in the most signal-like bins.
        background_pull_width: Of the same.
        error: The median error on μ, with no signal.
        error_ratio: That error, over what it would be with a known background.
        full_size_bias: The mean pull that the real data would have, if the bias is a fixed share of the background.
        faults: In words, each figure that lies beyond its bound.
        categories: By their names.
        warned: Only for the recommended methods, and not for any one method.
    """

    analyses: int
    failed_fits: int
    pull_mean: float | None
    pull_mean_error: float | None
    pull_width: float | None
    pull_width_error: float | None
    limit_coverage: float | None
    limit_coverage_error: float | None
    signal_found: float | None
    signal_found_error: float | None
    background_pull_mean: float
    background_pull_width: float
    error: float
    error_ratio: float
    full_size_bias: float | None
    full_size_bias_error: float | None
    faults: list[str]
    categories: dict[str, CategoryEntry] = Field(default_factory=dict)
    warned: WarnedEntry | None = None


class RatioEntry(TallyEntry):
    """The tally of the experiments with one true 4b/3b ratio, and its ``description``."""

    description: str


class CoverageVerdictEntry(Entry):
    """The ``word`` is passed, failed or inconclusive."""

    word: str
    reason: str


class SizeEntry(Entry):
    """How large each pseudo-experiment is.

    It has this ``share`` of the data, and so many three-tag and four-tag multijet events in the SR. The ``error`` is
    that on μ, and ``validation_regions`` the mean number that could be tested.
    """

    share: float
    three_tag_sr: float
    four_tag_sr: float
    error: float
    validation_regions: float


class BumpEntry(Entry):
    """A non-closure that peaks at the SR's centre, in some of the ``events``. It may reach out into the CR.

    ``shift`` is that of μ for a height of 1. Each test is expected to warn at its height, or never if that is None.
    """

    events: str
    reaches_out: bool
    shift: float
    height_blind: float | None
    height_in_open_bins: float | None


class FullSizeEntry(Entry):
    """What the ``bumps`` would do to the real data, with this ``method``, whose ``error`` on μ that is.

    ``regions`` counts its validation regions. The open bins hold the ``open_share`` of the multijet background.
    """

    method: str
    error: float
    regions: int
    open_share: float
    bumps: list[BumpEntry]


class ExperimentEntry(Entry):
    """One analysis, with the name of its true ``ratio``, and by method the ``pulls`` of μ in its draws.

    Its true signal has this ``strength``, which is ``signal`` times the error on μ.
    """

    ratio: str
    signal: float
    strength: float
    recommended: str
    pulls: dict[str, list[float]]


class CoverageSummary(Versioned):
    """Every number of the coverage report.

    Attributes:
        analyses: How many pseudo-experiments were analysed.
        draws: To how many draws of its SR's data each was fitted.
        main_signal: That whose strength μ is.
        verdict: On the recommended methods.
        size: Of each experiment.
        methods: The tally of all the experiments, by method.
        recommended: The same, each with the method that it recommends.
        ratios: That again, by true ratio.
        signals: That again, by the true signal in errors on μ.
        full_size: What a non-closure would do to the real data.
        warnings: What to know before trusting the verdict.
        experiments: Each one.
        config: The whole of it. ``settings`` has the typed part.
        versions: Of this package, of Python and of the main libraries.
        seconds: By stage.
        stages: Which were computed, and which reused.
    """

    analyses: int
    draws: int
    main_signal: str
    verdict: CoverageVerdictEntry
    size: SizeEntry
    methods: dict[str, TallyEntry]
    recommended: TallyEntry
    ratios: dict[str, RatioEntry]
    signals: dict[str, TallyEntry]
    full_size: FullSizeEntry
    warnings: list[str]
    experiments: list[ExperimentEntry]
    config: dict[str, Any]
    versions: dict[str, str]
    seconds: dict[str, float] = Field(default_factory=dict)
    stages: StagesEntry | None = None

    @cached_property
    def settings(self) -> StoredSettings:
        """The keys of the ``config`` that readers use."""
        return StoredSettings.read(self.config)
