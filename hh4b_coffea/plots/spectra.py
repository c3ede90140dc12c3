"""Histograms of the models against a reference, with a ratio panel.

A run draws dozens, and matplotlib spends its time on measuring text. So margins and labels have fixed places here,
and no tick label is mathematics.
"""

from typing import Any, NamedTuple

import numpy as np

from hh4b_coffea.arrays import FloatArray
from hh4b_coffea.plots.labels import axis_label, shrink, typeset
from hh4b_coffea.plots.style import LOOKS, Look

_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_MOST_DECADES = 6


class Curve(NamedTuple):
    label: str
    look: Look
    values: FloatArray
    errors: FloatArray | None = None


def _corners(edges: FloatArray) -> FloatArray:
    return np.repeat(edges, 2)[1:-1]


def _steps(axes: Any, curve: Curve, edges: FloatArray, over: FloatArray | float = 1.0) -> None:
    style = {"color": curve.look.colour, "linestyle": curve.look.line, "linewidth": 1.7, "solid_joinstyle": "miter"}
    axes.plot(_corners(edges), np.repeat(curve.values / over, 2), label=typeset(curve.label), **style)


def _fill(axes: Any, edges: FloatArray, low: FloatArray, high: FloatArray, label: str, **style: Any) -> None:
    axes.fill_between(_corners(edges), np.repeat(low, 2), np.repeat(high, 2), label=typeset(label), **style)


def _band(axes: Any, curve: Curve, edges: FloatArray, over: FloatArray | float = 1.0) -> None:
    if curve.errors is not None:
        low, high = ((curve.values + sign * curve.errors) / over for sign in (-1, 1))
        _fill(axes, edges, low, high, f"{curve.label} uncertainty", color=curve.look.colour, alpha=0.2, linewidth=0)


def _stack(axes: Any, curves: list[Curve], edges: FloatArray) -> list[FloatArray]:
    """Returns the top of each layer."""
    levels = np.cumsum([np.zeros(len(edges) - 1), *(curve.values for curve in curves)], axis=0)
    for curve, low, high in zip(curves, levels, levels[1:], strict=False):
        _fill(axes, edges, low, high, curve.label, facecolor=curve.look.colour, edgecolor="0.5", linewidth=0.4)
    return list(levels[1:])


def _points(axes: Any, curve: Curve, edges: FloatArray, over: FloatArray | float = 1.0) -> None:
    values = np.where(curve.values > 0, curve.values, np.nan) / over
    errors = None if curve.errors is None else curve.errors / over
    style = {"color": curve.look.colour, "marker": curve.look.marker, "markersize": 3.5, "linewidth": 1, "zorder": 5}
    axes.errorbar((edges[1:] + edges[:-1]) / 2, values, errors, linestyle="none", label=typeset(curve.label), **style)


def _log_ticks(low: float, high: float) -> dict[float, str]:
    powers = range(int(np.ceil(np.log10(low))), int(np.floor(np.log10(high))) + 1)
    if len(powers) < 2:
        ticks = [digit * 10.0**power for power in range(powers.start - 1, powers.stop) for digit in (1, 2, 5)]
        return {tick: _count(tick, high) for tick in ticks if low <= tick <= high}
    shown = powers[:: -(-len(powers) // _MOST_DECADES)]
    return {10.0**power: "10" + str(power).translate(_SUPERSCRIPTS) for power in shown}


def _count(value: float, highest: float) -> str:
    """Short enough for the fixed margin."""
    unit, suffix = (1e6, "M") if highest >= 2e6 else (1e3, "k") if highest >= 1e5 else (1, "")
    return f"{value / unit:g}{suffix}" if value else "0"


def _count_axis(axes: Any, values: FloatArray, log: bool, legend_share: float) -> None:
    """Leaves the top ``legend_share`` of the panel free."""
    highest, headroom = values.max(initial=0) or 1.0, 1 / (1 - legend_share)
    if log and (values > 0).any():
        low = max(values[values > 0].min(), 1e-5 * highest) / 2
        high = highest * max(highest / low, 10) ** (headroom - 1)
        axes.set(yscale="log", ylim=(low, high))
        axes.minorticks_off()
        ticks = _log_ticks(low, high)
        axes.set_yticks(list(ticks), list(ticks.values()))
    else:
        axes.set_ylim(0, headroom * highest)
        axes.locator_params("y", nbins=6)
        axes.yaxis.set_major_formatter(lambda value, _: _count(value, headroom * highest))
    axes.set_ylabel("Events per bin")
    axes.yaxis.set_label_coords(-0.115, 1)


def _ratio_axes(axes: Any, edges: FloatArray, label: str, base: str, ticks: list[str] | None) -> None:
    axes.axhline(1, color="black", linewidth=0.6)
    axes.set(ylim=(0.55, 1.45), yticks=(0.75, 1, 1.25))
    axes.set_ylabel(typeset(f"Ratio to\n{base}"), loc="center", fontsize=11)
    axes.yaxis.set_label_coords(-0.09, 0.5)
    if ticks:
        axes.set_xticks(edges, ticks, rotation=45, ha="right")
    else:
        axes.locator_params("x", nbins=8)
        axes.ticklabel_format(axis="x", style="plain", useOffset=False)
    shrink(axes.set_xlabel(axis_label(label)), axes)
    axes.xaxis.set_label_coords(1, -0.52 if ticks else -0.23)


def spectrum(
    figure: Any,
    edges: FloatArray,
    label: str,
    title: str,
    models: list[Curve],
    points: list[Curve],
    base: Curve,
    signal: FloatArray | None = None,
    log: bool = False,
    ticks: list[str] | None = None,
    stack: list[Curve] | None = None,
) -> None:
    """Models are lines, with a band where they have errors. The lower panel divides them and the points by ``base``.

    ``stack`` is filled from the bottom up, behind the rest. It is not added to the models, which are totals already.
    """
    figure.set_layout_engine(None)
    figure.subplots_adjust(left=0.14, right=0.96, top=0.94, bottom=0.17 if ticks else 0.11, hspace=0.06)
    top, bottom = figure.subplots(2, sharex=True, height_ratios=(5, 2))
    layers = _stack(top, stack or [], edges)
    over = np.where(base.values > 0, base.values, np.nan)
    for axes, divisor in ((top, 1.0), (bottom, over)):
        axes.set_autoscale_on(False)
        for curve in models:
            _steps(axes, curve, edges, divisor)
            _band(axes, curve, edges, divisor)
        for curve in points:
            _points(axes, curve, edges, divisor)
    if signal is not None and signal.sum() > 0 and base.values.sum() > 0:
        factor = 10 ** np.floor(np.log10(0.3 * base.values.sum() / signal.sum()))
        _steps(top, Curve(f"Signal × {factor:g}", LOOKS["signal"], signal * factor), edges)
    top.set_title(title, loc="right")
    rows = -(-len(top.legend(ncols=2, loc="upper right", handlelength=3).texts) // 2)
    everything = np.array([*(curve.values for curve in [*models, *points]), *layers])
    _count_axis(top, everything, log, legend_share=min(0.1 + 0.06 * max(rows, 3), 0.6))
    _ratio_axes(bottom, edges, label, base.label, ticks)
    filled = np.flatnonzero(everything.any(axis=0))
    bottom.set_xlim((edges[filled[0]], edges[filled[-1] + 1]) if len(filled) else (edges[0], edges[-1]))
