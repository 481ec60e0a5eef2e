"""Plays a whole batch of a finite game without returning to Python. `Chain.step` is its twin."""

from typing import Any

import numba
import numpy as np

from marl_nonstationary_envs.white_box import WholeBatch
from meta_agents.policies.lstm.compiling import compiled
from meta_agents.policies.lstm.kernel import forward


def check_batch(batch: WholeBatch, n_states: int, n_actions: int, shape: tuple[int, ...]) -> None:
    """Raise `ValueError` unless `advance` can follow every index in it, for (H, K) = `shape`."""
    players = len(batch.views)
    depth, joints, outcomes = batch.successors.shape
    limits = (batch.successors, n_states), (batch.views, n_states), (batch.states, n_states)
    if not (
        batch.observations.shape == batch.actions.shape == batch.rewards.shape == (players, *shape)
        and (batch.outcomes.shape, batch.states.shape) == (shape, shape[1:])
        and batch.peer_draws.shape == (players - 1, *shape)
        and batch.peer_edges.shape == (players - 1, n_states, n_actions)
        and batch.views.shape == (players, n_states)
        and batch.rewards_table.shape == (players, depth, joints)
        and (depth in (1, n_states) and joints == n_actions**players)
        and all(0 <= x.min() <= x.max() < top for x, top in (*limits, (batch.outcomes, outcomes)))
    ):
        raise ValueError("The actor was made for another game, or another size of batch.")


@numba.njit
def advance(batch: Any, t: int) -> None:
    """Play step t, once seat 0's actions are in `batch.actions`."""
    states, actions, views, edges = batch.states, batch.actions, batch.views, batch.peer_edges
    players, n_actions = len(views), edges.shape[2]
    for k in range(len(states)):
        state, joint = states[k], actions[0, t, k]
        batch.observations[0, t, k] = state
        for seat in range(1, players):
            seen, action = views[seat, state], 0
            for edge in range(n_actions - 1):
                action += edges[seat - 1, seen, edge] <= batch.peer_draws[seat - 1, t, k]
            batch.observations[seat, t, k], actions[seat, t, k] = seen, action
            joint = joint * n_actions + action
        row = state if len(batch.successors) > 1 else 0
        for seat in range(players):
            batch.rewards[seat, t, k] = batch.rewards_table[seat, row, joint]
        states[k] = batch.successors[row, joint, batch.outcomes[t, k]]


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
