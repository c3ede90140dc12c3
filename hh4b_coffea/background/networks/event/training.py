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

_BLOCK = passes.BLOCK * WIDTH  # The events of a batch are a multiple of this.
_FEWEST_STEPS = 128  # In an epoch. A small sample takes smaller batches, to get so many.


@dataclass(frozen=True)
class LabelledInputs:
    """Events by lanes: their ``inputs``, the ``sign`` of their class (+1 is to score high), and their ``weight``.

    Weights are scaled so that their sum is their effective number: that sets the evidence against the prior.
    """

    inputs: FloatArray
    sign: FloatArray
    weight: FloatArray

    def loss(self, network: EventNetwork, vectors: IntArray) -> float:
        """The network's mean cross-entropy on these vectors."""
        losses = np.logaddexp(0, -self.sign[vectors] * network.logits(self.inputs, vectors))
        weight = self.weight[vectors]
        return float((weight * losses).sum(dtype=float) / (weight.sum(dtype=float) or 1.0))

    def best_constant(self, vectors: IntArray) -> float:
        """The logit that suits these vectors best without a look at any event. An empty class counts as half of one."""
        weight = self.weight[vectors]
        sign = self.sign[vectors]
        high = max(weight[sign == 1].sum(dtype=float), 0.5)
        low = max(weight[sign == -1].sum(dtype=float), 0.5)
        return float(np.log(high / low))


class _Batches(NamedTuple):
    """The batches of a whole training.

    Attributes:
        vectors: (steps, vectors): those of each step.
        weight: By lanes, the weights to train under.
        share: The share of the whole gradient that one batch's gradient is.
    """

    vectors: IntArray
    weight: FloatArray
    share: float


def _shuffled(vectors: IntArray, steps: int, each: int, rng: np.random.Generator) -> IntArray:
    """(steps, each): the vectors at random, in whole passes through them."""
    passes_needed = math.ceil(steps * each / max(len(vectors), 1))
    order = np.concatenate([rng.permutation(vectors) for _ in range(passes_needed)])
    return order[: steps * each].reshape(steps, -1)


def _plain_batches(
    labelled: LabelledInputs, vectors: IntArray, steps: int, size: int, rng: np.random.Generator
) -> _Batches:
    """Batches of ``size`` events, drawn at random."""
    share = size / max(len(vectors) * WIDTH, 1)
    return _Batches(_shuffled(vectors, steps, size // WIDTH, rng), labelled.weight, share)


def _balanced_batches(
    labelled: LabelledInputs, vectors: IntArray, steps: int, size: int, rng: np.random.Generator
) -> _Batches:
    """Smaller batches whose gradient is no noisier. Nearly every vector must hold one class alone.

    A rare class's events surprise the network most, and so make most of the gradient's noise. If their share is p, a
    batch with half of each class needs only 4 p (1 − p) of the events. The other class is made heavier to match.
    """
    is_high = labelled.sign[vectors, 0] > 0
    high = vectors[is_high]
    low = vectors[~is_high]
    if not (len(high) and len(low)):
        return _plain_batches(labelled, vectors, steps, size, rng)
    events_needed = 4 * len(high) * len(low) / len(vectors) ** 2 * size
    vectors_of_each = math.ceil(events_needed / _BLOCK) * passes.BLOCK // 2
    high_halves = _shuffled(high, steps, vectors_of_each, rng)
    low_halves = _shuffled(low, steps, vectors_of_each, rng)
    weight = labelled.weight.copy()
    weight[low] *= len(low) / len(high)
    return _Batches(np.hstack([high_halves, low_halves]), weight, share=vectors_of_each / len(high))


def _batches_for(labelled: LabelledInputs, vectors: IntArray, training: Training, rng: np.random.Generator) -> _Batches:
    """Those of every epoch, one epoch after another."""
    events = len(vectors) * WIDTH
    blocks = min(training.batch_size, events // _FEWEST_STEPS) // _BLOCK
    size = max(1, blocks) * _BLOCK
    steps_in_an_epoch = max(1, epoch_size(events) // size)
    draw = _balanced_batches if training.balanced else _plain_batches
    return draw(labelled, vectors, training.epochs * steps_in_an_epoch, size, rng)


class Trainer:
    """A new ``network``, and its training on some ``vectors`` of the labelled inputs.

    Call ``epoch`` as many times as the training has epochs.
    """

    def __init__(
        self,
        labelled: LabelledInputs,
        vectors: IntArray,
        architecture: Architecture,
        training: Training,
        rng: np.random.Generator,
    ) -> None:
        self._labelled = labelled
        self._vectors = vectors
        self._training = training
        self._epochs_done = 0
        batches = _batches_for(labelled, vectors, training, rng)
        steps = len(batches.vectors) // training.epochs
        self._batches_by_epoch = batches.vectors.reshape(training.epochs, steps, -1)
        self._rates_by_epoch = training.learning_rates(steps)
        self._weight = batches.weight
        self.network = EventNetwork(architecture)
        self.network.initialise(rng, labelled.best_constant(vectors))
        self._adam = self.network.optimiser(decay=batches.share / training.prior**2)

    def epoch(self) -> None:
        """Train for one more epoch. The last one also corrects the tail, if the training asks for that."""
        labelled = self._labelled
        batches = self._batches_by_epoch[self._epochs_done]
        rates = self._rates_by_epoch[self._epochs_done]
        passes.descend(self.network.space, self._adam, labelled.inputs, labelled.sign, self._weight, batches, rates)
        self._epochs_done += 1
        is_finished = self._epochs_done == self._training.epochs
        if is_finished and self._training.corrects_tail and len(self._vectors):
            self._correct_tail()

    def _correct_tail(self) -> None:
        labelled = self._labelled
        vectors = self._vectors
        network = self.network
        network.ramp, shift = fit_ramp(
            hardness=network.hardness(labelled.inputs, vectors).ravel(),
            logit=network.logits(labelled.inputs, vectors).ravel(),
            label=labelled.sign[vectors].ravel() > 0,
            weight=labelled.weight[vectors].ravel(),
        )
        network.shift(shift)
