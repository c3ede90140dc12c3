"""What the summary says of the validation regions and of the background's uncertainties."""

from collections.abc import Iterator
from dataclasses import asdict
from typing import Any

import numpy as np

from hh4b_coffea.analysis.fit.open_bins import OpenTest
from hh4b_coffea.analysis.histograms import Binning
from hh4b_coffea.analysis.study import NAMES, Study
from hh4b_coffea.analysis.uncertainties.bias import Bias
from hh4b_coffea.analysis.uncertainties.nonclosure import measure_nonclosure
from hh4b_coffea.analysis.uncertainties.templates import SOURCES
from hh4b_coffea.analysis.uncertainties.trends import TERMS
from hh4b_coffea.analysis.validation.placement import regions_left_out
from hh4b_coffea.analysis.validation.regions import ValidationRegion
from hh4b_coffea.analysis.validation.shares import ShareClosure, ShareTest
from hh4b_coffea.analysis.validation.steps import Steps
from hh4b_coffea.analysis.validation.verdict import Check, verdict, verdict_warning
from hh4b_coffea.background.methods.catalogue import counterparts
from hh4b_coffea.config.histograms import VARIABLES
from hh4b_coffea.stats.measured import Measured


def _pairs(measured: Measured, names: tuple[str, ...] = TERMS) -> dict[str, list[float]]:
    return dict(zip(names, np.column_stack(measured).tolist(), strict=True))


def _uncertainties(study: Study) -> dict[str, Any]:
    """Relative sizes: on the SR yield, and in the fit's most signal-like bin."""
    whole, sizes = Binning(study.templates.variable, np.where(study.samples["three_tag"].in_sr, 0, -1), 1), {}
    for method in study.config.methods:
        total = study.templates.extrapolated(method, whole)
        sizes[method] = {source: {"yield": total.yield_error(source)} for source in SOURCES}
        if study.search:
            for source in SOURCES:
                sizes[method][source]["signal_bin"] = study.search.best_bin_error(method, source)
    return sizes


def _inner_cr(study: Study) -> dict[str, Any]:
    templates = study.templates
    inner = [region for region in templates.regions if region.is_inner_cr]
    if not inner:
        return {}
    tests = measure_nonclosure(templates.three_tag, study.models, inner, templates.variable, curved=True).tests
    nonclosure = {method: _pairs(test.excess, ("yield", "slope", "curvature")) for method, (test,) in tests.items()}
    return {"ring": {"variable": templates.variable, "lever": inner[0].extrapolation_factor, "nonclosure": nonclosure}}


def _yields(region: ValidationRegion, methods: list[str], year: int | None = None) -> dict[str, Any]:
    ours, theirs = (slice(None) if year is None else one.year == year for one in (region.target, region.observed))
    predicted = {method: float(region.predicted[method][ours].sum()) for method in methods}
    return {"observed": float(region.observed.weight[theirs].sum()), "predicted": predicted}


def _steps(steps: Steps) -> dict[str, Any]:
    heights = np.column_stack(steps.height).tolist()
    cuts = [cut._asdict() | {"title": cut.title, "step": one} for cut, one in zip(steps.cuts, heights, strict=True)]
    return {"p": steps.p_value, "largest": steps.largest, "cuts": cuts}


def _share_tests(tests: dict[str, ShareTest]) -> dict[str, Any]:
    return {name: {"p": test.p_value} | test.worst._asdict() for name, test in tests.items()}


def _check(check: Check) -> dict[str, Any]:
    title, level = check.test.value
    return {"title": title, "p": check.p, "level": level, "doubts": check.doubts}


def _method(checks: list[Check], bias: Bias, difference: Measured | None, shares: ShareClosure) -> dict[str, Any]:
    return {
        "verdict": verdict(checks),
        "categories": _share_tests(shares.categories),
        "variables": _share_tests(shares.variables),
        "chi2": bias.chi2,
        "ndf": bias.ndf,
        "p": bias.p_value,
        "bias": dict(zip(TERMS, np.hypot(bias.width, bias.shift).tolist(), strict=True)),
        "difference": _pairs(difference) if difference else None,
        "disagreement": bias.disagreement,
    }


def _validation(study: Study) -> dict[str, Any]:
    templates, methods = study.templates, study.config.methods
    assessment = templates.assessment(templates.variable)
    tests, biases, near_sr = assessment.nonclosure.tests, assessment.biases, templates.near_sr
    differences = assessment.nonclosure.differences
    tested = [region.name for region in templates.regions]
    regions = [
        {"name": region.name, "centre": list(region.centre), "lever": region.extrapolation_factor}
        | _yields(region, methods)
        | {"years": {name: _yields(region, methods, year) for year, name in enumerate(study.config.years)}}
        | {"excess": {method: _pairs(tests[method][k].excess) for method in methods}}
        for k, region in enumerate(templates.regions)
    ]
    return {
        "variable": templates.variable,
        "verdict": verdict(study.checks(templates.recommended)),
        "regions": regions,
        "left_out": regions_left_out(study.config.selection, study.config, tested) if study.config.validates else [],
        "methods": {
            method: _method(study.checks(method), biases[method], differences.get(method), templates.shares[method])
            for method in methods
        },
        "bend": near_sr and _steps(near_sr.steps) | {"lever": near_sr.extrapolation_factor, "size": near_sr.size},
    }


def _open_bins(study: Study, opened: OpenTest) -> dict[str, Any]:
    """The lists follow the bins of the main fit. Where other signals hide part of a bin, they count the rest."""
    assert study.search
    model, best = study.search.methods[opened.recommended].model, opened.methods[opened.recommended].background
    return {
        "data": [float(count) if is_open else None for count, is_open in zip(opened.counts, best > 0, strict=True)],
        "background_share": float(best.sum() / model.background.sum()),
        "signals": opened.signals,
        "methods": {
            method: {"background": one.background.tolist(), "goodness_of_fit": one.goodness and asdict(one.goodness)}
            for method, one in opened.methods.items()
        },
        "steps": opened.steps and _steps(opened.steps),
    }


def validation_summary(study: Study) -> dict[str, Any]:
    summary = {"uncertainties": _uncertainties(study)} | _inner_cr(study)
    if study.config.methods:
        summary |= {"recommended": study.templates.recommended, "validation": _validation(study)}
        checks = study.checks(study.templates.recommended)
        summary["checks"] = {check.test.name.lower(): _check(check) for check in checks}
    if study.opened:
        summary["open_bins"] = _open_bins(study, study.opened)
    return summary | ({"misfit": _steps(study.misfit)} if study.misfit else {})


def _of_the_methods(study: Study) -> Iterator[str]:
    """One warning for the recommended method, and one for any other that fails for a reason of its own."""
    templates, best = study.templates, study.templates.recommended
    judged = {best: study.checks(best)}
    for method in study.config.methods:
        if method != best and verdict(templates.checks_of(method)) == "failed":
            judged[method] = templates.checks_of(method)
    already_failed = verdict(templates.checks_of(best)) == "failed"
    if already_failed and len(judged) > 1:
        yield f"{verdict_warning(NAMES[best], judged[best])} Every other method failed too."
        return
    yield from filter(None, (verdict_warning(NAMES[method], checks) for method, checks in judged.items()))


def _of_the_histograms(study: Study) -> Iterator[str]:
    best = study.templates.recommended
    shares = study.templates.shares[best]
    if names := [name for name in shares.mismodelled if name != study.templates.variable]:
        findings = "; nor in ".join(shares.variables[name].finding for name in names)
        unseen = [name for name in names if name not in (*VARIABLES, *study.config.modelled_variables)]
        remedy = f" The model does not see {', '.join(unseen)}, unless named in network.variables." if unseen else ""
        yield (
            f"The background's histograms of {', '.join(names)} are not to be trusted. Outside the SR, {NAMES[best]} "
            f"does not close in {findings}.{remedy}"
        )


def validation_warnings(study: Study) -> Iterator[str]:
    templates, config = study.templates, study.config
    if not config.methods:
        return
    yield from _of_the_methods(study)
    yield from _of_the_histograms(study)
    if study.opened and study.opened.is_empty:
        yield "No bin of the SR is poor in every signal, so none was opened. Use more bins, or fit the SvB score."
    if not study.search:
        return
    if not study.models.replicas:
        yield "With no bootstrap replicas, the fit leaves out the statistical error of the transfer factor."
    if not config.uncertainty.extrapolation:
        yield "The fit has no extrapolation uncertainty: it is turned off."
    elif not templates.regions:
        yield "There are too few events for any validation region, so the extrapolation uncertainty is its prior alone."
    if not counterparts(templates.recommended, config.methods):
        yield "The fit has no method uncertainty, which needs FvT and an OT method."
