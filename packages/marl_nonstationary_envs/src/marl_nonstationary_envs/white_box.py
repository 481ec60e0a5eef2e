"""The parts of a peer, for methods that model or differentiate its update."""

from marl_nonstationary_envs.peers.peer import Peer, PeerRule
from marl_nonstationary_envs.peers.policy import Likelihood, Tangent
from marl_nonstationary_envs.peers.returns import influence_weights, policy_gradient_weights
from marl_nonstationary_envs.peers.tabular import TabularPolicy

__all__ = [
    "Likelihood",
    "Peer",
    "PeerRule",
    "TabularPolicy",
    "Tangent",
    "influence_weights",
    "policy_gradient_weights",
]
