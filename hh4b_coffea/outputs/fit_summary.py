"""What the summary says of the fit."""

from collections.abc import Iterator
from typing import Any

from hh4b_coffea.study import NAMES, Study


def fit_summary(study: Study) -> dict[str, Any]:
    if study.search is None:
        return {}
    results = {method: result for method, result in study.search.results.items() if "failure" not in result}
    return {
        "limits": {
            method: {key: result[key] for key in ("expected", "observed")} for method, result in results.items()
        },
        "fit": {
            method: {
                "variable": model.variable.name,
                "edges": model.variable.edges.tolist(),
                "normalisation_floats": model.floats,
                "nuisances": list(model.nuisances),
                "best_fit": results.get(method, {}).get("best_fit"),
            }
            for method, model in study.search.models.items()
        },
    }


def fit_warnings(study: Study) -> Iterator[str]:
    if study.search:
        if not all(model.floats for model in study.search.models.values()):
            yield "The background's normalisation does not float in the fit, so the limit rests on the predicted yield."
        for method, result in study.search.results.items():
            if "failure" in result:
                yield f"The fit with {NAMES[method]} failed, so it has no limit: {result['failure']}"
