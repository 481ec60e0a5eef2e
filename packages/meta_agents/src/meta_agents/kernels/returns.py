"""Compiled twins of the benchmark's returns and linear baseline. Arrays are (H, K)."""

import numpy as np

from marl_nonstationary_envs import Trajectory
from marl_nonstationary_envs.internal import RIDGE, OwnGameTrajectory, baseline
from marl_nonstationary_envs.kernels.compiling import compiled, helper, index


def discounted_sums(values: np.ndarray, discount: float) -> np.ndarray:
    """G_t = Σ_{u≥t} γ^(u−t) x_u."""
    sums = np.array(values, np.float64, order="C")
    _accumulate(sums, float(discount))
    return sums


def returns_and_baseline(trajectory: Trajectory, discount: float) -> tuple[np.ndarray, np.ndarray]:
    """G and its baseline, which is compiled for the finite states of a built-in game."""
    states, _, rewards = trajectory
    if states.ndim > 2 or isinstance(trajectory, OwnGameTrajectory):
        returns = discounted_sums(rewards, discount)
        return returns, baseline(trajectory, returns)
    states, rewards = np.ascontiguousarray(states, np.int64), np.ascontiguousarray(rewards, float)
    if states.shape != rewards.shape:
        raise ValueError(f"There are {states.shape} states, but {rewards.shape} rewards.")
    n_states = int(states.view(np.uint64).max()) + 1  # A negative one is too large to allocate.
    returns, fits = np.empty(rewards.shape), np.zeros((n_states + 4, 5))
    trend = np.empty(len(rewards))
    fit_returns(states, rewards, float(discount), returns, fits, trend)
    return returns, fits[:n_states, 4].take(states) + trend[:, None]


@compiled
def _accumulate(sums: np.ndarray, discount: float) -> None:
    for t in range(len(sums) - 2, -1, -1):
        now, later = sums[t], sums[t + 1]
        for k in range(len(now)):
            now[k] += discount * later[k]


@compiled
def fit_returns(
    states: np.ndarray,
    rewards: np.ndarray,
    discount: float,
    returns: np.ndarray,
    fits: np.ndarray,
    trend: np.ndarray,
) -> None:
    """Fill in the returns, and their baseline fits[state, 4] + trend[t]. No index is checked.

    `fits` (states + 4, 5) starts as zeros. A state's row gathers the clock's four features, whose
    constant counts its visits, and the return. The last four gather the clock's normal equations,
    from which the states are then eliminated.
    """
    (horizon, episodes), sums, system = states.shape, fits[:-4], fits[-4:]
    for t in range(horizon - 1, -1, -1):
        x, total = t / 100, 0.0
        clock, now = (x, x * x, x * x * x, 1.0), returns[t]
        later, factor = (returns[t + 1], discount) if t + 1 < horizon else (rewards[t], 0.0)
        for k in range(episodes):
            now[k] = value = rewards[t, k] + factor * later[k]
            row = sums[index(states[t, k])]
            row[0] += clock[0]
            row[1] += clock[1]
            row[2] += clock[2]
            row[3] += 1.0
            row[4] += value
            total += value
        for i in range(4):
            system[i, 4] += clock[i] * total
            for j in range(4):
                system[i, j] += episodes * clock[i] * clock[j]
    for i in range(4):
        system[i, i] += RIDGE
        for row in sums:
            share = row[i] / (row[3] + RIDGE / 2)
            for j in range(5):
                system[i, j] -= share * row[j]
    _solve(system)
    for row in sums:
        for i in range(4):
            row[4] -= row[i] * system[i, 4]
        row[4] /= row[3] + RIDGE / 2
    for t in range(horizon):
        x = t / 100
        trend[t] = ((system[2, 4] * x + system[1, 4]) * x + system[0, 4]) * x + system[3, 4]


@helper
def _solve(system: np.ndarray) -> None:
    """Gauss-Jordan elimination of [A | b], for a positive definite A. It leaves x in place of b."""
    size = len(system)
    for pivot in range(size):
        for j in range(size, pivot - 1, -1):
            system[pivot, j] /= system[pivot, pivot]
        for i in range(size):
            factor = 0.0 if i == pivot else system[i, pivot]
            for j in range(size + 1):
                system[i, j] -= factor * system[pivot, j]
