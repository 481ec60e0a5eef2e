"""`LstmNetwork` over one batch on the compiled kernel: forward, and back to a flat gradient."""

import math
from typing import NamedTuple

import numpy as np

from marl_nonstationary_envs.white_box import WholeBatch
from meta_agents.policies.layout import Layout
from meta_agents.policies.lstm import kernel
from meta_agents.policies.lstm.buffers import borrow_buffers
from meta_agents.policies.lstm.play import look_up, play_lstm, sum_by_state


class LstmShape(NamedTuple):
    """The sizes of an `LstmNetwork`."""

    layout: Layout
    hidden: int
    n_context: int = 0

    @property
    def tensors(self) -> list[tuple[int, ...]]:
        """The shapes of the module's parameters, in its order."""
        n, (n_inputs, n_outputs) = self.hidden, self.layout.sizes
        lstm = [(4 * n, n + self.n_context), (4 * n, n), (4 * n,), (4 * n,)]
        return [(n, n_inputs), (n,), *lstm, (n_outputs, n), (n_outputs,)]

    def split(self, parameters: np.ndarray) -> list[np.ndarray]:
        """float32 copies of the tensors in a flat vector."""
        flat, start, tensors = parameters.astype(np.float32), 0, []
        for shape in self.tensors:
            tensors.append(flat[start : (start := start + math.prod(shape))].reshape(shape))
        if flat.shape != (start,):
            raise ValueError(f"This LSTM has {start} parameters, not {flat.shape}.")
        return tensors


class LstmPass:
    """The activations of one set of parameters on one batch.

    With few discrete states, the first layer and the biases fold into one gate column per state,
    and the kernel's inputs are one-hot. Otherwise its inputs are that layer's output and a 1.
    Any context comes last.

    Args:
        mask_from: Take the ReLU's on/off pattern from these parameters, so that a finite
            difference does not cross a kink.
    """

    def __init__(
        self,
        shape: LstmShape,
        parameters: np.ndarray,
        horizon: int,
        episodes: int,
        mask_from: np.ndarray | None = None,
    ) -> None:
        self.shape = shape
        layout, n = shape.layout, shape.hidden
        tensors = shape.split(parameters)
        self._encoder = tensors[:2]
        self._masking = None if mask_from is None else shape.split(mask_from)[:2]
        self._input_weight, recurrent, bias, other_bias, self._head, self._head_bias = tensors[2:]
        self._folded = layout.finite_states and layout.n_inputs <= n
        bias = (bias + other_bias)[:, None]
        if layout.finite_states:
            self._table, self._mask = self._encode(None)
            self._states = np.zeros((horizon, episodes), np.int64)
            self._inputs = (
                np.eye(layout.n_inputs, dtype=np.float32) if self._folded else self._table
            )
        else:
            self._features = np.empty((horizon, layout.n_inputs, episodes), np.float32)
            self._mask = np.empty((horizon, n, episodes), bool)
        if self._folded:
            columns = self._input_weight[:, :n] @ self._table + bias
        else:
            columns = np.hstack([self._input_weight[:, :n], bias])
        self._matrix = np.hstack([recurrent, columns, self._input_weight[:, n:]])
        self._context_start = n + columns.shape[1]
        self._buffers = borrow_buffers(self, horizon, episodes, n, self._matrix.shape[1])
        self._stack = self._buffers[0]
        if not self._folded:
            self._stack[:, 2 * n] = 1
        self.outputs = np.empty((horizon, layout.n_outputs, episodes), np.float32)

    def step(self, time: int, observations: np.ndarray) -> np.ndarray:
        """Feed one step's observations (K, ...), and return its outputs (n_outputs, K)."""
        self._feed(time, observations)
        self._forward(time, time + 1)
        return self.outputs[time]

    def run(self, observations: np.ndarray, context: np.ndarray | None = None) -> np.ndarray:
        """Feed all steps (H, K, ...) with context (H, n_context, K), and return all outputs."""
        self._feed(slice(len(observations)), observations)
        if context is not None:
            self._stack[:-1, self._context_start :] = context
        self._forward(0, len(observations))
        return self.outputs

    def play(self, batch: WholeBatch, noise: np.ndarray) -> None:
        """Play a whole batch of a finite game, acting by the largest of output + noise."""
        network = self._matrix, self._head, self._head_bias, *self._buffers, self.outputs
        play_lstm(batch, self._inputs, noise, *network)
        self._states[:] = batch.observations[0]

    def backward(self, d_outputs: np.ndarray) -> np.ndarray:
        """The flat float64 gradient of Σ d_outputs · outputs, for d_outputs (H, n_outputs, K)."""
        n, (horizon, _, episodes) = self.shape.hidden, d_outputs.shape
        d_outputs = np.ascontiguousarray(d_outputs, np.float32)
        d_inputs = np.empty((horizon, 0 if self._folded else n, episodes), np.float32)
        transposed = np.ascontiguousarray(self._matrix.T[: n + d_inputs.shape[1]])
        d_matrix, d_head = kernel.backward(
            transposed, self._head, *self._buffers, d_outputs, d_inputs
        )
        d_recurrent, d_columns, d_context = np.hsplit(d_matrix, [n, self._context_start])
        if self._folded:
            d_input_weight, d_bias = d_columns @ self._table.T, d_columns.sum(axis=1)
            d_encoder = self._mask * (self._input_weight[:, :n].T @ d_columns)
            d_encoder_bias = d_encoder.sum(axis=1)
        elif self.shape.layout.finite_states:
            d_input_weight, d_bias = d_columns[:, :n], d_columns[:, n]
            d_encoder = self._mask * sum_by_state(d_inputs, self._states, self._mask.shape[1]).T
            d_encoder_bias = d_encoder.sum(axis=1)
        else:
            d_input_weight, d_bias = d_columns[:, :n], d_columns[:, n]
            d_inputs *= self._mask
            d_encoder = (d_inputs @ self._features.transpose(0, 2, 1)).sum(axis=0)
            d_encoder_bias = d_inputs.sum(axis=(0, 2))
        d_lstm = [np.hstack([d_input_weight, d_context]), d_recurrent, d_bias, d_bias]
        tensors = [d_encoder, d_encoder_bias, *d_lstm, d_head, d_outputs.sum(axis=(0, 2))]
        return np.concatenate([tensor.ravel() for tensor in tensors], dtype=np.float64)

    def _feed(self, time: int | slice, observations: np.ndarray) -> None:
        n, layout = self.shape.hidden, self.shape.layout
        *steps, _, episodes = self.outputs[time].shape
        wanted = (*steps, episodes) if layout.finite_states else (*steps, episodes, layout.n_inputs)
        if observations.shape != wanted:
            raise ValueError(
                f"The observations must have shape {wanted}, not {observations.shape}. Keep to "
                "the same episodes from step 0 to their end."
            )
        if layout.finite_states:
            self._states[time] = observations
            first = time if isinstance(time, int) else 0
            look_up(self._inputs, np.atleast_2d(self._states[time]), self._stack, first, n)
        else:
            self._features[time] = layout.features(observations).swapaxes(-1, -2)
            self._stack[time, n : 2 * n], self._mask[time] = self._encode(self._features[time])

    def _encode(self, features: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
        """The first layer's output and ReLU mask, for features (..., n_inputs, K) or all states."""

        def layer(weight: np.ndarray, bias: np.ndarray) -> np.ndarray:
            return (weight if features is None else weight @ features) + bias[:, None]

        linear = layer(*self._encoder)
        mask = (linear if self._masking is None else layer(*self._masking)) > 0
        return linear * mask, mask

    def _forward(self, start: int, stop: int) -> None:
        kernel.forward(
            self._matrix, self._head, self._head_bias, *self._buffers, self.outputs, start, stop
        )
