"""What an analyst should know before trusting a run, in plain words."""

from collections.abc import Iterator

import numpy as np

from hh4b_coffea.analysis.regions import weighted_quantiles
from hh4b_coffea.background.estimators.formulas import effective_events
from hh4b_coffea.background.transport.distance import align
from hh4b_coffea.background.transport.search import best_partners
from hh4b_coffea.outputs.fit_summary import fit_warnings
from hh4b_coffea.outputs.input_summary import input_warnings
from hh4b_coffea.study import NAMES, Study
from hh4b_coffea.work.tasks import SERIAL

_PROBES = 1000


def _weights(study: Study) -> Iterator[str]:
    in_sr = study.samples["three_tag"].in_sr
    for method in study.config.methods:
        weight = np.sort(study.models.weights[method][in_sr])
        share = weight[-10:].sum() / weight.sum()
        if share > max(0.02, 200 / len(weight)):
            yield f"{NAMES[method]} has a few huge weights: ten events carry {share:.0%} of its SR yield."
        if effective_events(weight) < weight.sum() / 2:
            yield (
                f"{NAMES[method]} rests on {effective_events(weight):,.0f} effective events for a yield of "
                f"{weight.sum():,.0f}, so its own fluctuations exceed those of the data."
            )
    yields = [study.models.weights[method][in_sr].sum() for method in study.config.methods]
    if yields and max(yields) > 1.1 * min(yields):
        yield f"The methods' SR yields differ by {max(yields) / min(yields) - 1:.0%}: at least one assumption fails."


def _classifiers(study: Study) -> Iterator[str]:
    for name, model in study.classifiers.items():
        if model.curves[:, -1, 1].mean() > 0.999 * model.baseline:
            label = {"fvt": "FvT", "svb": "SvB"}[name]
            yield (
                f"The {label} classifier learnt nothing: on held-out events it does no better than a constant. "
                "Either the two samples look alike, or there are too few events."
            )


def _reach(study: Study) -> Iterator[str]:
    """Compare a sample of SR events' distances to the CR with the CR's own distances between neighbours."""
    control, _, target = study.models.split.problem
    if not study.config.methods or len(control.weight) < 100:
        return
    cr, step = align(control.jets), [1 + len(side.weight) // _PROBES for side in (control, target)]
    radius = study.config.transport.radius
    probes = [np.ascontiguousarray(cr[:: step[0]]), align(target.jets[:: step[1]])]
    # Relative to Σ pT, and past the first neighbour, which for a CR event is itself.
    own, theirs = (
        best_partners(x, cr, radius, 2, SERIAL).distance[:, k] / x[:, -1] for x, k in zip(probes, (1, 0), strict=True)
    )
    usual = weighted_quantiles(own, control.weight[:: step[0]], 0.99)
    far = np.average(theirs > usual, weights=target.weight[:: step[1]])
    if far > 0.1:
        yield (
            f"About {far:.0%} of the SR events are far from any CR event (farther than 99% of CR events are from "
            "their own neighbours). Every method is guessing there."
        )


def _checks(study: Study) -> Iterator[str]:
    config = study.config
    for method in config.methods:
        result = study.closure.get("closure", {}).get(method)
        if result and not result["caveat"] and result["low"] > 0.52:
            yield f"{NAMES[method]} does not close in the {result['region']}: its AUC is {result['auc']:.3f}, not 0.5."
    if config.methods and config.closure and not study.closure:
        yield "There are too few events for a closure test."
    if study.search:
        if not study.models.replicas:
            yield "With no bootstrap replicas, the fit's statistical uncertainty is the template's own only."
        if not study.models.ring:
            yield "The fit has no extrapolation uncertainty: it is turned off, or the CR has too few events to split."
        if len(config.methods) < 2 or "fvt" not in config.methods:
            yield "The fit has no method uncertainty, which needs FvT and an OT method."


def find_warnings(study: Study) -> list[str]:
    return [
        warning
        for check in (input_warnings, _weights, _classifiers, _reach, _checks, fit_warnings)
        for warning in check(study)
    ]
