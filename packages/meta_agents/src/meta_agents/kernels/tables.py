"""Compiled sums and softmaxes over tables (states, actions). No index is checked."""

import numpy as np

from marl_nonstationary_envs import Trajectory
from marl_nonstationary_envs.internal import RESOLUTION
from marl_nonstationary_envs.kernels.compiling import compiled, index
from marl_nonstationary_envs.white_box import Peer
from meta_agents.kernels.returns import fit_returns


def edges_of(logits: np.ndarray) -> np.ndarray:
    """Where each action's share of the draws ends, for logits (..., actions), as in a peer."""
    rows = np.ascontiguousarray(logits, np.float64).reshape(-1, logits.shape[-1])
    edges = np.empty(rows.shape, np.int64)
    _fill_edges(rows, np.empty(rows.shape[1]), edges)
    return edges.reshape(logits.shape)


@compiled
def _fill_edges(logits: np.ndarray, sums: np.ndarray, edges: np.ndarray) -> None:
    for row in range(len(logits)):
        top, total = -np.inf, 0.0
        for logit in logits[row]:
            top = logit if logit > top else top
        for action in range(len(sums)):
            total += np.exp(logits[row, action] - top)
            sums[action] = total
        for action in range(len(sums)):
            edges[row, action] = np.rint(sums[action] / total * RESOLUTION)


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


def advantage_sums(peer: Peer, trajectory: Trajectory, decay: float) -> tuple[np.ndarray, float]:
    """Σ decay^t A_t for each state and action of a peer's table, and Σ A_t² over all steps."""
    (states, actions, rewards), sums = trajectory, np.zeros(peer.parameters.shape)
    found = np.empty(rewards.shape), np.zeros((len(sums) + 4, 5)), np.empty(len(rewards))
    fit_returns(states, rewards, peer.discount, *found)
    return sums, _sum_advantages(states, actions, *found, decay, sums)


@compiled
def _sum_advantages(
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
