"""Draw the README's picture of the two methods, over the mass planes of a blind run."""

import argparse
from pathlib import Path
from typing import Any

import numpy as np
import uproot
from bench import ROOT
from scipy.ndimage import gaussian_filter

from hh4b_coffea.plots.labels import Heading
from hh4b_coffea.plots.looks import LOOKS
from hh4b_coffea.plots.style import Plot, render

FVT_COLOUR = LOOKS["fvt"].colour
OT_COLOUR = LOOKS["ot_fvt"].colour
LEARNT_LINE = (0, (2, 1))
APPLIED_LINE = "-"
# Places in the mass plane, in GeV.
VIEW = (92, 166)
IN_THE_CR = (128, 99.5)
IN_THE_SR = (128, 121)


def _arrow(start_axes: Any, start: Any, end_axes: Any, end: Any, colour: str, line: Any) -> None:
    look = {"arrowstyle": "-|>", "color": colour, "lw": 3, "mutation_scale": 24, "ls": line}
    arrow = end_axes.annotate("", end, start, textcoords=start_axes.transData, arrowprops=look)
    arrow.set_in_layout(False)


def _plane(axes: Any, histogram: Any, title: str) -> None:
    counts, *edges = histogram.to_numpy()
    axes.pcolormesh(*edges, counts.T, cmap="Greys", vmin=0, vmax=2.5 * counts.max())
    axes.text(104.5, 134, "CR", ha="center", weight="bold")
    axes.set(xlim=VIEW, ylim=VIEW, title=title, xlabel="Leading dijet mass [GeV]")
    axes.set_yticks(np.arange(100, 161, 20))


def _explain(gap: Any) -> None:
    """Write the words between the two planes."""
    gap.set(ylim=VIEW, xlim=(0, 1))
    gap.axis("off")
    gap.text(0.5, 156, "FvT learns the 4b/3b\nratio in the CR,", color=FVT_COLOUR, ha="center", weight="bold")
    gap.text(0.5, 135.5, "and applies it in the SR", color=FVT_COLOUR, ha="center", weight="bold")
    words = "Optimal transport learns\nthe map from CR to SR\n← on 3b events,\nand applies it to 4b →"
    gap.text(0.5, 108, words, color=OT_COLOUR, ha="center", va="center", weight="bold")


def draw(figure: Any, planes: dict[str, Any]) -> None:
    """Draw the two mass planes of figures.root, with dashed arrows where a method learns, and else solid ones."""
    three, gap, four = figure.subplots(1, 3, width_ratios=(1, 0.62, 1))
    _plane(three, planes["three_tag"], "Three b-tags")
    three.set_ylabel("Subleading dijet mass [GeV]")
    three.text(121, 134, "SR", ha="center", weight="bold")
    _plane(four, planes["four_tag"], "Four b-tags")
    four.yaxis.set_tick_params(labelleft=False, labelright=True)
    four.text(133, 131, "SR:\nblinded", ha="center", va="center", weight="bold")

    # The map's depth is 2 in the CR and 3 in the SR.
    grid = planes["regions"].axes[0].centers
    depth = gaussian_filter(planes["regions"].values().T, 1.5)
    four.contourf(grid, grid, depth, [2.5, 3.5], colors="#FFF3C4")
    for axes in (three, four):
        axes.contour(grid, grid, depth, [1.5, 2.5], colors="black", linewidths=1.5)

    _arrow(three, IN_THE_CR, three, IN_THE_SR, OT_COLOUR, LEARNT_LINE)
    _arrow(four, IN_THE_CR, four, IN_THE_SR, OT_COLOUR, APPLIED_LINE)
    _arrow(three, (135, 153.5), four, (120, 153.5), FVT_COLOUR, LEARNT_LINE)
    _arrow(three, (135, 133), four, (119, 133), FVT_COLOUR, APPLIED_LINE)
    _explain(gap)


def draw_idea(results: Path, images: Path) -> None:
    """Write idea.png to the folder of ``images``, from the output folder of a blind run."""
    with uproot.open(results / "figures.root") as file:
        planes = {name: stored.to_hist() for name, stored in file["mass_plane"].items(cycle=False)}
    plot = Plot("idea", "", "", draw, {"planes": planes}, size=(13, 4.9))
    (images / "idea.png").write_bytes(render(Heading(), plot).png)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("results", type=Path, help="the output folder of benchmarks/configs/showered.yaml")
    draw_idea(parser.parse_args().results, ROOT / "docs" / "images")
