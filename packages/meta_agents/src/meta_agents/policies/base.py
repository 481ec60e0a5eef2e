"""What the algorithms need from the agent's policy."""

from typing import Protocol

import numpy as np

from marl_nonstationary_envs import Trajectory
from marl_nonstationary_envs.white_box import Actor, Score

PROBE_KEY = "module/probe"
"""Where a saved state holds the outputs of a user's module on fixed inputs."""


class AgentPolicy(Protocol):
    """The benchmark's `Policy`, which may also reuse the work that it did while acting."""

    def actor(
        self, parameters: np.ndarray, horizon: int, episodes: int, rng: np.random.Generator
    ) -> Actor:
        """Begin this many parallel episodes."""

    def score(
        self, parameters: np.ndarray, trajectory: Trajectory, actor: Actor | None = None
    ) -> Score:
        """Score a batch. If `actor` played it with these parameters, its work may be reused."""
