"""Compiled sums and softmaxes over tables (states, actions). No index is checked."""

import numpy as np

from meta_agents.kernels.compiling import compiled, index


@compiled
def fill_edges(logits: np.ndarray, resolution: int, room: np.ndarray, edges: np.ndarray) -> None:
    """Where each action's share of `resolution` ends, for logits (rows, actions), as a peer's."""
    for row in range(len(logits)):
        top, total = -np.inf, 0.0
        for logit in logits[row]:
            top = logit if logit > top else top
        for action in range(len(room)):
            total += np.exp(logits[row, action] - top)
            room[action] = total
        for action in range(len(room)):
            edges[row, action] = np.rint(room[action] / total * resolution)


@compiled
def count_moves(
    states: np.ndarray, actions: np.ndarray, phases: np.ndarray, counts: np.ndarray
) -> None:
    """Add every seat's steps (players, H, K) to `counts` (players, phases, states, actions)."""
    for seat in range(len(states)):
        for t in range(len(phases)):
            table = counts[seat, phases[t]]
            for k in range(states.shape[2]):
                table[index(states[seat, t, k]), index(actions[seat, t, k])] += 1


@compiled
def sum_advantages(
    states: np.ndarray,
    actions: np.ndarray,
    returns: np.ndarray,
    fits: np.ndarray,
    trend: np.ndarray,
    decay: float,
    sums: np.ndarray,
) -> float:
    """Add decay^t A_t to `sums` (states, actions), for the A of `fit_returns`. Return Σ A²."""
    factor, squares = 1.0, 0.0
    for t in range(len(states)):
        level = trend[t]
        for k in range(states.shape[1]):
            state = index(states[t, k])
            advantage = returns[t, k] - level - fits[state, 4]
            sums[state, index(actions[t, k])] += factor * advantage
            squares += advantage * advantage
        factor *= decay
    return squares


@compiled
def through_softmax(logits: np.ndarray, sums: np.ndarray) -> None:
    """Turn weights on each log π(a | s) into their gradient: w(s, a) − π(a | s) Σ_b w(s, b)."""
    for state in range(len(logits)):
        top, total, weight = -np.inf, 0.0, 0.0
        for logit in logits[state]:
            top = logit if logit > top else top
        for action in range(logits.shape[1]):
            total += np.exp(logits[state, action] - top)
            weight += sums[state, action]
        for action in range(logits.shape[1]):
            sums[state, action] -= np.exp(logits[state, action] - top) / total * weight
