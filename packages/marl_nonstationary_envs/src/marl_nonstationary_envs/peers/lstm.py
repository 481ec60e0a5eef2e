"""The peers' LSTM, forward and back, over the arrays of any backend.

    x_t = tanh(input_t E + e)
    i, f, g, o = split([x_t, h_{t−1}] M + m)
    c_t = σ(f) c_{t−1} + σ(i) tanh(g),   h_t = σ(o) tanh(c_t)
    output_t = h_t A + a

Arrays have time first, then any leading axes for many peers, and then the K episodes. The network
runs in float32, where tanh is many times faster.
"""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from marl_nonstationary_envs._support.arrays import Array, Arrays, backend_of
from marl_nonstationary_envs.peers.flat import Shapes


def lstm_shapes(n_inputs: int, hidden: int, n_outputs: int) -> Shapes:
    """The shapes of E, e, M, m, A and a."""
    gates = [(2 * hidden, 4 * hidden), (4 * hidden,)]
    return [(n_inputs, hidden), (hidden,), *gates, (hidden, n_outputs), (n_outputs,)]


@cache
def _gate_scale(hidden: int) -> np.ndarray:
    """σ(z) = (1 + tanh(z / 2)) / 2, so one tanh serves all four gates."""
    return np.repeat([0.5, 0.5, 1.0, 0.5], hidden)


class Activations(NamedTuple):
    """What a forward pass leaves behind. Each field has the shape (H, ..., K, its width)."""

    inputs: Array
    stacked: Array  # [x_t, h_{t−1}]
    gates: Array
    old_cells: Array
    squashed: Array  # tanh(c_t)
    hidden: Array


class Lstm:
    """The network with these tensors E, e, M, m, A and a. Its *state* is the pair (h, c)."""

    def __init__(self, tensors: Sequence[Array]) -> None:
        self._backend, self._dtype = backend_of(tensors[0]), tensors[0].dtype
        xp = self._backend.xp
        self._encoder, encoder_bias, self._gates, gate_bias, self._head, self.head_bias = (
            xp.astype(tensor, xp.float32) for tensor in tensors
        )
        self._n = self._head.shape[-2]
        self._scale = self._backend.like(_gate_scale(self._n), self._head)
        self._shift, self._encoder_bias = 1 - self._scale, encoder_bias[..., None, :]
        self._scaled = self._gates * self._scale, gate_bias[..., None, :] * self._scale

    def first_state(self, episodes: int) -> Arrays:
        """The zeros (..., K, n) with which episodes begin."""
        zeros = np.zeros((*self._head.shape[:-2], episodes, self._n))
        return (self._backend.like(zeros, self._head),) * 2

    def encode(self, inputs: Array) -> Array:
        """x, for float32 inputs (..., K, n_inputs)."""
        return self._backend.xp.tanh(inputs @ self._encoder + self._encoder_bias)

    def step(self, state: Arrays, encoded: Arrays) -> tuple[Arrays, Arrays]:
        """The next state for x_t alone in a tuple, and the step's `Activations` but its inputs."""
        xp, n, (hidden, old_cell), (matrix, bias) = self._backend.xp, self._n, state, self._scaled
        stacked = xp.concat([*encoded, hidden], axis=-1)
        gates = xp.tanh(stacked @ matrix + bias) * self._scale + self._shift
        cell = gates[..., n : 2 * n] * old_cell + gates[..., :n] * gates[..., 2 * n : 3 * n]
        squashed = xp.tanh(cell)
        hidden = gates[..., 3 * n :] * squashed
        return (hidden, cell), (stacked, gates, old_cell, squashed, hidden)

    def head(self, hidden: Array) -> Array:
        """h A, which is the output but for `head_bias`."""
        return hidden @ self._head

    def unroll(self, inputs: Array) -> Activations:
        """Run whole episodes, on float32 inputs (H, ..., K, n_inputs)."""
        start = self.first_state(inputs.shape[-2])
        return Activations(inputs, *self._backend.scan(self.step, start, (self.encode(inputs),)))

    def gradient(self, activations: Activations, d_outputs: Array) -> list[Array]:
        """Backpropagation through time: the gradient of Σ d_outputs · outputs by each tensor."""
        xp, n = self._backend.xp, self._n
        inputs, stacked, gates, old_cells, squashed, hidden = activations
        d_outputs, transposed = xp.astype(d_outputs, xp.float32), self._gates.mT
        i, f, g, o = (gates[..., start : start + n] for start in range(0, 4 * n, n))

        def back(adjoints: Arrays, row: Arrays) -> tuple[Arrays, Arrays]:
            from_head, forget, output, cell_slope, partners, gate_slopes = row
            d_hidden = adjoints[0] + from_head
            d_cell = adjoints[1] + d_hidden * output * cell_slope
            d_gates = xp.concat([d_cell, d_cell, d_cell, d_hidden], axis=-1) * partners
            d_gates = d_gates * gate_slopes
            d_stacked = d_gates @ transposed
            return (d_stacked[..., n:], d_cell * forget), (d_gates, d_stacked[..., :n])

        partners = xp.concat([g, old_cells, i, squashed], axis=-1)  # What each gate multiplies.
        gate_slopes = self._scale**2 - (gates - self._shift) ** 2
        rows = d_outputs @ self._head.mT, f, o, 1 - squashed**2, partners, gate_slopes
        zeros = self.first_state(inputs.shape[-2])
        d_gates, d_encoded = self._backend.scan(back, zeros, rows, reverse=True)
        d_encoded = d_encoded * (1 - stacked[..., :n] ** 2)
        return [
            self._over_time(inputs.mT @ d_encoded),
            self._over_time(xp.sum(d_encoded, axis=-2)),
            self._over_time(stacked.mT @ d_gates),
            self._over_time(xp.sum(d_gates, axis=-2)),
            self._over_time(hidden.mT @ d_outputs),
            xp.astype(xp.sum(d_outputs, axis=(0, -2)), self._dtype),
        ]

    def _over_time(self, terms: Array) -> Array:
        """The sum from the last step to the first, in the type that the tensors came in."""
        return self._backend.xp.sum(self._backend.xp.flip(terms, axis=0), axis=0, dtype=self._dtype)
