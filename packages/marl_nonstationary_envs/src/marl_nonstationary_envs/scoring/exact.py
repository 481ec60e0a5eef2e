"""Exact values of tabular players in a matrix game, by dynamic programming."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from marl_nonstationary_envs.games.matrix import MatrixGame
from marl_nonstationary_envs.games.personas import check_fit
from marl_nonstationary_envs.populations.population import Population
from marl_nonstationary_envs.task import make_task


class ExactValues(NamedTuple):
    """Expectations over one episode, with the seat as the first axis.

    Attributes:
        returns: Σ_t γ^t r_t.
        reward_per_step: The undiscounted mean, which is the benchmark's score.
        gradients: Each seat's return by its own logits, shape (players, states, actions).
    """

    returns: np.ndarray
    reward_per_step: np.ndarray
    gradients: np.ndarray


def exact_values(name: str, tables: Sequence[ArrayLike], **settings: Any) -> ExactValues:
    """Evaluate fixed tabular policies.

    With d_t the distribution of the state and Q_t(j) = r(j) + γ V_{t+1}(j) for a joint action j,
    a seat's gradient is Σ_t γ^t Σ_s d_t(s) Σ_j π(j | s) Q_t(j) ∇log π(its part of j | s).

    Args:
        name: A matrix game.
        tables: For each seat, probabilities (states, actions), with states as that seat sees them.
        **settings: Fields of `Task`, such as `horizon`, `discount`, `n_players` or `payoffs`.
    """
    task = make_task(name, **settings)
    game = task.game
    if not isinstance(game, MatrixGame):
        raise ValueError(f"Exact values exist for matrix games only, not for {task.name}.")
    players = Population(tables)  # type: ignore[arg-type]
    check_fit(players, game)
    if len(players) != game.n_players:
        raise ValueError(f"Give one table per seat: {game.n_players}, not {len(players)}.")
    policies = players.personas / players.personas.sum(axis=2, keepdims=True)
    # States are numbered as seat 0 sees them, and `views` translates them for each seat.
    views = game.transitions.views
    seats = list(zip(policies, views, game.joint_actions, strict=True))
    moves = np.prod([policy[view][:, own] for policy, view, own in seats], axis=0)

    visits = np.zeros((task.horizon, game.n_states))
    visits[0, 0] = 1
    for t in range(1, task.horizon):
        visits[t, 1:] = visits[t - 1] @ moves
    action_values = np.zeros((task.horizon, *game.rewards.shape))
    values = np.zeros((game.n_players, game.n_states))
    for t in reversed(range(task.horizon)):
        action_values[t] = game.rewards + task.discount * values[:, 1:]
        values = action_values[t] @ moves.T

    discounted_visits = visits.T * task.discount ** np.arange(task.horizon)
    gradients = np.zeros_like(policies)
    for seat, (policy, view, own) in enumerate(seats):
        credit = (discounted_visits @ action_values[:, seat] * moves) @ np.eye(game.n_actions)[own]
        gradients[seat, view] = credit - policy[view] * credit.sum(axis=1, keepdims=True)
    return ExactValues(values[:, 0], game.rewards @ (visits.mean(axis=0) @ moves), gradients)
