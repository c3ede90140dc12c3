"""The content of figures.root: what the figures need beyond the summary and histograms.root."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import product

import hist
import numpy as np

from hh4b_coffea.analysis.histograms import Binning, Variable
from hh4b_coffea.analysis.study import Study
from hh4b_coffea.arrays import BoolArray, FloatArray
from hh4b_coffea.background.methods.catalogue import Assumption, assuming
from hh4b_coffea.selection.blinding import shown_plane
from hh4b_coffea.selection.regions import NO_REGION, REGIONS, SR, MassRegions
from hh4b_coffea.selection.sample import Sample
from hh4b_coffea.stats.weighted import weighted_quantiles

Named = Iterator[tuple[str, hist.Hist]]
_PERCENTILES = np.array([0, 20, 40, 60, 80, 90, 95, 98, 99.5, 100])


def _holding(edges: FloatArray, values: FloatArray) -> hist.Hist:
    return hist.Hist(*[hist.axis.Variable(edges) for _ in range(values.ndim)], data=values)


def _background_error(
    study: Study, variable: Variable, inside: Callable[[Sample], BoolArray], in_sr: bool
) -> FloatArray:
    """Of the recommended model and the simulated backgrounds together, before any fit."""

    def bins(sample: Sample) -> Binning:
        return Binning.of(variable, sample, inside(sample))

    templates, method = study.templates, study.templates.recommended
    template = templates.extrapolated if in_sr else templates.statistical
    variance = template(method, bins(study.samples["three_tag"])).error() ** 2
    for background in study.backgrounds:
        own, weight = bins(background.four_tag), background.four_tag.weight
        # What the normalisation adds to a background, it partly takes from the multijet.
        absorbed = templates.absorbed.get(background.name, {}).get(method)
        parts = (absorbed.three_tag, absorbed.learnt) if absorbed else ()
        net = own.sums(weight) - sum(bins(part).sums(part.weight) for part in parts)
        variance += own.sums(weight**2) + (study.config.normalisation_uncertainty(background.name) * net) ** 2
    return np.sqrt(variance)


def _within(region: str, year: int | None, sample: Sample) -> BoolArray:
    return (sample.region == REGIONS[region]) & (True if year is None else sample.year == year)


def _errors(study: Study) -> Named:
    for variable, region, year in product(study.variables.values(), REGIONS, [None, *range(len(study.config.years))]):
        name = f"errors/{variable.name}_{region}" + ("" if year is None else f"_{study.config.year_labels[year]}")
        error = _background_error(study, variable, partial(_within, region, year), region == "SR")
        yield name, _holding(variable.edges, error)


def _open_region(study: Study) -> Named:
    if not study.opened:
        return
    multijet = replace(study.samples["three_tag"], weight=study.models.weights[study.opened.recommended])
    sources = {"four_tag": study.opened.data, "multijet": multijet} | {b.name: b.four_tag for b in study.backgrounds}
    holds = study.opened.region.holds
    shown = {name: sample.take(holds(sample)) for name, sample in sources.items()}
    for variable in study.variables.values():
        for name, sample in shown.items():
            bins = variable.bin_of(sample.values[variable.name])
            counts = hist.Hist(hist.axis.Variable(variable.edges), storage=hist.storage.Weight())
            yield f"open/{variable.name}/{name}", counts.fill(variable.edges[bins], weight=sample.weight)
        yield f"errors/{variable.name}_open", _holding(variable.edges, _background_error(study, variable, holds, True))


def _by_k(study: Study) -> Named:
    three_tag = study.samples["three_tag"]
    for variable, row in product(study.variables.values(), study.models.by_k):
        sums = Binning.of(variable, three_tag, three_tag.in_sr).sums(row.weight)
        yield f"by_k/{variable.name}_SR/{row.k}", _holding(variable.edges, sums)


def _validation(study: Study) -> Named:
    """In percentiles of the recommended prediction."""
    name, best = study.templates.variable, study.templates.recommended
    for number, region in enumerate(study.templates.regions, start=1):
        ours, theirs = region.target.values[name], region.observed.values[name]
        bins = Variable(name, "", weighted_quantiles(ours, region.predicted[best], _PERCENTILES / 100))
        for method, weight in region.predicted.items():
            yield f"validation/{number}/{method}", _holding(_PERCENTILES, bins.sums(ours, weight))
        observed = hist.Hist(hist.axis.Variable(_PERCENTILES), storage=hist.storage.Weight())
        observed.fill(_PERCENTILES[bins.bin_of(theirs)], weight=region.observed.weight)
        yield f"validation/{number}/observed", observed


def _mass_planes(study: Study) -> Named:
    three_tag, regions = study.samples["three_tag"], MassRegions.of(study.config.selection)
    is_wide = three_tag.plane is not None and len(three_tag.plane.weight) > 1.01 * len(three_tag.weight)
    count, low, high = (80, 0.3, 1.9) if is_wide else (52, 0.7, 1.36)
    low, high = np.mean(study.config.selection.sr_centre) * np.array([low, high])
    for name in ("three_tag", "four_tag"):
        sample = shown_plane(study.samples[name], name, study.config)
        axes = [hist.axis.Regular(count, low, high)] * 2
        masses = sample.values["m_lead"], sample.values["m_subl"]
        yield f"mass_plane/{name}", hist.Hist(*axes).fill(*masses, weight=sample.weight)
    edges = np.linspace(low, high, 301)
    centres = (edges[1:] + edges[:-1]) / 2
    lead, subl = np.meshgrid(centres, centres, indexing="ij")
    code = regions.codes(lead, subl)
    depth = np.select([code == SR, code != NO_REGION, regions.in_sideband(lead, subl) & is_wide], [3.0, 2.0, 1.0])
    yield "mass_plane/regions", _holding(edges, depth)


def _weights(study: Study) -> Named:
    weights = {method: weight[study.samples["three_tag"].in_sr] for method, weight in study.models.weights.items()}
    for first, other in product(
        *(assuming(one, weights) for one in (Assumption.SMOOTH_RATIO, Assumption.SAME_TRANSPORT))
    ):
        axis = hist.axis.Regular(60, 0, 1.3 * float(np.quantile(weights[first], 0.999)) or 1)
        yield f"weights/{other}", hist.Hist(axis, axis).fill(weights[first], weights[other])


def figure_histograms(study: Study) -> dict[str, hist.Hist]:
    makers = _errors, _open_region, _by_k, _validation, _mass_planes, _weights
    return dict(pair for make in makers for pair in make(study))
