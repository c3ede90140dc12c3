"""The summary's keys for the fits of the signal strength μ, and for their limits."""

from collections import Counter, defaultdict
from typing import NamedTuple

from pydantic import Field

from hh4b_coffea.summary.couplings import PlaneEntry, ScanEntry
from hh4b_coffea.summary.entry import Entry, GoodnessEntry, ValueAndError
from hh4b_coffea.summary.review import ReviewEntry
from hh4b_coffea.summary.titles import production_title


class LimitsEntry(Entry):
    """Upper limits at 95% CL: five ``expected`` ones, at −2σ … +2σ, and unless blind the ``observed`` one."""

    expected: list[float]
    observed: float | None

    @property
    def median(self) -> float:
        """The median expected limit."""
        return self.expected[2]

    def times(self, factor: float) -> "LimitsEntry":
        """The same limits in another unit."""
        observed = None if self.observed is None else factor * self.observed
        return LimitsEntry(expected=[factor * limit for limit in self.expected], observed=observed)


class AsymptoticEntry(LimitsEntry):
    """In a run with toys, what the asymptotic formulae would have given. The ``significance`` is None while blind."""

    significance: float | None


class LimitShiftsEntry(Entry):
    """The relative differences of the median ``expected`` limit, and unless blind of the ``observed`` one."""

    expected: float
    observed: float | None

    @property
    def largest(self) -> float:
        """That which is further from zero."""
        return max(self.expected, self.observed or 0.0, key=abs)


class ChannelEntry(Entry):
    """One year of one category, before the fit. Each list has a value for each bin.

    Attributes:
        title: It is empty for a fit's only channel.
        year: It is empty if the config names none.
        category: Likewise.
        edges: The end bins are open.
        first_bin: Its place among the bins of the whole fit.
        normalisation_floats: Whether the fit leaves the multijet's yield to the data.
        signal: The net signal at μ = 1: its four-tag events, less what the background model absorbs.
        backgrounds: By process, the multijet first.
        further_signals: Those that are fitted together with the signal, by the names of their strengths.
        data: None while blind.
        error: On the whole background. Only the main signal's fits have it, and the next.
        yield_error: The same on its sum over the bins.
        process_errors: Those of each background and signal. Only the recommended fit has them, and the next.
        postfit_error: That of the whole background after the fit.
    """

    title: str
    year: str
    edges: list[float]
    first_bin: int
    normalisation_floats: bool
    signal: list[float]
    backgrounds: dict[str, list[float]]
    further_signals: dict[str, list[float]]
    data: list[float] | None
    category: str = ""
    error: list[float] | None = None
    yield_error: float | None = None
    process_errors: dict[str, list[float]] = Field(default_factory=dict)
    postfit_error: list[float] | None = None

    @property
    def bins(self) -> slice:
        """Its part of a list that has a value for each bin of the whole fit."""
        return slice(self.first_bin, self.first_bin + len(self.signal))


class SignalYields(Entry):
    """A signal's ``four_tag`` events at μ = 1, and those absorbed through its ``three_tag`` and ``sideband`` events."""

    four_tag: float
    three_tag: float
    sideband: float

    @property
    def net(self) -> float:
        """The events that are not absorbed."""
        return self.four_tag - self.three_tag - self.sideband


class AbsorbedShares(Entry):
    """The share of a signal that each absorbed part would hide from a fit that ignored it, and their ``total``."""

    three_tag: float
    sideband: float
    total: float


class AbsorbedEntry(Entry):
    """What the background model absorbs of a signal, in the fit's bins. ``missed`` is None if its fit fails."""

    yields: SignalYields
    missed: AbsorbedShares | None


class ClippedEntry(Entry):
    """The ``bins`` in which a parameter's effect on a process is capped. It ``matters`` if they weigh in the fit."""

    parameter: str
    process: str
    bins: list[int]
    matters: bool


class BestFitEntry(Entry):
    """The fit to the data. Each list has a value for each bin of the whole fit, after it.

    Attributes:
        mu: It may be negative.
        error: The mean of the next two.
        error_down: How far below μ the profiled −2 ln L has risen by 1.
        error_up: The same above it.
        significance: Of an excess, in standard deviations.
        signed_significance: The same, but negative for a deficit.
        goodness_of_fit: Of the whole model.
        pulls: For each parameter but the bins' own.
        background: The sum of the next.
        backgrounds: By process.
        signal: At the fitted μ.
        total_error: On the background and the signal together.
    """

    mu: float
    error: float
    error_down: float
    error_up: float
    significance: float
    signed_significance: float
    goodness_of_fit: GoodnessEntry
    pulls: dict[str, ValueAndError]
    background: list[float]
    backgrounds: dict[str, list[float]]
    signal: list[float]
    total_error: list[float]


class ErrorsEntry(Entry):
    """The ``total`` error on μ at this ``mu``, and what fixing each of its ``sources`` removes in quadrature."""

    mu: float
    total: float
    sources: dict[str, float]


class ImpactEntry(Entry):
    """A parameter's fitted ``value`` and ``error``, and how far μ moves when it is held one error ``up`` or ``down``.

    The ``pull`` and the ``constraint`` are those two in units of its prior. They are None for a free parameter.
    """

    name: str
    source: str
    value: float
    error: float
    up: float
    down: float
    pull: float | None
    constraint: float | None


class FitEntry(Entry):
    """The fit of one signal with one method's background.

    Attributes:
        variable: That which is binned.
        edges: Those of the first channel.
        channels: By their names in the workspace.
        normalisation_floats: Whether the fit leaves the multijet's yield to the data.
        nuisances: The names of the constrained parameters.
        absorbed: What the background model takes of the signal. μ allows for it.
        clipped: The effects that were too large to take as they are.
        best_fit: None while blind, or if it failed.
        failure: Why there is no limit. A fit that has one has none of the keys below.
        asymptotic: Only in a run with toys.
        expected_significance: For μ = 1. None if its fit failed.
        errors: While blind, for a signal at the median expected limit. None if their fits failed.
        ranking: The parameters by their impact on μ, largest first. Only the recommended fit has it.
        limit_noise: About how much another seed would move the expected limit, relative to that.
        by_process: How far the limits of the workspace by process lie from the asymptotic ones here.
    """

    variable: str
    edges: list[float]
    channels: dict[str, ChannelEntry]
    normalisation_floats: bool
    nuisances: list[str]
    absorbed: AbsorbedEntry | None
    clipped: list[ClippedEntry]
    best_fit: BestFitEntry | None
    failure: str | None = None
    asymptotic: AsymptoticEntry | None = None
    expected_significance: float | None = None
    errors: ErrorsEntry | None = None
    ranking: list[ImpactEntry] | None = None
    limit_noise: float | None = None
    by_process: LimitShiftsEntry | None = None


class ScoreValidationEntry(Entry):
    """The validation regions, tested again along the score of one hypothesis of a mass scan."""

    verdict: str
    chi2: float
    ndf: int
    p: float


class SignalEntry(FitEntry):
    """The fit of one of the config's ``signals``, with the recommended method.

    Attributes:
        expected: Its limits on μ at −2σ … +2σ. None if the fit failed.
        observed: None then too, and while blind.
        signal_leak: The share of it that the background model absorbs.
        mass: In GeV. Only a hypothesis of a mass scan has this key, and those below.
        second_mass: That of Y in X → YH. None for X → HH.
        cross_section: In fb, if the config gives it. A production mode has this key too, and the next.
        limit_fb: The limits on that cross-section.
        local_p: Of its excess. None without a best fit.
        validation: Along its score.
    """

    expected: list[float] | None
    observed: float | None
    signal_leak: float | None
    mass: float | None = None
    second_mass: float | None = None
    cross_section: float | None = None
    limit_fb: LimitsEntry | None = None
    local_p: float | None = None
    validation: ScoreValidationEntry | None = None

    @property
    def limits(self) -> LimitsEntry | None:
        """Those on μ, unless the fit failed."""
        return LimitsEntry(expected=self.expected, observed=self.observed) if self.expected else None


class ResonancesEntry(Entry):
    """A mass scan.

    Attributes:
        hypotheses: The names of its signals.
        largest: That with the largest excess. While blind, this and all below are None or absent.
        local_p: Of that excess.
        global_p: Of one as large at any mass.
        global_significance: The same in standard deviations.
        toys: How many were thrown for that, with no signal.
        toys_as_large: How many of them had as large an excess.
    """

    hypotheses: list[str]
    largest: str | None
    local_p: float | None
    global_p: float | None
    global_significance: float | None = None
    toys: int | None = None
    toys_as_large: int | None = None


class ScanLimits(NamedTuple):
    """The limits of a mass scan's hypotheses, ``by_signal``: on the cross-section if all have one, and else on μ."""

    by_signal: dict[str, LimitsEntry]
    in_femtobarns: bool


class SearchSummary(Entry):
    """The fits. A run with no signal or no methods has none of this.

    Attributes:
        limits: On the main signal, by each method whose fit did not fail.
        fit: Of the main signal, by method.
        signal_leak: By method, the share of the main signal that the background model absorbs.
        signals: By their names in the config.
        review: More of the recommended fit.
        uncategorised: By sample, the SR events that are in none of the fit's categories.
        main_signal: The name of that signal.
        together: The signals that are in one fit, each with a strength of its own.
        resonances: None unless some signals have a mass.
        kappa_lambda: None unless the signals have three values of κλ.
        kappa_2v: None unless the VBF samples have three values of κ2V.
        contours: By the names of their two couplings, as in kappa_v_kappa_2v.
        limits_by_production: With VBF samples: the Standard Model's ``ggf`` and ``vbf``, each with the other at its
            expected rate, and ``all``.
    """

    limits: dict[str, LimitsEntry] = Field(default_factory=dict)
    fit: dict[str, FitEntry] = Field(default_factory=dict)
    signal_leak: dict[str, float] = Field(default_factory=dict)
    signals: dict[str, SignalEntry] = Field(default_factory=dict)
    review: ReviewEntry | None = None
    uncategorised: dict[str, int] = Field(default_factory=dict)
    main_signal: str = "signal"
    together: list[str] = Field(default_factory=list)
    resonances: ResonancesEntry | None = None
    kappa_lambda: ScanEntry | None = None
    kappa_2v: ScanEntry | None = None
    contours: dict[str, PlaneEntry] = Field(default_factory=dict)
    limits_by_production: dict[str, SignalEntry] = Field(default_factory=dict)

    @property
    def scans(self) -> list[ScanEntry]:
        """Those of one coupling."""
        return [scan for scan in (self.kappa_lambda, self.kappa_2v) if scan]

    @property
    def production_limits(self) -> dict[str, LimitsEntry]:
        """Those whose fit did not fail, by the title of their mode."""
        by_mode = self.limits_by_production
        return {production_title(mode, by_mode): fit.limits for mode, fit in by_mode.items() if fit.limits}

    @property
    def hypotheses(self) -> dict[str, SignalEntry]:
        """The signals of the mass scan, if there is one."""
        names = self.resonances.hypotheses if self.resonances else []
        return {name: self.signals[name] for name in names}

    @property
    def scan_limits(self) -> ScanLimits:
        """Those of each hypothesis whose fit did not fail."""
        on_mu = {name: signal.limits for name, signal in self.hypotheses.items() if signal.limits}
        in_femtobarns = {name: signal.limit_fb for name, signal in self.hypotheses.items() if signal.limit_fb}
        if len(in_femtobarns) == len(on_mu):
            return ScanLimits(in_femtobarns, in_femtobarns=True)
        return ScanLimits(on_mu, in_femtobarns=False)

    @property
    def scan_models(self) -> dict[str, list[str]]:
        """The hypotheses by their model, such as a spin. No model has two at the same masses.

        If no two share their masses there is one model, with an empty name. Otherwise a model is what is left of a
        signal's name without its masses. If that does not tell them apart, it is their order in the config.
        """
        by_name = defaultdict(list)
        by_order = defaultdict(list)
        seen: Counter[tuple[float | None, ...]] = Counter()
        places_in_models = set()
        for name, signal in self.hypotheses.items():
            masses = (signal.mass, signal.second_mass)
            rest = name
            for mass in filter(None, masses):
                rest = rest.replace(f"{mass:g}", "", 1)
            by_name[rest.strip("_")].append(name)
            places_in_models.add((rest.strip("_"), masses))
            seen[masses] += 1
            by_order[f"model_{seen[masses]}"].append(name)
        if len(by_order) <= 1:
            return {"": list(self.hypotheses)}
        names_tell = len(places_in_models) == len(self.hypotheses) and len(by_name) == len(by_order)
        return dict(by_name if names_tell else by_order)

    @property
    def further_signals(self) -> dict[str, SignalEntry]:
        """The signals that are no part of a mass scan."""
        return {name: signal for name, signal in self.signals.items() if signal.mass is None}
