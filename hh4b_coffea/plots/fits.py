"""Which figures of the fit there are, and what they show."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from hh4b_coffea.analysis.study import NAMES, main_signal
from hh4b_coffea.arrays import FloatArray
from hh4b_coffea.plots import charts
from hh4b_coffea.plots.inputs import FigureInputs
from hh4b_coffea.plots.limits import allowed_in_words, likelihood_scan, limit_scan, limits
from hh4b_coffea.plots.looks import LOOKS
from hh4b_coffea.plots.spectra import Bins, Curve, magnified, spectrum
from hh4b_coffea.plots.style import LANDSCAPE, Plot
from hh4b_coffea.stats.limits import Limits
from hh4b_coffea.stats.model import NORMALISATION
from hh4b_coffea.stats.names import signal_of
from hh4b_coffea.stats.ranking import Impact

_RANKED, _MOST_TICKS = 15, 16


class _ChannelGroup(NamedTuple):
    """One channel of the summary, or all side by side. ``suffix`` ends its figures' names."""

    suffix: str
    channels: list[dict[str, Any]]

    def joined(self, key: str, process: str | None = None) -> FloatArray:
        return np.concatenate([one[key][process] if process else one[key] for one in self.channels])

    def part_of(self, all_bins: list[float]) -> FloatArray:
        return np.array(all_bins)[self.channels[0]["first_bin"] :][: len(self.joined("signal"))]

    def bins(self, label: str) -> Bins:
        ends = np.cumsum([0, *(len(one["signal"]) for one in self.channels)])
        places = np.arange(ends[-1] + 1.0)
        if len(self.channels) > 1:
            ticks = list(zip((ends[1:] + ends[:-1]) / 2, (one["title"][:24] for one in self.channels), strict=True))
            return Bins(places, f"Bins of {label}, by channel", True, ticks, tuple(ends[1:-1]))
        edges = self.channels[0]["edges"]
        digits = next((n for n in range(2, 9) if len({f"{edge:.{n}g}" for edge in edges}) == len(edges)), 9)
        ticks = [(place, f"{float(f'{edge:.{digits}g}'):.9g}") for place, edge in zip(places, edges, strict=True)]
        return Bins(places, label, True, ticks[:: 1 + len(edges) // _MOST_TICKS])


def _spectra(inputs: FigureInputs, method: str, group: _ChannelGroup) -> Iterator[Plot]:
    fit, first = inputs.summary["fit"][method], group.channels[0]
    is_alone = len(group.channels) == 1
    where = f", {first['title']}" if is_alone and first["title"] else ""
    common = {
        "bins": group.bins(inputs.summary["variables"][fit["variable"]]["label"]),
        "data": None if first["data"] is None else Curve("Data", group.joined("data")),
    }
    labels = [f"Multijet ({NAMES[method]})", *map(inputs.legend_name, list(first["backgrounds"])[1:])]
    further = list(first.get("further_signals", {}))
    labels += [inputs.legend_name(signal_of(strength)) for strength in further]

    def plot(stage: str, note: str, parts: list[FloatArray], **content: Any) -> Plot:
        name, main = f"{stage}_{method}{group.suffix}", method == inputs.recommended and not group.suffix
        content |= common | {"stack": [Curve(*one) for one in zip(labels, parts, strict=True)]}
        year = first.get("year") if is_alone else None
        caption = f"The {NAMES[method]} model, {stage.replace('fit', '-fit')}{where}"
        return Plot(name, "Fit", caption, spectrum, content, main=main, year=year, note=f"Signal region{where}\n{note}")

    parts = [group.joined("backgrounds", process) for process in first["backgrounds"]]
    parts += [group.joined("further_signals", strength).clip(0) for strength in further]
    total, variances = np.sum(parts, axis=0), group.joined("error") ** 2 if "error" in first else None
    yield plot(
        "prefit",
        "Pre-fit" if common["data"] else "Pre-fit, data blinded",
        parts,
        model=Curve("Bkg. uncertainty", total, variances),
        ratio_label="Data / Bkg." if common["data"] else "Ratio to Bkg.",
        signal=magnified(group.joined("signal").clip(0), total, "Net signal"),
    )
    if "backgrounds" in (best := fit["best_fit"] or {}):
        parts = [group.part_of(values) for values in best["backgrounds"].values()]
        total = np.sum(parts, axis=0) + group.part_of(best["signal"])
        strength = rf"$\mu = {best['mu']:.2f}^{{+{best['error_up']:.2f}}}_{{-{best['error_down']:.2f}}}$"
        yield plot(
            "postfit",
            f"Post-fit, {strength}",
            parts,
            model=Curve("Uncertainty", total, group.part_of(best["total_error"]) ** 2),
            ratio_label="Data / Fit",
            lines=[Curve("Bkg. + signal", total, look=LOOKS["signal"])],
        )


def _rows_high(rows: int, inches: float) -> tuple[float, float]:
    return LANDSCAPE[0], max(LANDSCAPE[1], 2 + inches * rows)


def _parameters(inputs: FigureInputs, method: str) -> Iterator[Plot]:
    fit, name = inputs.summary["fit"][method], NAMES[method]
    free = [name for one in fit.get("channels", {}).values() for name in one.get("further_signals", ())]
    pulls = {
        k: one
        for k, one in (fit["best_fit"] or {}).get("pulls", {}).items()
        if not k.startswith(NORMALISATION) and k not in free
    }
    if rows := [charts.Interval(key, x, x - error, x + error) for key, (x, error) in pulls.items()]:
        content = {"rows": rows, "label": r"$(\hat\theta - \theta_0) / \Delta\theta$", "ideal": 0.0, "width": 1.0}
        size, main = _rows_high(len(rows), 0.26), method == inputs.recommended
        yield Plot(f"pulls_{method}", "Fit", f"The pulls of the {name} fit", charts.intervals, content, size, main)
    if fit.get("ranking"):
        content = {"impacts": [Impact(**one) for one in fit["ranking"][:_RANKED]]}
        caption = f"The nuisance parameters of largest impact on μ in the {name} fit"
        caption += ", on Asimov data" if inputs.summary["config"]["blind"] else ""
        yield Plot("ranking", "Fit", caption, charts.ranking, content, (9.5, 7.0))


def _limits(inputs: FigureInputs) -> Iterator[Plot]:
    summary, best = inputs.summary, inputs.recommended
    if methods := {NAMES[method]: Limits(**one) for method, one in summary.get("limits", {}).items()}:
        yield Plot(
            "limits",
            "Fit",
            f"Upper limits by method. Quote that of {NAMES[best]}",
            limits,
            {"results": methods},
            LANDSCAPE,
        )
    every = {main_signal(summary): summary.get("limits", {}).get(best)} | summary.get("signals", {})
    every = {
        name: one for name, one in every.items() if name not in summary.get("resonances", {}).get("hypotheses", ())
    }
    signals = {name: Limits(one["expected"], one["observed"]) for name, one in every.items() if one and one["expected"]}
    if len(signals) > 1:
        content, size = {"results": signals, "log": True}, _rows_high(len(signals), 0.55)
        yield Plot("limits_by_signal", "Fit", "Upper limits by signal", limits, content, size)
    if scan := summary.get("kappa_lambda"):
        allowed = {kind: one for kind, one in scan["allowed"].items() if one is not None}
        favoured = {kind: one["intervals"]["95"] for kind, one in scan["likelihood"].items() if one}
        for name, draw, found in (("limits", limit_scan, allowed), ("likelihood", likelihood_scan, favoured)):
            caption, note = f"The {name} against κλ", allowed_in_words(found)
            yield Plot(f"kappa_lambda_{name}", "Fit", caption, draw, {"scan": scan}, (7.5, 6.5), note=note)


def _open_bins(inputs: FigureInputs) -> Iterator[Plot]:
    """A bin that stays hidden shows its whole prediction, and an open one that for its open part."""
    opened, best = inputs.summary.get("open_bins"), inputs.recommended
    if not (opened and opened["background_share"]):
        return
    fit = inputs.summary["fit"][best]
    group, data = _ChannelGroup("", list(fit["channels"].values())), np.array(opened["data"], float)
    whole = np.sum([group.joined("backgrounds", process) for process in group.channels[0]["backgrounds"]], axis=0)
    total = np.where(np.isnan(data), whole, opened["methods"][best]["background"])
    content = {
        "bins": group.bins(inputs.summary["variables"][fit["variable"]]["label"]),
        "model": Curve("Bkg. uncertainty", total, (group.joined("error") * total / whole) ** 2),
        "ratio_label": "Data / Bkg.",
        "data": Curve("Data", data),
        "stack": [Curve(f"Background ({NAMES[best]})", total)],
    }
    caption = "The fit's bins, with the data of those that are open"
    yield Plot("open_bins", "Open bins", caption, spectrum, content, note="Signal region\nPre-fit, partly blinded")


def fit_plots(inputs: FigureInputs) -> Iterator[Plot]:
    yield from _limits(inputs)
    yield from _open_bins(inputs)
    for method, fit in inputs.summary.get("fit", {}).items():
        channels = fit.get("channels", {})
        groups = [_ChannelGroup(name.removeprefix("SR"), [one]) for name, one in channels.items() if len(channels) > 1]
        for group in [_ChannelGroup("", list(channels.values())), *groups] if channels else ():
            yield from _spectra(inputs, method, group)
        yield from _parameters(inputs, method)
