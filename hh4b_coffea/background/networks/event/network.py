"""The event network: six dijets → three quadjets → the event, which also sees inputs of its own.

It is the paper's hierarchy, with a plain sum over the quadjets and a wider last level. With a ``width`` of 0 only that
last level is left, a plain network on the event's inputs.
"""

import math
from dataclasses import dataclass

import numpy as np

from hh4b_coffea.arrays import FloatArray, IntArray
from hh4b_coffea.background.compiling.lanes import WIDTH
from hh4b_coffea.background.networks.event import passes
from hh4b_coffea.background.networks.event.passes import BLOCK, Adam, Layer, Level, Workspace
from hh4b_coffea.background.networks.event.tail import Ramp
from hh4b_coffea.background.networks.four_jets.dijets import DIJET_INPUTS, QUADJET_INPUTS
from hh4b_coffea.background.networks.views import View


def _aligned(*shape: int) -> FloatArray:
    """Zeros that start on a cache line, so that no vector straddles two."""
    memory = np.zeros(math.prod(shape) + WIDTH, np.float32)
    start = -memory.ctypes.data % 64 // 4
    return memory[start : start + math.prod(shape)].reshape(shape)


def empty_vectors(events: int, inputs: int) -> FloatArray:
    """Room for rows of inputs as the passes read them: (vectors, inputs, 16)."""
    return _aligned(-(-events // WIDTH), inputs, WIDTH)


@dataclass(frozen=True)
class Architecture:
    """The units of the dijet and quadjet levels and of the event's, each a multiple of four, and the event's inputs.

    ``hardness_row`` is the input along which the ramp of ``tail.py`` rises.
    """

    width: int
    event_width: int
    event_inputs: int
    hardness_row: int

    @classmethod
    def of(cls, view: View, width: int, event_width: int) -> "Architecture":
        """With at least so many units. A view without dijets needs the event's level alone."""
        has_dijets = view.size > view.event_inputs
        dijet_units = 4 * math.ceil(width / 4) if has_dijets else 0
        return cls(dijet_units, 4 * math.ceil(event_width / 4), view.event_inputs, view.hardness_row)

    @property
    def layers(self) -> list[tuple[int, int]]:
        """Each layer's outputs and inputs."""
        width, wide = self.width, self.event_width
        dijet, quadjet = (DIJET_INPUTS, 2 * width + QUADJET_INPUTS) if width else (0, 0)
        levels = [(width, dijet), (width, quadjet), (wide, width + self.event_inputs)]
        return [*(layer for out, inputs in levels for layer in ((out, inputs), (out, out))), (4, wide)]


class EventNetwork:
    """One network's parameters and its ``ramp``, with room to run it. Only one thread may use it at a time."""

    def __init__(self, architecture: Architecture, parameters: FloatArray | None = None) -> None:
        """``parameters`` are the layers', and then the ramp's if there is one: see ``all_parameters``."""
        sizes = [outputs * (inputs + 1) for outputs, inputs in architecture.layers]
        self.parameters, gradient = _aligned(sum(sizes)), _aligned(sum(sizes), WIDTH)
        self.ramp = Ramp()
        self._hardness_row = architecture.hardness_row
        if parameters is not None:
            self.parameters[:], self.ramp = parameters[: sum(sizes)], Ramp(*parameters[sum(sizes) :].tolist())
        self.layers, start = [], 0
        for (outputs, inputs), size, objects in zip(architecture.layers, sizes, (6, 6, 3, 3, 1, 1, 1), strict=True):
            weight = self.parameters[start : start + size].reshape(outputs, inputs + 1)
            self.layers.append(Layer(weight, gradient[start : start + size], _aligned(outputs, objects * BLOCK, WIDTH)))
            start += size
        learnt_inputs = (0, 2 * architecture.width, architecture.width)
        dijet, quadjet, event = (self._level(k, count) for k, count in enumerate(learnt_inputs))
        self.space = Workspace(self.parameters, gradient, dijet, quadjet, event, self.layers[-1])

    def _level(self, number: int, learnt_inputs: int) -> Level:
        first, residual = self.layers[2 * number : 2 * number + 2]
        (outputs, vectors, _), inputs = first.before.shape, first.weight.shape[1] - 1
        units = inputs, outputs, outputs, learnt_inputs, outputs
        return Level(first, residual, *(_aligned(count, vectors, WIDTH) for count in units))

    def initialise(self, rng: np.random.Generator, prior: float) -> None:
        """Start near the constant logit ``prior``."""
        for layer in self.layers:
            weight = layer.weight[:, :-1]
            weight[:] = rng.normal(size=weight.shape) / math.sqrt(max(weight.shape[1], 1))
        output = self.layers[-1].weight
        output[0, :-1] *= 0.1
        output[0, -1], output[1:] = prior, 0

    def optimiser(self, decay: float) -> Adam:
        """``decay`` pulls every weight, but no bias, towards zero."""
        parts = [np.tile([*[decay] * (one.weight.shape[1] - 1), 0.0], len(one.weight)) for one in self.layers]
        size = len(self.parameters)
        return Adam(np.concatenate(parts).astype(np.float32), _aligned(size), _aligned(size), _aligned(size))

    @property
    def all_parameters(self) -> FloatArray:
        """What it takes to make this network again."""
        return np.concatenate([self.parameters, self.ramp], dtype=np.float32)

    def shift(self, by: float) -> None:
        """Add to every logit."""
        self.layers[-1].weight[0, -1] += by

    def hardness(self, inputs: FloatArray, vectors: IntArray) -> FloatArray:
        """(vectors, 16): the input that says how hard each event is."""
        return inputs[vectors, self._hardness_row]

    def logits(self, inputs: FloatArray, vectors: IntArray) -> FloatArray:
        """(vectors, 16)."""
        whole_blocks = np.concatenate([vectors, np.zeros(-len(vectors) % BLOCK, np.int64)])
        out = _aligned(len(whole_blocks), WIDTH)
        passes.logits(self.space, inputs, whole_blocks, out)
        return out[: len(vectors)] + self.ramp.at(self.hardness(inputs, vectors))
