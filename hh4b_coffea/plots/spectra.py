"""Drawing a spectrum: a histogram of a background model and the data, with their ratio below."""

import re
from collections.abc import Sequence
from itertools import cycle, islice
from typing import Any, NamedTuple

import numpy as np
from hist.intervals import poisson_interval

from hh4b_coffea.arrays import BoolArray, FloatArray
from hh4b_coffea.plots.labels import axis_label, typeset
from hh4b_coffea.plots.looks import LOOKS, Look

# Petroff's colours (arXiv:2107.02270), which CMS and ATLAS both recommend.
_MULTIJET_COLOUR = "#FFA90E"
_OTHER_COLOURS = ("#3F90DA", "#92DADD", "#832DB6", "#94A4A2", "#B9AC70", "#A96B59", "#717581")
_BAND = {"histtype": "band", "facecolor": "none", "edgecolor": "0.25", "hatch": "////", "alpha": 0.7, "linewidth": 0}
_POINTS = {"histtype": "errorbar", "color": "black", "marker": "o", "markersize": 5, "elinewidth": 1.3, "zorder": 5}
_SLANTED = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"}
_EDGE_SIZE = 10  # Of the letters of a bin's edge, among several channels.
_MOST_UPRIGHT_LETTERS = 50  # Of all the ticks' labels together.


class Curve(NamedTuple):
    """A histogram's ``values``, with its ``label`` in the legend. Data without ``variances`` are plain counts."""

    label: str
    values: FloatArray
    variances: FloatArray | None = None
    look: Look = LOOKS["data"]


class Bins(NamedTuple):
    """A spectrum's x axis.

    Attributes:
        edges: With ``ticks``, they are only places.
        label: That of the axis.
        log: Whether the y axis is logarithmic.
        ticks: Places, each with the words for what it stands for.
        dividers: The places at which one channel ends and the next begins.
        channels: The title of each.
    """

    edges: FloatArray
    label: str
    log: bool = False
    ticks: list[tuple[float, str]] | None = None
    dividers: tuple[float, ...] = ()
    channels: tuple[str, ...] = ()

    @property
    def height_label(self) -> str:
        """That of the y axis. It gives the bins' width, if they all have the same one and it says something."""
        widths = np.diff(self.edges)
        unit = re.search(r"\[(\w+)\]$", self.label)
        is_a_count = widths[0] == 1 and not unit
        if self.ticks or is_a_count or not np.allclose(widths, widths[0]):
            return "Events / bin"
        return f"Events / {widths[0]:.3g} {unit[1]}" if unit else f"Events / {widths[0]:.3g}"


def magnified(signal: FloatArray, background: FloatArray, label: str) -> Curve | None:
    """The signal times a power of ten that makes it visible. None if either has no events."""
    if not (signal.sum() > 0 and background.sum() > 0):
        return None
    power = np.floor(np.log10(0.3 * background.sum() / signal.sum()))
    factor = 10 ** max(power, 0)
    return Curve(f"{label} × {factor:g}" if factor > 1 else label, signal * factor, look=LOOKS["signal"])


def with_fitted_signal(
    background: FloatArray, signal: FloatArray, variances: FloatArray, label: str
) -> dict[str, object]:
    """The part of a ``spectrum``'s content that shows a fit's result. A ``signal`` below zero is turned over."""
    total = background + signal
    is_negative = signal.sum() < 0
    own_line = np.maximum(-signal if is_negative else signal, 0)
    return {
        "model": Curve("Uncertainty", total, variances),
        "ratio_label": "Data / Fit",
        "lines": [Curve("Bkg. + signal", total, look=LOOKS["total"])],
        "signal": Curve(f"{label}, fitted{' × (−1)' if is_negative else ''}", own_line, look=LOOKS["signal"]),
    }


def _error_bars(data: Curve) -> FloatArray:
    """The bars' lengths down and up, as (2, bins): Poisson intervals for plain counts, and else √(Σ w²)."""
    variances = data.values if data.variances is None else data.variances
    if np.array_equal(data.values, variances, equal_nan=True):
        counts = np.nan_to_num(data.values)
        return np.abs(poisson_interval(counts) - counts)
    return np.sqrt([variances, variances])


def _stack(axes: Any, edges: FloatArray, stack: list[Curve]) -> None:
    """Draw the parts of a model, with the first, which is the multijet, on top."""
    from mplhep import histplot

    colours = [_MULTIJET_COLOUR, *islice(cycle(_OTHER_COLOURS), len(stack) - 1)]
    bottom_up = stack[::-1]
    heights = [np.maximum(layer.values, 0) for layer in bottom_up]
    labels = [layer.label for layer in bottom_up]
    histplot(heights, edges, ax=axes, label=labels, color=colours[::-1], histtype="fill", stack=True)


def _overlay(
    axes: Any, edges: FloatArray, divisor: FloatArray | float, model: Curve, lines: list[Curve], data: Curve | None
) -> None:
    """Draw the lines, the model's band and the data, all over the ``divisor``."""
    from mplhep import histplot

    for line in lines:
        style = {"color": line.look.colour, "linestyle": line.look.line, "linewidth": 2, "edges": False}
        histplot(line.values / divisor, edges, yerr=False, label=typeset(line.label), ax=axes, **style)
    if model.variances is not None:
        error = np.sqrt(model.variances)
        histplot(model.values / divisor, edges, yerr=error / divisor, label=model.label, ax=axes, **_BAND)
    if data:
        is_filled = (data.values != 0) | (model.values > 0)
        values = np.where(is_filled, data.values, np.nan)
        histplot(values / divisor, edges, yerr=_error_bars(data) / divisor, label=data.label, ax=axes, **_POINTS)


def _ratio_panel(axes: Any, edges: FloatArray, model: Curve, lines: list[Curve], data: Curve | None) -> None:
    """Draw all over the model. Nearly all of it fits in, and an arrow marks each data point that does not."""
    divisor = np.where(model.values > 0, model.values, np.nan)
    _overlay(axes, edges, divisor, model, lines, data)

    excess = data.values / divisor - 1 if data else np.zeros(len(divisor))
    deviations = [excess, *(line.values / divisor - 1 for line in lines)]
    if model.variances is not None:
        deviations.append(np.sqrt(model.variances) / divisor)
    largest_in_each_bin = np.nan_to_num(np.abs(deviations)).max(axis=0)
    reach = float(np.clip(1.4 * np.quantile(largest_in_each_bin, 0.95), 0.06, 0.99))
    axes.set_ylim(1 - reach, 1 + reach)
    axes.axhline(1, color="black", linewidth=0.8)

    centres = (edges[1:] + edges[:-1]) / 2
    for side, marker in ((1, "^"), (-1, "v")):
        beyond = centres[side * excess > reach]
        axes.plot(beyond, np.full(len(beyond), 1 + 0.9 * side * reach), marker, color="black", fillstyle="none")


def _leave_headroom(axes: Any, heights: FloatArray, log: bool, share: float) -> None:
    """Set the y axis so that the ``heights`` take this ``share`` of the panel, and leave the rest to the legend."""
    highest = heights.max(initial=0) or 1.0
    if log and (heights > 0).any():
        smallest = max(heights[heights > 0].min(), 1e-5 * highest)
        lowest = min(smallest / 2, highest / 30)
        axes.set(ylim=(lowest, lowest * (highest / lowest) ** (1 / share)), yscale="log")
    else:
        axes.set_ylim(0, highest / share)


def _slant_if_crowded(words: Sequence[str]) -> dict[str, Any]:
    return _SLANTED if len(words) * max(map(len, words)) > _MOST_UPRIGHT_LETTERS else {}


def _name_channels(axes: Any, bins: Bins, longest_edge: int) -> None:
    """Write each channel's title below its bins' edges."""
    ends = np.array([bins.edges[0], *bins.dividers, bins.edges[-1]])
    letters_that_fit = _MOST_UPRIGHT_LETTERS * np.diff(ends) / np.ptp(ends)
    is_crowded = any(len(title) > room for title, room in zip(bins.channels, letters_that_fit, strict=True))
    style = _SLANTED | {"size": 12} if is_crowded else {}
    axes.xaxis.remove_overlapping_locs = False
    axes.tick_params("x", which="minor", length=0, pad=15 + 0.56 * _EDGE_SIZE * longest_edge)
    axes.set_xticks((ends[1:] + ends[:-1]) / 2, map(typeset, bins.channels), minor=True, **style)


def _set_x_axis(axes: Any, bins: Bins, is_filled: BoolArray) -> None:
    """Show all the bins with their ticks, or if they have none the range of those that are filled."""
    if not bins.ticks:
        filled = np.flatnonzero(is_filled)
        ends = [filled[0], filled[-1] + 1] if len(filled) else [0, -1]
        axes.set_xlim(bins.edges[ends])
        return
    axes.set_xlim(bins.edges[[0, -1]])
    places, words = zip(*bins.ticks, strict=True)
    if bins.channels:
        axes.set_xticks(places, words, rotation=90, size=_EDGE_SIZE)
        _name_channels(axes, bins, longest_edge=max(map(len, words)))
    else:
        axes.set_xticks(places, [typeset(word) for word in words], **_slant_if_crowded(words))
        axes.set_xticks(bins.edges, minor=True)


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
    """Draw a histogram, and below it the ratio to the model.

    Args:
        figure: An empty one.
        bins: The x axis.
        model: The whole prediction, which gives the band and divides all in the lower panel.
        ratio_label: That of the lower panel.
        data: They are NaN in a bin that is blinded.
        stack: The model's parts, the multijet first.
        lines: Further predictions, for both panels.
        signal: A line for the upper panel alone.
    """
    top, bottom = figure.subplots(2, sharex=True, height_ratios=(3, 1))
    stack = stack or []
    lines = lines or []
    if stack:
        _stack(top, bins.edges, stack)
    _overlay(top, bins.edges, 1.0, model, [*lines, signal] if signal else lines, data)
    _ratio_panel(bottom, bins.edges, model, lines, data)

    handles, labels = top.get_legend_handles_labels()
    share_below_the_legend = float(np.clip(1 - 0.068 * len(labels), 0.45, 0.66))
    lowest_layer = stack[-1] if stack else None
    heights = np.nan_to_num([curve.values for curve in (model, data, *lines, lowest_layer) if curve])
    signal_peak = signal.values.max() if signal else 0
    _leave_headroom(top, np.append(heights, signal_peak), bins.log, share_below_the_legend)
    _set_x_axis(bottom, bins, np.count_nonzero(heights, axis=0) > 0)
    for divider in bins.dividers:
        top.axvline(divider, ymax=share_below_the_legend, color="black", linestyle="--", linewidth=1)
        bottom.axvline(divider, color="black", linestyle="--", linewidth=1)
    if bins.channels:
        top.tick_params("x", which="minor", length=0)

    top.set_ylabel(bins.height_label)
    bottom.set_ylabel(ratio_label, loc="center", size="medium")
    bottom.set_xlabel(axis_label(bins.label), wrap=True)
    figure.align_ylabels()
    if data:  # They are drawn last, and listed first.
        handles.insert(0, handles.pop())
        labels.insert(0, labels.pop())
    top.legend(handles, labels, loc="upper right", labelspacing=0.3)
