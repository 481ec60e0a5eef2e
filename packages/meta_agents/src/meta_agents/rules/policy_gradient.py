"""The forms of the standard rule, on which others build, and of the rule that never learns."""

import numpy as np

from marl_nonstationary_envs import Trajectory
from marl_nonstationary_envs.internal import RuleForms
from marl_nonstationary_envs.white_box import Peer
from meta_agents.configuration.settings import GradientSettings
from meta_agents.gradients.advantages import Returns
from meta_agents.gradients.recursion import GradientStep


def table_gradient(peer: Peer, trajectory: Trajectory) -> np.ndarray:
    """`peer.policy_gradient(trajectory)` in compiled code, for a table of a finite game."""
    from meta_agents.kernels.tables import advantage_sums, through_softmax

    sums, _ = advantage_sums(peer, trajectory, peer.discount)
    through_softmax(peer.parameters, sums)
    return sums * (peer.reward_scale / trajectory.rewards.shape[1])


def gradient_step(peer: Peer, trajectory: Trajectory, settings: GradientSettings) -> GradientStep:
    """The step φ ← φ + α g of this peer on its trajectory."""
    returns = Returns.of(trajectory, peer.discount, peer.reward_scale)
    return returns.gradient_step(peer.score(trajectory), peer.lr, settings)


FORMS = RuleForms(
    compiled=lambda peer, trajectory: peer.parameters + peer.lr * table_gradient(peer, trajectory),
    differentiated=gradient_step,
    expected=lambda logits, batch, memory: batch.gradients,
)
FROZEN_FORMS = RuleForms(
    compiled=lambda peer, trajectory: peer.parameters,
    differentiated=lambda *arguments: gradient_step(*arguments)._replace(lr=0.0),
    expected=lambda logits, batch, memory: 0.0,
)
