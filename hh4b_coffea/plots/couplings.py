"""The figures of the couplings: the limits and the likelihood against one, and the contours in two."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from hh4b_coffea.analysis.fit.couplings.results import RISES
from hh4b_coffea.config.couplings import COUPLING_TITLES, MODES
from hh4b_coffea.plots.inputs import FigureInputs
from hh4b_coffea.plots.limits import LimitRow, expected_curves, legend_above_curves, limits
from hh4b_coffea.plots.looks import LOOKS
from hh4b_coffea.plots.style import LANDSCAPE, Plot
from hh4b_coffea.summary.couplings import PlaneEntry, Ranges, ScanEntry

SYMBOLS = {
    "kappa_lambda": r"$\kappa_\lambda$",
    "kappa_t": r"$\kappa_\mathrm{t}$",
    "kappa_v": r"$\kappa_\mathrm{V}$",
    "kappa_2v": r"$\kappa_\mathrm{2V}$",
}
_SECTION = "Couplings"
_SCAN_SIZE = (7.5, 6.5)
_HIGHEST_RISE = 9.0  # Of −2 ln L: a curve ends at 3σ.
_LINES = {"expected": "--", "observed": "-"}
_CONTOUR_COLOURS = {"expected": "#0072B2", "observed": "black"}
_CONTOUR_LINES = {"68": "-", "95": "--"}
_STAR = {"marker": "*", "markersize": 14, "linestyle": "", "color": LOOKS["signal"].colour, "label": "SM"}


def _allowed_in_words(scan: ScanEntry, by_kind: dict[str, Ranges]) -> str:
    """A figure's note with the observed and the expected ranges."""

    def in_words(end: float | None) -> str:
        return "…" if end is None else f"{end:.{scan.digits}f}".replace("-", "−")

    lines = [f"{SYMBOLS[scan.coupling]} at 95% CL"]
    for kind, ranges in by_kind.items():
        union = " ∪ ".join(f"[{in_words(low)}, {in_words(high)}]" for low, high in ranges)
        lines.append(f"{kind.capitalize()}: {union or 'none'}")
    return "\n".join(lines)


def limit_scan(figure: Any, scan: ScanEntry) -> None:
    """Draw the limits against a coupling: on the cross-section where the samples give theirs, and else on μ."""
    axes = figure.subplots()
    values = scan.values
    theory = np.array(scan.cross_section or np.ones(len(values)))
    expected_curves(axes, values, np.array(scan.expected).T * theory)
    if scan.observed:
        axes.plot(values, np.array(scan.observed) * theory, "k", label="Observed")
    axes.plot(values, theory, color=LOOKS["signal"].colour, linewidth=2, label="Theory")
    axes.plot(1, np.interp(1, values, theory), **_STAR)
    of_mode = rf"_\mathrm{{{MODES[scan.production].title}}}" if scan.production in MODES else ""
    quantity = rf"$\sigma{of_mode}\,\mathcal{{B}}$ [fb]" if scan.cross_section else rf"$\mu{of_mode}$"
    axes.set(xlabel=SYMBOLS[scan.coupling], ylabel=f"95% CL upper limit on {quantity}", yscale="log")
    axes.set_xlim(values[0], values[-1])
    legend_above_curves(axes, room=0.55)


def likelihood_scan(figure: Any, scan: ScanEntry) -> None:
    """Draw the profile likelihood of a coupling, around where it is low."""
    axes = figure.subplots()
    first = scan.likelihood.expected.values[0]
    last = scan.likelihood.expected.values[-1]
    shown: list[float] = []
    for kind, profile in scan.likelihood.by_kind().items():
        values = np.linspace(profile.values[0], profile.values[-1], 3001)
        rise = np.interp(values, profile.values, profile.rise)
        is_low = rise < _HIGHEST_RISE
        label = "Expected, SM" if kind == "expected" else "Observed"
        axes.plot(values, np.where(is_low, rise, np.nan), "k", label=label, linestyle=_LINES[kind])
        shown.extend(values[is_low])
    for level, threshold in RISES.items():
        axes.axhline(threshold, color="0.5", linewidth=0.8)
        across = axes.get_yaxis_transform()
        axes.text(0.03, threshold, f"{level}% CL", color="0.4", size="small", va="bottom", transform=across)
    if shown:
        margin = 0.2 * np.ptp(shown)
        axes.set_xlim(max(min(shown) - margin, first), min(max(shown) + margin, last))
    else:
        axes.set_xlim(first, last)
    axes.set(xlabel=SYMBOLS[scan.coupling], ylabel=r"$-2\,\Delta\ln L$", ylim=(0, 1.6 * _HIGHEST_RISE))
    axes.legend(loc="upper right")


def _label_plane(axes: Any, plane: PlaneEntry) -> None:
    (first, x), (second, y) = plane.values.items()
    axes.set(xlabel=SYMBOLS[first], ylabel=SYMBOLS[second], xlim=(x[0], x[-1]), ylim=(y[0], y[-1]))


def contours(figure: Any, plane: PlaneEntry) -> None:
    """Draw the contours in two couplings."""
    axes = figure.subplots()
    for kind, likelihood in plane.likelihood.items():
        for level, lines in likelihood.contours.items():
            style = {"color": _CONTOUR_COLOURS[kind], "linestyle": _CONTOUR_LINES[level]}
            axes.plot([], [], label=f"{kind.capitalize()}, {level}% CL", **style)
            for line in lines:
                axes.plot(*np.transpose(line), **style)
    if "observed" in plane.likelihood:
        axes.plot(*plane.likelihood["observed"].best, "kP", markersize=9, label="Best fit")
    axes.plot(1, 1, **_STAR)
    _label_plane(axes, plane)
    figure.legend(loc="outside lower center", ncols=3, columnspacing=1, handlelength=1.5, fontsize=13)


def morphing_noise(figure: Any, plane: PlaneEntry) -> None:
    """Draw the error that the samples' statistics give a limit, with the samples that lie in the plane."""
    axes = figure.subplots()
    percent = 100 * np.transpose(plane.noise)
    levels = 100 * plane.trusted_noise * np.array([0, 0.4, 0.6, 0.8, 1, 1.5, 2, 4])
    colours = ["#2166AC", "#4393C3", "#92C5DE", "#D1E5F0", "#FDDBC7", "#F4A582", "#D6604D", "#B2182B"]
    drawn = axes.contourf(*plane.values.values(), percent, levels, colors=colours, extend="max")
    figure.colorbar(drawn, cax=axes.inset_axes((1.03, 0, 0.04, 1)), label="Noise of the limit [%]", format="%g")
    if plane.samples:
        axes.plot(*np.transpose(plane.samples), "ko", markerfacecolor="white", markersize=8)
    _label_plane(axes, plane)


def _scan_plots(scan: ScanEntry) -> Iterator[Plot]:
    content = {"scan": scan}
    name = scan.coupling
    title = COUPLING_TITLES[name]
    note = _allowed_in_words(scan, scan.allowed.by_kind())
    yield Plot(f"{name}_limits", _SECTION, f"The limits against {title}", limit_scan, content, _SCAN_SIZE, note=note)

    favoured = {kind: profile.intervals["95"] for kind, profile in scan.likelihood.by_kind().items()}
    caption = f"The likelihood against {title}"
    note = _allowed_in_words(scan, favoured)
    yield Plot(f"{name}_likelihood", _SECTION, caption, likelihood_scan, content, _SCAN_SIZE, note=note)


def coupling_plots(inputs: FigureInputs) -> Iterator[Plot]:
    """The limits by production mode, the scans, and the planes. The noise is drawn unasked only beside VBF."""
    summary = inputs.summary
    by_mode = [LimitRow(title, entry) for title, entry in summary.production_limits.items()]
    if by_mode:
        content = {"results": by_mode, "log": True}
        yield Plot("limits_by_production", _SECTION, "Upper limits by production mode", limits, content, LANDSCAPE)
    for scan in summary.scans:
        yield from _scan_plots(scan)
    with_vbf = bool(summary.limits_by_production)
    for name, plane in summary.contours.items():
        titles = " and ".join(COUPLING_TITLES[coupling] for coupling in plane.values)
        yield Plot(f"contours_{name}", _SECTION, f"The contours in {titles}", contours, {"plane": plane})
        caption = f"The noise of the morphing in {titles}. It is trusted where blue, and the circles are the samples"
        yield Plot(f"morphing_{name}", _SECTION, caption, morphing_noise, {"plane": plane}, _SCAN_SIZE, with_vbf)
