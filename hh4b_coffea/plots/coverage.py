"""The figures of the pseudo-experiments."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.special import ndtr

from hh4b_coffea.arrays import FloatArray
from hh4b_coffea.plots.labels import axis_label
from hh4b_coffea.plots.looks import looks
from hh4b_coffea.plots.style import Plot
from hh4b_coffea.summary.coverage import BumpEntry, CoverageSummary
from hh4b_coffea.summary.titles import Titles

_PULL_EDGES = np.linspace(-4, 4, 21)
_HIGHEST_BUMP_SHOWN = 3.0
_BUMP_COLOURS = ("#5790FC", "#F89C20", "#964A8B")
_BLIND_MARKER = "o"
_OPEN_BINS_MARKER = "s"
_SIZE = (7.5, 6.0)


def _pulls(figure: Any, pulls: dict[str, FloatArray], titles: Titles) -> None:
    """Draw each method's pulls of μ over a unit Gaussian."""
    from mplhep import histplot

    axes = figure.subplots()
    open_ended = np.array([-np.inf, *_PULL_EDGES[1:-1], np.inf])
    gaussian = np.diff(ndtr(open_ended))
    histplot(gaussian, _PULL_EDGES, ax=axes, histtype="fill", color="0.85", label="Unit Gaussian")
    for method, values in pulls.items():
        look = looks(pulls)[method]
        shares = np.histogram(values, open_ended)[0] / max(len(values), 1)
        histplot(
            shares, _PULL_EDGES, ax=axes, color=look.colour, linestyle=look.line, linewidth=2, label=titles[method]
        )
    axes.set(xlabel=r"Pull of $\mu$", ylabel="Share of fits", xlim=_PULL_EDGES[[0, -1]])
    axes.set_ylim(0, 1.35 * axes.get_ylim()[1])
    axes.legend(loc="upper right")


def _warning_heights(bump: BumpEntry) -> dict[str, float]:
    """The height at which each test shows the bump, if it ever does, by that test's marker."""
    heights = {_BLIND_MARKER: bump.height_blind, _OPEN_BINS_MARKER: bump.height_in_open_bins}
    return {marker: height for marker, height in heights.items() if height}


def _bumps(figure: Any, bumps: list[BumpEntry], error: float) -> None:
    """Draw how far each bump moves μ against its height, in units of this ``error`` on μ."""
    axes = figure.subplots()
    heights = [height for bump in bumps for height in _warning_heights(bump).values()]
    highest = min(1.15 * max(heights, default=1), _HIGHEST_BUMP_SHOWN)
    percents = 100 * np.array([0, highest])
    for bump, colour in zip(bumps, _BUMP_COLOURS, strict=False):
        slope = abs(bump.shift) / error / 100
        axes.plot(percents, slope * percents, color=colour, linewidth=2, label=axis_label(bump.events))
        for marker, height in _warning_heights(bump).items():
            axes.plot(100 * height, 100 * height * slope, marker, color=colour, markersize=10)
    axes.plot([], [], _BLIND_MARKER, color="black", label="shows while blind")
    axes.plot([], [], _OPEN_BINS_MARKER, color="black", label="shows in open bins")
    axes.set(xlabel="Non-closure at the SR's centre [%]", ylabel=r"$|\Delta\mu|\ /\ \sigma_\mu$", xlim=percents)
    axes.set_ylim(0, 1.3 * axes.get_ylim()[1])
    axes.legend(loc="upper left")


def coverage_plots(summary: CoverageSummary) -> Iterator[Plot]:
    """The pulls of μ, and what a non-closure would do to it."""
    pulls = {
        method: np.concatenate([experiment.pulls[method] for experiment in summary.experiments])
        for method in summary.methods
    }
    caption = "The pull of μ in every fit. The end bins include the overflow"
    yield Plot("pulls", "Pulls", caption, _pulls, {"pulls": pulls, "titles": summary.settings.titles}, _SIZE)

    full_size = summary.full_size
    content = {"bumps": [bump for bump in full_size.bumps if bump.reaches_out], "error": full_size.error}
    caption = "How far a non-closure that reaches into the CR moves μ, and where each test is expected to warn of it"
    yield Plot("nonclosure", "Non-closure", caption, _bumps, content, _SIZE)
