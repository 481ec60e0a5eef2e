"""The learning rules that `peer_rule` knows by name."""

from collections.abc import Callable

import numpy as np

from marl_nonstationary_envs.peers.adam import Adam
from marl_nonstationary_envs.peers.peer import Peer, PeerRule
from marl_nonstationary_envs.trajectory import Trajectory


class PolicyGradientRule:
    """φ ← φ + α g, with no clipping or normalisation. This is the benchmark's standard."""

    def update(self, peer: Peer, trajectory: Trajectory) -> np.ndarray:
        return peer.parameters + peer.lr * peer.policy_gradient(trajectory)


class AdamRule:
    """φ ← φ + α · Adam(g), with moments that start at zero in every chain."""

    def __init__(self) -> None:
        self.adam = Adam()

    def update(self, peer: Peer, trajectory: Trajectory) -> np.ndarray:
        return peer.parameters + peer.lr * self.adam.direction(peer.policy_gradient(trajectory))


class QLearningRule:
    """Batch Q-learning with a Boltzmann policy, whose logits are Q / τ.

    Q(s, a) moves by α towards the batch's mean of r + γ max_b Q(s', b), or of r alone in an
    episode's last step. Unvisited pairs stay. Q starts as τ · log π, so batch 0 is the persona.
    """

    temperature = 0.25

    def update(self, peer: Peer, trajectory: Trajectory) -> np.ndarray:
        values = self.temperature * peer.parameters
        cells, errors = (array.ravel() for array in self.errors(peer, trajectory))
        visits = np.maximum(np.bincount(cells, minlength=values.size), 1)
        means = np.bincount(cells, errors, values.size) / visits
        return (values + peer.lr * means.reshape(values.shape)) / self.temperature

    def errors(self, peer: Peer, trajectory: Trajectory) -> tuple[np.ndarray, np.ndarray]:
        """Each step's cell in the flattened table, and its TD error. Both have shape (H, K)."""
        values = self.temperature * peer.parameters
        targets = peer.reward_scale * trajectory.rewards
        targets[:-1] += peer.discount * values.max(axis=1)[trajectory.observations[1:]]
        cells = trajectory.observations * values.shape[1] + trajectory.actions
        return cells, targets - values.take(cells)


class FrozenRule:
    """The peer keeps its persona."""

    def update(self, peer: Peer, trajectory: Trajectory) -> np.ndarray:
        return peer.parameters


PEER_RULES: dict[str, Callable[[], PeerRule]] = {
    "policy_gradient": PolicyGradientRule,
    "adam": AdamRule,
    "q_learning": QLearningRule,
    "frozen": FrozenRule,
}
