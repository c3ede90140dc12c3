"""The figures of the mass plane, with the outlines of its regions."""

from collections.abc import Iterator, Sequence
from typing import Any

import hist
import numpy as np

from hh4b_coffea.arrays import FloatArray
from hh4b_coffea.plots.charts import density
from hh4b_coffea.plots.inputs import FigureInputs
from hh4b_coffea.plots.labels import axis_label
from hh4b_coffea.plots.looks import LOOKS
from hh4b_coffea.plots.style import Plot

# Each one's colour and line, from the outside in. The map of regions holds, for each point, how many lie around it.
_OUTLINES = {"Sideband": ("black", ":"), "CR": ("black", "--"), "SR": (LOOKS["signal"].colour, "-")}
_DEPTH_OF_THE_SR = len(_OUTLINES)
_VALIDATION_COLOUR = "#E69F00"
_BANDS = {"Sideband": "0.93", "CR": "#CFE3F5", "SR": "#F6CFC9"}  # The same in one mass.
_HATCH = {"hatch": "//", "edgecolor": "0.35"}
_DIJET_LABELS = (r"$m_\mathrm{H1}$, leading dijet [GeV]", r"$m_\mathrm{H2}$, subleading dijet [GeV]")
_SIZE = (8.3, 7.0)
_ROOM_FOR_THE_LEGEND = 0.08


def _outline_regions(axes: Any, regions: hist.Hist) -> None:
    grid = [axis.centers for axis in regions.axes]
    depth = regions.values().T
    for level, (name, (colour, line)) in enumerate(_OUTLINES.items(), start=1):
        if (depth == level).any():
            axes.contour(*grid, depth, [level - 0.5], colors=colour, linestyles=line, linewidths=2)
            axes.plot([], [], color=colour, linestyle=line, linewidth=2, label=name)


def _values_at(area: hist.Hist, lead: FloatArray, subl: FloatArray) -> FloatArray:
    """A map's values on another grid of masses. They are 0 beyond its edges."""
    with_margin = np.pad(area.values(), 1)
    return with_margin[np.ix_(area.axes[0].index(lead) + 1, area.axes[1].index(subl) + 1)]


def _outline_validation(axes: Any, regions: hist.Hist, shifts: list[FloatArray], left_out: hist.Hist | None) -> None:
    """Outline each copy of the SR, less what is ``left_out`` of it."""
    for shift in shifts:
        lead = regions.axes[0].centers + shift[0]
        subl = regions.axes[1].centers + shift[1]
        depth = regions.values()
        if left_out is not None:
            depth = np.where(_values_at(left_out, lead, subl), 0, depth)
        axes.contour(lead, subl, depth.T, [_DEPTH_OF_THE_SR - 0.5], colors=_VALIDATION_COLOUR, linewidths=1.5)
    if shifts:
        axes.plot([], [], color=_VALIDATION_COLOUR, label="Validation")


def _hatch_left_out(axes: Any, regions: hist.Hist, left_out: hist.Hist) -> None:
    """Hatch what no region uses of the area that is ``left_out``. The SR and the CR keep their events there."""
    grid = [axis.centers for axis in regions.axes]
    unused = np.where(regions.values() == 0, left_out.values(), 0)
    hatched = axes.contourf(*grid, unused.T, [0.5, 1.5], colors="none", hatches=[_HATCH["hatch"]])
    hatched.set(edgecolor=_HATCH["edgecolor"], linewidth=0)
    axes.fill([], [], facecolor="none", linewidth=0, label="Left out", **_HATCH)


def _mass_plane(
    figure: Any,
    counts: hist.Hist,
    regions: hist.Hist,
    shifts: list[FloatArray],
    left_out: hist.Hist | None,
    title: str,
    labels: Sequence[str],
) -> None:
    """Draw a sample's ``counts`` under the outlines of the regions.

    Args:
        figure: An empty one.
        counts: Of the two masses.
        regions: The map of the sideband, the CR and the SR.
        shifts: Each moves the SR to a validation region.
        left_out: A map that is 1 where those regions leave the events out, as on the ZZ and ZH peaks.
        title: That of the legend.
        labels: Those of the masses.
    """
    axes = figure.subplots()
    density(axes, counts, cmap="Blues", cmin=0)
    _outline_regions(axes, regions)
    _outline_validation(axes, regions, shifts, left_out)
    if left_out is not None:
        _hatch_left_out(axes, regions, left_out)
    axes.set(xlabel=labels[0], ylabel=labels[1])
    bottom, top = counts.axes[1].edges[[0, -1]]
    axes.set(xlim=counts.axes[0].edges[[0, -1]], ylim=(bottom, top + _ROOM_FOR_THE_LEGEND * (top - bottom)))
    axes.legend(loc="upper center", ncols=5, columnspacing=1, title=title, title_fontsize="small", fontsize="small")


def _one_mass(
    figure: Any,
    counts: hist.Hist,
    regions: hist.Hist,
    shifts: list[FloatArray],
    left_out: hist.Hist | None,
    title: str,
    labels: Sequence[str],
) -> None:
    """The same for a table with one mass: its spectrum, over a band for each region."""
    from mplhep import histplot

    axes = figure.subplots()
    grid = regions.axes[0].centers
    depth = regions.values()
    band = {"transform": axes.get_xaxis_transform(), "linewidth": 0, "step": "mid"}
    for level, (name, colour) in enumerate(_BANDS.items(), start=1):
        if (depth == level).any():
            axes.fill_between(grid, 0, 0.8, where=depth == level, color=colour, label=name, **band)
    for number, (shift,) in enumerate(shifts):
        label = None if number else "Validation"
        is_inside = depth == _DEPTH_OF_THE_SR
        axes.fill_between(grid + shift, 0.76, 0.8, where=is_inside, color=_VALIDATION_COLOUR, label=label, **band)
    histplot(counts, ax=axes, color="black", yerr=False, flow=None)
    axes.set(xlabel=labels[0], ylabel="Events / bin", xlim=counts.axes[0].edges[[0, -1]])
    axes.set_ylim(0, 1.4 * (counts.values().max() or 1))
    axes.legend(loc="upper center", ncols=4, columnspacing=1, title=title, title_fontsize="small", fontsize="small")


def _caption(title: str, masses: list[str] | None) -> str:
    if masses is None:
        return f"The dijet masses of the {title}"
    remark = f". The outlines are at the SR's centre in {masses[2]}" if len(masses) > 2 else ""
    return f"{title}: {' and '.join(masses[:2])}{remark}"


def mass_plane_plots(inputs: FigureInputs) -> Iterator[Plot]:
    """One of the three-tag data, and one of the four-tag data."""
    stored = inputs.under("mass_plane")
    if not stored:
        return
    settings = inputs.summary.settings
    masses = settings.table.masses if settings.table else None
    labels = [axis_label(inputs.summary.variables[name].label) for name in masses] if masses else _DIJET_LABELS
    draw = _one_mass if len(labels) == 1 else _mass_plane
    copies_of_the_sr = [region for region in inputs.summary.validation_regions if not region.is_inner_cr]
    shifts = [np.subtract(region.centre, settings.selection.sr_centre) for region in copies_of_the_sr]
    for category in ("three_tag", "four_tag"):
        title = inputs.titles[category]
        if category == "four_tag" and settings.blind:
            title += ", blinded"
        summed_over = f", at any {masses[2]}" if masses and len(masses) > 2 else ""
        content = {
            "counts": stored[category],
            "regions": stored["regions"],
            "shifts": shifts,
            "left_out": stored.get("left_out"),
            "title": title + summed_over,
            "labels": labels,
        }
        main = category == "four_tag" or bool(settings.blind)  # A blind four-tag plane shows the CR alone.
        yield Plot(f"mass_plane_{category}", "Regions", _caption(title, masses), draw, content, _SIZE, main)
