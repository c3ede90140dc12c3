"""The classifier that is made of a user's own models, one for each fold, and calibrated on the held-out events."""

import pickle
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import cloudpickle
import numpy as np
from scipy.optimize import minimize
from scipy.special import expit

from hh4b_coffea.arrays import BoolArray, FloatArray, IntArray
from hh4b_coffea.background.events import Events
from hh4b_coffea.background.networks.classes import Classes
from hh4b_coffea.background.networks.classifier import (
    LARGEST_LOGIT,
    Classifier,
    ScoredBlock,
    TrainingResult,
    constant_loss,
    cross_entropy,
    high_share,
)
from hh4b_coffea.background.networks.folds import Member, TrainedMember, train_in_folds
from hh4b_coffea.background.networks.identity import assign_folds
from hh4b_coffea.background.networks.recipe import Recipe
from hh4b_coffea.background.networks.user import models
from hh4b_coffea.background.networks.views import View
from hh4b_coffea.work.tasks import Pool
from hh4b_coffea.work.user_code import UserCode

_BLOCK = 100_000
_MOST_PROBES = 10_000  # Training events on which the training loss is measured.
_LEAST_SLOPE = 0.01


def _rows(view: View, events: Events) -> FloatArray:
    """(events, inputs)."""
    rows = np.empty((len(events), view.size), np.float32)
    for start in range(0, len(events), _BLOCK):
        rows[start : start + _BLOCK] = view.inputs(events[start : start + _BLOCK]).T
    return rows


class Calibration(NamedTuple):
    """Platt's calibration: the straight line that turns a model's logit into that of the two classes' ratio."""

    slope: float
    intercept: float

    @classmethod
    def of(cls, logit: FloatArray, label: BoolArray, weight: FloatArray) -> "Calibration":
        """The line of least cross-entropy."""
        share = weight / weight.sum()
        centre = float(logit.mean())
        width = float(logit.std()) or 1.0
        scaled = (logit - centre) / width

        def loss_and_gradient(line: FloatArray) -> tuple[float, FloatArray]:
            calibrated = line[0] * scaled + line[1]
            residual = share * (expit(calibrated) - label)
            return cross_entropy(calibrated, label, share), np.array([residual @ scaled, residual.sum()])

        bounds = [(_LEAST_SLOPE, LARGEST_LOGIT), (None, None)]  # A score must keep its order.
        slope, intercept = minimize(loss_and_gradient, [0.1, 0.0], jac=True, bounds=bounds, tol=1e-12).x.tolist()
        return cls(slope / width, intercept - slope * centre / width)

    def __call__(self, logit: FloatArray) -> FloatArray:
        return np.clip(self.slope * logit + self.intercept, -LARGEST_LOGIT, LARGEST_LOGIT)


@dataclass(frozen=True, kw_only=True)
class UserClassifier(Classifier):
    """A user's models, and their ``calibration``. Only the user's ``code`` can open the ``pickles``, one a fold."""

    view: View
    code: UserCode
    pickles: tuple[bytes, ...]
    calibration: Calibration

    BLOCK = _BLOCK

    @property
    def folds(self) -> int:
        return len(self.pickles)

    @property
    def variables(self) -> list[str]:
        return [variable.name for variable in self.view.variables]

    def with_folds_reversed(self) -> Self:
        return replace(self, pickles=self.pickles[::-1])

    def block_logit(self, block: ScoredBlock) -> FloatArray:
        inputs = _rows(self.view, block.events)
        odds = np.zeros(len(inputs))
        with self.code.running(self.seed):
            for fold, pickled in enumerate(self.pickles):
                chosen = block.scored_by(fold)
                logit = models.logits(pickle.loads(pickled), inputs[chosen], self.code)
                odds[chosen] += np.exp(self.calibration(logit))
        return np.log(odds / block.models_each(self.folds))


class _UserJob(NamedTuple):
    code: UserCode
    recipe: Recipe
    inputs: FloatArray
    label: BoolArray
    weight: FloatArray
    fold: IntArray


class _TrainedModel(NamedTuple):
    """A ``pickled`` model, some ``probes`` among the events that it has learnt from, and its logits for those."""

    pickled: bytes
    probes: IntArray
    probe_logits: FloatArray


def _train_model(job: _UserJob, member: Member) -> TrainedMember[_TrainedModel]:
    code = job.code
    recipe = job.recipe
    rows = np.flatnonzero((job.fold != member.fold) & (job.weight > 0))
    label = job.label[rows]
    weight = job.weight[rows]
    if label.all() or not label.any():
        raise code.refusal("cannot be trained: a fold has too few events of one class")
    probes = rows[:: 1 + len(rows) // _MOST_PROBES]
    seed = int(np.random.SeedSequence([recipe.seed, recipe.stream, member.fold]).generate_state(1)[0])
    with code.running(seed) as make_model:
        model = make_model()
        models.fit(model, job.inputs[rows], label, weight / weight.mean(), recipe.training, code)
        pickled = cloudpickle.dumps(model)
        held_out = models.logits(model, job.inputs[job.fold == member.fold], code)
        probe_logits = models.logits(model, job.inputs[probes], code)
    return TrainedMember(_TrainedModel(pickled, probes, probe_logits), held_out)


def _without_negative(weight: FloatArray, label: BoolArray) -> FloatArray:
    """Weights that any library takes: a negative one becomes 0, and the rest of its class lighter to match."""
    positive = np.maximum(weight, 0)
    lighter = np.bincount(label, weight) / np.bincount(label, positive)
    return positive * lighter[label.astype(int)]


def train_user_models(code: UserCode, classes: Classes, recipe: Recipe, pool: Pool) -> TrainingResult:
    """Train one of the models that the ``code`` makes for each fold."""
    events, label = classes
    view = recipe.view(classes)
    weight = _without_negative(events.weight, label)
    fold = assign_folds(events, recipe.training.folds, recipe.seed)
    job = _UserJob(code, recipe, _rows(view, events), label, weight, fold)
    trained = train_in_folds(_train_model, job, fold, pool, folds=recipe.training.folds)
    by_fold = [model for (model,) in trained.models]

    calibration = Calibration.of(trained.held_out, label, weight)
    held_out = calibration(trained.held_out)
    held_out_loss = cross_entropy(held_out, label, weight)
    training_losses = [
        cross_entropy(calibration(model.probe_logits), label[model.probes], weight[model.probes]) for model in by_fold
    ]
    classifier = UserClassifier(
        view=view,
        code=code,
        pickles=tuple(model.pickled for model in by_fold),
        calibration=calibration,
        seed=recipe.seed,
        offset=np.zeros(1),
        curves=np.array([[[loss, held_out_loss]] for loss in training_losses]),
        baseline=constant_loss(high_share(label, weight)),
    )
    return TrainingResult(classifier, held_out)
