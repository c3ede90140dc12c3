"""The event network: six dijets → three quadjets → the event, which also sees inputs of its own.

It is the paper's hierarchy, with a plain sum over the quadjets and a wider last level. With a ``width`` of 0 only that
last level is left, a plain network on the event's inputs. This module lays out its memory, and ``passes.py`` runs it.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hh4b_coffea.arrays import FloatArray, IntArray
from hh4b_coffea.background.compiling.lanes import WIDTH
from hh4b_coffea.background.networks.event import passes
from hh4b_coffea.background.networks.event.passes import BLOCK, Adam, Layer, Level, Workspace
from hh4b_coffea.background.networks.event.tail import Ramp
from hh4b_coffea.background.networks.four_jets.dijets import DIJET_INPUTS, DIJETS, QUADJET_INPUTS, QUADJETS
from hh4b_coffea.background.networks.views import View

_CACHE_LINE = 64  # Bytes.
_UNITS_AT_ONCE = 4  # The passes need each layer's outputs to be a multiple of this.


def _aligned(*shape: int) -> FloatArray:
    """Zeros that start on a cache line, so that no vector straddles two."""
    size = math.prod(shape)
    memory = np.zeros(size + WIDTH, np.float32)
    start = (-memory.ctypes.data % _CACHE_LINE) // memory.itemsize
    return memory[start : start + size].reshape(shape)


def empty_vectors(events: int, inputs: int) -> FloatArray:
    """Room for the inputs of so many events, as the passes read them: (vectors, inputs, 16)."""
    return _aligned(math.ceil(events / WIDTH), inputs, WIDTH)


def _rounded_up(units: int) -> int:
    return _UNITS_AT_ONCE * math.ceil(units / _UNITS_AT_ONCE)


class LayerShape(NamedTuple):
    """A layer's ``outputs`` and ``inputs``, and to how many ``objects`` of each event it is applied."""

    outputs: int
    inputs: int
    objects: int

    @property
    def parameters(self) -> int:
        """The number of its weights and biases."""
        return self.outputs * (self.inputs + 1)


@dataclass(frozen=True)
class Architecture:
    """The size of a network.

    Attributes:
        width: The units of the dijet and the quadjet level, a multiple of four.
        event_width: Those of the event's level, likewise.
        event_inputs: The inputs that go straight to the event's level.
        hardness_row: The input along which the ramp of ``tail.py`` rises.
    """

    width: int
    event_width: int
    event_inputs: int
    hardness_row: int

    @classmethod
    def of(cls, view: View, width: int, event_width: int) -> "Architecture":
        """The smallest that has at least so many units. A view without dijets needs the event's level alone."""
        has_dijets = view.size > view.event_inputs
        dijet_units = _rounded_up(width) if has_dijets else 0
        return cls(dijet_units, _rounded_up(event_width), view.event_inputs, view.hardness_row)

    @property
    def layers(self) -> list[LayerShape]:
        """The first and the residual layer of each level, and then the output."""
        width = self.width
        dijet_inputs = DIJET_INPUTS if width else 0
        quadjet_inputs = 2 * width + QUADJET_INPUTS if width else 0
        return [
            LayerShape(width, dijet_inputs, DIJETS),
            LayerShape(width, width, DIJETS),
            LayerShape(width, quadjet_inputs, QUADJETS),
            LayerShape(width, width, QUADJETS),
            LayerShape(self.event_width, width + self.event_inputs, 1),
            LayerShape(self.event_width, self.event_width, 1),
            LayerShape(_UNITS_AT_ONCE, self.event_width, 1),  # Only its first output is used: the logit.
        ]


def _layers(shapes: list[LayerShape], parameters: FloatArray, gradient: FloatArray) -> list[Layer]:
    """Layers that are views of the flat ``parameters`` and ``gradient``, one after another."""
    layers = []
    start = 0
    for shape in shapes:
        span = slice(start, start + shape.parameters)
        weight = parameters[span].reshape(shape.outputs, shape.inputs + 1)
        layers.append(Layer(weight, gradient[span], before=_aligned(shape.outputs, shape.objects * BLOCK, WIDTH)))
        start = span.stop
    return layers


def _level(first: Layer, residual: Layer, from_below: int) -> Level:
    """Two layers, with room for their activations. So many of the inputs come ``from_below``: from another level."""
    outputs, vectors, _ = first.before.shape
    inputs = first.weight.shape[1] - 1
    return Level(
        first,
        residual,
        x=_aligned(inputs, vectors, WIDTH),
        hidden=_aligned(outputs, vectors, WIDTH),
        y=_aligned(outputs, vectors, WIDTH),
        x_slope=_aligned(from_below, vectors, WIDTH),
        y_slope=_aligned(outputs, vectors, WIDTH),
    )


class EventNetwork:
    """One network's parameters and its ``ramp``, with room to run it. Only one thread may use it at a time."""

    def __init__(self, architecture: Architecture, parameters: FloatArray | None = None) -> None:
        """``parameters`` are the layers', and then the ramp's if there is one: see ``all_parameters``."""
        size = sum(shape.parameters for shape in architecture.layers)
        self.parameters = _aligned(size)
        self.ramp = Ramp()
        if parameters is not None:
            self.parameters[:] = parameters[:size]
            self.ramp = Ramp(*parameters[size:].tolist())
        self._hardness_row = architecture.hardness_row
        gradient = _aligned(size, WIDTH)
        self.layers = _layers(architecture.layers, self.parameters, gradient)
        dijet, dijet_residual, quadjet, quadjet_residual, event, event_residual, output = self.layers
        self.space = Workspace(
            self.parameters,
            gradient,
            dijet=_level(dijet, dijet_residual, from_below=0),
            quadjet=_level(quadjet, quadjet_residual, from_below=2 * architecture.width),
            event=_level(event, event_residual, from_below=architecture.width),
            output=output,
        )

    def initialise(self, rng: np.random.Generator, logit: float) -> None:
        """Draw random weights, with which every event gets nearly this ``logit``."""
        for layer in self.layers:
            weight = layer.weight[:, :-1]
            weight[:] = rng.normal(size=weight.shape) / math.sqrt(max(weight.shape[1], 1))
        output = self.space.output.weight
        output[0, :-1] *= 0.1
        output[0, -1] = logit
        output[1:] = 0

    def optimiser(self, decay: float) -> Adam:
        """Adam at its start. ``decay`` pulls every weight, but no bias, towards zero."""
        decays = []
        for layer in self.layers:
            of_layer = np.full(layer.weight.shape, decay, np.float32)
            of_layer[:, -1] = 0
            decays.append(of_layer.ravel())
        size = len(self.parameters)
        return Adam(np.concatenate(decays), mean=_aligned(size), square=_aligned(size), slope=_aligned(size))

    @property
    def all_parameters(self) -> FloatArray:
        """What it takes to make this network again."""
        return np.concatenate([self.parameters, self.ramp], dtype=np.float32)

    def shift(self, by: float) -> None:
        """Add to every logit."""
        self.space.output.weight[0, -1] += by

    def hardness(self, inputs: FloatArray, vectors: IntArray) -> FloatArray:
        """(vectors, 16): the input that says how hard each event is."""
        return inputs[vectors, self._hardness_row]

    def logits(self, inputs: FloatArray, vectors: IntArray) -> FloatArray:
        """(vectors, 16): the logits of these ``vectors`` of the ``inputs``, with the ramp."""
        padding = np.zeros(-len(vectors) % BLOCK, np.int64)
        whole_blocks = np.concatenate([vectors, padding])
        out = _aligned(len(whole_blocks), WIDTH)
        passes.logits(self.space, inputs, whole_blocks, out)
        return out[: len(vectors)] + self.ramp.at(self.hardness(inputs, vectors))
