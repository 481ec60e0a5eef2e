"""What games with finite states and actions share: their peers are softmax tables."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium import spaces

from marl_nonstationary_envs.games.base import BaseGame
from marl_nonstationary_envs.peers.tabular import TabularPolicy, logits_of


class FiniteGame(BaseGame):
    """A persona is a table of probabilities (states, actions), which suits any seat."""

    score_name = "reward per step"
    chains_per_persona = 4
    render_modes = ("ansi", "rgb_array")
    state_names: list[str]

    def __init__(self, n_states: int) -> None:
        self.n_states, self.n_actions = self.persona_shape = n_states, len(self.action_names)

    def observation_space(self, seat: int = 0) -> spaces.Space[Any]:
        return spaces.Discrete(self.n_states)

    def action_space(self, seat: int = 0) -> spaces.Discrete:
        return spaces.Discrete(self.n_actions)

    def peer_policy(self, seat: int) -> TabularPolicy:
        return TabularPolicy()

    def untrained_parameters(self, seat: int, rng: np.random.Generator) -> np.ndarray:
        return np.zeros(self.persona_shape)

    def parameters_of(self, persona: np.ndarray, seat: int) -> np.ndarray:
        return logits_of(persona)

    def persona_of(self, parameters: Sequence[np.ndarray]) -> np.ndarray:
        weights = np.exp(parameters[0] - parameters[0].max(axis=1, keepdims=True))
        return weights / weights.sum(axis=1, keepdims=True)

    def score(self, rewards: np.ndarray) -> float:
        """Undiscounted mean reward per step."""
        return float(rewards.mean())
