"""Which figures of the fit are drawn, and from what."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from hh4b_coffea.arrays import FloatArray
from hh4b_coffea.fit.estimate import BestFit
from hh4b_coffea.fit.inference import FitResult
from hh4b_coffea.fit.kappa_lambda import Scan
from hh4b_coffea.fit.model import NORMALISATION, FitModel
from hh4b_coffea.fit.search import SearchResults, SignalFit
from hh4b_coffea.plots import charts
from hh4b_coffea.plots.limits import likelihood_scan, limit_scan, limits
from hh4b_coffea.plots.ranking import ranking
from hh4b_coffea.plots.spectra import Curve, spectrum, stacked
from hh4b_coffea.plots.style import LOOKS, Plot
from hh4b_coffea.study import NAMES, Study

_SMALL, _MEDIUM = (6.8, 4.2), (6.8, 5.2)
_RANKED, _MOST_TICKS = 15, 16


def _prefit_error(model: FitModel, template_error: FloatArray) -> FloatArray:
    """The template's error includes that on its yield, which the fit may leave to the data."""
    return np.sqrt(template_error**2 + model.simulation_variance)


def _edge(edge: float, edges: FloatArray) -> str:
    """With as many digits as tell the edges apart."""
    digits = next((n for n in range(3, 9) if len({f"{one:.{n}g}" for one in edges}) == len(edges)), 9)
    return f"{edge:.{digits}g}"


def _views(fitted: SignalFit, detailed: bool) -> Iterator[tuple[str, str, slice, dict[str, Any]]]:
    """A suffix for the name, words for the title, the bins and their axis: of all channels, and then of each."""
    layout, several = fitted.layout, len(fitted.layout.slots) > 1
    if several:
        names = [slot.title for slot in layout.slots]
        starts = {bins.start: name for name, (_, bins) in zip(names, fitted.model.spans(), strict=True)}
        ticks = [starts.get(k, "").replace("$", r"\$")[:12] for k in range(layout.size + 1)]
        yield "", "", slice(0, layout.size), {"ticks": ticks, "label": f"{layout.label}, in each channel's bins"}
    for slot, (channel, bins) in (
        zip(layout.slots, fitted.model.spans(), strict=True) if detailed or not several else ()
    ):
        step = 1 + channel.size // (2 * _MOST_TICKS)
        ticks = [_edge(edge, slot.edges) if k % step == 0 else "" for k, edge in enumerate(slot.edges)]
        axis = {"ticks": ticks, "label": f"{layout.label}, in the fit's bins"}
        yield channel.own("") if several else "", f", {slot.title}" if slot.title else "", bins, axis


def _part(curve: Curve, bins: slice) -> Curve:
    return curve._replace(values=curve.values[bins], errors=None if curve.errors is None else curve.errors[bins])


def _content(model: FitModel, bins: slice, curves: list[Curve], parts: dict[str, FloatArray]) -> dict[str, Any]:
    """The last curve is the base of the ratio."""
    (_, multijet), *simulated = parts.items()
    data = Curve(NAMES["four_tag"], LOOKS["reference"], model.data, np.sqrt(np.abs(model.data)))
    return {
        "edges": np.arange(bins.stop - bins.start + 1),
        "log": True,
        "points": [] if model.blind else [_part(data, bins)],
        "models": [_part(curve, bins) for curve in curves],
        "base": _part(curves[-1], bins),
        "stack": stacked({NAMES[name]: values[bins] for name, values in simulated}, multijet[bins], "Multijet"),
    }


def _spectra(search: SearchResults, method: str) -> Iterator[Plot]:
    fitted, name, look = search.methods[method], NAMES[method], LOOKS[method]
    model, best = fitted.model, fitted.result.best_fit if isinstance(fitted.result, FitResult) else None
    before = Curve(name, look, model.background, _prefit_error(model, search.templates[method].error()))
    nominal = {name: process.nominal for name, process in model.backgrounds.items()}
    for suffix, where, bins, axis in _views(fitted, detailed=method == search.recommended):
        content = _content(model, bins, [before], nominal) | axis
        content |= {
            "title": f"Before the fit{where}",
            "signal": model.signal.excess.nominal[bins],
            "signal_label": "Net signal",
        }
        yield Plot(f"prefit_{method}{suffix}", "Fit", f"The {name} model in the fit's bins{where}", spectrum, content)
        if best:
            after = Curve("Background", look, np.sum(list(best.backgrounds.values()), axis=0))
            total = Curve("With signal", LOOKS["signal"], after.values + best.signal, best.total_error)
            content = _content(model, bins, [after, total], best.backgrounds) | axis
            content["title"] = (
                f"After the fit{where}: μ = {best.mu:.3g} +{best.high - best.mu:.2g} −{best.mu - best.low:.2g}"
            )
            yield Plot(f"postfit_{method}{suffix}", "Fit", f"The {name} model after the fit{where}", spectrum, content)


def _pulls(method: str, best: BestFit) -> Iterator[Plot]:
    look, name = LOOKS[method], NAMES[method]
    rows = {key: (look, x, x - s, x + s) for key, (x, s) in best.pulls.items() if not key.startswith(NORMALISATION)}
    if rows:
        content = {"rows": rows, "label": "Pull [σ]", "ideal": 0.0, "title": name}
        size = (_SMALL[0], max(_SMALL[1], 1.2 + 0.22 * len(rows)))
        yield Plot(f"pulls_{method}", "Fit", f"The pulls of the {name} fit", charts.intervals, content, size)


def _limits(search: SearchResults) -> Iterator[Plot]:
    methods = {
        NAMES[name] + "\n(recommended)" * (name == search.recommended): one.result.limits
        for name, one in search.methods.items()
        if isinstance(one.result, FitResult)
    }
    if methods:
        yield Plot("limits", "Fit", "Upper limits by method", limits, {"results": methods}, _SMALL)
    every = {"signal": search.methods[search.recommended]} | search.signals
    signals = {name: one.result.limits for name, one in every.items() if isinstance(one.result, FitResult)}
    if len(signals) > 1:
        size = (_SMALL[0], max(_SMALL[1], 1.2 + 0.3 * len(signals)))
        yield Plot("limits_by_signal", "Fit", "Upper limits by signal", limits, {"results": signals, "log": True}, size)
    if search.kappa_lambda and isinstance(scan := search.kappa_lambda.result, Scan):
        yield Plot("kappa_lambda_limits", "Fit", "The upper limit against κλ", limit_scan, {"scan": scan}, _MEDIUM)
        content = {"scans": scan.likelihood}
        yield Plot("kappa_lambda_likelihood", "Fit", "The likelihood of κλ", likelihood_scan, content, _MEDIUM)


def fit_plots(study: Study) -> Iterator[Plot]:
    if study.search is None:
        return
    yield from _limits(study.search)
    for method, fitted in study.search.methods.items():
        yield from _spectra(study.search, method)
        if not isinstance(result := fitted.result, FitResult):
            continue
        if result.best_fit:
            yield from _pulls(method, result.best_fit)
        if result.ranking and (errors := result.breakdown):
            title = f"{'Asimov data, ' if fitted.model.blind else ''}μ = {errors.mu:.3g} ± {errors.total:.2g}"
            content = {"impacts": result.ranking[:_RANKED], "title": title}
            yield Plot("ranking", "Fit", f"What moves μ most in the {NAMES[method]} fit", ranking, content, (7.6, 6.0))
