"""The figures of a mass scan: curves against one mass, or maps in two."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from hh4b_coffea.arrays import FloatArray
from hh4b_coffea.background.networks.four_jets.hypothesis import HIGGS_MASS
from hh4b_coffea.plots.charts import shade_sigmas
from hh4b_coffea.plots.inputs import FigureInputs
from hh4b_coffea.plots.limits import expected_curves, legend_above_curves
from hh4b_coffea.plots.style import Plot
from hh4b_coffea.summary.run import Summary

_MASS = r"$m_\mathrm{X}$ [GeV]"
_SECOND_MASS = r"$m_\mathrm{Y}$ [GeV]"
_SIGNIFICANCE = r"Local significance [$\sigma$]"
_SIGNIFICANCE_CAPTION = "The local significance. That of a deficit is negative"
_CURVE_SIZE = (7.5, 6.5)
_MAP_SIZE = (8.5, 6.5)
_MOST_WRITTEN = 40  # A map of more hypotheses has no room for their numbers.


def _limit_curve(
    figure: Any, masses: FloatArray, expected: FloatArray, observed: FloatArray | None, label: str
) -> None:
    """Draw the limits against the mass. ``expected`` is (5, masses)."""
    axes = figure.subplots()
    if len(masses) == 1:  # A band needs some width to be seen.
        expected_curves(axes, masses * [0.98, 1.02], np.repeat(expected, 2, axis=1))
    else:
        expected_curves(axes, masses, expected)
    if observed is not None:
        axes.plot(masses, observed, "ko-", markersize=5, label="Observed")
    axes.set(xlabel=_MASS, ylabel=label, yscale="log")
    legend_above_curves(axes, room=0.3)


def _reach(significances: FloatArray) -> float:
    return max(3.0, np.abs(significances).max())


def _significance_curve(figure: Any, masses: FloatArray, significances: FloatArray) -> None:
    axes = figure.subplots()
    shade_sigmas(axes)
    axes.plot(masses, significances, "ko-", markersize=5)
    lowest = min(-3, significances.min() - 0.5)
    highest = 1.6 * _reach(1.1 * significances)
    axes.set(xlabel=_MASS, ylabel=_SIGNIFICANCE, ylim=(lowest, highest))


def _mass_map(
    figure: Any, masses: FloatArray, values: FloatArray, words: list[str], label: str, **colours: Any
) -> None:
    """Draw the ``values`` at (2, hypotheses) ``masses``. Each is a square, since hypotheses need lie on no grid."""
    axes = figure.subplots()
    is_sparse = len(values) <= _MOST_WRITTEN
    area = 500 if is_sparse else 20_000 / len(values)
    squares = axes.scatter(*masses, s=area, c=values, marker="s", edgecolors="0.3", **colours)
    if is_sparse:
        for place, word in zip(masses.T, words, strict=True):
            axes.annotate(word, place, (0, 14), textcoords="offset points", ha="center", size=12)
    figure.colorbar(squares, ax=axes, label=label)
    axes.margins(0.12)
    low, high = axes.get_ylim()
    axes.set(xlabel=_MASS, ylabel=_SECOND_MASS, ylim=(low, high + 0.35 * (high - low)))


def _limit_map(figure: Any, masses: FloatArray, limits: FloatArray, label: str) -> None:
    two_digits = [float(f"{limit:.2g}") for limit in limits]
    _mass_map(figure, masses, limits, [f"{limit:g}" for limit in two_digits], label, cmap="YlGnBu", norm="log")


def _significance_map(figure: Any, masses: FloatArray, significances: FloatArray) -> None:
    words = [f"{significance:.1f}".replace("-", "−") for significance in significances]
    reach = _reach(significances)
    _mass_map(figure, masses, significances, words, _SIGNIFICANCE, cmap="RdBu_r", vmin=-reach, vmax=reach)


class _MassScan(NamedTuple):
    """The hypotheses that have a limit, by rising mass.

    Attributes:
        masses: (2, hypotheses). The second is the Higgs boson's for X → HH.
        expected: (5, hypotheses), in the units that the ``label`` names.
        observed: None while blind.
        label: That of the limits' axis.
        significances: NaN where there is no best fit.
        decay: The first line of each figure's note.
        significance_note: The second, for the significances.
        suffix: Of each figure's name.
    """

    masses: FloatArray
    expected: FloatArray
    observed: FloatArray | None
    label: str
    significances: FloatArray
    decay: str
    significance_note: str
    suffix: str

    def plot(self, name: str, caption: str, draw: Any, content: dict[str, Any], note: str) -> Plot:
        size = _MAP_SIZE if self.varies_both_masses else _CURVE_SIZE
        return Plot(name + self.suffix, "Mass scan", caption, draw, content, size, note=f"{self.decay}\n{note}")

    @property
    def varies_both_masses(self) -> bool:
        return len(set(self.masses[1])) > 1


def _mass_scan(summary: Summary, model: str, is_first: bool) -> _MassScan | None:
    """That of one ``model``. None if the run has no mass scan, or none of these fits has a limit."""
    scan = summary.scan_limits
    with_limits = [name for name in summary.scan_models[model] if name in scan.by_signal]
    if not (summary.resonances and with_limits):
        return None
    names = sorted(with_limits, key=lambda name: summary.signals[name].mass or 0)
    signals = [summary.signals[name] for name in names]
    limits = [scan.by_signal[name] for name in names]
    quantity = r"$\sigma\,\mathcal{B}$ [fb]" if scan.in_femtobarns else r"$\mu$"
    has_second_mass = any(signal.second_mass for signal in signals)
    decay = r"$\mathrm{X \to YH \to 4b}$" if has_second_mass else r"$\mathrm{X \to HH \to 4b}$"
    global_p = summary.resonances.global_p
    return _MassScan(
        masses=np.array([[signal.mass, signal.second_mass or HIGGS_MASS] for signal in signals]).T,
        expected=np.array([limit.expected for limit in limits]).T,
        observed=None if summary.settings.blind else np.array([limit.observed for limit in limits]),
        label=f"95% CL upper limit on {quantity}",
        significances=np.array(
            [signal.best_fit.signed_significance if signal.best_fit else np.nan for signal in signals]
        ),
        decay=", ".join(filter(None, ["" if summary.settings.table else decay, model])),
        significance_note="" if global_p is None else f"Global p-value: {global_p:.2g}",
        suffix="" if is_first else f"_{model}",
    )


def _curves(scan: _MassScan) -> Iterator[Plot]:
    masses = scan.masses[0]
    content = {"masses": masses, "expected": scan.expected, "observed": scan.observed, "label": scan.label}
    yield scan.plot("mass_limits", "The limit against the mass", _limit_curve, content, note="")
    fitted = ~np.isnan(scan.significances)
    if fitted.any():
        content = {"masses": masses[fitted], "significances": scan.significances[fitted]}
        yield scan.plot(
            "mass_significance", _SIGNIFICANCE_CAPTION, _significance_curve, content, scan.significance_note
        )


def _maps(scan: _MassScan) -> Iterator[Plot]:
    def limit_map(name: str, kind: str, limits: FloatArray) -> Plot:
        content = {"masses": scan.masses, "limits": limits, "label": scan.label}
        return scan.plot(name, f"The {kind} limit at each pair of masses", _limit_map, content, kind.capitalize())

    yield limit_map("mass_limits", "expected", scan.expected[2])
    if scan.observed is not None:
        yield limit_map("mass_limits_observed", "observed", scan.observed)
    fitted = ~np.isnan(scan.significances)
    if fitted.any():
        content = {"masses": scan.masses[:, fitted], "significances": scan.significances[fitted]}
        yield scan.plot("mass_significance", _SIGNIFICANCE_CAPTION, _significance_map, content, scan.significance_note)


def resonance_plots(inputs: FigureInputs) -> Iterator[Plot]:
    """For each model of a mass scan, its limits, and unless blind its significances."""
    for place, model in enumerate(inputs.summary.scan_models):
        if scan := _mass_scan(inputs.summary, model, is_first=place == 0):
            yield from _maps(scan) if scan.varies_both_masses else _curves(scan)
