"""The learning rules that need only a policy's log-probabilities, and so suit any policy."""

import numpy as np

from marl_nonstationary_envs.peers.adam import Adam
from marl_nonstationary_envs.peers.peer import Peer
from marl_nonstationary_envs.peers.returns import advantages, standardised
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


class ActorCriticRule:
    """φ ← φ + 25 α · mean over all steps of (Â_t − β log π(a_t)) ∇log π(a_t), with no γ^t.

    Â is G − b, standardised over the batch, and the β term is the entropy bonus. The 25 is the
    standard rule's Σ_t γ^t in IPD, and puts the two rules' step sizes on one scale.
    """

    entropy = 0.01
    gain = 25

    def update(self, peer: Peer, trajectory: Trajectory) -> np.ndarray:
        likelihood = peer.score(trajectory)
        signal = standardised(advantages(trajectory, peer.discount), trajectory.acting)
        gradient = likelihood.gradient(signal - self.entropy * likelihood.log_probs) / len(signal)
        return peer.parameters + self.gain * peer.lr * gradient


class PpoRule:
    """Four Adam steps of size α up mean_t min(ρ_t Â_t, clip(ρ_t, 0.8, 1.2) Â_t), with no γ^t.

    ρ_t = π(a_t) / π_old(a_t), and Â is G − b, standardised. Adam's moments last for the chain.
    """

    epochs = 4
    clip = 0.2

    def __init__(self) -> None:
        self.adam = Adam()

    def update(self, peer: Peer, trajectory: Trajectory) -> np.ndarray:
        signal = standardised(advantages(trajectory, peer.discount), trajectory.acting)
        parameters, likelihood = peer.parameters, peer.score(trajectory)
        old = likelihood.log_probs
        for epoch in range(self.epochs):
            if epoch:
                likelihood = peer.policy.score(parameters, trajectory)
            ratios = np.exp(np.minimum(likelihood.log_probs - old, 20))
            free = np.sign(signal) * (ratios - 1) < self.clip
            gradient = likelihood.gradient(free * ratios * signal / len(signal))
            parameters = parameters + peer.lr * self.adam.direction(gradient)
        return parameters


class FrozenRule:
    """The peer keeps its persona."""

    def update(self, peer: Peer, trajectory: Trajectory) -> np.ndarray:
        return peer.parameters
