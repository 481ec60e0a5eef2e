"""The form of the built-in learning rules: pure functions over the arrays of any backend.

A rule's arrays may have leading axes, with one place for each of many peers. One peer is the case
with no such axis.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from marl_nonstationary_envs._support.arrays import Array, Arrays
from marl_nonstationary_envs.peers.peer import Peer
from marl_nonstationary_envs.peers.policy import Likelihood, Policy
from marl_nonstationary_envs.peers.returns import advantages, discounted
from marl_nonstationary_envs.trajectory import Trajectory


class Experience(NamedTuple):
    """A batch that a peer has played, with what is needed to learn from it.

    Attributes:
        trajectory: Its arrays have the shape (..., H, K).
        n_states: The number of a finite game's states. Only with it may there be leading axes.
    """

    trajectory: Trajectory
    policy: Policy
    discount: float
    reward_scale: float
    n_states: int | None = None

    @classmethod
    def of(cls, peer: Peer, trajectory: Trajectory) -> "Experience":
        return cls(trajectory, peer.policy, peer.discount, peer.reward_scale)

    def score(self, parameters: Array) -> Likelihood:
        return self.policy.score(parameters, self.trajectory)

    def advantages(self) -> Array:
        """G_t − b_t on the unscaled rewards, with shape (..., H, K)."""
        return advantages(self.trajectory, self.discount, self.n_states)

    def policy_gradient(self, parameters: Array) -> Array:
        """g = mean Σ_t W_t ∇log π(a_t), shaped like the parameters."""
        weights = discounted(self.advantages(), self.discount)
        return self.score(parameters).gradient(self.reward_scale * weights)


class ArrayRule(ABC):
    """A `PeerRule` that is defined by its `step`.

    Attributes:
        memory: What one peer's `update` keeps for the next. It is empty before the first.
    """

    memory: Arrays = ()

    def memory_shapes(self, shape: tuple[int, ...]) -> list[tuple[int, ...]]:
        """The shapes of the memory's arrays, for parameters of this shape. All start as zeros."""
        return []

    @abstractmethod
    def step(
        self, parameters: Array, memory: Arrays, batch: Experience, lr: Array
    ) -> tuple[Array, Arrays]:
        """The new parameters and memory. `lr` broadcasts against the parameters."""

    def memory_of(self, peer: Peer) -> Arrays:
        """One peer's memory before its next update."""
        return self.memory or tuple(map(np.zeros, self.memory_shapes(peer.parameters.shape)))

    def restore(self, memory: Arrays) -> None:
        """Go on as one peer, from the NumPy arrays of its memory after a `step`."""
        self.memory = memory

    def update(self, peer: Peer, trajectory: Trajectory) -> np.ndarray:
        batch = Experience.of(peer, trajectory)
        parameters, self.memory = self.step(peer.parameters, self.memory_of(peer), batch, peer.lr)
        return parameters
