"""Plays a whole batch of a finite game without returning to Python. `Chain.step` is its twin."""

from typing import Any

import numpy as np

from marl_nonstationary_envs.white_box import RESOLUTION, WholeBatch
from meta_agents.kernels.compiling import compiled, helper, index

SPARE_BITS = np.uint64(65 - RESOLUTION.bit_length())
"""Those of a random word of 64 bits that a table's draw leaves out."""


def within(indices: np.ndarray, size: int) -> bool:
    """Whether all of these int64 numbers are from 0 up to `size`. Unsigned, a negative is huge."""
    return bool(indices.view(np.uint64).max() < size)


def check_batch(batch: WholeBatch, n_states: int, n_actions: int, shape: tuple[int, ...]) -> None:
    """Raise `ValueError` unless `advance` can follow every index in it, for (H, K) = `shape`."""
    players = len(batch.views)
    depth, joints, outcomes = batch.successors.shape
    limits = (batch.successors, n_states), (batch.views, n_states), (batch.states, n_states)
    limits += ((batch.outcomes, outcomes),)
    if not (
        batch.observations.shape == batch.actions.shape == batch.rewards.shape == (players, *shape)
        and (batch.outcomes.shape, batch.states.shape) == (shape, shape[1:])
        and batch.peer_draws.shape == (players - 1, *shape)
        and batch.peer_edges.shape == (players - 1, n_states, n_actions)
        and batch.views.shape == (players, n_states)
        and batch.rewards_table.shape == (players, depth, joints)
        and (depth in (1, n_states) and joints == n_actions**players)
        and all(within(indices, size) for indices, size in limits)
    ):
        raise ValueError("The actor was made for another game, or another size of batch.")


@helper
def choose(logits: np.ndarray, noise: np.ndarray, actions: np.ndarray) -> None:
    """Fill in `actions` (K,) with the largest of logits + noise, both (actions, K)."""
    for k in range(len(actions)):
        best, top = 0, logits[0, k] + noise[0, k]
        for action in range(1, len(logits)):
            value = logits[action, k] + noise[action, k]
            best = action if value > top else best
            top = value if value > top else top
        actions[k] = best


@helper
def _draw(edges: np.ndarray, states: np.ndarray, draws: np.ndarray, actions: np.ndarray) -> None:
    """Fill in `actions` (K,) with the number of each state's edges that are at most its draw."""
    for k in range(len(actions)):
        actions[k] = edges[index(states[k]), 0] <= draws[k]
    for edge in range(1, edges.shape[1] - 1):
        for k in range(len(actions)):
            actions[k] += edges[index(states[k]), edge] <= draws[k]


@helper
def advance(batch: Any, t: int) -> None:
    """Play step t, once seat 0's actions are in `batch.actions`."""
    states, seen, actions, rewards = batch.states, batch.observations, batch.actions, batch.rewards
    players, n_actions, by_state = len(seen), batch.peer_edges.shape[2], len(batch.successors) > 1
    for seat in range(players):
        for k in range(len(states)):
            seen[seat, t, k] = batch.views[seat, index(states[k])]
    for k in range(len(states)):
        states[k] = actions[0, t, k]  # Until the step's end, this holds the joint action.
    for seat in range(1, players):
        edges, draws = batch.peer_edges[seat - 1], batch.peer_draws[seat - 1, t]
        _draw(edges, seen[seat, t], draws, actions[seat, t])
        for k in range(len(states)):
            states[k] = states[k] * n_actions + actions[seat, t, k]
    for seat in range(players):
        for k in range(len(states)):
            row = index(seen[0, t, k] if by_state else 0)
            rewards[seat, t, k] = batch.rewards_table[seat, row, index(states[k])]
    for k in range(len(states)):
        row = index(seen[0, t, k] if by_state else 0)
        states[k] = batch.successors[row, index(states[k]), index(batch.outcomes[t, k])]


@compiled
def play_table(batch: Any, edges: np.ndarray, draws: np.ndarray) -> None:
    """Fill in a checked batch, acting as a peer does by `edges` (states, actions) and `draws`."""
    for t in range(len(draws)):
        _draw(edges, batch.states, draws[t], batch.actions[0, t])
        advance(batch, t)


@compiled
def tally_tables(
    batch: Any,
    edges: np.ndarray,
    phases: np.ndarray,
    words: np.ndarray,
    peer_words: np.ndarray,
    counts: np.ndarray,
    seats: tuple[int, ...],
    cuts: tuple[int, ...],
) -> float:
    """`play_table` in one loop, which counts all seats' moves but records only the peers' steps.

    It returns the sum of the agent's rewards.

    Args:
        edges: (phases, states, actions), of which step t uses those of phases[t].
        words, peer_words: (H, K) and (peers, H, K), whose top bits are the draws.
        counts: (players, phases, states, actions), to add to.
        seats, cuts: Tuples with an entry for each peer, and for each action but one. The compiler
            knows their lengths, and so unrolls those loops.
    """
    states, views, by_state = batch.states, batch.views, len(batch.successors) > 1
    n_actions, own_total = len(cuts) + 1, 0.0
    for t in range(len(phases)):
        phase = index(phases[t])
        for k in range(len(states)):
            state, joint = index(states[k]), 0
            for cut in range(len(cuts)):
                joint += edges[phase, state, cut] <= np.int64(words[t, k] >> SPARE_BITS)
            counts[0, phase, state, index(joint)] += 1
            for peer in range(len(seats)):
                seen, action = index(views[peer + 1, state]), 0
                draw = np.int64(peer_words[peer, t, k] >> SPARE_BITS)
                for cut in range(len(cuts)):
                    action += batch.peer_edges[peer, seen, cut] <= draw
                counts[peer + 1, phase, seen, index(action)] += 1
                batch.observations[peer + 1, t, k], batch.actions[peer + 1, t, k] = seen, action
                joint = joint * n_actions + action
            row, column = state * index(by_state), index(joint)
            own_total += batch.rewards_table[0, row, column]
            for peer in range(len(seats)):
                batch.rewards[peer + 1, t, k] = batch.rewards_table[peer + 1, row, column]
            states[k] = batch.successors[row, column, index(batch.outcomes[t, k])]
    return own_total
