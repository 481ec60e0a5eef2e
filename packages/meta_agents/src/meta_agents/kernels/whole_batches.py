"""The compiled steps of a whole batch of a finite game. `Chain.step` is their twin."""

from typing import Any

import numpy as np

from marl_nonstationary_envs.internal import SPARE_BITS
from marl_nonstationary_envs.white_box import WholeBatch
from meta_agents.kernels.compiling import compiled, helper, index, inlined


def all_below(indices: np.ndarray, size: int) -> bool:
    """Whether all of these int64 numbers are from 0 up to `size`. Unsigned, a negative is huge."""
    return bool(indices.view(np.uint64).max() < size)


def check_batch(batch: WholeBatch, n_states: int, n_actions: int, shape: tuple[int, ...]) -> None:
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


@inlined
def show(batch: Any, t: int) -> None:
    """Fill in what each seat sees in step t."""
    for seat in range(len(batch.views)):
        for k in range(len(batch.states)):
            batch.observations[seat, t, k] = batch.views[seat, index(batch.states[k])]


@helper
def draw_for_peers(batch: Any, t: int) -> None:
    """Fill in the actions of step t for the peers, which are tables."""
    for seat in range(1, len(batch.views)):
        edges, draws = batch.peer_edges[seat - 1], batch.peer_draws[seat - 1, t]
        _draw(edges, batch.observations[seat, t], draws, batch.actions[seat, t])


@inlined
def settle(batch: Any, t: int) -> None:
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


@inlined
def table_move(play: Any, t: int, seen: np.ndarray, actions: np.ndarray) -> None:
    """Act as a peer does, by edges[phases[t]] and draws[t]. `play` holds those three arrays."""
    edges, phases, draws = play
    _draw(edges[phases[t]], seen, draws[t], actions)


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
    """Play tables in one loop, which counts all seats' moves but records only the peers' steps.

    It returns the sum of the agent's rewards.

    Args:
        edges: (phases, states, actions), of which step t uses those of phases[t].
        words, peer_words: (H, K) and (peers, H, K), whose top bits are the draws.
        counts: (players, phases, states, actions), to add to.
        seats, cuts: Tuples with an entry for each peer, and for each action but one. The compiler
            knows their lengths, and so unrolls those loops.
    """
    states, n_actions, own_total = batch.states, index(len(cuts) + 1), 0.0
    joints, n_outcomes = index(batch.successors.shape[1]), index(batch.successors.shape[2])
    stride = joints * index(len(batch.successors) > 1)
    # Flat indices with known factors take half the instructions.
    successors, own_rewards = batch.successors.flat, batch.rewards_table[0].flat
    for t in range(len(phases)):
        phase = phases[t]
        own_edges, own_cells = edges[phase].flat, batch.actions[0, t]
        own_words, outcomes = words[t], batch.outcomes[t]
        for k in range(len(states)):
            state, joint = index(states[k]), index(0)
            row, draw = state * n_actions, np.int64(own_words[k] >> SPARE_BITS)
            for cut in range(len(cuts)):
                joint += index(own_edges[row + index(cut)] <= draw)
            own_cells[k] = row + joint
            for peer in range(len(seats)):
                seen, action = index(batch.views[peer + 1][state]), index(0)
                row, draw = seen * n_actions, np.int64(peer_words[peer, t][k] >> SPARE_BITS)
                for cut in range(len(cuts)):
                    action += index(batch.peer_edges[peer].flat[row + index(cut)] <= draw)
                batch.observations[peer + 1, t][k], batch.actions[peer + 1, t][k] = seen, action
                joint = joint * n_actions + action
            cell = state * stride + joint
            own_total += own_rewards[cell]
            for peer in range(len(seats)):
                batch.rewards[peer + 1, t][k] = batch.rewards_table[peer + 1].flat[cell]
            states[k] = successors[cell * n_outcomes + index(outcomes[k])]
        # Apart, since many processors let no load pass a store whose place is not yet known.
        for k in range(len(states)):
            own = index(own_cells[k])
            for peer in range(len(seats)):
                row = index(batch.observations[peer + 1, t][k]) * n_actions
                counts[peer + 1, phase].flat[row + index(batch.actions[peer + 1, t][k])] += 1
            counts[0, phase].flat[own] += 1
    return own_total
