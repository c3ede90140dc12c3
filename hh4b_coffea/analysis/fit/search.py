"""The search: each method's and each signal's fit, the couplings, and a mass scan's look-elsewhere effect."""

from hh4b_coffea.analysis.fit.bins.choosing import require_filled_categories
from hh4b_coffea.analysis.fit.builder import ModelBuilder
from hh4b_coffea.analysis.fit.couplings.model import ALL_MODES, CouplingModel
from hh4b_coffea.analysis.fit.couplings.running import coupling_model, scan_couplings
from hh4b_coffea.analysis.fit.for_review import ReviewRequest, fit_parts, review
from hh4b_coffea.analysis.fit.mass_scan import largest_excess
from hh4b_coffea.analysis.fit.results import SearchResults, SignalFit
from hh4b_coffea.analysis.fit.signal_models import UnfittedModel, signal_models
from hh4b_coffea.analysis.histograms import Variable
from hh4b_coffea.analysis.uncertainties.templates import MultijetTemplates
from hh4b_coffea.config.schema import Config
from hh4b_coffea.selection.sample import Sample
from hh4b_coffea.stats.inference import FitRequest, infer
from hh4b_coffea.stats.toys.cls import ToySettings
from hh4b_coffea.work.stages import Stages
from hh4b_coffea.work.tasks import Pool


def require_channels(samples: dict[str, Sample], config: Config) -> None:
    """Refuse, before the long work, a run whose fit would have a channel with no background."""
    if config.fits:
        backgrounds = [samples[name] for name in ("three_tag", *config.names_of("background"))]
        require_filled_categories(backgrounds, config.fit, config.year_names)


def _fit_all(
    stage: str, models: dict[str, UnfittedModel], ranked: str, config: Config, stages: Stages, pool: Pool
) -> dict[str, SignalFit]:
    """Fit each model as a stage of its own. Only that of the name ``ranked`` has its parameters ranked."""
    toys = ToySettings(config.fit.toys, config.seed) if config.fit.toys else None
    requests = {
        name: FitRequest(unfitted.signal.model, ranked=name == ranked, toys=toys) for name, unfitted in models.items()
    }
    results = stages.map(stage, infer, None, requests, pool)
    return {
        name: SignalFit(layout, built.signal, built.model, results[name], bias)
        for name, (layout, built, bias) in models.items()
    }


def _likeliest_coupling_sample(fits: dict[str, SignalFit], recommended: str, config: Config) -> str:
    """Of the ``fits``, that of the VBF sample with the largest excess, if that exceeds the main signal's."""
    names = [recommended, *(name for name in config.signals_by_production.get("vbf", {}) if name in fits)]
    significances = {}
    for name in names:
        best = fits[name].best_fit
        significances[name] = best.significance if best and fits[name].layout is fits[recommended].layout else 0.0
    return max(names, key=lambda name: significances[name])


def _production_models(model: CouplingModel, main: UnfittedModel) -> dict[str, UnfittedModel]:
    """With VBF samples: the Standard Model's signal of each mode, and of all, in the ``main`` signal's bins."""
    models = {}
    for production in [*model.modes, ALL_MODES] if "vbf" in model.modes else []:
        signal = main.signal._replace(signal=model.signal({}, production), model=model.at({}, production))
        models[production] = main._replace(signal=signal)
    return models


def search(
    samples: dict[str, Sample],
    templates: MultijetTemplates,
    variable: Variable,
    config: Config,
    stages: Stages,
    pool: Pool,
) -> SearchResults:
    """Build and fit every model of a run. The main signal is fitted in bins of this ``variable``."""
    recommended = templates.recommended
    builder = ModelBuilder(samples, templates, variable, config)
    models = signal_models(builder, samples, templates, variable, config)
    fits = _fit_all("fit", models, recommended, config, stages, pool)
    by_method = {method: fits[method] for method in config.methods}
    by_signal = {name: fit for name, fit in fits.items() if name not in by_method}

    main = models[recommended]
    likeliest = _likeliest_coupling_sample(fits, recommended, config)
    at_any_couplings = coupling_model(builder, recommended, main.signal.model, models[likeliest].signal.content, config)
    by_production = _fit_all("production", _production_models(at_any_couplings, main), "", config, stages, pool)
    for_review = ReviewRequest(main.signal.model, fits[recommended].result, fit_parts(main.layout, config.year_names))
    return SearchResults(
        layout=builder.layout,
        recommended=recommended,
        main=config.main_signal,
        templates=builder.templates,
        methods=by_method,
        signals=by_signal,
        by_production=by_production,
        review=stages.run("fit/for-review", for_review, lambda: review(for_review)),
        couplings=scan_couplings(at_any_couplings, config, stages, pool),
        likeliest_vbf=None if likeliest == recommended else likeliest,
        largest=largest_excess(by_signal, samples, templates.weights[recommended], config, stages, pool),
        parameters=builder.parameters,
    )
