"""Which figures of the fits there are, and what they show."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from hh4b_coffea.analysis.fit.names import signal_of
from hh4b_coffea.arrays import FloatArray
from hh4b_coffea.plots import charts
from hh4b_coffea.plots.inputs import FigureInputs
from hh4b_coffea.plots.limits import limits
from hh4b_coffea.plots.looks import LOOKS
from hh4b_coffea.plots.spectra import Bins, Curve, magnified, spectrum
from hh4b_coffea.plots.style import LANDSCAPE, Plot
from hh4b_coffea.stats.model import NORMALISATION, channel_suffix, prefixed
from hh4b_coffea.summary.fit import BestFitEntry, ChannelEntry
from hh4b_coffea.summary.validation import OpenBinsEntry

_MOST_RANKED = 15
_MOST_TICKS = 16
_LONGEST_TICK = 24


def _edge_labels(edges: list[float]) -> list[str]:
    """The edges with the fewest digits that tell them apart."""
    for digits in range(2, 10):
        rounded = [float(f"{edge:.{digits}g}") for edge in edges]
        if len(set(rounded)) == len(edges):
            break
    return [f"{edge:.9g}" for edge in rounded]


@dataclass(frozen=True)
class _ChannelGroup:
    """What one figure shows of a method's fit: one of its ``channels``, or all side by side.

    ``suffix`` ends the figure's name. It is empty for the whole fit.
    """

    inputs: FigureInputs
    method: str
    channels: list[ChannelEntry]
    suffix: str = ""

    def joined(self, values_of: Callable[[ChannelEntry], Any]) -> FloatArray:
        """The channels' values, one after another."""
        return np.concatenate([values_of(channel) for channel in self.channels])

    def part_of(self, whole_fit: list[float]) -> FloatArray:
        """These channels' part of a list that has a value for each bin of the whole fit."""
        return self.joined(lambda channel: whole_fit[channel.bins])

    def backgrounds(self) -> FloatArray:
        """(processes, bins), before the fit."""
        return np.hstack([list(channel.backgrounds.values()) for channel in self.channels])

    def further_signals(self) -> FloatArray:
        """(signals, bins): those that are fitted together with the main one, at a strength of 1."""
        return np.hstack([list(channel.further_signals.values()) for channel in self.channels])

    def data(self) -> Curve | None:
        """None while blind."""
        if self.channels[0].data is None:
            return None
        return Curve("Data", self.joined(lambda channel: channel.data))

    def bins(self) -> Bins:
        """Bins of equal width, whose ticks give one channel's edges, or else name the channels."""
        summary = self.inputs.summary
        label = summary.variables[summary.fit[self.method].variable].label
        ends = np.cumsum([0, *(len(channel.signal) for channel in self.channels)])
        places = np.arange(ends[-1] + 1.0)
        if len(self.channels) == 1:
            ticks = list(zip(places, _edge_labels(self.channels[0].edges), strict=True))
            stride = 1 + len(ticks) // _MOST_TICKS
            return Bins(places, label, log=True, ticks=ticks[::stride])
        middles = (ends[1:] + ends[:-1]) / 2
        titles = [channel.title[:_LONGEST_TICK] for channel in self.channels]
        ticks = list(zip(middles, titles, strict=True))
        return Bins(places, f"Bins of {label}, by channel", log=True, ticks=ticks, dividers=tuple(ends[1:-1]))

    def stack(self, layers: list[FloatArray]) -> list[Curve]:
        """The ``layers``, which are the backgrounds and then the further signals, with their labels."""
        first = self.channels[0]
        _multijet, *simulated = first.backgrounds
        others = [*simulated, *map(signal_of, first.further_signals)]
        labels = [f"Multijet ({self.inputs.titles[self.method]})", *map(self.inputs.legend_name, others)]
        return [Curve(label, values) for label, values in zip(labels, layers, strict=True)]

    def plot(self, stage: str, note: str, content: dict[str, Any]) -> Plot:
        """A ``spectrum`` with this ``content`` and the data. The ``stage`` is "pre" or "post"."""
        alone = self.channels[0] if len(self.channels) == 1 else None
        where = f", {alone.title}" if alone and alone.title else ""
        return Plot(
            name=f"{stage}fit_{self.method}{self.suffix}",
            section="Fit",
            caption=f"The {self.inputs.titles[self.method]} model, {stage}-fit{where}",
            draw=spectrum,
            content=content | {"bins": self.bins(), "data": self.data()},
            main=self.method == self.inputs.summary.main_method and not self.suffix,
            year=(alone.year or None) if alone else None,
            note=f"Signal region{where}\n{note}",
        )


def _prefit(group: _ChannelGroup) -> Plot:
    layers = [*group.backgrounds(), *group.further_signals().clip(0)]
    total = np.sum(layers, axis=0)
    variances = group.joined(lambda channel: channel.error) ** 2 if group.channels[0].error else None
    signal = group.joined(lambda channel: channel.signal).clip(0)
    is_blind = group.data() is None
    content = {
        "model": Curve("Bkg. uncertainty", total, variances),
        "ratio_label": "Ratio to Bkg." if is_blind else "Data / Bkg.",
        "stack": group.stack(layers),
        "signal": magnified(signal, total, "Net signal"),
    }
    return group.plot("pre", "Pre-fit, data blinded" if is_blind else "Pre-fit", content)


def _postfit(group: _ChannelGroup, best: BestFitEntry) -> Plot:
    layers = [group.part_of(values) for values in best.backgrounds.values()]
    total = np.sum(layers, axis=0) + group.part_of(best.signal)
    content = {
        "model": Curve("Uncertainty", total, group.part_of(best.total_error) ** 2),
        "ratio_label": "Data / Fit",
        "stack": group.stack(layers),
        "lines": [Curve("Bkg. + signal", total, look=LOOKS["signal"])],
    }
    strength = rf"$\mu = {best.mu:.2f}^{{+{best.error_up:.2f}}}_{{-{best.error_down:.2f}}}$"
    return group.plot("post", f"Post-fit, {strength}", content)


def _spectra(inputs: FigureInputs, method: str) -> Iterator[Plot]:
    """Before and after a method's fit: of all its channels, and if it has several of each."""
    fit = inputs.summary.fit[method]
    if not fit.channels:
        return
    groups = [_ChannelGroup(inputs, method, list(fit.channels.values()))]
    if len(fit.channels) > 1:
        for name, channel in fit.channels.items():
            groups.append(
                _ChannelGroup(
                    inputs, method, [channel], suffix=channel_suffix(name, inputs.summary.settings.fit.prefix)
                )
            )
    for group in groups:
        yield _prefit(group)
        if fit.best_fit and fit.best_fit.backgrounds:
            yield _postfit(group, fit.best_fit)


def _size_for_rows(rows: int, inches_each: float) -> tuple[float, float]:
    width, least_height = LANDSCAPE
    return width, max(least_height, 2 + inches_each * rows)


def _pulls(inputs: FigureInputs, method: str) -> Iterator[Plot]:
    """Of the constrained parameters. The normalisations and the other signals' strengths are free."""
    fit = inputs.summary.fit[method]
    if fit.best_fit is None:
        return
    normalisation = prefixed(inputs.summary.settings.fit.prefix, NORMALISATION)
    strengths = {name for channel in fit.channels.values() for name in channel.further_signals}
    rows = [
        charts.Interval.around(name, pull.value, pull.error)
        for name, pull in fit.best_fit.pulls.items()
        if not name.startswith(normalisation) and name not in strengths
    ]
    if rows:
        content = {"rows": rows, "label": charts.PULL_LABEL, "ideal": 0.0, "width": 1.0}
        caption = f"The pulls of the {inputs.titles[method]} fit"
        main = method == inputs.summary.main_method
        yield Plot(f"pulls_{method}", "Fit", caption, charts.intervals, content, _size_for_rows(len(rows), 0.26), main)


def _ranking(inputs: FigureInputs, method: str) -> Iterator[Plot]:
    ranking = inputs.summary.fit[method].ranking
    if ranking:
        caption = f"The nuisance parameters of largest impact on μ in the {inputs.titles[method]} fit"
        if inputs.summary.settings.blind:
            caption += ", on Asimov data"
        yield Plot("ranking", "Fit", caption, charts.ranking, {"impacts": ranking[:_MOST_RANKED]}, (9.5, 7.0))


def _limits(inputs: FigureInputs) -> Iterator[Plot]:
    """By method, and by signal. A mass scan has figures of its own."""
    summary = inputs.summary
    by_method = {inputs.titles[method]: entry for method, entry in summary.limits.items()}
    if by_method:
        caption = f"Upper limits by method. Quote that of {inputs.titles[summary.main_method]}"
        yield Plot("limits", "Fit", caption, limits, {"results": by_method}, LANDSCAPE)
    hypotheses = summary.hypotheses
    by_signal = {name: entry for name, entry in summary.limits_by_signal.items() if name not in hypotheses}
    if len(by_signal) > 1:
        size = _size_for_rows(len(by_signal), 0.55)
        yield Plot(
            "limits_by_signal", "Fit", "Upper limits by signal", limits, {"results": by_signal, "log": True}, size
        )


def _open_bins(inputs: FigureInputs, opened: OpenBinsEntry) -> Plot:
    """The fit's bins. One that stays hidden shows its whole prediction, and an open one that for its open part."""
    method = inputs.summary.main_method
    group = _ChannelGroup(inputs, method, list(inputs.summary.fit[method].channels.values()))
    data = np.array(opened.data, float)
    whole = group.backgrounds().sum(axis=0)
    shown = np.where(np.isnan(data), whole, opened.methods[method].background)
    error = group.joined(lambda channel: channel.error) * shown / whole
    content = {
        "bins": group.bins(),
        "model": Curve("Bkg. uncertainty", shown, error**2),
        "ratio_label": "Data / Bkg.",
        "data": Curve("Data", data),
        "stack": [Curve(f"Background ({inputs.titles[method]})", shown)],
    }
    caption = "The fit's bins, with the data of those that are open"
    return Plot("open_bins", "Open bins", caption, spectrum, content, note="Signal region\nPre-fit, partly blinded")


def fit_plots(inputs: FigureInputs) -> Iterator[Plot]:
    """The limits and the open bins, and then the figures of each method's fit."""
    summary = inputs.summary
    yield from _limits(inputs)
    if summary.open_bins and summary.open_bins.background_share:
        yield _open_bins(inputs, summary.open_bins)
    for method in summary.fit:
        yield from _spectra(inputs, method)
        yield from _pulls(inputs, method)
        yield from _ranking(inputs, method)
