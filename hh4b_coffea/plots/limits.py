"""The figures of limits: by method or signal, and against κλ."""

from typing import Any

import numpy as np

from hh4b_coffea.fit.kappa_lambda import RISES, Intervals, LikelihoodScan, Scan
from hh4b_coffea.fit.limits import Limits

_BANDS = ((0, 4, "#FFDF7F", "95% expected"), (1, 3, "#85D1FB", "68% expected"))
_THEORY = "#B2182B"


def _plain_log_ticks(axis: Any) -> None:
    axis.set_major_formatter(lambda value, _: f"{value:g}")
    axis.set_minor_formatter(lambda value, _: "")


def limits(figure: Any, results: dict[str, Limits], log: bool = False) -> None:
    axes = figure.subplots()
    for k, result in enumerate(results.values()):
        expected, first = result.expected, "" if k == 0 else "_"
        for low, high, colour, name in _BANDS:
            axes.barh(k, expected[high] - expected[low], 0.6, expected[low], color=colour, label=first + name)
        axes.plot([expected[2]] * 2, [k - 0.3, k + 0.3], "k--", label=first + "Median expected")
        if result.observed is not None:
            axes.plot(result.observed, k, "ko", label=first + "Observed")
    axes.use_sticky_edges = False
    axes.set_yticks(range(len(results)), list(results))
    axes.set(xlabel="95% CL upper limit on the signal strength", ylim=(len(results) - 0.4, -0.6))
    if log:
        axes.set_xscale("log")
        axes.xaxis.get_major_locator().set_params(subs=(1, 3))
        _plain_log_ticks(axes.xaxis)
    else:
        axes.set_xlim(0, None)
    figure.legend(loc="outside lower center", ncols=4, columnspacing=1)


def _spelt(intervals: Intervals) -> str:
    ends = [["…" if end is None else f"{end:.1f}".replace("-", "−") for end in pair] for pair in intervals]
    return " ∪ ".join(f"[{low}, {high}]" for low, high in ends) or "none"


def limit_scan(figure: Any, scan: Scan) -> None:
    """On the cross-section where the samples give theirs, and else on the signal strength."""
    axes, theory = figure.subplots(), np.array(scan.cross_sections or np.ones(len(scan.values)))
    expected = np.array([one.expected for one in scan.limits]).T * theory
    for low, high, colour, name in _BANDS:
        axes.fill_between(scan.values, expected[low], expected[high], color=colour, linewidth=0, label=name)
    axes.plot(scan.values, expected[2], "k--", label="Median expected")
    if "observed" in scan.allowed:
        axes.plot(scan.values, np.array([one.observed for one in scan.limits]) * theory, "k", label="Observed")
    axes.plot(scan.values, theory, color=_THEORY, linewidth=2, label="Theory")
    quantity = "the cross-section [fb]" if scan.cross_sections else "the signal strength"
    axes.set(xlabel=r"$\kappa_\lambda$", ylabel=f"95% CL limit on {quantity}", yscale="log")
    axes.set_xlim(scan.values[0], scan.values[-1])
    _plain_log_ticks(axes.yaxis)
    kind = "observed" if "observed" in scan.allowed else "expected"
    axes.set_title(f"Allowed, {kind}: {_spelt(scan.allowed[kind])}", loc="right")
    figure.legend(loc="outside lower center", ncols=3, columnspacing=1)


def likelihood_scan(figure: Any, scans: dict[str, LikelihoodScan]) -> None:
    axes, highest = figure.subplots(), 9.0
    looks = {"expected": (r"Expected for $\kappa_\lambda$ = 1", "--"), "observed": ("Observed", "-")}
    for name, scan in scans.items():
        label, line = looks[name]
        axes.plot(scan.values, scan.rise, "k", linestyle=line, label=f"{label}: {_spelt(scan.intervals['95'])} at 95%")
    for name, rise in RISES.items():
        axes.axhline(rise, color=_THEORY, linewidth=0.8)
        axes.text(0.02, rise, f"{name}%", color=_THEORY, va="bottom", transform=axes.get_yaxis_transform())
    shown = [
        value for scan in scans.values() for value, rise in zip(scan.values, scan.rise, strict=True) if rise < highest
    ]
    values = scans["expected"].values
    axes.set_xlim(max(min(shown, default=-np.inf) - 2, values[0]), min(max(shown, default=np.inf) + 2, values[-1]))
    axes.set(xlabel=r"$\kappa_\lambda$", ylabel="−2 Δln L", ylim=(0, highest))
    figure.legend(loc="outside lower center")
