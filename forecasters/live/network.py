"""A small neural network with two hidden layers, trained by Adam (Kingma and Ba 2015).

A trained one answers in microseconds, which a decision in every minute of a year needs.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from backtest import Floats, Ints, jit

_WIDTHS = (64, 32)
_BATCH = 256
_RATE = 4e-3
_DECAY = 0.5

Slope = Callable[[Floats, Ints], Floats]
"""Gives the loss's gradient from the outputs for some rows, and the numbers of those rows."""


class Network(NamedTuple):
    """Each layer is by input and output, and its last row is the intercept."""

    first: Floats
    second: Floats
    last: Floats
    direct: Floats
    """From the features straight to the outputs, for what is linear."""


@jit(fastmath=True)
def _layer(inputs: Floats, weights: Floats) -> Floats:
    outputs = weights[-1].copy()
    for row in range(len(inputs)):
        if inputs[row]:
            for column in range(len(outputs)):
                outputs[column] += inputs[row] * weights[row, column]
    return outputs


@jit
def answer(features: Floats, first: Floats, second: Floats, last: Floats, direct: Floats) -> Floats:
    hidden = np.maximum(_layer(np.maximum(_layer(features, first), 0), second), 0)
    return _layer(hidden, last) + _layer(features, direct)


@jit
def _activated(sums: Floats, intercepts: Floats) -> Floats:
    for row in range(len(sums)):
        for column in range(len(intercepts)):
            sums[row, column] = max(sums[row, column] + intercepts[column], 0.0)
    return sums


@jit
def _where_active(slopes: Floats, activations: Floats) -> Floats:
    for row in range(len(slopes)):
        for column in range(slopes.shape[1]):
            slopes[row, column] *= activations[row, column] > 0
    return slopes


@jit(error_model="numpy")
def _adam_step(state: Floats, step: int, steps: int) -> None:
    weights, gradient, momentum, variance = state[0], state[1], state[2], state[3]
    rate, fading = _RATE * min(step / 100, 1 - step / (steps + 1)), max(0.01, 1 / step)
    for k in range(len(weights)):
        momentum[k] += 0.1 * (gradient[k] - momentum[k])
        variance[k] += fading * (gradient[k] * gradient[k] - variance[k])
        weights[k] -= rate * (momentum[k] / (np.sqrt(variance[k]) + 1e-6) + _DECAY * weights[k])


def _forward(
    table: Floats, first: Floats, second: Floats, last: Floats, direct: Floats
) -> tuple[Floats, Floats, Floats]:
    inner = _activated(table @ first[:-1], first[-1])
    outer = _activated(inner @ second[:-1], second[-1])
    return inner, outer, outer @ last[:-1] + table @ direct[:-1] + (last[-1] + direct[-1])


def answers(table: Floats, network: Network) -> Floats:
    """`answer` for many rows."""
    return _forward(table, *network)[-1]


def train(table: Floats, output_count: int, slope: Slope, steps: int) -> Network:
    random = np.random.RandomState(0)
    inputs = (table.shape[1], *_WIDTHS, table.shape[1])
    shapes = list(zip(np.add(inputs, 1), (*_WIDTHS, output_count, output_count), strict=True))
    edges = np.cumsum([rows * columns for rows, columns in shapes])
    # All layers lie in one array, so that a step updates them at once.
    state = np.zeros((4, edges[-1]))  # The weights, their gradient, and its two moments.
    layers, gradients = (
        [
            part.reshape(shape)
            for part, shape in zip(np.split(flat, edges[:-1]), shapes, strict=True)
        ]
        for flat in state[:2]
    )
    for layer in layers[:2]:
        layer[:-1] = random.normal(0, len(layer) ** -0.5, layer[:-1].shape)
    _, second, last, _ = layers
    for step in range(1, steps + 1):
        rows = random.randint(0, len(table), _BATCH)
        features = table.take(rows, 0).astype(np.float64)  # So that all processors train alike.
        inner, outer, outputs = _forward(features, *layers)
        at_outputs = slope(outputs, rows)
        at_outer = _where_active(at_outputs @ last[:-1].T, outer)
        at_inner = _where_active(at_outer @ second[:-1].T, inner)
        passed = (features, inner, outer, features), (at_inner, at_outer, at_outputs, at_outputs)
        for of_layer, before, after in zip(gradients, *passed, strict=True):
            of_layer[:-1], of_layer[-1] = before.T @ after, after.sum(0)
        _adam_step(state, step, steps)
    return Network(*(layer.copy() for layer in layers))
