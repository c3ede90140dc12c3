"""The search: each method's and each signal's fit, the κλ scan, and the look-elsewhere effect of a mass scan."""

from hh4b_coffea.analysis.fit.bins.choosing import require_filled_categories
from hh4b_coffea.analysis.fit.builder import ModelBuilder, SignalModel
from hh4b_coffea.analysis.fit.kappa_lambda.bases import Basis, can_morph
from hh4b_coffea.analysis.fit.kappa_lambda.scan import ScanRequest, scan
from hh4b_coffea.analysis.fit.mass_scan import largest_excess
from hh4b_coffea.analysis.fit.results import CouplingScan, SearchResults, SignalFit
from hh4b_coffea.analysis.fit.signal_models import UnfittedModel, signal_models
from hh4b_coffea.analysis.histograms import Variable
from hh4b_coffea.analysis.uncertainties.templates import MultijetTemplates
from hh4b_coffea.config.schema import Config
from hh4b_coffea.selection.sample import Sample
from hh4b_coffea.stats.inference import FitRequest, infer
from hh4b_coffea.stats.processes import Process
from hh4b_coffea.stats.toys.cls import ToySettings
from hh4b_coffea.work.stages import Stages
from hh4b_coffea.work.tasks import Pool


def require_channels(samples: dict[str, Sample], config: Config) -> None:
    """Refuse, before the long work, a run whose fit would have a channel with no background."""
    if config.fits:
        backgrounds = [samples[name] for name in ("three_tag", *config.names_of("background"))]
        require_filled_categories(backgrounds, config.fit, config.year_names)


def _fit_all(
    models: dict[str, UnfittedModel], recommended: str, config: Config, stages: Stages, pool: Pool
) -> dict[str, SignalFit]:
    """Fit each model as a stage of its own. Only that of the recommended method has its parameters ranked."""
    toys = ToySettings(config.fit.toys, config.seed) if config.fit.toys else None
    requests = {
        name: FitRequest(unfitted.signal.model, ranked=name == recommended, toys=toys)
        for name, unfitted in models.items()
    }
    results = stages.map("fit", infer, None, requests, pool)
    return {
        name: SignalFit(layout, built.signal, built.model, results[name], bias)
        for name, (layout, built, bias) in models.items()
    }


def _kappa_lambda_scan(
    builder: ModelBuilder, method: str, main: SignalModel, config: Config, stages: Stages, pool: Pool
) -> CouplingScan | None:
    """The scan in the ``main`` signal's model, or None if too few samples have a κλ."""
    bases = []
    for name, keys in config.signal_samples.items():
        if keys.kappa_lambda is not None:
            signal = builder.signal(method, name, main.content)
            cross_section = config.mean_cross_section(name)
            bases.append(Basis(name, keys.kappa_lambda, signal.net, signal.four_tag, cross_section, signal.learnt))
    if not can_morph(bases):
        return None
    request = ScanRequest(main.model.with_signal(Process.empty(builder.layout.size)), bases)
    return CouplingScan(request, stages.run("kappa_lambda", request, lambda: scan(request, pool)))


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
    fits = _fit_all(models, recommended, config, stages, pool)
    by_method = {method: fits[method] for method in config.methods}
    by_signal = {name: fit for name, fit in fits.items() if name not in by_method}
    return SearchResults(
        layout=builder.layout,
        recommended=recommended,
        main=config.main_signal,
        templates=builder.templates,
        methods=by_method,
        signals=by_signal,
        kappa_lambda=_kappa_lambda_scan(builder, recommended, models[recommended].signal, config, stages, pool),
        largest=largest_excess(by_signal, samples, templates.weights[recommended], config, stages, pool),
        parameters=builder.parameters,
    )
