"""Drawing the figures that are neither spectra nor limits. A function that takes a figure is a ``Plot``'s ``draw``."""

from typing import Any, NamedTuple

import hist
import numpy as np

from hh4b_coffea.analysis.uncertainties.trends import TREND_TITLES
from hh4b_coffea.arrays import FloatArray
from hh4b_coffea.plots.labels import axis_label
from hh4b_coffea.plots.looks import LOOKS, Look, looks
from hh4b_coffea.summary.fit import ImpactEntry
from hh4b_coffea.summary.titles import Titles

PULL_LABEL = r"$(\hat\theta - \theta_0) / \Delta\theta$"


class Interval(NamedTuple):
    """One row of a figure: a marker at the ``value``, on a line from ``low`` to ``high``."""

    name: str
    value: float
    low: float
    high: float
    look: Look = LOOKS["data"]

    @classmethod
    def around(cls, name: str, value: float, error: float) -> "Interval":
        """The row of a value with a symmetric error."""
        return cls(name, value, value - error, value + error)


def name_rows(axes: Any, names: list[str], **text: Any) -> None:
    """Make the y axis a list of rows, with the first on top."""
    axes.set_yticks(range(len(names)), names, **text)
    axes.set_yticks([], minor=True)
    axes.set_ylim(len(names) - 0.4, -0.6)
    axes.tick_params(axis="y", which="both", left=False, right=False)


def shade_sigmas(axes: Any) -> None:
    """Shade ±1 and ±2 along the y axis."""
    axes.axhspan(-2, 2, color="0.93", linewidth=0)
    axes.axhspan(-1, 1, color="0.84", linewidth=0)


def density(axes: Any, counts: hist.Hist, **style: Any) -> None:
    """Draw a histogram of two variables in colour, with its colour bar. An empty bin stays white."""
    from mplhep import hist2dplot

    drawn = hist2dplot(counts, ax=axes, cbar=False, mask=counts.values() > 0, flow=None, rasterized=True, **style)
    axes.figure.colorbar(drawn.pcolormesh, cax=axes.inset_axes((1.03, 0, 0.04, 1)), label="Events / bin")


def _row_of_panels(figure: Any, count: int) -> Any:
    return figure.subplots(1, count, squeeze=False)[0]


def weight_comparison(figure: Any, counts: dict[str, hist.Hist]) -> None:
    """Draw a panel for each method's title: the events' weights by that method against those by FvT."""
    for axes, (title, histogram) in zip(_row_of_panels(figure, len(counts)), counts.items(), strict=True):
        density(axes, histogram, cmap="viridis", norm="log")
        axes.axline((0, 0), slope=1, color=LOOKS["signal"].colour)
        axes.set(xlabel="FvT weight", ylabel=f"{title} weight")


def intervals(figure: Any, rows: list[Interval], label: str, ideal: float, width: float = 0.0) -> None:
    """Draw the rows against the ``ideal`` value, with a band of this ``width`` on either side of it."""
    axes = figure.subplots()
    axes.axvspan(ideal - width, ideal + width, color="0.9", linewidth=0)
    axes.axvline(ideal, color="black", linewidth=0.8, linestyle="--")
    for place, row in enumerate(rows):
        axes.plot([row.low, row.high], [place, place], color=row.look.colour, linewidth=2)
        axes.plot(row.value, place, color=row.look.colour, marker=row.look.marker, markersize=7)
    name_rows(axes, [axis_label(row.name) for row in rows], size="medium" if len(rows) < 10 else 12)
    axes.margins(x=0.08)
    axes.set_xlabel(label)


def _ranked_pulls(axes: Any, impacts: list[ImpactEntry]) -> None:
    """A free parameter has no pull, so its value is written out."""
    axes.axvspan(-1, 1, color="0.9", linewidth=0)
    for row, impact in enumerate(impacts):
        if impact.pull is None:
            axes.text(0, row, f"{impact.value:.3f} ± {impact.error:.3f}", ha="center", va="center", size=12)
        else:
            axes.errorbar(impact.pull, row, xerr=impact.constraint, fmt="ko", markersize=5, linewidth=1.5)
    largest_pull = max(abs(impact.pull or 0) for impact in impacts)
    reach = max(2.4, largest_pull + 1.2)
    axes.set(xlabel=PULL_LABEL, xlim=(-reach, reach))


def _ranked_shifts(axes: Any, impacts: list[ImpactEntry]) -> None:
    rows = np.arange(len(impacts))
    axes.barh(rows - 0.18, [impact.up for impact in impacts], 0.36, color="#E42536", label=r"$+1\sigma$ impact")
    axes.barh(rows + 0.18, [impact.down for impact in impacts], 0.36, color="#5790FC", label=r"$-1\sigma$ impact")
    axes.axvline(0, color="black", linewidth=0.8)
    axes.set_xlabel(r"$\Delta\hat\mu$")
    axes.margins(x=0.08)


def ranking(figure: Any, impacts: list[ImpactEntry]) -> None:
    """Draw each parameter's pull, and beside it how far that parameter moves μ."""
    pulls, shifts = figure.subplots(1, 2, sharey=True)
    _ranked_pulls(pulls, impacts)
    _ranked_shifts(shifts, impacts)
    for axes in (shifts, pulls):
        name_rows(axes, [impact.name for impact in impacts], size=12)
    figure.legend(loc="outside lower right", ncols=2)


def correlations(figure: Any, names: list[str], matrix: FloatArray) -> None:
    """Draw a correlation matrix. An entry is written out where it reaches a tenth."""
    axes = figure.subplots()
    drawn = axes.imshow(100 * matrix, cmap="RdBu_r", vmin=-100, vmax=100, aspect="auto")
    figure.colorbar(drawn, ax=axes, pad=0.02, label="Correlation [%]")
    name_rows(axes, names, size=11)
    axes.set_ylim(len(names) - 0.5, -0.5)
    axes.set_xticks(range(len(names)), names, size=11, rotation=90)
    axes.set_xticks([], minor=True)
    axes.tick_params(length=0)
    for row, column in np.argwhere((np.abs(matrix) >= 0.1) & ~np.eye(len(names), dtype=bool)):
        value = matrix[row, column]
        colour = "white" if abs(value) > 0.6 else "black"
        words = f"{100 * value:.0f}".replace("-", "−")
        axes.text(column, row, words, ha="center", va="center", size=9, color=colour, in_layout=False)


def validation_pulls(figure: Any, regions: list[str], pulls: dict[str, FloatArray], titles: Titles) -> None:
    """Draw a panel for each trend, with the methods side by side in each region. Pulls are (regions, trends)."""
    panels = figure.subplots(len(TREND_TITLES), sharex=True, sharey=True)
    places = np.arange(len(regions))
    largest_pull = max(np.abs(values).max() for values in pulls.values())
    reach = max(3.5, 1.2 * largest_pull)
    for trend, (axes, trend_title) in enumerate(zip(panels, TREND_TITLES.values(), strict=True)):
        shade_sigmas(axes)
        for number, (method, values) in enumerate(pulls.items()):
            look = looks(pulls)[method]
            offset = 0.15 * (number - (len(pulls) - 1) / 2)
            label = titles[method] if trend == 0 else None  # The panels share one legend.
            axes.plot(places + offset, values[:, trend], look.marker, color=look.colour, label=label)
        axes.set_ylabel(trend_title.capitalize(), loc="center", size="medium")
        axes.set(xlim=(-0.5, len(regions) - 0.5), ylim=(-reach, reach))
    panels[-1].set_xticks(places, regions, rotation=30, ha="right", rotation_mode="anchor")
    panels[-1].set_xticks([], minor=True)
    figure.supylabel("(Data − prediction) / statistical error", size="medium")
    figure.legend(loc="outside lower center", ncols=min(len(pulls), 4))


def training(figure: Any, losses: dict[str, FloatArray]) -> None:
    """Draw a panel for each classifier's title. Its losses are (epochs, 2): in training, and on held-out events."""
    for axes, (title, by_epoch) in zip(_row_of_panels(figure, len(losses)), losses.items(), strict=True):
        axes.plot(np.arange(1, len(by_epoch) + 1), by_epoch, marker="o", label=["Training", "Held out"])
        axes.set(xlabel="Epoch", ylabel=f"{title} cross-entropy")
        axes.legend(loc="upper right")
