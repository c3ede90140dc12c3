"""The FvT and SvB scores of every sample."""

from typing import NamedTuple

import numpy as np
from scipy.special import expit

from hh4b_coffea.analysis.models import Models
from hh4b_coffea.arrays import BoolArray, FloatArray
from hh4b_coffea.background.estimators.extrapolation import Events
from hh4b_coffea.background.networks import classifier
from hh4b_coffea.background.networks.classifier import Classifier
from hh4b_coffea.config.background import Network
from hh4b_coffea.config.schema import Config
from hh4b_coffea.errors import UserError
from hh4b_coffea.selection.samples import Sample
from hh4b_coffea.work.stages import Stages
from hh4b_coffea.work.tasks import SERIAL, Pool

_SVB_STREAM = 1


def discriminate(
    low: Events, high: Events, network: Network, seed: int, stream: int, pool: Pool = SERIAL
) -> tuple[Classifier, FloatArray]:
    """Train on two classes, given equal totals. Also returns the held-out logits, those of ``low`` first."""
    jets = np.concatenate([low.jets, high.jets])
    weight = np.concatenate([low.weight / low.weight.sum(), high.weight / high.weight.sum()])
    label = np.arange(len(weight)) >= len(low.weight)
    return classifier.train(jets, label, weight, classifier.Training(**network.model_dump()), seed, pool, stream)


class _Scoring(NamedTuple):
    jets: FloatArray
    trained: BoolArray | bool


def _score(model: Classifier, events: _Scoring) -> FloatArray:
    return expit(model.logit(events.jets, events.trained))


def require_events(samples: dict[str, Sample], config: Config) -> None:
    """Fail before the long work, not after it."""
    needs = {"signal": "SvB and the fit need"} | ({"truth": "the closure test needs"} if config.closure else {})
    for name, purpose in needs.items():
        if config.methods and name in samples and not samples[name].weight[samples[name].in_sr].sum() > 0:
            raise UserError(f"{name} has no events, or no positive total weight, in the SR, which {purpose}")
    if config.svb.background == "four_tag" and "signal" in samples and not samples["four_tag"].in_sr.any():
        raise UserError("four_tag has no events in the SR, which svb.background: four_tag needs")


def add_scores(
    samples: dict[str, Sample], models: Models, config: Config, stages: Stages, pool: Pool
) -> tuple[dict[str, Sample], dict[str, Classifier]]:
    """Returns the samples with ``fvt`` and ``svb`` among their values, and the classifiers."""
    classifiers = {}
    if models.ingredients.odds and models.ingredients.odds.classifier:
        classifiers["fvt"] = models.ingredients.odds.classifier
    if config.methods and "signal" in samples:
        with stages.reporter.stage("svb"):
            background, weight = samples["three_tag"], models.weights[config.methods[0]]
            if config.svb.background == "four_tag":
                background, weight = samples["four_tag"], samples["four_tag"].weight
            signal = samples["signal"]
            classes = [Events(s.jets[s.in_sr], w[s.in_sr]) for s, w in ((background, weight), (signal, signal.weight))]
            inputs = *classes, config.network, config.seed, _SVB_STREAM
            classifiers["svb"] = stages.run("svb", inputs, lambda: discriminate(*inputs, pool)[0])
    for name, model in classifiers.items():
        with stages.reporter.stage("scores"):
            # Every sample is scored as the training events are, by one fold's networks. An average over folds
            # would have another distribution, and the data would not match its own template.
            events = {
                key: _Scoring(sample.jets, sample.in_cr if name == "fvt" else True) for key, sample in samples.items()
            }
            scores = stages.map(f"{name}_scores", _score, model, events, pool)
            samples = {key: sample.with_values(**{name: scores[key]}) for key, sample in samples.items()}
    return samples, classifiers
