"""How a game's observations and actions map to a network's inputs and outputs."""

from typing import NamedTuple

import numpy as np
from gymnasium import spaces

from marl_nonstationary_envs import Task


class Layout(NamedTuple):
    """The sizes at both ends of a policy network.

    Attributes:
        discrete: Whether inputs are one-hot states and outputs are logits. Otherwise inputs are
            squashed observations, and outputs are a Gaussian's means and then its log-deviations.
    """

    discrete: bool
    n_inputs: int
    n_outputs: int

    @classmethod
    def of(cls, task: Task) -> "Layout":
        seen, played = task.game.observation_space(), task.game.action_space()
        n_outputs = spaces.flatdim(played) * (1 if task.discrete else 2)
        return cls(task.discrete, spaces.flatdim(seen), n_outputs)

    def features(self, observations: np.ndarray) -> np.ndarray:
        """Network inputs (..., n_inputs): one-hot, or asinh, which tames fast joint speeds."""
        if self.discrete:
            return (observations[..., None] == np.arange(self.n_inputs)).astype(np.float32)
        return np.arcsinh(observations).astype(np.float32)
