"""A peer as the agent infers it from its actions (the paper's Algorithms 3 and 4)."""

import dataclasses

import numpy as np

from marl_nonstationary_envs import Task, Trajectory
from marl_nonstationary_envs.internal import Adam, log_softmax
from marl_nonstationary_envs.white_box import Peer, TabularPolicy


def fitted_table(logits: np.ndarray, trajectory: Trajectory) -> np.ndarray:
    """log((n(s, a) + π(a | s)) / (n(s) + 1)), for visit counts n and the expected policy π.

    This is the likelihood's maximum with one imagined visit to each state, which keeps the
    logits finite and leaves unvisited states as expected.
    """
    cells = trajectory.observations * logits.shape[1] + trajectory.actions
    counts = np.bincount(cells.ravel(), minlength=logits.size).reshape(logits.shape)
    weights = counts + np.maximum(np.exp(log_softmax(logits)), 1e-30)
    return np.log(weights / weights.sum(axis=1, keepdims=True))


def fitted_network(peer: Peer, trajectory: Trajectory, steps: int, lr: float) -> np.ndarray:
    """Climb mean Σ_t log π(a_t) with Adam, from the peer's parameters."""
    parameters, adam, ones = peer.parameters, Adam(), np.ones(trajectory.rewards.shape)
    for _ in range(steps):
        gradient = peer.policy.score(parameters, trajectory).gradient(ones)
        parameters = parameters + lr * adam.direction(gradient)
    return parameters


class OpponentModel:
    """Follows the peer in one seat along a chain. It assumes policy gradient with the step `lr`."""

    def __init__(
        self,
        task: Task,
        seat: int,
        lr: float,
        fit_steps: int,
        fit_lr: float,
        rng: np.random.Generator,
    ) -> None:
        self._fit, game = (fit_steps, fit_lr), task.game
        blank = [game.untrained_parameters(each, rng) for each in range(1, task.n_players)]
        self._expected = task.peer(game.persona_of(blank), "policy_gradient", lr, seat)

    def observe(self, trajectory: Trajectory) -> Peer:
        """Return the peer that best explains this batch, and expect its update in the next."""
        if isinstance(self._expected.policy, TabularPolicy):
            parameters = fitted_table(self._expected.parameters, trajectory)
        else:
            parameters = fitted_network(self._expected, trajectory, *self._fit)
        fitted = dataclasses.replace(self._expected, parameters=parameters)
        self._expected = fitted.copy()
        self._expected.learn(trajectory)
        return fitted
