"""The fit models that a run needs: the main signal's with every method, and each other signal's with the best."""

from typing import NamedTuple

import numpy as np

from hh4b_coffea.analysis.fit.bins.layout import FitBins
from hh4b_coffea.analysis.fit.builder import ModelBuilder, SignalModel
from hh4b_coffea.analysis.histograms import Variable
from hh4b_coffea.analysis.uncertainties.bias import Bias
from hh4b_coffea.analysis.uncertainties.templates import MultijetTemplates
from hh4b_coffea.config.histograms import SVB_SCORE
from hh4b_coffea.config.schema import Config
from hh4b_coffea.selection.sample import Sample


class UnfittedModel(NamedTuple):
    """A ``signal`` with its model, the ``layout`` of their bins, and the background's ``bias`` along that variable."""

    layout: FitBins
    signal: SignalModel
    bias: Bias


def _variable_of_separate_bins(name: str, common: Variable, config: Config) -> Variable | None:
    """The variable of a signal that has bins to itself, or None for one that is fitted in the main signal's.

    A resonance is fitted in the ``common`` variable, unless that is SvB: then in its own score.
    """
    keys = config.signal_samples[name]
    if name in config.fitted_together or not (keys.own_svb or keys.mass):
        return None
    if keys.own_svb or config.fit.variable == SVB_SCORE:
        return Variable(f"{SVB_SCORE}_{name}", f"SvB score of {name}", np.array([0.0, 1.0]))
    return common


def _unfitted(builder: ModelBuilder, templates: MultijetTemplates, method: str, name: str) -> UnfittedModel:
    variable = builder.layout.variable
    signal = builder.build(method, name)
    bias = templates.bias_study(variable).biases[method]
    templates.forget(variable)
    return UnfittedModel(builder.layout, signal, bias)


def signal_models(
    common: ModelBuilder, samples: dict[str, Sample], templates: MultijetTemplates, variable: Variable, config: Config
) -> dict[str, UnfittedModel]:
    """The main signal's model by the name of each method, and then that of each entry of ``signals`` by its own.

    The latter use the recommended method. ``common`` makes the models in the main signal's bins of the ``variable``.
    """
    models = {method: _unfitted(common, templates, method, config.main_signal) for method in config.methods}
    for name in config.signal_samples:
        if name != "signal":
            separate = _variable_of_separate_bins(name, variable, config)
            builder = ModelBuilder(samples, templates, separate, config, signal=name) if separate else common
            models[name] = _unfitted(builder, templates, templates.recommended, name)
    return models
