"""Compiled moves of tables and networks. `tally_tables` is the inner loop of `FastChains`."""

from typing import Any

import numpy as np

from marl_nonstationary_envs.internal import SPARE_BITS
from marl_nonstationary_envs.kernels.compiling import compiled, helper, index, inlined
from marl_nonstationary_envs.kernels.loops import draw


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


@inlined
def table_move(play: Any, t: int, seen: np.ndarray, actions: np.ndarray) -> None:
    """Act as a peer does, by edges[phases[t]] and draws[t]. `play` holds those three arrays."""
    edges, phases, draws = play
    draw(edges[phases[t]], seen, draws[t], actions)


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
            row, luck = state * n_actions, np.int64(own_words[k] >> SPARE_BITS)
            for cut in range(len(cuts)):
                joint += index(own_edges[row + index(cut)] <= luck)
            own_cells[k] = row + joint
            for peer in range(len(seats)):
                seen, action = index(batch.views[peer + 1][state]), index(0)
                row, luck = seen * n_actions, np.int64(peer_words[peer, t][k] >> SPARE_BITS)
                for cut in range(len(cuts)):
                    action += index(batch.peer_edges[peer].flat[row + index(cut)] <= luck)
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
