"""Compiled float32 loops for an LSTM with a linear head.

Episodes are the last axis, so each gate is one contiguous block and its loop vectorises. With
n units, D inputs and K episodes:

    stack   (H + 1, n + D, K)   the previous hidden state above the step's inputs
    matrix  (4n, n + D)         maps `stack` to the gates i, f, g, o; biases ride on the inputs
    gates   (H, 4, n, K)        after their non-linearities
    cells   (H + 1, n, K)
"""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numpy import float32

_ONE, _HALF = float32(1), float32(0.5)
_TANH_LIMIT = float32(6.3)  # where the approximation reaches 1


def _compiled(function: Callable[..., Any]) -> Any:
    options: dict[str, Any] = {"fastmath": {"contract"}, "error_model": "numpy", "nogil": True}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # No folder for the cache is writable, so compile in every process.
        return numba.njit(**options)(function)


@numba.njit(inline="always")
def _tanh(x: Any) -> Any:
    """Lambert's continued fraction to ninth order. It is within 1e-5, and has no branch."""
    x = _TANH_LIMIT if x > _TANH_LIMIT else x
    x = -_TANH_LIMIT if x < -_TANH_LIMIT else x
    s = x * x
    top = (((s + float32(990)) * s + float32(135135)) * s + float32(4729725)) * s
    bottom = ((float32(45) * s + float32(13860)) * s + float32(945945)) * s + float32(16216200)
    return x * (top + float32(34459425)) / (bottom * s + float32(34459425))


@_compiled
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
    for t in range(start, stop):
        np.dot(matrix, stack[t], gates[t].reshape(4 * hidden, episodes))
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
        np.dot(head, stack[t + 1, :hidden], outputs[t])
        for row in range(len(head_bias)):
            for k in range(episodes):
                outputs[t, row, k] += head_bias[row]


@_compiled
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
    d_matrix = np.zeros((4 * hidden, stack.shape[1]), float32)
    d_head = np.zeros_like(head)
    matrix_term, head_term = np.empty_like(d_matrix), np.empty_like(head)
    d_stack = np.zeros((len(transposed), episodes), float32)
    d_gates = np.empty((4 * hidden, episodes), float32)
    from_head = np.empty((hidden, episodes), float32)
    d_cell = np.zeros(size, float32)
    d_state, d_direct, d_block = d_stack.ravel(), from_head.ravel(), d_gates.reshape(4, size)
    d_i, d_f, d_g, d_o = d_block[0], d_block[1], d_block[2], d_block[3]
    total, term = d_matrix.ravel(), matrix_term.ravel()
    for t in range(horizon - 1, -1, -1):
        block = gates[t].reshape(4, size)
        i, f, g, o = block[0], block[1], block[2], block[3]
        old, new = cells[t].reshape(size), cells[t + 1].reshape(size)
        np.dot(head.T, d_outputs[t], from_head)
        np.dot(d_outputs[t], stack[t + 1, :hidden].T, head_term)
        d_head += head_term
        # Short loops over few arrays: the compiler gives up on vectorising a single long one.
        for j in range(size):
            squashed, d_hidden = _tanh(new[j]), (d_state[j] + d_direct[j]) * o[j]
            d_o[j] = d_hidden * squashed * (_ONE - o[j])
            d_cell[j] += d_hidden * (_ONE - squashed * squashed)
        for j in range(size):
            through = d_cell[j] * i[j]
            d_i[j] = through * g[j] * (_ONE - i[j])
            d_g[j] = through * (_ONE - g[j] * g[j])
        for j in range(size):
            d_cell[j] *= f[j]
            d_f[j] = d_cell[j] * old[j] * (_ONE - f[j])
        np.dot(transposed, d_gates, d_stack)
        np.dot(d_gates, stack[t].T, matrix_term)
        for j in range(len(total)):
            total[j] += term[j]
        target = d_inputs[t].ravel()
        for j in range(len(target)):
            target[j] = d_state[size + j]
    return d_matrix, d_head
