"""Each method's closure in the categories and the variables, on the four-tag data outside the SR."""

from collections.abc import Sequence

import numpy as np

from hh4b_coffea.analysis.histograms import variables
from hh4b_coffea.analysis.multijet.weights import BackgroundModels
from hh4b_coffea.analysis.validation.regions import ValidationRegion
from hh4b_coffea.analysis.validation.shares import ShareClosure, ShareComparison, Side
from hh4b_coffea.config.schema import Config
from hh4b_coffea.selection.sample import Sample


def _joined(sides: Sequence[Side], names: list[str]) -> Side:
    values = {name: np.concatenate([side.values[name] for side in sides]) for name in names}
    return Side(values, np.concatenate([side.weight for side in sides]))


def _in_regions(regions: list[ValidationRegion], method: str, names: list[str]) -> tuple[Side, Side]:
    """The prediction and the data of all the regions. Another test judges their yields, so those are made equal."""
    predicted, observed = [], []
    for region in regions:
        weight, seen = region.predicted[method], max(region.observed.weight.sum(), 0)
        predicted.append(Side(region.target.values, weight * seen / weight.sum()))
        observed.append(Side(region.observed.values, region.observed.weight))
    return _joined(predicted, names), _joined(observed, names)


def _in_the_cr(
    samples: dict[str, Sample], models: BackgroundModels, method: str, names: list[str], config: Config
) -> tuple[Side, Side]:
    three_tag = samples["three_tag"]
    predicted = Side(three_tag.values, models.weights[method]).take(three_tag.in_cr)
    signs = {"four_tag": 1.0} | dict.fromkeys(config.names_of("background"), -1.0)
    observed = [
        Side(samples[name].values, sign * samples[name].weight).take(samples[name].in_cr)
        for name, sign in signs.items()
    ]
    return _joined([predicted], names), _joined(observed, names)


def share_closures(
    samples: dict[str, Sample], models: BackgroundModels, regions: list[ValidationRegion], fitted: str, config: Config
) -> dict[str, ShareClosure]:
    """By method, in the validation regions; or without any, in the CR, which tests no extrapolation.

    ``fitted`` is the fit's variable. That of a category counts only through the category.
    """
    fit = config.fit if config.fits else config.fit.model_copy(update={"categories": {}})
    histogrammed = list(variables(config, samples["three_tag"]))
    used = [name for name in config.used_variables if name == fitted or name in config.svb.variables]
    names = list(dict.fromkeys([fitted, *histogrammed, *used, *fit.cut_on]))
    control_events, prior_step = models.problem.four_tag.effective, config.uncertainty.near_sr_prior.step
    closures = {}
    for method in config.methods:
        sides = _in_regions(regions, method, names) if regions else _in_the_cr(samples, models, method, names, config)
        if all(side.weight.sum() > 0 for side in sides):
            comparison = ShareComparison(*sides, control_events, prior_step)
            closures[method] = ShareClosure.of(comparison, fit, fitted, histogrammed, used)
        else:
            closures[method] = ShareClosure({}, {}, [])
    return closures
