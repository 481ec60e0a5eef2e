"""Shaper's network: a GRU whose K episodes share their memories. With x a step's features:

h ← (1 − m) h + m · mean over episodes of h
r, z = σ([x, 1] E + h U),    c = tanh([x, 1] E_c + r · h U_c),    h ← c + z (h − c)
outputs = [h, 1] A
"""

from typing import Any

import numpy as np

from marl_nonstationary_envs.internal import Kernel, Shapes, split_flat
from marl_nonstationary_envs.kernels.compiling import helper, index
from meta_agents.kernels.matmul import SET, matmul
from meta_agents.kernels.moves import choose
from meta_agents.kernels.vectors import SIMD, load, padded, sigmoid, store, tanh
from meta_agents.policies.layout import Layout


def gru_shapes(layout: Layout, hidden: int) -> Shapes:
    """E, its bias, U, A and its bias. The gates' order is r, z, c."""
    n_inputs, n_outputs = layout.sizes
    encoder = [(n_inputs, 3, hidden), (3, hidden)]
    return [*encoder, (hidden, 3, hidden), (hidden, n_outputs), (n_outputs,)]


class Gru:
    """`step` is the definition, and `kernel` gives its compiled twin."""

    def __init__(
        self, layout: Layout, hidden: int, mixing: float, parameters: np.ndarray, episodes: int
    ) -> None:
        self._layout, self._mixing = layout, mixing
        encoder, bias, recurrent, head, self._head_bias = split_flat(
            parameters.astype(np.float32), gru_shapes(layout, hidden)
        )
        n = padded(hidden)  # The units that fill whole vectors stay at zero.
        self._encoder = _with_zeros(encoder, (len(encoder), 3, n)).reshape(-1, 3 * n)
        self._bias = _with_zeros(bias, (3, n)).ravel()
        self._recurrent = _with_zeros(recurrent, (n, 3, n)).reshape(n, 3 * n)
        self._head = _with_zeros(head, (n, padded(layout.n_outputs)))
        self._memory = np.zeros((episodes, n), np.float32)

    def step(self, observations: np.ndarray) -> np.ndarray:
        if len(observations) != len(self._memory):
            raise ValueError(f"Keep to the same {len(self._memory)} episodes through a chain.")
        memory = self._memory + self._mixing * (self._memory.mean(axis=0) - self._memory)
        seen = _by_gate(self._layout.features(observations) @ self._encoder + self._bias)
        recalled = _by_gate(memory @ self._recurrent)
        reset, keep = (0.5 + 0.5 * np.tanh(0.5 * (seen[i] + recalled[i])) for i in range(2))
        candidate = np.tanh(seen[2] + reset * recalled[2])
        self._memory = candidate + keep * (memory - candidate)
        return (self._memory @ self._head[:, : self._layout.n_outputs] + self._head_bias).T

    def kernel(self, noise: np.ndarray) -> Kernel:
        (n_states, n_actions), (episodes, n) = self._layout.sizes, self._memory.shape
        if noise.shape[1:] != (n_actions, episodes):
            raise ValueError("The noise does not fit the GRU's outputs.")
        shapes = (episodes, 3 * n), (episodes, self._head.shape[1]), (n_actions, episodes)
        weights = self._encoder + self._bias, self._recurrent, self._head, self._head_bias
        buffers = tuple(np.empty(shape, np.float32) for shape in shapes)
        play = noise, weights, float(self._mixing), self._memory, buffers
        return Kernel(_move, play, n_states, n_actions, (len(noise), episodes))


def _with_zeros(tensor: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    larger = np.zeros(shape, np.float32)
    larger[tuple(map(slice, tensor.shape))] = tensor
    return larger


@helper
def _move(play: Any, t: int, seen: np.ndarray, actions: np.ndarray) -> None:
    noise, (table, recurrent, head, head_bias), mixing, memory, (gates, logits, outputs) = play
    episodes, n = memory.shape
    for unit in range(0, n, SIMD):
        total = load(memory, (0, unit))
        for k in range(1, episodes):
            total = total + load(memory, (k, unit))
        shared = total * (mixing / episodes)
        for k in range(episodes):
            store(memory, (k, unit), (1 - mixing) * load(memory, (k, unit)) + shared)
    matmul(memory, recurrent, gates, episodes, n, 3 * n, SET)
    for k in range(episodes):
        state = index(seen[k])
        for unit in range(0, 2 * n, SIMD):
            store(gates, (k, unit), sigmoid(load(gates, (k, unit)) + load(table, (state, unit))))
    for k in range(episodes):
        state = index(seen[k])
        for unit in range(0, n, SIMD):
            recalled = load(gates, (k, unit)) * load(gates, (k, 2 * n + unit))
            candidate = tanh(load(table, (state, 2 * n + unit)) + recalled)
            kept = load(gates, (k, n + unit)) * (load(memory, (k, unit)) - candidate)
            store(memory, (k, unit), candidate + kept)
    matmul(memory, head, logits, episodes, n, head.shape[1], SET)
    for action in range(len(outputs)):
        for k in range(episodes):
            outputs[action, k] = logits[k, action] + head_bias[action]
    choose(outputs, noise[t], actions)


def _by_gate(sums: np.ndarray) -> np.ndarray:
    """Split the sums (K, 3n) into those of the reset gate, the keep gate and the candidate."""
    return sums.reshape(len(sums), 3, -1).swapaxes(0, 1)
