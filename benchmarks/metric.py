"""The paper's figures on the distance itself: a flow before and after alignment, and the bias of four orientations.

An *event* here is a row of 13 numbers, as the kernels take it: four pT, four η, four φ, and Σ pT.
"""

from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import ot
from bench import OUT, arguments, extrapolation

from hh4b_coffea.background.methods.extrapolation import Extrapolation
from hh4b_coffea.background.transport.energy_movers import EnergyMovers, align
from hh4b_coffea.background.transport.kernels.emd import TOTAL, oriented_distance
from hh4b_coffea.plots.labels import Heading
from hh4b_coffea.plots.style import Plot, render

RADIUS = 0.4
PAIRS = 1000
TURNS = np.linspace(-np.pi, np.pi, 100, endpoint=False)
NO_TURN = len(TURNS) // 2
# The signs of η and of φ.
REFLECTIONS = {"As given": (1, 1), "η reflected": (-1, 1), "φ reflected": (1, -1), "Both reflected": (-1, -1)}
BLUE, ORANGE, GREEN, GREY = "#0072B2", "#D55E00", "#009E73", "#999999"


def wrapped(phi: np.ndarray) -> np.ndarray:
    return np.remainder(phi + np.pi, 2 * np.pi) - np.pi


def as_event(jets: np.ndarray, signs: tuple[int, int] = (1, 1), turn: float = 0.0) -> np.ndarray:
    """The event of four rows of pT, η and φ, reflected by these signs of η and φ, and then turned."""
    pt, eta, phi = jets.T
    eta_sign, phi_sign = signs
    return np.concatenate([pt, eta_sign * eta, wrapped(phi_sign * phi + turn), [pt.sum()]])


def as_jets(event: np.ndarray) -> np.ndarray:
    """An event's four rows of pT, η and φ."""
    return event[:TOTAL].reshape(3, 4).T


def unaligned(first: np.ndarray, second: np.ndarray) -> float:
    """The distance between two events just as they lie."""
    return oriented_distance(first, second, 0, RADIUS, np.inf)


def every_orientation(moved_jets: np.ndarray, fixed_jets: np.ndarray) -> np.ndarray:
    """(reflections, turns): the distance with the first event in each orientation."""
    fixed = as_event(fixed_jets)
    distances = [
        unaligned(as_event(moved_jets, signs, turn), fixed) for signs, turn in product(REFLECTIONS.values(), TURNS)
    ]
    return np.reshape(distances, (len(REFLECTIONS), len(TURNS)))


def best_aligned(control_jets: np.ndarray, target_jets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Two events in the frame, and in that of the four orientations, in which W compares them."""
    control, target = align(np.array([control_jets, target_jets]))
    orientations = [as_event(as_jets(control), (1, sign), turn) for sign, turn in product((1, -1), (0, np.pi))]
    return min(orientations, key=lambda event: unaligned(event, target)), target


def draw_flow(axes: Any, control: np.ndarray, target: np.ndarray) -> None:
    """The jets of two events, and lines as dark as the pT that flows between them."""
    control_pt, control_eta, control_phi = as_jets(control).T
    target_pt, target_eta, target_phi = as_jets(target).T
    delta_phi = wrapped(target_phi - control_phi[:, None])
    # A fifth jet, at no distance from any other, makes up the difference in Σ pT.
    cost = np.pad(np.hypot(control_eta[:, None] - target_eta, delta_phi), (0, 1))
    excess = control[TOTAL] - target[TOTAL]
    flow = ot.emd(np.append(control_pt, max(-excess, 0)), np.append(target_pt, max(excess, 0)), cost)[:4, :4]
    for i, j in zip(*np.nonzero(flow), strict=True):
        darkness = 0.15 + 0.85 * flow[i, j] / flow.max()
        for wrap in (-2 * np.pi, 0, 2 * np.pi):
            phi = control_phi[i] + wrap + np.array([0, delta_phi[i, j]])
            axes.plot([control_eta[i], target_eta[j]], phi, color="black", alpha=darkness, zorder=0)
    axes.scatter(control_eta, control_phi, 3 * control_pt, BLUE, "o", label="CR event", clip_on=False)
    axes.scatter(target_eta, target_phi, 3 * target_pt, ORANGE, "^", label="SR event", clip_on=False)


def draw_flows(figure: Any, pairs: dict[str, tuple[np.ndarray, np.ndarray]]) -> None:
    for axes, (title, pair) in zip(figure.subplots(1, 2, sharey=True), pairs.items(), strict=True):
        draw_flow(axes, *pair)
        axes.set(xlabel="η", xlim=(-2.7, 2.7), ylim=(-np.pi, np.pi), title=f"{title}: {unaligned(*pair):.0f} GeV")
    figure.axes[0].set_ylabel("φ [rad]")
    figure.axes[0].legend(markerscale=0.5)


def draw_bias(figure: Any, curves: np.ndarray, estimate: float, biases: dict[str, np.ndarray]) -> None:
    """On the left one pair's distance in every orientation, and on the right the biases of all the pairs."""
    left, right = figure.subplots(1, 2)
    colours = BLUE, BLUE, ORANGE, ORANGE
    for name, curve, colour, line in zip(REFLECTIONS, curves, colours, ("-", "--", ":", "-."), strict=True):
        left.plot(TURNS, curve, color=colour, linestyle=line, label=name)
    left.axhline(estimate, color=GREEN, label="Four orientations")
    left.plot(TURNS[curves.min(axis=0).argmin()], curves.min(), "ko", label="Brute force")
    limits = 0.8 * curves.min(), 1.45 * curves.max()
    left.set(xlabel="Rotation of the CR event [rad]", ylabel="Distance [GeV]", ylim=limits)
    left.legend(ncols=2, loc="upper center")

    edges = np.linspace(-0.05, 2, 42)
    for (name, bias), colour, line in zip(biases.items(), (GREEN, GREY), ("-", "--"), strict=True):
        in_range = np.minimum(bias, 1.99)
        right.hist(in_range, edges, histtype="step", color=colour, linestyle=line, linewidth=1.7, label=name)
    right.set(xlabel="Relative bias against brute force", ylabel="Pairs per bin", yscale="log")
    right.legend()


def save(folder: Path, name: str, draw: Any, **content: Any) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    picture = render(Heading(), Plot(name, "", "", draw, content, (14, 6)))
    (folder / f"{name}.png").write_bytes(picture.png)


def study_metric(problem: Extrapolation, folder: Path) -> str:
    """Draw both figures into the folder, and return the biases in words."""
    control = problem.control.jets[:PAIRS, :, :3]
    target = problem.target.jets[:PAIRS, :, :3]
    curves = np.array([every_orientation(*pair) for pair in zip(control, target, strict=True)])
    brute_force = curves.min(axis=(1, 2))
    rows = np.arange(len(control))
    distance = EnergyMovers(RADIUS).paired(align(control), align(target), rows, rows)
    bias = distance / brute_force - 1
    unaligned_bias = curves[:, 0, NO_TURN] / brute_force - 1

    as_recorded = as_event(control[0]), as_event(target[0])
    save(folder, "flow", draw_flows, pairs={"As recorded": as_recorded, "Aligned": best_aligned(control[0], target[0])})
    biases = {"Four orientations": bias, "No alignment": unaligned_bias}
    save(folder, "orientations", draw_bias, curves=curves[0], estimate=distance[0], biases=biases)
    return (
        f"Over {len(control):,} random CR–SR pairs, W lies above the best of 400 orientations by a median of "
        f"{np.median(bias):.1%}, and by under {np.quantile(bias, 0.9):.0%} for nine pairs in ten. "
        f"With no alignment the median is {np.median(unaligned_bias):.0%}."
    )


if __name__ == "__main__":
    options = arguments(__doc__).parse_args()
    print(study_metric(extrapolation(options.data), OUT), f"The figures are in {OUT}.")
