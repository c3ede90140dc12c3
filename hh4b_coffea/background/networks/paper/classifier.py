"""The classifier that is made of the paper's networks. It sees the four candidates alone."""

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
import torch
from torch.nn.functional import binary_cross_entropy_with_logits

from hh4b_coffea.arrays import Array, BoolArray, FloatArray, IntArray
from hh4b_coffea.background.networks.classes import Classes
from hh4b_coffea.background.networks.classifier import (
    Classifier,
    ScoredBlock,
    TrainingResult,
    constant_loss,
    cross_entropy,
    high_share,
)
from hh4b_coffea.background.networks.folds import Member, TrainedMember, train_in_folds
from hh4b_coffea.background.networks.four_jets.dijets import network_inputs
from hh4b_coffea.background.networks.identity import assign_folds
from hh4b_coffea.background.networks.paper.network import PaperNetwork
from hh4b_coffea.background.networks.recipe import Recipe, Training
from hh4b_coffea.work.tasks import Pool

_SCORING_BATCH = 2048


@contextmanager
def _one_thread() -> Iterator[None]:
    """Sums split among threads round differently, and the weights must not depend on the machine's cores."""
    before = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(before)


def _rows(jets: FloatArray) -> FloatArray:
    """(events, inputs)."""
    return np.ascontiguousarray(network_inputs(jets).T)


@torch.no_grad()
def _mean_logit(network: PaperNetwork, inputs: FloatArray) -> FloatArray:
    """Each event's logit, as the mean of the members that the network holds."""
    out = np.empty(len(inputs))
    for start in range(0, len(inputs), _SCORING_BATCH):
        rows = inputs[start : start + _SCORING_BATCH]
        # Whole vectors only: torch rounds the last few elements of an array by another routine.
        padded = np.pad(rows, ((0, -len(rows) % 64), (0, 0)))
        out[start : start + len(rows)] = network(torch.from_numpy(padded)).mean(dim=0).numpy()[: len(rows)]
    return out


@dataclass(frozen=True, kw_only=True)
class PaperClassifier(Classifier):
    """A ``PaperNetwork`` for each fold. ``state`` is their state dict, with the folds along a first axis."""

    state: Mapping[str, Array]

    BLOCK = 2**62  # All at once, since torch may round an event by its place in a batch.

    @property
    def folds(self) -> int:
        return len(self.state["output.weight"])

    @property
    def variables(self) -> list[str]:
        return []

    def with_folds_reversed(self) -> Self:
        return replace(self, state={name: value[::-1] for name, value in self.state.items()})

    def block_logit(self, block: ScoredBlock) -> FloatArray:
        _, members, _, width = self.state["output.weight"].shape
        inputs = _rows(block.events.jets)
        total = np.zeros(len(inputs))
        with _one_thread():
            for fold in range(self.folds):
                network = PaperNetwork(members, width)
                network.load_state_dict({name: torch.tensor(value[fold]) for name, value in self.state.items()})
                chosen = block.scored_by(fold)
                total[chosen] += _mean_logit(network, inputs[chosen])
        return total / block.models_each(self.folds)


def _batch_sizes(training: Training, events: int) -> list[int]:
    """That of each epoch. It doubles half way, and again for the last quarter."""
    first = min(training.batch_size, max(128, events // 48))  # A small sample starts smaller, to get enough steps.
    sizes = []
    for epoch in range(training.epochs):
        doublings = int(epoch >= training.epochs / 2) + int(epoch >= 3 * training.epochs / 4)
        sizes.append(first * 2**doublings)
    return sizes


class _PaperJob(NamedTuple):
    """What the trainings of all folds share. ``start`` is the constant logit at which the networks start."""

    recipe: Recipe
    inputs: FloatArray
    label: BoolArray
    weight: FloatArray
    fold: IntArray
    start: float


class _TrainedState(NamedTuple):
    state: dict[str, Array]
    curve: FloatArray


def _learning_rate(training: Training, progress: float) -> float:
    """A short rise, and a late fall to zero. ``progress`` goes from 0 to 1."""
    return training.learning_rate * (min(1.0, 25 * progress) * math.cos(math.pi / 2 * progress**2) ** 2)


def _train_fold(job: _PaperJob, member: Member) -> TrainedMember[_TrainedState]:
    """Train all the members of a fold at once, since one ``PaperNetwork`` holds them."""
    training = job.recipe.training
    rng = np.random.default_rng([job.recipe.seed, job.recipe.stream, member.fold])
    held_out = job.fold == member.fold
    held_out_inputs = job.inputs[held_out]
    rows = np.flatnonzero(~held_out & (job.weight != 0))
    target = job.label.astype(np.float32)
    scaled = (job.weight / np.abs(job.weight).mean()).astype(np.float32)
    network = PaperNetwork(training.members, training.width, int(rng.integers(2**62)))
    network.output.bias.data.fill_(job.start)
    optimiser = torch.optim.Adam(network.parameters(), betas=(0.9, 0.99), fused=True)
    curve = np.zeros((training.epochs, 2))
    with _one_thread():
        for epoch, size in enumerate(_batch_sizes(training, len(rows))):
            batches = np.array_split(rng.permutation(rows), max(1, round(len(rows) / size)))
            for step, batch in enumerate(batches):
                progress = (epoch + (step + 0.5) / len(batches)) / training.epochs
                optimiser.param_groups[0]["lr"] = _learning_rate(training, progress)
                logits = network(torch.from_numpy(job.inputs[batch]))
                truth = torch.from_numpy(target[batch]).expand_as(logits)
                loss = binary_cross_entropy_with_logits(logits, truth, torch.from_numpy(scaled[batch]), reduction="sum")
                optimiser.zero_grad()
                (loss / size).backward()
                optimiser.step()
                curve[epoch, 0] += loss.item() / training.members
            curve[epoch, 0] /= scaled[rows].sum() or 1.0
            logit = _mean_logit(network, held_out_inputs)
            curve[epoch, 1] = cross_entropy(logit, job.label[held_out], job.weight[held_out])
    state = {name: value.numpy() for name, value in network.state_dict().items()}
    return TrainedMember(_TrainedState(state, curve), logit)


def train_paper_networks(classes: Classes, recipe: Recipe, pool: Pool) -> TrainingResult:
    """Train the networks of every fold."""
    events, label = classes
    share = high_share(label, events.weight)
    fold = assign_folds(events, recipe.training.folds, recipe.seed)
    job = _PaperJob(recipe, _rows(events.jets), label, events.weight, fold, start=math.log(share / (1 - share)))
    trained = train_in_folds(_train_fold, job, fold, pool, folds=recipe.training.folds)
    by_fold = [model for (model,) in trained.models]
    classifier = PaperClassifier(
        state={name: np.stack([model.state[name] for model in by_fold]) for name in by_fold[0].state},
        seed=recipe.seed,
        offset=np.zeros(1),
        curves=np.stack([model.curve for model in by_fold]),
        baseline=constant_loss(share),
    )
    return TrainingResult(classifier, trained.held_out)
