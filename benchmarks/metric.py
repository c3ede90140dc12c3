"""The paper's figures on the distance itself: a flow before and after alignment, and the bias of four orientations."""

from pathlib import Path
from typing import Any

import numpy as np
import ot
from bench import OUT, arguments, extrapolation

from hh4b_coffea.background.methods.extrapolation import Extrapolation
from hh4b_coffea.background.transport.energy_movers import EnergyMovers, align
from hh4b_coffea.background.transport.kernels.emd import oriented_distance
from hh4b_coffea.plots.labels import Heading
from hh4b_coffea.plots.style import Plot, render

RADIUS, PAIRS = 0.4, 1000
TURNS = np.linspace(-np.pi, np.pi, 100, endpoint=False)
REFLECTIONS = {"As given": (1, 1), "η reflected": (-1, 1), "φ reflected": (1, -1), "Both reflected": (-1, -1)}


def moved(event: np.ndarray, signs: tuple[int, int] = (1, 1), turn: float = 0.0) -> np.ndarray:
    """An event as the kernels take it, from rows of pT, η, φ."""
    pt, eta, phi = event.T[:3]
    return np.concatenate(
        [pt, signs[0] * eta, np.remainder(signs[1] * phi + turn + np.pi, 2 * np.pi) - np.pi, [pt.sum()]]
    )


def unaligned(g: np.ndarray, h: np.ndarray) -> float:
    return oriented_distance(g, h, 0, RADIUS, np.inf)


def scan(g: np.ndarray, h: np.ndarray) -> np.ndarray:
    other = moved(h)
    return np.array([[unaligned(moved(g, signs, turn), other) for turn in TURNS] for signs in REFLECTIONS.values()])


def draw_flows(figure: Any, pairs: dict[str, tuple[np.ndarray, np.ndarray]]) -> None:
    for axes, (title, (g, h)) in zip(figure.subplots(1, 2, sharey=True), pairs.items(), strict=True):
        d_phi = np.remainder(h[8:12] - g[8:12, None] + np.pi, 2 * np.pi) - np.pi
        cost, excess = np.pad(np.hypot(g[4:8, None] - h[4:8], d_phi), (0, 1)), g[12] - h[12]
        flow = ot.emd(np.append(g[:4], max(-excess, 0)), np.append(h[:4], max(excess, 0)), cost)[:4, :4]
        for i, j in zip(*np.nonzero(flow), strict=True):
            for wrap in (-2 * np.pi, 0, 2 * np.pi):
                phi = g[8 + i] + wrap + np.array([0, d_phi[i, j]])
                axes.plot(
                    [g[4 + i], h[4 + j]], phi, color="black", alpha=0.15 + 0.85 * flow[i, j] / flow.max(), zorder=0
                )
        axes.scatter(g[4:8], g[8:12], 3 * g[:4], "#0072B2", "o", label="CR event", clip_on=False)
        axes.scatter(h[4:8], h[8:12], 3 * h[:4], "#D55E00", "^", label="SR event", clip_on=False)
        axes.set(xlabel="η", xlim=(-2.7, 2.7), ylim=(-np.pi, np.pi), title=f"{title}: {unaligned(g, h):.0f} GeV")
    figure.axes[0].set_ylabel("φ [rad]")
    figure.axes[0].legend(markerscale=0.5)


def draw_bias(figure: Any, curves: np.ndarray, estimate: float, biases: dict[str, np.ndarray]) -> None:
    left, right = figure.subplots(1, 2)
    for name, curve, colour, line in zip(
        REFLECTIONS, curves, ("#0072B2",) * 2 + ("#D55E00",) * 2, ("-", "--", ":", "-."), strict=True
    ):
        left.plot(TURNS, curve, color=colour, linestyle=line, label=name)
    left.axhline(estimate, color="#009E73", label="Four orientations")
    left.plot(TURNS[curves.min(axis=0).argmin()], curves.min(), "ko", label="Brute force")
    left.set(
        xlabel="Rotation of the CR event [rad]", ylabel="Distance [GeV]", ylim=(0.8 * curves.min(), 1.45 * curves.max())
    )
    left.legend(ncols=2, loc="upper center")
    for (name, bias), colour, line in zip(biases.items(), ("#009E73", "#999999"), ("-", "--"), strict=True):
        right.hist(
            np.minimum(bias, 1.99),
            np.linspace(-0.05, 2, 42),
            histtype="step",
            color=colour,
            linestyle=line,
            linewidth=1.7,
            label=name,
        )
    right.set(xlabel="Relative bias against brute force", ylabel="Pairs per bin", yscale="log")
    right.legend()


def study_metric(problem: Extrapolation, folder: Path) -> str:
    x, y = problem.control.jets[:PAIRS, :, :3], problem.target.jets[:PAIRS, :, :3]
    scans = np.array([scan(g, h) for g, h in zip(x, y, strict=True)])
    ours, best = (
        EnergyMovers(RADIUS).paired(align(x), align(y), np.arange(len(x)), np.arange(len(x))),
        scans.min(axis=(1, 2)),
    )
    bias = ours / best - 1
    biases = {"Four orientations": bias, "No alignment": scans[:, 0, len(TURNS) // 2] / best - 1}
    g, h = align(x[:1])[0], align(y[:1])[0]
    turned = [moved(g[:12].reshape(3, 4).T, (1, sign), turn) for sign in (1, -1) for turn in (0, np.pi)]
    pairs = {"As recorded": (moved(x[0]), moved(y[0])), "Aligned": (min(turned, key=lambda one: unaligned(one, h)), h)}
    folder.mkdir(parents=True, exist_ok=True)
    for name, draw, content in (
        ("flow", draw_flows, {"pairs": pairs}),
        ("orientations", draw_bias, {"curves": scans[0], "estimate": ours[0], "biases": biases}),
    ):
        (folder / f"{name}.png").write_bytes(render(Heading(), Plot(name, "", "", draw, content, (14, 6))).png)
    return (
        f"Over {len(x):,} random CR–SR pairs, W lies above the best of 400 orientations by a median of "
        f"{np.median(bias):.1%}, and by under {np.quantile(bias, 0.9):.0%} for nine pairs in ten. "
        f"With no alignment the median is {np.median(biases['No alignment']):.0%}."
    )


if __name__ == "__main__":
    print(study_metric(extrapolation(arguments(__doc__).parse_args().data), OUT), f"The figures are in {OUT}.")
