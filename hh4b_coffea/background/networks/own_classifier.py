"""A user's own classifier, trained in folds and calibrated on the held-out events."""

import pickle
from dataclasses import dataclass
from typing import NamedTuple

import cloudpickle
import numpy as np
from scipy.optimize import minimize
from scipy.special import expit

from hh4b_coffea.arrays import BoolArray, FloatArray, IntArray
from hh4b_coffea.background.events import Events
from hh4b_coffea.background.networks import own_models
from hh4b_coffea.background.networks.classifier import LARGEST_LOGIT, constant_loss
from hh4b_coffea.background.networks.identity import assign_folds
from hh4b_coffea.background.networks.inputs import View
from hh4b_coffea.background.networks.training import Training
from hh4b_coffea.plugins.plugin import Plugin
from hh4b_coffea.work.tasks import SERIAL, Pool

_BLOCK, _PROBES, _LEAST_SLOPE = 100_000, 10_000, 0.01


def _rows(view: View, events: Events) -> FloatArray:
    """(events, inputs)."""
    rows = np.empty((len(events), view.size), np.float32)
    for start in range(0, len(events), _BLOCK):
        rows[start : start + _BLOCK] = view.inputs(events[start : start + _BLOCK]).T
    return rows


class Calibration(NamedTuple):
    """Platt's: the straight line that turns a model's logit into that of the two classes' ratio."""

    slope: float
    intercept: float

    @classmethod
    def of(cls, logit: FloatArray, label: BoolArray, weight: FloatArray) -> "Calibration":
        share, centre, width = weight / weight.sum(), float(logit.mean()), float(logit.std()) or 1.0
        scaled = (logit - centre) / width

        def loss(line: FloatArray) -> tuple[float, FloatArray]:
            calibrated = line[0] * scaled + line[1]
            residual = share * (expit(calibrated) - label)
            return _cross_entropy(calibrated, label, share), np.array([residual @ scaled, residual.sum()])

        bounds = [(_LEAST_SLOPE, LARGEST_LOGIT), (None, None)]  # A score must keep its order.
        slope, intercept = minimize(loss, [0.1, 0.0], jac=True, bounds=bounds, tol=1e-12).x.tolist()
        return cls(slope / width, intercept - slope * centre / width)

    def __call__(self, logit: FloatArray) -> FloatArray:
        return np.clip(self.slope * logit + self.intercept, -LARGEST_LOGIT, LARGEST_LOGIT)


def _cross_entropy(logit: FloatArray, label: BoolArray, weight: FloatArray) -> float:
    return float(weight @ np.logaddexp(0, np.where(label, -logit, logit)) / (weight.sum() or 1.0))


@dataclass(frozen=True)
class OwnClassifier:
    """As ``Classifier``. ``models`` has a pickle for each fold, which only the ``plugin``'s own code can open."""

    view: View
    plugin: Plugin
    models: tuple[bytes, ...]
    calibration: Calibration
    seed: int
    offset: FloatArray
    curves: FloatArray
    baseline: float

    def logit(self, events: Events, trained: BoolArray | bool = False, pool: Pool = SERIAL) -> FloatArray:
        """Score the events marked ``trained`` by their own fold's model, and the rest by all."""
        trained, odds = np.broadcast_to(trained, len(events)), np.zeros(len(events))
        fold = assign_folds(events.jets, len(self.models), self.seed)
        for block in (slice(start, start + _BLOCK) for start in range(0, len(events), _BLOCK)):
            inputs = _rows(self.view, events[block])
            with self.plugin.running(self.seed):
                for k, model in enumerate(map(pickle.loads, self.models)):
                    chosen = ~trained[block] | (fold[block] == k)
                    odds[block][chosen] += np.exp(
                        self.calibration(own_models.logits(model, inputs[chosen], self.plugin))
                    )
        offset = self.offset[events.year if len(self.offset) > 1 else 0]
        return np.log(odds / np.where(trained, 1, len(self.models))) + offset


class _OwnTraining(NamedTuple):
    plugin: Plugin
    inputs: FloatArray
    label: BoolArray
    weight: FloatArray
    fold: IntArray
    training: Training
    seed: tuple[int, int]


class _OwnFold(NamedTuple):
    """``probed`` are the logits of the ``probes``, some of the events that it has learnt from."""

    model: bytes
    held_out: FloatArray
    probes: IntArray
    probed: FloatArray


def _train_fold(job: _OwnTraining, k: int) -> _OwnFold:
    rows, plugin = np.flatnonzero((job.fold != k) & (job.weight > 0)), job.plugin
    label, weight, probes = job.label[rows], job.weight[rows], rows[:: 1 + len(rows) // _PROBES]
    if label.all() or not label.any():
        raise plugin.refusal("cannot be trained: a fold has too few events of one class")
    with plugin.running(int(np.random.SeedSequence([*job.seed, k]).generate_state(1)[0])) as make:
        model = make()
        own_models.fit(model, job.inputs[rows], label, weight / weight.mean(), job.training, plugin)
        pickled = cloudpickle.dumps(model)
        held_out, probed = (own_models.logits(model, job.inputs[some], plugin) for some in (job.fold == k, probes))
    return _OwnFold(pickled, held_out, probes, probed)


def _positive(weight: FloatArray, label: BoolArray) -> FloatArray:
    """Few libraries take negative weights. Those events are left out, and the rest of their class made lighter."""
    positive = np.maximum(weight, 0)
    return positive * (np.bincount(label, weight) / np.bincount(label, positive))[label.astype(int)]


def train(
    plugin: Plugin, events: Events, label: BoolArray, view: View, training: Training, seed: int, pool: Pool, stream: int
) -> tuple[OwnClassifier, FloatArray]:
    """Returns the classifier and each event's held-out logit."""
    weight, fold = _positive(events.weight, label), assign_folds(events.jets, training.folds, seed)
    job = _OwnTraining(plugin, _rows(view, events), label, weight, fold, training, (seed, stream))
    folds, logit = list(pool.map(_train_fold, job, range(training.folds))), np.empty(len(events))
    for k, one in enumerate(folds):
        logit[fold == k] = one.held_out
    calibration, share = Calibration.of(logit, label, weight), weight[label].sum() / weight.sum()
    held_out = calibration(logit)
    losses = [_cross_entropy(calibration(one.probed), label[one.probes], weight[one.probes]) for one in folds]
    curves = np.array([[[loss, _cross_entropy(held_out, label, weight)]] for loss in losses])
    baseline, models = constant_loss(share), tuple(one.model for one in folds)
    return OwnClassifier(view, plugin, models, calibration, seed, np.zeros(1), curves, baseline), held_out
