"""Which figures of the fits there are, and what they show."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from hh4b_coffea.analysis.fit.for_review import BACKGROUND_ONLY, STAGE_TITLES, WITH_SIGNAL
from hh4b_coffea.analysis.fit.names import signal_of
from hh4b_coffea.arrays import FloatArray
from hh4b_coffea.plots import charts
from hh4b_coffea.plots.inputs import FigureInputs
from hh4b_coffea.plots.limits import LimitRow, limits
from hh4b_coffea.plots.spectra import Bins, Curve, magnified, spectrum, with_fitted_signal
from hh4b_coffea.plots.style import LANDSCAPE, SQUARE, Plot
from hh4b_coffea.stats.model import NORMALISATION, channel_suffix, prefixed
from hh4b_coffea.summary.fit import BestFitEntry, ChannelEntry, LimitsEntry
from hh4b_coffea.summary.review import FittedBinsEntry
from hh4b_coffea.summary.validation import OpenBinsEntry

_MOST_RANKED = 15
_MOST_PULLS = 40
_MOST_CORRELATED = 21
_MOST_TICKS = 16
_MOST_EDGES = 80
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
        """Bins of equal width, whose ticks give their edges."""
        summary = self.inputs.summary
        label = summary.variables[summary.fit[self.method].variable].label
        ends = np.cumsum([0, *(len(channel.signal) for channel in self.channels)])
        places = np.arange(ends[-1] + 1.0)
        if len(self.channels) == 1:
            ticks = list(zip(places, _edge_labels(self.channels[0].edges), strict=True))
            stride = 1 + len(ticks) // _MOST_TICKS
            return Bins(places, label, log=True, ticks=ticks[::stride])
        lower_edges = [edge for channel in self.channels for edge in _edge_labels(channel.edges)[:-1]]
        stride = 1 + len(lower_edges) // _MOST_EDGES
        return Bins(
            places,
            f"{label}: the bins' lower edges",
            log=True,
            ticks=list(zip(places[:-1], lower_edges, strict=True))[::stride],
            dividers=tuple(ends[1:-1]),
            channels=tuple(channel.title[:_LONGEST_TICK] for channel in self.channels),
        )

    @property
    def size(self) -> tuple[float, float]:
        """A figure of several channels widens with their bins, so that the edges have room."""
        width, height = SQUARE
        bins = min(sum(len(channel.signal) for channel in self.channels), _MOST_EDGES)
        return max(width, 1.5 + 0.16 * bins) if len(self.channels) > 1 else width, height

    @property
    def signal_name(self) -> str:
        """The main signal's label, if it has one."""
        main = self.inputs.summary.main_signal
        return self.inputs.legend_name(main) if main in self.inputs.titles.labels else "Net signal"

    def stack(self, layers: list[FloatArray]) -> list[Curve]:
        """The ``layers``, which are the backgrounds and then the further signals, with their labels."""
        first = self.channels[0]
        _multijet, *simulated = first.backgrounds
        others = [*simulated, *map(signal_of, first.further_signals)]
        labels = [f"Multijet ({self.inputs.titles[self.method]})", *map(self.inputs.legend_name, others)]
        return [Curve(label, values) for label, values in zip(labels, layers, strict=True)]

    def plot(self, stage: str, note: str, content: dict[str, Any]) -> Plot:
        """A ``spectrum`` with this ``content`` and the data. The ``stage`` is one of ``STAGE_TITLES``."""
        alone = self.channels[0] if len(self.channels) == 1 else None
        where = f", {alone.title}" if alone and alone.title else ""
        return Plot(
            name=f"{stage}_{self.method}{self.suffix}",
            section="Fit",
            caption=f"The {self.inputs.titles[self.method]} model, {STAGE_TITLES[stage].lower()}{where}",
            draw=spectrum,
            content=content | {"bins": self.bins(), "data": self.data()},
            size=self.size,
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
        "signal": magnified(signal, total, group.signal_name),
    }
    return group.plot("prefit", "Pre-fit, data blinded" if is_blind else "Pre-fit", content)


def _postfit(group: _ChannelGroup, best: BestFitEntry) -> Plot:
    layers = [group.part_of(values) for values in best.backgrounds.values()]
    variances = group.part_of(best.total_error) ** 2
    content = with_fitted_signal(np.sum(layers, axis=0), group.part_of(best.signal), variances, group.signal_name)
    strength = rf"$\mu = {best.mu:.2f}^{{+{best.error_up:.2f}}}_{{-{best.error_down:.2f}}}$"
    return group.plot(WITH_SIGNAL, f"Post-fit, {strength}", content | {"stack": group.stack(layers)})


def _background_only(group: _ChannelGroup, fitted: FittedBinsEntry) -> Plot:
    layers = [group.part_of(values) for values in fitted.backgrounds.values()]
    total = np.sum(layers, axis=0)
    content = {
        "model": Curve("Bkg. uncertainty", total, group.part_of(fitted.error) ** 2),
        "ratio_label": "Data / Bkg.",
        "stack": group.stack(layers),
        "signal": magnified(group.joined(lambda channel: channel.signal).clip(0), total, group.signal_name),
    }
    return group.plot(BACKGROUND_ONLY, STAGE_TITLES[BACKGROUND_ONLY], content)


def _spectra(inputs: FigureInputs, method: str) -> Iterator[Plot]:
    """Before and after a method's fit: of all its channels, and if it has several of each."""
    fit = inputs.summary.fit[method]
    if not fit.channels:
        return
    review = inputs.summary.review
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
        if review and review.background_only and method == inputs.summary.main_method:
            yield _background_only(group, review.background_only)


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
    caption = f"The pulls of the {inputs.titles[method]} fit"
    if len(rows) > _MOST_PULLS:
        caption += f": the {_MOST_PULLS} of {len(rows)} that the data move or narrow most"
        rows = sorted(rows, key=lambda row: -max(abs(row.low + 1), abs(row.high - 1)))[:_MOST_PULLS]
    if rows:
        content = {"rows": rows, "label": charts.PULL_LABEL, "ideal": 0.0, "width": 1.0}
        main = method == inputs.summary.main_method
        yield Plot(f"pulls_{method}", "Fit", caption, charts.intervals, content, _size_for_rows(len(rows), 0.26), main)


def _ranking(inputs: FigureInputs, method: str) -> Iterator[Plot]:
    ranking = inputs.summary.fit[method].ranking
    if ranking:
        caption = f"The nuisance parameters of largest impact on μ in the {inputs.titles[method]} fit"
        if inputs.summary.settings.blind:
            caption += ", on Asimov data"
        yield Plot("ranking", "Fit", caption, charts.ranking, {"impacts": ranking[:_MOST_RANKED]}, (9.5, 7.0))


def _correlations(inputs: FigureInputs) -> Iterator[Plot]:
    review = inputs.summary.review
    if review and review.correlations:
        matrix = np.array(review.correlations.matrix)[:_MOST_CORRELATED, :_MOST_CORRELATED]
        names = review.correlations.names[:_MOST_CORRELATED]
        for_the_names = 0.085 * max(map(len, names))
        caption = "The correlations of μ and the parameters of largest impact on it, in per cent"
        size = 8 + for_the_names, 7 + for_the_names
        yield Plot("correlations", "Fit", caption, charts.correlations, {"names": names, "matrix": matrix}, size)


def _limits_in_parts(inputs: FigureInputs) -> Iterator[Plot]:
    summary = inputs.summary
    parts = summary.review.limits if summary.review else []
    results = [
        LimitRow(part.title, LimitsEntry(expected=part.expected, observed=part.observed))
        for part in parts
        if part.expected
    ]
    if results and summary.main_method in summary.limits:
        results.append(LimitRow("Combined", summary.limits[summary.main_method]))
        caption = "Upper limits by year and category"
        size = _size_for_rows(len(results), 0.55)
        yield Plot("limits_by_channel", "Fit", caption, limits, {"results": results, "log": True}, size, main=False)


def _limits(inputs: FigureInputs) -> Iterator[Plot]:
    """By method, and by signal. A mass scan has figures of its own."""
    summary = inputs.summary
    by_method = [LimitRow(inputs.titles[method], entry) for method, entry in summary.limits.items()]
    if by_method:
        caption = f"Upper limits by method. Quote that of {inputs.titles[summary.main_method]}"
        yield Plot("limits", "Fit", caption, limits, {"results": by_method}, LANDSCAPE)
    hypotheses = summary.hypotheses
    by_signal = [
        LimitRow(inputs.titles.labelled(name), entry)
        for name, entry in summary.limits_by_signal.items()
        if name not in hypotheses
    ]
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
    return Plot(
        "open_bins", "Open bins", caption, spectrum, content, group.size, note="Signal region\nPre-fit, partly blinded"
    )


def fit_plots(inputs: FigureInputs) -> Iterator[Plot]:
    """The limits and the open bins, and then the figures of each method's fit."""
    summary = inputs.summary
    yield from _limits(inputs)
    yield from _limits_in_parts(inputs)
    if summary.open_bins and summary.open_bins.background_share:
        yield _open_bins(inputs, summary.open_bins)
    for method in summary.fit:
        yield from _spectra(inputs, method)
        yield from _pulls(inputs, method)
        yield from _ranking(inputs, method)
    yield from _correlations(inputs)
