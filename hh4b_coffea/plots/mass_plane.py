"""The figures of the plane of the two dijet masses, with the outlines of its regions."""

from collections.abc import Iterator
from typing import Any

import hist
import numpy as np

from hh4b_coffea.arrays import FloatArray
from hh4b_coffea.plots.charts import density
from hh4b_coffea.plots.inputs import FigureInputs
from hh4b_coffea.plots.looks import LOOKS
from hh4b_coffea.plots.style import Plot

# Each one's colour and line, from the outside in. The map of regions holds, for each point, how many lie around it.
_OUTLINES = {"Sideband": ("black", ":"), "CR": ("black", "--"), "SR": (LOOKS["signal"].colour, "-")}
_DEPTH_OF_THE_SR = len(_OUTLINES)
_VALIDATION_COLOUR = "#E69F00"
_SIZE = (8.3, 7.0)


def _outline_regions(axes: Any, regions: hist.Hist) -> None:
    grid = regions.axes[0].centers
    depth = regions.values().T
    for level, (name, (colour, line)) in enumerate(_OUTLINES.items(), start=1):
        if (depth == level).any():
            axes.contour(grid, grid, depth, [level - 0.5], colors=colour, linestyles=line, linewidths=2)
            axes.plot([], [], color=colour, linestyle=line, linewidth=2, label=name)


def _outline_validation(axes: Any, regions: hist.Hist, shifts: list[FloatArray]) -> None:
    grid = regions.axes[0].centers
    for lead, subl in shifts:
        depth = regions.values()
        axes.contour(
            grid + lead, grid + subl, depth.T, [_DEPTH_OF_THE_SR - 0.5], colors=_VALIDATION_COLOUR, linewidths=1.5
        )
    if shifts:
        axes.plot([], [], color=_VALIDATION_COLOUR, label="Validation")


def _mass_plane(figure: Any, counts: hist.Hist, regions: hist.Hist, shifts: list[FloatArray], title: str) -> None:
    """Draw the ``counts`` under the map of ``regions``. Each of the ``shifts`` moves the SR to a validation region."""
    axes = figure.subplots()
    density(axes, counts, cmap="Blues", cmin=0)
    _outline_regions(axes, regions)
    _outline_validation(axes, regions, shifts)
    axes.set(xlabel=r"$m_\mathrm{H1}$, leading dijet [GeV]", ylabel=r"$m_\mathrm{H2}$, subleading dijet [GeV]")
    axes.set(xlim=counts.axes[0].edges[[0, -1]], ylim=counts.axes[1].edges[[0, -1]])
    axes.legend(loc="upper center", ncols=4, columnspacing=1, title=title, title_fontsize="small", fontsize="small")


def mass_plane_plots(inputs: FigureInputs) -> Iterator[Plot]:
    """One of the three-tag data, and one of the four-tag data."""
    stored = inputs.under("mass_plane")
    if not stored:
        return
    settings = inputs.summary.settings
    copies_of_the_sr = [region for region in inputs.summary.validation_regions if not region.is_inner_cr]
    shifts = [np.subtract(region.centre, settings.selection.sr_centre) for region in copies_of_the_sr]
    for category in ("three_tag", "four_tag"):
        title = inputs.titles[category]
        if category == "four_tag" and settings.blind:
            title += ", blinded"
        content = {"counts": stored[category], "regions": stored["regions"], "shifts": shifts, "title": title}
        main = category == "four_tag" or bool(settings.blind)  # A blind four-tag plane shows the CR alone.
        yield Plot(
            f"mass_plane_{category}", "Regions", f"The dijet masses of the {title}", _mass_plane, content, _SIZE, main
        )
