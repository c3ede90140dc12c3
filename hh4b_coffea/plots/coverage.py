"""The figures of the pseudo-experiments."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.special import ndtr

from hh4b_coffea.analysis.study import NAMES
from hh4b_coffea.arrays import FloatArray
from hh4b_coffea.plots.labels import axis_label
from hh4b_coffea.plots.looks import looks
from hh4b_coffea.plots.style import Plot

_PULL_EDGES, _HIGHEST_SHOWN = np.linspace(-4, 4, 21), 3.0
_SIZE = 7.5, 6.0


def _pulls(figure: Any, pulls: dict[str, FloatArray]) -> None:
    from mplhep import histplot

    axes, open_ended = figure.subplots(), np.array([-np.inf, *_PULL_EDGES[1:-1], np.inf])
    gaussian = np.diff(ndtr(open_ended))
    histplot(gaussian, _PULL_EDGES, ax=axes, histtype="fill", color="0.85", label="Unit Gaussian")
    for method, values in pulls.items():
        look, shares = looks(pulls)[method], np.histogram(values, open_ended)[0] / max(len(values), 1)
        histplot(shares, _PULL_EDGES, ax=axes, color=look.colour, linestyle=look.line, linewidth=2, label=NAMES[method])
    axes.set(xlabel=r"Pull of $\mu$", ylabel="Share of fits", xlim=_PULL_EDGES[[0, -1]])
    axes.set_ylim(0, 1.35 * axes.get_ylim()[1])
    axes.legend(loc="upper right")


def _bumps(figure: Any, bumps: list[dict[str, Any]], error: float) -> None:
    axes, marks = (
        figure.subplots(),
        {"height_blind": ("o", "shows while blind"), "height_in_open_bins": ("s", "shows in open bins")},
    )
    heights = [one[key] for one in bumps for key in marks if one[key]]
    reach = 100 * np.array([0, min(1.15 * max(heights, default=1), _HIGHEST_SHOWN)])
    for one, colour in zip(bumps, ("#5790FC", "#F89C20", "#964A8B"), strict=True):
        slope = abs(one["shift"]) / error / 100
        axes.plot(reach, slope * reach, color=colour, linewidth=2, label=axis_label(one["events"]))
        for key, (marker, _) in marks.items():
            if one[key]:
                axes.plot(100 * one[key], 100 * one[key] * slope, marker, color=colour, markersize=10)
    for marker, label in marks.values():
        axes.plot([], [], marker, color="black", label=label)
    axes.set(xlabel="Non-closure at the SR's centre [%]", ylabel=r"$|\Delta\mu|\ /\ \sigma_\mu$", xlim=reach)
    axes.set_ylim(0, 1.3 * axes.get_ylim()[1])
    axes.legend(loc="upper left")


def coverage_plots(summary: dict[str, Any]) -> Iterator[Plot]:
    experiments, full = summary["experiments"], summary["full_size"]
    pulls = {method: np.concatenate([one["pulls"][method] for one in experiments]) for method in summary["methods"]}
    caption = "The pull of μ in every fit. The end bins include the overflow"
    yield Plot("pulls", "Pulls", caption, _pulls, {"pulls": pulls}, _SIZE)
    content = {"bumps": [one for one in full["bumps"] if one["reaches_out"]], "error": full["error"]}
    caption = "How far a non-closure that reaches into the CR moves μ, and where each test is expected to warn of it"
    yield Plot("nonclosure", "Non-closure", caption, _bumps, content, _SIZE)
