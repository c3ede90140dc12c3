"""The content of figures.root: what the figures need beyond the summary and histograms.root.

Each function yields histograms with their paths in that file, under which ``plots/`` looks for them.
"""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import product

import hist
import numpy as np

from hh4b_coffea.analysis.fit.bins.layout import category_of
from hh4b_coffea.analysis.histograms import Binning, Variable
from hh4b_coffea.analysis.study import Study
from hh4b_coffea.analysis.uncertainties.templates import Template
from hh4b_coffea.arrays import BoolArray, FloatArray, IntArray
from hh4b_coffea.background.methods.catalogue import Assumption, assuming
from hh4b_coffea.config.cuts import Cut
from hh4b_coffea.config.systematics import MULTIJET
from hh4b_coffea.outputs.fitted_histograms import fitted_spectra
from hh4b_coffea.outputs.mass_plane_histograms import mass_plane_histograms
from hh4b_coffea.selection.regions import REGIONS
from hh4b_coffea.selection.sample import Sample
from hh4b_coffea.selection.varying import in_its_categories, varied_multijet
from hh4b_coffea.stats.weighted import weighted_quantiles

_Named = Iterator[tuple[str, hist.Hist]]
_Chooser = Callable[[Sample], BoolArray]  # It says which of a sample's events count.
_PERCENTILES = np.array([0, 20, 40, 60, 80, 90, 95, 98, 99.5, 100])


def _holding(edges: FloatArray, values: FloatArray) -> hist.Hist:
    """A histogram with these contents, and the same ``edges`` on each axis."""
    return hist.Hist(*[hist.axis.Variable(edges) for _ in range(values.ndim)], data=values)


def _counted(edges: FloatArray, bins: IntArray, weight: FloatArray) -> hist.Hist:
    """A histogram with its variances, of events whose ``bins`` are known."""
    return hist.Hist(hist.axis.Variable(edges), storage=hist.storage.Weight()).fill(edges[bins], weight=weight)


def _variance_by_the_user(study: Study, variable: Variable, inside: _Chooser) -> FloatArray:
    """That of the recommended model in the SR, from the config's systematics on it."""
    config = study.config
    variance = np.zeros(variable.size)
    multijet = varied_multijet(study.multijet(study.templates.recommended), config)
    for key, systematic in config.multijet_systematics.items():
        if systematic.rate:
            rates = np.array([systematic.rate_for(year) or (1, 1) for year in config.year_names])
            down, up = multijet.weight * rates[multijet.year].T
        else:
            up, down = (variation.weight for variation in multijet.varied[key])
        bins = Binning.of(variable, multijet, inside(multijet) & in_its_categories(systematic, multijet, config))
        shifts = [bins.sums((up - down) / 2 * (multijet.year == year)) for year in range(len(config.year_names))]
        variance += np.sum(shifts, axis=0) ** 2 if systematic.correlated else np.square(shifts).sum(axis=0)
    return variance


def _background_error(
    study: Study, variable: Variable, inside: _Chooser, make_template: Callable[[str, Binning], Template]
) -> hist.Hist:
    """The error on the recommended model and the simulated backgrounds together, before any fit.

    ``make_template`` gives the multijet's template, with those of its uncertainties that apply ``inside``.
    """

    def bins_of(sample: Sample) -> Binning:
        return Binning.of(variable, sample, inside(sample))

    method = study.templates.recommended
    variance = make_template(method, bins_of(study.samples["three_tag"])).error() ** 2
    variance += _variance_by_the_user(study, variable, inside)
    for background in study.backgrounds:
        bins = bins_of(background.four_tag)
        weight = background.four_tag.weight
        # What the normalisation adds to a background, it partly takes from the multijet.
        absorbed = study.templates.absorbed.get(background.name, {}).get(method)
        absorbed_parts = (absorbed.three_tag, absorbed.learnt) if absorbed else ()
        net = bins.sums(weight) - sum(bins_of(part).sums(part.weight) for part in absorbed_parts)
        variance += bins.sums(weight**2) + (study.config.normalisation_uncertainty(background.name) * net) ** 2
    return _holding(variable.edges, np.sqrt(variance))


def _within(region: str, year: int | None, sample: Sample) -> BoolArray:
    in_region = sample.region == REGIONS[region]
    return in_region if year is None else in_region & (sample.year == year)


def _in_category(categories: dict[str, dict[str, Cut]], place: int, sample: Sample) -> BoolArray:
    return category_of(sample, categories) == place


def _errors(study: Study) -> _Named:
    """The band of each spectrum. Only the SR has the uncertainties of the extrapolation."""
    years = [None, *range(len(study.config.years))]
    for variable, region, year in product(study.variables.values(), REGIONS, years):
        suffix = "" if year is None else f"_{study.config.year_labels[year]}"
        make_template = study.templates.extrapolated if region == "SR" else study.templates.statistical
        error = _background_error(study, variable, partial(_within, region, year), make_template)
        yield f"errors/{variable.name}_{region}{suffix}", error


def _open_region(study: Study) -> _Named:
    """The spectra of the SR's signal-poor events, and their bands."""
    if not study.opened:
        return
    multijet = study.multijet(study.opened.recommended)
    sources = {"four_tag": study.opened.data, "multijet": multijet}
    sources |= {background.name: background.four_tag for background in study.backgrounds}
    is_open = study.opened.region.holds
    shown = {name: sample.take(is_open(sample)) for name, sample in sources.items()}
    for variable in study.variables.values():
        for name, sample in shown.items():
            bins = variable.bin_of(sample.values[variable.name])
            yield f"open/{variable.name}/{name}", _counted(variable.edges, bins, sample.weight)
        yield f"errors/{variable.name}_open", _background_error(study, variable, is_open, study.templates.extrapolated)


def _categories(study: Study) -> _Named:
    """The spectra of each of the fit's categories before the fit, and their bands."""
    if not (study.search and study.search.layout.categories):
        return
    categories = study.search.layout.categories
    multijet = study.multijet(study.search.recommended)
    names = [*study.config.names_of("background"), study.search.main, *([] if study.config.blind else ["four_tag"])]
    sources = {MULTIJET: multijet} | {name: study.samples[name] for name in names}
    for place in range(len(categories)):
        is_inside = partial(_in_category, categories, place)
        shown = {name: sample.take(is_inside(sample)) for name, sample in sources.items()}
        for variable in study.variables.values():
            folder = f"prefit/{place}/{variable.name}"
            for name, sample in shown.items():
                bins = variable.bin_of(sample.values[variable.name])
                yield f"{folder}/{name}", _counted(variable.edges, bins, sample.weight)
            yield f"errors/{folder}", _background_error(study, variable, is_inside, study.templates.extrapolated)


def _after_the_fit(study: Study) -> _Named:
    """The spectra after both fits to the data, of each category and of all."""
    for spectrum in fitted_spectra(study, study.search) if study.search else ():
        edges = spectrum.variable.edges
        folder = (
            f"{spectrum.stage}/{'all' if spectrum.category is None else spectrum.category}/{spectrum.variable.name}"
        )
        for name, counts in spectrum.processes.items():
            yield f"{folder}/{name}", _holding(edges, counts)
        data = hist.Hist(hist.axis.Variable(edges), storage=hist.storage.Weight())
        data[...] = spectrum.data.T
        yield f"{folder}/four_tag", data
        yield f"errors/{folder}", _holding(edges, spectrum.error)


def _by_k(study: Study) -> _Named:
    """OT-kNN's spectra in the SR, for several k."""
    three_tag = study.samples["three_tag"]
    for variable, variant in product(study.variables.values(), study.models.by_k):
        sums = Binning.of(variable, three_tag, three_tag.in_sr).sums(variant.weight)
        yield f"by_k/{variable.name}_SR/{variant.k}", _holding(variable.edges, sums)


def _validation(study: Study) -> _Named:
    """Each validation region's predictions and data, in percentiles of the recommended prediction."""
    name = study.templates.variable
    for number, region in enumerate(study.templates.regions, start=1):
        target_values = region.target.values[name]
        edges = weighted_quantiles(target_values, region.predicted[study.templates.recommended], _PERCENTILES / 100)
        percentiles = Variable(name, "", edges)
        for method, weight in region.predicted.items():
            yield f"validation/{number}/{method}", _holding(_PERCENTILES, percentiles.sums(target_values, weight))
        observed_bins = percentiles.bin_of(region.observed.values[name])
        yield f"validation/{number}/observed", _counted(_PERCENTILES, observed_bins, region.observed.weight)


def _weights(study: Study) -> _Named:
    """Each OT method's weights against FvT's, event by event in the SR."""
    in_sr = study.samples["three_tag"].in_sr
    weights = {method: weight[in_sr] for method, weight in study.models.weights.items()}
    by_ratio = assuming(Assumption.SMOOTH_RATIO, weights)
    by_transport = assuming(Assumption.SAME_TRANSPORT, weights)
    for reference, method in product(by_ratio, by_transport):
        highest = 1.3 * float(np.quantile(weights[reference], 0.999))
        axis = hist.axis.Regular(60, 0, highest or 1)
        yield f"weights/{method}", hist.Hist(axis, axis).fill(weights[reference], weights[method])


def figure_histograms(study: Study) -> dict[str, hist.Hist]:
    """All the histograms of figures.root, by their paths there."""
    histograms: dict[str, hist.Hist] = {}
    for make in (
        _errors,
        _open_region,
        _categories,
        _after_the_fit,
        _by_k,
        _validation,
        mass_plane_histograms,
        _weights,
    ):
        histograms.update(make(study))
    return histograms
