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

FVT, OT, VIEW = LOOKS["fvt"].colour, LOOKS["ot_fvt"].colour, (92, 166)
ACROSS, INWARDS = {"learnt": 153.5, "applied": 133}, ((128, 99.5), (128, 121))  # Places of the arrows, in GeV.


def _arrow(axes: Any, start: Any, end: Any, colour: str, is_learnt: bool, start_axes: Any = None) -> None:
    look = {
        "arrowstyle": "-|>",
        "color": colour,
        "lw": 3,
        "mutation_scale": 24,
        "ls": (0, (2, 1)) if is_learnt else "-",
    }
    arrow = axes.annotate("", end, start, textcoords=(start_axes or axes).transData, arrowprops=look)
    arrow.set_in_layout(False)


def draw(figure: Any, planes: dict[str, Any]) -> None:
    three, gap, four = figure.subplots(1, 3, width_ratios=(1, 0.62, 1))
    grid, depth = planes["regions"].axes[0].centers, gaussian_filter(planes["regions"].values().T, 1.5)
    for axes, name, title in ((three, "three_tag", "Three b-tags"), (four, "four_tag", "Four b-tags")):
        counts, *edges = planes[name].to_numpy()
        axes.pcolormesh(*edges, counts.T, cmap="Greys", vmin=0, vmax=2.5 * counts.max())
        if name == "four_tag":
            axes.contourf(grid, grid, depth, [2.5, 3.5], colors="#FFF3C4")
        axes.contour(grid, grid, depth, [1.5, 2.5], colors="black", linewidths=1.5)
        axes.text(104.5, 134, "CR", ha="center", weight="bold")
        axes.text(121, 134, "SR" if name == "three_tag" else "", ha="center", weight="bold")
        axes.set(xlim=VIEW, ylim=VIEW, title=title, xlabel="Leading dijet mass [GeV]")
        axes.set_yticks(np.arange(100, 161, 20))
        _arrow(axes, *INWARDS, OT, name == "three_tag")
    three.set_ylabel("Subleading dijet mass [GeV]")
    four.yaxis.set_tick_params(labelleft=False, labelright=True)
    four.text(133, 131, "SR:\nblinded", ha="center", va="center", weight="bold")
    for use, height in ACROSS.items():
        _arrow(four, (135, height), (120 if use == "learnt" else 119, height), FVT, use == "learnt", three)
    gap.set(ylim=VIEW, xlim=(0, 1))
    gap.axis("off")
    gap.text(0.5, 156, "FvT learns the 4b/3b\nratio in the CR,", color=FVT, ha="center", weight="bold")
    gap.text(0.5, 135.5, "and applies it in the SR", color=FVT, ha="center", weight="bold")
    words = "Optimal transport learns\nthe map from CR to SR\n← on 3b events,\nand applies it to 4b →"
    gap.text(0.5, 108, words, color=OT, ha="center", va="center", weight="bold")


def draw_idea(results: Path, images: Path) -> None:
    with uproot.open(results / "figures.root") as file:
        planes = {name: one.to_hist() for name, one in file["mass_plane"].items(cycle=False)}
    (images / "idea.png").write_bytes(render(Heading(), Plot("idea", "", "", draw, {"planes": planes}, (13, 4.9))).png)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("results", type=Path, help="the output folder of configs/showered.yaml")
    draw_idea(parser.parse_args().results, ROOT / "docs" / "images")
