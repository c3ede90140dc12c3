"""What the summary and the warnings say of the validation and of the background's uncertainties."""

from collections.abc import Iterator

import numpy as np

from hh4b_coffea.analysis.fit.open_bins import OpenPrediction, OpenTest
from hh4b_coffea.analysis.fit.results import SearchResults
from hh4b_coffea.analysis.histograms import Binning
from hh4b_coffea.analysis.study import Study
from hh4b_coffea.analysis.uncertainties.nonclosure import measure_nonclosure
from hh4b_coffea.analysis.uncertainties.templates import SOURCES
from hh4b_coffea.analysis.uncertainties.trends import TREND_NAMES, slope_and_parabola
from hh4b_coffea.analysis.validation.placement import regions_left_out
from hh4b_coffea.analysis.validation.regions import ValidationRegion
from hh4b_coffea.analysis.validation.shares import ShareTest
from hh4b_coffea.analysis.validation.steps import Steps
from hh4b_coffea.analysis.validation.verdict import Check, verdict, verdict_warning
from hh4b_coffea.background.methods.catalogue import counterparts
from hh4b_coffea.stats.measured import Measured
from hh4b_coffea.summary.entry import GoodnessEntry, ValueAndError
from hh4b_coffea.summary.titles import NAMES
from hh4b_coffea.summary.validation import (
    INNER_CR_NAME,
    ByTrend,
    CheckEntry,
    InnerCrEntry,
    MethodValidationEntry,
    NearSrEntry,
    OpenBinsEntry,
    OpenPredictionEntry,
    RegionEntry,
    RegionYields,
    ShareEntry,
    StepEntry,
    StepsEntry,
    UncertaintyEntry,
    ValidationEntry,
    ValidationSummary,
)

_CURVED_TRENDS = ("yield", "slope", "curvature")


def _with_errors(measured: Measured) -> list[ValueAndError]:
    return [ValueAndError(value, error) for value, error in np.column_stack(measured).tolist()]


def _by_trend(measured: Measured, trends: tuple[str, ...] = TREND_NAMES) -> ByTrend:
    return dict(zip(trends, _with_errors(measured), strict=True))


def _uncertainties(study: Study, method: str) -> dict[str, UncertaintyEntry]:
    """By source, the relative size on the SR yield, and in the fit's most signal-like bin."""
    bin_of_each_event = np.where(study.samples["three_tag"].in_sr, 0, -1)
    whole_sr = study.templates.extrapolated(method, Binning(study.templates.variable, bin_of_each_event, 1))
    sizes = {source: UncertaintyEntry(on_yield=whole_sr.yield_error(source)) for source in SOURCES}
    if study.search:
        for source, size in sizes.items():
            size.signal_bin = study.search.best_bin_error(method, source)
    return sizes


def _inner_cr(study: Study, region: ValidationRegion) -> InnerCrEntry:
    templates = study.templates
    nonclosure = measure_nonclosure(templates.three_tag, study.models, [region], templates.variable, slope_and_parabola)
    return InnerCrEntry(
        variable=templates.variable,
        lever=region.extrapolation_factor,
        nonclosure={method: _by_trend(tests[0].excess, _CURVED_TRENDS) for method, tests in nonclosure.tests.items()},
    )


def _year_yields(region: ValidationRegion, methods: list[str], year: int) -> RegionYields:
    return RegionYields(
        observed=float(region.observed.weight[region.observed.year == year].sum()),
        predicted={method: float(region.predicted[method][region.target.year == year].sum()) for method in methods},
    )


def _regions(study: Study) -> Iterator[RegionEntry]:
    templates = study.templates
    methods = study.config.methods
    tests = templates.bias_study(templates.variable).nonclosure.tests
    for number, region in enumerate(templates.regions):
        yield RegionEntry(
            name=INNER_CR_NAME if region.is_inner_cr else region.name,
            centre=region.centre,
            lever=region.extrapolation_factor,
            observed=float(region.observed.weight.sum()),
            predicted={method: float(region.predicted[method].sum()) for method in methods},
            years={name: _year_yields(region, methods, year) for year, name in enumerate(study.config.years)},
            excess={method: _by_trend(tests[method][number].excess) for method in methods},
        )


def _steps(steps: Steps) -> StepsEntry:
    cuts = [
        StepEntry(quantity=cut.quantity, edge=cut.edge, title=cut.title, step=height)
        for cut, height in zip(steps.cuts, _with_errors(steps.height), strict=True)
    ]
    return StepsEntry(p=steps.p_value, largest=steps.largest, cuts=cuts)


def _near_sr(study: Study) -> NearSrEntry | None:
    near_sr = study.templates.near_sr
    if near_sr is None:
        return None
    return NearSrEntry(**_steps(near_sr.steps).to_json(), lever=near_sr.extrapolation_factor, size=near_sr.size)


def _share(test: ShareTest) -> ShareEntry:
    worst = test.worst
    return ShareEntry(
        p=test.p_value, part=worst.part, predicted=worst.predicted, observed=worst.observed, pull=worst.pull
    )


def _check(check: Check) -> CheckEntry:
    title, level = check.test.value
    return CheckEntry(title=title, p=check.p, level=level, doubts=check.doubts)


def _method(study: Study, method: str) -> MethodValidationEntry:
    templates = study.templates
    bias_study = templates.bias_study(templates.variable)
    bias = bias_study.biases[method]
    difference = bias_study.nonclosure.differences.get(method)
    shares = templates.shares[method]
    return MethodValidationEntry(
        verdict=verdict(study.checks(method)),
        categories={name: _share(test) for name, test in shares.categories.items()},
        variables={name: _share(test) for name, test in shares.variables.items()},
        chi2=bias.chi2,
        ndf=bias.ndf,
        p=bias.p_value,
        bias=dict(zip(TREND_NAMES, np.hypot(bias.width, bias.shift).tolist(), strict=True)),
        difference=_by_trend(difference) if difference else None,
        disagreement=bias.disagreement,
    )


def _validation(study: Study) -> ValidationEntry:
    templates = study.templates
    config = study.config
    tested = [region.name for region in templates.regions]
    left_out = regions_left_out(config.selection, config, tested) if config.validates else []
    return ValidationEntry(
        variable=templates.variable,
        verdict=verdict(study.checks(templates.recommended)),
        regions=list(_regions(study)),
        left_out=[config.wording.reword(sentence) for sentence in left_out],
        methods={method: _method(study, method) for method in config.methods},
        bend=_near_sr(study),
    )


def _open_prediction(prediction: OpenPrediction) -> OpenPredictionEntry:
    goodness = GoodnessEntry.of(prediction.goodness) if prediction.goodness else None
    return OpenPredictionEntry(background=prediction.background.tolist(), goodness_of_fit=goodness)


def _open_bins(opened: OpenTest, search: SearchResults) -> OpenBinsEntry:
    whole_background = search.methods[opened.recommended].model.background
    open_background = opened.methods[opened.recommended].background
    are_open = open_background > 0
    return OpenBinsEntry(
        data=[float(count) if is_open else None for count, is_open in zip(opened.counts, are_open, strict=True)],
        background_share=float(open_background.sum() / whole_background.sum()),
        signals=opened.signals,
        methods={method: _open_prediction(prediction) for method, prediction in opened.methods.items()},
        steps=_steps(opened.steps) if opened.steps else None,
    )


def validation_summary(study: Study) -> ValidationSummary:
    """How far the background models can be trusted."""
    templates = study.templates
    methods = study.config.methods
    summary = ValidationSummary(uncertainties={method: _uncertainties(study, method) for method in methods})
    inner_cr = next((region for region in templates.regions if region.is_inner_cr), None)
    if inner_cr:
        summary.ring = _inner_cr(study, inner_cr)
    if methods:
        summary.recommended = templates.recommended
        summary.validation = _validation(study)
        summary.checks = {check.test.name.lower(): _check(check) for check in study.checks(templates.recommended)}
    if study.opened and study.search:
        summary.open_bins = _open_bins(study.opened, study.search)
    if study.misfit:
        summary.misfit = _steps(study.misfit)
    return summary


def _verdict_warnings(study: Study) -> Iterator[str]:
    """One warning for the recommended method, and one for any other that fails for a reason of its own."""
    templates = study.templates
    recommended = templates.recommended
    failed = [method for method in study.config.methods if verdict(templates.checks_of(method)) == "failed"]
    others_failed = [method for method in failed if method != recommended]
    of_the_recommended = verdict_warning(NAMES[recommended], study.checks(recommended))
    if recommended in failed and others_failed:
        yield f"{of_the_recommended} Every other method failed too."
        return
    of_the_others = [verdict_warning(NAMES[method], templates.checks_of(method)) for method in others_failed]
    yield from filter(None, [of_the_recommended, *of_the_others])


def _mismodelled_histograms(study: Study) -> Iterator[str]:
    recommended = study.templates.recommended
    shares = study.templates.shares[recommended]
    names = [name for name in shares.mismodelled if name != study.templates.variable]
    if not names:
        return
    findings = "; nor in ".join(shares.variables[name].finding for name in names)
    unseen = [
        name for name in names if name not in (*study.config.built_in_variables, *study.config.modelled_variables)
    ]
    remedy = f" The model does not see {', '.join(unseen)}, unless named in network.variables." if unseen else ""
    yield (
        f"The background's histograms of {', '.join(names)} are not to be trusted. Outside the SR, "
        f"{NAMES[recommended]} does not close in {findings}.{remedy}"
    )


def _missing_uncertainties(study: Study) -> Iterator[str]:
    """A warning for each of the background's uncertainties that the fit lacks."""
    if not study.models.replicas:
        yield "With no bootstrap replicas, the fit leaves out the statistical error of the transfer factor."
    if not study.config.uncertainty.extrapolation:
        yield "The fit has no extrapolation uncertainty: it is turned off."
    elif not study.templates.regions:
        yield "There are too few events for any validation region, so the extrapolation uncertainty is its prior alone."
    if not counterparts(study.templates.recommended, study.config.methods):
        yield "The fit has no method uncertainty, which needs FvT and an OT method."


def validation_warnings(study: Study) -> Iterator[str]:
    """Where a model fails a test, and where a test or an uncertainty is missing."""
    if not study.config.methods:
        return
    yield from _verdict_warnings(study)
    yield from _mismodelled_histograms(study)
    if study.opened and study.opened.is_empty:
        yield "No bin of the SR is poor in every signal, so none was opened. Use more bins, or fit the SvB score."
    if study.search:
        yield from _missing_uncertainties(study)
