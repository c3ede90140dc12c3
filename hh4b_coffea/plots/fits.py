"""The figures of the fit."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from hh4b_coffea.fit.model import NORMALISATION
from hh4b_coffea.plots import charts
from hh4b_coffea.plots.limits import limits
from hh4b_coffea.plots.spectra import Curve, spectrum
from hh4b_coffea.plots.style import LOOKS, Plot
from hh4b_coffea.study import NAMES, Study

_SMALL = (6.8, 4.2)


def fit_plots(study: Study) -> Iterator[Plot]:
    if study.search is None:
        return
    results = {method: result for method, result in study.search.results.items() if "failure" not in result}
    if results:
        content: dict[str, Any] = {"results": {NAMES[method]: result for method, result in results.items()}}
        yield Plot("limits", "Fit", "Upper limits by method", limits, content, _SMALL)
    for method, model in study.search.models.items():
        name, look, edges = NAMES[method], LOOKS[method], model.variable.edges
        points = [] if model.blind else [Curve(NAMES["four_tag"], LOOKS["reference"], model.data, np.sqrt(model.data))]
        common = {
            "edges": np.arange(len(edges)),
            "ticks": [f"{edge:.3g}" for edge in edges],
            "log": True,
            "points": points,
        }
        common["label"] = f"{model.variable.label}, in the fit's bins"
        before = Curve(name, look, model.background, study.search.templates[method].error())
        content = common | {"title": "Before the fit", "models": [before], "base": before, "signal": model.signal}
        yield Plot(f"prefit_{method}", "Fit", f"The {name} model in the fit's bins", spectrum, content)
        if best := results.get(method, {}).get("best_fit"):
            after = Curve(name, look, np.array(best["background"]))
            total = Curve(
                "Total", LOOKS["signal"], after.values + best["mu"] * model.signal, np.array(best["total_error"])
            )
            title = f"After the fit: μ = {best['mu']:.3g} ± {best['error']:.2g}"
            content = common | {"title": title, "models": [after, total], "base": total}
            yield Plot(f"postfit_{method}", "Fit", f"The {name} model after the fit", spectrum, content)
            rows = {
                key: (look, x, x - error, x + error)
                for key, (x, error) in best["pulls"].items()
                if key != NORMALISATION
            }
            if rows:
                content = {"rows": rows, "label": "Pull [σ]", "ideal": 0.0, "title": name}
                yield Plot(f"pulls_{method}", "Fit", f"The pulls of the {name} fit", charts.intervals, content, _SMALL)
