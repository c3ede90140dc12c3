"""The event network's forward and backward passes, compiled.

With a few thousand parameters, a general library spends its time on overhead and on temporary arrays. Here a block of
64 events stays in the cache from the inputs to the gradient. An array of activations is (units, vectors, 16): each
vector holds one object of 16 events, and an object takes ``BLOCK`` vectors in a row. A *slope* is the derivative of the
loss with respect to some value.

Start at ``forward``, ``backward`` and ``descend``. The loops above them work on four units or vectors at once, named
a, b, c and d, so that their sums stay in the processor's registers.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from hh4b_coffea.arrays import FloatArray, IntArray
from hh4b_coffea.background.compiling.compiler import routine
from hh4b_coffea.background.compiling.lanes import WIDTH, absolute, if_less, lane_sum, least, load, most, splat, store

BLOCK = 4  # The vectors that go through the network together.
_FLOOR = -10.0  # See ``add_batch``.


class Layer(NamedTuple):
    """One linear map, whose outputs come in fours.

    Attributes:
        weight: (outputs, inputs + 1), the bias last.
        gradient: For each of those, a vector whose lanes add up to its slope.
        before: The output before its activation, and on the way back the slope there.
    """

    weight: FloatArray
    gradient: FloatArray
    before: FloatArray


class Level(NamedTuple):
    """A layer and a residual layer, with their activations and those activations' slopes.

    hidden = activation(first(x)), and y = hidden + activation(residual(hidden)).
    """

    first: Layer
    residual: Layer
    x: FloatArray
    hidden: FloatArray
    y: FloatArray
    x_slope: FloatArray  # Only for the leading inputs, which come from the level below.
    y_slope: FloatArray


class Workspace(NamedTuple):
    """All the memory of one network. ``parameters`` and ``gradient`` are flat, and the layers are views of them."""

    parameters: FloatArray
    gradient: FloatArray
    dijet: Level
    quadjet: Level
    event: Level
    output: Layer


@routine
def _linear(layer: Layer, x: FloatArray) -> None:
    """Set ``layer.before`` to weight · x + bias."""
    weight = layer.weight
    out = layer.before
    inputs = x.shape[0]
    size = x.shape[1]
    for o in range(0, len(weight), 4):
        for v in range(0, size, 2):
            a0 = a1 = splat(weight[o, inputs])
            b0 = b1 = splat(weight[o + 1, inputs])
            c0 = c1 = splat(weight[o + 2, inputs])
            d0 = d1 = splat(weight[o + 3, inputs])
            for i in range(inputs):
                x0, x1 = load(x, i * size + v), load(x, i * size + v + 1)
                a, b = splat(weight[o, i]), splat(weight[o + 1, i])
                c, d = splat(weight[o + 2, i]), splat(weight[o + 3, i])
                a0, b0, c0, d0 = a0 + a * x0, b0 + b * x0, c0 + c * x0, d0 + d * x0
                a1, b1, c1, d1 = a1 + a * x1, b1 + b * x1, c1 + c * x1, d1 + d * x1
            _store_four(out, o * size + v, size, a0, b0, c0, d0)
            _store_four(out, o * size + v + 1, size, a1, b1, c1, d1)


@routine
def _store_four(memory: FloatArray, row: int, step: int, a: Any, b: Any, c: Any, d: Any) -> None:
    store(memory, row, a)
    store(memory, row + step, b)
    store(memory, row + 2 * step, c)
    store(memory, row + 3 * step, d)


@routine
def _load_four(memory: FloatArray, row: int, step: int) -> tuple[Any, Any, Any, Any]:
    return load(memory, row), load(memory, row + step), load(memory, row + 2 * step), load(memory, row + 3 * step)


@routine
def _add_gradient(layer: Layer, x: FloatArray) -> None:
    """Add to the layer's gradient, from its inputs x and the slopes in ``layer.before``."""
    gradient = layer.gradient
    slope = layer.before
    size = x.shape[1]
    step = x.shape[0] + 1  # The bias is the weight of one more input, which is always 1.
    for o in range(0, len(layer.weight), 4):
        for i in range(step):
            a, b, c, d = _load_four(gradient, o * step + i, step)
            for v in range(size):
                value = load(x, i * size + v) if i < step - 1 else splat(1.0)
                p, q, r, s = _load_four(slope, o * size + v, size)
                a, b, c, d = a + p * value, b + q * value, c + r * value, d + s * value
            _store_four(gradient, o * step + i, step, a, b, c, d)


@routine
def _pass_back(layer: Layer, x_slope: FloatArray, add: bool) -> None:
    """Set the slopes of the layer's inputs, or ``add`` to them, from the slopes in ``layer.before``."""
    weight = layer.weight
    slope = layer.before
    size = x_slope.shape[1]
    for i in range(len(x_slope)):
        for v in range(0, size, 4):
            a = b = c = d = splat(0.0)
            if add:
                a, b, c, d = _load_four(x_slope, i * size + v, 1)
            for o in range(len(weight)):
                w = splat(weight[o, i])
                p, q, r, s = _load_four(slope, o * size + v, 1)
                a, b, c, d = a + w * p, b + w * q, c + w * r, d + w * s
            _store_four(x_slope, i * size + v, 1, a, b, c, d)


@routine
def _gate(z: Any) -> Any:
    """The activation is z times this: SiLU, with a ramp for its sigmoid."""
    return least(most(z * splat(0.2) + splat(0.5), splat(0.0)), splat(1.0))


@routine
def _through_activation(layer: Layer, slope: FloatArray) -> None:
    """Replace ``layer.before`` by its slope, given the ``slope`` after the activation."""
    for k in range(slope.size // WIDTH):
        z = load(layer.before, k)
        ramp = if_less(absolute(z), splat(2.5), z * splat(0.2), splat(0.0))
        store(layer.before, k, load(slope, k) * (_gate(z) + ramp))


@routine
def _level_forward(level: Level) -> None:
    _linear(level.first, level.x)
    for k in range(level.y.size // WIDTH):
        z = load(level.first.before, k)
        store(level.hidden, k, z * _gate(z))
    _linear(level.residual, level.hidden)
    for k in range(level.y.size // WIDTH):
        z = load(level.residual.before, k)
        store(level.y, k, load(level.hidden, k) + z * _gate(z))


@routine
def _level_backward(level: Level) -> None:
    _through_activation(level.residual, level.y_slope)
    _add_gradient(level.residual, level.hidden)
    _pass_back(level.residual, level.y_slope, True)
    _through_activation(level.first, level.y_slope)
    _add_gradient(level.first, level.x)
    _pass_back(level.first, level.x_slope, False)


@routine
def _take_inputs(level: Level, inputs: FloatArray, vectors: IntArray, first: int) -> int:
    """Fill a level's own inputs from the rows that begin at ``first``, and return the row after them."""
    skip = level.x_slope.size // (WIDTH * BLOCK)  # These come from the level below.
    count = level.x.size // (WIDTH * BLOCK)
    for k in range(BLOCK):
        start = vectors[k] * inputs.shape[1] + first - skip
        for row in range(skip, count):
            store(level.x, row * BLOCK + k, load(inputs, start + row))
    return first + count - skip


@routine
def forward(space: Workspace, inputs: FloatArray, vectors: IntArray) -> None:
    """Leave the logits of four vectors of ``inputs`` (vectors, inputs, 16) in ``space.output.before[0]``."""
    dijet, quadjet, event = space.dijet, space.quadjet, space.event
    width = len(dijet.y)
    three = 3 * BLOCK  # The vectors of three dijets, or of the three quadjets.
    half = splat(0.5)
    first_of_quadjets = _take_inputs(dijet, inputs, vectors, 0)
    first_of_event = _take_inputs(quadjet, inputs, vectors, first_of_quadjets)
    _take_inputs(event, inputs, vectors, first_of_event)
    _level_forward(dijet)
    # A quadjet sees half the sum and half the |difference| of its two dijets, so their order does not matter.
    for unit in range(width):
        for v in range(three):
            first = load(dijet.y, 2 * three * unit + v)
            second = load(dijet.y, 2 * three * unit + three + v)
            store(quadjet.x, three * unit + v, (first + second) * half)
            store(quadjet.x, three * (width + unit) + v, absolute(first - second) * half)
    _level_forward(quadjet)
    # The event sees half the sum of its three quadjets.
    for unit in range(width):
        for v in range(BLOCK):
            row = three * unit + v
            total = load(quadjet.y, row) + load(quadjet.y, row + BLOCK) + load(quadjet.y, row + 2 * BLOCK)
            store(event.x, BLOCK * unit + v, total * half)
    _level_forward(event)
    _linear(space.output, event.y)


@routine
def backward(space: Workspace) -> None:
    """Add to the gradient, given the loss's slope with respect to each logit in ``space.output.before[0]``."""
    dijet, quadjet, event = space.dijet, space.quadjet, space.event
    width = len(dijet.y)
    three = 3 * BLOCK
    half = splat(0.5)
    zero = splat(0.0)
    for row in range(BLOCK, 4 * BLOCK):  # Three more outputs only fill up the four.
        store(space.output.before, row, zero)
    _add_gradient(space.output, event.y)
    _pass_back(space.output, event.y_slope, False)
    _level_backward(event)
    for unit in range(width):
        for v in range(three):
            store(quadjet.y_slope, three * unit + v, load(event.x_slope, BLOCK * unit + v % BLOCK) * half)
    _level_backward(quadjet)
    for unit in range(width):
        for v in range(three):
            first_row = 2 * three * unit + v
            second_row = 2 * three * unit + three + v
            common = load(quadjet.x_slope, three * unit + v)
            apart = load(quadjet.x_slope, three * (width + unit) + v)
            apart = if_less(load(dijet.y, first_row), load(dijet.y, second_row), zero - apart, apart)
            store(dijet.y_slope, first_row, (common + apart) * half)
            store(dijet.y_slope, second_row, (common - apart) * half)
    _level_backward(dijet)


@routine
def logits(space: Workspace, inputs: FloatArray, vectors: IntArray, out: FloatArray) -> None:
    """Fill ``out`` with a row of 16 logits for each of the ``vectors``, which come in fours."""
    for first in range(0, len(vectors), BLOCK):
        forward(space, inputs, vectors[first : first + BLOCK])
        for k in range(BLOCK):
            store(out, first + k, load(space.output.before, k))


@routine
def add_batch(space: Workspace, inputs: FloatArray, sign: FloatArray, weight: FloatArray, vectors: IntArray) -> None:
    """Add the gradient of Σ weight · log(1 + exp(−sign · logit)) over the given vectors.

    A negative weight pays for a wrong logit without end, and would run away with the network. It stops at ``_FLOOR``.
    """
    out = space.output.before
    unity = np.float32(1)
    for first in range(0, len(vectors), BLOCK):
        forward(space, inputs, vectors[first : first + BLOCK])
        for k in range(BLOCK):
            vector = vectors[first + k]
            for lane in range(WIDTH):
                side = sign[vector, lane]
                force = weight[vector, lane]
                margin = side * out[0, k, lane]
                out[0, k, lane] = 0 if force < 0 and margin < _FLOOR else -side * force / (unity + math.exp(margin))
        backward(space)


class Adam(NamedTuple):
    """The optimiser's state, with a number for each parameter.

    Attributes:
        decay: Its share of the prior's gradient in one step.
        mean: The running mean of its slope.
        square: That of the slope's square.
        slope: Room for its slope in the batch at hand.
    """

    decay: FloatArray
    mean: FloatArray
    square: FloatArray
    slope: FloatArray


@routine
def _sum_lanes(gradient: FloatArray, out: FloatArray) -> None:
    """Fill ``out`` with each parameter's whole slope, and clear the gradient."""
    for k in range(len(out)):
        out[k] = lane_sum(load(gradient, k))
        store(gradient, k, splat(0.0))


@routine
def descend(
    space: Workspace,
    adam: Adam,
    inputs: FloatArray,
    sign: FloatArray,
    weight: FloatArray,
    batches: IntArray,
    rates: Any,
) -> None:
    """One step of Adam for each row of vectors in ``batches``, at that row's rate."""
    real = np.float32
    parameters = space.parameters
    for step in range(len(batches)):
        add_batch(space, inputs, sign, weight, batches[step])
        _sum_lanes(space.gradient, adam.slope)
        rate = real(rates[step])
        for k in range(len(parameters)):
            slope = adam.slope[k] + adam.decay[k] * parameters[k]
            # The tiny terms keep the memory of an unused parameter from decaying into slow, subnormal numbers.
            adam.mean[k] = real(0.9) * adam.mean[k] + real(0.1) * slope + real(1e-12)
            adam.square[k] = real(0.99) * adam.square[k] + real(0.01) * slope * slope + real(1e-8)
            parameters[k] -= rate * adam.mean[k] / math.sqrt(adam.square[k])
