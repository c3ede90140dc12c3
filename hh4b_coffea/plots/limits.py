"""Drawing limits: by method or signal, and against κλ."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from hh4b_coffea.analysis.fit.kappa_lambda.results import RISES
from hh4b_coffea.arrays import FloatArray
from hh4b_coffea.plots.charts import name_rows
from hh4b_coffea.plots.looks import LOOKS
from hh4b_coffea.summary.fit import LimitsEntry
from hh4b_coffea.summary.kappa_lambda import KappaLambdaEntry, Ranges


class _ExpectedBand(NamedTuple):
    """``low`` and ``high`` are places among the five expected limits."""

    low: int
    high: int
    colour: str
    label: str


_BANDS = (_ExpectedBand(0, 4, "#85D1FB", "95% expected"), _ExpectedBand(1, 3, "#FFDF7F", "68% expected"))
_MEDIAN = 2
_KAPPA = r"$\kappa_\lambda$"
_HIGHEST_RISE = 9.0  # Of −2 ln L: a curve ends at 3σ.
# The label and the line of each kind of likelihood.
_PROFILE_LOOKS = {"expected": (f"Expected, {_KAPPA} = 1", "--"), "observed": ("Observed", "-")}


def expected_curves(axes: Any, places: ArrayLike, expected: FloatArray) -> None:
    """Draw the median expected limit and its two bands. ``expected`` is (5, places)."""
    for band in _BANDS:
        axes.fill_between(
            places, expected[band.low], expected[band.high], color=band.colour, linewidth=0, label=band.label
        )
    axes.plot(places, expected[_MEDIAN], "k--", label="Median expected")


def legend_above_curves(axes: Any, room: float) -> None:
    """Extend a logarithmic y axis upwards by this share of its length, and put the legend there."""
    lowest, highest = axes.get_ylim()
    axes.set_ylim(lowest, highest * (highest / lowest) ** room)
    axes.legend(loc="upper right", labelspacing=0.3)


def _row_title(name: str, result: LimitsEntry) -> str:
    title = f"{name}\nExp. {result.median:.3g}"
    return title if result.observed is None else f"{title}, obs. {result.observed:.3g}"


def limits(figure: Any, results: dict[str, LimitsEntry], log: bool = False) -> None:
    """Draw a row for each of the ``results``, by their titles."""
    axes = figure.subplots()
    rows = np.arange(len(results))
    expected = np.array([result.expected for result in results.values()]).T
    for band in _BANDS:
        width = expected[band.high] - expected[band.low]
        axes.barh(rows, width, height=0.7, left=expected[band.low], color=band.colour, label=band.label)
    axes.vlines(expected[_MEDIAN], rows - 0.35, rows + 0.35, "black", "--", label="Median expected")
    observed = [result.observed for result in results.values()]
    if None not in observed:
        axes.plot(observed, rows, "ko", label="Observed")
    name_rows(axes, [_row_title(name, result) for name, result in results.items()])

    axes.use_sticky_edges = False
    axes.set(xlabel=r"95% CL upper limit on $\mu$", xscale="log" if log else "linear")
    axes.set_xlim(None if log else 0, 1.1 * axes.get_xlim()[1])
    if log:
        axes.locator_params("x", subs=(1, 3))
        axes.xaxis.set_major_formatter("{x:g}")
        axes.xaxis.set_minor_formatter("")
    rows_for_the_legend = 0.3 * max(len(rows), 2) ** 0.8
    axes.set_ylim(top=-0.6 - rows_for_the_legend)
    axes.legend(loc="upper right", ncols=2, columnspacing=1)


def _end_in_words(end: float | None) -> str:
    return "…" if end is None else f"{end:.1f}".replace("-", "−")


def allowed_in_words(by_kind: dict[str, Ranges]) -> str:
    """A figure's note with the observed and the expected ranges of κλ."""
    lines = [f"{_KAPPA} at 95% CL"]
    for kind, ranges in by_kind.items():
        union = " ∪ ".join(f"[{_end_in_words(low)}, {_end_in_words(high)}]" for low, high in ranges)
        lines.append(f"{kind.capitalize()}: {union or 'none'}")
    return "\n".join(lines)


def limit_scan(figure: Any, scan: KappaLambdaEntry) -> None:
    """Draw the limits against κλ: on the cross-section where the samples give theirs, and else on μ."""
    axes = figure.subplots()
    values = scan.values
    theory = np.array(scan.cross_section or np.ones(len(values)))
    expected_curves(axes, values, np.array(scan.expected).T * theory)
    if scan.observed:
        axes.plot(values, np.array(scan.observed) * theory, "k", label="Observed")
    axes.plot(values, theory, color=LOOKS["signal"].colour, linewidth=2, label="Theory")
    quantity = r"$\sigma\,\mathcal{B}$ [fb]" if scan.cross_section else r"$\mu$"
    axes.set(xlabel=_KAPPA, ylabel=f"95% CL upper limit on {quantity}", yscale="log", xlim=(values[0], values[-1]))
    legend_above_curves(axes, room=0.5)


def likelihood_scan(figure: Any, scan: KappaLambdaEntry) -> None:
    """Draw the profile likelihood of κλ, around where it is low."""
    axes = figure.subplots()
    first = scan.likelihood.expected.values[0]
    last = scan.likelihood.expected.values[-1]
    shown: list[float] = []
    for kind, profile in scan.likelihood.by_kind().items():
        values = np.linspace(profile.values[0], profile.values[-1], 3001)
        rise = np.interp(values, profile.values, profile.rise)
        is_low = rise < _HIGHEST_RISE
        label, line = _PROFILE_LOOKS[kind]
        axes.plot(values, np.where(is_low, rise, np.nan), "k", label=label, linestyle=line)
        shown.extend(values[is_low])
    for level, threshold in RISES.items():
        axes.axhline(threshold, color="0.5", linewidth=0.8)
        across = axes.get_yaxis_transform()
        axes.text(0.03, threshold, f"{level}% CL", color="0.4", size="small", va="bottom", transform=across)
    if shown:
        axes.set_xlim(max(min(shown) - 2, first), min(max(shown) + 2, last))
    else:
        axes.set_xlim(first, last)
    axes.set(xlabel=_KAPPA, ylabel=r"$-2\,\Delta\ln L$", ylim=(0, 1.6 * _HIGHEST_RISE))
    axes.legend(loc="upper right")
