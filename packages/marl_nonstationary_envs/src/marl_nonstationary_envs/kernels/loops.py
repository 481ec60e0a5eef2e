"""Plays a whole batch of a finite game in one compiled loop. `Chain.step` is its twin."""

from functools import cache
from typing import Any

import numpy as np

from marl_nonstationary_envs.kernels.batch import Kernel, WholeBatch
from marl_nonstationary_envs.kernels.compiling import compiled, helper, index, inlined


def play_against_tables(own: Kernel, batch: WholeBatch) -> None:
    """Fill in a batch whose peers act by its edges and draws."""
    _check_batch(batch, own.n_states, own.n_actions, own.shape)
    _loop_with_tables(own.move)(batch, own.state)


def play_duel(own: Kernel, rival: Kernel, batch: WholeBatch) -> None:
    """Fill in a batch of two players."""
    for kernel in (own, rival):
        _check_batch(batch, kernel.n_states, kernel.n_actions, kernel.shape)
    _loop_with_rival(own.move, rival.move)(batch, own.state, rival.state)


@cache
def _loop_with_tables(move: Any) -> Any:
    @compiled
    def play(batch: Any, state: Any) -> None:
        for t in range(len(batch.outcomes)):
            _show(batch, t)
            move(state, t, batch.observations[0, t], batch.actions[0, t])
            _draw_for_peers(batch, t)
            _settle(batch, t)

    return play


@cache
def _loop_with_rival(move: Any, rival_move: Any) -> Any:
    @compiled
    def play(batch: Any, state: Any, rival_state: Any) -> None:
        for t in range(len(batch.outcomes)):
            _show(batch, t)
            move(state, t, batch.observations[0, t], batch.actions[0, t])
            rival_move(rival_state, t, batch.observations[1, t], batch.actions[1, t])
            _settle(batch, t)

    return play


def all_below(indices: np.ndarray, size: int) -> bool:
    """Whether all of these int64 numbers are from 0 up to `size`. Unsigned, a negative is huge."""
    return bool(indices.view(np.uint64).max() < size)


def _check_batch(batch: WholeBatch, n_states: int, n_actions: int, shape: tuple[int, ...]) -> None:
    """Raise `ValueError` unless these steps can follow every index in it, for (H, K) = `shape`."""
    players = len(batch.views)
    depth, joints, outcomes = batch.successors.shape
    if not (
        batch.observations.shape == batch.actions.shape == batch.rewards.shape == (players, *shape)
        and (batch.outcomes.shape, batch.states.shape) == (shape, shape[1:])
        and batch.peer_draws.shape == (players - 1, *shape)
        and batch.peer_edges.shape == (players - 1, n_states, n_actions)
        and batch.views.shape == (players, n_states)
        and batch.rewards_table.shape == (players, depth, joints)
        and (depth in (1, n_states) and joints == n_actions**players)
        and all(all_below(x, n_states) for x in (batch.successors, batch.views, batch.states))
        and all_below(batch.outcomes, outcomes)
    ):
        raise ValueError("The actor was made for another game, or another size of batch.")


@helper
def draw(edges: np.ndarray, states: np.ndarray, draws: np.ndarray, actions: np.ndarray) -> None:
    """Fill in `actions` (K,) with the number of each state's edges that are at most its draw."""
    for k in range(len(actions)):
        actions[k] = edges[index(states[k]), 0] <= draws[k]
    for edge in range(1, edges.shape[1] - 1):
        for k in range(len(actions)):
            actions[k] += edges[index(states[k]), edge] <= draws[k]


@inlined
def _show(batch: Any, t: int) -> None:
    """Fill in what each seat sees in step t."""
    for seat in range(len(batch.views)):
        for k in range(len(batch.states)):
            batch.observations[seat, t, k] = batch.views[seat, index(batch.states[k])]


@helper
def _draw_for_peers(batch: Any, t: int) -> None:
    """Fill in the actions of step t for the peers, which are tables."""
    for seat in range(1, len(batch.views)):
        edges, draws = batch.peer_edges[seat - 1], batch.peer_draws[seat - 1, t]
        draw(edges, batch.observations[seat, t], draws, batch.actions[seat, t])


@inlined
def _settle(batch: Any, t: int) -> None:
    """Fill in the rewards of step t and advance the states, once all seats have acted."""
    states, seen, actions, rewards = batch.states, batch.observations, batch.actions, batch.rewards
    players, n_actions, by_state = len(seen), batch.peer_edges.shape[2], len(batch.successors) > 1
    for k in range(len(states)):
        states[k] = actions[0, t, k]  # Until the step's end, this holds the joint action.
    for seat in range(1, players):
        for k in range(len(states)):
            states[k] = states[k] * n_actions + actions[seat, t, k]
    for seat in range(players):
        for k in range(len(states)):
            row = index(seen[0, t, k] if by_state else 0)
            rewards[seat, t, k] = batch.rewards_table[seat, row, index(states[k])]
    for k in range(len(states)):
        row = index(seen[0, t, k] if by_state else 0)
        states[k] = batch.successors[row, index(states[k]), index(batch.outcomes[t, k])]
