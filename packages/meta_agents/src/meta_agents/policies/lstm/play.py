"""The LSTM on finite states: looking them up, and playing a whole batch at once."""

from typing import Any

import numpy as np

from marl_nonstationary_envs.white_box import WholeBatch
from meta_agents.policies.compiling import compiled
from meta_agents.policies.lstm.kernel import forward
from meta_agents.policies.whole_batches import advance, check_batch


@compiled
def look_up(
    inputs: np.ndarray, states: np.ndarray, stack: np.ndarray, start: int, row: int
) -> None:
    """Copy each state's column of `inputs` (m, states) into the stack, for states (steps, K)."""
    steps, episodes = states.shape
    if not (
        0 <= start <= len(stack) - steps
        and 0 <= row <= stack.shape[1] - len(inputs)
        and episodes == stack.shape[2]
        and 0 <= states.min() <= states.max() < inputs.shape[1]
    ):
        raise ValueError("The observations do not fit the states that the LSTM was made for.")
    for t in range(steps):
        for i in range(len(inputs)):
            source, target = inputs[i], stack[start + t, row + i]
            for k in range(episodes):
                target[k] = source[np.uint64(states[t, k])]


@compiled
def sum_by_state(values: np.ndarray, states: np.ndarray, n_states: int) -> np.ndarray:
    """The inverse: add up values (H, m, K) by their states (H, K), into (states, m)."""
    horizon, width, episodes = values.shape
    if states.shape != (horizon, episodes) or not 0 <= states.min() <= states.max() < n_states:
        raise ValueError("The gradients do not fit the states that the LSTM saw.")
    totals = np.zeros((n_states, width), np.float32)
    for t in range(horizon):
        for k in range(episodes):
            total = totals[states[t, k]]
            for i in range(width):
                total[i] += values[t, i, k]
    return totals


def play_lstm(
    batch: WholeBatch, inputs: np.ndarray, noise: np.ndarray, *network: np.ndarray
) -> None:
    """Fill in the batch, acting by the largest of output + noise (H, actions, K).

    `network` holds the arrays that `kernel.forward` takes, and gets its activations.
    """
    if noise.shape != network[-1].shape:
        raise ValueError("The noise does not fit the LSTM's outputs.")
    check_batch(batch, inputs.shape[1], noise.shape[1], noise.shape[::2])
    _play_lstm(batch, inputs, noise, *network)


@compiled
def _play_lstm(
    batch: Any,
    inputs: np.ndarray,
    noise: np.ndarray,
    matrix: np.ndarray,
    head: np.ndarray,
    head_bias: np.ndarray,
    stack: np.ndarray,
    gates: np.ndarray,
    cells: np.ndarray,
    outputs: np.ndarray,
) -> None:
    horizon, n_actions, episodes = noise.shape
    for t in range(horizon):
        look_up(inputs, batch.states.reshape(1, episodes), stack, t, cells.shape[1])
        forward(matrix, head, head_bias, stack, gates, cells, outputs, t, t + 1)
        for k in range(episodes):
            best, top = 0, outputs[t, 0, k] + noise[t, 0, k]
            for action in range(1, n_actions):
                value = outputs[t, action, k] + noise[t, action, k]
                best = action if value > top else best
                top = max(value, top)
            batch.actions[0, t, k] = best
        advance(batch, t)
