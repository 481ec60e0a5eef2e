"""Compiled float32 loops for an LSTM with a linear head.

Episodes are the last axis, so each gate is one contiguous block and its loop vectorises. With
n units, D inputs and K episodes:

    stack   (H + 1, n + D, K)   the previous hidden state above the step's inputs
    matrix  (4n, n + D)         maps `stack` to the gates i, f, g, o; biases ride on the inputs
    gates   (H, 4, n, K)        after their non-linearities
    cells   (H + 1, n, K)

Compiled loops do not check their indices, so both entry points check every shape first.
"""

from typing import Any

import numba
import numpy as np
from numpy import float32

from meta_agents.policies.compiling import compiled
from meta_agents.policies.lstm.matmul import LANES, unchecked_matmul

_ONE, _HALF = float32(1), float32(0.5)
_TANH_LIMIT = float32(6.3)  # where the approximation reaches 1


@numba.njit(inline="always")
def _tanh(x: Any) -> Any:
    """Lambert's continued fraction to ninth order. It is within 1e-5, and has no branch."""
    x = _TANH_LIMIT if x > _TANH_LIMIT else x
    x = -_TANH_LIMIT if x < -_TANH_LIMIT else x
    s = x * x
    top = (((s + float32(990)) * s + float32(135135)) * s + float32(4729725)) * s
    bottom = ((float32(45) * s + float32(13860)) * s + float32(945945)) * s + float32(16216200)
    return x * (top + float32(34459425)) / (bottom * s + float32(34459425))


@numba.njit
def _transpose(source: np.ndarray, target: np.ndarray) -> None:
    for row in range(source.shape[0]):
        for column in range(source.shape[1]):
            target[column, row] = source[row, column]


@numba.njit
def _buffers_fit(
    head: np.ndarray, stack: np.ndarray, gates: np.ndarray, cells: np.ndarray, outputs: np.ndarray
) -> bool:
    horizon, _, hidden, episodes = gates.shape
    return (
        gates.shape[1] == 4
        and stack.shape == (horizon + 1, max(stack.shape[1], hidden), episodes)
        and cells.shape == (horizon + 1, hidden, episodes)
        and outputs.shape == (horizon, len(head), episodes)
        and head.shape[1] == hidden
    )


@compiled
def forward(
    matrix: np.ndarray,
    head: np.ndarray,
    head_bias: np.ndarray,
    stack: np.ndarray,
    gates: np.ndarray,
    cells: np.ndarray,
    outputs: np.ndarray,
    start: int,
    stop: int,
) -> None:
    """Run the steps from `start` up to `stop`, filling in `outputs` (H, n_outputs, K)."""
    hidden, episodes = cells.shape[1:]
    size = hidden * episodes
    if not (
        _buffers_fit(head, stack, gates, cells, outputs)
        and matrix.shape == (4 * hidden, stack.shape[1])
        and head_bias.shape == (len(head),)
        and 0 <= start <= stop <= len(gates)
    ):
        raise ValueError("The LSTM's steps or arrays do not fit the batch that it was made for.")
    for t in range(start, stop):
        unchecked_matmul(matrix, stack[t], gates[t].reshape(4 * hidden, episodes), False)
        block = gates[t].reshape(4, size)
        i, f, g, o = block[0], block[1], block[2], block[3]
        for gate in (i, f, o):
            for j in range(size):
                gate[j] = _HALF * _tanh(_HALF * gate[j]) + _HALF
        for j in range(size):
            g[j] = _tanh(g[j])
        old, new, state = cells[t].reshape(size), cells[t + 1].reshape(size), stack[t + 1].ravel()
        for j in range(size):
            new[j] = f[j] * old[j] + i[j] * g[j]
        for j in range(size):
            state[j] = o[j] * _tanh(new[j])
        unchecked_matmul(head, stack[t + 1, :hidden], outputs[t], False)
        for row in range(len(head_bias)):
            for k in range(episodes):
                outputs[t, row, k] += head_bias[row]


@compiled
def backward(
    transposed: np.ndarray,
    head: np.ndarray,
    stack: np.ndarray,
    gates: np.ndarray,
    cells: np.ndarray,
    d_outputs: np.ndarray,
    d_inputs: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Return the gradients of Σ d_outputs · outputs by `matrix` and by `head`.

    `transposed` holds the first n + m rows of matrixᵀ, and `d_inputs` (H, m, K) receives the
    gradient by the first m inputs.
    """
    horizon, _, hidden, episodes = gates.shape
    size = hidden * episodes
    rows = stack.shape[1]
    if not (
        _buffers_fit(head, stack, gates, cells, d_outputs)
        and d_inputs.shape == (horizon, d_inputs.shape[1], episodes)
        and transposed.shape == (hidden + d_inputs.shape[1], 4 * hidden)
    ):
        raise ValueError("The LSTM's gradients do not fit the batch that it was made for.")
    # The stack with episodes first, padded to whole vectors. It lags a step behind for the head.
    flipped = np.zeros((episodes, -(-rows // LANES) * LANES), float32)
    d_matrix = np.zeros((4 * hidden, flipped.shape[1]), float32)
    d_head = np.zeros((len(head), flipped.shape[1]), float32)
    head_transposed = np.ascontiguousarray(head.T)
    d_stack = np.zeros((len(transposed), episodes), float32)
    d_gates = np.empty((4 * hidden, episodes), float32)
    d_cell = np.zeros(size, float32)
    d_state, d_block = d_stack.ravel(), d_gates.reshape(4, size)
    d_i, d_f, d_g, d_o = d_block[0], d_block[1], d_block[2], d_block[3]
    _transpose(stack[horizon, :hidden], flipped)
    for t in range(horizon - 1, -1, -1):
        block = gates[t].reshape(4, size)
        i, f, g, o = block[0], block[1], block[2], block[3]
        old, new = cells[t].reshape(size), cells[t + 1].reshape(size)
        unchecked_matmul(head_transposed, d_outputs[t], d_stack[:hidden], True)
        unchecked_matmul(d_outputs[t], flipped, d_head, True)
        # Short loops over few arrays: the compiler gives up on vectorising a single long one.
        for j in range(size):
            squashed, d_hidden = _tanh(new[j]), d_state[j] * o[j]
            d_o[j] = d_hidden * squashed * (_ONE - o[j])
            d_cell[j] += d_hidden * (_ONE - squashed * squashed)
        for j in range(size):
            through = d_cell[j] * i[j]
            d_i[j] = through * g[j] * (_ONE - i[j])
            d_g[j] = through * (_ONE - g[j] * g[j])
        for j in range(size):
            d_cell[j] *= f[j]
            d_f[j] = d_cell[j] * old[j] * (_ONE - f[j])
        unchecked_matmul(transposed, d_gates, d_stack, False)
        _transpose(stack[t], flipped)
        unchecked_matmul(d_gates, flipped, d_matrix, True)
        target = d_inputs[t].ravel()
        for j in range(len(target)):
            target[j] = d_state[size + j]
    return d_matrix[:, :rows], d_head[:, :hidden]
