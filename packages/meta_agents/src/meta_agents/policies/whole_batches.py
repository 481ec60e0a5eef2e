"""Plays a whole batch of a finite game without returning to Python. `Chain.step` is its twin."""

from typing import Any

import numba
import numpy as np

from marl_nonstationary_envs.white_box import WholeBatch
from meta_agents.policies.compiling import compiled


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


def play_table(batch: WholeBatch, edges: np.ndarray, draws: np.ndarray) -> None:
    """Fill in the batch, acting by `edges` (states, actions) and `draws` (H, K) as a peer does."""
    check_batch(batch, edges.shape[0], edges.shape[1], draws.shape)
    _play_table(batch, edges, draws)


@compiled
def _play_table(batch: Any, edges: np.ndarray, draws: np.ndarray) -> None:
    for t in range(len(draws)):
        for k, state in enumerate(batch.states):
            action = 0
            for edge in range(edges.shape[1] - 1):
                action += edges[state, edge] <= draws[t, k]
            batch.actions[0, t, k] = action
        advance(batch, t)
