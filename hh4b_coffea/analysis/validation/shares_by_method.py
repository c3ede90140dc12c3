"""The tests of ``shares``, run for each method on the four-tag data outside the SR."""

from dataclasses import replace

from hh4b_coffea.analysis.histograms import variables
from hh4b_coffea.analysis.multijet.weights import BackgroundModels
from hh4b_coffea.analysis.validation.regions import ValidationRegion
from hh4b_coffea.analysis.validation.shares import ShareClosure, ShareComparison
from hh4b_coffea.background.events import Events
from hh4b_coffea.config.schema import Config
from hh4b_coffea.selection.sample import Sample


def _in_regions(regions: list[ValidationRegion], method: str, names: list[str]) -> tuple[Events, Events]:
    """The prediction and the data of all the regions. Another test judges their yields, so those are made equal."""
    predicted = []
    observed = []
    for region in regions:
        weight = region.predicted[method]
        data_yield = max(region.observed.weight.sum(), 0)
        predicted.append(replace(region.target.with_only(names), weight=weight * data_yield / weight.sum()))
        observed.append(region.observed.with_only(names))
    return Events.joined(predicted), Events.joined(observed)


def _in_the_cr(
    samples: dict[str, Sample], models: BackgroundModels, method: str, names: list[str], config: Config
) -> tuple[Events, Events]:
    """The prediction, and the data less the simulated backgrounds."""
    multijet = replace(samples["three_tag"], weight=models.weights[method])
    subtracted = [samples[name].times(-1.0) for name in config.names_of("background")]
    observed = [sample.events(sample.in_cr, names) for sample in (samples["four_tag"], *subtracted)]
    return multijet.events(multijet.in_cr, names), Events.joined(observed)


def share_closures(
    samples: dict[str, Sample], models: BackgroundModels, regions: list[ValidationRegion], fitted: str, config: Config
) -> dict[str, ShareClosure]:
    """Each method's closure in the validation regions; or without any, in the CR, which tests no extrapolation.

    ``fitted`` is the fit's variable. A variable that only defines a category is judged through that category.
    """
    fit = config.fit if config.fits else config.fit.model_copy(update={"categories": {}})
    histogrammed = list(variables(config, samples["three_tag"]))
    used = [name for name in config.used_variables if name == fitted or name in config.svb.variables]
    needed = list(dict.fromkeys([fitted, *histogrammed, *used, *fit.cut_on]))
    control_events = models.extrapolation.four_tag.effective
    closures = {}
    for method in config.methods:
        if regions:
            predicted, observed = _in_regions(regions, method, needed)
        else:
            predicted, observed = _in_the_cr(samples, models, method, needed, config)
        comparison = ShareComparison(predicted, observed, control_events, config.uncertainty.near_sr_prior.step)
        if comparison.has_events:
            closures[method] = ShareClosure.of(comparison, fit, fitted, histogrammed, used)
        else:
            closures[method] = ShareClosure({}, {}, [])
    return closures
