"""Histograms of the models against a reference, with a ratio panel."""

from itertools import cycle
from typing import Any, NamedTuple

import numpy as np

from hh4b_coffea.arrays import FloatArray
from hh4b_coffea.plots.labels import Key, axis_label, shrink, typeset
from hh4b_coffea.plots.style import FILLS, LOOKS, Look
from hh4b_coffea.plots.ticks import linear, logarithmic

_RATIO_TICKS = {0.75: "0.75", 1.0: "1.00", 1.25: "1.25"}


class Curve(NamedTuple):
    label: str
    look: Look
    values: FloatArray
    errors: FloatArray | None = None


def stacked(simulated: dict[str, FloatArray], multijet: FloatArray, label: str) -> list[Curve]:
    """From the bottom up: the simulated backgrounds, by their titles and the last first, and then the multijet."""
    layers = [Curve(title, look, values) for (title, values), look in zip(simulated.items(), cycle(FILLS))]
    return [*reversed(layers), Curve(label, LOOKS["multijet"], multijet)] if layers else []


class _Panel:
    """Draws histograms divided by ``over``, and notes what the legend should say of them."""

    def __init__(self, axes: Any, edges: FloatArray, over: FloatArray | float = 1.0) -> None:
        self.axes, self.edges, self.over, self.corners = axes, edges, over, np.repeat(edges, 2)[1:-1]
        self.keys: list[Key] = []
        axes.set_autoscale_on(False)

    def _area(self, label: str, low: FloatArray, high: FloatArray, **style: Any) -> None:
        self.axes.fill_between(self.corners, np.repeat(low / self.over, 2), np.repeat(high / self.over, 2), **style)
        self.keys.append(Key(label, "area", style))

    def stack(self, curves: list[Curve]) -> list[FloatArray]:
        """Returns the top of each layer."""
        levels = np.cumsum([np.zeros(len(self.edges) - 1), *(curve.values for curve in curves)], axis=0)
        for curve, low, high in zip(curves, levels, levels[1:], strict=False):
            self._area(curve.label, low, high, facecolor=curve.look.colour, edgecolor="0.5", linewidth=0.4)
        return list(levels[1:])

    def line(self, curve: Curve) -> None:
        style = {"color": curve.look.colour, "linestyle": curve.look.line, "linewidth": 1.7, "solid_joinstyle": "miter"}
        self.axes.plot(self.corners, np.repeat(curve.values / self.over, 2), **style)
        self.keys.append(Key(curve.label, "line", style))
        if curve.errors is not None:
            low, high = curve.values - curve.errors, curve.values + curve.errors
            self._area(f"{curve.label} uncertainty", low, high, color=curve.look.colour, alpha=0.2, linewidth=0)

    def points(self, curve: Curve) -> None:
        values, errors = np.where(curve.values > 0, curve.values, np.nan), 0 if curve.errors is None else curve.errors
        # One broken line: each bar's foot, marker and head, and a gap.
        bars = (np.array([values - errors, values, values + errors, values * np.nan]) / self.over).T.ravel()
        style = {"color": curve.look.colour, "marker": curve.look.marker, "markersize": 3.5, "linewidth": 1}
        centres = np.repeat((self.edges[1:] + self.edges[:-1]) / 2, 4)
        self.axes.plot(centres, bars, markevery=(1, 4), solid_capstyle="butt", zorder=5, **style)
        self.keys.append(Key(curve.label, "points", style))


def _fit_counts(axes: Any, values: FloatArray, log: bool, free: float) -> dict[float, str]:
    """Sets limits that leave the top share ``free`` of the panel empty, and returns the ticks."""
    highest, headroom = values.max(initial=0) or 1.0, 1 / (1 - free)
    if log and (values > 0).any():
        low = max(values[values > 0].min(), 1e-5 * highest) / 2
        axes.set_yscale("log")
        return logarithmic(*axes.set_ylim(low, highest * max(highest / low, 10) ** (headroom - 1)))
    axes.set_ylim(0, headroom * highest)
    return linear(0, headroom * highest, most=7)


def _name_axes(top: Any, bottom: Any, label: str, base: str, slanted: bool) -> None:
    upright = {"rotation": 90, "rotation_mode": "anchor", "va": "bottom"}
    top.text(-0.115, 1, "Events per bin", size=13, ha="right", transform=top.transAxes, **upright)
    bottom.text(-0.09, 0.5, typeset(f"Ratio to\n{base}"), size=11, ha="center", transform=bottom.transAxes, **upright)
    depth = -0.52 if slanted else -0.23
    shrink(bottom.text(1, depth, axis_label(label), size=13, ha="right", va="top", transform=bottom.transAxes), bottom)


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
    signal_label: str = "Signal",
) -> None:
    """Models are lines, with a band where they have errors. The lower panel divides them and the points by ``base``.

    ``stack`` is filled from the bottom up, behind the rest. It is not added to the models, which are totals already.
    """
    from hh4b_coffea.plots import frame  # It imports matplotlib, which a run whose plots are stored does without.

    figure.set_layout_engine(None)
    figure.subplots_adjust(left=0.14, right=0.96, top=0.94, bottom=0.17 if ticks else 0.11, hspace=0.06)
    top, bottom = figure.subplots(2, height_ratios=(5, 2))
    counts, ratios = _Panel(top, edges), _Panel(bottom, edges, np.where(base.values > 0, base.values, np.nan))
    heights = np.array([*counts.stack(stack or []), *(curve.values for curve in [*models, *points])])
    for panel in (counts, ratios):
        for curve in models:
            panel.line(curve)
        for curve in points:
            panel.points(curve)
    in_view = heights.ravel()
    if signal is not None and signal.sum() > 0 and base.values.sum() > 0:
        factor = 10 ** np.floor(np.log10(0.3 * base.values.sum() / signal.sum()))
        counts.line(Curve(f"{signal_label} × {factor:g}", LOOKS["signal"], signal * factor))
        in_view = np.append(in_view, signal.max() * factor)
    filled = np.flatnonzero(heights.any(axis=0))
    low, high = (edges[filled[0]], edges[filled[-1] + 1]) if len(filled) else (edges[0], edges[-1])
    across = dict(zip(edges, ticks, strict=True)) if ticks else linear(low, high, most=8)
    top.set_xlim((edges[0], edges[-1]) if ticks else (low, high))
    bottom.set(xlim=top.get_xlim(), ylim=(0.55, 1.45))
    bottom.plot(top.get_xlim(), (1, 1), color="black", linewidth=0.6)
    free = float(np.clip(frame.legend(top, counts.keys) + 0.05, 0.25, 0.6))
    frame.mark(top, dict.fromkeys(across, ""), _fit_counts(top, in_view, log, free))
    frame.mark(bottom, across, _RATIO_TICKS, slanted=bool(ticks))
    top.set_title(title, loc="right")
    _name_axes(top, bottom, label, base.label, slanted=bool(ticks))
