"""Training the paper's own network, in torch, which takes seconds to import."""

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np
import torch
from torch.nn.functional import binary_cross_entropy_with_logits as cross_entropy

from hh4b_coffea.arrays import Array, BoolArray, FloatArray, IntArray
from hh4b_coffea.background.events import Events
from hh4b_coffea.background.networks.classifier import constant_loss
from hh4b_coffea.background.networks.features import network_inputs
from hh4b_coffea.background.networks.identity import assign_folds
from hh4b_coffea.background.networks.paper import PaperNetwork
from hh4b_coffea.background.networks.training import Training
from hh4b_coffea.work.tasks import SERIAL, Pool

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
    return np.ascontiguousarray(network_inputs(jets).T)


@torch.no_grad()
def _mean_logit(network: PaperNetwork, inputs: FloatArray) -> FloatArray:
    out = np.empty(len(inputs))
    for start in range(0, len(inputs), _SCORING_BATCH):
        rows = inputs[start : start + _SCORING_BATCH]
        # Whole vectors only: torch rounds the last few elements of an array by another routine.
        padded = np.pad(rows, ((0, -len(rows) % 64), (0, 0)))
        out[start : start + len(rows)] = network(torch.from_numpy(padded)).mean(dim=0).numpy()[: len(rows)]
    return out


@dataclass(frozen=True)
class PaperClassifier:
    """As ``Classifier``, on the four candidates. ``state`` is the state dict, with the folds along a first axis."""

    state: Mapping[str, Array]
    seed: int
    offset: FloatArray
    curves: FloatArray
    baseline: float

    def logit(self, events: Events, trained: BoolArray | bool = False, pool: Pool = SERIAL) -> FloatArray:
        """Score the events marked ``trained`` by their own fold's networks, the rest by all."""
        jets = events.jets
        folds, members, _, width = self.state["output.weight"].shape
        inputs, fold = _rows(jets), assign_folds(jets, folds, self.seed)
        trained = np.broadcast_to(trained, len(jets))
        total = np.zeros(len(jets))
        with _one_thread():
            for k in range(folds):
                network = PaperNetwork(members, width)
                network.load_state_dict({name: torch.tensor(value[k]) for name, value in self.state.items()})
                chosen = ~trained | (fold == k)
                total[chosen] += _mean_logit(network, inputs[chosen])
        return total / np.where(trained, 1, folds) + self.offset[events.year if len(self.offset) > 1 else 0]


def _batch_sizes(training: Training, events: int) -> list[int]:
    """The batch doubles half way and again for the last quarter. A small sample starts smaller, to get enough steps."""
    first = min(training.batch_size, max(128, events // 48))
    return [first << (2 * k >= training.epochs) + (4 * k >= 3 * training.epochs) for k in range(training.epochs)]


@dataclass(frozen=True)
class _PaperTraining:
    inputs: FloatArray
    label: BoolArray
    weight: FloatArray
    folds: IntArray
    training: Training
    seed: tuple[int, int]
    prior: float


@dataclass(frozen=True)
class _Fold:
    state: dict[str, Array]
    curve: FloatArray
    held_out: FloatArray


def _train_fold(job: _PaperTraining, fold: int) -> _Fold:
    inputs, label, weight, training = job.inputs, job.label, job.weight, job.training
    rng = np.random.default_rng([*job.seed, fold])
    rows, held_out = np.flatnonzero((job.folds != fold) & (weight != 0)), job.folds == fold
    held_inputs, held_sign, held_weight = inputs[held_out], 1.0 - 2 * label[held_out], weight[held_out]
    target, scaled = label.astype(np.float32), (weight / np.abs(weight).mean()).astype(np.float32)
    network = PaperNetwork(training.members, training.width, int(rng.integers(2**62)))
    network.output.bias.data.fill_(job.prior)
    optimiser = torch.optim.Adam(network.parameters(), betas=(0.9, 0.99), fused=True)
    curve = np.zeros((training.epochs, 2))
    with _one_thread():
        for epoch, size in enumerate(_batch_sizes(training, len(rows))):
            batches = np.array_split(rng.permutation(rows), max(1, round(len(rows) / size)))
            for step, batch in enumerate(batches):
                progress = (epoch + (step + 0.5) / len(batches)) / training.epochs
                rate = min(1.0, 25 * progress) * math.cos(math.pi / 2 * progress**2) ** 2
                optimiser.param_groups[0]["lr"] = training.learning_rate * rate
                logits = network(torch.from_numpy(inputs[batch]))
                truth = torch.from_numpy(target[batch]).expand_as(logits)
                loss = cross_entropy(logits, truth, torch.from_numpy(scaled[batch]), reduction="sum")
                optimiser.zero_grad()
                (loss / size).backward()
                optimiser.step()
                curve[epoch, 0] += loss.item() / training.members
            logit = _mean_logit(network, held_inputs)
            curve[epoch, 0] /= scaled[rows].sum() or 1.0
            curve[epoch, 1] = held_weight @ np.logaddexp(0, held_sign * logit) / (held_weight.sum() or 1.0)
    return _Fold({name: value.numpy() for name, value in network.state_dict().items()}, curve, logit)


def train(
    jets: FloatArray,
    label: BoolArray,
    weight: FloatArray,
    training: Training,
    seed: int,
    pool: Pool = SERIAL,
    stream: int = 0,
) -> tuple[PaperClassifier, FloatArray]:
    """Learn ``label`` by plain weighted cross-entropy. Returns the classifier and each event's held-out logit.

    ``seed`` fixes the folds; with ``stream`` it fixes the starting point and the order of the batches.
    """
    share = weight[label].sum() / weight.sum()
    if not 0 < share < 1:
        raise ValueError("both classes need a positive total weight")
    folds = assign_folds(jets, training.folds, seed)
    job = _PaperTraining(_rows(jets), label, weight, folds, training, (seed, stream), math.log(share / (1 - share)))
    trained = list(pool.map(_train_fold, job, range(training.folds)))
    held_out = np.empty(len(jets))
    for fold, one in enumerate(trained):
        held_out[folds == fold] = one.held_out
    state = {name: np.stack([one.state[name] for one in trained]) for name in trained[0].state}
    baseline = constant_loss(share)
    return PaperClassifier(state, seed, np.zeros(1), np.stack([one.curve for one in trained]), baseline), held_out
