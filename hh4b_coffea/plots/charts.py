"""The figures that are not spectra."""

from typing import Any

import numpy as np

from hh4b_coffea.arrays import BoolArray, FloatArray
from hh4b_coffea.plots.style import LOOKS, Look


def _density(figure: Any, axes: Any, counts: FloatArray, edges: tuple[FloatArray, FloatArray], **style: Any) -> None:
    mesh = axes.pcolormesh(*edges, np.where(counts > 0, counts, np.nan).T, rasterized=True, **style)
    figure.colorbar(mesh, ax=axes, label="Events per bin")


def mass_plane(
    figure: Any,
    counts: FloatArray,
    edges: FloatArray,
    areas: dict[str, BoolArray],
    shifts: list[FloatArray],
    title: str,
) -> None:
    """``areas`` are grids over the same range as the bins. Each of ``shifts`` moves the SR to a validation region."""
    axes, grid = figure.subplots(), np.linspace(edges[0], edges[-1], len(areas["SR"]))
    _density(figure, axes, counts, (edges, edges), cmap="Blues", vmin=0)
    lines = {"SR": ("#B2182B", "-"), "CR": ("black", "--"), "Sideband": ("black", ":"), "Validation": ("#E69F00", "-")}
    outlines = [(name, area, (0, 0)) for name, area in areas.items()]
    outlines += [("Validation", areas["SR"], (lead, subl)) for lead, subl in shifts]
    for name, area, (lead, subl) in outlines:
        colour, line = lines[name]
        axes.contour(grid + lead, grid + subl, area, [0.5], colors=colour, linestyles=line, linewidths=1.6)
    for name in dict.fromkeys(name for name, _, _ in outlines):
        axes.plot([], [], color=lines[name][0], linestyle=lines[name][1], label=name)
    axes.set(xlabel="Leading dijet mass [GeV]", ylabel="Subleading dijet mass [GeV]", aspect="equal")
    axes.set(xlim=edges[[0, -1]], ylim=edges[[0, -1]])
    axes.set_title(title, loc="right")
    axes.legend(loc="upper center", ncols=4, columnspacing=1)


def weight_comparison(figure: Any, counts: dict[str, FloatArray], edges: FloatArray) -> None:
    for axes, (name, values) in zip(figure.subplots(1, len(counts), squeeze=False)[0], counts.items(), strict=True):
        _density(figure, axes, values, (edges, edges), cmap="viridis", norm="log")
        axes.plot(edges[[0, -1]], edges[[0, -1]], color="#CC79A7", linewidth=1.5)
        axes.set(xlabel="FvT weight", ylabel=f"{name} weight")


def _rows(axes: Any, names: list[str]) -> None:
    axes.set_yticks(range(len(names)), names)
    axes.set_ylim(len(names) - 0.4, -0.6)


def intervals(
    figure: Any, rows: dict[str, tuple[Look, float, float, float]], label: str, ideal: float, title: str
) -> None:
    """Each row is a value with the low and high ends of its interval."""
    axes = figure.subplots()
    for k, (look, value, low, high) in enumerate(rows.values()):
        axes.plot([low, high], [k, k], color=look.colour, linewidth=2)
        axes.plot(value, k, color=look.colour, marker=look.marker, markersize=7)
    axes.axvline(ideal, color="black", linewidth=0.8, linestyle="--")
    _rows(axes, list(rows))
    axes.set_xlabel(label)
    axes.set_title(title, loc="right")


def training(figure: Any, curves: dict[str, tuple[FloatArray, float]]) -> None:
    for axes, (name, (losses, baseline)) in zip(
        figure.subplots(1, len(curves), squeeze=False)[0], curves.items(), strict=True
    ):
        epochs, look = np.arange(1, losses.shape[1] + 1), LOOKS["fvt" if name == "FvT" else "signal"]
        axes.plot(epochs, losses[..., 0].mean(axis=0), color=look.colour, linestyle=":", marker=".", label="Training")
        axes.plot(epochs, losses[..., 1].mean(axis=0), color=look.colour, marker="o", label="Held out")
        if name == "FvT":
            axes.axhline(baseline, color="black", linestyle="--", linewidth=0.8, label="Constant score")
        axes.set(xlabel="Epoch", ylabel=f"{name} cross-entropy")
        axes.legend(loc="center right")
