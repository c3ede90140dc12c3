"""A run's answer in words, with which both the page and the terminal lead."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from hh4b_coffea.analysis.multijet.splits import INNER_CR
from hh4b_coffea.report.formats import fixed, intervals, number, probability


class Finding(NamedTuple):
    title: str
    value: str
    remark: str = ""


class Verdict(NamedTuple):
    """``word`` is passed, doubtful, failed or untested. It is ``weak`` if only the inner CR was tested."""

    word: str
    reason: str
    weak: bool = False


class Headline(NamedTuple):
    """``gap`` says why there is no limit. A run with no methods has neither a ``method`` nor a ``verdict``."""

    method: str | None
    findings: list[Finding]
    gap: str | None
    verdict: Verdict | None


def why_untested(summary: dict[str, Any]) -> str:
    uncertainty = summary["config"]["uncertainty"]
    if not uncertainty["extrapolation"]:
        return "uncertainty.extrapolation is off, so no validation region was run."
    if not uncertainty["replicas"] and "fit" not in summary:
        return "With no signal and no bootstrap replicas, no validation region is run."
    return "No validation region has enough events."


def _why_passed(summary: dict[str, Any]) -> Verdict:
    validation = summary["validation"]
    regions = [region["name"] for region in validation["regions"]]
    reason = f"No test raises a doubt. Tested: {'; '.join(check['title'] for check in summary['checks'].values())}."
    if regions == [INNER_CR]:
        reason += " Only the inner CR could be tested, which is a shorter extrapolation than that into the SR."
    if validation["bend"]:
        reason += " A small non-closure near the SR could not be seen."
    else:
        reason += " There are too few events for a closure test next to the SR."
    return Verdict("passed", reason, weak=regions == [INNER_CR])


def _verdict(summary: dict[str, Any]) -> Verdict:
    word = summary["validation"]["verdict"]
    if word == "untested":
        return Verdict(word, why_untested(summary))
    if word == "passed":
        return _why_passed(summary)
    doubts = [
        f"{check['title']} (p = {probability(check['p'])})" for check in summary["checks"].values() if check["doubts"]
    ]
    if word == "failed":
        return Verdict(word, f"There is a fault in {', and in '.join(doubts)}. Do not rely on this result.")
    return Verdict(word, f"There may be a fault in {', and in '.join(doubts)}. Read the warning before you go on.")


def _limits(limits: dict[str, Any]) -> Iterator[Finding]:
    if limits["observed"] is not None:
        yield Finding("Observed limit", f"μ < {number(limits['observed'])}", "95% CL")
    lowest, low, median, high, highest = map(number, limits["expected"])
    yield Finding("Expected limit", f"μ < {median}", f"95% CL; ±1σ: {low} to {high}; ±2σ: {lowest} to {highest}")


def _best_fit(fit: dict[str, Any]) -> Iterator[Finding]:
    expected = fit["expected_significance"]
    if not (best := fit["best_fit"]):
        if expected is not None:
            yield Finding("Expected significance", f"{fixed(expected, 2)}σ", "for μ = 1")
        return
    yield Finding("Best fit", f"μ = {number(best['mu'])} +{number(best['error_up'])} −{number(best['error_down'])}")
    remark = "" if expected is None else f"{fixed(expected, 2)}σ expected for μ = 1"
    yield Finding("Significance", f"{fixed(best['significance'], 2)}σ", remark)
    if (goodness := best["goodness_of_fit"])["p"] is not None:
        remark = f"χ² = {goodness['chi2']:.1f} for {goodness['dof']} degrees of freedom"
        yield Finding("Goodness of fit", f"p = {probability(goodness['p'])}", remark)


def _kappa_lambda(scan: dict[str, Any]) -> Iterator[Finding]:
    for kind, remark in (("observed", "95% CL"), ("expected", "95% CL, with no signal")):
        if (allowed := scan["allowed"][kind]) is not None:
            yield Finding(f"Allowed κλ, {kind}", intervals(allowed, scan["values"]), remark)


def _resonances(summary: dict[str, Any]) -> Iterator[Finding]:
    scan = summary["resonances"]
    entries = [one for name in scan["hypotheses"] if (one := summary["signals"][name])["expected"]]
    in_femtobarns = all(one["limit_fb"] for one in entries)
    if limits := [(one["limit_fb"] if in_femtobarns else one)["expected"][2] for one in entries]:
        span = " to ".join(dict.fromkeys(map(number, (min(limits), max(limits)))))
        yield Finding(
            "Expected limits by mass",
            f"{span} fb" if in_femtobarns else f"μ < {span}",
            f"95% CL; {len(limits)} of {len(scan['hypotheses'])} hypotheses fitted",
        )
    if name := scan["largest"]:
        local = summary["signals"][name]["best_fit"]["significance"]
        yield Finding(
            "Largest excess", f"{fixed(local, 1)}σ local, {fixed(scan['global_significance'], 1)}σ global", f"at {name}"
        )


def headline(summary: dict[str, Any]) -> Headline:
    method = summary.get("recommended")
    if method is None:
        return Headline(None, [], "No method was run, so there is no limit: only selection and histograms.", None)
    findings, gap = [], None
    if "fit" not in summary:
        gap = "There is no limit, as the config has no signal."
    elif failure := summary["fit"][method].get("failure"):
        gap = f"There is no limit, as the fit failed: {failure}."
    else:
        findings = [*_limits(summary["limits"][method]), *_best_fit(summary["fit"][method])]
    if "resonances" in summary:
        is_all = "main_signal" in summary and "mass" in summary["signals"][summary["main_signal"]]
        findings, gap = [*([] if is_all else findings), *_resonances(summary)], None if is_all else gap
    if "kappa_lambda" in summary:
        findings += _kappa_lambda(summary["kappa_lambda"])
    return Headline(method, findings, gap, _verdict(summary))
