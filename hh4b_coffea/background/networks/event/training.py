"""Training one event network by Adam, on the plain weighted cross-entropy."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hh4b_coffea.arrays import FloatArray, IntArray
from hh4b_coffea.background.compiling.lanes import WIDTH
from hh4b_coffea.background.networks.event import passes
from hh4b_coffea.background.networks.event.network import Architecture, EventNetwork
from hh4b_coffea.background.networks.event.tail import fit_ramp
from hh4b_coffea.background.networks.recipe import Training, epoch_size

_BLOCK = passes.BLOCK * WIDTH


@dataclass(frozen=True)
class LabelledInputs:
    """Events by lanes: their ``inputs``, the ``sign`` of their class, and their ``weight``.

    Weights are scaled so that their sum is their effective number: that sets the evidence against the prior.
    """

    inputs: FloatArray
    sign: FloatArray
    weight: FloatArray

    def loss(self, network: EventNetwork, vectors: IntArray) -> float:
        each = np.logaddexp(0, -self.sign[vectors] * network.logits(self.inputs, vectors))
        return float((self.weight[vectors] * each).sum(dtype=float) / (self.weight[vectors].sum(dtype=float) or 1.0))


class _Batches(NamedTuple):
    """``vectors`` is (steps, vectors). Under this ``weight``, a batch's gradient is a ``share`` of the whole one."""

    vectors: IntArray
    weight: FloatArray
    share: float


def _shuffled(vectors: IntArray, steps: int, each: int, rng: np.random.Generator) -> IntArray:
    """(steps, each), in whole passes through the vectors."""
    passes_needed = math.ceil(steps * each / max(len(vectors), 1))
    order = np.concatenate([rng.permutation(vectors) for _ in range(passes_needed)])
    return order[: steps * each].reshape(steps, -1)


def _plain_batches(
    labelled: LabelledInputs, vectors: IntArray, steps: int, size: int, rng: np.random.Generator
) -> _Batches:
    return _Batches(_shuffled(vectors, steps, size // WIDTH, rng), labelled.weight, size / max(len(vectors) * WIDTH, 1))


def _balanced_batches(
    labelled: LabelledInputs, vectors: IntArray, steps: int, size: int, rng: np.random.Generator
) -> _Batches:
    """Smaller batches whose gradient is no noisier. Nearly every vector must hold one class alone.

    A rare class's events surprise the network most, and so make most of the gradient's noise. If their share is p, a
    batch with half of each class needs only 4 p (1 − p) of the events. The other class is made heavier to match.
    """
    is_high = labelled.sign[vectors, 0] > 0
    high, low = vectors[is_high], vectors[~is_high]
    if not (len(high) and len(low)):
        return _plain_batches(labelled, vectors, steps, size, rng)
    needed = 4 * len(high) * len(low) / len(vectors) ** 2 * size
    half = math.ceil(needed / _BLOCK) * _BLOCK // WIDTH // 2
    weight = labelled.weight.copy()
    weight[low] *= len(low) / len(high)
    return _Batches(np.hstack([_shuffled(one, steps, half, rng) for one in (high, low)]), weight, half / len(high))


class Trainer:
    """Call ``epoch`` as many times as the training has epochs. The last one also corrects the tail, if asked."""

    def __init__(
        self,
        labelled: LabelledInputs,
        vectors: IntArray,
        architecture: Architecture,
        training: Training,
        rng: np.random.Generator,
    ) -> None:
        self._labelled, self._vectors = labelled, vectors
        self._epochs_left, self._corrects_tail = training.epochs, training.corrects_tail
        events = len(vectors) * WIDTH
        # A small sample takes smaller batches, to get enough steps.
        size = max(1, min(training.batch_size, events // 128) // _BLOCK) * _BLOCK
        steps = max(1, epoch_size(events) // size)
        draw = _balanced_batches if training.balanced else _plain_batches
        batches = draw(labelled, vectors, training.epochs * steps, size, rng)
        by_epoch = batches.vectors.reshape(training.epochs, steps, -1)
        self._epochs, self._weight = zip(by_epoch, training.learning_rates(steps), strict=True), batches.weight
        totals = [labelled.weight[vectors][labelled.sign[vectors] == sign].sum(dtype=float) for sign in (1, -1)]
        self.network = EventNetwork(architecture)
        self.network.initialise(rng, float(np.log(max(totals[0], 0.5) / max(totals[1], 0.5))))
        self._adam = self.network.optimiser(batches.share / training.prior**2)

    def epoch(self) -> None:
        labelled = self._labelled
        passes.descend(
            self.network.space, self._adam, labelled.inputs, labelled.sign, self._weight, *next(self._epochs)
        )
        self._epochs_left -= 1
        if self._corrects_tail and not self._epochs_left and len(self._vectors):
            self._correct_tail()

    def _correct_tail(self) -> None:
        labelled, vectors, network = self._labelled, self._vectors, self.network
        hardness, logit = network.hardness(labelled.inputs, vectors), network.logits(labelled.inputs, vectors)
        label, weight = labelled.sign[vectors] > 0, labelled.weight[vectors]
        network.ramp, shift = fit_ramp(hardness.ravel(), logit.ravel(), label.ravel(), weight.ravel())
        network.shift(shift)
