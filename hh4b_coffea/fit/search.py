"""From background models to a fit model and a limit for each method."""

import json
from dataclasses import dataclass
from typing import Any

import numpy as np

from hh4b_coffea.analysis.histograms import Binning, Variable
from hh4b_coffea.analysis.uncertainties import Template, Templates
from hh4b_coffea.arrays import IntArray
from hh4b_coffea.config.schema import Config
from hh4b_coffea.fit.binning import choose_bins
from hh4b_coffea.fit.inference import infer
from hh4b_coffea.fit.model import FitModel, build_model
from hh4b_coffea.selection.samples import Sample
from hh4b_coffea.work.stages import Stages
from hh4b_coffea.work.tasks import Pool


@dataclass(frozen=True)
class Search:
    """By method. A result holds ``expected``, ``observed`` and ``best_fit``, or else ``failure``."""

    templates: dict[str, Template]
    models: dict[str, FitModel]
    results: dict[str, dict[str, Any]]

    def best_bin_error(self, method: str, source: str) -> float:
        """The relative error that one source gives the method's template in the most signal-like bin."""
        template = self.templates[method]
        best = np.argmax(self.models[method].signal / template.nominal)
        return float(template.error(source)[best] / template.nominal[best])

    def bin_of(self, sample: Sample) -> IntArray:
        """Each event's place in the workspace's data, or −1."""
        bins = next(iter(self.models.values())).variable
        return np.where(sample.in_sr, bins.bin_of(sample.values[bins.name]), -1)


def fit_models(
    samples: dict[str, Sample], background: Templates, variable: Variable, config: Config
) -> tuple[dict[str, Template], dict[str, FitModel]]:
    weights = [background.weights[method] for method in config.methods]
    bins = choose_bins(variable, samples["signal"], samples["three_tag"], weights, config.fit)
    signal, data = (
        bins.sums(s.values[bins.name][s.in_sr], s.weight[s.in_sr]) for s in (samples["signal"], samples["four_tag"])
    )
    binning = Binning.of(bins, samples["three_tag"], samples["three_tag"].in_sr)
    templates = {method: background.extrapolated(method, binning) for method in config.methods}
    observed, may_float = None if config.blind else data, config.fit.float_normalisation
    return templates, {method: build_model(bins, signal, one, observed, may_float) for method, one in templates.items()}


def search(
    samples: dict[str, Sample], background: Templates, variable: Variable, config: Config, stages: Stages, pool: Pool
) -> Search:
    templates, fits = fit_models(samples, background, variable, config)
    results = stages.map("fit", infer, None, fits, pool)
    return Search(templates, fits, {method: json.loads(str(result["json"])) for method, result in results.items()})
