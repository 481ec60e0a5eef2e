"""A learning peer: a policy, its parameters and the rule that moves them."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol, Self

import numpy as np

from marl_nonstationary_envs.peers.policy import Actor, Likelihood, Policy
from marl_nonstationary_envs.peers.returns import policy_gradient_weights
from marl_nonstationary_envs.trajectory import Trajectory


class PeerRule(Protocol):
    """How a peer learns. Each new peer gets its own deep copy, so a rule may keep state."""

    def update(self, peer: "Peer", trajectory: Trajectory) -> np.ndarray:
        """Return the peer's parameters after it has played `trajectory`."""


@dataclass(eq=False)
class Peer:
    """One peer at one point of a chain.

    Attributes:
        policy: The family of its policy.
        parameters: A table's logits, or a network's weights as a flat vector.
        rule: How it learns.
        lr: Its step size α.
        discount: Its γ.
        reward_scale: The factor on the rewards that it learns from.
        task: The `Task` of the chain that it plays in, for simulating that chain.
        persona: Its persona's position in the population that it was drawn from.
    """

    policy: Policy
    parameters: np.ndarray
    rule: PeerRule
    lr: float
    discount: float
    reward_scale: float
    task: Any = field(default=None, repr=False)
    persona: int = field(default=0, repr=False)

    def copy(self) -> Self:
        """A peer that shares nothing with this one but the task, which never changes."""
        return copy.deepcopy(self)

    def actor(self, horizon: int, episodes: int, rng: np.random.Generator) -> Actor:
        """Begin this many episodes with its policy as it is now."""
        return self.policy.actor(self.parameters, horizon, episodes, rng)

    def end_episodes(self, observations: np.ndarray) -> None:
        """Its rule has no use for an episode's last observations."""

    def update(self, own: Trajectory, others: Sequence[Trajectory] = ()) -> None:
        """`learn`, as a chain asks it of any seat."""
        self.learn(own)

    def score(self, trajectory: Trajectory) -> Likelihood:
        """The log-probabilities of its own `trajectory`, and their derivatives."""
        return self.policy.score(self.parameters, trajectory)

    def weights(self, trajectory: Trajectory) -> np.ndarray:
        """W_t = γ^t (G_t − b_t) on its scaled rewards, shape (H, K)."""
        return self.reward_scale * policy_gradient_weights(trajectory, self.discount)

    def policy_gradient(self, trajectory: Trajectory) -> np.ndarray:
        """g = mean Σ_t W_t ∇log π(a_t), shaped like the parameters."""
        return self.score(trajectory).gradient(self.weights(trajectory))

    def learn(self, trajectory: Trajectory) -> None:
        """Apply its rule once, to a copy of the trajectory, which the rule may keep or change."""
        self._move_to(self.rule.update(self, trajectory.copy()))

    def _move_to(self, parameters: np.ndarray) -> None:
        updated = np.array(parameters, dtype=np.float64)
        if updated.shape != self.parameters.shape:
            raise ValueError(
                f"{type(self.rule).__name__}.update must return the peer's new parameters, "
                f"of shape {self.parameters.shape}, not shape {updated.shape}."
            )
        if not np.isfinite(updated).all():
            raise ValueError(
                f"{type(self.rule).__name__}.update gave parameters that are not finite. "
                "Check the rule, or lower peer_lr."
            )
        self.parameters = updated
