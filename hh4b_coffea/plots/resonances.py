"""The figures of a mass scan: curves against one mass, or maps in two."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from hh4b_coffea.arrays import FloatArray
from hh4b_coffea.background.networks.four_jets.hypothesis import HIGGS_MASS
from hh4b_coffea.plots.inputs import FigureInputs
from hh4b_coffea.plots.limits import BANDS
from hh4b_coffea.plots.style import Plot

_MASS, _SECOND_MASS, _SIZE = r"$m_\mathrm{X}$ [GeV]", r"$m_\mathrm{Y}$ [GeV]", (7.5, 6.5)
_MOST_WRITTEN = 40


def limit_curve(figure: Any, masses: FloatArray, expected: FloatArray, observed: FloatArray | None, label: str) -> None:
    """``expected`` is (5, masses)."""
    axes = figure.subplots()
    if len(masses) == 1:
        masses, expected = masses * [0.98, 1.02], np.repeat(expected, 2, axis=1)
    for low, high, colour, name in BANDS:
        axes.fill_between(masses, expected[low], expected[high], color=colour, linewidth=0, label=name)
    axes.plot(masses, expected[2], "k--", label="Median expected")
    if observed is not None:
        axes.plot(masses if len(observed) > 1 else masses.mean(), observed, "ko-", markersize=5, label="Observed")
    axes.set(xlabel=_MASS, ylabel=label, yscale="log")
    lowest, highest = axes.get_ylim()
    axes.set_ylim(lowest, highest * (highest / lowest) ** 0.3)
    axes.legend(loc="upper right", labelspacing=0.3)


def significance_curve(figure: Any, masses: FloatArray, significances: FloatArray) -> None:
    axes, reach = figure.subplots(), max(3.0, 1.1 * np.abs(significances).max())
    for size, colour in ((2, "0.93"), (1, "0.84")):
        axes.axhspan(-size, size, color=colour, linewidth=0)
    axes.plot(masses, significances, "ko-", markersize=5)
    axes.set(
        xlabel=_MASS, ylabel=r"Local significance [$\sigma$]", ylim=(min(-3, significances.min() - 0.5), 1.6 * reach)
    )


def mass_map(figure: Any, masses: FloatArray, values: FloatArray, label: str, is_signed: bool) -> None:
    """``masses`` is (2, hypotheses). Each is a square, since hypotheses need lie on no grid."""
    axes, reach = figure.subplots(), max(3.0, np.abs(values).max())
    colours = {"cmap": "RdBu_r", "vmin": -reach, "vmax": reach} if is_signed else {"cmap": "YlGnBu", "norm": "log"}
    is_sparse = len(values) <= _MOST_WRITTEN
    drawn = axes.scatter(
        *masses, 500 if is_sparse else 20_000 / len(values), values, marker="s", edgecolors="0.3", **colours
    )
    for place, value in zip(masses.T, values, strict=True) if is_sparse else ():
        words = f"{value:.1f}".replace("-", "−") if is_signed else f"{float(f'{value:.2g}'):g}"
        axes.annotate(words, place, (0, 14), textcoords="offset points", ha="center", size=12)
    figure.colorbar(drawn, ax=axes, label=label)
    axes.margins(0.12)
    low, high = axes.get_ylim()
    axes.set(xlabel=_MASS, ylabel=_SECOND_MASS, ylim=(low, high + 0.35 * (high - low)))


def resonance_plots(inputs: FigureInputs) -> Iterator[Plot]:
    scan = inputs.summary.get("resonances", {})
    entries = [inputs.summary["signals"][name] for name in scan.get("hypotheses", ())]
    entries = sorted((one for one in entries if one["expected"]), key=lambda one: one["mass"])
    if not entries:
        return
    masses = np.array([[one["mass"], one["second_mass"] or HIGGS_MASS] for one in entries]).T
    is_map, in_femtobarns = len(set(masses[1])) > 1, all(one["limit_fb"] for one in entries)
    decay = (
        r"$\mathrm{X \to YH \to 4b}$" if any(one["second_mass"] for one in entries) else r"$\mathrm{X \to HH \to 4b}$"
    )
    limits = [one["limit_fb"] if in_femtobarns else one for one in entries]
    label = "95% CL upper limit on " + (r"$\sigma\,\mathcal{B}$ [fb]" if in_femtobarns else r"$\mu$")
    expected = np.array([one["expected"] for one in limits]).T
    observed = None if inputs.summary["config"]["blind"] else np.array([one["observed"] for one in limits])

    def plot(name: str, caption: str, draw: Any, note: str, **content: Any) -> Plot:
        return Plot(name, "Mass scan", caption, draw, content, (8.5, 6.5) if is_map else _SIZE, note=f"{decay}\n{note}")

    if not is_map:
        yield plot(
            "mass_limits",
            "The limit against the mass",
            limit_curve,
            "",
            masses=masses[0],
            expected=expected,
            observed=observed,
            label=label,
        )
    for name, kind, values in (
        ("mass_limits", "Expected", expected[2]),
        ("mass_limits_observed", "Observed", observed),
    ):
        if is_map and values is not None:
            yield plot(
                name,
                f"The {kind.lower()} limit at each pair of masses",
                mass_map,
                kind,
                masses=masses,
                values=values,
                label=label,
                is_signed=False,
            )
    if fitted := [k for k, one in enumerate(entries) if one["best_fit"]]:
        values = np.array([entries[k]["best_fit"]["signed_significance"] for k in fitted])
        note = f"Global p-value: {scan['global_p']:.2g}"
        caption = "The local significance. That of a deficit is negative"
        if is_map:
            yield plot(
                "mass_significance",
                caption,
                mass_map,
                note,
                masses=masses[:, fitted],
                values=values,
                label=r"Local significance [$\sigma$]",
                is_signed=True,
            )
        else:
            yield plot(
                "mass_significance", caption, significance_curve, note, masses=masses[0, fitted], significances=values
            )
