"""A run's answer in words, with which both the page and the terminal lead."""

from collections.abc import Iterator
from typing import NamedTuple

from hh4b_coffea.config.couplings import COUPLING_TITLES
from hh4b_coffea.report.formats import fixed, intervals, number, probability
from hh4b_coffea.summary.couplings import ScanEntry
from hh4b_coffea.summary.fit import FitEntry, LimitsEntry, ResonancesEntry
from hh4b_coffea.summary.run import Summary
from hh4b_coffea.summary.validation import ValidationEntry

_NOTABLE_RATIO_OF_LIMITS = 1.2


class Finding(NamedTuple):
    """One result, such as "Expected limit", "μ < 3.2" and "95% CL"."""

    title: str
    value: str
    remark: str = ""


class Verdict(NamedTuple):
    """The validation's ``word``: passed, doubtful, failed or untested. It is ``weak`` if only the inner CR passed."""

    word: str
    reason: str
    weak: bool = False


class Headline(NamedTuple):
    """The answer.

    Attributes:
        method: The recommended one. None in a run with no methods.
        findings: The limits, and what else the fits say.
        why_no_limit: A sentence, if there is none.
        verdict: None in a run with no methods.
    """

    method: str | None
    findings: list[Finding]
    why_no_limit: str | None
    verdict: Verdict | None


def why_untested(summary: Summary) -> str:
    """A sentence on why a run has no validation region, if it has none."""
    uncertainty = summary.settings.uncertainty
    if not uncertainty.extrapolation:
        return "uncertainty.extrapolation is off, so no validation region was run."
    if not uncertainty.replicas and not summary.fit:
        return "With no signal and no bootstrap replicas, no validation region is run."
    return "No validation region has enough events."


def _passed(summary: Summary, validation: ValidationEntry) -> Verdict:
    tested = "; ".join(check.title for check in summary.checks.values())
    reason = f"No test raises a doubt. Tested: {tested}."
    has_inner_cr_alone = len(validation.regions) == 1 and validation.regions[0].is_inner_cr
    if has_inner_cr_alone:
        reason += " Only the inner CR could be tested, which is a shorter extrapolation than that into the SR."
    if validation.bend:
        reason += " A small non-closure near the SR could not be seen."
    else:
        reason += " There are too few events for a closure test next to the SR."
    return Verdict("passed", reason, weak=has_inner_cr_alone)


def _verdict(summary: Summary, validation: ValidationEntry) -> Verdict:
    word = validation.verdict
    if word == "untested":
        return Verdict(word, why_untested(summary))
    if word == "passed":
        return _passed(summary, validation)
    doubting = [check for check in summary.checks.values() if check.doubts]
    places = ", and in ".join(f"{check.title} (p = {probability(check.p)})" for check in doubting)
    if word == "failed":
        return Verdict(word, f"There is a fault in {places}. Do not rely on this result.")
    return Verdict(word, f"There may be a fault in {places}. Read the warning before you go on.")


def _limits(limits: LimitsEntry) -> Iterator[Finding]:
    if limits.observed is not None:
        yield Finding("Observed limit", f"μ < {number(limits.observed)}", "95% CL")
    lowest, low, median, high, highest = [number(limit) for limit in limits.expected]
    yield Finding("Expected limit", f"μ < {median}", f"95% CL; ±1σ: {low} to {high}; ±2σ: {lowest} to {highest}")


def _best_fit(fit: FitEntry) -> Iterator[Finding]:
    best = fit.best_fit
    expected = fit.expected_significance
    if best is None:
        if expected is not None:
            yield Finding("Expected significance", f"{fixed(expected, 2)}σ", "for μ = 1")
        return
    yield Finding("Best fit", f"μ = {number(best.mu)} +{number(best.error_up)} −{number(best.error_down)}")
    remark = "" if expected is None else f"{fixed(expected, 2)}σ expected for μ = 1"
    yield Finding("Significance", f"{fixed(best.significance, 2)}σ", remark)
    goodness = best.goodness_of_fit
    if goodness.p is not None:
        remark = f"χ² = {goodness.chi2:.1f} for {goodness.dof} degrees of freedom"
        yield Finding("Goodness of fit", f"p = {probability(goodness.p)}", remark)


def _allowed(scan: ScanEntry) -> Iterator[Finding]:
    title = COUPLING_TITLES[scan.coupling]
    remarks = {"observed": "95% CL", "expected": "95% CL, with no signal"}
    for kind, ranges in scan.allowed.by_kind().items():
        yield Finding(f"Allowed {title}, {kind}", intervals(ranges, scan.values, scan.digits), remarks[kind])


def _limits_by_production(summary: Summary) -> Iterator[Finding]:
    for title, limits in summary.production_limits.items():
        expected = f"μ < {number(limits.median)}"
        if limits.observed is None:
            yield Finding(f"Expected limit on {title}", expected, "95% CL, in units of the SM")
        else:
            yield Finding(
                f"Observed limit on {title}", f"μ < {number(limits.observed)}", f"95% CL; expected {expected}"
            )


def _limits_by_mass(summary: Summary) -> Iterator[Finding]:
    scan = summary.scan_limits
    medians = [limits.median for limits in scan.by_signal.values()]
    if not medians:
        return
    lowest = number(min(medians))
    highest = number(max(medians))
    span = lowest if lowest == highest else f"{lowest} to {highest}"
    value = f"{span} fb" if scan.in_femtobarns else f"μ < {span}"
    remark = f"95% CL; {len(medians)} of {len(summary.hypotheses)} hypotheses fitted"
    yield Finding("Expected limits by mass", value, remark)


def _largest_excess(summary: Summary, scan: ResonancesEntry) -> Iterator[Finding]:
    best = summary.signals[scan.largest].best_fit if scan.largest else None
    if best and scan.global_significance is not None:
        value = f"{fixed(best.significance, 1)}σ local, {fixed(scan.global_significance, 1)}σ global"
        yield Finding("Largest excess", value, f"at {scan.largest}")


def _why_no_limit(summary: Summary, method: str) -> str | None:
    if not summary.fit:
        return "There is no limit, as the config has no signal."
    failure = summary.fit[method].failure
    return f"There is no limit, as the fit failed: {failure}." if failure else None


def headline(summary: Summary) -> Headline:
    """The answer of a run, by its recommended method."""
    method = summary.recommended
    if method is None or summary.validation is None:
        return Headline(None, [], "No method was run, so there is no limit: only selection and histograms.", None)
    findings: list[Finding] = []
    why_no_limit = None
    # If the main signal is just one hypothesis of a mass scan, the scan's findings speak for it.
    if summary.main_signal not in summary.hypotheses:
        why_no_limit = _why_no_limit(summary, method)
        if why_no_limit is None:
            findings += _limits(summary.limits[method])
            findings += _best_fit(summary.fit[method])
    if summary.resonances:
        findings += _limits_by_mass(summary)
        findings += _largest_excess(summary, summary.resonances)
    findings += _limits_by_production(summary)
    for scan in summary.scans:
        findings += _allowed(scan)
    return Headline(method, findings, why_no_limit, _verdict(summary, summary.validation))


def spread_of_observed_limits(summary: Summary) -> str:
    """A remark if the methods' observed limits differ much, or else nothing."""
    observed = {method: limits.observed for method, limits in summary.limits.items() if limits.observed}
    if not observed or max(observed.values()) < _NOTABLE_RATIO_OF_LIMITS * min(observed.values()):
        return ""
    titles = summary.settings.titles
    lowest, *_, highest = sorted(observed, key=lambda method: observed[method])
    remark = (
        f"The observed limits differ much between the methods: from {number(observed[lowest])} with {titles[lowest]} "
        f"to {number(observed[highest])} with {titles[highest]}. They fit the same data, so their backgrounds differ "
        "in the most signal-like bins."
    )
    low, high = (summary.fit[method].best_fit for method in (lowest, highest))
    if low and high:
        remark += f" Their best fits lie {fixed(abs(high.mu - low.mu) / max(low.error, high.error), 1)} errors apart."
    return f"{remark} Quote the limit of {titles[summary.main_method]}, which was chosen without these data."
