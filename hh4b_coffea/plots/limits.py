"""The figures of limits: by method or signal, and against κλ."""

from typing import Any

import numpy as np

from hh4b_coffea.plots.charts import name_rows
from hh4b_coffea.plots.looks import LOOKS
from hh4b_coffea.stats.kappa_lambda import RISES, Intervals
from hh4b_coffea.stats.limits import Limits

BANDS = ((0, 4, "#85D1FB", "95% expected"), (1, 3, "#FFDF7F", "68% expected"))
_RED, _KAPPA = LOOKS["signal"].colour, r"$\kappa_\lambda$"


def limits(figure: Any, results: dict[str, Limits], log: bool = False) -> None:
    axes, rows = figure.subplots(), np.arange(len(results))
    expected = np.array([one.expected for one in results.values()]).T
    for low, high, colour, name in BANDS:
        axes.barh(rows, expected[high] - expected[low], 0.7, expected[low], color=colour, label=name)
    axes.vlines(expected[2], rows - 0.35, rows + 0.35, "black", "--", label="Median expected")
    if None not in (observed := [one.observed for one in results.values()]):
        axes.plot(observed, rows, "ko", label="Observed")
    numbers = [
        f"{name}\nExp. {one.expected[2]:.3g}" + ("" if one.observed is None else f", obs. {one.observed:.3g}")
        for name, one in results.items()
    ]
    name_rows(axes, numbers)
    axes.use_sticky_edges = False
    axes.set(xlabel=r"95% CL upper limit on $\mu$", xscale="log" if log else "linear")
    axes.set_xlim(None if log else 0, 1.1 * axes.get_xlim()[1])
    if log:
        axes.locator_params("x", subs=(1, 3))
        axes.xaxis.set_major_formatter("{x:g}")
        axes.xaxis.set_minor_formatter("")
    axes.set_ylim(top=-0.6 - 0.3 * max(len(rows), 2) ** 0.8)
    axes.legend(loc="upper right", ncols=2, columnspacing=1)


def _spelt(intervals: Intervals) -> str:
    ends = [["…" if end is None else f"{end:.1f}".replace("-", "−") for end in pair] for pair in intervals]
    return " ∪ ".join(f"[{low}, {high}]" for low, high in ends) or "none"


def allowed_in_words(intervals: dict[str, Intervals]) -> str:
    return "\n".join(
        [f"{_KAPPA} at 95% CL", *(f"{kind.capitalize()}: {_spelt(one)}" for kind, one in intervals.items())]
    )


def limit_scan(figure: Any, scan: dict[str, Any]) -> None:
    """From the summary's ``kappa_lambda``: on the cross-section where the samples give theirs, and else on μ."""
    axes, values = figure.subplots(), scan["values"]
    theory = np.array(scan["cross_section"] or np.ones(len(values)))
    expected = np.array(scan["expected"]).T * theory
    for low, high, colour, name in BANDS:
        axes.fill_between(values, expected[low], expected[high], color=colour, linewidth=0, label=name)
    axes.plot(values, expected[2], "k--", label="Median expected")
    if scan["observed"]:
        axes.plot(values, scan["observed"] * theory, "k", label="Observed")
    axes.plot(values, theory, color=_RED, linewidth=2, label="Theory")
    quantity = r"$\sigma\,\mathcal{B}$ [fb]" if scan["cross_section"] else r"$\mu$"
    axes.set(xlabel=_KAPPA, ylabel=f"95% CL upper limit on {quantity}", yscale="log", xlim=(values[0], values[-1]))
    lowest, highest = axes.get_ylim()
    axes.set_ylim(lowest, highest * (highest / lowest) ** 0.5)
    axes.legend(loc="upper right", labelspacing=0.3)


def likelihood_scan(figure: Any, scan: dict[str, Any]) -> None:
    axes, highest = figure.subplots(), 9.0
    scans, shown = {kind: one for kind, one in scan["likelihood"].items() if one}, []
    looks = {"expected": (f"Expected, {_KAPPA} = 1", "--"), "observed": ("Observed", "-")}
    for kind, one in scans.items():
        fine = np.linspace(one["values"][0], one["values"][-1], 3001)
        rise = np.interp(fine, one["values"], one["rise"])
        axes.plot(fine, np.where(rise < highest, rise, np.nan), "k", label=looks[kind][0], linestyle=looks[kind][1])
        shown += list(fine[rise < highest])
    for name, level in RISES.items():
        axes.axhline(level, color="0.5", linewidth=0.8)
        axes.text(
            0.03, level, f"{name}% CL", color="0.4", size="small", va="bottom", transform=axes.get_yaxis_transform()
        )
    axes.set_xlim(max(min(shown, default=-np.inf) - 2, fine[0]), min(max(shown, default=np.inf) + 2, fine[-1]))
    axes.set(xlabel=_KAPPA, ylabel=r"$-2\,\Delta\ln L$", ylim=(0, 1.6 * highest))
    axes.legend(loc="upper right")
