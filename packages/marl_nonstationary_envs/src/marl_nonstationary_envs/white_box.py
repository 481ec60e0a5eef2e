"""The parts of a peer, for methods that model or differentiate its update."""

from marl_nonstationary_envs.peers.adam import Adam
from marl_nonstationary_envs.peers.gaussian_lstm import GaussianLstmPolicy
from marl_nonstationary_envs.peers.gradient_rules import (
    ActorCriticRule,
    AdamRule,
    FrozenRule,
    PolicyGradientRule,
)
from marl_nonstationary_envs.peers.network import FORBIDDEN, box_frame
from marl_nonstationary_envs.peers.peer import Peer, PeerRule
from marl_nonstationary_envs.peers.policy import Actor, FirstOrderScore, Policy, Score, Tangent
from marl_nonstationary_envs.peers.returns import (
    RIDGE,
    SPREAD_FLOOR,
    discount_factors,
    discounted_sums,
    influence_weights,
    linear_baseline,
    policy_gradient_weights,
    standardised,
)
from marl_nonstationary_envs.peers.table_rules import QLearningRule
from marl_nonstationary_envs.peers.tabular import RESOLUTION, TabularPolicy, log_softmax

__all__ = [
    "FORBIDDEN",
    "RESOLUTION",
    "RIDGE",
    "SPREAD_FLOOR",
    "Actor",
    "ActorCriticRule",
    "Adam",
    "AdamRule",
    "FirstOrderScore",
    "FrozenRule",
    "GaussianLstmPolicy",
    "Peer",
    "PeerRule",
    "Policy",
    "PolicyGradientRule",
    "QLearningRule",
    "Score",
    "TabularPolicy",
    "Tangent",
    "box_frame",
    "discount_factors",
    "discounted_sums",
    "influence_weights",
    "linear_baseline",
    "log_softmax",
    "policy_gradient_weights",
    "standardised",
]
