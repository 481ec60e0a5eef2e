"""What the algorithms need from the agent's policy."""

from typing import Protocol

import numpy as np

from marl_nonstationary_envs import Trajectory
from marl_nonstationary_envs.internal import Actor
from marl_nonstationary_envs.white_box import Likelihood

PROBE_KEY = "module/probe"
"""Where a saved state holds the outputs of a user's module on fixed inputs."""


class AgentPolicy(Protocol):
    """Like a peer's policy, except that `score` may reuse the actor's forward pass."""

    def actor(
        self, parameters: np.ndarray, horizon: int, episodes: int, rng: np.random.Generator
    ) -> Actor:
        """Begin this many parallel episodes."""

    def score(
        self, parameters: np.ndarray, trajectory: Trajectory, actor: Actor | None = None
    ) -> Likelihood:
        """Score a batch. If `actor` played it with these parameters, its work may be reused."""
