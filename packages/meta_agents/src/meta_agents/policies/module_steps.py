"""Lets a module act faster. In a single step, `nn.LSTM` spends most of its time on set-up."""

from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from marl_nonstationary_envs.kernels.compiling import compiled
from meta_agents.kernels.matmul import SET, matmul
from meta_agents.kernels.vectors import SIMD, load, padded, sigmoid, store, tanh


def compile_single_steps(module: nn.Module) -> None:
    """Give each plain `nn.LSTM` a quick single step. The module's weights must not change again."""
    for layer in module.modules():
        if type(layer) is nn.LSTM and _is_plain(layer):
            layer.forward = _SingleStep(layer)  # type: ignore[method-assign]


def _is_plain(layer: nn.LSTM) -> bool:
    """Whether it is one forward float32 layer with biases, and no hook may set its weights."""
    extras = layer.batch_first, layer.bidirectional, layer.proj_size, layer._forward_pre_hooks
    single = layer.num_layers == 1 and layer.all_weights[0][0].dtype == torch.float32
    return single and layer.bias and not any(extras)


class _SingleStep:
    """A layer's `forward`, which leaves all but a single step from a given state to torch."""

    def __init__(self, layer: nn.LSTM) -> None:
        by_input, by_memory, *biases = (x.detach().numpy() for x in layer.all_weights[0])
        rows, units = np.column_stack([by_input, by_memory, np.add(*biases)]).T, layer.hidden_size
        weights = np.zeros((len(rows), 4, padded(units)), np.float32)
        weights[..., :units] = rows.reshape(-1, 4, units)
        self._layer, self._weights = layer, weights.reshape(len(rows), -1)
        self._sizes = layer.input_size, units
        self._buffers: dict[int, tuple[np.ndarray, ...]] = {}  # by the number of episodes

    def __call__(self, input: Any, hx: Any = None) -> Any:
        if hx is None or not isinstance(input, Tensor) or input.dim() != 3:
            return nn.LSTM.forward(self._layer, input, hx)
        inputs, memory, cell = input.numpy(), hx[0].numpy(), hx[1].numpy()
        (n_inputs, units), episodes = self._sizes, inputs.shape[1]
        state_fits = memory.shape == cell.shape == (1, episodes, units)
        if not (state_fits and inputs.shape == (1, episodes, n_inputs)):
            return nn.LSTM.forward(self._layer, input, hx)
        if episodes not in self._buffers:
            rows, columns = self._weights.shape
            widths = rows, columns, columns // 2
            self._buffers[episodes] = tuple(np.ones((episodes, x), np.float32) for x in widths)
        result = np.empty((3, *cell.shape), np.float32)
        _step(inputs, memory, cell, self._weights, self._buffers[episodes], result)
        outputs, *state = map(torch.from_numpy, result)
        return outputs, tuple(state)


@compiled
def _step(
    inputs: np.ndarray,
    memory: np.ndarray,
    cell: np.ndarray,
    weights: np.ndarray,
    buffers: tuple[np.ndarray, ...],
    result: np.ndarray,
) -> None:
    """i, f, g, o = σ, σ, tanh, σ of [x, h, 1] W. Then c ← f c + i g, and h ← o tanh(c).

    `inputs` is (1, K, inputs), and `memory` and `cell` are (1, K, units). `result` gets h, h again
    and c. The buffers hold [x, h, 1], the gates, and c beside h, in whole vectors.
    """
    (_, episodes, n_inputs), units, n = inputs.shape, memory.shape[2], weights.shape[1] // 4
    joined, gates, state = buffers
    for k in range(episodes):
        for column in range(n_inputs):
            joined[k, column] = inputs[0, k, column]
        for unit in range(units):
            joined[k, n_inputs + unit], state[k, unit] = memory[0, k, unit], cell[0, k, unit]
    matmul(joined, weights, gates, episodes, len(weights), 4 * n, SET)
    for k in range(episodes):
        for unit in range(0, n, SIMD):
            written = sigmoid(load(gates, (k, unit))) * tanh(load(gates, (k, 2 * n + unit)))
            new_cell = sigmoid(load(gates, (k, n + unit))) * load(state, (k, unit)) + written
            store(state, (k, unit), new_cell)
            store(state, (k, n + unit), sigmoid(load(gates, (k, 3 * n + unit))) * tanh(new_cell))
        for unit in range(units):
            result[0, 0, k, unit] = result[1, 0, k, unit] = state[k, n + unit]
            result[2, 0, k, unit] = state[k, unit]
