"""Histograms of the models against a reference, with a ratio panel."""

from typing import Any, NamedTuple

import numpy as np

from hh4b_coffea.arrays import FloatArray
from hh4b_coffea.plots.style import LOOKS, Look, axis_label


class Curve(NamedTuple):
    label: str
    look: Look
    values: FloatArray
    errors: FloatArray | None = None


def _steps(axes: Any, curve: Curve, edges: FloatArray, over: FloatArray | float = 1.0) -> None:
    import mplhep

    style = {"color": curve.look.colour, "linestyle": curve.look.line, "linewidth": 1.7}
    mplhep.histplot(
        curve.values / over, edges, ax=axes, yerr=False, edges=False, flow="none", label=curve.label, **style
    )


def _band(axes: Any, curve: Curve, edges: FloatArray, over: FloatArray | float = 1.0) -> None:
    if curve.errors is not None:
        low, high = ((curve.values + sign * curve.errors) / over for sign in (-1, 1))
        style = {"color": curve.look.colour, "alpha": 0.2, "linewidth": 0, "label": f"{curve.label} uncertainty"}
        axes.fill_between(edges, np.append(low, low[-1]), np.append(high, high[-1]), step="post", **style)


def _points(axes: Any, curve: Curve, edges: FloatArray, over: FloatArray | float = 1.0) -> None:
    values = np.where(curve.values > 0, curve.values, np.nan) / over
    errors = None if curve.errors is None else curve.errors / over
    style = {"color": curve.look.colour, "marker": curve.look.marker, "markersize": 3.5, "linewidth": 1, "zorder": 5}
    axes.errorbar((edges[1:] + edges[:-1]) / 2, values, errors, linestyle="none", label=curve.label, **style)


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
) -> None:
    """Models are lines, with a band where they have errors. The lower panel divides everything by ``base``."""
    figure.set_layout_engine("none")
    margins = {"left": 0.14, "right": 0.96, "top": 0.94, "bottom": 0.16 if ticks else 0.1, "hspace": 0.06}
    top, bottom = figure.subplots(2, sharex=True, height_ratios=(5, 2), gridspec_kw=margins)
    over = np.where(base.values > 0, base.values, np.nan)
    for axes, divisor in ((top, 1.0), (bottom, over)):
        for curve in models:
            _steps(axes, curve, edges, divisor)
            _band(axes, curve, edges, divisor)
        for curve in points:
            _points(axes, curve, edges, divisor)
    everything = np.array([curve.values for curve in [*models, *points]])
    if signal is not None and signal.sum() > 0 and base.values.sum() > 0:
        factor = 10 ** np.floor(np.log10(0.3 * base.values.sum() / signal.sum()))
        _steps(top, Curve(f"Signal × {factor:g}", LOOKS["signal"], signal * factor), edges)
    highest = everything.max(initial=0) or 1.0
    if log and (everything > 0).any():
        lowest = max(everything[everything > 0].min(), 1e-5 * highest) / 2
        top.set(yscale="log", ylim=(lowest, highest * max(highest / lowest, 10) ** 0.45))
        top.minorticks_off()
    else:
        top.set_ylim(0, 1.55 * highest)
    top.set_ylabel("Events per bin")
    top.set_title(title, loc="right")
    top.legend(ncols=2, loc="upper right", handlelength=3)
    filled = np.flatnonzero(everything.any(axis=0))
    shown = (edges[filled[0]], edges[filled[-1] + 1]) if len(filled) else (edges[0], edges[-1])
    bottom.axhline(1, color="black", linewidth=0.6)
    bottom.set(xlim=shown, ylim=(0.55, 1.45), xlabel=axis_label(label))
    bottom.set_ylabel(f"Ratio to\n{base.label}", loc="center", fontsize=11)
    if ticks:
        bottom.set_xticks(edges, ticks, rotation=45, ha="right")
