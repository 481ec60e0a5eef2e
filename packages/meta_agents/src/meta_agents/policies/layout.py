"""How a game's observations and actions map to a network's inputs and outputs."""

from typing import NamedTuple

import numpy as np
from gymnasium import spaces

from marl_nonstationary_envs import Task
from meta_agents.settings import PolicySettings

CHEETAH_SPREADS = np.array([0.09, 0.36, *[0.27] * 6, 0.65, 0.65, 1.1, *[2.2] * 6])
"""The standard deviations of asinh(observation) under uniformly random torques.

In order: the height, the pitch, six joint angles, the body's three speeds and six joint speeds.
"""


class Layout(NamedTuple):
    """Both ends of a policy network.

    Attributes:
        discrete: Whether inputs are one-hot states and outputs are logits. Otherwise inputs are
            squashed observations, and outputs are a Gaussian's means and then its log-deviations.
        settings: How those continuous inputs and outputs are scaled.
    """

    discrete: bool
    n_inputs: int
    n_outputs: int
    settings: PolicySettings = PolicySettings()

    @classmethod
    def of(cls, task: Task, settings: PolicySettings) -> "Layout":
        seen, played = task.game.observation_space(), task.game.action_space()
        n_outputs = spaces.flatdim(played) * (1 if task.discrete else 2)
        return cls(task.discrete, spaces.flatdim(seen), n_outputs, settings)

    @property
    def sizes(self) -> tuple[int, int]:
        return self.n_inputs, self.n_outputs

    def features(self, observations: np.ndarray) -> np.ndarray:
        """Network inputs (..., n_inputs): one-hot, or asinh, which tames fast joint speeds."""
        if self.discrete:
            return (observations[..., None] == np.arange(self.n_inputs)).astype(np.float32)
        spreads = CHEETAH_SPREADS if self.settings.standardise else 1.0
        return (np.arcsinh(observations) / spreads).astype(np.float32)
