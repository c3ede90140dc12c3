"""The figures that are neither spectra nor limits."""

from typing import Any, NamedTuple

import hist
import numpy as np

from hh4b_coffea.analysis.study import NAMES
from hh4b_coffea.analysis.uncertainties.trends import TREND_TITLES
from hh4b_coffea.arrays import FloatArray
from hh4b_coffea.plots.labels import axis_label
from hh4b_coffea.plots.looks import LOOKS, Look, looks
from hh4b_coffea.stats.ranking import Impact

# From the outside in. The map of regions holds, for each point, how many of these outlines lie around it.
_OUTLINES = {"Sideband": ("black", ":"), "CR": ("black", "--"), "SR": (LOOKS["signal"].colour, "-")}


class Interval(NamedTuple):
    name: str
    value: float
    low: float
    high: float
    look: Look = LOOKS["data"]


def name_rows(axes: Any, names: list[str], **text: Any) -> None:
    axes.set_yticks(range(len(names)), names, **text)
    axes.set_ylim(len(names) - 0.4, -0.6)
    axes.tick_params(axis="y", which="both", left=False, right=False)


def _density(axes: Any, counts: hist.Hist, **style: Any) -> None:
    from mplhep import hist2dplot

    mesh = hist2dplot(
        counts, ax=axes, cbar=False, mask=counts.values() > 0, flow=None, rasterized=True, **style
    ).pcolormesh
    axes.figure.colorbar(mesh, cax=axes.inset_axes((1.03, 0, 0.04, 1)), label="Events / bin")


def mass_plane(figure: Any, counts: hist.Hist, regions: hist.Hist, shifts: list[FloatArray], title: str) -> None:
    """Each of ``shifts`` moves the SR to a validation region."""
    axes, grid, depth = figure.subplots(), regions.axes[0].centers, regions.values().T
    _density(axes, counts, cmap="Blues", cmin=0)
    for level, (name, (colour, line)) in enumerate(_OUTLINES.items(), start=1):
        if (depth == level).any():
            axes.contour(grid, grid, depth, [level - 0.5], colors=colour, linestyles=line, linewidths=2)
            axes.plot([], [], color=colour, linestyle=line, linewidth=2, label=name)
    for lead, subl in shifts:
        axes.contour(grid + lead, grid + subl, depth, [len(_OUTLINES) - 0.5], colors="#E69F00", linewidths=1.5)
    if shifts:
        axes.plot([], [], color="#E69F00", label="Validation")
    axes.set(xlabel=r"$m_\mathrm{H1}$, leading dijet [GeV]", ylabel=r"$m_\mathrm{H2}$, subleading dijet [GeV]")
    axes.set(xlim=counts.axes[0].edges[[0, -1]], ylim=counts.axes[1].edges[[0, -1]])
    axes.legend(loc="upper center", ncols=4, columnspacing=1, title=title, title_fontsize="small", fontsize="small")


def weight_comparison(figure: Any, counts: dict[str, hist.Hist]) -> None:
    for axes, (name, one) in zip(figure.subplots(1, len(counts), squeeze=False)[0], counts.items(), strict=True):
        _density(axes, one, cmap="viridis", norm="log")
        axes.axline((0, 0), slope=1, color=LOOKS["signal"].colour)
        axes.set(xlabel="FvT weight", ylabel=f"{NAMES[name]} weight")


def intervals(figure: Any, rows: list[Interval], label: str, ideal: float, width: float = 0.0) -> None:
    """A band of ``width`` lies on either side of the ``ideal`` value."""
    axes = figure.subplots()
    axes.axvspan(ideal - width, ideal + width, color="0.9", linewidth=0)
    axes.axvline(ideal, color="black", linewidth=0.8, linestyle="--")
    for k, row in enumerate(rows):
        axes.plot([row.low, row.high], [k, k], color=row.look.colour, linewidth=2)
        axes.plot(row.value, k, color=row.look.colour, marker=row.look.marker, markersize=7)
    name_rows(axes, [axis_label(row.name) for row in rows], size="medium" if len(rows) < 10 else 12)
    axes.margins(x=0.08)
    axes.set_xlabel(label)


def ranking(figure: Any, impacts: list[Impact]) -> None:
    pulls, shifts = figure.subplots(1, 2, sharey=True)
    rows = np.arange(len(impacts))
    pulls.axvspan(-1, 1, color="0.9", linewidth=0)
    for row, impact in zip(rows, impacts, strict=True):
        if impact.pull is None:
            pulls.text(0, row, f"{impact.value:.3f} ± {impact.error:.3f}", ha="center", va="center", size=12)
        else:
            pulls.errorbar(impact.pull, row, xerr=impact.constraint, fmt="ko", markersize=5, linewidth=1.5)
    reach = max([2.4, *(abs(impact.pull or 0) + 1.2 for impact in impacts)])
    pulls.set(xlabel=r"$(\hat\theta - \theta_0) / \Delta\theta$", xlim=(-reach, reach))
    shifts.barh(rows - 0.18, [impact.up for impact in impacts], 0.36, color="#E42536", label=r"$+1\sigma$ impact")
    shifts.barh(rows + 0.18, [impact.down for impact in impacts], 0.36, color="#5790FC", label=r"$-1\sigma$ impact")
    shifts.axvline(0, color="black", linewidth=0.8)
    shifts.set_xlabel(r"$\Delta\hat\mu$")
    shifts.margins(x=0.08)
    for axes in (shifts, pulls):
        name_rows(axes, [impact.name for impact in impacts], size=12)
    figure.legend(loc="outside lower right", ncols=2)


def validation_pulls(figure: Any, regions: list[str], pulls: dict[str, FloatArray]) -> None:
    """Each method's pulls are (regions, trends)."""
    panels, places = figure.subplots(len(TREND_TITLES), sharex=True, sharey=True), np.arange(len(regions))
    reach = max(3.5, 1.2 * max(np.abs(one).max() for one in pulls.values()))
    for k, (axes, trend) in enumerate(zip(panels, TREND_TITLES.values(), strict=True)):
        for size, colour in ((2, "0.93"), (1, "0.84")):
            axes.axhspan(-size, size, color=colour, linewidth=0)
        for shift, (method, values) in enumerate(pulls.items()):
            look, beside = looks(pulls)[method], places + 0.15 * (shift - (len(pulls) - 1) / 2)
            axes.plot(beside, values[:, k], look.marker, color=look.colour, label=None if k else NAMES[method])
        axes.set_ylabel(trend.capitalize(), loc="center", size="medium")
        axes.set(xlim=(-0.5, len(regions) - 0.5), ylim=(-reach, reach))
    panels[-1].set_xticks(places, regions, rotation=30, ha="right", rotation_mode="anchor")
    panels[-1].set_xticks([], minor=True)
    figure.supylabel("(Data − prediction) / statistical error", size="medium")
    figure.legend(loc="outside lower center", ncols=min(len(pulls), 4))


def training(figure: Any, losses: dict[str, FloatArray]) -> None:
    """Each classifier's losses are (epochs, 2): on its training events, and on those held out."""
    for axes, (name, one) in zip(figure.subplots(1, len(losses), squeeze=False)[0], losses.items(), strict=True):
        axes.plot(np.arange(1, len(one) + 1), one, marker="o", label=["Training", "Held out"])
        axes.set(xlabel="Epoch", ylabel=f"{name} cross-entropy")
        axes.legend(loc="upper right")
