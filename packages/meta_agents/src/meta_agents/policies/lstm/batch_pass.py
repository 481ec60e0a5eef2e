"""`LstmNetwork` over one batch on the compiled kernel: forward, and back to a flat gradient."""

from typing import NamedTuple

import numpy as np

from marl_nonstationary_envs.internal import Kernel, split_flat
from marl_nonstationary_envs.kernels.loops import all_below
from meta_agents.kernels.vectors import SIMD, padded
from meta_agents.policies.flat import join_flat
from meta_agents.policies.layout import Layout
from meta_agents.policies.lstm import kernel
from meta_agents.policies.lstm.buffers import aligned, borrow_buffers
from meta_agents.policies.lstm.histories import Histories
from meta_agents.policies.lstm.kernel import (
    PANEL,
    Activations,
    Adjoints,
    LstmPlay,
    Weights,
    lstm_move,
)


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
        return split_flat(parameters.astype(np.float32), self.tensors)


class LstmPass:
    """The activations of one set of parameters on one batch, whose steps are fed in order.

    With finite states, the first layer and the biases fold into the kernel's table. Otherwise
    that layer's output is a dense input, and the table's one row is the bias. Context comes last.

    Args:
        mask_from: Take the ReLU's on/off pattern from these parameters, so that a finite
            difference does not cross a kink.

    Attributes:
        time: The steps fed so far.
        outputs: (H, n_outputs, K).
    """

    def __init__(
        self,
        shape: LstmShape,
        parameters: np.ndarray,
        horizon: int,
        episodes: int,
        mask_from: np.ndarray | None = None,
    ) -> None:
        self.shape, self.time = shape, 0
        layout, n = shape.layout, shape.hidden
        tensors = shape.split(parameters)
        self._encoder = tensors[:2]
        self._masking = None if mask_from is None else shape.split(mask_from)[:2]
        self._input_weight, recurrent, bias, other_bias, head, head_bias = tensors[2:]
        self._units = units = padded(n)
        table = (bias + other_bias)[None]
        if layout.finite_states:
            self._encoded, self._mask = self._encode(None)
            table, self._context_start = table + self._encoded @ self._input_weight[:, :n].T, units
        else:
            self._features = np.empty((horizon, episodes, layout.n_inputs), np.float32)
            self._mask = np.empty((horizon, episodes, n), np.float32)
            self._context_start = 2 * units
        matrix = np.zeros((self._context_start + shape.n_context, 4 * n), np.float32)
        matrix[:n], matrix[self._context_start :] = recurrent.T, self._input_weight[:, n:].T
        if not layout.finite_states:
            matrix[units : units + n] = self._input_weight[:, :n].T
        padded_head = aligned((units, padded(layout.n_outputs)))
        padded_head[:n, : layout.n_outputs] = head.T
        self._weights = Weights(_panels(matrix), _panels(table), padded_head, head_bias)

        shapes = [
            (horizon + 1, episodes, padded(len(matrix))),
            (horizon + 1, units // SIMD, episodes, SIMD),
            (horizon, units // SIMD, episodes, PANEL),
            (episodes, padded_head.shape[1]),
        ]
        self._activations = Activations(*borrow_buffers(self, shapes))
        self._activations.stack[0] = self._activations.cells[0] = 0
        self._activations.stack[:, :, units + n : self._context_start] = 0
        self._histories = Histories.blank(horizon, episodes, shared=len(matrix) == units)
        self.outputs = np.empty((horizon, layout.n_outputs, episodes), np.float32)

    def go_on_from(self, earlier: "LstmPass") -> None:
        """Start from each episode's last memory in another pass. Gradients stop there."""
        rows, (stack, cells, *_) = earlier._histories.rows[earlier.time], earlier._activations
        self._activations.stack[0] = stack[earlier.time, rows]
        self._activations.cells[0] = cells[earlier.time][:, rows]
        self._histories = Histories.blank(len(self.outputs), len(rows), shared=False)

    def run(self, observations: np.ndarray, context: np.ndarray | None = None) -> np.ndarray:
        """Feed the next steps (T, K, ...) with context (T, K, n_context). Return their outputs."""
        layout, stack = self.shape.layout, self._activations.stack
        wanted = (stack.shape[1],) if layout.finite_states else (stack.shape[1], layout.n_inputs)
        if observations.shape[1:] != wanted:
            raise ValueError(
                f"The observations must have shape {wanted}, not {observations.shape[1:]}. Keep to "
                "the same episodes from step 0 to their end."
            )
        steps = self._next(len(observations))
        if layout.finite_states:
            states = np.ascontiguousarray(observations, np.int64)
            if not all_below(states, layout.n_inputs):
                raise ValueError(
                    "The observations do not fit the states that the LSTM was made for."
                )
        else:
            states = np.zeros(observations.shape[:2], np.int64)
            self._features[steps] = layout.features(observations)
            inputs = stack[steps, :, self._units : self._units + self.shape.hidden]
            inputs[:], self._mask[steps] = self._encode(self._features[steps])
        if context is not None:
            stack[steps, :, self._context_start :][..., : self.shape.n_context] = context
        kernel.forward(*self._network, states, self.time)
        self.time = steps.stop
        return self.outputs[steps]

    def kernel(self, noise: np.ndarray, seen: np.ndarray) -> Kernel:
        """For a finite game's next T steps, with `noise` (T, actions, K). It fills in `seen`."""
        steps = self._next(len(noise))
        if noise.shape[1:] != self.outputs.shape[1:]:
            raise ValueError("The noise does not fit the LSTM's outputs.")
        play, self.time = LstmPlay(*self._network, self.time, noise, seen), steps.stop
        return Kernel(lstm_move, play, self._weights.table.shape[1], noise.shape[1], seen.shape)

    def backward(self, d_outputs: np.ndarray) -> np.ndarray:
        """The flat float64 gradient of Σ d_outputs · outputs, over the steps fed so far."""
        if d_outputs.shape != self.outputs[: self.time].shape:
            raise ValueError("The LSTM's gradients do not fit the steps that it has been fed.")
        n, units, (horizon, n_outputs, episodes) = self.shape.hidden, self._units, d_outputs.shape
        d_outputs = np.ascontiguousarray(d_outputs, np.float32)
        matrix, table, head, _ = self._weights
        width = self._context_start
        transposed = aligned((len(matrix), PANEL, width))
        transposed[:] = matrix[:, :width].swapaxes(1, 2)
        adjoints = Adjoints(
            stack=aligned((episodes, width)),
            earlier=aligned((episodes, width)),
            cells=aligned(self._activations.cells.shape[1:]),
            gates=aligned((episodes, PANEL)),
            logits=np.empty((episodes, n_outputs), np.float32),
            inputs=np.empty((horizon, episodes, width - units), np.float32),
        )
        d_head_bias = np.einsum("tak->a", d_outputs)
        d_head = np.zeros((n_outputs, units), np.float32)
        found = Weights(aligned(matrix.shape), aligned(table.shape), d_head, d_head_bias)
        head = np.ascontiguousarray(head.T[:n_outputs])
        kernel.backward(
            transposed, head, self._activations, self._histories, d_outputs, adjoints, found
        )
        d_matrix, d_table = _from_panels(found.matrix, n), _from_panels(found.table, n)
        if self.shape.layout.finite_states:
            d_input_weight = d_table.T @ self._encoded
            d_linear = self._mask * (d_table @ self._input_weight[:, :n])
            d_encoder = d_linear.T
        else:
            d_input_weight = d_matrix[units : units + n].T
            d_linear = (adjoints.inputs[..., :n] * self._mask[:horizon]).reshape(-1, n)
            d_encoder = d_linear.T @ self._features[:horizon].reshape(len(d_linear), -1)
        d_input_weight = np.hstack([d_input_weight, d_matrix[width:].T])
        d_bias = d_table.sum(axis=0)
        d_lstm = d_input_weight, d_matrix[:n].T, d_bias, d_bias
        return join_flat(d_encoder, d_linear.sum(axis=0), *d_lstm, found.head[:, :n], d_head_bias)

    @property
    def _network(self) -> tuple[Weights, Activations, Histories, np.ndarray]:
        return self._weights, self._activations, self._histories, self.outputs

    def _next(self, steps: int) -> slice:
        if self.time + steps > len(self.outputs):
            raise ValueError("The actor was made for another game, or another size of batch.")
        return slice(self.time, self.time + steps)

    def _encode(self, features: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
        """The first layer's output and slope, for features (..., n_inputs) or all states."""

        def layer(weight: np.ndarray, bias: np.ndarray) -> np.ndarray:
            return (weight.T if features is None else features @ weight.T) + bias

        linear = layer(*self._encoder)
        mask = (linear if self._masking is None else layer(*self._masking)) > 0
        return linear * mask, mask


def _panels(columns: np.ndarray) -> np.ndarray:
    """From torch's order of the gates (rows, 4n) to the kernel's (P, rows, 32)."""
    rows, n = len(columns), columns.shape[1] // 4
    gates = np.zeros((rows, 4, padded(n)), np.float32)
    gates[..., :n] = columns.reshape(rows, 4, n)
    panels = aligned((padded(n) // SIMD, rows, 4, SIMD))
    panels[:] = gates.reshape(rows, 4, -1, SIMD).transpose(2, 0, 1, 3)
    return panels.reshape(-1, rows, PANEL)


def _from_panels(panels: np.ndarray, n: int) -> np.ndarray:
    rows = panels.shape[1]
    gates = panels.reshape(-1, rows, 4, SIMD).transpose(1, 2, 0, 3).reshape(rows, 4, -1)
    return gates[..., :n].reshape(rows, 4 * n)
