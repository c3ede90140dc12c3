"""A histogram of a background model and the data, with their ratio below."""

import re
from itertools import cycle, islice
from typing import Any, NamedTuple

import numpy as np
from hist.intervals import poisson_interval

from hh4b_coffea.arrays import FloatArray
from hh4b_coffea.plots.labels import axis_label, typeset
from hh4b_coffea.plots.looks import LOOKS, Look

# Petroff's colours (arXiv:2107.02270), which CMS and ATLAS both recommend: the multijet's, then the others'.
_MULTIJET, _FILLS = "#FFA90E", ("#3F90DA", "#92DADD", "#832DB6", "#94A4A2", "#B9AC70", "#A96B59", "#717581")
_BAND = {"histtype": "band", "facecolor": "none", "edgecolor": "0.25", "hatch": "////", "alpha": 0.7, "linewidth": 0}


class Curve(NamedTuple):
    label: str
    values: FloatArray
    variances: FloatArray | None = None
    look: Look = LOOKS["data"]


class Bins(NamedTuple):
    """With ``ticks``, the edges are only places, and the labels say what they stand for. ``dividers`` part channels."""

    edges: FloatArray
    label: str
    log: bool = False
    ticks: list[tuple[float, str]] | None = None
    dividers: tuple[float, ...] = ()

    @property
    def height_label(self) -> str:
        widths, unit = np.diff(self.edges), re.search(r"\[(\w+)\]$", self.label)
        if self.ticks or not np.allclose(widths, widths[0]) or (widths[0] == 1 and not unit):
            return "Events / bin"
        return f"Events / {widths[0]:.3g}" + (f" {unit[1]}" if unit else "")


def magnified(signal: FloatArray, background: FloatArray, label: str) -> Curve | None:
    """The signal times a power of ten that makes it visible."""
    if not (signal.sum() > 0 and background.sum() > 0):
        return None
    factor = 10 ** max(np.floor(np.log10(0.3 * background.sum() / signal.sum())), 0)
    return Curve(label + (f" × {factor:g}" if factor > 1 else ""), signal * factor, look=LOOKS["signal"])


def _error_bars(data: Curve) -> FloatArray:
    """(2, bins): Poisson intervals for plain counts, and else √(Σ w²)."""
    variances = data.values if data.variances is None else data.variances
    if np.array_equal(data.values, variances, equal_nan=True):
        counts = np.nan_to_num(data.values)
        return np.abs(poisson_interval(counts) - counts)
    return np.sqrt([variances, variances])


def _overlay(axes: Any, edges: FloatArray, over: Any, model: Curve, lines: list[Curve], data: Curve | None) -> None:
    """The lines, the model's band and the data, all divided by ``over``."""
    from mplhep import histplot

    for line in lines:
        look = {"color": line.look.colour, "linestyle": line.look.line, "linewidth": 2, "edges": False}
        histplot(line.values / over, edges, yerr=False, label=typeset(line.label), ax=axes, **look)
    if model.variances is not None:
        histplot(model.values / over, edges, yerr=np.sqrt(model.variances) / over, label=model.label, ax=axes, **_BAND)
    if data:
        values = np.where((data.values != 0) | (model.values > 0), data.values, np.nan) / over
        points = {"histtype": "errorbar", "color": "black", "marker": "o", "markersize": 5, "elinewidth": 1.3}
        histplot(values, edges, yerr=_error_bars(data) / over, label=data.label, ax=axes, zorder=5, **points)


def _leave_headroom(axes: Any, heights: FloatArray, log: bool, share: float) -> None:
    """The ``heights`` take this ``share`` of the panel, and leave the rest to the legend."""
    highest = heights.max(initial=0) or 1.0
    if log and (heights > 0).any():
        lowest = min(max(heights[heights > 0].min(), 1e-5 * highest) / 2, highest / 30)
        axes.set(ylim=(lowest, lowest * (highest / lowest) ** (1 / share)), yscale="log")
    else:
        axes.set_ylim(0, highest / share)


def _frame_ratio(axes: Any, edges: FloatArray, deviations: list[FloatArray], points: FloatArray) -> None:
    """Nearly all of the ``deviations`` from 1 fit in, and an arrow marks each of the ``points`` that does not."""
    sizes = np.nan_to_num(np.abs([np.zeros(len(points)), *deviations]))
    reach = float(np.clip(1.4 * np.quantile(sizes.max(axis=0), 0.95), 0.06, 0.99))
    axes.set_ylim(1 - reach, 1 + reach)
    axes.axhline(1, color="black", linewidth=0.8)
    for side, marker in ((1, "^"), (-1, "v")):
        beyond = (edges[1:] + edges[:-1])[side * (points - 1) > reach] / 2
        axes.plot(beyond, np.full(len(beyond), 1 + 0.9 * side * reach), marker, color="black", fillstyle="none")


def spectrum(
    figure: Any,
    bins: Bins,
    model: Curve,
    ratio_label: str,
    data: Curve | None = None,
    stack: list[Curve] | None = None,
    lines: list[Curve] | None = None,
    signal: Curve | None = None,
) -> None:
    """``model`` is the whole prediction, which gives the band and divides the ``data`` and the ``lines`` below.

    ``stack`` holds its parts, the multijet first, which goes on top. The data are NaN in a bin that is blinded.
    """
    from mplhep import histplot

    top, bottom = figure.subplots(2, sharex=True, height_ratios=(3, 1))
    edges, lines, layers = bins.edges, lines or [], (stack or [])[::-1]
    if layers:
        colours = [_MULTIJET, *islice(cycle(_FILLS), len(layers) - 1)][::-1]
        parts = {"label": [layer.label for layer in layers], "color": colours, "histtype": "fill", "stack": True}
        histplot([np.maximum(layer.values, 0) for layer in layers], edges, ax=top, **parts)
    _overlay(top, edges, 1.0, model, [*lines, signal] if signal else lines, data)
    over = np.where(model.values > 0, model.values, np.nan)
    _overlay(bottom, edges, over, model, lines, data)

    ratio = data.values / over if data else np.ones(len(over))
    band = [] if model.variances is None else [np.sqrt(model.variances) / over]
    _frame_ratio(bottom, edges, [ratio - 1, *band, *(line.values / over - 1 for line in lines)], ratio)
    heights = np.nan_to_num([curve.values for curve in (model, data, *lines, *layers[:1]) if curve])
    handles, labels = top.get_legend_handles_labels()
    share = float(np.clip(1 - 0.068 * len(labels), 0.45, 0.66))
    _leave_headroom(top, np.append(heights, signal.values.max() if signal else 0), bins.log, share)

    filled = np.flatnonzero(heights.any(axis=0))
    bottom.set_xlim(edges[[filled[0], filled[-1] + 1]] if len(filled) and not bins.ticks else edges[[0, -1]])
    if bins.ticks:
        places, words = zip(*bins.ticks, strict=True)
        slant = (
            {"rotation": 45, "ha": "right", "rotation_mode": "anchor"} if len(words) * max(map(len, words)) > 50 else {}
        )
        bottom.set_xticks(places, [typeset(word) for word in words], **slant)
        bottom.set_xticks(edges, minor=True)
    for divider in bins.dividers:
        top.axvline(divider, ymax=share, color="black", linestyle="--", linewidth=1)
        bottom.axvline(divider, color="black", linestyle="--", linewidth=1)
    top.set_ylabel(bins.height_label)
    bottom.set_ylabel(ratio_label, loc="center", size="medium")
    bottom.set_xlabel(axis_label(bins.label), wrap=True)
    figure.align_ylabels()
    order = np.roll(range(len(labels)), 1 if data else 0)  # The data come first.
    top.legend([handles[k] for k in order], [labels[k] for k in order], loc="upper right", labelspacing=0.3)
